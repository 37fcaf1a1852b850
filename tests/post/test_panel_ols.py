"""A walk through the public members and arguments of linearmodels' PanelOLS and its results.

Each either has a check here that it works and agrees with `n_factors=0`, or is in DIFFERENT and
has a row in docs/migration.md.
"""

import inspect
import pickle
import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from linearmodels.panel.data import PanelData
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings(
    "ignore::eigenpanel.InferenceWarning",
    "ignore::eigenpanel.DataWarning",
    "ignore::linearmodels.shared.exceptions.MissingValueWarning",
    "ignore::linearmodels.shared.exceptions.SingletonWarning",
    "ignore::linearmodels.panel.utility.AbsorbingEffectWarning",
)
KINDS = ["balanced", "unbalanced", "weighted"]
DIFFERENT = {
    "results.name",
    "results.summary",
    "results.fitted_values",
    "results.estimated_effects",
    "fit(use_lsdv)",
    "fit(use_lsmr)",
    "fit(debiased)",
    "model.predict(eval_env)",
    "results.predict(data)",
    "results.predict(effects)",
}
COVARIANCE_OPTIONS = [
    "clusters",
    "cluster_entity",
    "cluster_time",
    "group_debias",
    "kernel",
    "bandwidth",
]


@cache
def panel(kind):
    rng = np.random.default_rng(KINDS.index(kind))
    index = pd.MultiIndex.from_product([range(30), range(2000, 2009)], names=["firm", "year"])
    level = np.repeat(rng.normal(size=30), 9)
    data = pd.DataFrame(rng.normal(size=(270, 3)) + level[:, None] + 1, index, ["x1", "x2", "y"])
    data = data.assign(y=data.eval("y + x1 - 0.5 * x2"), const=1.0, fixed=level, twin=2 * data.x1)
    data = data.assign(w=rng.uniform(0.2, 3, 270), g=rng.integers(5, size=270))
    if kind != "balanced":
        data.loc[(3, 2004), "x1"] = np.nan
        alone = (index.get_level_values(0) == 7) & (index.get_level_values(1) > 2000)
        data = data[(rng.random(270) > 0.15 * (index.get_level_values(0) != 7)) & ~alone]
    return data


def both(kind, columns=("x1", "x2"), formula=None, **options):
    """PanelOLS and InteractiveFE, from the same arguments."""
    data = panel(kind)
    if "other_effects" in options:
        options["other_effects"] = data[options["other_effects"]]
    if kind == "weighted":
        options["weights"] = data["w"].rename("weight")
    if formula:
        theirs = PanelOLS.from_formula(formula, data, **options)
        return theirs, ep.InteractiveFE.from_formula(formula, data, n_factors=0, **options)
    given = data["y"], data[list(columns)]
    return PanelOLS(*given, **options), ep.InteractiveFE(*given, n_factors=0, **options)


def fit(models, **options):
    options = {"cov_type": "unadjusted"} | options
    return models[0].fit(**options), models[1].fit(bias_correction=None, **options)


def assert_agree(theirs, ours, what=""):
    if isinstance(theirs, PanelData):
        assert (ours.vars, ours.nentity, ours.nobs) == (theirs.vars, theirs.nentity, theirs.nobs)
        theirs, ours = theirs.dataframe, ours.dataframe
    if what == "pesaran_cd" and np.isnan(theirs.stat):  # after time effects PanelOLS has none
        assert 0 < ours.pval < 1
    elif hasattr(theirs, "pval"):
        assert_allclose([ours.stat, ours.pval], [theirs.stat, theirs.pval], 1e-6, err_msg=what)
        if not np.isnan(theirs.stat):
            assert ours.dist_name == theirs.dist_name, what
            assert ours.critical_values == pytest.approx(theirs.critical_values), what
    elif isinstance(theirs, pd.Series | pd.DataFrame):
        assert isinstance(ours, type(theirs)), what
        assert [list(axis) for axis in ours.axes] == [list(axis) for axis in theirs.axes], what
        assert_allclose(ours, theirs, 1e-6, 1e-7, err_msg=what)
    elif isinstance(theirs, float | np.ndarray):
        assert_allclose(ours, theirs, 1e-6, 1e-9, err_msg=what)
    else:
        assert ours == theirs, what


def assert_same_fit(models, **options):
    theirs, ours = fit(models, **options)
    for name in ("params", "cov", "pvalues", "nobs", "df_resid", "s2", "f_statistic_robust"):
        assert_agree(getattr(theirs, name), getattr(ours, name), name)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def attributes(thing, prefix):
    return [
        name
        for name in public(thing)
        if not inspect.ismethod(getattr(thing, name))
        and f"{prefix}.{name}" not in {*DIFFERENT, "results.model"}
    ]


SPECIFICATIONS = {
    "no constant": {},
    "pooled": {"columns": ("const", "x1", "x2")},
    "entity": {"entity_effects": True},
    "time": {"time_effects": True},
    "two-way": {"formula": "y ~ x1 + x2 + EntityEffects + TimeEffects"},
    "other": {"entity_effects": True, "other_effects": ["g"]},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_every_attribute_agrees(kind, name):
    models = both(kind, **SPECIFICATIONS[name])
    results = fit(models)
    assert results[1].model is models[1]
    stored = pickle.loads(pickle.dumps(results[1]))
    pairs = [(*models, "model"), (models[0], stored.model, "model"), (*results, "results")]
    for theirs, ours, prefix in pairs:
        for member in attributes(theirs, prefix):
            assert_agree(getattr(theirs, member), getattr(ours, member), member)


@pytest.mark.parametrize("kind", KINDS)
def test_a_constant_beside_the_effects_changes_only_what_lists_it(kind):
    models = both(kind, formula="y ~ 1 + x1 + x2 + EntityEffects")
    theirs, ours = fit(models)
    assert models[1].has_constant
    for member in set(attributes(theirs, "results")) - {"cov"}:
        expected = getattr(theirs, member)
        if member in ("params", "std_errors", "tstats", "pvalues"):
            expected = expected.drop("Intercept")
        assert_agree(expected, getattr(ours, member), member)
    everything = {"fitted": True, "effects": True, "idiosyncratic": True}
    assert_agree(theirs.predict(**everything), ours.predict(**everything))
    assert_agree(*(res.predict(data=panel(kind).dropna(), missing=True) for res in (theirs, ours)))


def test_a_full_set_of_dummies_is_a_constant():
    theirs, ours = fit(both("weighted", formula="y ~ x1 + C(g)"))
    for member in ("f_statistic", "rsquared_overall", "rsquared_between", "rsquared_inclusive"):
        assert_agree(getattr(theirs, member), getattr(ours, member), member)


def constructor(**options):
    return lambda kind: assert_same_fit(both(kind, **({"entity_effects": True} | options)))


def from_formula(formula="y ~ x1 + x2 + EntityEffects", **options):
    return lambda kind: assert_same_fit(both(kind, formula=formula, **options))


def fit_with(*settings):
    def check(kind):
        for effects in ("entity", "two-way"):
            models = both(kind, **SPECIFICATIONS[effects])
            for options in settings:
                extra = {"clusters": panel(kind)["g"]} if options.get("clusters") else {}
                assert_same_fit(models, **(options | extra))

    return check


def call(method, arguments, of_model=False):
    def check(kind):
        models = both(kind, **SPECIFICATIONS["two-way"])
        given = arguments(panel(kind)) if callable(arguments) else arguments
        pair = models if of_model else fit(models)
        assert_agree(*(getattr(one, method)(**given) for one in pair))

    return check


def same_clusters(kind):
    theirs, ours = (m.reformat_clusters(panel(kind)["g"]).dataframe for m in both(kind))
    assert ours.index.equals(theirs.index)
    assert (pd.factorize(ours.iloc[:, 0])[0] == pd.factorize(theirs.iloc[:, 0])[0]).all()


def same_context(kind):
    def twice(x):
        return 2 * x

    data, formula = panel(kind).dropna(), "y ~ twice(x1)"
    models = (
        PanelOLS.from_formula(formula, data),
        ep.InteractiveFE.from_formula(formula, data, n_factors=0),
    )
    assert_agree(*(m.predict([0.5], data=data, context={"twice": np.sin}) for m in models))


CLUSTERED = {"cov_type": "clustered"}
BY_ENTITY = CLUSTERED | {"cluster_entity": True}
SCALES = [
    BY_ENTITY | {"auto_df": False, "count_effects": count, "debiased": debiased}
    for count in (True, False)
    for debiased in (True, False)
]
MATRIX = {"restriction": np.array([[1.0, 2.0]]), "value": np.array([0.1])}
CHECKS = {
    "init(dependent) init(exog) init(weights) init(entity_effects) model.fit": constructor(),
    "init(time_effects)": constructor(time_effects=True),
    "init(other_effects)": constructor(entity_effects=False, other_effects=["g"]),
    "init(singletons)": constructor(singletons=False),
    "init(drop_absorbed)": constructor(columns=("x1", "fixed"), drop_absorbed=True),
    "init(check_rank)": constructor(check_rank=False),
    "model.from_formula from_formula(formula) from_formula(data)": from_formula(),
    "from_formula(weights)": from_formula("y ~ 1 + x1"),
    "from_formula(other_effects)": from_formula(other_effects=["g"]),
    "from_formula(singletons)": from_formula(singletons=False, other_effects=["g"]),
    "from_formula(drop_absorbed)": from_formula(
        "y ~ x1 + fixed + EntityEffects", drop_absorbed=True
    ),
    "from_formula(check_rank)": from_formula(check_rank=False),
    "fit(cov_type)": fit_with({"cov_type": "robust"}, {"cov_type": "kernel"}),
    "fit(low_memory)": fit_with({"low_memory": True}),
    "fit(auto_df) fit(count_effects)": fit_with(*SCALES),
    "fit(cluster_entity)": fit_with(BY_ENTITY),
    "fit(cluster_time)": fit_with(CLUSTERED | {"cluster_time": True}),
    "fit(group_debias)": fit_with(BY_ENTITY | {"group_debias": True}),
    "fit(clusters)": fit_with(CLUSTERED | {"clusters": True}),
    "fit(kernel) fit(bandwidth)": fit_with(
        {"cov_type": "kernel", "kernel": "parzen", "bandwidth": 3}
    ),
    "model.reformat_clusters": same_clusters,
    "model.predict model.predict(params) model.predict(exog)": call(
        "predict", lambda data: {"params": [1, 2], "exog": data[["x1", "x2"]]}, of_model=True
    ),
    "model.predict(data)": call(
        "predict", lambda data: {"params": [1, 2], "data": data.dropna()}, of_model=True
    ),
    "model.predict(context)": same_context,
    "results.conf_int results.conf_int(level)": call("conf_int", {"level": 0.8}),
    "results.predict results.predict(fitted)": call("predict", {"fitted": False, "effects": True}),
    "results.predict(exog)": call("predict", lambda data: {"exog": data[["x1", "x2"]]}),
    "results.predict(idiosyncratic)": call("predict", {"idiosyncratic": True}),
    "results.predict(missing)": call("predict", {"missing": True}),
    "results.wald_test results.wald_test(formula)": call("wald_test", {"formula": "x1 = x2"}),
    "results.wald_test(restriction) results.wald_test(value)": call("wald_test", MATRIX),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("names", CHECKS)
def test_every_method_and_argument_agrees(names, kind):
    CHECKS[names](kind)


def test_the_walk_is_complete_and_the_rest_is_in_the_manual():
    model = both("balanced", entity_effects=True)[0]
    res = model.fit()
    functions = {"init": PanelOLS, "from_formula": PanelOLS.from_formula, "fit": model.fit}
    functions |= {"model.predict": model.predict}
    functions |= {
        f"results.{name}": getattr(res, name) for name in ("predict", "wald_test", "conf_int")
    }
    everything = {f"model.{name}" for name in public(model)} | {f"results.{n}" for n in public(res)}
    everything |= {
        f"{name}({a})" for name, f in functions.items() for a in inspect.signature(f).parameters
    }
    everything = everything - {"fit(cov_config)"} | {f"fit({name})" for name in COVARIANCE_OPTIONS}
    agreeing = {*" ".join(CHECKS).split(), "results.model"}
    agreeing |= {f"model.{name}" for name in attributes(model, "model")}
    agreeing |= {f"results.{name}" for name in attributes(res, "results")}
    assert everything - agreeing == DIFFERENT
    print(f"{len(agreeing & everything)} of {len(everything)} agree")
    assert len(everything) - len(DIFFERENT) >= 70 / 85 * len(everything)
    page = (Path(__file__).parents[2] / "docs" / "migration.md").read_text()
    section = page.partition("### What differs")[2].partition("\n#")[0]
    first_column = " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE))
    for name in DIFFERENT:
        assert re.search(rf"`[^`]*\b{re.findall(r'[a-z_]+', name)[-1]}\b", first_column), name


@pytest.mark.parametrize(
    "option", [{"use_lsdv": True}, {"use_lsmr": True}, {"count_effects": False}]
)
def test_what_cannot_be_honoured_is_refused(option):
    with pytest.raises(ep.InputError, match=next(iter(option))):
        both("balanced")[1].fit(**option)


def test_without_the_check_of_rank_collinear_regressors_go():
    data = panel("balanced")
    with pytest.warns(ep.DataWarning, match="twin"):
        model = ep.InteractiveFE(data["y"], data[["x1", "twin"]], n_factors=0, check_rank=False)
    assert model.exog.vars == ["x1"]


@pytest.mark.parametrize("kind", KINDS)
def test_with_factors_the_statistics_treat_them_as_effects(kind):
    data = panel(kind).dropna().drop(7, level=0)
    weights = data["w"] if kind == "weighted" else None
    formula = "y ~ x1 + x2 + EntityEffects"
    model = ep.InteractiveFE.from_formula(formula, data, n_factors=1, weights=weights)
    res = model.fit(cov_type="unadjusted", search="local")
    gap = data["y"] - data[["x1", "x2"]] @ res.params_uncorrected
    w = model.weights["weight"]

    def within(z):
        return (w * (z - (w * z).groupby("firm").sum().div(w.groupby("firm").sum())) ** 2).sum()

    assert res.rsquared_within == pytest.approx(1 - within(gap) / within(data["y"]))
    assert res.resid_ss == pytest.approx((res.wresids**2).sum())
    assert res.rsquared == pytest.approx(res.model_ss / res.total_ss)
    assert res.df_model == 2 + 29 + (29 + 8 - 1)
    assert res.s2 == pytest.approx(res.resid_ss / res.df_resid)
    assert_allclose(res.predict(effects=True, idiosyncratic=True).sum(axis=1), data["y"])
    assert_allclose(res.predict(data, effects=True, missing=True).sum(axis=1), res.fitted_values)
    assert res.variance_decomposition.iloc[:2].sum() == pytest.approx((gap**2).mean())
    for test in (res.f_statistic, res.f_statistic_robust):
        assert 2 * test.stat == pytest.approx(res.wald_test(["x1", "x2"]).stat)
    assert np.isnan(res.f_pooled.pval)
    assert res.included_effects == ["Entity", "Factors (1)"]


def test_a_small_sample_fit_keeps_the_statistics_of_least_squares():
    model = ep.InteractiveFE.from_formula(
        "y ~ x1 + x2 + EntityEffects", panel("balanced"), n_factors=1
    )
    plain, small = model.fit(bias_correction=None), model.fit(small_sample=True)
    for member in ("df_model", "s2", "loglik", "rsquared_within", "f_statistic"):
        assert_agree(getattr(plain, member), getattr(small, member), member)
    assert_agree(small.wald_test(["x1", "x2"]), small.f_statistic_robust)
    assert "SmallSample" not in str(ep.compare([small]))

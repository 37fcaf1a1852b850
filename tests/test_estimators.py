"""What every estimator must do. A new one gets an entry in ESTIMATORS."""

import inspect
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")

N, T = 30, 24
IDS = {"entity": "firm", "time": "year"}


def long_data():
    rng = np.random.default_rng(0)
    common = rng.normal(1, 1, (N, 2)) @ rng.normal(size=(2, T))
    x, z, z2, noise = rng.normal(size=(4, N, T))
    x, w = x + 0.5 * common, z + z2 + 0.5 * noise
    firm, year = np.divmod(np.arange(N * T), T)
    treated = (firm < 10) & (year >= 14 + firm % 3)
    grids = {"y": x + w + 2 * common + noise, "x": x, "w": w, "z": z, "z2": z2}
    columns = {name: grid.ravel() for name, grid in grids.items()}
    return pd.DataFrame({"firm": firm, "year": year, "treated": treated.astype(float)} | columns)


def wide_data():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 16)) + rng.normal(size=(80, 16))
    values[3, 4] = np.nan
    return pd.DataFrame(
        values, pd.period_range("2001-01", periods=80, freq="M"), list("abcdefghijklmnop")
    )


def grids(data, *names):
    stack = [data.pivot(index="firm", columns="year", values=name).to_numpy() for name in names]
    return stack[0] if len(stack) == 1 else np.stack(stack)


def indexed(data, *names):
    return data.set_index(["firm", "year"])[list(names)]


@dataclass
class Estimator:
    kind: type
    data: Callable
    builders: list[Callable]  # each from (data, **options); the first takes any frame library
    numbers: Callable  # estimates and their uncertainty, from the results
    options: dict = field(default_factory=dict)
    fit: dict = field(default_factory=dict)
    rescaled: dict = field(default_factory=lambda: {"y": 1e6, "x": 1e6, "w": 1e6, "z": 1e-5})
    unit_of_numbers: float = 1  # under that rescaling

    def results(self, data, builder=0, options=None, fit=None):
        model = self.builders[builder](data, **self.options | (options or {}))
        return model.fit(**self.fit | (fit or {}))


def coefficients(res):
    return np.concatenate([res.params, res.std_errors])


ESTIMATORS = {
    "InteractiveFE": Estimator(
        ep.InteractiveFE,
        long_data,
        [
            lambda d, **o: ep.InteractiveFE.from_formula("y ~ x + w", d, **IDS | o),
            lambda d, **o: ep.InteractiveFE(indexed(d, "y"), indexed(d, "x", "w"), **o),
            lambda d, **o: ep.InteractiveFE.from_arrays(grids(d, "y"), grids(d, "x", "w"), **o),
        ],
        coefficients,
        {"n_factors": 2},
    ),
    "InteractiveIV": Estimator(
        ep.InteractiveIV,
        long_data,
        [
            lambda d, **o: ep.InteractiveIV.from_formula("y ~ x + [w ~ z + z2]", d, **IDS | o),
            lambda d, **o: ep.InteractiveIV(
                *(indexed(d, n) for n in "yxw"), indexed(d, "z", "z2"), **o
            ),
            lambda d, **o: ep.InteractiveIV.from_arrays(
                *(grids(d, n) for n in "yxw"), grids(d, "z", "z2"), **o
            ),
        ],
        coefficients,
        {"n_factors": 2},
    ),
    "CCE": Estimator(
        ep.CCE,
        long_data,
        [
            lambda d, **o: ep.CCE.from_formula("y ~ x + w", d, **IDS | o),
            lambda d, **o: ep.CCE(indexed(d, "y"), indexed(d, "x", "w"), **o),
            lambda d, **o: ep.CCE.from_arrays(grids(d, "y"), grids(d, "x", "w"), **o),
        ],
        coefficients,
    ),
    "Counterfactual": Estimator(
        ep.Counterfactual,
        long_data,
        [
            lambda d, **o: ep.Counterfactual.from_formula(
                "y ~ x + w", d, **IDS | {"treatment": "treated"} | o
            ),
            lambda d, **o: ep.Counterfactual(
                indexed(d, "y"), indexed(d, "x", "w"), treatment=indexed(d, "treated"), **o
            ),
            lambda d, **o: ep.Counterfactual.from_arrays(
                grids(d, "y"), grids(d, "x", "w"), treatment=grids(d, "treated"), **o
            ),
        ],
        lambda res: np.array([res.att, res.std_error]),
        {"n_factors": 2},
        {"reps": 20},
        unit_of_numbers=1e6,
    ),
    "FactorModel": Estimator(
        ep.FactorModel,
        wide_data,
        [ep.FactorModel, lambda d, **o: ep.FactorModel(d.to_numpy(), **o)],
        lambda res: np.concatenate([res.factors, res.factor_std_errors]),
        {"n_factors": 2},
        rescaled={"a": 1e6, "b": 1e-6},
    ),
    "MultilevelFactorModel": Estimator(
        ep.MultilevelFactorModel,
        wide_data,
        [
            lambda d, **o: ep.MultilevelFactorModel(d, **o),
            lambda d, **o: ep.MultilevelFactorModel(d.to_numpy(), **o),
        ],
        lambda res: np.concatenate([res.global_factors, res.global_loading_std_errors]),
        {"groups": [0, 1] * 8, "n_global": 1, "n_local": 1},
        rescaled={"a": 1e6, "b": 1e-6},
    ),
    "FAVAR": Estimator(
        ep.FAVAR,
        wide_data,
        [
            ep.FAVAR,
            lambda d, **o: ep.FAVAR(d.rename_axis("month").reset_index(), time="month", **o),
        ],
        lambda res: np.concatenate([res.irf(3).lower[["c", "p"]], res.irf(3).upper[["c", "p"]]]),
        {"observed": "p", "slow": list("abcdefgh"), "n_factors": 2, "lags": 1},
        {"reps": 20},
        rescaled={"a": 1e6, "b": 1e-6},
    ),
}

ESTIMATORS["Counterfactual, shrinkage"] = replace(ESTIMATORS["Counterfactual"], options={})

# For each option, a value other than its default, with whatever must go with it.
HAC, CLUSTERED, GIBBS = (
    {"cov_type": "hac"},
    {"cov_type": "clustered"},
    {"method": "gibbs", "reps": None},
)
GIBBS |= {"draws": 20, "burn": 5}
OTHER_VALUES = {
    "n_factors": (1, {}),
    "entity_effects": (True, {}),
    "time_effects": (True, {}),
    "other_effects": (np.arange(N * T) % 7, {}),
    "entity_trend": (1, {}),
    "known_factors": (np.cos(np.arange(T)), {}),
    "known_loadings": (np.cos(np.arange(N)), {}),
    "weights": (1.0 + np.arange(N * T) % 5, {}),
    "standardize": (False, {}),
    "n_global": (2, {}),
    "n_local": (2, {}),
    "criterion": ("ER", {}),
    "max_factors": (1, {}),
    "observed": ("o", {}),
    "slow": (list("abcdef"), {}),
    "lags": (2, {}),
    "bias_correction": ("jackknife", {}),
    "dynamic_bandwidth": (1, {}),
    "serial_bandwidth": (1, HAC),
    "bandwidth": (1, {}),
    "cov_type": ("unadjusted", {}),
    "kernel": ("parzen", HAC),
    "cluster_entity": (True, CLUSTERED | {"cluster_time": True}),
    "cluster_time": (True, CLUSTERED | {"cluster_entity": True}),
    "clusters": (np.arange(N * T) % 11, CLUSTERED),
    "debiased": (False, {}),
    "group_debias": (True, CLUSTERED | {"cluster_entity": True}),
    "auto_df": (False, CLUSTERED | {"cluster_entity": True}),
    "count_effects": (False, {"auto_df": False}),
    "use_lsdv": (True, {}),
    "use_lsmr": (True, {}),
    "small_sample": (True, {}),
    "bounds": ({"w": (2, 3)}, {}),
    "constraints": ("x = w", {}),
    "weight_matrix": (np.diag([1.0, 9.0]), {}),
    "method": ("mean-group", {}),
    "normalization": ("loadings", {}),
    "tolerance": (0.1, {}),
    "max_iterations": (1, {}),
    "treatment": ((np.arange(N * T) < 9 * T) & (np.arange(N * T) % T > 15), {}),
    "min_untreated": (15, {}),
    "ridge": (0.1, {}),
    "penalty": (1.0, {}),
    "averages": ([], {}),
    "average_lags": (1, {}),
    "average_rows": ("all", {}),
    "inference": ("bootstrap", {}),
    "reps": (30, {}),
    "draws": (30, GIBBS),
    "burn": (9, GIBBS),
    "thin": (2, GIBBS),
    "chains": (1, GIBBS),
    "anchors": (["a", "b"], GIBBS),
}
# These must change no estimate of the well-behaved data here.
NEUTRAL = {
    "threads": 2,
    "progress": False,
    "n_jobs": 1,
    "drop_absorbed": True,
    "singletons": False,
    "check_rank": False,
    "low_memory": True,
    "search": "multistart",
}
# These name columns, steer a search or need gaps or lags. The tests of each family cover them.
TESTED_ELSEWHERE = {"entity", "time", "start", "seed", "shrink", "outcome_lags", "plain_averages"}

every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def other_value(estimator, option):
    if estimator.kind is ep.Counterfactual and option == "clusters":
        return np.arange(N * T) // (2 * T), {}
    if option in ("entity_effects", "time_effects") and not estimator.options:
        pytest.skip("the shrinkage method always has both")
    return OTHER_VALUES.get(option, (None, {}))


def every_option(but=()):
    cases = [
        pytest.param(estimator, stage, option, id=f"{name}-{option}")
        for name, estimator in ESTIMATORS.items()
        for stage, function in [
            ("options", getattr(estimator.kind, "from_formula", estimator.kind)),
            ("fit", estimator.kind.fit),
        ]
        for option in keywords(function)
        if option not in but
    ]
    return pytest.mark.parametrize(("estimator", "stage", "option"), cases)


def test_every_model_is_in_the_suite():
    models = {name for name in ep.__all__ if hasattr(getattr(ep, name), "fit")}
    assert models == {estimator.kind.__name__ for estimator in ESTIMATORS.values()}


@every_estimator
def test_constructors_agree(estimator):
    data = estimator.data()
    expected = estimator.numbers(estimator.results(data))
    assert np.isfinite(expected).all()
    for builder in range(1, len(estimator.builders)):
        assert_allclose(estimator.numbers(estimator.results(data, builder)), expected, rtol=1e-9)
    from_polars = estimator.results(pl.DataFrame(data.to_dict("list")))
    assert_allclose(estimator.numbers(from_polars), expected, rtol=1e-9)


@every_estimator
def test_the_input_is_neither_changed_nor_kept(estimator):
    for builder in range(len(estimator.builders)):
        data = estimator.data()
        res = estimator.results(data, builder)
        before = estimator.numbers(res), str(res.summary)
        pd.testing.assert_frame_equal(data, estimator.data())
        data.iloc[:, -1] = 0.0
        assert_array_equal(estimator.numbers(res), before[0])
        assert str(res.summary) == before[1]


@every_estimator
def test_the_order_of_rows_does_not_matter(estimator):
    data = estimator.data()
    expected, found = (estimator.results(d) for d in [data, data.sample(frac=1, random_state=0)])
    assert_allclose(estimator.numbers(found), estimator.numbers(expected), rtol=1e-7, atol=1e-9)


@every_estimator
def test_units_do_not_matter(estimator):
    data = estimator.data()
    rescaled = data.assign(**{name: data[name] * unit for name, unit in estimator.rescaled.items()})
    expected, found = (estimator.numbers(estimator.results(d)) for d in [data, rescaled])
    assert_allclose(found / estimator.unit_of_numbers, expected, rtol=1e-6, atol=1e-9)


@every_estimator
def test_models_and_results_pickle(estimator):
    model = estimator.builders[0](estimator.data(), **estimator.options)
    res = model.fit(**estimator.fit)
    for copy in [
        pickle.loads(pickle.dumps(res)),
        pickle.loads(pickle.dumps(model)).fit(**estimator.fit),
    ]:
        assert_array_equal(estimator.numbers(copy), estimator.numbers(res))
        assert str(copy.summary) == str(res.summary)


@every_option(but=TESTED_ELSEWHERE)
def test_an_option_is_honoured_or_refused(estimator, stage, option):
    data = estimator.data()

    def outcome(given):
        res = estimator.results(data, **{stage: given})
        return estimator.numbers(res), str(res.summary)

    if option in NEUTRAL:
        assert_allclose(outcome({option: NEUTRAL[option]})[0], outcome({})[0], rtol=1e-7)
        return
    value, beside = other_value(estimator, option)
    try:
        changed = outcome(beside | {option: value})
    except ep.InputError as error:
        assert option in str(error)
        return
    usual = outcome(beside)
    assert not np.array_equal(changed[0], usual[0]) or changed[1] != usual[1]


@every_option()
def test_nonsense_is_refused(estimator, stage, option):
    _, beside = other_value(estimator, option)
    with pytest.raises(ep.InputError):
        estimator.results(estimator.data(), **{stage: beside | {option: object()}})

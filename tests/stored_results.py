"""One result of each kind, and what its members say. Run this with a file name to store them."""

import gzip
import io
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import eigenpanel as ep

FOLDER = Path(__file__).parent / "stored"
FRED = "sasdate,RPI\nTransform:,5\n1/1/1959,4\n2/1/1959,5\n3/1/1959,7\n4/1/1959,8\n"
IDS = {"entity": "firm", "time": "quarter"}


def long_frame(rng):
    n, t = 16, 12
    common = np.outer(rng.normal(1, 1, n), rng.normal(size=t)).ravel()
    x, z, noise = rng.normal(size=(3, n * t)) + np.outer([0.5, 0, 0], common)
    w = z + 0.5 * noise + 0.3 * rng.normal(size=n * t)
    return pd.DataFrame(
        {
            "firm": np.repeat([f"firm {i}" for i in range(n)], t),
            "quarter": np.tile([f"{2001 + s // 4}Q{s % 4 + 1}" for s in range(t)], n),
            "kind": rng.choice(["a", "b"], n * t),
            "size": rng.uniform(1, 2, n * t),
        }
        | {"y": x + w + 3 * common + noise, "x": x, "z": z, "w": w}
    )


def make_results():
    rng = np.random.default_rng(0)
    data = long_frame(rng)
    formula = "y ~ lag(y) + center(x) + np.log(size) + kind + EntityEffects"
    model = ep.InteractiveFE.from_formula(formula, data, **IDS, n_factors=1)
    res = model.fit(cov_type="clustered", clusters=data["kind"], cluster_time=True)
    holed = ep.InteractiveFE.from_formula(
        "y ~ x + w + z", data.drop([5, 40, 77]), **IDS, n_factors=1, weights="size"
    )
    wide = pd.DataFrame(
        rng.normal(size=(40, 2)) @ rng.normal(size=(2, 12)) + rng.normal(size=(40, 12)),
        pd.period_range("2001-01", periods=40, freq="M"),
        list("abcdefghijkl"),
    )
    favar = ep.FAVAR(wide, observed="l", slow=list("abcdef"), n_factors=1, lags=1)
    series = ep.PerturbationSeries(rng.normal(size=(9, 1)), rng.normal(size=(6, 1)))
    instrumented = ep.InteractiveIV.from_formula("y ~ x + [w ~ z + size]", data, **IDS, n_factors=1)
    policy = data.assign(d=(data["firm"] < "firm 12") & (data["quarter"] > "2003Q1"))
    effects = ep.Counterfactual.from_formula(
        "y ~ x + w + TimeEffects", policy, **IDS, treatment="d", n_factors="cv", ridge=0.1
    ).fit(reps=10)
    shrunk = ep.Counterfactual.from_formula("y ~ x", policy, **IDS, treatment="d")
    completed = ep.Counterfactual.from_formula("y ~ x", policy, **IDS, treatment="d", method="mc")
    dynamic = ep.CCE.from_formula("y ~ x", data, **IDS, averages=["y"], average_lags=1)
    return {
        "shrinkage": shrunk.fit(inference="parametric", reps=5),
        "completion": completed.fit(
            inference="analytic", clusters={f"firm {i}": i // 2 for i in range(16)}
        ),
        "counterfactual": effects,
        "placebo": effects.placebo_test(2),
        "fit": res,
        "small fit": res.remove_data(),
        "restricted fit": holed.fit(bounds={"x": (0, None)}, constraints="w + z = 1"),
        "shrunk fit": holed.fit(shrink=True),
        "small-sample fit": model.fit(small_sample=True),
        "inverted test": model.factor_path([3], small_sample=True)[3],
        "other effects": ep.InteractiveFE.from_formula(
            "y ~ x + w", data, **IDS, n_factors=1, other_effects=("kind", "quarter")
        ).fit(),
        "optimization": res.optimization,
        "summary": res.summary,
        "comparison": ep.compare([res]),
        "fred": ep.read_fred(io.StringIO(FRED)),
        "test": res.lr_test("lag(y) = 0"),
        "bootstrap": res.bootstrap(5),
        "path": model.factor_path(range(2)),
        "selection": ep.select_factors(wide, 4),
        "instruments": instrumented.fit(),
        "cce": ep.CCE.from_formula("y ~ x + w", data, **IDS).fit(),
        "dynamic cce": dynamic.fit(bias_correction="jackknife"),
        "equal slopes": dynamic.fit().homogeneity_test(),
        "cips": ep.unit_root_test(wide, draws=19),
        "panic": ep.unit_root_test(wide, "panic", draws=19),
        "declared lag": model.fit(small_sample=True, outcome_lags={"lag(y)": 1}),
        "factors": ep.FactorModel(wide, n_factors=2).fit(),
        "shrunk factors": ep.FactorModel(wide.mask(wide > 2), n_factors=2).fit(shrink=True),
        "multilevel": ep.MultilevelFactorModel(wide, [0, 1] * 6, n_global=1, n_local=1).fit(),
        "two-step": favar.fit(reps=10),
        "gibbs": favar.fit(method="gibbs", draws=20, burn=10),
        "responses": favar.fit(reps=10).irf(3),
        "quadratic": series.quadratic(rng.normal(size=(1, 9, 6)), 0.01 * rng.normal(size=(9, 6))),
        "study": ep.simulate.monte_carlo(lambda generator: generator.normal(), float, 5),
    }


def facts_of(result):
    """Every public number with its labels, and some that need the data, as built-in values."""
    members = {}
    for name in dir(result):
        if not name.startswith("_") and not callable(getattr(type(result), name, None)):
            try:
                members[name] = getattr(result, name)
            except ep.InputError:  # it was removed
                continue
    if isinstance(result, ep.InteractiveFEResults) and "resids" in members:
        with suppress(ep.InputError):  # the small-sample fit has none
            members["lm_test"] = result.lm_test(f"{result.params.index[-1]} = 0").stat
        with suppress(ep.InputError):  # only a formula can read that frame
            members["predict"] = result.predict(long_frame(np.random.default_rng(1)))
    if isinstance(result, ep.FAVARResults):
        members["irf"] = result.irf(2).upper
    facts = {}
    for name, value in members.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            facts[f"labels of {name}"] = [list(map(str, axis)) for axis in value.axes]
        is_numeric = isinstance(value, int | float | np.ndarray | pd.Series | pd.DataFrame)
        if is_numeric and np.asarray(value).dtype.kind in "bif":
            facts[name] = np.asarray(value, float).tolist()
    return facts


if __name__ == "__main__":
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    stored = {name: (pickle.dumps(one, 4), facts_of(one)) for name, one in make_results().items()}
    with gzip.GzipFile(FOLDER / sys.argv[1], "xb", mtime=0) as file:
        pickle.dump(stored, file, 4)

"""One model of each kind, and what its fit says. Run this with a file name to store them."""

import gzip
import pickle
import sys
import warnings

import numpy as np
import pandas as pd

import eigenpanel as ep
from stored_results import FOLDER, IDS, facts_of, long_frame


def make_models():
    rng = np.random.default_rng(0)
    data = long_frame(rng)
    indexed = data.set_index(["firm", "quarter"])
    y, x = (data[name].to_numpy().reshape(16, 12) for name in "yx")
    wide = pd.DataFrame(
        rng.normal(size=(40, 2)) @ rng.normal(size=(2, 12)) + rng.normal(size=(40, 12)),
        pd.period_range("2001-01", periods=40, freq="M"),
        list("abcdefghijkl"),
    )
    formula = "y ~ lag(y) + center(x) + np.log(size) + kind + EntityEffects"
    factor_model = ep.FactorModel(wide, n_factors=2)
    return {
        "formula": ep.InteractiveFE.from_formula(formula, data, **IDS, n_factors=1),
        "frames": ep.InteractiveFE(indexed["y"], indexed[["x"]], n_factors=1, entity_trend=1),
        "arrays": ep.InteractiveFE.from_arrays(y, x, n_factors=1, time_effects=True),
        "unbalanced": ep.InteractiveFE.from_formula(
            "y ~ x + w", data.drop([5, 40, 77]), **IDS, n_factors=1, weights="size"
        ),
        "instruments": ep.InteractiveIV.from_formula(
            "y ~ x + [w ~ z + size]", data, **IDS, n_factors=1
        ),
        "cce": ep.CCE.from_formula("y ~ x + w", data, **IDS),
        "counterfactual": ep.Counterfactual.from_arrays(
            y, x, treatment=np.outer(np.arange(16) < 10, np.arange(12) > 8), n_factors=1
        ),
        "factors": factor_model,
        "multilevel": ep.MultilevelFactorModel(wide, [0, 1] * 6, n_global=1, n_local=1),
        "favar": ep.FAVAR(wide, observed="l", slow=list("abcdef"), n_factors=1, lags=1),
        "series": ep.PerturbationSeries(rng.normal(size=(9, 1)), rng.normal(size=(6, 1))),
        "design": ep.simulate.MoonWeidner2015(12, 8),
        "interval": factor_model.fit().conf_int(),
    }


def facts_of_model(model):
    if isinstance(model, ep.PerturbationSeries):
        return {"objective": model.objective(0.01 * np.cos(np.arange(54)).reshape(9, 6), 4)}
    if isinstance(model, ep.simulate.MoonWeidner2015):
        return {"y": model(np.random.default_rng(0)).y.tolist()}
    if isinstance(model, ep.FAVAR):
        return facts_of(model.fit(reps=10))
    return facts_of(model if isinstance(model, tuple) else model.fit())


if __name__ == "__main__":
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    stored = {name: (pickle.dumps(m, 4), facts_of_model(m)) for name, m in make_models().items()}
    with gzip.GzipFile(FOLDER / sys.argv[1], "xb", mtime=0) as file:
        pickle.dump(stored, file, 4)

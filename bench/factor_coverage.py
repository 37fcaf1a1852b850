"""Simulations of the factor models: coverage of intervals and bands, and multilevel recovery.

python bench/factor_coverage.py [components] [multilevel] [favar]
"""

import sys
import warnings

import numpy as np

import eigenpanel as ep
import factor_designs as designs


def components() -> None:
    print("95% intervals for the common component: N = T = 100, two factors, 500 samples")
    cases = {
        "independent errors": ({}, True, None),
        "independent errors, standardize=False": ({}, False, None),
        "20% missing": ({"missing": 0.2}, True, None),
        "heteroskedastic": ({"rho": 0.0}, True, None),
        "heteroskedastic, AR(1) 0.5": ({"rho": 0.5}, True, None),
        "heteroskedastic, AR(1) 0.5, bandwidth=0": ({"rho": 0.5}, True, 0),
    }
    for name, (design, scale, lags) in cases.items():

        def fit(x: np.ndarray, r: int, scale: bool = scale, lags: int | None = lags) -> object:
            return ep.FactorModel(x, n_factors=r, standardize=scale).fit(bandwidth=lags)

        print(f"  {name}: {designs.common_coverage(fit, range(500), **design):.1%}")


def multilevel() -> None:
    print("One global factor, four groups of 50 with two local ones thrice as large, 200 samples")
    rows = []
    for seed in range(200):
        x, groups, shared, local = designs.multilevel_panel(seed, local_scale=3)
        given = ep.MultilevelFactorModel(x, groups, n_global=1, n_local=2).fit()
        auto = ep.MultilevelFactorModel(x, groups, n_global="auto", n_local="auto").fit()
        pooled = ep.FactorModel(x, n_factors=1).fit()
        own = [designs.canonical_correlations(given.local_factors[m], local[m]) for m in range(4)]
        rows.append(
            [
                designs.canonical_correlations(given.global_factors, shared)[0],
                np.min(own),
                designs.canonical_correlations(pooled.factors, shared)[0],
                auto.n_global == 1 and (auto.n_local == 2).all(),
            ]
        )
    names = ["global factor", "worst local factor", "first pooled component", "all counts right"]
    for name, mean in zip(names, np.mean(rows, axis=0), strict=True):
        print(f"  {name}: {mean:.3f}")


def favar() -> None:
    print("90% bands: 41 series, 300 periods, two factors, horizons 0-12, 200 samples")
    warnings.simplefilter("ignore", ep.ConvergenceWarning)
    for options in ({"reps": 300}, {"method": "gibbs", "draws": 500, "burn": 200}):
        responses, forecasts = [], []
        for seed in range(200):
            data, slow, truth = designs.favar_economy(seed, t=308)
            model = ep.FAVAR(data[:300], observed="rate", slow=slow, n_factors=2, lags=1)
            result = model.fit(seed=seed, progress=False, **options)
            responses.append(designs.band_coverage(result.irf(12, size=1), truth))
            forecasts.append(designs.band_coverage(result.forecast(8), data[300:].to_numpy()))
        by_horizon = np.mean(responses, axis=(0, 2))
        print(
            f"  {result.method}: responses {by_horizon.mean():.1%} (by horizon "
            f"{by_horizon.min():.1%} to {by_horizon.max():.1%}), forecasts {np.mean(forecasts):.1%}"
        )


if __name__ == "__main__":
    parts = {"components": components, "multilevel": multilevel, "favar": favar}
    for part in sys.argv[1:] or parts:
        parts[part]()

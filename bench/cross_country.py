"""Dynamic CCE, the test of equal slopes and the tests of unit roots: coverage, size and speed.

python bench/cross_country.py coverage|slopes|roots|speed [--samples 300]
"""

from measure import best_times, describe_machine  # isort: skip

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import baseline
import eigenpanel as ep
from applied_designs import Array, autoregression

_BURN = 50
Figures = dict[str, float]


def dynamic_panel(
    rng: Generator, n: int, t: int, spread: float = 1.0, phi: float = 0.5, rho: float = 0.0
) -> tuple[Array, Array]:
    """y on its lag and x, with one AR(0.6) factor and AR(`rho`) errors. The slopes are uniform:
    within 0.3 `spread` of `phi` for the lag, and within 0.25 `spread` of 0.75 for x."""
    span, (own, slope) = _BURN + t, spread * rng.uniform(-1, 1, (2, n, 1))
    factor = autoregression(rng, (1, span), 0.6)
    effects, loadings = rng.normal(1, 1, (2, n, 1)), rng.normal(1, 0.5, (2, n, 1))
    x = effects[0] + loadings[0] * factor + autoregression(rng, (n, span), 0.5)
    y = effects[1] + (0.75 + 0.25 * slope) * x + loadings[1] * factor
    y += autoregression(rng, (n, span), rho)
    for s in range(1, span):
        y[:, s] += (phi + 0.3 * own[:, 0] * (phi > 0)) * y[:, s - 1]
    return y[:, _BURN:], np.stack([y[:, _BURN - 1 : -1], x[:, _BURN:]])


def walks(rng: Generator, n: int, t: int, rank: int, root: float = 1.0, ma: float = 0.0) -> Array:
    """Wide data whose factors are random walks. The own parts have this root and MA(1) shocks."""
    shocks = rng.normal(size=(t + 1, n)) * rng.uniform(0.7, 1.4, n)
    own = shocks[1:] + ma * shocks[:-1]
    for s in range(1, t):
        own[s] += root * own[s - 1]
    common = rng.normal(size=(t, rank)).cumsum(axis=0) @ rng.normal(1, 1, (rank, n))
    return rng.normal(0, 10, n) + common + own


def with_gaps(rng: Generator, values: Array, share: float) -> Array:
    return np.where(rng.random(values.shape) < share, np.nan, values)


def report(label: str, samples: int, one: Callable[[Generator], Figures]) -> None:
    means = pd.DataFrame(one(np.random.default_rng(seed)) for seed in range(samples)).mean()
    print(f"{label}:", ", ".join(f"{name} {mean:.3f}" for name, mean in means.items()), flush=True)


def covers(n: int, t: int, lags: int | str, correction: str | None, rng: Generator) -> Figures:
    """The mean of the lag's coefficient, and the mean long-run effect."""
    y, x = dynamic_panel(rng, n, t)
    model = ep.CCE.from_arrays(y, x, entity_effects=True, average_lags=lags)
    res = model.fit(method="mean-group", bias_correction=correction)
    (lower, upper), run = res.conf_int().iloc[0], res.long_run(by_entity=True)
    return {
        "bias": res.params.iloc[0] - 0.5,
        "covers": lower <= 0.5 <= upper,
        "warns": bool(res.warnings),
        "long run covers": run["lower"].iloc[0] <= 0.75 * np.log(4) / 0.6 <= run["upper"].iloc[0],
        "either warns": bool(res.warnings or run.attrs["warnings"]),
    }


def pooled_covers(n: int, t: int, rng: Generator) -> Figures:
    y, x = dynamic_panel(rng, n, t, spread=0)
    model = ep.CCE.from_arrays(y, x, entity_effects=True, average_lags="auto")
    res = model.fit(bias_correction="jackknife")
    lower, upper = res.conf_int().iloc[0]
    return {"covers": lower <= 0.5 <= upper, "warns": bool(res.warnings)}


def coverage(samples: int) -> None:
    fits = {"no lags": (0, None), "lags": ("auto", None), "jackknife": ("auto", "jackknife")}
    sizes = (50, 30), (50, 50), (50, 100), (200, 100)
    for (n, t), (name, fit) in itertools.product(sizes, fits.items()):
        report(f"{n} x {t}, {name}", samples, partial(covers, n, t, *fit))
    for n, t in sizes:
        report(f"{n} x {t}, equal slopes, pooled jackknife", samples, partial(pooled_covers, n, t))


def rejects(test: ep.HypothesisTest) -> Figures:
    return {"rejects": test.pval <= 0.05, "warns": any("Warning" in note for note in test.notes)}


def slopes_differ(n: int, t: int, gaps: float, design: dict[str, float], rng: Generator) -> Figures:
    y, x = dynamic_panel(rng, n, t, **{"spread": 0.0, "phi": 0.0} | design)
    x, lags = (x, "auto") if "phi" in design else (x[1:], 0)
    model = ep.CCE.from_arrays(with_gaps(rng, y, gaps), x, entity_effects=True, average_lags=lags)
    return rejects(model.fit().homogeneity_test())


def slopes(samples: int) -> None:
    designs = {
        "static": {},
        "lagged outcome": {"phi": 0.5},
        "AR(0.2) errors": {"rho": 0.2},
        "AR(0.5) errors": {"rho": 0.5},
        "unequal slopes": {"spread": 1.0},
    }
    cases = itertools.product(designs.items(), ((50, 30), (200, 15), (200, 50)), (0, 0.1))
    for (name, design), (n, t), gaps in cases:
        if not ("phi" in design and t < 20):
            one = partial(slopes_differ, n, t, gaps, design)
            report(f"{name}, {n} x {t}, {gaps:.0%} missing", samples, one)


def is_stationary(
    case: tuple[int, int, str, dict], gaps: float, method: str, rng: Generator
) -> Figures:
    n, t, trend, design = case
    data, seed = with_gaps(rng, walks(rng, n, t, **design), gaps), rng.integers(2**32)
    draws = 99 if method == "cips" else 3_000
    return rejects(ep.unit_root_test(data, method, trend=trend, draws=draws, seed=seed))


def roots(samples: int) -> None:
    designs = {
        "one factor": (30, 50, "c", {"rank": 1}),
        "one factor, trends": (30, 50, "ct", {"rank": 1}),
        "one factor, 100 x 25": (100, 25, "c", {"rank": 1}),
        "three factors": (30, 50, "c", {"rank": 3}),
        "MA(-0.5) shocks": (30, 50, "c", {"rank": 1, "ma": -0.5}),
        "roots of 0.9": (30, 50, "c", {"rank": 1, "root": 0.9}),
    }
    for (name, case), gaps, method in itertools.product(
        designs.items(), (0, 0.1), ("cips", "panic")
    ):
        one = partial(is_stationary, case, gaps, method)
        report(f"{name}, {gaps:.0%} missing, {method}", samples, one)


def speed(_: int) -> None:
    rng, (n, t, k, r) = np.random.default_rng(0), baseline.WORKLOADS["medium"]
    y, x = baseline.make_panel(n, t, k, r)
    tall, wide = dynamic_panel(rng, 10_000, 50), walks(rng, 100, 50, 1)
    holed = with_gaps(rng, wide, 0.1)

    def jackknife() -> None:
        model = ep.CCE.from_arrays(*tall, entity_effects=True, average_lags="auto")
        model.fit(method="mean-group", bias_correction="jackknife")

    work = {"dynamic CCE with the jackknife, 10,000 x 50": jackknife}
    for method, (gaps, data) in itertools.product(
        ("cips", "panic"), (("", wide), (", gaps", holed))
    ):
        work[f"{method}, 100 x 50{gaps}"] = lambda m=method, d=data: ep.unit_root_test(d, m)
    print(describe_machine())
    for name, call in work.items():
        unit, ours = best_times(lambda: baseline.fit(y, x, r), call)
        print(f"{name}: {ours * 1e3:.0f} ms, {ours / unit:.2f} medium baselines")


def main() -> None:
    studies = {study.__name__: study for study in (coverage, slopes, roots, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=300)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    studies[given.study](given.samples)


if __name__ == "__main__":
    main()

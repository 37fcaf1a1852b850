"""Coverage of `long_run`'s 95% intervals: python bench/long_run_coverage.py [samples]

y = rho lag(y) + x + two-way effects + two factors + noise, and x loads on the factors too.
"""

import sys
import warnings

import numpy as np

import eigenpanel as ep

DESIGNS = [(50, 30, 0.5), (50, 30, 0.9), (200, 10, 0.5), (30, 20, 0.8)]
BURN_IN = 50


def draw(seed: int, n: int, t: int, rho: float) -> ep.InteractiveFE:
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n, 2)) @ rng.normal(size=(2, t + BURN_IN))
    x = 0.5 * common + rng.normal(size=common.shape)
    y = x + common + rng.normal(size=common.shape)
    y += rng.normal(size=(n, 1)) + rng.normal(size=t + BURN_IN)
    for s in range(1, t + BURN_IN):
        y[:, s] += rho * y[:, s - 1]
    options = {"names": ["lag(y)", "x"], "entity_effects": True, "time_effects": True}
    return ep.InteractiveFE.from_arrays(
        y[:, -t:], [y[:, -t - 1 : -1], x[:, -t:]], n_factors=2, **options
    )


def covers(res: ep.InteractiveFEResults, method: str, truth: float) -> bool:
    row = res.long_run(method=method).loc["x"]
    return bool(row["lower"] <= truth <= row["upper"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    print("N x T, rho: default fit | small_sample, delta | small_sample, Fieller")
    for n, t, rho in DESIGNS:
        hits = []
        for seed in range(samples):
            model = draw(seed, n, t, rho)
            plain, small = model.fit(), model.fit(small_sample=True)
            ways = (plain, "delta"), (small, "delta"), (small, "fieller")
            hits.append([covers(res, method, 1 / (1 - rho)) for res, method in ways])
        print(f"{n} x {t}, {rho}:", " | ".join(f"{share:.0%}" for share in np.mean(hits, axis=0)))

"""The time of fit(small_sample=True) over that of fit(), on one thread, with the model built.

The last column is what the checks of the regressors' timing add to the small-sample fit.
"""

import time
import warnings
from itertools import product
from unittest.mock import patch

import numpy as np

import eigenpanel as ep
from applied_designs import DESIGNS
from baseline import WORKLOADS, make_panel
from eigenpanel._ife.small_sample import estimate


def best_times(y: np.ndarray, x: np.ndarray, rounds: int, **options: object) -> np.ndarray:
    """Of the default fit, the small-sample one, and that without its checks. They take turns, each
    on a new model."""
    times = np.empty((rounds, 3))
    for turn, kind in np.ndindex(times.shape):
        model = ep.InteractiveFE.from_arrays(y, x, **options)
        with patch.object(estimate, "_MOST_TIMED", 0 if kind == 2 else estimate._MOST_TIMED):
            start = time.process_time()
            _ = model.fit(small_sample=kind > 0, threads=1).std_errors
            times[turn, kind] = time.process_time() - start
    return times.min(axis=0)


def report(name: str, times: np.ndarray) -> None:
    """`times` has a row for each sample."""
    default, small, unchecked = 1e3 * times.mean(axis=0)
    worst = (times[:, 1] / times[:, 0]).max()
    ratios = f"{small / default:8.1f}{worst:8.1f}{small / unchecked - 1:8.0%}"
    print(f"{name:32}{default:9.2f} ms{small:9.2f} ms{ratios}")


def main() -> None:
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    print(f"{'':32}{'default':>12}{'small':>12}{'ratio':>8}{'worst':>8}{'checks':>8}")
    for name, (n, t, k, r) in WORKLOADS.items():
        report(
            name, best_times(*make_panel(n, t, k, r), 3 if n * t > 1e6 else 20, n_factors=r)[None]
        )
    effects = {"n_factors": 2, "entity_effects": True, "time_effects": True}
    for name in ("lag 0.5", "lag 0.8"):
        draws = [DESIGNS[name](np.random.default_rng(seed), 200, 10) for seed in range(30)]
        report(f"{name}, 200 x 10", np.array([best_times(d.y, d.x, 5, **effects) for d in draws]))
    for name, (n, t) in product(("AR 0.8", "AR 0.5, 5% missing"), ((50, 30), (2_000, 40))):
        draw = DESIGNS[name](np.random.default_rng(0), n, t)
        report(f"{name}, {n:,} x {t}", best_times(draw.y, draw.x, 5, **effects)[None])
    for n, t, k in ((50, 30, 8), (500, 40, 4), (3_000, 20, 12)):
        report(
            f"{n:,} x {t}, {k} regressors", best_times(*make_panel(n, t, k, 2), 5, **effects)[None]
        )


if __name__ == "__main__":
    main()

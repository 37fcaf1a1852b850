"""The time of fit(small_sample=True) over that of fit(), on one thread, with the model built."""

import time
import warnings

import numpy as np

import eigenpanel as ep
from applied_designs import DESIGNS
from baseline import WORKLOADS, make_panel


def best_times(y: np.ndarray, x: np.ndarray, rounds: int, **options: object) -> np.ndarray:
    """Of the default fit and the small-sample one, which take turns, each on a new model."""
    times = np.empty((rounds, 2))
    for turn, small in np.ndindex(times.shape):
        model = ep.InteractiveFE.from_arrays(y, x, **options)
        start = time.process_time()
        _ = model.fit(small_sample=bool(small), threads=1).std_errors
        times[turn, small] = time.process_time() - start
    return times.min(axis=0)


def report(name: str, times: np.ndarray) -> None:
    """`times` has a row for each sample."""
    default, small = 1e3 * times.mean(axis=0)
    worst = (times[:, 1] / times[:, 0]).max()
    print(f"{name:20}{default:9.2f} ms{small:9.2f} ms{small / default:8.1f}{worst:8.1f}")


def main() -> None:
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    print(f"{'':20}{'default':>12}{'small':>12}{'ratio':>8}{'worst':>8}")
    for name, (n, t, k, r) in WORKLOADS.items():
        report(
            name, best_times(*make_panel(n, t, k, r), 3 if n * t > 1e6 else 20, n_factors=r)[None]
        )
    effects = {"n_factors": 2, "entity_effects": True, "time_effects": True}
    for name in ("lag 0.5", "lag 0.8"):
        draws = [DESIGNS[name](np.random.default_rng(seed), 200, 10) for seed in range(30)]
        report(f"{name}, 200 x 10", np.array([best_times(d.y, d.x, 5, **effects) for d in draws]))


if __name__ == "__main__":
    main()

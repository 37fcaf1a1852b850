"""Panels that break an assumption of the small-sample fit: does it warn, and does the remedy work?

    python bench/broken_assumptions.py [--designs feedback groups] [--sizes 50x30] [--samples 200]

Every design has entity and time effects and two factors, and the true coefficient is one.
"""

import argparse
import itertools
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import eigenpanel as ep
from applied_designs import Array, autoregression, static, strong_factors

_BURN, _GROUP = 30, 5
Panel = tuple[Array, Array]


def fit(y: Array, x: list[Array], **options: object) -> ep.InteractiveFEResults:
    effects = {"entity_effects": True, "time_effects": True}
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, **effects)
    return model.fit(small_sample=True, search="multistart", **options)


def sound(rng: Generator, n: int, t: int) -> Panel:
    draw = static(rng, n, t, rho=0.8)
    return draw.y, draw.x[0]


def feedback(rng: Generator, n: int, t: int, rho: float = 0.5) -> Panel:
    """The regressor takes up half of the last period's error."""
    errors = autoregression(rng, (n, _BURN + t), rho)
    x = rng.normal(size=errors.shape)
    for s in range(1, _BURN + t):
        x[:, s] += 0.5 * (x[:, s - 1] + errors[:, s - 1])
    common = rng.normal(size=(n, 2)) @ strong_factors(rng, t)
    x = x[:, _BURN:] + 0.5 * common
    return x + common + errors[:, _BURN:], x


def noise(rng: Generator, n: int, t: int) -> Panel:
    """A persistent regressor is measured with noise, which is 4% of its variance."""
    x, common = autoregression(rng, (n, t), 0.95), rng.normal(size=(n, 2)) @ strong_factors(rng, t)
    return x + common + autoregression(rng, (n, t), 0.9), x + 0.2 * rng.normal(size=(n, t))


def groups(rng: Generator, n: int, t: int) -> Panel:
    """Groups of five entities share half the variance of the errors, and of the regressor."""
    x, errors = (
        autoregression(rng, (n, t), rho)
        + autoregression(rng, (n // _GROUP, t), rho).repeat(_GROUP, axis=0)
        for rho in (0.8, 0.5)
    )
    common = rng.normal(size=(n, 2)) @ strong_factors(rng, t)
    return x + 1.5 * common + errors / 2**0.5, x


def with_dynamics(y: Array, x: Array) -> ep.InteractiveFEResults:
    return fit(y[:, 1:], [x[:, 1:], y[:, :-1], x[:, :-1]], dynamic_bandwidth=3)


def with_clusters(y: Array, x: Array) -> ep.InteractiveFEResults:
    return fit(y, [x], clusters=np.arange(len(y)) // _GROUP)


DESIGNS: dict[str, tuple[Callable[..., Panel], Callable[..., ep.InteractiveFEResults] | None]] = {
    "sound": (sound, None),
    "feedback": (feedback, with_dynamics),
    "feedback, white errors": (partial(feedback, rho=0.0), with_dynamics),
    "noise": (noise, None),
    "groups": (groups, with_clusters),
}


def covers(res: ep.InteractiveFEResults) -> bool:
    lower, upper = res.conf_int().iloc[0]
    return lower <= 1 <= upper


def assess(name: str, n: int, t: int, seed: int) -> dict[str, bool]:
    design, remedy = DESIGNS[name]
    y, x = design(np.random.default_rng([seed, n, t]), n, t)
    res = fit(y, [x])
    found = {"covers": covers(res), "warns": bool(res.warnings)}
    found["warns or covers"] = any(found.values())
    return found | ({"remedy covers": covers(remedy(y, x))} if remedy else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--sizes", nargs="+", default=["50x30", "100x20", "200x10"])
    parser.add_argument("--samples", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    for name, size in itertools.product(given.designs, given.sizes):
        n, t = map(int, size.split("x"))
        shares = pd.DataFrame(assess(name, n, t, seed) for seed in range(given.samples)).mean()
        print(f"{name}, {size}:", ", ".join(f"{key} {share:.1%}" for key, share in shares.items()))


if __name__ == "__main__":
    main()

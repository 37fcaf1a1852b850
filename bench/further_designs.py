"""Designs beyond those of applied_designs.py, including some that break the fit's assumptions."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from applied_designs import Draw, autoregression, dynamic, static, strong_factors

_BURN = 50


@dataclass(frozen=True)
class DrawWithOptions(Draw):
    options: dict[str, Any] = field(default_factory=dict)  # for the model's constructor


def with_options(draw: Draw, **options: Any) -> DrawWithOptions:
    return DrawWithOptions(**vars(draw), options=options)


def with_errors(rng: Generator, n: int, t: int, *, kind: str) -> Draw:
    """A staggered treatment whose errors are not AR(1) with a smooth variance."""
    loadings = rng.normal(size=(n, 2))
    adopts = loadings[:, :1] + rng.normal(size=(n, 1)) > 0
    x = adopts * (np.arange(t) >= rng.integers(t // 4, t, (n, 1)))
    shocks = rng.normal(size=(n, t + 1))
    errors = {
        "moving average": lambda: (shocks[:, 1:] + shocks[:, :-1]) / np.sqrt(2),
        "random walk": lambda: 0.4 * shocks[:, 1:].cumsum(axis=1),
        "own rho": lambda: autoregression(rng, (n, t), rng.uniform(0, 0.9, n)),
        "own variances": lambda: autoregression(rng, (n, t), 0.5) * rng.uniform(0.6, 1.4, t),
        "heavy tails": lambda: autoregression(rng, (n, t), 0.5) * rng.standard_t(5, (n, t)) / 1.3,
    }[kind]()
    return Draw(x + loadings @ strong_factors(rng, t) + errors, x[None].astype(float), 1.0)


def weighted(rng: Generator, n: int, t: int, *, design: Any) -> Draw:
    """Weights that say nothing about the errors' variance, as population weights may not."""
    weights = np.exp(0.5 * rng.normal(size=(n, 1))) * rng.uniform(0.5, 1.5, (n, t))
    return with_options(design(rng, n, t), weights=weights)


def in_spells(rng: Generator, n: int, t: int, *, design: Any) -> Draw:
    """Each entity is seen for a run of three quarters of the periods."""
    draw, length = design(rng, n, t), 3 * t // 4
    since = np.arange(t) - rng.choice([0, (t - length) // 2, t - length], (n, 1))
    return replace(draw, y=np.where((since >= 0) & (since < length), draw.y, np.nan))


def with_factors(rng: Generator, n: int, t: int, *, design: Any, count: int) -> Draw:
    return replace(design(rng, n, t), n_factors=count)


def pure_autoregression(rng: Generator, n: int, t: int, *, rho: float, effects: bool) -> Draw:
    """One factor with loadings about one and no other regressor, as in Moon and Weidner (2017)."""
    factor = np.hstack([autoregression(rng, (1, _BURN), 0.5), strong_factors(rng, t)[:1]])
    y = rng.normal(1, 1, (n, 1)) * factor + rng.normal(size=(n, _BURN + t))
    for s in range(1, _BURN + t):
        y[:, s] += rho * y[:, s - 1]
    draw = Draw(y[:, _BURN:], y[None, :, _BURN - 1 : -1], rho, 1, 1)
    return with_options(draw, entity_effects=effects, time_effects=effects)


_LAG = partial(dynamic, rhos=(0.5,))
_PERSISTENT = partial(static, rho=0.8)
FURTHER_DESIGNS = {
    "AR -0.4": partial(static, rho=-0.4),
    "AR 0.95": partial(static, rho=0.95),
    "AR 0.8, 20% missing": partial(_PERSISTENT, missing=0.2),
    "AR 0.8, in spells": partial(in_spells, design=_PERSISTENT),
    "AR 0.8, weighted": partial(weighted, design=_PERSISTENT),
    "staggered, moving average": partial(with_errors, kind="moving average"),
    "staggered, random walk": partial(with_errors, kind="random walk"),
    "staggered, a rho for each entity": partial(with_errors, kind="own rho"),
    "staggered, a variance each period": partial(with_errors, kind="own variances"),
    "staggered, heavy tails": partial(with_errors, kind="heavy tails"),
    "lag -0.3": partial(dynamic, rhos=(-0.3,)),
    "lag 0.95": partial(dynamic, rhos=(0.95,)),
    "lag 0.5, quadratic trends": partial(_LAG, entity_trend=2),
    "lag 0.5, one factor too many": partial(with_factors, design=_LAG, count=3),
    "lag 0.5, weighted": partial(weighted, design=_LAG),
    "lag 0.5, in spells": partial(in_spells, design=_LAG),
    "lag 0.6 alone, no effects": partial(pure_autoregression, rho=0.6, effects=False),
    "lag 0.8 alone": partial(pure_autoregression, rho=0.8, effects=True),
    "four lags": partial(dynamic, rhos=(0.6, 0.2, -0.1, 0.1)),
}

"""Panels for the tests of fit(small_sample=True). The last regressor's coefficient is one."""

import numpy as np

import eigenpanel as ep

BURN = 30


def draw(n, t, *, lags=(), rho=0.0, rank=1, strength=1.5, shared=0.0, rise=1, missing=0, seed=0):
    """`shared` is the weight of the factors in the regressor; the errors grow by `rise`."""
    rng = np.random.default_rng(seed)
    span = BURN + t
    common = rng.normal(size=(n, rank)) @ np.sin(np.outer(np.arange(rank) + 0.9, np.arange(span)))
    errors, x = rng.normal(size=(2, n, span))
    errors[:, BURN:] *= np.linspace(1, rise, t)
    for s in range(1, span):
        errors[:, s] += rho * errors[:, s - 1]
        x[:, s] += 0.5 * x[:, s - 1]
    x += 2 * shared * common
    y = x + 2 * strength * common + errors + rng.normal(size=(n, 1)) + rng.normal(size=span)
    for s in range(len(lags), span):
        y[:, s] += y[:, s - len(lags) : s] @ lags[::-1]
    y[rng.random(y.shape) < missing] = np.nan
    past = [y[:, BURN - k : span - k] for k in range(1, len(lags) + 1)]
    return y[:, BURN:], np.stack([*past, x[:, BURN:]])


def model_of(y, x, rank, **options):
    effects = {"entity_effects": True, "time_effects": True}
    return ep.InteractiveFE.from_arrays(y, x, n_factors=rank, **(effects | options))


def small_fit(y, x, rank, **options):
    return model_of(y, x, rank, **options).fit(small_sample=True)

"""Simulated wide data, and plain NumPy pieces for the benchmarks and tests of factor models."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd
from numpy import ndarray

import eigenpanel as ep


def factor_panel(
    seed: int, t: int = 80, n: int = 50, r: int = 3, noise: float = 1.0
) -> tuple[ndarray, ndarray]:
    """The data and its common component."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(t, r)) @ rng.normal(size=(r, n))
    return common + noise * rng.normal(size=(t, n)), common


def as_frame(values: ndarray) -> pd.DataFrame:
    periods = pd.period_range("1990-01", periods=len(values), freq="M", name="month")
    return pd.DataFrame(values, periods, [f"s{j}" for j in range(values.shape[1])])


def with_holes(values: ndarray, share: float, seed: int = 0) -> ndarray:
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def standardized(values: ndarray) -> ndarray:
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=0)


def leading_factors(values: ndarray, r: int) -> ndarray:
    return np.linalg.svd(values, full_matrices=False)[0][:, :r] * np.sqrt(len(values))


def canonical_correlations(a: ndarray, b: ndarray) -> ndarray:
    qa, qb = (np.linalg.qr(np.asarray(m) - np.asarray(m).mean(axis=0))[0] for m in (a, b))
    return np.linalg.svd(qa.T @ qb, compute_uv=False)


def dependent_errors(rng: np.random.Generator, t: int, n: int, rho: float) -> ndarray:
    """AR(1) errors whose variance differs by series and doubles halfway."""
    e = rng.normal(size=(t, n))
    for s in range(1, t):
        e[s] = rho * e[s - 1] + np.sqrt(1 - rho**2) * e[s]
    return e * rng.uniform(0.5, 1.5, n) * np.where(np.arange(t) < t // 2, 0.8, 1.15)[:, None]


def spell_panel(seed: int, t: int, n: int, rho: float = 0.5, r: int = 2) -> tuple[ndarray, ndarray]:
    """Data in which each series has one spell, of 60% of the periods on average but at least six,
    and its common component. The factors are AR(1) with coefficient `rho`."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(t, r))
    for s in range(1, t):
        factors[s] = rho * factors[s - 1] + np.sqrt(1 - rho**2) * factors[s]
    common = (factors - factors.mean(axis=0)) @ rng.normal(size=(r, n))
    lengths = rng.integers(max(t // 5, 6), t + 1, n)
    first = np.clip(rng.integers(-lengths // 2, t - lengths // 2), 0, t - lengths)
    periods = np.arange(t)[:, None]
    is_seen = (first <= periods) & (periods < first + lengths)
    return np.where(is_seen, common + rng.normal(size=(t, n)), np.nan), common


def common_coverage(
    fit: Callable[[ndarray, int], ep.FactorModelResults],
    seeds: Iterable[int],
    rho: float | None = None,
    missing: float = 0.0,
    t: int = 100,
    n: int = 100,
    r: int = 2,
) -> float:
    """The share of cells whose 95% interval holds the centred common component.

    With `rho`, factors and errors are AR(1) and the errors are heteroskedastic.
    """
    shares = []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        factors = rng.normal(size=(t, r)) if rho is None else dependent_errors(rng, t, r, rho)
        errors = rng.normal(size=(t, n)) if rho is None else dependent_errors(rng, t, n, rho)
        common = factors @ rng.normal(size=(r, n))
        result = fit(with_holes(common + errors, missing, seed + 10**6), r)
        truth = (common - common.mean(axis=0)) / result.scales.to_numpy()
        lower, upper = result.conf_int()
        shares.append(((lower <= truth) & (truth <= upper)).to_numpy().mean())
    return np.mean(shares)


def multilevel_panel(
    seed: int,
    n_global: int = 1,
    n_local: Sequence[int] = (2, 2, 2, 2),
    size: int = 50,
    t: int = 200,
    local_scale: float = 2.0,
) -> tuple[ndarray, ndarray, ndarray, list[ndarray]]:
    """The data, each series' group, the global factors and the local ones."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(t, n_global))
    local = [rng.normal(size=(t, r)) for r in n_local]
    blocks = [
        shared @ rng.normal(size=(n_global, size))
        + local_scale * own @ rng.normal(size=(own.shape[1], size))
        + rng.normal(size=(t, size))
        for own in local
    ]
    return np.hstack(blocks), np.repeat(np.arange(len(local)), size), shared, local


def favar_economy(
    seed: int, t: int = 300, n: int = 40, horizon: int = 12
) -> tuple[pd.DataFrame, list[str], pd.DataFrame]:
    """Two factors and a rate, of which the first half of the series is free on impact.

    Returns the data, the slow names, and the true responses to a unit shock to the rate.
    """
    rng = np.random.default_rng(seed)
    transition = np.array([[0.6, 0.1, -0.25], [0.0, 0.5, 0.2], [0.2, 0.1, 0.7]])
    impact = np.array([[1.0, 0, 0], [0.2, 1.0, 0], [0.3, 0.2, 0.6]])
    states = rng.normal(size=(t + 50, 3)) @ impact.T
    for s in range(1, len(states)):
        states[s] += transition @ states[s - 1]
    loadings = np.vstack([rng.normal(size=(n, 3)), [0, 0, 1]])
    loadings[: n // 2, 2] = 0
    values = 3 + states[50:] @ loadings.T
    values[:, :n] += 0.7 * rng.normal(size=(t, n))
    data = as_frame(values).rename(columns={f"s{n}": "rate"})
    powers = [np.linalg.matrix_power(transition, h)[:, 2] for h in range(horizon + 1)]
    responses = pd.DataFrame(np.array(powers) @ loadings.T, columns=data.columns)
    return data, list(data.columns[: n // 2]), responses


def band_coverage(paths: ep.FAVARPaths, truth: pd.DataFrame) -> ndarray:
    return ((paths.lower <= truth + 1e-9) & (truth - 1e-9 <= paths.upper)).to_numpy()

"""Simulated wide data, and plain NumPy pieces that the factor-model tests share."""

import numpy as np
import pandas as pd


def factor_panel(seed, t=80, n=50, r=3, noise=1.0):
    """The data and its common component."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(t, r)) @ rng.normal(size=(r, n))
    return common + noise * rng.normal(size=(t, n)), common


def as_frame(values):
    periods = pd.period_range("1990-01", periods=len(values), freq="M", name="month")
    return pd.DataFrame(values, periods, [f"s{j}" for j in range(values.shape[1])])


def with_holes(values, share, seed=0):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def standardized(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def leading_factors(values, r):
    return np.linalg.svd(values, full_matrices=False)[0][:, :r] * np.sqrt(len(values))


def canonical_correlations(a, b):
    qa, qb = (np.linalg.qr(np.asarray(m) - np.asarray(m).mean(axis=0))[0] for m in (a, b))
    return np.linalg.svd(qa.T @ qb, compute_uv=False)

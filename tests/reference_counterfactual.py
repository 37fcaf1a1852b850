"""Plain NumPy versions of imputation and leverage, and a small panel with a treatment."""

import numpy as np
import pandas as pd

FORMULA = "y ~ x + EntityEffects + TimeEffects"
COLUMNS = {"entity": "unit", "time": "year", "treatment": "d"}


def policy_frame(seed=0, n=30, t=14, treated=12, noise=0.5, switching=False, missing=0.0):
    """Two factors; the first entities adopt from period 8 on, and the effect is 2."""
    rng = np.random.default_rng(seed)
    onset = np.where(np.arange(n) < treated, 8 + np.arange(n) % 3, t)[:, None]
    d = np.arange(t) >= onset
    if switching:
        d &= (np.arange(t) < onset + 2) | (np.arange(n) % 2 == 0)[:, None]
    common = 2 * rng.normal(size=(n, 2)) @ rng.normal(size=(2, t))
    x = rng.normal(size=(n, t)) + 0.3 * common
    y = 2 * d + x + common + rng.normal(size=(n, 1)) + rng.normal(size=t)
    frame = pd.DataFrame(
        {
            "unit": np.repeat([f"u{i:02}" for i in range(n)], t),
            "year": np.tile(2000 + np.arange(t), n),
            "y": (y + noise * rng.normal(size=(n, t))).ravel(),
            "x": x.ravel(),
            "d": d.ravel().astype(int),
            "w": rng.uniform(0.5, 2, n * t),
            "region": np.repeat(np.where(np.arange(n) % 2, "north", "south"), t),
        }
    )
    return frame[rng.random(n * t) >= missing]


def grid(frame, name):
    return frame.pivot(index="unit", columns="year", values=name).to_numpy(float)


def _regress(design, target, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], target * root, rcond=None)[0]


def impute(y, x, weights, rank, informs=None):
    """Alternating least squares with two-way effects on the cells of positive weight, of the
    entities `informs`. Returns the slope, and each entity's fit in every period."""
    n, t = y.shape
    y, x = np.nan_to_num(y), np.nan_to_num(x)
    shared = weights if informs is None else weights * informs[:, None]
    left = (y - x) * (shared > 0)
    left = left - left.mean(axis=0) - left.mean(axis=1, keepdims=True)
    factors, time_effects, beta, fit = np.linalg.svd(left)[2][:rank].T, np.zeros(t), 1.0, 0
    for _ in range(5000):
        series = np.column_stack([np.ones(t), factors])
        rest = y - beta * x - time_effects
        own = np.array([_regress(series, rest[i], weights[i]) for i in range(n)])
        previous, fit = fit, beta * x + time_effects + own @ series.T
        if np.abs(fit - previous).max() < 1e-10:
            return beta, fit
        by_period = np.kron(np.column_stack([np.ones(n), own[:, 1:]]), np.eye(t))
        design = np.column_stack([x.ravel(), by_period])
        found = _regress(design, (y - own[:, :1]).ravel(), shared.ravel())
        beta, time_effects, factors = found[0], found[1 : t + 1], found[t + 1 :].reshape(rank, t).T
    raise AssertionError("alternating least squares did not converge")


def leverages(weights, by_entity, by_period):
    """From the dense design, and whether each cell lies in the span of the fitted ones."""
    n, t = weights.shape
    design = np.hstack([np.kron(np.eye(n), by_period), np.kron(by_entity, np.eye(t))])
    weighted = design * np.sqrt(weights.ravel())[:, None]
    images = design @ np.linalg.pinv(weighted, 1e-10)
    is_determined = np.abs(images @ weighted - design).max(axis=1) < 1e-7
    return (images**2).sum(axis=1).reshape(n, t), is_determined.reshape(n, t)

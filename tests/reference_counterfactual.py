"""Plain NumPy versions of imputation and leverage, and a small panel with a treatment."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space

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


def walk_target(times, ratio):
    return np.eye(len(times)) + ratio * np.minimum.outer(times, times)


def restricted_precision(covariance, seen, known):
    """Of the seen periods, free of the known factors, and with zeros elsewhere."""
    contrasts = np.eye(len(seen))[:, seen] @ null_space(known[seen].T)
    return contrasts @ np.linalg.solve(contrasts.T @ covariance @ contrasts, contrasts.T)


def shrinkage(y, x, seen, prior, weights=None, known=None, traits=None):
    """EM on the whole covariance, with generalised least squares for the mean. `prior` has the
    target's `ratio`, `variance` and `strength`. Returns the slope and each cell's prediction."""
    n, t = y.shape
    weights = np.ones(n) if weights is None else weights / weights.mean()
    known, traits = (np.ones((m, 1)) if a is None else a for a, m in ((known, t), (traits, n)))
    target = covariance = prior.variance * walk_target(np.arange(t), prior.ratio)
    designs = [np.c_[np.nan_to_num(x[i]), np.kron(traits[i], np.eye(t))] for i in range(n)]
    y, fit = np.nan_to_num(y), 0
    for _ in range(5000):
        own = [restricted_precision(covariance, row, known) for row in seen]
        gram = sum(w * d.T @ p @ d for w, d, p in zip(weights, designs, own, strict=True))
        score = sum(w * d.T @ p @ v for w, d, p, v in zip(weights, designs, own, y, strict=True))
        mean = np.linalg.lstsq(gram, score, rcond=1e-11)[0]
        total, previous, fit = prior.strength * target, fit, np.array(designs) @ mean
        for i, p in enumerate(own):
            z = covariance @ p @ (y[i] - fit[i])
            total = total + weights[i] * (np.outer(z, z) + covariance - covariance @ p @ covariance)
            rest = (y[i] - fit[i] - z)[seen[i]]
            fit[i] += z + known @ np.linalg.lstsq(known[seen[i]], rest, rcond=None)[0]
        free = np.eye(t) - known @ np.linalg.pinv(known)
        covariance = free @ total @ free / (n - traits.shape[1] + prior.strength)
        if np.abs(fit - previous).max() < 1e-9:
            return mean[0], fit
    raise AssertionError("EM did not converge")


def completion(y, x, weights, penalty):
    """Plain proximal steps for the factor part, with least squares for the rest in each."""
    n, t = y.shape
    y, low, top = np.nan_to_num(y), np.zeros(y.shape), weights.max()
    design = np.c_[
        np.nan_to_num(x).ravel(), np.kron(np.eye(n), np.ones((t, 1))), np.tile(np.eye(t), (n, 1))
    ]
    root = np.sqrt(weights).ravel()
    solve = np.linalg.pinv(design * root[:, None]) * root
    for _ in range(20000):
        found = solve @ (y - low).ravel()
        fit = (design @ found).reshape(n, t) + low
        left, values, right = np.linalg.svd(low + weights / top * (y - fit), full_matrices=False)
        previous, low = low, left * np.maximum(values - penalty / (2 * top), 0) @ right
        if np.abs(low - previous).max() < 1e-10:
            return found[0], fit
    raise AssertionError("the proximal steps did not converge")

"""Dense NumPy versions of the checks, and panels to run them on."""

import numpy as np

TWO_WAY = {"entity_effects": True, "time_effects": True}
BY_ENTITY = {"cov_type": "clustered", "cluster_entity": True}


def persistent(rng, shape, rho):
    path = rng.normal(size=shape)
    for s in range(1, shape[-1]):
        path[..., s] = rho * path[..., s - 1] + np.sqrt(1 - rho**2) * path[..., s]
    return path


def static_panel(n, t, *, rho=0.0, k=2, missing=0.0, seed=0):
    """One strong factor, unit slopes and AR(rho) errors."""
    rng = np.random.default_rng(seed)
    common = 2 * np.outer(rng.normal(size=n), rng.normal(size=t))
    x = persistent(rng, (k, n, t), 0.5) + 0.3 * common
    y = x.sum(axis=0) + common + persistent(rng, (n, t), rho)
    y[rng.random((n, t)) < missing] = np.nan
    return y, x


def dynamic_panel(n, t, *, coefficient=0.5, rho=0.0, seed=0):
    """The outcome and its lag, with one strong factor."""
    rng = np.random.default_rng(seed)
    y = np.outer(rng.normal(size=n), rng.normal(size=t + 30)) + persistent(rng, (n, t + 30), rho)
    for s in range(1, t + 30):
        y[:, s] += coefficient * y[:, s - 1]
    return y[:, 30:], y[None, :, 29:-1]


def serial_score(residuals, weights, series, positions):
    """The score test's autocorrelation and standard error, with each entity's projector in full."""
    score = slope = variance = 0
    for e, w in zip(residuals, weights, strict=True):
        seen = ~np.isnan(e)
        root = np.sqrt(w[seen])
        e, basis = root * e[seen], root[:, None] * series[seen]
        m = np.eye(len(e)) - basis @ np.linalg.pinv(basis)
        s = (np.abs(np.subtract.outer(positions[seen], positions[seen])) == 1) / 2
        d = np.trace(m)
        centred = m @ (s - np.trace(m @ s) / d * np.eye(len(e))) @ m
        score += e @ centred @ e
        slope += 2 * np.sum(centred**2) * (e @ e) / d
        variance += 2 * np.sum(centred**2) * (e @ e) ** 2 / (d * (d + 2))
    return score / slope, np.sqrt(variance) / slope


def off_both_sides(x, observed, by_period, by_entity):
    """(cells, K): the regressors less their fit by entity coefficients on `by_period` and period
    coefficients on `by_entity`."""
    n, t = observed.shape
    dummies = np.hstack([np.kron(np.eye(n), by_period), np.kron(by_entity, np.eye(t))])
    dummies, x = dummies[observed.ravel()], x[:, observed].T
    return x - dummies @ np.linalg.lstsq(dummies, x, rcond=1e-10)[0]

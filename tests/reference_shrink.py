"""The shrunk fit of docs/unbalanced.md, by a general optimiser and dense regressions."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

from reference_weighted import inference, tangent_design


def _minimise(y, x, w, r, l0, f0, start, held=None):
    """Q over all parameters at once. The rows are the longer side."""
    (n, t), k = y.shape, len(x)
    own = w.sum(axis=1) / (w > 0).sum(axis=1)
    p = w.sum() / (own.sum() * t)
    c = min(0.75, 2 * np.sqrt(1 - p))
    shapes = [(k,), (n, r), (t, r), (n, f0.shape[1]), (t, l0.shape[1])]
    ends = np.cumsum([np.prod(shape) for shape in shapes])

    def unpack(theta):
        parts = [
            part.reshape(s) for part, s in zip(np.split(theta, ends[:-1]), shapes, strict=True)
        ]
        return [parts[0] if held is None else held, *parts[1:]]

    def log_q(theta):
        beta, loadings, factors, a, b = unpack(theta)
        e = y - np.tensordot(beta, x, 1) - loadings @ factors.T - a @ f0.T - l0 @ b.T
        we, pulled = w * e, c * p * own[:, None] * loadings
        s, gram = np.vdot(we, e) + np.vdot(pulled, loadings), np.eye(r) + factors.T @ factors
        power = c * own.sum() / w.sum()
        slopes = [
            -np.tensordot(x, we, 2) * (held is None),
            pulled - we @ factors,
            s * power * factors @ np.linalg.inv(gram) - we.T @ loadings,
            -we @ f0,
            -we.T @ l0,
        ]
        value = np.log(s) + power * np.linalg.slogdet(gram)[1]
        return value, 2 / s * np.concatenate([slope.ravel() for slope in slopes])

    start = start.normal(size=ends[-1]) if isinstance(start, np.random.Generator) else start
    options = {"ftol": 0, "gtol": 1e-10, "maxiter": 5000, "maxcor": 30}
    found = optimize.minimize(log_q, start, jac=True, method="L-BFGS-B", options=options)
    return np.exp(found.fun) / w.sum(), found.x, unpack(found.x)[:3]


def _orthogonal_step(y, x, w, loadings, factors, l0, f0):
    rows, cols = np.nonzero(w)
    tangent = tangent_design(rows, cols, np.hstack([loadings, l0]), np.hstack([factors, f0]))
    design, root = np.hstack([x[:, rows, cols].T, *tangent]), np.sqrt(w[rows, cols])
    fit = np.linalg.lstsq(root[:, None] * design, root * y[rows, cols], rcond=1e-10)[0]
    e = np.full(y.shape, np.nan)
    e[rows, cols] = y[rows, cols] - design @ fit
    return fit[: len(x)], e


def shrunk_fit(y, x, weights, r, l0, f0, **options):
    """`y` is NaN on missing cells. The options are those of `reference_weighted.inference`."""
    w = np.where(np.isnan(y), 0, weights)
    w, y = w / w[w > 0].mean(), np.nan_to_num(y)
    is_wide = y.shape[1] > y.shape[0]
    tall = (y.T, x.mT, w.T, r, f0, l0) if is_wide else (y, x, w, r, l0, f0)

    def step(parts):
        loadings, factors = parts[:0:-1] if is_wide else parts[1:]
        return *_orthogonal_step(y, x, w, loadings, factors, l0, f0), loadings, factors

    rng = np.random.default_rng(0)
    q, theta, first = min((_minimise(*tall, rng) for _ in range(2)), key=lambda end: end[0])
    beta, e, loadings, factors = step(_minimise(*tall, theta, held=step(first)[0])[2])
    sums = inference(x, e, w, loadings, factors, l0, f0, **options)
    common = loadings @ factors.T
    return SimpleNamespace(q=q, minimiser=first[0], beta=beta, common=common, **vars(sums))

"""The estimator written plainly, with dense projectors, to test the core against."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize


def make_panel(n, t, k, r, seed=0, strength=1.0):
    """Heteroskedastic errors, and regressors that share the factors."""
    rng = np.random.default_rng(seed)
    loadings, factors = rng.normal(1, 1, (n, r)), rng.normal(size=(t, r))
    x = rng.normal(1, 1, (k, n, t)) + 0.5 * (loadings + rng.normal(size=(k, n, r))) @ factors.T
    errors = rng.normal(size=(n, t)) * rng.uniform(0.5, 1.5, (n, 1)) * rng.uniform(0.5, 1.5, t)
    return np.tensordot(np.arange(1, k + 1), x, 1) + strength * loadings @ factors.T + errors, x


def known_sides(n, t, entity_effects=False, time_effects=False, entity_trend=0, **known):
    degree = entity_trend + 1 if entity_trend else int(entity_effects)
    f0 = np.vander(np.linspace(-1, 1, t), degree)
    l0 = np.ones((n, int(time_effects)))
    f0 = np.column_stack([f0, known.get("known_factors", np.empty((t, 0)))])
    return np.column_stack([l0, known.get("known_loadings", np.empty((n, 0)))]), f0


def project(z, l0, f0):
    q, p = np.linalg.qr(l0)[0], np.linalg.qr(f0)[0]
    z = z - q @ (q.T @ z)
    return z - z @ p @ p.T


def objective(beta, y, x, r):
    values = np.linalg.svd(y - np.tensordot(beta, x, 1), compute_uv=False)
    return (values[r:] ** 2).sum() / y.size


def descend(y, x, r, start):
    """Alternating least squares, which never raises the objective, then a root of the gradient."""

    def split(beta):
        error = y - np.tensordot(beta, x, 1)
        u, s, vt = np.linalg.svd(error, full_matrices=False)
        return error - u[:, :r] * s[:r] @ vt[:r], vt[:r].T

    beta = np.array(start, float)
    for _ in range(30):
        v = split(beta)[1]
        z = (x - x @ v @ v.T).reshape(len(x), -1)
        beta = np.linalg.lstsq(z.T, y.ravel(), rcond=None)[0]
    return optimize.root(lambda b: np.tensordot(x, split(b)[0], 2), beta, tol=1e-13).x


def kernel_matrix(kernel, bandwidth, times):
    distance = np.abs(np.subtract.outer(times, times)).astype(float)
    z = distance / (bandwidth + 1)
    if kernel == "qs":
        z = np.where(distance > 0, 6 * np.pi * distance / (5 * bandwidth), 1)
        return np.where(distance > 0, 3 * (np.sin(z) / z - np.cos(z)) / z**2, 1)
    parzen = np.where(z <= 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)
    return {"bartlett": 1 - z, "truncated": 1, "parzen": parzen}[kernel] * (distance <= bandwidth)


def score_variance(scores, times, cov_type="robust", kernel="bartlett", serial_bandwidth=0, **way):
    def clustered(codes):
        groups = np.unique(codes, return_inverse=True)[1].ravel()
        sums = np.array([np.bincount(groups, score.ravel()) for score in scores])
        return sums @ sums.T

    if cov_type == "clustered":
        entity, time = np.indices(scores.shape[1:])
        groups = list(way.get("clusters", []))
        groups += [entity] * way.get("cluster_entity", 0) + [time] * way.get("cluster_time", 0)
        both = clustered(groups[0] * scores.size + groups[1]) if len(groups) == 2 else 0
        return sum(map(clustered, groups)) - both
    if cov_type == "robust":
        return np.einsum("kit,lit->kl", scores, scores)
    if cov_type == "driscoll-kraay":
        scores = scores.sum(axis=1, keepdims=True)
    return np.einsum("kit,lit->kl", scores @ kernel_matrix(kernel, serial_bandwidth, times), scores)


def sandwich(curvature, scores, variance, times, options):
    bread = np.linalg.inv(curvature)
    if options.get("cov_type") == "unadjusted":
        return bread, variance * bread
    return bread, bread @ score_variance(scores, times, **options) @ bread


def balanced_inference(beta, y, x, r, l0, f0, dynamic_bandwidth, times=None, **options):
    """Bias terms and the covariance without a small-sample factor, at `beta`."""
    times = np.arange(y.shape[1]) if times is None else times
    y, x = project(y, l0, f0), project(x, l0, f0)
    error = y - np.tensordot(beta, x, 1)
    u, s, vt = np.linalg.svd(error, full_matrices=False)
    u, s, v = u[:, :r], s[:r], vt[:r].T
    e, g = error - u * s @ v.T, u / s @ v.T
    off_loadings, off_factors = x - u @ (u.T @ x), x - x @ v @ v.T
    z = off_loadings - off_loadings @ v @ v.T
    ahead = np.subtract.outer(times, times).T
    p_f = (v @ v.T + f0 @ np.linalg.pinv(f0)) * (ahead > 0) * (ahead <= dynamic_bandwidth)
    serial = e.T @ e * (np.abs(ahead) <= options.get("serial_bandwidth", 0))
    terms = [
        np.einsum("is,kis->k", e @ p_f, x),
        np.einsum("i,kis,is->k", (e**2).sum(axis=1), off_loadings, g),
        np.einsum("js,kjs->k", g @ serial, off_factors),
    ]
    bread, cov = sandwich(np.einsum("kit,lit->kl", z, z), z * e, np.mean(e**2), times, options)
    return SimpleNamespace(
        bias=-bread @ np.transpose(terms),
        cov=cov,
        bread=bread,
        resids=e,
        score=np.einsum("kit,it->k", z, e),
    )

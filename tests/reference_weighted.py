"""Weighted least squares with factors over a list of observations, by dense linear algebra."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize

from reference import sandwich


def tangent_design(entity, time, by_entity, by_period):
    """Columns for a change in each entity's coefficients, then in each period's."""
    blocks = []
    for ids, basis in ((entity, by_period[time]), (time, by_entity[entity])):
        blocks.append(
            (np.eye(ids.max() + 1)[ids][:, :, None] * basis[:, None]).reshape(len(ids), -1)
        )
    return blocks


def solve(entity, time, y, x, weights, r, l0, f0, starts=4):
    """Gauss-Newton on all parameters at once, from random starts. Cells may repeat."""
    (n, r1), (t, r2), k, root = l0.shape, f0.shape, x.shape[1], np.sqrt(weights)

    def unpack(theta):
        a, b = theta[k : k + n * (r + r2)].reshape(n, -1), theta[k + n * (r + r2) :].reshape(t, -1)
        return a, b, np.hstack([a[:, :r], l0]), np.hstack([b[:, :r], f0])

    def residuals(theta):
        a, b, _, by_period = unpack(theta)
        return root * (x @ theta[:k] + (a @ by_period.T + l0 @ b[:, r:].T)[entity, time] - y)

    def jacobian(theta):
        return root[:, None] * np.hstack([x, *tangent_design(entity, time, *unpack(theta)[2:])])

    def descend(theta):
        damping, value = 1.0, np.sum(residuals(theta) ** 2)
        for _ in range(300):
            j = jacobian(theta)
            slope = j.T @ residuals(theta)
            if np.abs(slope).max() < 1e-7:
                break
            trial = theta - np.linalg.solve(j.T @ j + damping * np.eye(len(theta)), slope)
            if (new := np.sum(residuals(trial) ** 2)) <= value * (1 + 1e-14):
                theta, value, damping = trial, new, max(damping / 5, 1e-6)
            else:
                damping *= 4
        return value, theta[:k]

    rng, size = np.random.default_rng(0), k + n * (r + r2) + t * (r + r1)
    value, beta = min((descend(rng.normal(size=size)) for _ in range(starts)), key=lambda v: v[0])
    return optimize.OptimizeResult(x=beta, fun=value / weights.sum())


def inference(x, e, w, loadings, factors, l0, f0, dynamic_bandwidth, times=None, **options):
    """The formulas of docs/unbalanced.md, term by term. `w` is zero on missing cells."""
    (n, t), r = e.shape, factors.shape[1]
    times = np.arange(t) if times is None else times
    entity, time = np.nonzero(w)
    root, psi, phi = np.sqrt(w[entity, time]), np.hstack([loadings, l0]), np.hstack([factors, f0])

    def regress(by_entity, by_period):
        design = np.hstack(tangent_design(entity, time, by_entity, by_period))
        observed = x[:, entity, time].T
        fit = np.linalg.lstsq(root[:, None] * design, root[:, None] * observed, rcond=1e-10)[0]
        left = np.zeros(x.shape)
        left[:, entity, time] = (observed - design @ fit).T
        return left, fit.T

    z, fit = regress(psi, phi)
    without_known = regress(l0, f0)[0]
    a = fit[:, : n * phi.shape[1]].reshape(len(x), n, -1)[:, :, :r]
    b = fit[:, n * phi.shape[1] :].reshape(len(x), t, -1)[:, :, :r]
    we, ahead = w * np.nan_to_num(e), np.subtract.outer(times, times).T
    terms = np.zeros((len(x), 3))
    for i in range(n):
        solved = np.linalg.solve(phi.T * w[i] @ phi, phi.T)
        projector = phi @ solved
        band = projector * (ahead > 0) * (ahead <= dynamic_bandwidth)
        terms[:, 0] += without_known[:, i] @ (we[i] @ band * w[i])
        serial = np.outer(we[i], we[i]) * (np.abs(ahead) <= options.get("serial_bandwidth", 0))
        terms[:, 2] += np.einsum("ts,ksr,rt->k", serial, b - projector * w[i] @ b, solved[:r])
    for s in range(t):
        solved = np.linalg.solve(psi.T * w[:, s] @ psi, psi.T)
        left = a - psi @ solved * w[:, s] @ a
        terms[:, 1] += np.einsum("i,kir,ri->k", we[:, s] ** 2, left, solved[:r])
    variance = np.nansum(w * e**2) / len(entity)
    bread, cov = sandwich(np.einsum("kit,lit->kl", w * z, z), z * we, variance, times, options)
    return SimpleNamespace(bias=-bread @ terms, cov=cov)

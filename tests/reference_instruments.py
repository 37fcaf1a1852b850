"""LS-MD in dense NumPy, and a design with several endogenous regressors."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares


def draw(seed=0, n=50, t=20, endog=2, instruments=3, strength=1.0, common=1.0):
    """y, X, W, Z; every coefficient of X is 1, and every one of W is 0.5."""
    rng = np.random.default_rng(seed)
    part = common * rng.normal(1, 1, (n, 2)) @ rng.normal(size=(2, t))
    x, z = (rng.normal(size=(k, n, t)) + 0.3 * part for k in (2, instruments))
    error = rng.normal(size=(n, t)) * rng.uniform(0.5, 1.5, (n, 1))
    first = strength * (np.eye(endog, instruments) + 0.2)
    w = np.tensordot(first, z, 1) + 0.3 * x[0] + 0.6 * error + rng.normal(size=(endog, n, t))
    return x.sum(axis=0) + 0.5 * w.sum(axis=0) + part + error, x, w, z


def as_frame(y, x, w, z):
    columns = {"y": y.ravel()}
    for letter, stack in zip("xwz", (x, w, z), strict=True):
        columns |= {f"{letter}{k + 1}": grid.ravel() for k, grid in enumerate(stack)}
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["id", "t"])
    return pd.DataFrame(columns, index)


def regress(y, x, rank, weights=None):
    """Alternating least squares from OLS; weights of zero are missing cells."""
    weights = np.ones_like(y) if weights is None else weights
    y, flat = np.where(weights > 0, y, 0), np.where(weights > 0, x, 0).reshape(len(x), -1)
    solver = np.linalg.solve((flat * weights.ravel()) @ flat.T, flat * weights.ravel())
    part = np.zeros_like(y)
    for _ in range(20_000):
        beta = solver @ (y - part).ravel()
        left = y - (beta @ flat).reshape(y.shape)
        u, s, vt = np.linalg.svd(part + weights / weights.max() * (left - part), False)
        before, part = part, (u[:, :rank] * s[:rank]) @ vt[:rank]
        if np.abs(part - before).max() < 1e-11:
            return beta, u[:, :rank], s[:rank], vt[:rank].T, left - part
    raise AssertionError("the reference did not converge")


def ls_md(y, x, w, z, rank, metric, weights=None):
    both, root = np.concatenate([x, z]), np.linalg.cholesky(metric).T

    def gap(alpha):
        return root @ regress(y - np.tensordot(alpha, w, 1), both, rank, weights)[0][len(x) :]

    stop = {"xtol": 1e-9, "ftol": 1e-13, "gtol": 1e-12}
    alpha = least_squares(gap, np.full(len(w), 0.5), "3-point", diff_step=1e-3, **stop).x
    beta, *fit = regress(y - np.tensordot(alpha, w, 1), x, rank, weights)
    return np.concatenate([beta, alpha]), fit


def inference(x, w, z, metric, fit, lags):
    """The robust covariance, the three bias terms, and the variables without the factors."""
    u, s, v, e = fit
    valid, k = np.concatenate([x, z]), len(x)
    off_u, off_v = np.eye(len(u)) - u @ u.T, np.eye(len(v)) - v @ v.T
    sv, sw = ((off_u @ stack @ off_v).reshape(len(stack), -1) for stack in (valid, w))
    to_gamma = np.linalg.inv(sv @ sv.T)[k:]
    slopes = to_gamma @ sv @ sw.T
    to_alpha = np.linalg.solve(slopes.T @ metric @ slopes, slopes.T @ metric @ to_gamma)
    to_beta = np.linalg.solve(sv[:k] @ sv[:k].T, np.eye(k, len(valid)) - sv[:k] @ sw.T @ to_alpha)
    to_all, g = np.vstack([to_beta, to_alpha]), (u / s) @ v.T
    band = np.tril(np.triu(v @ v.T, 1), lags)
    terms = [
        np.einsum("ts,it,kis->k", band, e, valid),
        np.einsum("i,kis,is->k", (e**2).sum(axis=1), off_u @ valid, g),
        np.einsum("t,kjt,jt->k", (e**2).sum(axis=0), valid @ off_v, g),
    ]
    scores = to_all @ (sv * e.ravel())
    return scores @ scores.T, -to_all @ np.column_stack(terms), sv, sw

"""The small-sample estimator with dense matrices, entity by entity, given its error model."""

import numpy as np
from scipy import optimize


class DenseFit:
    """With entity and time effects. The first `lags` regressors are the outcome's lags 1, 2, ..."""

    def __init__(self, y, x, factors, *, lags=0, rho=0.0, log_variance=(), weights=None):
        self.y, self.x, self.lags, self.rank = y, x, lags, factors.shape[1]
        self.times = np.arange(y.shape[1])
        self.seen = ~np.isnan(y + x.sum(axis=0))
        self.side = np.column_stack([factors, np.nanmean(y, axis=0)])
        weights = np.ones(y.shape) if weights is None else weights
        curve = np.polynomial.legendre.legval(np.linspace(-1, 1, y.shape[1]), [0, *log_variance])
        covariance = rho ** np.abs(self.times[:, None] - self.times) / (1 - rho**2)
        self.filters = [
            np.exp(-curve[s, None] / 2)
            * np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(s, s)]))
            * np.sqrt(w[s])
            for s, w in zip(self.seen, weights, strict=True)
        ]

    def _entities(self, beta, side):
        for i in range(len(self.y)):
            seen, whiten = self.seen[i], self.filters[i]
            basis = whiten @ np.column_stack([side[seen, :-1], np.ones(seen.sum())])
            inverse = np.linalg.pinv(basis)
            left = whiten @ ((self.y[i] - beta @ self.x[:, i] - side[:, -1])[seen])
            maker = np.eye(seen.sum()) - basis @ inverse
            yield i, seen, whiten, maker, maker @ left, np.append((inverse @ left)[:-1], 1)

    def _fit_side(self, beta):
        def squares(flat):
            total, gradient = 0.0, np.zeros(self.side.shape)
            for _, seen, whiten, _, e, own in self._entities(beta, flat.reshape(-1, self.rank + 1)):
                total += e @ e
                gradient[seen] -= 2 * np.outer(whiten.T @ e, own)
            return total, gradient.ravel()

        found = optimize.minimize(squares, self.side.ravel(), jac=True, options={"gtol": 1e-3})
        return found.x.reshape(self.side.shape)

    def equations(self, beta):
        """sum_i x_i'e_i - c_i e_i'e_i, with the factors and effects fitted at `beta`."""
        self.side = side = self._fit_side(beta)
        shift = np.eye(len(self.times), k=-1)
        powers = [np.linalg.matrix_power(shift, k + 1) for k in range(self.lags)]
        response = np.linalg.inv(np.eye(len(shift)) - sum(map(np.multiply, beta, powers)))
        total = np.zeros(len(beta))
        for i, seen, whiten, maker, e, _ in self._entities(beta, side):
            total += self.x[:, i, seen] @ whiten.T @ e
            for k, power in enumerate(powers):
                phi = whiten @ (power @ response)[np.ix_(seen, seen)] @ np.linalg.inv(whiten)
                total[k] -= np.trace(maker @ phi) / np.trace(maker) * (e @ e)
        return total

    def jacobian(self, beta, step=1e-2):
        moves = step * np.eye(len(beta))
        return np.transpose(
            [self.equations(beta - m) - self.equations(beta + m) for m in moves]
        ) / (2 * step)


def balanced_deviance(u, rank, rho, log_variance):
    """Minus twice the restricted log likelihood of Y - beta.X with entity and time effects."""
    (n, t), times = u.shape, np.arange(u.shape[1])
    curve = np.polynomial.legendre.legval(np.linspace(-1, 1, t), [0, *log_variance])
    root = np.linalg.cholesky(rho ** np.abs(times[:, None] - times)) * np.exp(curve / 2)
    changes = np.diff(np.eye(t), axis=0)
    lower = np.linalg.cholesky(changes @ root @ root.T @ changes.T)
    white = np.linalg.solve(lower, changes @ (u - u.mean(axis=0)).T)
    values = np.linalg.eigvalsh(white @ white.T)[::-1]
    values[rank:] = values[rank:].mean()
    return n * (np.log(values).sum() + 2 * np.log(lower.diagonal()).sum())


def balanced_estimate(y, x, rank, rho, log_variance, left_out=None):
    """Whitened least squares, and the step that removes its entity and time bias."""
    t, times = y.shape[1], np.arange(y.shape[1])
    curve = np.polynomial.legendre.legval(np.linspace(-1, 1, t), [0, *log_variance])
    root = np.linalg.cholesky(rho ** np.abs(times[:, None] - times)) * np.exp(curve / 2)
    whiten = np.linalg.inv(root)
    constant = whiten.sum(axis=1) / np.linalg.norm(whiten.sum(axis=1))
    values = np.delete(np.concatenate([y[None], x]), left_out or [], axis=1) @ whiten.T
    values -= values.mean(axis=1, keepdims=True)
    values -= (values @ constant)[..., None] * constant
    y, x, beta = values[0], values[1:], np.zeros(len(x))
    for _ in range(200):
        u, s, v = np.linalg.svd(y - np.tensordot(beta, x, 1), full_matrices=False)
        u, s, v = u[:, :rank], s[:rank], v[:rank].T
        by_entity, by_period = x - u @ (u.T @ x), x - x @ v @ v.T
        z = by_entity - by_entity @ v @ v.T
        curvature = np.einsum("kit,lit->kl", z, z)
        last, beta = beta, np.linalg.solve(curvature, np.einsum("kit,it->k", z, y))
        if np.abs(beta - last).max() < 1e-10:
            break
    squares, g = (y - np.tensordot(beta, x, 1) - u * s @ v.T) ** 2, u / s @ v.T
    by_row = squares.sum(axis=1) / (1 - 1 / len(u) - (u**2).sum(axis=1))
    by_column = squares.sum(axis=0) / (1 - constant**2 - (v**2).sum(axis=1))
    terms = np.einsum("i,kit,it->k", by_row, by_entity, g)
    terms += np.einsum("t,kit,it->k", by_column, by_period, g)
    return beta, np.linalg.solve(curvature, terms)

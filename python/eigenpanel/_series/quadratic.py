"""The quadratic approximation of the profile objective."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eigenpanel._common.summary import Reported, Summary, facts_of, number_table
from eigenpanel._common.types import Array
from eigenpanel._data.matrices import finite_array
from eigenpanel._errors import EstimationError, InferenceWarning, InputError, warn
from eigenpanel._storage import storable


@storable("QuadraticApproximation")
@dataclass(frozen=True, eq=False, repr=False)
class QuadraticApproximation(Reported):
    """Theorem 4.1 of Moon and Weidner (2017). With `delta = beta - beta0`,

    L(beta) is near L(beta0) - 2 delta'(C1 + C2) / sqrt(NT) + delta' W delta.
    """

    _w: Array
    _c1: Array
    _c2: Array
    _objective: float
    _cells: int
    _radius: float
    _error_size: float  # sizes are spectral norms over sqrt(NT), like the radius
    _regressor_sizes: Array

    @property
    def W(self) -> Array:
        """tr(M_f X_k' M_lambda X_l) / NT, (K, K): half the approximate Hessian."""
        return self._w.copy()

    @property
    def C1(self) -> Array:
        """The part of the approximate score that is linear in the errors, (K,)."""
        return self._c1.copy()

    @property
    def C2(self) -> Array:
        """The part of the approximate score that is quadratic in the errors, (K,)."""
        return self._c2.copy()

    @property
    def minimizer(self) -> Array:
        """W^-1 (C1 + C2) / sqrt(NT), which approximates the estimator's error `beta - beta0`."""
        scales = np.where(self._regressor_sizes > 0, self._regressor_sizes, 1)
        scaled = self._w / np.outer(scales, scales)
        if (np.linalg.eigvalsh(scaled) < 1e-13).any():
            raise EstimationError(
                "W is singular: the regressors are collinear once the factors and loadings are "
                "projected out, so the approximation has no single minimum"
            )
        score = (self._c1 + self._c2) / math.sqrt(self._cells)
        return np.linalg.solve(scaled, score / scales) / scales

    def objective(self, delta: ArrayLike) -> float | Array:
        """Evaluate the approximation.

        Parameters
        ----------
        delta : array_like
            `beta - beta0`: one point (K,), or one in each row (n, K).

        Returns
        -------
        float or ndarray
            A value for each point.

        Warns
        -----
        InferenceWarning
            If `|e| + sum_k |delta_k| |X_k|`, over sqrt(NT), reaches the radius of convergence.
        """
        points = finite_array("delta", delta)
        count = len(self._c1)
        if points.ndim > 2 or np.atleast_1d(points).shape[-1] != count:
            raise InputError(
                f"delta must have shape ({count},) or (n, {count}), not {points.shape}"
            )
        rows = np.atleast_2d(points)
        size = self._error_size + np.max(np.abs(rows) @ self._regressor_sizes, initial=0)
        warn_outside_radius(size, self._radius)
        slope = -2 * (self._c1 + self._c2) / math.sqrt(self._cells)
        values = self._objective + np.sum((slope + rows @ self._w) * rows, axis=1)
        return values if points.ndim == 2 else float(values[0])

    @property
    def summary(self) -> Summary:
        """The terms, and the size of the errors beside the radius of convergence."""
        names = [f"x{k + 1}" for k in range(len(self._c1))]
        terms = np.column_stack([self._c1, self._c2, self._w])
        facts = {
            "Objective at beta0": self._objective,
            "Size of the errors": self._error_size,
            "Radius": self._radius,
        }
        table = number_table(["", "C1", "C2", *(f"W {name}" for name in names)], names, terms)
        return Summary("Quadratic approximation", facts_of(facts), [table])


def warn_outside_radius(size: float, radius: float) -> None:
    if size >= radius:
        warn(
            f"the perturbation's spectral norm over sqrt(NT) is up to {size:.4g}, outside the "
            f"radius of {radius:.4g} within which the series is known to converge",
            InferenceWarning,
        )

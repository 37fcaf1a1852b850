"""Intervals near bounds and inequalities (Moon and Weidner 2009, section 4.2)."""

from statistics import NormalDist

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._ife.estimate import Estimate
from eigenpanel._regression.options.fit import FitOptions

_DRAWS = 100_000  # which leave an error of about 0.01 standard errors in each end
_OUT_OF_REACH = 6  # standard errors: no draw gets that far
_ROUNDING = 1e-9  # of a standard error, after a projection
# A combination with less than this share of the variance of its terms is fixed by the equalities.
_FIXED_SHARE = 1e-12


def _all_limits(options: FitOptions, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Bounds and inequalities alike, as `matrix @ beta <= ceilings`."""
    identity = np.eye(len(lower))
    matrix, ceilings = np.vstack([-identity, identity]), np.concatenate([-lower, upper])
    if options.inequalities is not None and options.ceilings is not None:
        matrix = np.vstack([matrix, options.inequalities])
        ceilings = np.concatenate([ceilings, options.ceilings])
    return matrix[np.isfinite(ceilings)], ceilings[np.isfinite(ceilings)]


def _variances(matrix: Array, covariance: Array) -> Array:
    return np.abs(((matrix @ covariance) * matrix).sum(axis=1))


def binding(fit: Estimate, matrix: Array, ceilings: Array) -> BoolArray:
    """Which inequalities the estimate meets with equality."""
    spread = np.sqrt(fit.solution.squared_error * np.abs(np.diag(fit.solution.bread)))
    return ceilings - matrix @ fit.params <= _ROUNDING * np.abs(matrix) @ (spread + abs(fit.params))


def boundary_intervals(fit: Estimate, level: float, critical: float) -> Array | None:
    """Quantiles of the projected normal limit; None if no limit is near enough to matter."""
    lower, upper = fit.options.lower, fit.options.upper
    if lower is None or upper is None or np.isnan(fit.solution.covariance).any():
        return None
    # Widened so that, far from the limits, these would be the usual t intervals.
    covariance = fit.covariance() * (critical / NormalDist().inv_cdf((1 + level) / 2)) ** 2
    matrix, ceilings = _all_limits(fit.options, lower, upper)
    slack = ceilings - matrix @ fit.params
    if (slack >= _OUT_OF_REACH * np.sqrt(_variances(matrix, covariance))).all():
        return None
    bread = np.where(covariance == 0, 0, fit.solution.bread)
    squares = _variances(matrix, bread)
    free = squares > _FIXED_SHARE * matrix**2 @ np.diag(bread)
    lengths = np.sqrt(squares[free])
    normals, limits = matrix[free].T / lengths, ceilings[free] / lengths
    draws = _core.statistics.projected_normal_draws(
        fit.params, covariance, bread, normals, limits, _DRAWS, fit.options.seed
    )
    ends = np.clip(np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0), lower, upper)
    # An end that rounding leaves just inside a bound would exclude the bound itself.
    rounding = _ROUNDING * np.sqrt(np.abs(np.diag(covariance))) + 1e-15 * np.abs(ends)
    for bound in (lower, upper):
        ends = np.where(np.abs(ends - bound) <= rounding, bound, ends)
    return ends.T

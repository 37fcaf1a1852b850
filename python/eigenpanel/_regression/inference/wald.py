"""The Wald statistic."""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError


def wald_statistic(matrix: Array, gap: Array, covariance: Array) -> float:
    """gap' (H V H')^-1 gap"""
    involved = (matrix != 0).any(axis=0)
    matrix, covariance = matrix[:, involved], covariance[np.ix_(involved, involved)]
    if np.isnan(covariance).any():
        raise EstimationError("a tested coefficient has no standard error; see the fit's warnings")
    variance = matrix @ covariance @ matrix.T
    reference = np.diag(np.abs(matrix) ** 2 @ np.abs(np.diag(covariance)))
    statistic, degrees = _core.statistics.quadratic_form(gap, variance, reference, 1e-13)
    if degrees < len(gap):
        raise EstimationError(
            "the tested combinations of coefficients have a singular or negative estimated "
            "covariance; test fewer at once, or use more clusters or the Bartlett kernel"
        )
    return statistic

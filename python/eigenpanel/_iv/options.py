"""The options that only LS-MD has."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice
from eigenpanel._common.types import Array, Values
from eigenpanel._data.matrices import finite_array
from eigenpanel._errors import InputError
from eigenpanel._iv.problem import InstrumentedProblem
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.options.names import are_names, positions_of
from eigenpanel._regression.options.restrictions import read_bounds, read_coefficients


def with_endogenous_options(
    problem: InstrumentedProblem, options: FitOptions, start: object, bounds: object
) -> FitOptions:
    if start is not None:
        options = replace(options, start=read_coefficients(start, problem.endog, "start"))
    if bounds is None:
        return options
    lower, upper = read_bounds(bounds, problem.names)
    count = problem.exog_count
    if np.isfinite([lower[:count], upper[:count]]).any():
        raise InputError(f"bounds apply only to the endogenous coefficients {list(problem.endog)}")
    if (lower == upper).any():
        raise InputError(
            "bounds with low equal to high leave nothing to estimate; subtract that term from the "
            "outcome"
        )
    return replace(options, lower=lower[count:], upper=upper[count:])


def read_weight_matrix(given: Values | str | None, names: tuple[str, ...]) -> Array | str:
    """The matrix in the order of `names`, or "default" or "efficient"."""
    if given is None or isinstance(given, str):
        return check_choice("weight_matrix", given, (None, "efficient")) or "default"
    matrix = np.atleast_2d(finite_array("weight_matrix", given))
    if matrix.shape != (len(names), len(names)):
        raise InputError(
            f"weight_matrix needs a row and a column for each of the instruments {list(names)}, "
            f"but has the shape {matrix.shape}"
        )
    for axis, labels in enumerate(given.axes if isinstance(given, pd.DataFrame) else ()):
        if are_names(labels, names, "weight_matrix"):
            matrix = matrix.take(np.argsort(positions_of(labels, names, "weight_matrix")), axis)
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(matrix - matrix.T) > 1e-8 * np.outer(sizes, sizes)).any():
        raise InputError("weight_matrix must be symmetric")
    return matrix

"""Cross-validation where least squares would not estimate the slopes."""

from dataclasses import replace

import numpy as np

from eigenpanel._common.checks import check_count, check_seed
from eigenpanel._imputation.cross_validation import CrossValidation, cross_validate_regression
from eigenpanel._iv.estimate import estimate_instrumented
from eigenpanel._iv.problem import prepare_instrumented
from eigenpanel._regression.inference.auxiliary import auxiliary
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.problem import Problem


def cross_validate_instrumented(
    whole: Problem, max_factors: int, folds: int, seed: int
) -> CrossValidation:
    """Predict Y - beta.X, where beta is the estimate with `max_factors` factors."""
    rank = check_count("max_factors", max_factors)
    problem = prepare_instrumented(whole, rank, drop_absorbed=False)
    options = FitOptions(seed=check_seed(seed))
    fit = estimate_instrumented(problem, options, "default")
    structural = problem.structural()
    rest = np.tensordot(np.append(1, -fit.solution.beta), structural.panel.values, 1)
    bare = auxiliary(structural, rest[None], structural.effects)
    return cross_validate_regression(replace(bare, notes=structural.notes), rank, folds, seed)

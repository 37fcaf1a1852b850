"""What `small_sample=True` cannot be combined with."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eigenpanel._common.checks import check_flag
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.problem import Problem

_OWN_CORRECTION = "it makes its own bias correction"
_OWN_COVARIANCE = "it has its own covariance, which is clustered by entity and leaves each one out"
# The default of each option that the small-sample fit replaces, and why no other value is taken.
_REPLACED = {
    "bias_correction": ("analytic", _OWN_CORRECTION),
    "serial_bandwidth": (None, "it estimates the serial correlation itself"),
    "bandwidth": (None, "it estimates the serial correlation itself"),
    "cov_type": ("robust", _OWN_COVARIANCE),
    "kernel": ("bartlett", _OWN_COVARIANCE),
    "cluster_entity": (False, _OWN_COVARIANCE),
    "cluster_time": (False, _OWN_COVARIANCE),
    "clusters": (None, _OWN_COVARIANCE),
    "group_debias": (False, _OWN_COVARIANCE),
    "debiased": (True, _OWN_COVARIANCE),
    "auto_df": (True, _OWN_COVARIANCE),
    "count_effects": (True, _OWN_COVARIANCE),
    "bounds": (None, "its estimate solves equations, and minimises nothing that could be bounded"),
}


def read_small_sample(given: Mapping[str, Any]) -> bool:
    """Whether the arguments of a `fit` ask for it, with no option that it would have to ignore."""
    if not check_flag("small_sample", given.get("small_sample", False)):
        return False
    for name, (default, reason) in _REPLACED.items():
        value = given[name]
        if not (value is default or (isinstance(value, str | np.bool_) and value == default)):
            raise InputError(f"small_sample=True cannot be combined with {name}: {reason}")
    return True


def refuse_small_sample(asked: Any, estimator: str) -> None:
    """For the estimators that have no such fit."""
    if check_flag("small_sample", asked):
        raise InputError(
            f"{estimator} does not support small_sample=True, which only InteractiveFE has; with "
            "serially correlated errors use cov_type='clustered', cluster_entity=True"
        )


def t_degrees(problem: Problem, rank: int) -> int:
    """N - R - 1, or less the number of known loadings if there are several."""
    return min(problem.free_shape[0], problem.panel.shape[0] - 1) - rank


def small_sample_obstacle(problem: Problem, rank: int) -> str | None:
    """Why the small-sample fit cannot serve this model, if it cannot."""
    if hasattr(problem.panel.values, "dask"):
        return "does not support Dask arrays; compute() them first"
    if problem.effects.other and not problem.other_dimensions.are_loadings:
        return (
            "supports other_effects only if they are group-by-period effects; put other categories "
            "in the formula, as C(...)"
        )
    if t_degrees(problem, rank) < 1:
        return (
            f"compares entities with each other, and with n_factors={rank} needs more than "
            f"{problem.panel.shape[0]} of them"
        )
    return None

"""The options and the models that `small_sample=True` can serve."""

from dataclasses import replace

import numpy as np

from eigenpanel._errors import InputError
from eigenpanel._regression.options.arguments import DEFAULT, FitArguments
from eigenpanel._regression.options.fit import FitOptions, read_fit_options
from eigenpanel._regression.problem.problem import Problem

_OWN_CORRECTION = "it makes its own bias correction"
_OWN_SERIAL = "it estimates the serial correlation itself"
_OWN_COVARIANCE = "it has its own covariance, which is clustered by entity and leaves each one out"
_NO_LIMITS = "its estimate solves equations, and minimises nothing that could be bounded"


def read_small_sample(problem: Problem, given: FitArguments) -> FitOptions:
    """The options of that fit, if there is none among them that it would have to ignore."""
    replaced = [
        ("bias_correction", given.bias_correction, DEFAULT.bias_correction, _OWN_CORRECTION),
        ("serial_bandwidth", given.serial_bandwidth, DEFAULT.serial_bandwidth, _OWN_SERIAL),
        ("bandwidth", given.bandwidth, DEFAULT.bandwidth, _OWN_SERIAL),
        ("cov_type", given.cov_type, DEFAULT.cov_type, _OWN_COVARIANCE),
        ("kernel", given.kernel, DEFAULT.kernel, _OWN_COVARIANCE),
        ("cluster_entity", given.cluster_entity, DEFAULT.cluster_entity, _OWN_COVARIANCE),
        ("cluster_time", given.cluster_time, DEFAULT.cluster_time, _OWN_COVARIANCE),
        ("clusters", given.clusters, DEFAULT.clusters, _OWN_COVARIANCE),
        ("group_debias", given.group_debias, DEFAULT.group_debias, _OWN_COVARIANCE),
        ("debiased", given.debiased, DEFAULT.debiased, _OWN_COVARIANCE),
        ("auto_df", given.auto_df, DEFAULT.auto_df, _OWN_COVARIANCE),
        ("count_effects", given.count_effects, DEFAULT.count_effects, _OWN_COVARIANCE),
        ("bounds", given.bounds, DEFAULT.bounds, _NO_LIMITS),
    ]
    for name, value, default, reason in replaced:
        if not (value is default or (isinstance(value, str | np.bool_) and value == default)):
            raise InputError(f"small_sample=True cannot be combined with {name}: {reason}")
    options = read_fit_options(problem, given, frame=None)
    if options.lower is not None:
        raise InputError(
            f"small_sample=True cannot be combined with inequalities in constraints: {_NO_LIMITS}"
        )
    bandwidth = 0 if given.dynamic_bandwidth is None else options.covariance.dynamic_bandwidth
    return replace(options, small_sample=True, small_sample_bandwidth=bandwidth)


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

"""The options of `InteractiveFE.fit`, which `factor_path` and `select_factors` take too."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict

import numpy as np

from eigenpanel._common.checks import check_flag
from eigenpanel._common.types import Coefficients, Frame, Labels
from eigenpanel._errors import InputError
from eigenpanel._regression.options.arguments import DEFAULT, Bounds, Constraints, FitArguments
from eigenpanel._regression.options.fit import FitOptions, read_fit_options
from eigenpanel._regression.problem.problem import Problem

_OWN_CORRECTION = "it makes its own bias correction"
_OWN_SERIAL = "it estimates the serial correlation itself"
_OWN_COVARIANCE = "it has its own covariance, which leaves out each entity, or each of clusters"
_NO_LIMITS = "its estimate solves equations, and minimises nothing that could be bounded"


class FitKeywords(TypedDict, total=False):
    """The type of `**options`."""

    small_sample: bool
    shrink: bool
    outcome_lags: Mapping[str, int] | None
    bias_correction: str | None
    dynamic_bandwidth: int | None
    serial_bandwidth: int | None
    cov_type: str
    kernel: str
    bandwidth: int | None
    cluster_entity: bool
    cluster_time: bool
    clusters: Labels | None
    group_debias: bool
    debiased: bool
    auto_df: bool
    count_effects: bool
    search: str
    start: Coefficients | None
    bounds: Bounds | None
    constraints: Constraints | None
    seed: int
    threads: int | None
    low_memory: bool | None
    use_lsdv: bool
    use_lsmr: bool


def arguments_of(keywords: FitKeywords) -> FitArguments:
    if unknown := [name for name in keywords if name not in FitKeywords.__annotations__]:
        raise TypeError(f"fit() got an unexpected keyword argument {unknown[0]!r}")
    return FitArguments(**keywords)


def read_options(problem: Problem, given: FitArguments, frame: Frame | None) -> FitOptions:
    # Three options of PanelOLS. Effects never become dummies here, so memory is low in any case.
    for name, asked in (("use_lsdv", given.use_lsdv), ("use_lsmr", given.use_lsmr)):
        if check_flag(name, asked):
            raise InputError(
                f"{name}=True chooses an algorithm of PanelOLS that eigenpanel does not have; "
                "remove it, since the estimates do not depend on it"
            )
    if given.low_memory is not None:
        check_flag("low_memory", given.low_memory)
    if check_flag("small_sample", given.small_sample):
        return _read_small_sample(problem, given, frame)
    return read_fit_options(problem, given, frame)


def _read_small_sample(problem: Problem, given: FitArguments, frame: Frame | None) -> FitOptions:
    """The options of that fit, if there is none among them that it would have to ignore."""
    cov_type = DEFAULT.cov_type
    if given.clusters is not None and given.cov_type in (cov_type, "clustered"):
        given = given._replace(cov_type=(cov_type := "clustered"))
    replaced = [
        ("bias_correction", given.bias_correction, DEFAULT.bias_correction, _OWN_CORRECTION),
        ("serial_bandwidth", given.serial_bandwidth, DEFAULT.serial_bandwidth, _OWN_SERIAL),
        ("bandwidth", given.bandwidth, DEFAULT.bandwidth, _OWN_SERIAL),
        ("cov_type", given.cov_type, cov_type, _OWN_COVARIANCE),
        ("kernel", given.kernel, DEFAULT.kernel, _OWN_COVARIANCE),
        ("cluster_entity", given.cluster_entity, DEFAULT.cluster_entity, _OWN_COVARIANCE),
        ("cluster_time", given.cluster_time, DEFAULT.cluster_time, _OWN_COVARIANCE),
        ("group_debias", given.group_debias, DEFAULT.group_debias, _OWN_COVARIANCE),
        ("debiased", given.debiased, DEFAULT.debiased, _OWN_COVARIANCE),
        ("auto_df", given.auto_df, DEFAULT.auto_df, _OWN_COVARIANCE),
        ("count_effects", given.count_effects, DEFAULT.count_effects, _OWN_COVARIANCE),
        ("bounds", given.bounds, DEFAULT.bounds, _NO_LIMITS),
    ]
    for name, value, default, reason in replaced:
        if not (value is default or (isinstance(value, str | np.bool_) and value == default)):
            raise InputError(f"small_sample=True cannot be combined with {name}: {reason}")
    options = read_fit_options(problem, given, frame)
    if options.lower is not None:
        raise InputError(
            f"small_sample=True cannot be combined with inequalities in constraints: {_NO_LIMITS}"
        )
    bandwidth = 0 if given.dynamic_bandwidth is None else options.covariance.dynamic_bandwidth
    return replace(options, small_sample=True, small_sample_bandwidth=bandwidth)

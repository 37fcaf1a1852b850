"""The options of `InteractiveFE.fit`, which `factor_path` and `select_factors` take too."""

from typing import TypedDict

from eigenpanel._common.checks import check_flag
from eigenpanel._common.types import Coefficients, Frame, Labels
from eigenpanel._errors import InputError
from eigenpanel._ife.small_sample.options import read_small_sample
from eigenpanel._regression.options.arguments import Bounds, Constraints, FitArguments
from eigenpanel._regression.options.fit import FitOptions, read_fit_options
from eigenpanel._regression.problem.problem import Problem


class FitKeywords(TypedDict, total=False):
    """The type of `**options`."""

    small_sample: bool
    shrink: bool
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
        return read_small_sample(problem, given)
    return read_fit_options(problem, given, frame)

"""The arguments of a `fit` as the user gave them, and their defaults."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from eigenpanel._common.checks import check_flag
from eigenpanel._common.types import Coefficients, Equations, Labels, Values
from eigenpanel._errors import InputError

Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]]
Constraints: TypeAlias = Equations | tuple[Values, Values]


class FitArguments(NamedTuple):
    """`InteractiveFE.fit` describes them all. The other estimators take some of them."""

    small_sample: bool = False
    shrink: bool = False
    outcome_lags: Mapping[str, int] | None = None
    bias_correction: str | None = "analytic"
    dynamic_bandwidth: int | None = None
    serial_bandwidth: int | None = None
    cov_type: str = "robust"
    kernel: str = "bartlett"
    bandwidth: int | None = None
    cluster_entity: bool = False
    cluster_time: bool = False
    clusters: Labels | None = None
    group_debias: bool = False
    debiased: bool = True
    auto_df: bool = True
    count_effects: bool = True
    search: str = "auto"
    start: Coefficients | None = None
    bounds: Bounds | None = None
    constraints: Constraints | None = None
    seed: int = 0
    threads: int | None = None
    low_memory: bool | None = None
    use_lsdv: bool = False
    use_lsmr: bool = False

    def refuse_small_sample(self, estimator: str) -> None:
        """For the estimators that have no such fit."""
        if check_flag("small_sample", self.small_sample):
            raise InputError(
                f"{estimator} does not support small_sample=True, which only InteractiveFE has; "
                "with serially correlated errors use cov_type='clustered', cluster_entity=True"
            )


DEFAULT = FitArguments()

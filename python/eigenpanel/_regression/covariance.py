"""The options that say what the bias terms and the covariance allow for."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_bandwidth, check_choice, check_flag
from eigenpanel._common.types import IntArray
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.problem import Problem
from eigenpanel._storage import storable

_COV_TYPES = ("robust", "unadjusted", "clustered", "hac", "driscoll-kraay")
_KERNELS = ("bartlett", "truncated", "parzen", "qs")
# The other spellings that linearmodels takes.
_SYNONYMS = {
    "heteroskedastic": "robust",
    "homoskedastic": "unadjusted",
    "conventional": "unadjusted",
    "kernel": "driscoll-kraay",
    "dk": "driscoll-kraay",
    "newey-west": "bartlett",
    "gallant": "parzen",
    "quadratic-spectral": "qs",
    "andrews": "qs",
}


@storable("CovarianceOptions")
@dataclass(eq=False)
class CovarianceOptions:
    cov_type: str = "unadjusted"
    kernel: str = "bartlett"
    dynamic_bandwidth: int = 0
    serial_bandwidth: int = 0
    cluster_entity: bool = False
    cluster_time: bool = False
    clusters: tuple[IntArray, ...] = ()  # flat codes: one variable, or two and their intersection
    debiased: bool = True
    count_effects: bool | None = None  # None leaves the choice to `scale`

    def request(self, positions: IntArray | None) -> dict[str, Any]:
        """The core's options, for a panel whose periods lie at `positions`."""
        return {
            "cov_type": self.cov_type,
            "kernel": self.kernel,
            "dynamic_bandwidth": self.dynamic_bandwidth,
            "serial_bandwidth": self.serial_bandwidth,
            "cluster_entity": self.cluster_entity,
            "cluster_time": self.cluster_time,
            "clusters": self.clusters,
            "positions": positions,
        }

    @property
    def label(self) -> str:
        if self.cov_type in ("hac", "driscoll-kraay"):
            return f"{self.cov_type} ({self.kernel}, {self.serial_bandwidth})"
        ways = ["entity"] * self.cluster_entity + ["time"] * self.cluster_time
        return f"clustered ({', '.join(ways)})" if ways else self.cov_type

    def scale(self, problem: Problem, rank: int, free: int) -> float:
        """The small-sample factor of the covariance."""
        nobs = problem.panel.nobs
        if self.count_effects is not None:  # the rule of PanelOLS, with the factors as effects
            slopes = free + problem.absorbed_constant
            effects = nobs - problem.df_resid(rank, free) - slopes
            return nobs / (nobs - self.count_effects * effects - self.debiased * slopes)
        if not self.debiased:
            return 1.0
        if rank == 0 and self.cov_type == "clustered" and self._nests_the_effect(problem):
            return nobs / (nobs - free)
        return nobs / problem.df_resid(rank, free)

    def _nests_the_effect(self, problem: Problem) -> bool:
        """PanelOLS does not count a single additive effect that lies within the clusters."""
        labels = problem.effects.labels
        if labels not in (["entity"], ["time"]):
            return False
        if not self.clusters:
            return (self.cluster_entity, self.cluster_time) == (
                "entity" in labels,
                "time" in labels,
            )
        observed, axis = problem.panel.observed, int("entity" in labels)
        grids = (np.where(observed, c.reshape(observed.shape), np.nan) for c in self.clusters[:2])
        return all((np.nanmax(grid, axis) == np.nanmin(grid, axis)).all() for grid in grids)


def read_covariance_options(problem: Problem, given: Mapping[str, Any]) -> CovarianceOptions:
    """From the arguments of a `fit`."""
    cov_type = check_choice("cov_type", _standard(given["cov_type"]), _COV_TYPES)
    kernel = check_choice("kernel", _standard(given["kernel"]), _KERNELS)
    dynamic_bandwidth, serial_bandwidth = given["dynamic_bandwidth"], given["serial_bandwidth"]
    if given.get("bandwidth") is not None:
        if serial_bandwidth is not None:
            raise InputError(
                "bandwidth is another name for serial_bandwidth; give only one of them"
            )
        serial_bandwidth = given["bandwidth"]
    clusters = given["clusters"]
    has_kernel = cov_type in ("hac", "driscoll-kraay")
    if kernel != "bartlett" and not has_kernel:
        raise InputError(f"kernel={kernel!r} needs cov_type='hac' or 'driscoll-kraay'")
    periods = problem.panel.shape[1]
    if dynamic_bandwidth is None:
        dynamic_bandwidth = periods.bit_length() - 1
    if serial_bandwidth is None:
        serial_bandwidth = int(4 * (periods / 100) ** (2 / 9)) if has_kernel else 0
    options = CovarianceOptions(
        cov_type,
        kernel,
        check_bandwidth("dynamic_bandwidth", dynamic_bandwidth),
        check_bandwidth("serial_bandwidth", serial_bandwidth),
        check_flag("cluster_entity", given["cluster_entity"]),
        check_flag("cluster_time", given["cluster_time"]),
        debiased=check_flag("debiased", given["debiased"]),
    )
    count_effects = check_flag("count_effects", given.get("count_effects", True))
    if not check_flag("auto_df", given.get("auto_df", True)):
        options.count_effects = count_effects
    elif not count_effects:
        raise InputError("count_effects=False needs auto_df=False")
    has_clusters = options.cluster_entity or options.cluster_time or clusters is not None
    if has_clusters and cov_type != "clustered":
        raise InputError("cluster_entity, cluster_time and clusters need cov_type='clustered'")
    if cov_type == "clustered" and not has_clusters:
        warn(
            "cov_type='clustered' without cluster_entity, cluster_time or clusters makes each "
            "observation a cluster, which is the robust covariance",
            InferenceWarning,
        )
        options.cov_type = "robust"
    if clusters is not None:
        options.clusters = _cluster_codes(problem.in_memory("clusters"), clusters, options)
        options.cluster_entity = options.cluster_time = False
    return options


def _standard(name: Any) -> Any:
    return _SYNONYMS.get(name.lower(), name.lower()) if isinstance(name, str) else name


def _cluster_codes(problem: Problem, given: Any, o: CovarianceOptions) -> tuple[IntArray, ...]:
    codes = [grid.ravel() for grid in problem.long.cells(given, "clusters")]
    if any(grid.max() == 0 for grid in codes):
        raise InputError("clusters puts all observations in one cluster, which has no variance")
    for axis, asked in enumerate([o.cluster_entity, o.cluster_time]):
        codes += [np.indices(problem.panel.shape)[axis].ravel()] if asked else []
    if len(codes) > 2:
        raise InputError(f"clustering can be one-way or two-way, not {len(codes)}-way")
    if len(codes) == 2:
        codes.append(pd.factorize(codes[0] * (codes[1].max() + 1) + codes[1])[0])
    return tuple(codes)

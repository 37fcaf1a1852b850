"""The options that say what the bias terms and the covariance allow for."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import is_
from typing import Any

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_bandwidth, check_choice, check_flag
from eigenpanel._common.types import IntArray
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.options.clusters import group_factors, lies_within, read_clusters
from eigenpanel._regression.problem.other_effects import OtherEffect
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

_COV_TYPES = _core.inference.Covariance.__members__
_KERNELS = _core.inference.Kernel.__members__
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
# Every option that is read here, with its default in `InteractiveFE.fit`.
_PLAIN = {
    "cov_type": "robust",
    "kernel": "bartlett",
    **dict.fromkeys(("dynamic_bandwidth", "serial_bandwidth", "bandwidth", "clusters")),
    **dict.fromkeys(("cluster_entity", "cluster_time", "group_debias"), False),
    **dict.fromkeys(("debiased", "auto_df", "count_effects"), True),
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
    cluster_count: int = 0  # the fewest in any way, or the periods of a kernel across entities
    cluster_scales: tuple[float, ...] = ()  # of `group_debias`; see the core's options.hpp

    def request(self, positions: IntArray | None) -> _core.inference.Options:
        """The core's options, for a panel whose periods lie at `positions`."""
        return _core.inference.Options(
            covariance=_COV_TYPES[self.cov_type],
            kernel=_KERNELS[self.kernel],
            dynamic_bandwidth=self.dynamic_bandwidth,
            serial_bandwidth=self.serial_bandwidth,
            cluster_entity=self.cluster_entity,
            cluster_time=self.cluster_time,
            clusters=self.clusters,
            cluster_scales=self.cluster_scales or None,
            count_clusters=self.cov_type not in ("robust", "unadjusted"),
            positions=positions,
        )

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
            others = nobs - problem.df_resid(rank, free) - slopes
            return nobs / (nobs - self.count_effects * others - self.debiased * slopes)
        if not self.debiased:
            return 1.0
        df_resid, effects = problem.df_resid(rank, free), problem.effects
        if self.cov_type != "clustered":
            return nobs / df_resid
        if rank == 0 and len(effects.labels) == effects.entity + effects.time + len(effects.other):
            # PanelOLS leaves out only entity or time effects that are alone, and in all clusters.
            labels = effects.labels
            nested = labels in (["entity"], ["time"]) and all(self.contain(problem, labels[0]))
            return nobs / (nobs - free if nested else df_resid)
        # Coefficients that belong to one cluster take nothing from the variance of its total score.
        (n, t), (free_n, free_t) = problem.panel.shape, problem.free_shape
        other, nested_other = problem.other_dimensions, 0
        if other.effects and all(any(self.contain(problem, each)) for each in other.effects):
            n, nested_other = n - other.loadings, other.parameters
        rows = free_n - rank if any(self.contain(problem, "time")) else n
        columns = free_t - rank if any(self.contain(problem, "entity")) else t
        missing = problem.panel.shape[0] * t - nobs
        return max((rows * columns - missing - nested_other) / df_resid, 1.0)

    def contain(self, problem: Problem, groups: str | OtherEffect) -> list[bool]:
        """For each way of clustering, whether each "entity", "time" or category lies in one."""
        ways = ["entity"] * self.cluster_entity + ["time"] * self.cluster_time
        if isinstance(groups, str) and not self.clusters:
            return [way == groups for way in ways]
        shape, observed = problem.panel.shape, problem.panel.observed
        ids = dict(zip(("entity", "time"), np.indices(shape, sparse=True), strict=True))
        grids = [codes.reshape(shape) for codes in self.clusters[:2]] + [ids[way] for way in ways]
        codes = ids[groups] if isinstance(groups, str) else groups.codes
        return [lies_within(codes, grid, observed) for grid in grids]


def read_covariance_options(problem: Problem, given: Mapping[str, Any]) -> CovarianceOptions:
    """From the arguments of a `fit`."""
    periods = problem.panel.shape[1]
    default_lags = periods.bit_length() - 1
    if all(map(is_, map(given.get, _PLAIN), _PLAIN.values())):  # the checks take 3% of a small fit
        return CovarianceOptions("robust", dynamic_bandwidth=default_lags)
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
    if dynamic_bandwidth is None:
        dynamic_bandwidth = default_lags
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
        ways = options.cluster_entity, options.cluster_time
        frame = getattr(given.get("self"), "_formula_data", None)
        options.clusters = read_clusters(problem.in_memory("clusters"), clusters, frame, *ways)
        options.cluster_entity = options.cluster_time = False
    group_debias = check_flag("group_debias", given["group_debias"])
    if cov_type == "clustered":
        _count_groups(problem, options, group_debias)
    elif group_debias:
        raise InputError("group_debias needs cov_type='clustered'")
    elif cov_type == "driscoll-kraay":
        options.cluster_count = periods
    return options


def _count_groups(problem: Problem, options: CovarianceOptions, group_debias: bool) -> None:
    nobs = problem.panel.nobs
    if options.clusters:
        parts = ways = [int(codes.max()) + 1 for codes in options.clusters]
    else:
        n, t = problem.panel.shape
        ways = [n] * options.cluster_entity + [t] * options.cluster_time
        parts = [n, t, nobs] if len(ways) == 2 else ways * 2
    options.cluster_count = min(ways, default=0)
    if group_debias:
        options.cluster_scales = group_factors(parts, nobs)


def _standard(name: Any) -> Any:
    return _SYNONYMS.get(name.lower(), name.lower()) if isinstance(name, str) else name

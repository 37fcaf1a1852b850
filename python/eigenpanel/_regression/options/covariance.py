"""The options that say what the bias terms and the covariance allow for."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_bandwidth, check_choice, check_flag
from eigenpanel._common.types import Frame, IntArray
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.options.arguments import FitArguments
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


@storable("CovarianceOptions")
@dataclass(frozen=True, eq=False)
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
    def _ways(self) -> list[str]:
        return ["entity"] * self.cluster_entity + ["time"] * self.cluster_time

    @property
    def label(self) -> str:
        if self.cov_type in ("hac", "driscoll-kraay"):
            return f"{self.cov_type} ({self.kernel}, {self.serial_bandwidth})"
        return f"clustered ({', '.join(self._ways)})" if self._ways else self.cov_type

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
        other, nested_other = problem.other_count, 0
        if other and all(any(self.contain(problem, e)) for e in problem.other_dimensions.effects):
            n, nested_other = n - other.loadings, other.parameters
        rows = free_n - rank if any(self.contain(problem, "time")) else n
        columns = free_t - rank if any(self.contain(problem, "entity")) else t
        missing = problem.panel.shape[0] * t - nobs
        return max((rows * columns - missing - nested_other) / df_resid, 1.0)

    def contain(self, problem: Problem, groups: str | OtherEffect) -> list[bool]:
        """For each way of clustering, whether each "entity", "time" or category lies in one."""
        ways = self._ways
        if isinstance(groups, str) and not self.clusters:
            return [way == groups for way in ways]
        shape, observed = problem.panel.shape, problem.panel.observed
        ids = dict(zip(("entity", "time"), np.indices(shape, sparse=True), strict=True))
        grids = [codes.reshape(shape) for codes in self.clusters[:2]] + [ids[way] for way in ways]
        codes = ids[groups] if isinstance(groups, str) else groups.codes
        return [lies_within(codes, grid, observed) for grid in grids]


def read_covariance_options(
    problem: Problem, given: FitArguments, frame: Frame | None
) -> CovarianceOptions:
    """`frame` is that of the model's formula, in which `clusters` may name columns."""
    periods = problem.panel.shape[1]
    cov_type = check_choice("cov_type", _standard(given.cov_type), _COV_TYPES)
    kernel = check_choice("kernel", _standard(given.kernel), _KERNELS)
    dynamic = given.dynamic_bandwidth
    serial = given.serial_bandwidth if given.bandwidth is None else given.bandwidth
    if given.bandwidth is not None and given.serial_bandwidth is not None:
        raise InputError("bandwidth is another name for serial_bandwidth; give only one of them")
    has_kernel = cov_type in ("hac", "driscoll-kraay")
    if kernel != "bartlett" and not has_kernel:
        raise InputError(f"kernel={kernel!r} needs cov_type='hac' or 'driscoll-kraay'")
    if dynamic is None:
        dynamic = periods.bit_length() - 1
    if serial is None:
        serial = int(4 * (periods / 100) ** (2 / 9)) if has_kernel else 0
    count_effects = check_flag("count_effects", given.count_effects)
    if check_flag("auto_df", given.auto_df) and not count_effects:
        raise InputError("count_effects=False needs auto_df=False")
    options = CovarianceOptions(
        cov_type=cov_type,
        kernel=kernel,
        dynamic_bandwidth=check_bandwidth("dynamic_bandwidth", dynamic),
        serial_bandwidth=check_bandwidth("serial_bandwidth", serial),
        cluster_entity=check_flag("cluster_entity", given.cluster_entity),
        cluster_time=check_flag("cluster_time", given.cluster_time),
        debiased=check_flag("debiased", given.debiased),
        count_effects=None if given.auto_df else count_effects,
        cluster_count=periods if cov_type == "driscoll-kraay" else 0,
    )
    has_clusters = options.cluster_entity or options.cluster_time or given.clusters is not None
    if has_clusters and cov_type != "clustered":
        raise InputError("cluster_entity, cluster_time and clusters need cov_type='clustered'")
    if check_flag("group_debias", given.group_debias) and cov_type != "clustered":
        raise InputError("group_debias needs cov_type='clustered'")
    if cov_type == "clustered" and not has_clusters:
        warn(
            "cov_type='clustered' without cluster_entity, cluster_time or clusters makes each "
            "observation a cluster, which is the robust covariance",
            InferenceWarning,
        )
        return replace(options, cov_type="robust")
    return _with_clusters(problem, options, given, frame) if has_clusters else options


def _with_clusters(
    problem: Problem, options: CovarianceOptions, given: FitArguments, frame: Frame | None
) -> CovarianceOptions:
    """With the codes of any cluster variables, and with the clusters counted."""
    (n, t), nobs = problem.panel.shape, problem.panel.nobs
    if given.clusters is None:
        ways = [n] * options.cluster_entity + [t] * options.cluster_time
        parts = [n, t, nobs] if len(ways) == 2 else ways * 2
    else:
        sides = options.cluster_entity, options.cluster_time
        codes = read_clusters(problem.in_memory("clusters"), given.clusters, frame, *sides)
        options = replace(options, clusters=codes, cluster_entity=False, cluster_time=False)
        parts = ways = [int(grid.max()) + 1 for grid in codes]
    scales = group_factors(parts, nobs) if given.group_debias else ()
    return replace(options, cluster_count=min(ways), cluster_scales=scales)


def _standard(name: str) -> str:
    return _SYNONYMS.get(name.lower(), name.lower()) if isinstance(name, str) else name

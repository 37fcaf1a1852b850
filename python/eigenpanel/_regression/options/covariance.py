"""The options that say what the bias terms and the covariance allow for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_bandwidth, check_choice, check_flag
from eigenpanel._common.types import Array, BoolArray, Frame, IntArray
from eigenpanel._data.columns import is_constant_within
from eigenpanel._data.messages import examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.options.arguments import FitArguments
from eigenpanel._regression.problem.effects import OtherEffect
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
_UNITS = {"clustered": "clusters", "nonparametric": "entities", "driscoll-kraay": "time spans"}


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

    @property
    def unit(self) -> str:
        """What the covariance treats as independent."""
        return _UNITS.get(self.cov_type, "observations")

    def widening(self, counts: Array) -> Array:
        """The factors that free variances of the bias from so few clusters; infinite for one."""
        with np.errstate(divide="ignore"):
            return counts / np.maximum(counts - 1, 0) / max(self.cluster_scales, default=1.0)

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
        return [_lies_within(codes, grid, observed) for grid in grids]

    def links_entities(self, problem: Problem) -> bool:
        """Whether the covariance allows for dependence between entities."""
        if self.cluster_time or self.cov_type == "driscoll-kraay":
            return True
        observed = problem.panel.observed
        entities = np.arange(len(observed))[:, None]
        grids = (codes.reshape(observed.shape) for codes in self.clusters[:2])
        return not all(_lies_within(grid, entities, observed) for grid in grids)


BY_ENTITY = CovarianceOptions("clustered", cluster_entity=True)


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
        codes = _read_clusters(problem.in_memory("clusters"), given.clusters, frame, *sides)
        options = replace(options, clusters=codes, cluster_entity=False, cluster_time=False)
        parts = ways = [int(grid.max()) + 1 for grid in codes]
    scales = group_factors(parts, nobs) if given.group_debias else ()
    return replace(options, cluster_count=min(ways), cluster_scales=scales)


def _standard(name: str) -> str:
    return _SYNONYMS.get(name.lower(), name.lower()) if isinstance(name, str) else name


def _read_clusters(
    problem: Problem, given: object, frame: object, by_entity: bool, by_time: bool
) -> tuple[IntArray, ...]:
    """Flat codes of one variable, or of two and their intersection. `frame` may be None."""
    listed = [given] if isinstance(given, str) else given if isinstance(given, list | tuple) else []
    variables = [given]
    if 0 < len(listed) <= 2 and all(isinstance(name, str) for name in listed):
        if frame is None:
            raise InputError(
                "clusters can be a column name only for a model from from_formula; pass the "
                f"values, such as data[{given!r}]"
            )
        variables = list(map(FrameView(frame).column, listed))
    codes = [
        grid.ravel() for one in variables for grid in problem.long.cells(one, "clusters", frame)
    ]
    if any(grid.max() == 0 for grid in codes):
        raise InputError("clusters puts all observations in one cluster, which has no variance")
    for axis, asked in enumerate([by_entity, by_time]):
        codes += [np.indices(problem.panel.shape)[axis].ravel()] if asked else []
    if len(codes) > 2:
        raise InputError(f"clustering can be one-way or two-way, not {len(codes)}-way")
    if len(codes) == 2:
        observed, both = problem.panel.observed.ravel(), np.zeros_like(codes[0])
        both[observed] = pd.factorize((codes[0] * (codes[1].max() + 1) + codes[1])[observed])[0]
        codes.append(both)
    return tuple(codes)


def entity_groups(grid: IntArray, panel: PanelData) -> IntArray:
    """A code from zero for each entity, given one for each cell."""
    observed = panel.observed
    codes = np.where(observed, grid, -1).max(axis=1)
    if (moves := (observed & (grid != codes[:, None])).any(axis=1)).any():
        raise InputError(
            "clusters must be groups of whole entities, but the cluster changes within "
            f"{examples(panel.entities[moves])}"
        )
    if np.ptp(codes) == 0:
        raise InputError("clusters must have at least two groups, but all entities are in one")
    return np.unique(codes, return_inverse=True)[1]


def _lies_within(groups: IntArray, clusters: IntArray, observed: BoolArray) -> bool:
    """Whether each group of observed cells belongs to a single cluster. Both are grids of codes."""
    groups, clusters = (np.broadcast_to(grid, observed.shape) for grid in (groups, clusters))
    return is_constant_within(clusters[observed], groups[observed])


def group_factors(counts: Sequence[int], nobs: int) -> tuple[float, ...]:
    """G / (G - 1) x (n - 1) / n for each number of clusters G, as `group_debias` has it."""
    return tuple(count / max(count - 1, 1) * (nobs - 1) / nobs for count in counts)

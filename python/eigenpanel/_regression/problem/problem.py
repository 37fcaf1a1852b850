"""A panel with its known effects, the core's estimator for it, and what that returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads, threads_for
from eigenpanel._common.lazy import lazy
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.matrices import real_array
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.effects import Dimensions, Effects
from eigenpanel._storage import storable

Request = _core.regression.Request  # FitOptions in cpp/eigenpanel/regression/regression.hpp
Search = _core.regression.Search

_ENTITIES_READ_IN_PLACE = 1_000  # of a panel on disk or on Dask, which is balanced
# x_t = scale (1 - L)^differences y_(t - lag), up to a constant for each entity. `differences` is 0
# for a plain lag, -1 in `diff(z) ~ lag(z)` and 1 in `y ~ lag(diff(y))`.
OutcomeLag = _core.outcome_lags.OutcomeLag


@storable("Solution")
@dataclass(eq=False)
class Solution:
    """Sums of squares are weighted, and not yet divided by the number of observations."""

    beta: Array
    squared_error: float
    squares_before_factors: float
    # See cpp/eigenpanel/inference/sandwich.hpp.
    bread: Array
    covariance: Array
    bias: Array
    step: Array
    gradient: Array
    identification: float
    least_identified: Array
    unexplained: Array
    is_indefinite: bool
    # The time side of the fit, from which each entity's own terms follow by regression.
    factors: Array  # (T, R)
    time_effects: Array  # (T, known loadings)
    singular_values: Array  # empty with missing cells or general weights
    next_singular_value: float | None
    # The search.
    ending: str
    iterations: int
    starts: int
    verdict: str
    lower_bound: float
    evaluations: int
    minima: Array  # a row for each: beta, then the sum of squares
    is_exact: bool
    factors_diverge: bool
    # Where they were asked for: the errors' autocorrelation with its standard error, and the
    # effective number of clusters for each coefficient.
    serial: tuple[float, float] | None = None
    effective_clusters: Array | None = None
    other_effects: Array | None = None  # of each category, one set after another
    factors_run_off: bool = False  # they diverge, or are far larger on the missing cells
    # After shrinking: the ridge on each factor's loadings, and whether one has shrunk to nothing.
    # `minima` then has the minima of Q, and `beta` is two orthogonal steps from the first.
    loading_ridges: Array | None = None
    has_idle_factor: bool = False

    @property
    def is_minimum(self) -> bool:
        return self.ending == "converged" and not self.factors_diverge


@dataclass(frozen=True, eq=False)
class Components:
    """Y = beta.X + loadings factors' + entity_effects F0' + L0 time_effects' + residuals.

    Other effects, if there are any, are left out of Y.
    """

    factors: Array
    loadings: Array
    entity_effects: Array
    time_effects: Array
    residuals: Array  # (N, T), NaN on missing cells


@storable("Problem")
@dataclass(frozen=True, eq=False)
class Problem:
    """Everything but the number of factors and the options of a fit."""

    long: LongPanel
    effects: Effects
    notes: tuple[str, ...] = ()  # what was dropped on the way here
    absorbed_constant: bool = False  # a constant regressor was among them

    @lazy
    def panel(self) -> PanelData:
        return self.long.panel

    @lazy
    def known_factors(self) -> Array:
        return self.effects.factors(self.panel.shape[1], self.panel.positions)

    @lazy
    def known_loadings(self) -> Array:
        return self.effects.loadings(self.panel.shape[0])

    @lazy
    def other_dimensions(self) -> Dimensions:
        return Dimensions(self.effects.other, self.effects.entity, self.effects.time)

    @lazy
    def other_count(self) -> _core.absorption.Count | None:
        """The degrees of freedom of other effects: cpp/eigenpanel/absorption/effect_count.hpp."""
        effects, known = self.effects, _core.absorption.Known
        if not (effects.other or effects.sides_from_other):
            return None
        factors = known(
            basis=self.known_factors,
            powers=effects.entity + effects.trend,
            own=effects.own_factors,
            positions=self.panel.positions,
        )
        loadings = known(basis=self.known_loadings, powers=effects.time, own=effects.own_loadings)
        return _core.absorption.count(
            self.other_dimensions.layouts, self.weights, factors, loadings
        )

    @lazy
    def _absorption(self) -> _core.absorption.Absorption | None:
        if not (self.effects.other and (sets := self.other_dimensions.layouts)):
            return None
        data = self.panel.values, self.known_loadings, self.known_factors, self.weights
        return _core.absorption.Absorption(*data, self._weight_roots, sets, check_threads(None))

    def given_other_effects(self, solution: Solution) -> "Problem":
        """A problem without other effects, in which `solution` has the same residuals."""
        if self._absorption is None:
            return self
        values = self._absorption.given(solution.other_effects, check_threads(None))
        long = replace(self.long, panel=replace(self.panel, values=values))
        return replace(self, long=long, effects=replace(self.effects, other=()))

    def require_projectable(self, rank: int, purpose: str) -> None:
        """Raise unless `core` alone serves: any other effects can be projected out beforehand."""
        if self._absorption is not None and rank > 0 and not self.has_eigenvalue_form:
            raise InputError(
                f"with factors, {purpose} supports other_effects only if they are group-by-period "
                "effects in a balanced panel; put other categories in the formula, as C(...)"
            )

    @lazy
    def weights(self) -> Array | None:
        """With a mean of one over the observed cells; None if all cells count alike."""
        panel = self.panel
        if panel.balanced and panel.weights is None:
            return None
        return _core.panel.relative_weights(panel.values[0], panel.weights)

    @lazy
    def _weight_roots(self) -> tuple[Array, Array] | None:
        """Columns whose outer product is the root of the weights, if there are such."""
        if self.panel.weights is None or self.weights is None:
            return None
        parts = _core.panel.separate_weights(self.weights)
        return None if parts is None else (np.sqrt(parts[0])[:, None], np.sqrt(parts[1])[:, None])

    @property
    def has_eigenvalue_form(self) -> bool:
        """Whether the objective is a sum of eigenvalues, as the proof needs."""
        return self._is_complete and (not self.effects.other or self.other_dimensions.are_loadings)

    @property
    def _is_complete(self) -> bool:
        """Whether all cells are there, and count alike once they are scaled."""
        is_plain = self.panel.balanced and self.panel.weights is None
        return is_plain or self._weight_roots is not None

    def scaled(self) -> tuple[Array, Array, Array]:
        """Values, known loadings and known factors of the equivalent unweighted problem.

        Any other effects are projected out of the values.
        """
        values = self.panel.values if self._absorption is None else self._absorption.projected
        if self._weight_roots is None:
            return values, self.known_loadings, self.known_factors
        by_entity, by_period = self._weight_roots
        values = _core.panel.scale_cells(values, by_entity[:, 0], by_period[:, 0])
        return values, self.known_loadings * by_entity, self.known_factors * by_period

    @lazy
    def core(self) -> _core.regression.Regression:
        threads = threads_for(self.panel.values.size)
        if self._is_complete:
            return _core.regression.balanced(*self.scaled(), threads)
        weights = None if self.panel.weights is None else self.weights
        return _core.regression.weighted(*self.scaled(), weights, threads)

    def solve(
        self, rank: int, request: Request | None = None, threads: int | None = None
    ) -> Solution:
        """Minimise. Without a request there are no restrictions, and the covariance is plain."""
        request, threads = request or Request(), check_threads(threads)
        if self._absorption is None:
            return self.solution_of(self.core.fit(rank, request, threads))
        absorbed = self._absorption.fit(self.core, rank, request, threads)
        return self.solution_of(absorbed.fit, absorbed.effects)

    def solution_of(self, fit: _core.regression.Fit, other: Array | None = None) -> Solution:
        """A fit of `core` and its other effects, without the scaling by separable weights."""
        solution = record_of(
            Solution, fit, ending=fit.ending.name, verdict=fit.verdict.name, other_effects=other
        )
        if self._weight_roots is not None:
            solution.factors /= self._weight_roots[1]
            solution.time_effects /= self._weight_roots[1]
        return solution

    def other_effects_at(self, beta: Array) -> Array | None:
        """The other effects that go with `beta`, where `require_projectable` passes."""
        return None if self._absorption is None else self._absorption.effects_at(beta)

    def components(self, solution: Solution, threads: int) -> Components:
        found = _core.panel.components(
            self.given_other_effects(solution).panel.values,
            self.known_loadings,
            self.known_factors,
            self.weights,
            solution.beta,
            solution.factors,
            solution.time_effects,
            True,
            threads,
            ridges=solution.loading_ridges,
            ridges_follow_weights=self.panel.shape[0] >= self.panel.shape[1],
        )
        return record_of(Components, found)

    def unshrunk(self, solution: Solution, parts: Components, threads: int) -> Components:
        """The solution's `parts` without any ridge, which leaves some factor in the residuals."""
        if solution.loading_ridges is None:
            return parts
        return self.components(replace(solution, loading_ridges=None), threads)

    def residual_norm(self, residuals: Array, threads: int) -> float:
        """The spectral norm of the weighted residuals, with zeros in the missing cells."""
        return _core.panel.weighted_spectral_norm(residuals, self.weights, threads)

    @lazy
    def free_shape(self) -> tuple[int, int]:
        """N and T, less the dimensions that the known effects take."""
        n, t = self.panel.shape
        groups = self.other_count.loadings if self.other_count else 0
        return n - self.known_loadings.shape[1] - groups, t - self.known_factors.shape[1]

    def df_resid(self, rank: int, free: int) -> int:
        """(N - R - R1)(T - R - R2), less the missing cells and the free coefficients."""
        (n, t), (free_n, free_t) = self.panel.shape, self.free_shape
        count = self.other_count
        other = count.parameters - count.unidentified * (rank == 0) if count else 0
        return (free_n - rank) * (free_t - rank) - (n * t - self.panel.nobs) - free - other

    def varies(self, regressor: int) -> tuple[bool, bool]:
        """Whether a regressor varies among entities within a period, and over time in an entity."""
        found = _core.panel.variation(self.panel.values[regressor + 1])
        return found.among_entities, found.over_time

    def is_zero(self, regressor: int) -> bool:
        return _core.panel.variation(self.panel.values[regressor + 1]).is_zero

    def outcome_lags(self) -> list[OutcomeLag]:
        """The lags of the outcome among the regressors, in order, found from their values."""
        values = self.panel.values
        if not isinstance(values, np.ndarray):
            values = real_array("the panel", values[:, :_ENTITIES_READ_IN_PLACE])
        return _core.outcome_lags.find(values, self.panel.positions)

    def total_squares(self) -> float:
        """The denominator of R-squared: about the known effects, else about a constant if any."""
        if self.effects.span_constant or not self._has_constant():
            return self.core.total_squares()
        return self._centred_squares()

    def _centred_squares(self) -> float:
        return _core.panel.centred_squares(self.panel.values[0], self.weights)

    def _has_constant(self) -> bool:
        # Only a regressor that is constant for the first entity needs a full look.
        firsts = self.panel.values[1:, 0, :16].tolist()
        return any(
            len({value for value in first if value == value}) <= 1 and not any(self.varies(k))
            for k, first in enumerate(firsts)
        )

    def take(self, entities: IntArray, periods: IntArray) -> "Problem":
        long = replace(self.long, panel=self.panel.take(entities, periods))
        return replace(self, long=long, effects=self.effects.take(entities, periods))

    def with_regressors(self, kept: Sequence[int]) -> "Problem":
        ends = np.cumsum(self.long.blocks)
        blocks = np.diff(np.searchsorted(kept, ends), prepend=0)
        panel = self.panel.with_regressors(kept)
        return replace(self, long=replace(self.long, panel=panel, blocks=tuple(blocks.tolist())))

    def noted(self, *notes: str) -> "Problem":
        return replace(self, notes=(*self.notes, *notes))

    def auxiliary(self, values: Array, effects: Effects) -> "Problem":
        """The regression of `values[0]` on the rest, with this problem's cells and weights."""
        names = tuple(map(str, range(1, len(values))))
        return Problem(LongPanel(replace(self.panel, values=values, names=names)), effects)

    def in_memory(self, purpose: str) -> "Problem":
        """This problem with all its data at hand, which `purpose` needs."""
        return self

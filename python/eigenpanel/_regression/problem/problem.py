"""A panel with its known effects, and the core's estimator for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads, threads_for
from eigenpanel._common.lazy import lazy
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import InputError
from eigenpanel._regression.problem.absorption import Absorption
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.other_effects import Dimensions, count_dimensions
from eigenpanel._regression.problem.solution import Components, Request, Solution
from eigenpanel._storage import storable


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
        effects = self.effects
        return count_dimensions(effects.other, effects.entity, effects.time, self.known_loadings)

    @lazy
    def _absorption(self) -> Absorption | None:
        return Absorption(self) if self.effects.other and self.other_dimensions.effects else None

    def given_other_effects(self, solution: Solution) -> "Problem":
        """A problem without other effects, in which `solution` has the same residuals."""
        return self if self._absorption is None else self._absorption.given(solution)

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
        if self.effects.other and not self.other_dimensions.are_loadings:
            return False
        return (
            self.panel.balanced and self.panel.weights is None
        ) or self._weight_roots is not None

    def scaled(self) -> tuple[Array, Array, Array]:
        """Values, known loadings and known factors of the equivalent unweighted problem."""
        if self._absorption is not None:
            return self._absorption.plain.scaled()
        if self._weight_roots is None:
            return self.panel.values, self.known_loadings, self.known_factors
        by_entity, by_period = self._weight_roots
        values = _core.panel.scale_cells(self.panel.values, by_entity[:, 0], by_period[:, 0])
        return values, self.known_loadings * by_entity, self.known_factors * by_period

    @lazy
    def core(self) -> _core.regression.Regression:
        if self._absorption is not None:
            return self._absorption.plain.core
        threads = threads_for(self.panel.values.size)
        if self.has_eigenvalue_form:
            return _core.regression.balanced(*self.scaled(), threads)
        weights = None if self.panel.weights is None else self.weights
        return _core.regression.weighted(*self.scaled(), weights, threads)

    def solve(
        self, rank: int, request: Request | None = None, threads: int | None = None
    ) -> Solution:
        """Minimise. Without a request there are no restrictions, and the covariance is plain."""
        request, threads = request or Request(), check_threads(threads)
        if self._absorption is not None:
            return self._absorption.solve(rank, request, threads)
        return self.solution_of(self.core.fit(rank, request, threads))

    def solution_of(self, fit: _core.regression.Fit) -> Solution:
        """A fit of `core`, without the scaling by separable weights."""
        if self._absorption is not None:
            return self._absorption.plain.solution_of(fit)
        solution = record_of(
            Solution, fit, ending=fit.ending.name, verdict=fit.verdict.name, other_effects=None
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
        )
        return record_of(Components, found)

    def residual_norm(self, solution: Solution, threads: int) -> float:
        """The spectral norm of the weighted residuals, with zeros in the missing cells."""
        residuals = self.components(solution, threads).residuals
        return _core.panel.weighted_spectral_norm(residuals, self.weights, threads)

    @lazy
    def free_shape(self) -> tuple[int, int]:
        """N and T, less the dimensions that the known effects take."""
        n, t = self.panel.shape
        groups = self.other_dimensions.loadings if self.effects.other else 0
        return n - self.known_loadings.shape[1] - groups, t - self.known_factors.shape[1]

    def df_resid(self, rank: int, free: int) -> int:
        """(N - R - R1)(T - R - R2), less the missing cells and the free coefficients."""
        (n, t), (free_n, free_t) = self.panel.shape, self.free_shape
        other = self.other_dimensions.parameters if self.effects.other else 0
        return (free_n - rank) * (free_t - rank) - (n * t - self.panel.nobs) - free - other

    def varies(self, regressor: int) -> tuple[bool, bool]:
        """Whether a regressor varies among entities within a period, and over time in an entity."""
        found = _core.panel.variation(self.panel.values[regressor + 1])
        return found.among_entities, found.over_time

    def is_zero(self, regressor: int) -> bool:
        return _core.panel.variation(self.panel.values[regressor + 1]).is_zero

    def total_squares(self) -> float:
        """The denominator of R-squared: about the known effects, else about a constant if any."""
        if (
            self.effects.entity
            or self.effects.time
            or self.effects.other
            or not self._has_constant()
        ):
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

    def in_memory(self, purpose: str) -> "Problem":
        """This problem with all its data at hand, which `purpose` needs."""
        return self

"""What an LS-MD fit holds."""

from dataclasses import dataclass

import numpy as np

from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.messages import counted
from eigenpanel._regression.results.interactive import FactorEstimate
from eigenpanel._storage import storable

_RIVAL_DISTANCES = 4.0  # times the distance that chance gives to the true coefficients


@storable("DistanceSolution")
@dataclass(eq=False)
class DistanceSolution:
    """See cpp/eigenpanel/instruments/ls_md.hpp."""

    alpha: Array
    gamma: Array
    covariance: Array
    bias: Array
    response: Array
    weight_matrix: Array
    first_stage: Array
    overidentification: Array | None
    minima: Array
    chance_distance: float
    iterations: int
    starts: int
    converged: bool
    is_root: bool
    at_jump: bool
    inner_converged: bool
    inner_proven: bool

    def rivals(self) -> Array:
        """The other minima, if the data cannot tell them from the best."""
        distances = self.minima[:, -1]
        close = distances[1:] <= distances[0] + _RIVAL_DISTANCES * self.chance_distance
        return self.minima[1:][close]


@storable("InstrumentedEstimate")
@dataclass(eq=False, kw_only=True)
class InstrumentedEstimate(FactorEstimate):
    """The start and the bounds in `options` are those of the endogenous coefficients. `solution` is
    that of step 3, with the coefficients of X and W as `beta`."""

    weighting: str
    distance: DistanceSolution

    @property
    def first_stage_df(self) -> int:
        return self.df_resid - len(self.distance.gamma) + len(self.distance.alpha)

    def strength(self) -> Array:
        """Partial R-squared, F and conditional F, in a row for each endogenous regressor."""
        count, endog = len(self.distance.gamma), len(self.distance.alpha)
        explained, left = self.distance.first_stage[:, ::2], self.distance.first_stage[:, 1::2]
        shares = explained / np.maximum(explained + left, 1e-300)
        with np.errstate(divide="ignore"):
            ratios = np.where(shares > 1 - 1e-14, np.inf, shares / (1 - shares))
        statistics = ratios * self.first_stage_df / np.array([count, count - endog + 1])
        return np.column_stack([shares[:, 0], statistics])

    def on_bound(self) -> BoolArray:
        alpha = self.distance.alpha
        return np.asarray((alpha == self.options.lower) | (alpha == self.options.upper))

    @property
    def converged(self) -> bool:
        found, last = self.distance, self.solution
        return last.is_exact or (found.converged and found.inner_converged and last.is_minimum)

    @property
    def _regressions_are_proven(self) -> bool:
        return self.distance.inner_proven and self.solution.verdict == "proven"

    @property
    def certified(self) -> bool:
        """A distance of zero is a global minimum, and without factors the distance is convex."""
        is_global = self.distance.is_root or self.rank == 0
        return self.converged and is_global and self._regressions_are_proven

    def search_message(self) -> str:
        if not self.converged:
            return "The search did not converge."
        if self.certified:
            return "The global minimum is proven."
        starts = f"best of {counted(self.distance.starts, 'start')}"
        found = "zero" if self.distance.is_root else f"not proven to be the least ({starts})"
        proven = "are" if self._regressions_are_proven else "are not"
        return f"The distance is {found}; the regressions at it {proven} proven global minima."

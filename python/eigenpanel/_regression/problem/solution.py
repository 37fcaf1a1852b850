"""What the core is asked for one minimisation, and what it returns."""

from dataclasses import dataclass

from eigenpanel import _core
from eigenpanel._common.types import Array
from eigenpanel._storage import storable

Request = _core.regression.Request  # FitOptions in cpp/eigenpanel/regression/regression.hpp
Search = _core.regression.Search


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

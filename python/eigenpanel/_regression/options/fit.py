"""The checked options of a fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import (
    check_choice,
    check_count,
    check_flag,
    check_seed,
    check_threads,
)
from eigenpanel._common.types import Array, Frame
from eigenpanel._errors import InputError
from eigenpanel._regression.options import restrictions
from eigenpanel._regression.options.arguments import FitArguments
from eigenpanel._regression.options.covariance import CovarianceOptions, read_covariance_options
from eigenpanel._regression.options.names import position_of
from eigenpanel._regression.options.restrictions import LinearSystem
from eigenpanel._regression.problem.problem import OutcomeLag, Problem, Request, Search
from eigenpanel._storage import storable

_CORRECTIONS = ("analytic", "jackknife", None)
_LONGEST_LAG = 366  # a year of daily data
_SEARCHES = Search.__members__
_BACKENDS = _core.regression.Backend.__members__


@storable("FitOptions")
@dataclass(frozen=True, eq=False)
class FitOptions:
    """Left as they are, the fields ask for plain least squares, as in an auxiliary fit."""

    covariance: CovarianceOptions = field(default_factory=CovarianceOptions)
    bias_correction: str | None = None
    search: str = "auto"
    seed: int = 0
    threads: int | None = None
    start: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    equalities: Array | None = None  # equalities @ beta = targets
    targets: Array | None = None
    # inequalities @ beta <= ceilings. With any, `lower` and `upper` are there too, if only as
    # infinities, so `lower` tells whether an estimate can lie on a boundary.
    inequalities: Array | None = None
    ceilings: Array | None = None
    small_sample: bool = False
    small_sample_bandwidth: int = 0  # a dynamic_bandwidth that was given with it
    shrink: bool = False
    # As declared by the user: the regressor, lag, differences and scale of each `OutcomeLag`.
    outcome_lags: tuple[tuple[int, int, int, float], ...] | None = None

    @property
    def restriction_count(self) -> int:
        return 0 if self.equalities is None else len(self.equalities)

    @property
    def correction_label(self) -> str:
        if self.bias_correction != "analytic":
            return self.bias_correction or "none"
        given = self.covariance
        return f"analytic (lags {given.dynamic_bandwidth}, {given.serial_bandwidth})"

    def lags_in(self, problem: Problem | None) -> list[OutcomeLag]:
        """The lags of the outcome: those that were declared, or else those that the data shows."""
        if self.outcome_lags is None:
            return [] if problem is None else problem.outcome_lags()
        return [OutcomeLag(*lag) for lag in self.outcome_lags]

    def for_subsamples(self, beta: Array) -> "FitOptions":
        """The same estimator, started at `beta` among others, and without a covariance."""
        given = self.covariance
        covariance = CovarianceOptions(
            dynamic_bandwidth=given.dynamic_bandwidth, serial_bandwidth=given.serial_bandwidth
        )
        return replace(self, covariance=covariance, start=beta)

    def request(self, problem: Problem) -> Request:
        """The core's options. The caller may go on to change them."""
        backend = os.environ.get("EIGENPANEL_BACKEND") or "auto"
        return Request(
            inference=self.covariance.request(problem.panel.positions),
            backend=_BACKENDS[check_choice("EIGENPANEL_BACKEND", backend, _BACKENDS)],
            search=_SEARCHES[self.search],
            seed=self.seed,
            shrink=self.shrink,
            start=self.start,
            lower=self.lower,
            upper=self.upper,
            equalities=self.equalities,
            targets=self.targets,
            inequalities=self.inequalities,
            ceilings=self.ceilings,
            maintained=self.restriction_count,
        )

    def with_equalities(self, matrix: Array, targets: Array, role: str) -> LinearSystem:
        """The fit's own equalities, followed by these."""
        if self.equalities is None or self.targets is None:
            return LinearSystem(matrix, targets)
        both = LinearSystem(np.vstack([self.equalities, matrix]), np.append(self.targets, targets))
        if not both.has_full_row_rank():
            raise InputError(f"{role} repeats or contradicts the constraints of the fit")
        return both


def read_fit_options(problem: Problem, given: FitArguments, frame: Frame | None) -> FitOptions:
    """`frame` is that of the model's formula, in which `clusters` may name columns."""
    names, start = problem.panel.names, given.start
    options = FitOptions(
        covariance=read_covariance_options(problem, given, frame),
        bias_correction=check_choice("bias_correction", given.bias_correction, _CORRECTIONS),
        search=check_choice("search", given.search, _SEARCHES),
        seed=check_seed(given.seed),
        shrink=check_flag("shrink", given.shrink),
        threads=None if given.threads is None else check_threads(given.threads),
        start=None if start is None else restrictions.read_coefficients(start, names, "start"),
    )
    if given.outcome_lags is not None:
        options = replace(options, outcome_lags=_read_lags(problem, given.outcome_lags))
    if given.bounds is not None:
        lower, upper = restrictions.read_bounds(given.bounds, names)
        options = replace(options, lower=lower, upper=upper)
    if given.constraints is not None:
        equal, inequalities = restrictions.read_constraints(given.constraints, names, "constraints")
        if len(equal.values):
            options = replace(options, equalities=equal.matrix, targets=equal.values)
        if len(inequalities.values):
            options = _with_inequalities(options, inequalities)
    if options.lower is not None and (fixed := options.lower == options.upper).any():
        rows, role = np.eye(len(names))[fixed], "a bound with low equal to high"
        matrix, targets = options.with_equalities(rows, options.lower[fixed], role)
        options = replace(options, equalities=matrix, targets=targets)
    return options


def _read_lags(
    problem: Problem, given: Mapping[str, int]
) -> tuple[tuple[int, int, int, float], ...]:
    """Where the data shows the same lag, it also gives its form, such as a multiple or a level."""
    if not isinstance(given, Mapping):
        raise InputError(
            "outcome_lags takes a dict from each regressor's name to its lag, such as "
            f"{{'y_lag': 1}}, not {given!r}"
        )
    forms = {
        (lag.regressor, lag.lag): (lag.differences, lag.scale) for lag in problem.outcome_lags()
    }
    declared = {
        position_of(name, problem.panel.names, "outcome_lags"): check_count(
            f"outcome_lags[{name!r}]", lag, least=1, most=_LONGEST_LAG
        )
        for name, lag in given.items()
    }
    return tuple((*pair, *forms.get(pair, (0, 1.0))) for pair in sorted(declared.items()))


def _with_inequalities(options: FitOptions, inequalities: LinearSystem) -> FitOptions:
    """One on a single coefficient becomes a bound, which an estimate can meet exactly."""
    matrix, ceilings = inequalities
    lower = np.full(matrix.shape[1], -np.inf) if options.lower is None else options.lower.copy()
    upper = np.full(matrix.shape[1], np.inf) if options.upper is None else options.upper.copy()
    single = np.count_nonzero(matrix, axis=1) == 1
    for row, ceiling in zip(matrix[single], ceilings[single], strict=True):
        k = np.flatnonzero(row)[0]
        if row[k] > 0:
            upper[k] = min(upper[k], ceiling / row[k])
        else:
            lower[k] = max(lower[k], ceiling / row[k] + 0.0)
    if (lower > upper).any():
        raise InputError("no coefficients satisfy all the bounds and constraints")
    options = replace(options, lower=lower, upper=upper)
    if single.all():
        return options
    rows = np.column_stack([matrix, ceilings]) / np.abs(matrix).max(axis=1, keepdims=True)
    if np.isclose(rows[~single, None], -rows, rtol=1e-12, atol=0).all(axis=2).any():
        raise InputError("two inequalities in constraints make an equation; write it with =")
    return replace(options, inequalities=matrix[~single], ceilings=ceilings[~single])

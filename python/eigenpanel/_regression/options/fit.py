"""The checked options of a fit."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_flag, check_seed, check_threads
from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.options.covariance import CovarianceOptions, read_covariance_options
from eigenpanel._regression.options.restrictions import (
    LinearSystem,
    has_full_row_rank,
    read_bounds,
    read_coefficients,
    read_constraints,
)
from eigenpanel._regression.options.small_sample import read_small_sample
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Request, Search
from eigenpanel._storage import storable

_SEARCHES = Search.__members__
_BACKENDS = _core.regression.Backend.__members__


@storable("FitOptions")
@dataclass(eq=False)
class FitOptions:
    covariance: CovarianceOptions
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

    @property
    def restriction_count(self) -> int:
        return 0 if self.equalities is None else len(self.equalities)

    def request(self, problem: Problem) -> Request:
        """The core's options. The caller may go on to change them."""
        backend = os.environ.get("EIGENPANEL_BACKEND") or "auto"
        return Request(
            inference=self.covariance.request(problem.panel.positions),
            backend=_BACKENDS[check_choice("EIGENPANEL_BACKEND", backend, _BACKENDS)],
            search=_SEARCHES[self.search],
            seed=self.seed,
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
        stacked = np.vstack([self.equalities, matrix])
        if not has_full_row_rank(stacked):
            raise InputError(f"{role} repeats or contradicts the constraints of the fit")
        return LinearSystem(stacked, np.concatenate([self.targets, targets]))


def read_fit_options(problem: Problem, given: Mapping[str, Any]) -> FitOptions:
    """From the arguments of a `fit`, whose signature holds the defaults."""
    _check_algorithm(given)
    small_sample = read_small_sample(given)
    options = FitOptions(
        read_covariance_options(problem, given),
        check_choice("bias_correction", given["bias_correction"], ("analytic", "jackknife", None)),
        check_choice("search", given["search"], _SEARCHES),
        check_seed(given["seed"]),
        None if given["threads"] is None else check_threads(given["threads"]),
    )
    if small_sample:
        options.small_sample = True
        if given["dynamic_bandwidth"] is not None:
            options.small_sample_bandwidth = options.covariance.dynamic_bandwidth
    start, bounds, constraints = given["start"], given["bounds"], given.get("constraints")
    names = problem.panel.names
    if start is not None:
        options.start = read_coefficients(start, names, "start")
    if bounds is not None:
        options.lower, options.upper = read_bounds(bounds, names)
    if constraints is not None:
        equalities, inequalities = read_constraints(constraints, names, "constraints")
        if len(equalities.values):
            options.equalities, options.targets = equalities
        if len(inequalities.values):
            _add_inequalities(options, inequalities)
    if options.lower is not None and (fixed := options.lower == options.upper).any():
        options.equalities, options.targets = options.with_equalities(
            np.eye(len(names))[fixed], options.lower[fixed], "a bound with low equal to high"
        )
    return options


def _add_inequalities(options: FitOptions, inequalities: LinearSystem) -> None:
    """One on a single coefficient becomes a bound, which an estimate can meet exactly."""
    if options.small_sample:
        raise InputError(
            "small_sample=True cannot be combined with inequalities in constraints: its estimate "
            "solves equations, and minimises nothing that could be bounded"
        )
    matrix, ceilings = inequalities
    if options.lower is None or options.upper is None:
        options.upper = np.full(matrix.shape[1], np.inf)
        options.lower = -options.upper
    single = np.count_nonzero(matrix, axis=1) == 1
    for row, ceiling in zip(matrix[single], ceilings[single], strict=True):
        k = np.flatnonzero(row)[0]
        if row[k] > 0:
            options.upper[k] = min(options.upper[k], ceiling / row[k])
        else:
            options.lower[k] = max(options.lower[k], ceiling / row[k] + 0.0)
    if (options.lower > options.upper).any():
        raise InputError("no coefficients satisfy all the bounds and constraints")
    if single.all():
        return
    options.inequalities, options.ceilings = matrix[~single], ceilings[~single]
    rows = np.column_stack([matrix, ceilings]) / np.abs(matrix).max(axis=1, keepdims=True)
    if np.isclose(rows[~single, None], -rows, rtol=1e-12, atol=0).all(axis=2).any():
        raise InputError("two inequalities in constraints make an equation; write it with =")


def _check_algorithm(given: Mapping[str, Any]) -> None:
    """The options of PanelOLS. Effects never become dummies, so memory is low in any case."""
    for name in ("use_lsdv", "use_lsmr"):
        if given.get(name, False) is not False and check_flag(name, given[name]):
            raise InputError(
                f"{name}=True chooses an algorithm of PanelOLS that eigenpanel does not have; "
                "remove it, since the estimates do not depend on it"
            )
    if given.get("low_memory") is not None:
        check_flag("low_memory", given["low_memory"])

"""The checked options of a fit."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from eigenpanel._checks import check_choice, check_seed, check_threads
from eigenpanel._errors import InputError
from eigenpanel._estimation.covariance import CovarianceOptions, read_covariance_options
from eigenpanel._estimation.problem import Problem
from eigenpanel._estimation.restrictions import (
    has_full_row_rank,
    read_bounds,
    read_coefficients,
    read_restrictions,
)
from eigenpanel._storage import storable
from eigenpanel._types import Array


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

    @property
    def restriction_count(self) -> int:
        return 0 if self.equalities is None else len(self.equalities)

    def request(self, problem: Problem, **changes: Any) -> dict[str, Any]:
        """The core's options."""
        request = self.covariance.request(problem.panel.positions)
        request.update(vars(self), maintained=self.restriction_count)
        if backend := os.environ.get("EIGENPANEL_BACKEND"):
            request["backend"] = check_choice(
                "EIGENPANEL_BACKEND", backend, ("auto", "gram", "matrix-free")
            )
        request.update(changes)
        return request

    def with_equalities(self, matrix: Array, targets: Array, role: str) -> tuple[Array, Array]:
        """The fit's own equalities, followed by these."""
        if self.equalities is None or self.targets is None:
            return matrix, targets
        stacked = np.vstack([self.equalities, matrix])
        if not has_full_row_rank(stacked):
            raise InputError(f"{role} repeats or contradicts the constraints of the fit")
        return stacked, np.concatenate([self.targets, targets])


def read_fit_options(
    problem: Problem,
    *,
    bias_correction: Any = "analytic",
    dynamic_bandwidth: Any = None,
    serial_bandwidth: Any = None,
    cov_type: Any = "robust",
    kernel: Any = "bartlett",
    bandwidth: Any = None,
    cluster_entity: Any = False,
    cluster_time: Any = False,
    clusters: Any = None,
    debiased: Any = True,
    search: Any = "auto",
    start: Any = None,
    bounds: Any = None,
    constraints: Any = None,
    seed: Any = 0,
    threads: Any = None,
) -> FitOptions:
    if bandwidth is not None and serial_bandwidth is not None:
        raise InputError("bandwidth is another name for serial_bandwidth; give only one of them")
    options = FitOptions(
        read_covariance_options(
            problem,
            cov_type,
            kernel,
            dynamic_bandwidth,
            serial_bandwidth if bandwidth is None else bandwidth,
            cluster_entity,
            cluster_time,
            clusters,
            debiased,
        ),
        check_choice("bias_correction", bias_correction, ("analytic", "jackknife", None)),
        check_choice("search", search, ("auto", "local", "multistart", "certify")),
        check_seed(seed),
        None if threads is None else check_threads(threads),
    )
    names = problem.panel.names
    if start is not None:
        options.start = read_coefficients(start, names, "start")
    if constraints is not None:
        options.equalities, options.targets = read_restrictions(constraints, names, "constraints")
    if bounds is not None:
        options.lower, options.upper = lower, upper = read_bounds(bounds, names)
        if (fixed := lower == upper).any():
            options.equalities, options.targets = options.with_equalities(
                np.eye(len(names))[fixed], lower[fixed], "a bound with low equal to high"
            )
    return options

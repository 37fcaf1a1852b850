"""How well the regressors alone fit the outcome: within entities, between them and overall."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.records import record_of
from eigenpanel._common.types import Array
from eigenpanel._regression.inference.auxiliary import auxiliary
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution

OUTCOME, FIT, GAP = range(3)  # y, beta.x and y - beta.x
_ROUNDING = 1e-26  # of a raw sum of squares: what centring a constant can leave


@dataclass(frozen=True, eq=False)
class EntityMoments:
    """See cpp/eigenpanel/panel/entity_moments.hpp."""

    weights: Array
    means: Array
    squares: Array
    products: Array

    @classmethod
    def of(cls, problem: Problem, beta: Array, *, weighted: bool) -> "EntityMoments":
        weights = problem.weights if weighted else None
        values, threads = problem.panel.values, check_threads(None)
        return record_of(cls, _core.statistics.entity_moments(values, weights, beta, threads))

    def mean(self, column: int) -> float:
        return float(np.average(self.means[:, column], weights=self.weights))

    def sum_of_squares(self, kind: str, column: int, centre: float = 0.0) -> float:
        """`kind` is "within", "between" or "overall", which is the sum of those."""
        within = self.squares[:, column].sum()
        between = self.weights @ (self.means[:, column] - centre) ** 2
        return float({"within": within, "between": between, "overall": within + between}[kind])

    def share_explained(self, unexplained: float, total: float) -> float:
        varies = total > _ROUNDING * self.sum_of_squares("overall", OUTCOME)
        return 1 - unexplained / total if varies else math.nan

    def squared_correlation(self, kind: str) -> float:
        """Of y and beta.x."""
        centres = self.mean(OUTCOME), self.mean(FIT)
        y, fit = (self.means[:, :2] - centres).T
        within, between = self.products.sum(), self.weights @ (y * fit)
        product = {"within": within, "between": between, "overall": within + between}[kind]
        total, fitted = (self.sum_of_squares(kind, j, centres[j]) for j in (OUTCOME, FIT))
        if fitted <= _ROUNDING * self.sum_of_squares("overall", FIT):
            return self.share_explained(total, total)
        return self.share_explained(total - float(product) ** 2 / fitted, total)

    def entities_alike(self) -> "EntityMoments":
        return replace(self, weights=np.ones_like(self.weights))


def spans_constant(problem: Problem) -> bool:
    effects = problem.effects
    return effects.entity or effects.time or bool(effects.other) or problem.absorbed_constant


def ones(problem: Problem) -> Array:
    """A variable that is one on the observed cells."""
    return problem.panel.values[:1] * 0 + 1


def pooled_fit(problem: Problem, variables: list[Array]) -> Solution:
    """Least squares without effects or factors, of the first variable on the others."""
    return auxiliary(problem, np.concatenate(variables), Effects()).solve(0)


def constant_in(problem: Problem) -> Array | None:
    """A combination of the regressors that is constant, such as the sum of a full set of
    dummies."""
    count = len(problem.panel.names)
    if spans_constant(problem) or count == 0:
        return None
    for k in range(count):
        if not any(problem.varies(k)):
            return np.eye(count)[k]
    problem = problem.in_memory("the search for a constant")
    found = pooled_fit(problem, [ones(problem), problem.panel.values[1:]])
    return found.beta if found.is_exact else None

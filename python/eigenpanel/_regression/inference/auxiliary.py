"""Further regressions on the cells of a panel, for tests and checks."""

from dataclasses import replace

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.fit import FitOptions
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.problem.solution import Solution


def auxiliary(problem: Problem, values: Array, effects: Effects) -> Problem:
    """The regression of `values[0]` on the rest, with the problem's cells and weights."""
    names = tuple(map(str, range(1, len(values))))
    return Problem(LongPanel(replace(problem.panel, values=values, names=names)), effects)


def count_clusters(problem: Problem, solution: Solution, by: str, threads: int) -> Array | None:
    """Each coefficient's effective number of "cells" or "entities", from one more pass."""
    by_entity = by == "entities"
    given = CovarianceOptions("clustered" if by_entity else "robust", cluster_entity=by_entity)
    options = FitOptions(given, search="local", lower=solution.beta, upper=solution.beta)
    request = options.request(problem)
    request.inference.count_clusters = True
    request.start_factors = solution.factors if solution.factors.size else None
    return problem.solve(solution.factors.shape[1], request, threads).effective_clusters


def with_known(effects: Effects, factors: Array | None, loadings: Array | None) -> Effects:
    """The effects, with these estimated factors and loadings among the known ones."""

    def joined(own: Array | None, more: Array | None) -> Array | None:
        return own if more is None else more if own is None else np.hstack([own, more])

    return replace(
        effects,
        own_factors=joined(effects.own_factors, factors),
        own_loadings=joined(effects.own_loadings, loadings),
    )


def projected_off(problem: Problem, variable: Array, factors: Array, loadings: Array) -> Array:
    """A variable less all that the known effects, the factors and the loadings explain of it."""
    alone = auxiliary(problem, variable[None], with_known(problem.effects, factors, loadings))
    return alone.components(alone.solve(0), check_threads(None)).residuals

"""Least squares with other effects, D theta, which never become dummies.

Projecting them out beforehand is exact without factors, and for group-by-period effects in a
balanced panel, where the projection keeps the rank of the factor part. Otherwise theta is found by
a descent around the fit. Each regressor then loses the D theta of its regression on the effects
and on all that the factors can fit to first order. By the Frisch-Waugh theorem, the covariance and
the bias terms that follow are those of the regression with dummies.
"""

from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from eigenpanel import _core
from eigenpanel._common.checks import check_threads
from eigenpanel._common.types import Array
from eigenpanel._regression.problem.solution import Request, Search, Solution

if TYPE_CHECKING:
    from eigenpanel._regression.problem.problem import Problem

_ABSORBED = 1e-20  # of a regressor's sum of squares: what the solver's tolerance can leave
_SETTLED = 1e-14  # of the sum of squares: about the rounding of a fit with missing cells
_VALUE_NOISE = 1e-11  # the same share, by which two fits of one minimum can differ
_MOST_STEPS = 200  # ten or twenty are usual; more mean that the factors mimic the effects
_REMEMBERED_STEPS = 10  # enough for the few directions in which Gauss-Newton is slow
_MOST_RIVALS = 2  # further minima that get effects of their own before the best is chosen


@dataclass(frozen=True, eq=False)
class _Point:
    effects: Array  # a row for the outcome and each regressor
    plain: "Problem"  # the variables less those effects
    solution: Solution


class Absorption:
    """A problem's other effects. `plain` is the problem once they are projected out."""

    def __init__(self, problem: "Problem") -> None:
        self._problem = problem
        self._sets = [effect.coded for effect in problem.other_dimensions.effects]
        series, traits = problem.known_factors, problem.known_loadings
        if problem.has_eigenvalue_form:  # the core's own projections then commute with this one
            series = series[:, :0]
            traits = traits[:, :0] if problem.effects.own_loadings is None else traits
        found = self._regress(problem.panel.values, series, traits)
        self._effects = found["effects"]
        self.plain = self._less(self._effects)
        for absorbed in np.flatnonzero(found["share_left"][1:] < _ABSORBED):
            self.plain.panel.values[absorbed + 1] *= 0

    def effects_at(self, beta: Array) -> Array:
        """Regressors beyond the length of `beta` have the coefficient zero."""
        return self._effects[0] - beta @ self._effects[1 : 1 + len(beta)]

    def given(self, solution: Solution) -> "Problem":
        """The problem whose outcome has lost the other effects that `solution` estimated."""
        effects = np.zeros_like(self._effects)
        effects[0] = solution.other_effects
        return self._less(effects)

    def solve(self, rank: int, request: Request, threads: int) -> Solution:
        point = _Point(self._effects, self.plain, self.plain.solve(rank, request, threads))
        if rank > 0 and not self._problem.has_eigenvalue_form:
            point = self._search(point, request, threads)
        solution = point.solution
        solution.other_effects = point.effects[0] - solution.beta @ point.effects[1:]
        if request.inference.dynamic_bandwidth and not self._problem.other_dimensions.are_loadings:
            solution.bias[:, 0] -= solution.bread @ self._dynamic_term(point, request, threads)
        return solution

    def _regress(self, values: Array, series: Array, traits: Array) -> dict[str, Array]:
        weights, threads = self._problem.weights, check_threads(None)
        return _core.absorption.fit(values, self._sets, weights, series, traits, threads)

    def _less(self, effects: Array) -> "Problem":
        problem, threads = self._problem, check_threads(None)
        values = _core.absorption.subtract(problem.panel.values, self._sets, effects, threads)
        long = replace(problem.long, panel=replace(problem.panel, values=values))
        return replace(problem, long=long, effects=replace(problem.effects, other=()))

    def _tangent(self, point: _Point, threads: int) -> tuple[Array, Array, Array]:
        """The residuals, and the series and traits that span what the factors can fit."""
        parts, problem = point.plain.components(point.solution, threads), self._problem
        series = np.hstack([parts.factors, problem.known_factors])
        return parts.residuals, series, np.hstack([parts.loadings, problem.known_loadings])

    def _fit_near(self, near: Solution, effects: Array, request: Request, threads: int) -> _Point:
        plain, request = self._less(effects), copy(request)
        request.start, request.start_factors = near.beta, near.factors
        return _Point(effects, plain, plain.solve(near.factors.shape[1], request, threads))

    def _linearised(self, point: _Point, request: Request, threads: int) -> _Point:
        """The same fit, with the regressors' effects taken at its factors."""
        beta, effects = point.solution.beta, point.effects.copy()
        _, series, traits = self._tangent(point, threads)
        effects[1:] = self._regress(self._problem.panel.values[1:], series, traits)["effects"]
        effects[0] += beta @ (effects[1:] - point.effects[1:])
        return self._fit_near(point.solution, effects, request, threads)

    def _search(self, first: _Point, request: Request, threads: int) -> _Point:
        local, near = copy(request), copy(request)
        local.search = near.search = Search.local
        local.inference, local.maintained, local.seed = _core.inference.Options(), 0, 0
        local.start_factors = None
        rank, starts = first.solution.factors.shape[1], [first]
        for rival in first.solution.minima[1 : 1 + _MOST_RIVALS, :-1]:
            local.start = rival
            found = first.plain.solve(rank, local, threads)
            starts.append(replace(first, solution=found))
        ends = [self._descend(start, local, threads) for start in starts]
        best, settled = min(ends, key=lambda end: end[0].solution.squared_error)
        last = self._linearised(best, request, threads)
        if last.solution.squared_error < best.solution.squared_error * (1 - 1e3 * _VALUE_NOISE):
            best, settled = self._descend(last, local, threads)
            last = self._linearised(best, near, threads)
        # The proof and the rivals held the effects fixed, so they say nothing of this objective.
        solution = last.solution
        solution.verdict, solution.lower_bound = "not tried", 0.0
        solution.minima = solution.minima[:1]
        if solution.ending == "converged" and not settled:
            solution.ending = "unfinished"
        return last

    def _descend(self, point: _Point, local: Request, threads: int) -> tuple[_Point, bool]:
        """L-BFGS in the outcome's effects, with the Gauss-Newton step as its preconditioner."""
        if point.solution.is_exact or point.solution.ending != "converged":
            return point, True
        point = self._linearised(point, local, threads)
        history: list[tuple[Array, Array, Array]] = []
        for _ in range(_MOST_STEPS):
            residuals, series, traits = self._tangent(point, threads)
            found = self._regress(residuals[None], series, traits)
            score, step, value = (
                found["scores"][0],
                found["effects"][0],
                point.solution.squared_error,
            )
            if score @ step <= _SETTLED * value or point.solution.is_exact:
                return point, True
            history = [*history[-_REMEMBERED_STEPS:], (point.effects[0], score, step)]
            direction = _quasi_newton_step(history)
            for length in 0.3 ** np.arange(12):
                effects = np.vstack([point.effects[0] + length * direction, point.effects[1:]])
                trial = self._fit_near(point.solution, effects, local, threads)
                level = value * (1 + _VALUE_NOISE) - 1e-3 * length * (score @ direction)
                if trial.solution.squared_error <= level:
                    break
            else:
                return point, score @ step <= _VALUE_NOISE * value
            point = trial
        return point, False

    def _dynamic_term(self, point: _Point, request: Request, threads: int) -> Array:
        problem = self._problem
        residuals, series, _ = self._tangent(point, threads)
        sets = [
            e.coded for e in problem.other_dimensions.effects if not e.layout["is_group_by_period"]
        ]
        x = self.plain.panel.values[1:]
        return _core.absorption.dynamic_term(
            x, residuals, sets, problem.weights, series, request.inference, threads
        )


def _quasi_newton_step(history: list[tuple[Array, Array, Array]]) -> Array:
    """The two-loop recursion, from each point's place, score and Gauss-Newton step."""
    places, scores, steps = (np.array(column) for column in zip(*history, strict=True))
    moves, falls, step_falls = (
        np.diff(places, axis=0),
        -np.diff(scores, axis=0),
        -np.diff(steps, axis=0),
    )
    score, step, kept = scores[-1].copy(), steps[-1].copy(), []
    for move, fall, step_fall in zip(moves[::-1], falls[::-1], step_falls[::-1], strict=True):
        if (bend := move @ fall) > 0:
            share = move @ score / bend
            score -= share * fall
            step -= share * step_fall
            kept.append((move, fall / bend, share))
    for move, scaled_fall, share in kept[::-1]:
        step += (share - scaled_fall @ step) * move
    return step if step @ scores[-1] > 0 else steps[-1]

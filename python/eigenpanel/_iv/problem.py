"""A panel whose variables are exogenous regressors, endogenous ones and instruments."""

from dataclasses import dataclass, replace

import numpy as np

from eigenpanel._common.checks import check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._data.messages import counted
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._regression.problem import preparation
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable


@storable("InstrumentedProblem")
@dataclass(frozen=True, eq=False)
class InstrumentedProblem:
    whole: Problem  # with the regressors X, W and Z, in that order
    rank: int

    @property
    def exog_count(self) -> int:
        return self.whole.long.blocks[0]

    @property
    def names(self) -> tuple[str, ...]:
        """Of the coefficients: exogenous, then endogenous."""
        return self.whole.panel.names[: sum(self.whole.long.blocks[:2])]

    @property
    def endog(self) -> tuple[str, ...]:
        return self.names[self.exog_count :]

    @property
    def instruments(self) -> tuple[str, ...]:
        return self.whole.panel.names[len(self.names) :]

    def one_way_instruments(self) -> list[str]:
        """Those that vary only among entities or only over time, and so have rank one."""
        found, values = [], self.whole.panel.values
        for k, name in enumerate(self.instruments, len(self.names)):
            first, (down, across) = values[k + 1, 0, 0], values[k + 1, [-1, 0], [0, -1]]
            corners_differ = abs(down - first) > 0 and abs(across - first) > 0
            if not corners_differ and not all(self.whole.varies(k)):
                found.append(name)
        return found

    def structural(self) -> Problem:
        """Without the instruments."""
        return self.whole.with_regressors(range(len(self.names)))

    @lazy
    def basis(self) -> tuple[Problem, Array]:
        """A problem with independent regressors, and each variable as a mix of those.

        An exact first stage makes an instrument a mix of the other variables.
        """
        problem, count = self.whole, len(self.whole.panel.names)
        kept = list(range(count))
        while found := preparation.dependencies(problem.core, problem.panel):
            del kept[found[0][0]]
            problem = self.whole.with_regressors(kept)
        spans = np.eye(count)[kept]
        for k in set(range(count)).difference(kept):
            values = self.whole.panel.values[[k + 1, *(j + 1 for j in kept)]]
            spans[:, k] = problem.auxiliary(values, problem.effects).solve(0, threads=1).beta
        return problem, spans


def explained_shares(problem: InstrumentedProblem, loadings: Array) -> Array:
    """For each endogenous regressor: the instruments' share, and that of the loadings together
    with the best `problem.rank` others."""
    whole, threads = problem.whole, check_threads(None)
    values, first, last = whole.panel.values, 1 + problem.exog_count, 1 + len(problem.names)
    exog, instruments = list(range(1, first)), list(range(last, len(values)))
    shares = []
    for row in range(first, last):
        plain = whole.auxiliary(values[[row, *exog]], whole.effects)
        total = plain.solve(0)
        instrumented = whole.auxiliary(values[[row, *exog, *instruments]], whole.effects)
        beyond_exog = plain.components(total, threads).residuals[None]
        mimicked = whole.auxiliary(beyond_exog, whole.effects.with_known(None, loadings))
        room = max(min(mimicked.free_shape), 0)
        left = (
            instrumented.solve(0).squared_error,
            mimicked.solve(problem.rank).squared_error if room > problem.rank else 0,
        )
        shares.append(1 - np.array(left) / total.squared_error)
    return np.array(shares)


def prepare_instrumented(
    problem: Problem, rank: int, drop_absorbed: bool, quiet: bool = False
) -> InstrumentedProblem:
    """As `prepare`, but W may be collinear with the instruments."""
    known_notes = len(problem.notes)
    _check_order_condition(problem, "")
    problem, rank = preparation.trimmed(problem, rank, "n_factors")
    problem.require_projectable(rank, "InteractiveIV")
    if preparation.dependencies(problem.core, problem.panel):
        problem = _with_independent_roles(problem, drop_absorbed)
    exog, _, instruments = problem.long.blocks
    preparation.check_rank(problem, rank, "n_factors", exog + instruments)
    for note in () if quiet else problem.notes[known_notes:]:
        warn(note, DataWarning)
    return InstrumentedProblem(problem, rank)


def _with_independent_roles(problem: Problem, drop_absorbed: bool) -> Problem:
    given = problem.panel.names
    for other_role in (2, 1):  # X with W, then X with Z
        roles = np.repeat([0, 1, 2], problem.long.blocks)
        checked = np.flatnonzero(roles != other_role).tolist()
        part = preparation.without_dependent(problem.with_regressors(checked), drop_absorbed)
        names = problem.panel.names
        kept = [k for k, name in enumerate(names) if k not in checked or name in part.panel.names]
        problem = replace(problem.with_regressors(kept), notes=part.notes)
    lost = [name for name in given if name not in problem.panel.names]
    _check_order_condition(problem, f", once the absorbed or collinear {lost} are dropped")
    return problem


def _check_order_condition(problem: Problem, circumstance: str) -> None:
    exog, endog, instruments = problem.long.blocks
    if endog == 0:
        raise InputError(
            f"there is no endogenous regressor{circumstance}; InteractiveFE fits such a model"
        )
    if instruments < endog:
        names = problem.panel.names
        raise InputError(
            f"too few instruments: {counted(endog, 'endogenous regressor')} "
            f"{list(names[exog : exog + endog])} and {counted(instruments, 'instrument')} "
            f"{list(names[exog + endog :])}{circumstance}. Each endogenous regressor needs one, "
            "beside the exogenous regressors"
        )

"""Choosing the number of factors, by hiding the kind of cell that the imputation must predict."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from eigenpanel._common.checks import check_count
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, IntArray
from eigenpanel._counterfactual.estimate import Imputation, impute
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.messages import counted, examples
from eigenpanel._errors import InferenceWarning, InputError
from eigenpanel._factors.leverage import own_leverages
from eigenpanel._imputation.cross_validation import (
    ROUNDING,
    CrossValidation,
    at_limit,
    hidden_errors,
    mean_with_error,
)
from eigenpanel._regression.inference.doubts import Doubt
from eigenpanel._regression.problem.preparation import fewest_cells

_MOST_UNASKED_FACTORS = 5
# There are ten folds, or five if so many entities are never treated that a fifth can be spared.
_USUAL_FOLDS, _FEWER_FOLDS, _MANY_NEVER_TREATED = 10, 5, 100
_PRICE = 1.05  # a further factor must lower the error by this ratio
_CLEARLY_BETTER = 1.1  # by this ratio the shrinkage method must predict better to be a yardstick
# A fit strays if the squared gap between its ATT and the shrinkage method's, times the number of
# treated entities up to ten, is over half of the least prediction error.
_MOST_COUNTED, _MOST_GAP = 10, 0.5
_RULES = {
    "ife": "The errors are those of shrunk fits. A further factor must lower them by 5%.",
    "gsynth": (
        "The choice has the least error among the numbers {}, which also predict the last third of "
        "every entity's untreated cells within one standard error of the best."
    ),
}

Fit = tuple[Imputation, list[Doubt]]


def fit_chosen_rank(study: Study, seed: int) -> tuple[CrossValidation, Imputation, list[Doubt]]:
    """Among as many factors, up to five, as cost a prepared study no entity and no period."""
    most = next((r for r in range(_MOST_UNASKED_FACTORS, 0, -1) if _can_carry(study, r)), 0)
    selection, (fit, doubts) = select_rank(study.with_rank(most), None, seed)
    if most < _MOST_UNASKED_FACTORS and most in (selection.choice, selection.mspe.idxmin()):
        doubts = [*doubts, InferenceWarning(_describe_forced(study.with_rank(most)))]
    return selection, fit, doubts


def _can_carry(study: Study, rank: int) -> bool:
    try:
        wider = study.prepared(rank)
    except InputError:
        return False
    # A cell must be left to hide, and an entity to predict it from.
    most = wider.fitted.sum(axis=1).max(), wider.fitted[wider.informs_periods].sum(axis=0).max()
    spare = np.subtract(most, fewest_cells(wider.problem, rank))
    return wider.fitted.shape == study.fitted.shape and spare.min() > 0


def _describe_forced(study: Study) -> str:
    forced = (
        f"Cross-validation could try no more than {counted(study.rank, 'factor')}, so its choice "
        "was forced and may be too small"
    )
    needed = fewest_cells(study.problem, study.rank + 1)[0]
    thin = study.fitted.sum(axis=1) < needed
    remedy = "method='shrinkage', which needs no number of factors"
    if not thin.any() or not study.target[~thin].any():
        return f"{forced}: the untreated cells are too few for more. Use {remedy}."
    return (
        f"{forced}: more would need further untreated cells in {thin.sum():,} of the entities "
        f"({examples(study.panel.entities[thin])}). Leave those out with min_untreated={needed} or "
        f"more, or use {remedy}."
    )


def select_rank(study: Study, folds: int | None, seed: int) -> tuple[CrossValidation, Fit]:
    """Among 0 to `study.rank` factors, with the fit of the choice."""
    method = study.settings.method
    if method == "gsynth" and folds is not None:
        raise InputError("folds is for method='ife'; 'gsynth' leaves out each period in turn")
    try:
        mspe, std_errors, cells = _hide_last_cells(study, folds)
    except InputError:
        if method == "ife":
            raise
        mspe, std_errors, cells = np.zeros(study.rank + 2), np.zeros(study.rank + 2), 0
    least = mspe[:-1].min()
    judge = _Judge(study, seed, least if _CLEARLY_BETTER * mspe[-1] < least else np.inf)
    mspe, std_errors, ranks = mspe[:-1], std_errors[:-1], np.arange(study.rank + 1)
    if method == "ife":
        priced = np.maximum(mspe, ROUNDING * mspe[0]) * _PRICE**ranks
        choice, rule = judge.first_sound(np.argsort(priced, kind="stable")), _RULES[method]
    else:
        # Single periods are a poor guide on their own: with persistent errors, a spurious factor
        # predicts one from its neighbours.
        best = judge.first_sound(np.argsort(mspe, kind="stable"))
        near = ranks[mspe <= mspe[best] + std_errors[best]]
        mspe, std_errors, cells = _leave_out_periods(study, judge)
        choice = judge.first_sound(
            near[np.argsort(np.maximum(mspe, ROUNDING * mspe[0])[near], kind="stable")]
        )
        rule = _RULES[method].format(near.tolist())
    limits = *at_limit(choice, study.rank), *judge.notes(choice)
    notes = rule, *study.problem.notes
    return CrossValidation(choice, cells, mspe, std_errors, notes, limits), judge.fit(choice)


class _Judge:
    """Least squares can go wrong where the shrunk fits do not, so the real fit is looked at too."""

    def __init__(self, study: Study, seed: int, least_error: float) -> None:
        """The least error is infinite unless the shrinkage method predicts better than every number
        of factors. Only then is it the yardstick."""
        self.fit = cache(lambda rank: impute(study.with_rank(rank), seed))
        self._study, self._allowed = study, _MOST_GAP * least_error
        self._groups = Groups(study, study.target)
        self._gaps: dict[int, float] = {}  # infinite for a fit that gives a warning

    def first_sound(self, ranks: IntArray) -> int:
        """The first whose fit neither warns nor strays, or else the one that strays least."""
        for rank in map(int, ranks):
            fit, doubts = self.fit(rank)
            self._gaps[rank] = np.inf if doubts else self._gap(fit)
            if not doubts and self._gaps[rank] <= self._allowed:
                return rank
        return min(sorted(map(int, ranks)), key=self._gaps.__getitem__)

    def notes(self, choice: int) -> Iterator[str]:
        aside = {rank: gap for rank, gap in sorted(self._gaps.items()) if rank != choice}
        if warn := [rank for rank, gap in aside.items() if gap == np.inf]:
            yield f"Numbers of factors whose fits give warnings were set aside: {warn}."
        if stray := [rank for rank, gap in aside.items() if self._allowed < gap < np.inf]:
            yield (
                "method='shrinkage' predicts the hidden cells better than any number of factors, "
                f"so those whose ATT is far from its own were set aside: {stray}."
            )

    def _gap(self, fit: Imputation) -> float:
        if self._allowed == np.inf:
            return 0.0
        gap = self._groups.means(fit.errors[self._study.ever_treated])[0] - self._yardstick
        return float(min(self._groups.units[0], _MOST_COUNTED) * gap**2)

    @lazy
    def _yardstick(self) -> float:
        predictor, rows = self._study.predictor, self._study.ever_treated
        return float(self._groups.means(predictor.errors(predictor.refit(None), rows))[0])


def _hide_last_cells(study: Study, folds: int | None) -> tuple[Array, Array, int]:
    """The last third of every entity's untreated cells is hidden once. The errors are those of each
    number of factors, and then that of the shrinkage method."""
    counts = study.fitted.sum(axis=1)
    kept = np.maximum(counts - counts // 3, fewest_cells(study.problem, study.rank)[0])
    last = study.fitted & (study.fitted.cumsum(axis=1) > kept[:, None])
    # Dealing them out in this order makes the folds alike, whatever the entities are called.
    residuals = study.additive.errors(study.additive.refit(None))
    order = np.lexsort((np.nansum(study.fitted * residuals**2, axis=1), counts))
    entities = order[last[order].any(axis=1)]
    if folds is None:
        has_many = study.timing.never_treated.sum() >= _MANY_NEVER_TREATED
        folds = min(_FEWER_FOLDS if has_many else _USUAL_FOLDS, len(entities))
    else:
        folds = check_count("folds", folds, least=2, most=max(len(entities), 2))
    members = (np.isin(np.arange(len(last)), entities[fold::folds]) for fold in range(folds))
    hidden = (last & chosen[:, None] for chosen in members)
    # The errors of "gsynth" only rule out the numbers that go wild, so they are not tamed.
    is_tamed = study.settings.method == "ife"
    largest = replace(study.imputer, shrink=is_tamed and not study.imputer.ridge)
    return hidden_errors(largest, hidden, apart=is_tamed, rival=study.predictor)


def _leave_out_periods(study: Study, judge: _Judge) -> tuple[Array, Array, int]:
    """Without a cell, an entity's regression misses it by its residual over 1 - its leverage."""
    rows = study.ever_treated
    cells, squares = study.fitted[rows], []
    totals = study.cell_weights[rows][cells]
    if len(totals) < 2 or cells.sum(axis=1).min() <= study.problem.known_factors.shape[1]:
        raise InputError("cross-validation needs more untreated cells; raise min_untreated")
    for rank in range(study.rank + 1):
        fit, _ = judge.fit(rank)
        weights = fit.study.imputer.anchored(fit.side.additive).weights[rows]
        series = np.hstack([study.problem.known_factors, fit.side.factors])
        left = 1 - totals * own_leverages(weights, series)[cells]
        squares.append(totals * (fit.errors[rows][cells] / np.maximum(left, 1e-12)) ** 2)
    return *mean_with_error(np.array(squares), totals), len(totals)

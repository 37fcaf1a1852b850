"""Cross-validation that hides the kind of cell which the imputation must predict."""

from dataclasses import replace

import numpy as np

from eigenpanel._common.checks import check_count
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import BoolArray
from eigenpanel._counterfactual.estimate import impute
from eigenpanel._counterfactual.study import Study
from eigenpanel._errors import InputError
from eigenpanel._factors.leverage import own_leverages
from eigenpanel._imputation.cross_validation import (
    CrossValidation,
    choose,
    cross_validate,
    mean_with_error,
)
from eigenpanel._regression.problem.preparation import fewest_cells

_DEFAULT_FOLDS = 10
_MOST_UNASKED_FACTORS = 5
_LEAST_ERROR = (
    "The choice has the least error among the numbers {}, which also predict the last third of "
    "every entity's untreated cells within one standard error of the best."
)


@shows_progress("Cross-validation")
def select(study: Study, folds: int | None, seed: int) -> CrossValidation:
    """Among 0 to `study.rank` factors."""
    if study.settings.method == "ife":
        return _hide_last_cells(study, folds, seed)
    if folds is not None:
        raise InputError("folds is for method='ife'; 'gsynth' leaves out each period in turn")
    return _leave_out_periods(study, seed)


def widest(study: Study) -> Study:
    """A prepared study with as many factors, up to five, as cost it no entity and no period."""
    for rank in range(_MOST_UNASKED_FACTORS, 0, -1):
        try:
            wider = study.prepared(rank)
        except InputError:
            continue
        # A cell must be left to hide, and an entity to predict it from.
        spare = np.subtract(
            (wider.fitted.sum(axis=1).max(), wider.fitted[wider.informs_periods].sum(axis=0).max()),
            fewest_cells(wider.problem, rank),
        )
        if wider.fitted.shape == study.fitted.shape and spare.min() > 0:
            return study.with_rank(rank)
    return study


def _hide_last_cells(study: Study, folds: int | None, seed: int) -> CrossValidation:
    """The last third of every entity's untreated cells is hidden once. The seed decides only which
    entities are hidden together, so it hardly moves the errors."""
    counts = study.fitted.sum(axis=1)
    kept = np.maximum(counts - counts // 3, fewest_cells(study.problem, study.rank)[0])
    last = study.fitted & (study.fitted.cumsum(axis=1) > kept[:, None])
    entities = np.random.default_rng(seed).permutation(np.flatnonzero(last.any(axis=1)))
    if folds is None:
        folds = min(_DEFAULT_FOLDS, len(entities))
    else:
        folds = check_count("folds", folds, least=2, most=max(len(entities), 2))
    members = (np.isin(np.arange(len(last)), entities[fold::folds]) for fold in range(folds))
    hidden = (last & chosen[:, None] for chosen in members)
    return cross_validate(study.imputer, hidden, study.problem.notes)


def _leave_out_periods(study: Study, seed: int) -> CrossValidation:
    """Without a cell, an entity's regression misses it by its residual over 1 - its leverage."""
    rows = study.ever_treated
    cells, squares = study.fitted[rows], []
    totals = study.cell_weights[rows][cells]
    if len(totals) < 2 or cells.sum(axis=1).min() <= study.problem.known_factors.shape[1]:
        raise InputError("cross-validation needs more untreated cells; raise min_untreated")
    for rank in range(study.rank + 1):
        fit, _ = impute(study.with_rank(rank), seed)
        weights = fit.study.imputer.anchored(fit.side.additive).weights[rows]
        series = np.hstack([study.problem.known_factors, fit.side.factors])
        left = 1 - totals * own_leverages(weights, series)[cells]
        squares.append(totals * (fit.errors[rows][cells] / np.maximum(left, 1e-12)) ** 2)
    mspe, std_errors = mean_with_error(np.array(squares), totals)
    candidates = _candidates(study)
    notes = _LEAST_ERROR.format(np.flatnonzero(candidates).tolist()), *study.problem.notes
    found = choose(np.where(candidates, mspe, 2 * mspe.max()), std_errors, 0.0, len(totals), notes)
    return replace(found, _mspe=mspe)


def _candidates(study: Study) -> BoolArray:
    """Which numbers of factors predict whole runs well. Single periods are a poor guide on their
    own: with persistent errors, a spurious factor predicts one from its neighbours."""
    try:
        runs = _hide_last_cells(study, None, seed=0)  # a fixed split keeps the choice deterministic
    except InputError:  # there are too few cells to hide runs
        return np.ones(study.rank + 1, bool)
    mspe = runs.mspe.to_numpy()
    return mspe <= mspe.min() + runs.std_errors.iloc[mspe.argmin()]

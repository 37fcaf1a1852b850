"""Tests of unit roots that allow for common factors. The core's unit_roots/ has the formulas."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import (
    check_choice,
    check_count,
    check_flag,
    check_reps,
    check_seed,
    check_threads,
)
from eigenpanel._common.progress import Progress
from eigenpanel._common.types import Array, Values
from eigenpanel._data.memory import check_memory
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.arrays import panel_from_arrays
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import DataWarning, InferenceWarning, InputError
from eigenpanel._regression.inference.doubts import Doubt, announce
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.preparation import prepare
from eigenpanel._regression.problem.problem import Problem, Request
from eigenpanel._variables.reading import read_variable
from eigenpanel._variables.results import UnitRootTest

_TRENDS = {"n": "no constant", "c": "a constant", "ct": "a constant and a trend"}
_TRUNCATION = {"n": (-6.12, 4.16), "c": (-6.19, 2.61), "ct": (-6.42, 1.70)}  # Pesaran (2007)
_DRAWS = {"cips": 999, "panic": 20_000}
_NULL = "every entity's own part has a unit root"
_MEANING = (
    "A rejection says that some entities' own parts are stationary. The variable may still have a "
    "unit root through its factors."
)
_MOST_FACTORS, _FEWEST_CHANGES = 8, 3
_EDGE_EIGENVALUES = 5  # that Onatski's criterion needs beyond the factors
# One more lag counts as needed if its mean t ratio is this many standard errors from that of random
# walks, and its mean partial correlation this far.
_BEYOND_CHANCE, _LEAST_CORRELATION, _DRAWS_FOR_LAG = 2.4, 0.04, 100


def unit_root_test(
    data: Values,
    method: str = "cips",
    lags: int = 1,
    trend: str = "c",
    *,
    n_factors: int | None = None,
    truncated: bool = False,
    plain_averages: bool = False,
    time: Hashable | None = None,
    draws: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> UnitRootTest:
    """Test whether a variable has a unit root in every entity, apart from common factors.

    The p-values come from random walks with the data's own size, lags and missing cells.

    Parameters
    ----------
    data : Series, DataFrame or array
        A Series with an (entity, time) MultiIndex, or wide data as for `FactorModel`.
    method : {"cips", "panic"}, default "cips"
        Pesaran's (2007) CIPS allows for one factor. The pooled test of Bai and Ng's (2004) PANIC
        allows for several, and has more power.
    lags : int, default 1
        The lagged changes in each Dickey-Fuller regression.
    trend : {"n", "c", "ct"}, default "c"
        Whether each entity has nothing, a constant, or a constant and a linear trend.
    n_factors : int, optional
        For PANIC. By default Onatski's criterion chooses from the changes, and takes at least one.
    truncated : bool, default False
        For CIPS: whether to clip each entity's t ratio to Pesaran's limits.
    plain_averages : bool, default False
        For CIPS with missing cells: whether to take plain means of the levels, as R's plm does.
        Those jump as entities come and go, so by default the mean changes are cumulated.
    time : str, optional
        The column of wide data that labels the periods.
    draws : int, optional
        How many panels CIPS simulates (999), or at least how many series PANIC does (20,000).
    seed : int, default 0
        For the simulation.
    threads : int, optional
        The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.
    progress : bool, optional
        Whether to show the time taken. By default it appears after three seconds.

    Returns
    -------
    UnitRootTest
        The statistic and its p-value, with each entity's own statistic.

    Raises
    ------
    InputError
        If the data or an option is unusable, or the periods are too few for the lags.

    Warns
    -----
    InferenceWarning
        If the changes need more lags, or show more factors than the test allows for.
    DataWarning
        If entities are left out.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> walks = np.random.default_rng(0).normal(size=(50, 30)).cumsum(axis=0)
    >>> ep.unit_root_test(walks).pval > 0.05
    True
    """
    is_cips = check_choice("method", method, _DRAWS) == "cips"
    for_cips = check_flag("truncated", truncated) | check_flag("plain_averages", plain_averages)
    if is_cips and n_factors is not None:
        raise InputError("n_factors needs method='panic'; CIPS allows for one factor")
    if for_cips and not is_cips:
        raise InputError("truncated and plain_averages need method='cips'")
    panel = read_variable(data, time)
    setup = _Setup(
        panel,
        _on_calendar(panel),
        check_count("lags", lags, most=panel.shape[1]),
        check_choice("trend", trend, _TRENDS),
        _DRAWS[method] if draws is None else check_reps("draws", draws, least=19),
        check_seed(seed),
        check_threads(threads),
    )
    with Progress("Unit roots", show=progress):
        return _cips(setup, truncated, plain_averages) if is_cips else _panic(setup, n_factors)


@dataclass(frozen=True, eq=False)
class _Setup:
    panel: PanelData
    levels: Array  # with a column for each period of the calendar
    lags: int
    trend: str
    draws: int
    seed: int
    threads: int

    @property
    def terms(self) -> int:
        return list(_TRENDS).index(self.trend)

    def notes(self, found: Array, doubts: list[str | None], *own: str) -> tuple[str, ...]:
        """With the doubts announced. `found` holds each entity's statistic."""
        warnings: list[Doubt] = [InferenceWarning(doubt) for doubt in doubts if doubt]
        if (lost := np.isnan(found)).any():
            message = (
                f"Left out {lost.sum():,} of {len(lost):,} entities, whose series are too short or "
                f"too regular for the regression: {examples(self.panel.entities[lost])}."
            )
            warnings.append(DataWarning(message))
        setting = f"Each entity has {_TRENDS[self.trend]}, and {counted(self.lags, 'lag')}."
        return setting, _MEANING, *own, *(f"Warning: {text}" for text in announce(warnings))

    def require_statistics(self, found: Array, fixed: int, per_lag: int) -> None:
        """An entity needs more than `fixed` periods, and `per_lag` more for each lag."""
        if np.count_nonzero(~np.isnan(found)) >= 2:
            return
        most = (int(self.panel.observed.sum(axis=1).max()) - fixed - 1) // per_lag
        remedy = f"lags={most} is the most that fits" if most >= 0 else "no number of lags fits"
        if most >= self.lags:
            remedy = "they have too many gaps, or follow exact patterns"
        raise InputError(f"too few entities have enough periods for lags={self.lags}; {remedy}")

    def lag_doubt(self, gap: float, error: float) -> str | None:
        """`gap` is the mean t ratio of one more lag, less that of random walks."""
        rows = self.panel.nobs / self.panel.shape[0] - self.lags - 1
        if not abs(gap) > max(_BEYOND_CHANCE * error, _LEAST_CORRELATION * math.sqrt(max(rows, 1))):
            return None
        return (
            f"The changes are still serially correlated after {counted(self.lags, 'lag')}, so the "
            f"test rejects too {'often' if gap < 0 else 'rarely'}. Use lags={self.lags + 1}."
        )


def _on_calendar(panel: PanelData) -> Array:
    if (span := int(panel.places[-1]) + 1) == panel.shape[1]:
        return panel.values[0]
    check_memory(panel.shape[0], span, 6)
    levels = np.full((panel.shape[0], span), np.nan)
    levels[:, panel.places] = panel.values[0]
    return levels


def _count_factors(setup: _Setup) -> int:
    """In the standardised changes, whose gaps are filled from the first factor."""
    changes = pd.DataFrame(np.diff(setup.levels).T).dropna(thresh=_FEWEST_CHANGES)
    changes = changes.loc[:, (changes.count() >= _FEWEST_CHANGES) & (changes.std() > 0)]
    (t, n), criterion = changes.shape, _core.factors.Criterion
    if (most := min(_MOST_FACTORS, min(n, t - 1) - _EDGE_EIGENVALUES)) < 1:
        return 1
    filled = _core.factors.complete(np.ascontiguousarray(changes), 1, True, 1e-3, 50, setup.threads)
    standard = _core.factors.standardize(filled.values, True)[0]
    spectrum = _core.factors.spectrum(standard, 0, setup.threads)
    found = _core.factors.criteria(spectrum, n, t, most, 1.0)
    # Onatski's criterion now and then takes a chance gap in the noise, which IC3 does not.
    return min(found.choice(criterion.ED) or 0, found.choice(criterion.IC3) or 0)


def _cips(setup: _Setup, truncated: bool, plain: bool) -> UnitRootTest:
    core, levels, terms = _core.unit_roots, setup.levels, setup.terms
    options = core.CipsOptions(lags=setup.lags, terms=terms, plain_averages=plain)
    if truncated:
        options.lowest, options.highest = _TRUNCATION[setup.trend]
    found = core.cips(levels, options)
    setup.require_statistics(found, fixed=4 + terms, per_lag=3)
    changes = pd.DataFrame(np.diff(levels))
    if changes.mean().abs().max() < 1e-10 * changes.abs().mean().max():
        raise InputError("CIPS needs the variable with its means by period, which were removed")
    draws = core.simulate_cips(levels, options, setup.draws, setup.seed, setup.threads)

    further = core.CipsOptions(
        lags=setup.lags + 1, tests_last_lag=True, terms=terms, plain_averages=plain
    )
    further.lowest, further.highest = -3, 3  # a thin entity's t ratio has no variance
    usual = core.simulate_cips(levels, further, _DRAWS_FOR_LAG, setup.seed, setup.threads)
    doubts = [
        setup.lag_doubt(pd.Series(core.cips(levels, further)).mean() - usual.mean(), usual.std())
    ]
    if (rank := _count_factors(setup)) > 1:
        doubts.append(
            f"The changes show {rank} factors, and CIPS allows for only one, so it rejects too "
            "often. Use method='panic'."
        )
    return UnitRootTest(
        "CIPS test of unit roots" + " (truncated)" * truncated,
        _NULL,
        float(np.nanmean(found)),
        0,
        setup.notes(found, doubts),
        entity_stats=pd.Series(found, setup.panel.entities, name="t"),
        _draws=draws,
    )


def _factor_steps(setup: _Setup, rank: int) -> Array:
    """The principal components of the changes, by period, and NaN where they are not known."""
    changes = np.diff(setup.levels, prepend=np.nan)
    if np.isnan(changes).all():
        raise InputError("no entity has two periods in a row, so there are no changes to test")
    steps = np.zeros((changes.shape[1], rank))
    if rank:
        whole = Problem(LongPanel(panel_from_arrays(changes, None)), Effects(setup.trend == "ct"))
        problem = prepare(whole, rank, drop_absorbed=False, quiet=True)
        solution = problem.solve(rank, Request(shrink=True), setup.threads)
        steps.fill(np.nan)
        steps[problem.panel.periods] = problem.components(solution, setup.threads).factors
    return steps


def _panic(setup: _Setup, n_factors: int | None) -> UnitRootTest:
    core, levels, shown = _core.unit_roots, setup.levels, _count_factors(setup)
    rank = max(shown, 1) if n_factors is None else check_count("n_factors", n_factors)
    factor_steps = _factor_steps(setup, rank)
    steps = np.hstack([factor_steps, np.ones((len(factor_steps), int(setup.trend == "ct")))])
    options = core.PanicOptions(lags=setup.lags, draws=setup.draws, seed=setup.seed)
    found = core.panic(levels, steps, options, setup.threads)
    setup.require_statistics(found.statistics, fixed=3, per_lag=2)
    pvalues = found.pvalues[~np.isnan(found.pvalues)]

    further = core.PanicOptions(lags=setup.lags + 1, tests_last_lag=True, seed=setup.seed)
    last = core.panic(levels, steps, further, setup.threads)
    gaps = pd.Series(last.statistics - last.expected)
    doubts = [setup.lag_doubt(gaps.mean(), gaps.sem())]
    if shown > rank:
        doubts.append(
            f"The changes show {counted(shown, 'factor')}, so with {rank} the entities' own parts "
            f"are correlated, and the test rejects too often. Use n_factors={shown}."
        )

    paths, names = np.nancumsum(factor_steps, axis=0), [f"factor{r + 1}" for r in range(rank)]
    options.terms = setup.terms if rank == 1 else 2  # as in R's PANICr
    own = core.panic(np.ascontiguousarray(paths.T), steps[:, :0], options, setup.threads)
    note = f"It removes {counted(rank, 'factor')}."
    if rank == 1:
        note += f" The test of a unit root in that factor has p = {own.pvalues[0]:.3f}."
    return UnitRootTest(
        "PANIC test of unit roots",
        _NULL,
        float(-np.log(pvalues).sum() - len(pvalues)) / math.sqrt(len(pvalues)),
        0,
        setup.notes(found.statistics, doubts, note),
        normal=True,
        entity_stats=pd.Series(found.statistics.copy(), setup.panel.entities, name="t"),
        factors=pd.DataFrame(paths[setup.panel.places], setup.panel.periods, names),
        factor_stats=pd.Series(own.statistics.copy(), names, name="t"),
    )

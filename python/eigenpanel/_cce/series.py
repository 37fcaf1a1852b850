"""From the options `averages`, `average_lags` and `average_rows` to the columns that they mean."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._cce.averages import ChosenAverages, basis_of, own_averages, uses_that_fit
from eigenpanel._common.checks import check_choice, check_count
from eigenpanel._common.types import Array, IntArray, Values
from eigenpanel._data.columns import as_numbers
from eigenpanel._data.matrices import real_array
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.arrays import panel_from_arrays
from eigenpanel._data.panel.formulas import outcome_on_rows
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._data.source import find_labels
from eigenpanel._data.terms import terms_of
from eigenpanel._errors import InputError
from eigenpanel._regression.construction import FormulaData
from eigenpanel._regression.problem.effects import Effects
from eigenpanel._regression.problem.problem import Problem

AveragedSeries: TypeAlias = Sequence[str | Values] | Mapping[str, Values] | Values
AverageLags: TypeAlias = int | str | Sequence[int]
Origin: TypeAlias = FormulaData | Callable[[], Mapping[str, object]]

_ENTITIES_COMPARED = 200  # to tell whether one regressor is a lag of another


class AverageArguments(NamedTuple):
    """As the user gave them."""

    series: AveragedSeries | None
    lags: AverageLags
    rows: str
    plain: bool

    @property
    def is_default(self) -> bool:
        has_lags = not (isinstance(self.lags, int) and self.lags is not False and self.lags == 0)
        rows = check_choice("average_rows", self.rows, ("sample", "all"))
        return self.series is None and not has_lags and rows == "sample"


@dataclass(frozen=True)
class GivenData:
    """The user's data, with the rows that the model lost."""

    long: LongPanel
    origin: Origin

    def grid(self, name: str, item: object) -> Array:
        """The variable in the layout of all the rows, with NaN where it is missing."""
        layout, values = self.long.layout(), self._values(item) if isinstance(item, str) else item
        if self.long.source is None:
            grid = real_array(f"the average {name!r}", values)
            if grid.shape != layout.rows.shape:
                raise InputError(
                    f"the average {name!r} needs the shape {layout.rows.shape}, not {grid.shape}"
                )
        else:
            column = layout.align(values, f"the average {name!r}").iloc[:, 0]
            grid = np.append(as_numbers(column, name), np.nan)[layout.rows]
        return grid

    def _values(self, name: str) -> object:
        origin, panel = self.origin, self.long.panel
        if not isinstance(origin, FormulaData):
            if name not in (columns := origin()):
                raise InputError(
                    f"averages names {name!r}, but the model has only {examples(list(columns))}; "
                    "for another series, pass its values"
                )
            return columns[name]
        if name in panel.names:
            return self.long.new_rows(origin.data, origin.context).x[:, panel.names.index(name)]
        formula = origin.formula if name == panel.dependent else f"{name} ~ 1"
        return outcome_on_rows(formula, origin.data, origin.entity, origin.time, origin.context)

    def places(self) -> IntArray:
        """Of the layout's periods in time."""
        periods, design = self.long.layout().periods, self.long.design
        if design is None:
            return np.arange(len(periods))
        ticks = design.clock.ticks(periods, "time")
        return (ticks - ticks[0]) // design.clock.step


def choose_averages(problem: Problem, given: AverageArguments, data: GivenData) -> ChosenAverages:
    panel, series = problem.panel, _listed(problem, given)
    means = [_mean_by_place(problem, data, name, item, given) for name, item, _ in series]
    if given.rows == "all":
        places = data.places()[find_labels(data.long.layout().periods, panel.periods)]
    else:
        places = panel.places

    def table_with(most: int) -> pd.DataFrame:
        columns = {
            f"lag({name}, {lag})" if lag else name: mean.reindex(places - lag).to_numpy()
            for (name, _, lags), mean in zip(series, means, strict=True)
            for lag in range(min(lags, most, len(places)) + 1)
        }
        return pd.DataFrame(columns, panel.periods, dtype=float)

    most = max((lags for *_, lags in series), default=0)
    fitting = [-1, -1, -1]
    for lags in range(min(most, len(places)), -1, -1):
        table = table_with(lags).to_numpy()
        if not len(kept := np.flatnonzero(~np.isnan(table).any(axis=1))):
            continue
        terms = basis_of(problem.known_factors[kept], table[kept]).shape[1]
        fits = uses_that_fit(panel, kept, terms)
        fitting = [max(best, lags if ok else -1) for best, ok in zip(fitting, fits, strict=True)]
        if all(fits):
            break
    named = [name + (f" with {counted(lags, 'lag')}" if lags else "") for name, _, lags in series]
    rows = " over all their rows" if given.rows == "all" else ""
    description = f"those of {', '.join(named)}{rows}" if series else ""
    return ChosenAverages(table_with(most).dropna(), description, most, tuple(fitting))


def _listed(problem: Problem, given: AverageArguments) -> list[tuple[str, object, int]]:
    """Each series' name, its name or values, and its lags."""
    panel = problem.panel
    levels: dict[str, str] = {}
    items: dict[str, object]
    if given.series is not None:
        items = _named(given.series)
        lacking = [name for name in _variables(problem)[0] if name not in items]
        if problem.effects.time and len(items) < len(lacking) + (not items):
            raise InputError(
                "CCE has time effects only as part of the averages, so those must include every "
                f"variable of the model; add {examples(lacking)}, or drop the time effects"
            )
    elif isinstance(given.lags, int) and given.lags == 0:
        items = {name: name for name in (panel.dependent, *panel.names)}
    else:
        names, levels = _variables(problem)
        items = {name: name for name in names}
    counts = _read_lags(given.lags, len(items), panel.shape[1])
    listed = []
    for (name, item), lags in zip(items.items(), counts, strict=True):
        # A change and the lagged level together reach back one period further.
        listed += [(name, item, max(lags - (name in levels), 0))]
        listed += [(levels[name], levels[name], 0)] if name in levels else []
    return listed


def _named(series: Any) -> dict[str, object]:
    if isinstance(series, Mapping | pd.DataFrame):
        return {str(name): values for name, values in series.items()}
    is_one = isinstance(series, str | pd.Series) or getattr(series, "ndim", 0) == 2
    if not (is_one or isinstance(series, Iterable)):
        raise InputError(f"averages takes a list of names or of data, not {series!r}")
    named: dict[str, object] = {}
    for j, item in enumerate([series] if is_one else series, 1):
        name = item if isinstance(item, str) else getattr(item, "name", None)
        if isinstance(item, str) and item in named:
            raise InputError(f"averages names {item!r} more than once")
        named[f"series {j}" if name is None or name in named else str(name)] = item
    return named


def _variables(problem: Problem) -> tuple[list[str], dict[str, str]]:
    """Each variable once, by its most recent column. Where that is a change, as in an
    error-correction model, the dict gives the column of its lagged level."""
    panel, design = problem.panel, problem.long.design
    names, sample = [panel.dependent, *panel.names], panel.values[:, :_ENTITIES_COMPARED]
    lagged: set[str] = set()
    for j, name in enumerate(names):
        order = [j, *(k for k in range(1, len(names)) if k != j)]
        found = [] if name in lagged else _core.outcome_lags.find(sample[order], panel.positions)
        lagged |= {names[order[1 + lag.regressor]] for lag in found if lag.differences >= 0}
    groups: dict[object, list[tuple[float, int, str]]] = {}
    for name, term in terms_of(names, design.terms if design else None).items():
        key = tuple((part.variable, part.level) for part in term) if len(term) == 1 else name
        if name not in lagged or name == panel.dependent:
            groups.setdefault(key, []).append((term[0].lag, len(term[0].differences), name))
    latest = [(min(group), min(group, key=lambda one: one[1::-1])) for group in groups.values()]
    levels = {first[2]: lowest[2] for first, lowest in latest if lowest[1] < first[1]}
    return [first[2] for first, _ in latest], levels


def _read_lags(given: AverageLags, count: int, periods: int) -> list[int]:
    if isinstance(given, str):
        check_choice("average_lags", given, ("auto",))
        root = round(periods ** (1 / 3))
        return [root - (root**3 > periods)] * count
    lags = list(given) if isinstance(given, Iterable) else [given] * max(count, 1)
    if isinstance(given, Iterable) and len(lags) != count:
        raise InputError(f"average_lags has {len(lags)} numbers for {count} series")
    return [check_count("average_lags", one) for one in lags][:count]


def _mean_by_place(
    problem: Problem, data: GivenData, name: str, item: object, given: AverageArguments
) -> pd.Series:
    """Zero if the entities' own terms span it, since what is left of it is then rounding."""
    panel, places, columns = problem.panel, problem.panel.places, problem.panel.names
    if given.rows == "all":
        if panel.weights is not None:
            raise InputError("average_rows='all' does not support weights, which other rows lack")
        grid, places = data.grid(name, item), data.places()
    elif isinstance(item, str) and item in (columns := (panel.dependent, *columns)):
        grid = panel.values[columns.index(item)]
    else:
        layout = data.long.layout()
        kept = (
            find_labels(layout.entities, panel.entities),
            find_labels(layout.periods, panel.periods),
        )
        grid = np.where(panel.observed, data.grid(name, item)[np.ix_(*kept)], np.nan)
    try:
        alone = panel_from_arrays(grid, None, weights=panel.weights)
    except InputError:
        raise InputError(f"the average {name!r} has infinite values, or none at all") from None
    places = places[alone.periods]
    effects = Effects(entity=problem.effects.entity, trend=problem.effects.trend)
    single = Problem(LongPanel(replace(alone, positions=places - places[0])), effects)
    means, basis = own_averages(single, not given.plain)
    return pd.Series(means[:, 0] * (basis.shape[1] > single.known_factors.shape[1]), places)

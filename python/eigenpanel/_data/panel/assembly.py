"""From evaluated variables to the grid: which rows count, and where they go."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.types import Array, BoolArray
from eigenpanel._data.columns import Categories, Variable, as_numbers, is_constant_within, reorder
from eigenpanel._data.formula.design import Design, Product, is_missing, refuse_infinite
from eigenpanel._data.formula.lags import Reach
from eigenpanel._data.formula.namespace import Scope
from eigenpanel._data.formula.syntax import Atom
from eigenpanel._data.ids import RowIds, id_name
from eigenpanel._data.memory import check_fit_memory, check_regressor_count
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.panel.grid import PanelData
from eigenpanel._data.periods.clock import WAY_OUT, calendar_doubt, describe_reading
from eigenpanel._data.precision import last_digit
from eigenpanel._data.source import Source, on_rows
from eigenpanel._data.table import FrameView
from eigenpanel._errors import DataWarning, InputError, warn

_COLUMNS_AT_ONCE = 6  # they share one reading of the rows, and dummies must all exist by then


class Losses(NamedTuple):
    """The rows whose lags fall into gaps."""

    rows: int
    whole_periods: BoolArray  # those that lose their rows to a period that no entity has


class UsableRows:
    """The rows that enter the model. The first variable is the dependent one."""

    def __init__(
        self,
        ids: RowIds,
        table: FrameView,
        variables: dict[Atom, Variable],
        weights: object,
        *,
        columns: Iterable[pd.Series],
        precision: Mapping[Atom, float],
        lags: Mapping[Atom, Reach] | None = None,
    ) -> None:
        """A row is blank if all `columns` are missing. `precision` is each variable's relative
        rounding, and `lags` has the rows that it draws on."""
        self.ids, self._columns, self._precision = ids, list(columns), precision
        self.source = Source(ids.entities, ids.periods, ids.rows, table.index.copy(deep=True))
        missing = {atom: is_missing(variable) for atom, variable in variables.items()}
        complete = ~np.logical_or.reduce(list(missing.values()))
        if not ids.identified.all():
            ids.refuse_unidentified(~self._blank | complete, table.index)
        self.weights = None if weights is None else self._read_weights(weights, complete, table)
        self.used = complete if self.weights is None else complete & (self.weights > 0)
        lags = {atom: reach for atom, reach in (lags or {}).items() if reach.shifts}
        unreached = {
            atom: missing[atom] & reach.unreached(self._blank) for atom, reach in lags.items()
        }
        lost = self._lost_to_gaps(missing, unreached, lags) if lags else None
        if not self.used.any():
            raise InputError(_explain_emptiness(missing, complete, lost))
        for (text, _), variable in variables.items():
            refuse_infinite(variable, text, self.used, ids)
        self.calendar = _report_calendar(ids, self.used, lost)
        if not complete.all():
            self._report_missing(missing, unreached)
        self.variables = {atom: self._with_used_levels(v) for atom, v in variables.items()}

    def design(self, products: tuple[Product, ...], scope: Scope) -> Design:
        """With what new data must share with these rows: the ids, the clock and the categories."""
        levels = {atom: v.levels for atom, v in self.variables.items() if isinstance(v, Categories)}
        return Design(
            products,
            scope,
            id_names=self.ids.names,
            clock=self.ids.clock,
            levels=levels,
            calendar=self.calendar,
        )

    def is_constant_within(self, atom: Atom, groups: np.ndarray) -> bool:
        variable, groups = self.variables[atom], groups[self.used]
        columns = [variable.codes] if isinstance(variable, Categories) else variable.values()
        return all(is_constant_within(column[self.used], groups) for column in columns)

    def widths(self, blocks: Iterable[Iterable[Product]]) -> tuple[int, ...]:
        """The number of columns in each block, if there is room for them all."""
        widths = tuple(sum(piece.width(self.variables) for piece in block) for block in blocks)
        check_regressor_count(sum(widths), int(np.count_nonzero(self.used)))
        is_plain = self.weights is None and self.ids.rows.size == len(self.used)
        entities, periods = self.ids.rows.shape
        check_fit_memory(entities, periods, sum(widths), is_plain=is_plain)
        return widths

    def panel(self, products: Sequence[Product]) -> PanelData:
        ids = self.ids
        names = tuple(name for piece in products for name in piece.names)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"several regressors are named {examples(repeated)}; rename them")
        rows, entities, periods, ticks = ids.rows, ids.entities, ids.periods, ids.ticks
        if not self.used.all():
            rows = np.empty_like(rows)
            _core.grid.keep_rows(ids.rows, self.used, rows)
            observed = rows >= 0
            kept = np.flatnonzero(observed.any(axis=1)), np.flatnonzero(observed.any(axis=0))
            rows = rows.take(kept[0], axis=0).take(kept[1], axis=1)
            entities, periods, ticks = entities[kept[0]], periods[kept[1]], ticks[kept[1]]
        dependent = next(iter(self.variables))
        pieces = [Product((dependent,), (False,)), *products]
        columns = chain.from_iterable(p.columns(self.variables, len(self.used)) for p in pieces)
        values = np.empty((1 + len(names), *rows.shape))
        rows = np.ascontiguousarray(rows)
        for first in range(0, len(values), _COLUMNS_AT_ONCE):
            batch = list(islice(columns, _COLUMNS_AT_ONCE))
            grids = values[first : first + _COLUMNS_AT_ONCE].reshape(len(batch), -1)
            _core.grid.fill_grids(rows, batch, np.nan, grids)
        nobs = int(np.count_nonzero(self.used))
        if any(len(piece.atoms) > 1 for piece in products):
            for name, grid in zip(names, values[1:], strict=True):
                if np.count_nonzero(np.isfinite(grid)) < nobs:
                    raise InputError(f"the product {name!r} is infinite; rescale its variables")
        weights = None
        if self.weights is not None:
            weights = np.empty(rows.shape)
            _core.grid.fill_grids(rows, [self.weights], 0.0, weights.reshape(1, -1))
        positions = (ticks - ticks[0]) // ids.clock.step
        rounding = self._rounding(products, values[1:])
        return PanelData(
            values, dependent[0], names, nobs, entities, periods, positions, weights, rounding
        )

    def _rounding(self, products: Sequence[Product], grids: Array) -> dict[str, float]:
        named = [(name, piece.atoms) for piece in products for name in piece.names]
        return {
            name: last_digit(grid, precision)
            for (name, atoms), grid in zip(named, grids, strict=True)
            if (precision := sum(self._precision.get(atom, 0.0) for atom in atoms))
        }

    @cached_property
    def _blank(self) -> BoolArray:
        blank = np.ones(len(self.ids.entity), bool)
        for column in self._columns:
            empty = column.isna()
            if column.dtype.kind == "O" and not isinstance(column.dtype, pd.CategoricalDtype):
                empty |= column.isin([""])
            blank &= empty.to_numpy()
        return blank

    def _read_weights(self, weights: object, complete: BoolArray, table: FrameView) -> Array:
        frame = on_rows(self.source, weights, "weights", np.flatnonzero(complete), table)
        if frame.shape[1] != 1:
            raise InputError(f"weights must be one column, not {frame.shape[1]}")
        own_name = frame.columns[0]
        name = f"weights ({own_name})" if isinstance(own_name, str) else "weights"
        values = as_numbers(frame.iloc[:, 0], name)
        for problem, rows in (
            ("negative", values < 0),
            ("missing", np.isnan(values) & complete),
            ("infinite", np.isinf(values) & complete),
        ):
            if rows.any():
                raise InputError(
                    f"{name} are {problem} in {counted(rows.sum(), 'row')}: "
                    f"{examples(values[rows])} at {self.ids.describe(rows)}. Weights must be "
                    "finite and positive, or zero to leave a row out"
                )
        return values

    def _lost_to_gaps(
        self,
        missing: dict[Atom, BoolArray],
        unreached: dict[Atom, BoolArray],
        lags: Mapping[Atom, Reach],
    ) -> Losses:
        """The rows that would be complete if their entities had every period.

        Those at the ends of their entity's data do not count.
        """
        ids, step = self.ids, self.ids.clock.step
        lost = np.logical_or.reduce(list(unreached.values())) & ~self._blank & ids.identified
        for atom, absent in missing.items():
            lost &= ~absent | unreached.get(atom, False)
        distances = {0}.union(*(reach.distances() for reach in lags.values()))
        cells = np.append(~self._blank, False)[ids.rows]
        first, last = ids.spans(cells)
        entity, period = ids.entity[lost], ids.period[lost]
        before, after = ids.ticks[period] - first[entity], last[entity] - ids.ticks[period]
        period = period[(before // step >= max(distances)) & (after // step >= -min(distances))]
        whole = np.zeros(len(ids.ticks), bool)
        for k in distances if len(period) else ():
            whole[period] |= ~np.isin(ids.ticks - k * step, ids.ticks[cells.any(axis=0)])[period]
        return Losses(len(period), whole)

    def _report_missing(
        self, missing: dict[Atom, BoolArray], unreached: dict[Atom, BoolArray]
    ) -> None:
        """Warn of rows lost to missing values, other than blank ones and the starts of lags."""
        expected = self._blank | ~self.ids.identified
        if self.weights is not None:
            expected |= self.weights == 0
        given = ~expected
        for rows in unreached.values():
            expected |= rows
        lost = ~self.used & ~expected
        if lost.any():
            counts = {text: np.count_nonzero(rows & lost) for (text, _), rows in missing.items()}
            causes = ", ".join(f"{text}: {count:,}" for text, count in counts.items() if count)
            to_lags = np.count_nonzero(given & expected & ~self.used)
            warn(
                f"left out {counted(lost.sum(), 'row')} of {given.sum():,} for missing values "
                f"({causes}), at {self.ids.describe(lost)}"
                + (f"; the lags take {to_lags:,} more" if to_lags else ""),
                DataWarning,
            )

    def _with_used_levels(self, variable: Variable) -> Variable:
        if not isinstance(variable, Categories):
            return variable
        present = np.flatnonzero(np.bincount(variable.codes[self.used]))
        codes, levels = reorder(variable.codes, variable.levels, present)
        return replace(variable, codes=codes, levels=levels)


def _explain_emptiness(
    missing: dict[Atom, BoolArray], complete: BoolArray, lost: Losses | None
) -> str:
    if complete.any():
        return "the weights are zero in every complete row"
    counts = ", ".join(
        f"{text}: {rows.sum():,}" for (text, _), rows in missing.items() if rows.any()
    )
    return (
        f"none of the {len(complete):,} rows is complete (missing values in {counts}). Leave out "
        "the variables that are missing; a lag needs the same entity's row in the earlier period"
        + (f". {WAY_OUT}" if lost and lost.rows else "")
    )


def _report_calendar(ids: RowIds, used: BoolArray, lost: Losses | None) -> str:
    """The note for the summary, after any warning. `lost` is None for a model without lags."""
    note = describe_reading(ids.clock, ids.periods, ids.ticks, id_name(ids.periods, "time"))
    doubt = calendar_doubt(ids.clock, ids.ticks)
    if lost is not None:
        note += f" Gaps cost {counted(lost.rows, 'row')}." if lost.rows else ""
        if not doubt and lost.rows > np.count_nonzero(used):
            doubt = "That is most of the rows."
        elif not doubt and lost.whole_periods.any():
            doubt = f"No entity has its lags in {examples(ids.periods[lost.whole_periods])}."
    if doubt:
        warn(f"{note} {doubt} {WAY_OUT}", DataWarning)
    # Whole numbers that follow each other, such as years, can be read in only one way.
    is_evident = ids.periods.dtype.kind in "iu" and (np.diff(ids.periods) == 1).all()
    return "" if is_evident and not doubt and not (lost and lost.rows) else note

"""The average effects of a counterfactual, as labelled frames."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import BoolArray, IntArray
from eigenpanel._counterfactual.averages import Groups, Sampler
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.columns import reorder, sort_order
from eigenpanel._data.panel.index import cell_index
from eigenpanel._data.source import find_labels
from eigenpanel._data.table import FrameView
from eigenpanel._errors import InputError


class EffectTables:
    """For results that provide a `_sampler`. Each frame has the columns `estimate`, `std_error`,
    `lower` and `upper` of a 95% interval, and the `count` of its cells."""

    _sampler: Sampler
    _formula_data: Any = None  # for `by` to find a column in; a pickle leaves it out

    @property
    def _study(self) -> Study:
        return self._sampler.fit.study

    @lazy
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _table(self, key: str, cells: BoolArray, values: Any, labels: pd.Index | None) -> Any:
        """By `values`, which broadcast to the grid, and are positions in `labels` if given."""
        if key not in self._tables:
            found, codes = np.unique(
                np.broadcast_to(values, cells.shape)[cells], return_inverse=True
            )
            if len(found) == 0:
                raise InputError("no cell has an event time: every spell starts with the data")
            index = (
                pd.Index(found.astype(int), name="event_time") if labels is None else labels[found]
            )
            then: Any = (lambda means: means.cumsum(axis=-1)) if key == "cumulative" else np.asarray
            table = self._sampler.average(Groups(self._study, cells, codes), then).frame(index)
            self._tables[key] = table.assign(count=then(table["count"].to_numpy()))
        return self._tables[key].copy()

    @property
    def by_event_time(self) -> pd.DataFrame:
        """The mean effect by periods since treatment began; 0 is the first treated period.

        The rows before it are mean residuals of the fit.
        """
        study, times = self._study, self._study.timing.event_time
        return self._table("event", (study.fitted | study.target) & ~np.isnan(times), times, None)

    @property
    def cumulative(self) -> pd.DataFrame:
        """The running sum of `by_event_time`, from the first treated period on."""
        study, times = self._study, self._study.timing.event_time
        return self._table("cumulative", study.target & ~np.isnan(times), times, None)

    @property
    def by_period(self) -> pd.DataFrame:
        """The mean effect in each calendar period."""
        periods = self._study.problem.panel.periods
        return self._table("period", self._study.target, np.arange(len(periods)), periods)

    @property
    def by_cohort(self) -> pd.DataFrame:
        """The mean effect by the period in which an entity was first treated."""
        study, labels = self._study, self._study.treatment.periods.rename("cohort")
        return self._table("cohort", study.target, study.timing.first_treated[:, None], labels)

    @property
    def by_entity(self) -> pd.DataFrame:
        """The mean effect on each treated entity."""
        entities = self._study.problem.panel.entities
        return self._table(
            "entity", self._study.target, np.arange(len(entities))[:, None], entities
        )

    def by(self, groups: Any, *, level: float = 0.95) -> pd.DataFrame:
        """The mean effect in each group of treated cells.

        Parameters
        ----------
        groups : str, dict, pandas.Series or array_like
            A label for each treated cell: the name of a column of the data, a value for each of
            its rows, a Series indexed like `effects`, or an array of entities by periods. A dict,
            or a Series indexed by entity, gives each entity one label. A name works only for a
            model from `from_formula`, and not after pickling.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each label, with `estimate`, `std_error`, `lower`, `upper` and `count`.

        Raises
        ------
        InputError
            If a treated cell has no label.
        """
        study = self._study
        if isinstance(groups, str) and self._formula_data is not None:
            groups = FrameView(self._formula_data).column(groups)
        codes, labels = _read_groups(study, groups)
        return self._sampler.average(Groups(study, study.target, codes)).frame(labels, level)


def _read_groups(study: Study, groups: Any) -> tuple[IntArray, pd.Index]:
    """A code for each treated cell, and the sorted labels."""
    panel, target = study.problem.panel, study.target
    groups = pd.Series(groups) if isinstance(groups, Mapping) else groups
    name = getattr(groups, "name", None)
    if _is_by_entity(study, groups):
        places = find_labels(groups.index, panel.entities)[np.nonzero(target)[0]]
        groups = pd.Series(groups.array.take(places, allow_fill=True), cell_index(panel, target))
    treated = replace(panel, values=np.where(target, 0.0, np.nan)[None], nobs=int(target.sum()))
    found = replace(study.problem.long, panel=treated).categories(groups, "groups")
    if len(found) != 1:
        raise InputError(f"groups must be one variable, not {len(found)}")
    grid, labels = found[0]
    return reorder(grid[target], labels.rename(name), sort_order(labels))


def _is_by_entity(study: Study, groups: Any) -> bool:
    """Row labels may look like entities, but there are more of them."""
    entities = study.treatment.entities
    if not isinstance(groups, pd.Series) or groups.index.has_duplicates:
        return False
    if groups.index.nlevels != entities.nlevels:
        return False
    is_named = None not in entities.names and groups.index.names == entities.names
    return is_named or bool((find_labels(entities, groups.index) >= 0).all())

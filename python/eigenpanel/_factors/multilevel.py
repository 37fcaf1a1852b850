"""The multilevel factor model: global factors, and local ones in each group of series."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_count, check_flag, check_threads
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import Array, IntArray, Labels, Values
from eigenpanel._data.columns import distinct
from eigenpanel._data.messages import examples
from eigenpanel._data.source import is_in_order
from eigenpanel._data.wide import WideData, locate_series, read_wide
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._factors.completion import complete
from eigenpanel._factors.multilevel_results import MultilevelResults
from eigenpanel._factors.selection import complete_with_unknown_count
from eigenpanel._factors.selection_results import CRITERIA

_DEFAULT_MAX_FACTORS = 8


class MultilevelFactorModel:
    """A factor model with global factors, and local ones that move a single group of series.

    Series i of group m in period t is `x_it = mean_i + g_i'G_t + l_i'F_mt + e_it`.

    Parameters
    ----------
    data : array_like or DataFrame
        An array, or a pandas or polars frame, with periods in rows and series in columns. NaN marks
        a missing cell.
    groups : list, dict, Series or str
        The group of each series: a label for each column, a mapping or Series from series to group,
        a mapping from group to its series, or the name of a level of the columns.
    n_global : int or "auto"
        The number of global factors.
    n_local : int, dict or "auto"
        The number of local factors: one for all groups, or a mapping by group.
    criterion : str, optional
        With "auto", the criterion that counts a group's factors; "GR" by default.
    max_factors : int, optional
        With "auto", the most factors to search for in a group; by default 8, or half of what a
        small group can carry.
    standardize : bool, default True
        Whether to divide each series by its standard deviation. Means are always removed.
    time : label, optional
        A column that labels the periods; by default the index does.

    Raises
    ------
    InputError
        If a series has no group or several, or a group is too small for its factors.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> world, own = rng.normal(size=(120, 1)), rng.normal(size=(2, 120, 1))
    >>> blocks = [np.hstack([world, local]) @ rng.normal(size=(2, 30)) for local in own]
    >>> wide = np.hstack(blocks) + rng.normal(size=(120, 60))
    >>> groups = ["north"] * 30 + ["south"] * 30
    >>> res = ep.MultilevelFactorModel(wide, groups, n_global=1, n_local=1).fit()
    >>> res.local_factors["north"].shape
    (120, 1)
    """

    def __init__(
        self,
        data: Values,
        groups: Labels,
        *,
        n_global: int | str,
        n_local: int | str | Mapping[Hashable, int] | Mapping[str, int] | Mapping[int, int],
        criterion: str | None = None,
        max_factors: int | None = None,
        standardize: bool = True,
        time: Hashable | None = None,
    ) -> None:
        self._standardize = check_flag("standardize", standardize)
        wide = read_wide(data, time=time, ordered=False)
        codes, self._groups = _read_groups(groups, wide)
        ranks = np.minimum(np.bincount(codes), len(wide.periods) - 1)
        if ranks.min() < 2:
            raise InputError(
                f"groups {examples(self._groups[ranks < 2])} are too small: each needs at least "
                "two series and three periods"
            )
        self._n_global = (
            None if _is_auto(n_global) else check_count("n_global", n_global, most=ranks.min() - 1)
        )
        room = ranks - 1 - (self._n_global or 0)
        self._n_local = None if _is_auto(n_local) else _local_counts(n_local, self._groups, room)

        self._chooses = self._n_global is None or self._n_local is None
        if not self._chooses and (criterion is not None or max_factors is not None):
            raise InputError("criterion and max_factors apply only if a count is 'auto'")
        self._criterion = check_choice(
            "criterion", "GR" if criterion is None else criterion, CRITERIA
        )
        self._limits = np.minimum(_DEFAULT_MAX_FACTORS, (room + 1) // 2)
        if max_factors is not None:
            self._limits[:] = check_count("max_factors", max_factors, least=1, most=room.min())
        most = self._limits if self._chooses else np.array(self._n_local)
        self._widths: list[int] = (most + (self._n_global or 0)).tolist()

        self._data = wide.without_sparse(self._widths, codes)
        self._codes = codes[wide.series.get_indexer(self._data.series)]

    @shows_progress("Fit")
    def fit(
        self,
        *,
        bandwidth: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> MultilevelResults:
        """Estimate in four steps, after choosing any count that is "auto".

        Parameters
        ----------
        bandwidth : int, optional
            Lags of serial correlation in the Bartlett kernel of the loadings' standard errors. The
            default is floor(4 (T/100)^(2/9)); 0 allows heteroskedasticity only.
        threads : int, optional
            The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after three seconds.

        Returns
        -------
        MultilevelResults
            The global and local factors, their loadings and the shares of variance.

        Warns
        -----
        InferenceWarning
            If the groups hardly share a global factor, a count reaches `max_factors`, or the fit is
            exact.
        """
        threads = check_threads(threads)
        data, codes = self._data, self._codes
        bandwidth = data.read_bandwidth(bandwidth)
        if bandwidth > 0:
            data = data.checked_for_time_order()
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes).tolist()
        filled, converged = self._filled(threads)
        z, means, scales = _core.factors.standardize(filled, self._standardize)
        grouped = np.ascontiguousarray(z[:, order])
        n_global, n_local, doubts = self._counts(grouped, sizes, threads)

        global_factors, stacked, local, agreement = _core.factors.multilevel(
            grouped, sizes, n_global, n_local, threads
        )
        global_loadings = stacked[np.argsort(order)]
        explained = np.zeros((len(codes), 2))
        explained[:, 0] = (global_loadings**2).sum(axis=1)
        explained[order, 1] = np.concatenate([(part**2).sum(axis=1) for _, part in local])
        shares = explained / (_core.factors.column_squares(z) / len(z))[:, None]

        # Of one group's own factor, the mean R-squared over M groups is 1/M.
        if (agreement < (1 + 1 / len(sizes)) / 2).any():
            doubts.append(
                "The groups hardly share the last global factor: its mean R-squared on their own "
                f"components is {agreement.min():.2f}. n_global may be too large, or n_local too "
                "small."
            )
        if shares.sum(axis=1).min() > 1 - 1e-13:
            doubts.append("The fit is exact: the factors leave no residual.")
        for doubt in doubts:
            warn(doubt, InferenceWarning)
        notes = [*doubts, *data.notes]
        if self._chooses:
            notes.append(f"The numbers of factors that were 'auto' rest on {self._criterion}.")
        if data.missing:
            outcome = "" if converged else ", and did NOT converge"
            notes.append(f"EM filled {data.missing} missing cells group by group{outcome}.")
        return MultilevelResults(
            converged,
            data,
            self._groups,
            codes,
            means,
            scales,
            (global_factors, global_loadings),
            tuple(local),
            agreement,
            shares,
            tuple(notes),
            bandwidth,
        )

    def _filled(self, threads: int) -> tuple[Array, bool]:
        """Each group is a factor model of its own, which EM completes."""
        values, converged = self._data.values.copy(), True
        for group, width in enumerate(self._widths):
            members = self._codes == group
            if np.isnan(block := np.ascontiguousarray(values[:, members])).any():
                if self._chooses:
                    filled, _ = complete_with_unknown_count(
                        block, width, self._standardize, threads
                    )
                else:
                    filled = complete(block, width, self._standardize, threads)
                values[:, members] = filled.values
                converged &= filled.converged
        return values, converged

    def _counts(self, z: Array, sizes: list[int], threads: int) -> tuple[int, list[int], list[str]]:
        if self._n_global is not None and self._n_local is not None:
            return self._n_global, self._n_local, []
        n_global, n_local = _core.factors.choose_multilevel(
            z, sizes, self._n_global, self._limits.tolist(), CRITERIA[self._criterion], threads
        )
        room = np.minimum(sizes, len(z) - 1) - 1 - n_global
        if self._n_local is not None:
            given = dict(zip(self._groups, self._n_local, strict=True))
            n_local = _local_counts(given, self._groups, room)
        else:
            n_local = np.clip(n_local, 0, np.maximum(room, 0)).tolist()
        searched = np.array(n_local) * (self._n_local is None) + n_global * (self._n_global is None)
        if not (capped := (searched >= self._limits) & (self._limits > 0)).any():
            return n_global, n_local, []
        doubt = (
            f"{self._criterion} chose the most factors searched in groups "
            f"{examples(self._groups[capped])}; raise max_factors or try another criterion."
        )
        return n_global, n_local, [doubt]


def _is_auto(count: object) -> bool:
    return isinstance(count, str) and count == "auto"


def _local_counts(n_local: object, groups: pd.Index, room: IntArray) -> list[int]:
    if not isinstance(n_local, Mapping | pd.Series):
        n_local = dict.fromkeys(groups, n_local)
    given = dict(n_local.items())
    if odd := [*(g for g in groups if g not in given), *(g for g in given if g not in groups)]:
        raise InputError(
            f"n_local must name exactly the groups {examples(groups)}; see {examples(odd)}"
        )
    return [
        check_count(f"n_local for group {group!r}", given[group], most=int(most))
        for group, most in zip(groups, room, strict=True)
    ]


def _read_groups(groups: object, wide: WideData) -> tuple[IntArray, pd.Index]:
    """Each series' group as a code into the groups, which keep their order of appearance."""
    given = wide.given_series
    if isinstance(groups, pd.Series) and is_in_order(groups, given, "groups"):
        groups = groups.tolist()
    if isinstance(groups, Mapping | pd.Series):
        by_series = _group_by_series(groups, given)
    elif isinstance(groups, str) and given.nlevels > 1 and groups in given.names:
        by_series = dict(zip(given, given.get_level_values(groups), strict=True))
    elif isinstance(groups, Iterable) and not isinstance(groups, str | set):
        if len(labels := list(groups)) != len(given):
            raise InputError(f"groups has {len(labels)} labels, but there are {len(given)} series")
        by_series = dict(zip(given, labels, strict=True))
    else:
        raise InputError(
            "groups must be a label for each series, a mapping, or the name of a level of the "
            f"columns, not {groups!r}"
        )
    labels = [by_series.get(name) for name in wide.series]
    if not all(isinstance(label, Hashable) for label in labels):
        raise InputError(f"groups must give each series one label, not {examples(labels)}")
    codes, names = distinct(pd.Index(labels, tupleize_cols=False), "groups")
    if (codes < 0).any():
        raise InputError(f"series {examples(wide.series[codes < 0])} have no group")
    if len(names) < 2:
        raise InputError("global and local factors need at least two groups; use FactorModel")
    return codes.astype(np.int64), names.rename("group")


def _group_by_series(
    groups: Mapping[Hashable, object] | pd.Series, series: pd.Index
) -> dict[Hashable, object]:
    pairs = list(groups.items())
    if all(isinstance(item, Iterable) and not isinstance(item, str | tuple) for _, item in pairs):
        pairs = [
            (series[j], group)
            for group, members in pairs
            for j in locate_series(series, f"group {group!r}", members)
        ]
    by_series = dict(pairs)
    if torn := [name for name, group in pairs if group is not by_series[name] != group]:
        raise InputError(f"series {examples(torn)} are in more than one group")
    return by_series

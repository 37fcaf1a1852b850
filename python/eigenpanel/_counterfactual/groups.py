"""Groups of cells whose effects are averaged, and the number of units behind each.

A unit is what inference takes to be independent: a cluster, or else an entity.
"""

import numpy as np

from eigenpanel import _core
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._counterfactual.study import Study


class Groups:
    """Cells of the ever-treated entities, in a group for each of the sorted `values`.

    With `cumulative`, the statistics are the running sums of the groups' means.
    """

    def __init__(
        self,
        study: Study,
        cells: BoolArray,
        by: Array | IntArray | int = 0,
        cumulative: bool = False,
    ) -> None:
        """`by` has the value of each cell, and broadcasts to the grid."""
        rows, by_cell = study.ever_treated, np.broadcast_to(by, cells.shape)[cells]
        self.entity, self.period = np.nonzero(cells[rows])
        self.unit = study.units[rows][self.entity]
        self.values, self.codes = np.unique(by_cell, return_inverse=True)
        weights = study.cell_weights[rows][self.entity, self.period]
        self.shares = weights / np.bincount(self.codes, weights)[self.codes]
        self.counts = np.bincount(self.codes)
        self.cumulative = cumulative
        self.study = study

    def summed(self, by_group: np.ndarray) -> np.ndarray:
        return by_group.cumsum(axis=-1) if self.cumulative else by_group

    def means(self, errors: Array, copies: Array | None = None) -> Array:
        """Of the ever-treated entities' errors; NaN for a group none of whose cells has one."""
        values = errors[self.entity, self.period]
        weights = self.shares if copies is None else self.shares * copies[self.entity]
        known = values == values
        totals = np.bincount(self.codes, weights * known)
        totals[totals == 0] = np.nan
        return np.bincount(self.codes, weights * np.where(known, values, 0)) / totals

    def sums_by(self, rows: IntArray, count: int, values: Array) -> Array:
        """(count, groups) sums of the cells' `values`, each in its own one of the `rows`."""
        size = len(self.counts)
        sums = np.bincount(rows * size + self.codes, values, count * size)
        return np.asarray(sums, float).reshape(count, size)

    def for_core(self, wanted: BoolArray) -> _core.imputation.CellAverages:
        cells = wanted[self.codes]
        return _core.imputation.CellAverages(
            entities=self.study.ever_treated[self.entity[cells]],
            periods=self.period[cells],
            groups=np.cumsum(wanted)[self.codes[cells]] - 1,
            shares=self.shares[cells],
        )

    @lazy
    def units(self) -> Array:
        """The effective number in each group: one over the sum of their squared shares."""
        n = self.study.unit_count
        pairs, pair_of = np.unique(self.codes * n + self.unit, return_inverse=True)
        return (1 / np.bincount(pairs // n, np.bincount(pair_of, self.shares) ** 2)).round(9)

    @lazy
    def comparisons(self) -> Array:
        """For each group, the harmonic mean of the units that its cells are compared with."""
        compared = np.count_nonzero(self.study.comparison_weights, axis=0)[self.period]
        return self.counts / np.bincount(self.codes, 1 / compared)

    def degrees(self, by_unit: Array | None = None) -> Array:
        """Of variances that come from the spread of the groups' own units and of their comparisons.

        Least squares takes the fewer of the two. The other methods weigh them by Satterthwaite's
        rule, if `by_unit` has each unit's deviations.
        """
        own, others = np.maximum(self.units - 1, 1), np.maximum(self.comparisons - 1, 1)
        if by_unit is None or self.study.is_least_squares:
            return np.minimum(own, others)
        is_member = self.sums_by(self.unit, len(by_unit), self.shares) > 0
        squares = by_unit**2
        share = (squares * is_member).sum(axis=0) / np.maximum(squares.sum(axis=0), 1e-300)
        return 1 / (share**2 / own + (1 - share) ** 2 / others)

"""Which rows an expression draws on, and so where it is missing for want of one."""

from dataclasses import dataclass, field

import numpy as np

from eigenpanel._common.types import BoolArray, IntArray


@dataclass
class Reach:
    """Filled while an expression is evaluated."""

    # Where a missing value was compared, which NumPy would call False.
    compared: BoolArray | bool = False
    # For each lag: its distance, the row that each row draws on, and its operand's own reach.
    shifts: list[tuple[int, IntArray, "Reach"]] = field(default_factory=list)

    def unreached(self, blank: BoolArray) -> BoolArray:
        """Where a lag finds no row, or a `blank` one."""
        rows = np.zeros(len(blank), bool)
        for _, sources, inner in self.shifts:
            rows |= np.append(blank | inner.unreached(blank), True)[sources]
        return rows

    def distances(self) -> set[int]:
        """How many periods back the rows lie that are drawn on."""
        return {0, *(k + more for k, _, inner in self.shifts for more in inner.distances())}

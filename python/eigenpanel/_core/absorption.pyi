from collections.abc import Sequence
from typing import Any, TypeAlias

from eigenpanel._common.types import Array, IntArray
from eigenpanel._core.inference import Options

_CodedCells: TypeAlias = tuple[IntArray, int]

def layout(categories: _CodedCells) -> dict[str, Any]: ...
def shared_dimension(first: _CodedCells, second: _CodedCells) -> int: ...
def fit(
    values: Array,
    sets: Sequence[_CodedCells],
    weights: Array | None,
    series: Array,
    traits: Array,
    threads: int,
) -> dict[str, Array]: ...
def subtract(values: Array, sets: Sequence[_CodedCells], effects: Array, threads: int) -> Array: ...
def dynamic_term(
    x: Array,
    residuals: Array,
    sets: Sequence[_CodedCells],
    weights: Array | None,
    series: Array,
    options: Options,
    threads: int,
) -> Array: ...

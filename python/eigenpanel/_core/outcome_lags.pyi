from typing import Any

from eigenpanel._common.types import Array, IntArray

def find(values: Array, positions: IntArray | None) -> list[dict[str, Any]]: ...

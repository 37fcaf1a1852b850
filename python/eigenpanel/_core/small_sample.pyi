from typing import Any

from eigenpanel._common.types import Array

def fit(
    values: Array,
    known_loadings: Array,
    weights: Array | None,
    options: dict[str, Any],
    threads: int,
) -> dict[str, Any]: ...

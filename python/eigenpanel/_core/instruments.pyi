from typing import Any

from eigenpanel._core.regression import Regression

def fit(
    regression: Regression, rank: int, options: dict[str, Any], threads: int
) -> tuple[dict[str, Any], dict[str, Any]]: ...

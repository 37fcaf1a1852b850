from eigenpanel._common.types import Array
from eigenpanel._core.cce import CommonEffects
from eigenpanel._core.regression import Regression

def coarse_dependencies(
    estimator: Regression | CommonEffects, errors: Array
) -> list[tuple[int, list[int]]]: ...

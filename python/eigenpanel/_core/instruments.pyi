from dataclasses import dataclass

from eigenpanel._common.types import Array
from eigenpanel._core import regression

@dataclass(kw_only=True)
class Request:
    fit: regression.Request
    spans: Array
    exog_count: int
    endog_count: int
    observations: float
    weight_matrix: Array | None
    efficient: bool

class Fit:
    last_step: regression.Fit
    alpha: Array
    gamma: Array
    covariance: Array
    bias: Array
    response: Array
    weight_matrix: Array
    first_stage: Array
    overidentification: Array | None
    minima: Array
    chance_distance: float
    iterations: int
    starts: int
    converged: bool
    is_root: bool
    at_jump: bool
    inner_converged: bool
    inner_proven: bool

def fit(core: regression.Regression, rank: int, request: Request, threads: int) -> Fit: ...

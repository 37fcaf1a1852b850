from eigenpanel._common.types import Array, IntArray

class OutcomeLag:
    regressor: int
    lag: int
    differences: int
    scale: float
    is_exact: bool
    def __init__(self, regressor: int, lag: int, differences: int, scale: float) -> None: ...

def find(values: Array, positions: IntArray | None) -> list[OutcomeLag]: ...

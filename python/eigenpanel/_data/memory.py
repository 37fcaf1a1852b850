"""Refusing work that would not fit in memory, before any of it is allocated."""

from eigenpanel._common.limits import MOST_REGRESSORS
from eigenpanel._common.machine import usable_memory
from eigenpanel._errors import InputError

_ALWAYS_FITS = 2**25  # bytes; less than Python and pandas take, so the limits need not be read
_FEW_REGRESSORS = 1000  # up to here, naming those that are collinear is quick
_PLAIN_COPIES, _WEIGHTED_COPIES = 2, 3  # of the data: the model's own, and those of the core
_MOMENT_MATRICES = 25  # of K by K, in the search and the covariances
_SMALLER_GRID = "check the ids, or use fewer entities, periods or dummies"


def require_memory(numbers: float, purpose: str, remedy: str) -> None:
    """Raise InputError unless so many 8-byte numbers fit."""
    needed = 8 * numbers
    if needed > _ALWAYS_FITS and needed > (limit := usable_memory()):
        raise InputError(
            f"{purpose} needs {needed / 1e9:,.1f} GB, and there is {limit / 1e9:,.1f} GB of "
            f"memory; {remedy}"
        )


def check_regressor_count(count: int, observations: int) -> None:
    if count > max(observations, _FEW_REGRESSORS):
        raise InputError(
            f"the model has {count:,} regressors for {observations:,} observations; look for "
            "categories with very many levels"
        )
    if count > MOST_REGRESSORS:
        raise InputError(
            f"the model has {count:,} regressors, and the limit is {MOST_REGRESSORS:,}; absorb "
            "categories with very many levels with other_effects, in place of making dummies"
        )


def check_fit_memory(entities: int, periods: int, regressors: int, *, is_plain: bool) -> None:
    """Count a regression's work arrays too. A plain panel is balanced and has no weights."""
    copies = _PLAIN_COPIES if is_plain else _WEIGHTED_COPIES
    numbers = (
        copies * float(entities) * periods * (regressors + 1) + _MOMENT_MATRICES * regressors**2
    )
    if 8 * numbers > _ALWAYS_FITS:  # a small fit need not pay for wording the message
        size = f"{entities:,} entities by {periods:,} periods with {regressors:,} regressors"
        require_memory(numbers, f"a fit of {size}", _SMALLER_GRID)


def check_memory(entities: int, periods: int, variables: int) -> None:
    size = f"{entities:,} entities by {periods:,} periods for {variables:,} variables"
    require_memory(float(entities) * periods * variables, f"a grid of {size}", _SMALLER_GRID)

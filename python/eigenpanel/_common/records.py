"""Keeping what the core returns, in records that can be changed and pickled without the core."""

from typing import TypeVar

T = TypeVar("T")


def record_of(kind: type[T], struct: object, **others: object) -> T:
    """The dataclass `kind`, with each field that is not among `others` taken from the struct.

    tests/test_stubs.py checks that the two agree in the names and the types of those fields.
    """
    names = kind.__annotations__
    return kind(*[others[name] if name in others else getattr(struct, name) for name in names])

"""Keeping what the core returns, in records that can be changed and pickled without the core."""

from typing import TypeVar

T = TypeVar("T")


def record_of(kind: type[T], struct: object, **others: object) -> T:
    """The dataclass `kind`, with each field that is not among `others` taken from the struct.

    tests/test_stubs.py checks that the two agree in the names and the types of those fields.
    """
    shared = {name: getattr(struct, name) for name in kind.__annotations__ if name not in others}
    return kind(**shared, **others)

"""Finding the coefficients that a user names."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from eigenpanel._data.terms import identity, read_name, terms_of
from eigenpanel._errors import InputError

_CATEGORY = re.compile(r"(?:^|:)C\(([^,()]+)[,)]")


def bare(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


def find_name(text: str, names: Sequence[str]) -> int | None:
    """The coefficient of exactly that name, else the only one that is spelt so but for spaces and
    backticks, else the one whose term it spells in another way."""
    if text not in names and text[:1] == text[-1:] == "`":
        text = text[1:-1] if text.count("`") == 2 or text[1:-1] in names else text
    if text in names:
        return names.index(text)
    found = [k for k, name in enumerate(names) if bare(name) == bare(text)]
    if len(found) != 1:
        wanted = identity(read_name(text))
        found = [k for k, term in enumerate(terms_of(names).values()) if identity(term) == wanted]
    return found[0] if len(found) == 1 else None


def position_of(name: object, names: Sequence[str], role: str) -> int:
    if (position := find_name(str(name), names)) is None:
        raise InputError(f"{role} names {name!r}, but the coefficients are {list(names)}")
    return position


def positions_of(labels: Iterable[object], names: Sequence[str], role: str) -> list[int]:
    found = [position_of(label, names, role) for label in labels]
    if len(set(found)) < len(found):
        raise InputError(f"{role} names {names[max(found, key=found.count)]!r} more than once")
    return found


def are_names(labels: pd.Index, names: Sequence[str], role: str) -> bool:
    """Whether pandas labels name coefficients. Integers only count them, unless they are names."""
    if not pd.api.types.is_integer_dtype(labels):
        return True
    texts, is_counter = list(map(str, labels)), list(labels) == list(range(len(labels)))
    if is_counter and set(texts) == set(names) and texts != list(names):
        raise InputError(
            f"the labels of {role} could be positions or the names {list(names)}; make them "
            "strings for names, or pass an array"
        )
    return not is_counter and set(texts) <= set(names)


def category_of(name: str) -> str | None:
    """The x of the first C(x) in a name."""
    return next(iter(_CATEGORY.findall(name)), None)


def select_coefficients(keep: object, names: Sequence[str]) -> list[str]:
    """For each item of `keep`: the coefficient of that name, else the levels of that term or of
    that variable's C(...) terms, else the coefficients whose names contain it."""
    chosen: list[str] = []
    terms = {name: identity(term, levels=False) for name, term in terms_of(names).items()}
    for item in keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]:
        k, wanted, term = find_name(str(item), names), bare(str(item)), read_name(str(item))
        variables = {wanted, wanted.removeprefix("C(").removesuffix(")")}
        is_whole = not any(part.level for part in term)
        found = (
            ([] if k is None else [names[k]])
            or [name for name in names if is_whole and terms[name] == identity(term, levels=False)]
            or [name for name in names if variables & {*_CATEGORY.findall(bare(name))}]
            or [name for name in names if wanted in bare(name)]
        )
        if not found:
            raise InputError(f"keep names {item!r}, but the coefficients are {list(names)}")
        chosen += found
    return list(dict.fromkeys(chosen))

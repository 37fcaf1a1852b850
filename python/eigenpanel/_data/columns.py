"""What a column holds: numbers, categories, labels, or numbers that arrived as text."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from eigenpanel._common.types import Array, BoolArray, IntArray
from eigenpanel._data.messages import counted, examples
from eigenpanel._data.periods.clock import without_categories
from eigenpanel._data.precision import precision_of
from eigenpanel._data.table import Column, decoded_dictionary
from eigenpanel._errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from formulaic.transforms.contrasts import Contrasts

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_NUMBER_TEXT = re.compile(
    r"[(<>~]?\s*[-+\u2212]?[$€£¥]?\s*[-+]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?\s*[%$€£¥kmb]?\)?\**",
    re.IGNORECASE,
)
_MISSING_TEXT = re.compile(r"[-.:?*\s]*|\.[a-z]|#?n[/.]?a\.?|nan|null|none|missing", re.IGNORECASE)
MOST_UNASKED_LEVELS = 100
_MOST_UNORDERED_CODES = 20  # a few mixed codes that the user made categories are meant as such


_INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]+")
_TEXT_KINDS = ("string", "bytes", "mixed", "mixed-integer")
_MOST_SHOWN = 3


@dataclass(frozen=True, eq=False)
class Categories:
    """A column that is to become dummies. A missing value has the code -1."""

    codes: IntArray
    levels: pd.Index
    contrasts: "Contrasts | None" = None  # one of formulaic's; None is treatment coding
    spans_intercept: bool = True


# Numeric columns by the suffix of their names ("" for a single one), or categories.
Variable = dict[str, Array] | Categories


def holds_numbers(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind in "iufb":
        return True
    if column.dtype.kind != "O":
        return False
    return infer_dtype(column, skipna=True) in _NUMBER_KINDS or bool(column.isna().all())


def to_floats(column: pd.Series) -> Array:
    """A column that holds numbers, with NaN where missing. It may share the caller's memory."""
    if isinstance(column.dtype, np.dtype) and column.dtype != object:
        return np.asarray(column.to_numpy(), dtype=np.float64)
    if column.dtype.kind == "O":
        return column.astype(object).where(column.notna(), np.nan).to_numpy(dtype=np.float64)
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def column_precision(column: pd.Series) -> float:
    if column.dtype.kind != "f":
        return 0.0
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    narrow = dtype if isinstance(dtype, np.dtype) else np.dtype(float)
    return precision_of(column.to_numpy(narrow, na_value=np.nan))


def as_numbers(column: pd.Series, name: str) -> Array:
    """The values of a column that has to be numeric."""
    if holds_numbers(column):
        return to_floats(column)
    refuse_numbers_as_text(column, name, offer_dummies=False)
    raise InputError(
        f"{name!r} must hold real numbers, but has {examples(column.dropna().iloc[:4])} "
        f"(type {column.dtype}); convert it first"
    )


def as_variable(column: pd.Series, name: str) -> Variable:
    """A regressor, as numbers or as categories."""
    column = decoded_dictionary(column)
    if holds_numbers(column):
        return {"": to_floats(column)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        _refuse_value_labels(column.dtype, name)
        return Categories(*factorize(column, name))
    if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(
            f"{name!r} is of type {column.dtype} ({examples(column.dropna().iloc[:3])}); convert "
            f"it to real numbers, or {_ask_for_dummies(name)}"
        )
    refuse_numbers_as_text(column, name)
    codes, levels = factorize(column, name)
    if len(levels) > MOST_UNASKED_LEVELS:
        raise InputError(
            f"{name!r} is text with {len(levels):,} distinct values ({examples(levels)}); convert "
            f"it to numbers, or {_ask_for_dummies(name)}"
        )
    return Categories(codes, levels)


def refuse_numbers_as_text(column: pd.Series, name: str, *, offer_dummies: bool = True) -> None:
    if column.dtype.kind not in "OUS" or isinstance(column.dtype, pd.CategoricalDtype):
        return
    distinct = column.dropna().iloc[:5000].astype(str).unique()
    filled = [text for text in distinct if not _MISSING_TEXT.fullmatch(text)]
    numeric = sum(bool(_NUMBER_TEXT.fullmatch(text.strip())) for text in filled)
    if len(distinct) == 0 or (filled and 2 * numeric <= len(filled)):
        return
    present = column.dropna().astype(object)
    unreadable = present[pd.to_numeric(present, errors="coerce").isna()].astype(str).unique()
    raise InputError(
        f"{name!r} looks numeric but holds text, such as "
        f"{examples(unreadable if len(unreadable) else distinct)}. Convert it with pd.to_numeric, "
        "or read the file with decimal=, thousands= or na_values="
        + (f"; or {_ask_for_dummies(name)}" if offer_dummies else "")
    )


def _refuse_value_labels(dtype: pd.CategoricalDtype, name: str) -> None:
    """Stata and SPSS files give numbers of which a few have labels as categories."""
    levels = dtype.categories
    if levels.dtype != object or not (dtype.ordered or len(levels) > _MOST_UNORDERED_CODES):
        return
    texts = [level for level in levels if isinstance(level, str)]
    if texts and sum(isinstance(level, Real) for level in levels) > len(texts):
        raise InputError(
            f"{name!r} holds numbers of which some have value labels ({examples(texts)}). Read the "
            "file with convert_categoricals=False; or, for dummies, write C(...) in a formula or "
            "use pd.get_dummies"
        )


def _ask_for_dummies(name: str) -> str:
    quoted = name if name.isidentifier() or name.endswith(")") else f"`{name}`"
    return f"ask for dummies with C({quoted}) in a formula or with .astype('category')"


def distinct(values: Column, name: str, *, quiet: bool = False) -> tuple[IntArray, pd.Index]:
    """Codes into the distinct values that occur, in no particular order.

    Blank text is missing, as Stata and spreadsheets mean it. Unless `quiet`, labels that differ
    only in their spelling give a warning.
    """
    if isinstance(values, pd.arrays.NumpyExtensionArray):  # pandas 2 would warn of it
        values = np.asarray(values)
    try:
        codes, labels = pd.factorize(decoded_dictionary(values))
    except TypeError as error:
        raise InputError(f"the values of {name!r} cannot serve as labels: {error}") from error
    labels = pd.Index(labels, tupleize_cols=False)
    if labels.dtype == object:
        labels = labels.infer_objects()
    elif isinstance(labels.dtype, pd.ArrowDtype) or (
        labels.dtype.kind in "iufb" and not isinstance(labels.dtype, np.dtype)
    ):
        labels = pd.Index(labels.tolist(), tupleize_cols=False)  # backed by NumPy
    codes = codes.astype(np.int64, copy=False)
    missing = _check_spellings(without_categories(labels), name, quiet=quiet)
    if labels.hasnans:  # Arrow tells NaN from null
        missing = missing | labels.isna()
    return reorder(codes, labels, np.flatnonzero(~missing)) if missing.any() else (codes, labels)


def reorder(codes: IntArray, labels: pd.Index, order: IntArray) -> tuple[IntArray, pd.Index]:
    """Keep the labels at `order`, in that order. The codes of the others become -1."""
    if np.array_equal(order, np.arange(len(labels))):
        return codes, labels.take(order)
    renumbered = np.full(len(labels) + 1, -1, np.int64)
    renumbered[order] = np.arange(len(order))
    return renumbered[codes], labels.take(order)


def is_constant_within(values: np.ndarray, groups: IntArray) -> bool:
    example = np.empty(groups.max() + 1, values.dtype)
    example[groups] = values
    return np.array_equal(example[groups], values)


def sort_order(labels: pd.Index) -> IntArray:
    try:
        return labels.argsort()
    except TypeError:
        return labels.map(repr).argsort()


def factorize(values: Column, name: str) -> tuple[IntArray, pd.Index]:
    """Codes into the sorted values that occur. Categories sort in their declared order."""
    codes, labels = distinct(values, name)
    codes, labels = reorder(codes, labels, sort_order(labels))
    return codes, without_categories(labels)


def _check_spellings(labels: pd.Index, name: str, *, quiet: bool = False) -> BoolArray:
    """Which of these distinct labels are blank. Warns of others that a reader would confuse."""
    if labels.inferred_type not in _TEXT_KINDS:
        return np.zeros(len(labels), bool)
    given = labels.tolist()
    keys = pd.Index([_as_read(label) for label in given], dtype=object, tupleize_cols=False)
    blank = np.asarray(keys == "")
    if not quiet and len(shared := keys[keys.duplicated() & ~blank].unique()):
        groups = [
            " and ".join(ascii(given[j]) for j in np.flatnonzero(keys == key)[:_MOST_SHOWN])
            for key in shared[:_MOST_SHOWN]
        ]
        warn(
            f"{name!r} spells {counted(len(shared), 'label')} in several ways, which differ only "
            f"in spaces, case or encoding: {'; '.join(groups)}. They count as different. If they "
            "are the same, make them so, as with .str.strip().str.lower().str.normalize('NFC')",
            DataWarning,
        )
    return blank


def _as_read(label: object) -> str:
    text = label.decode("latin-1") if isinstance(label, bytes) else str(label)
    if text.isascii():
        return "".join(text.split()).lower()
    for encoding in ("cp1252", "latin-1"):
        with suppress(UnicodeError):  # UTF-8 that was read in a Western encoding
            text = text.encode(encoding).decode()
    return _INVISIBLE.sub("", unicodedata.normalize("NFKC", text)).casefold()

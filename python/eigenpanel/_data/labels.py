"""Labels that look alike: blank ones, and several spellings of one name."""

import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd

from eigenpanel._common.types import BoolArray
from eigenpanel._data.messages import counted
from eigenpanel._errors import DataWarning, warn

_INVISIBLE = re.compile(r"[\s\u00ad\u200b-\u200f\u2060\ufeff]+")
_TEXT_KINDS = ("string", "bytes", "mixed", "mixed-integer")
_MOST_SHOWN = 3


def check_spellings(labels: pd.Index, name: str, *, quiet: bool = False) -> BoolArray:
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

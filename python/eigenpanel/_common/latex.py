"""Any text as LaTeX that needs no package."""

import unicodedata

_ESCAPES = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "|": r"\textbar{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}"}
)
_SYMBOLS = {
    "LESS-THAN OR EQUAL TO": r"\ensuremath{\leq}",
    "GREATER-THAN OR EQUAL TO": r"\ensuremath{\geq}",
    "NOT EQUAL TO": r"\ensuremath{\neq}",
    "MULTIPLICATION SIGN": r"\ensuremath{\times}",
    "PLUS-MINUS SIGN": r"\ensuremath{\pm}",
    "MINUS SIGN": r"\ensuremath{-}",
    "INCREMENT": r"\ensuremath{\Delta}",
    "DEGREE SIGN": r"\ensuremath{^\circ}",
    "EN DASH": "--",
    "EM DASH": "---",
    "RIGHT SINGLE QUOTATION MARK": "'",
    "POUND SIGN": r"\pounds{}",
    "EURO SIGN": "EUR",
}
_LETTERS = dict(zip("ßæÆœŒøØłŁ", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"], strict=True))
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "omicron",
    "pi",
    "rho",
    "varsigma",
    "sigma",
    "tau",
    "upsilon",
    "phi",
    "chi",
    "psi",
    "omega",
]
_LATIN_CAPITALS = "AB  EZH IK MN O P  T  X  "  # the Greek ones that TeX has no command for


def escape(text: str) -> str:
    return "".join(map(_escape_one, unicodedata.normalize("NFC", text)))


def _escape_one(character: str) -> str:
    """A character that plain LaTeX cannot show becomes its code point, such as U+4E2D."""
    if character.isascii():
        return _ESCAPES.get(character, character)
    if character in _LETTERS:
        return rf"\{_LETTERS[character]}{{}}"
    if (name := unicodedata.name(character, "")) in _SYMBOLS:
        return _SYMBOLS[name]
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and all(mark in _ACCENTS for mark in marks):
        base = _escape_one(base)
        for mark in marks:
            base = rf"\{_ACCENTS[mark]}{{{base}}}"
        return rf"\ensuremath{{^{base}}}" if name.startswith("SUPERSCRIPT") else base
    if not marks and 0 <= (place := ord(base.lower()) - 0x3B1) < len(_GREEK):
        latin = _LATIN_CAPITALS[place].strip() if base.isupper() else "o" * (place == 14)
        letter = _GREEK[place].capitalize() if base.isupper() else _GREEK[place]
        return latin or rf"\ensuremath{{\{letter}}}"
    return f"(U+{ord(character):04X})"

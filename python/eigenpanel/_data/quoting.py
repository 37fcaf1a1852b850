"""Names in backticks, hidden as identifiers while a formula is parsed."""

import keyword
import re

STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_ALIAS = re.compile(r"_quoted_([0-9a-f]*)_")


def hide_backticks(text: str) -> str:
    """Each `quoted name` as an identifier. formulaic's own aliases also rewrite function names."""

    def alias(match: re.Match[str]) -> str:
        string, name = match.groups()
        if string is not None:
            return string
        if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
            return name
        return f"_quoted_{name.encode().hex()}_"

    return STRING_OR_BACKTICKS.sub(alias, text)


def reveal(text: str, quote: str = "") -> str:
    return _ALIAS.sub(lambda match: quote + bytes.fromhex(match[1]).decode() + quote, text)

"""Printed summaries: the same content as text, HTML and LaTeX."""

import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from eigenpanel._common.latex import escape
from eigenpanel._storage import storable

_WIDTH = 78


def format_number(value: float) -> str:
    """Four decimals, or scientific notation where those would hide the number."""
    if math.isnan(value):
        return "n/a"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.3e}"


def facts_of(values: Mapping[str, object]) -> list[tuple[str, str]]:
    """The facts of a `Summary`, with fractional numbers formatted."""
    return [(k, format_number(v) if isinstance(v, float) else str(v)) for k, v in values.items()]


@storable("Table")
@dataclass(frozen=True)
class Table:
    """Formatted cells. The first column labels the rows."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    title: str = ""
    footer: Sequence[Sequence[str]] = ()  # rows below a rule

    def text_lines(self, width: int = 0) -> list[str]:
        cells = [self.header, *self.rows, *self.footer]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        gaps = max(len(widths) - 1, 1)
        gap = min(max((width - sum(widths)) // gaps, 2), 6)
        widths[0] += max(width - sum(widths) - gap * gaps, 0) if gap < 6 else 0
        return [
            (" " * gap).join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in cells
        ]


def number_table(
    header: Sequence[str],
    labels: Iterable[object],
    rows: Iterable[Iterable[float]],
    title: str = "",
) -> Table:
    """A row of formatted numbers for each label."""
    cells = [[str(a), *map(format_number, row)] for a, row in zip(labels, rows, strict=True)]
    return Table(header, cells, title)


@storable("Summary")
@dataclass(frozen=True, repr=False)
class Summary:
    """A printable report. Calling it returns it, so `summary` and `summary()` both work."""

    title: str
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()

    def __call__(self) -> "Summary":
        return self

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _fact_rows(self) -> list[tuple[str, ...]]:
        half = (len(self.facts) + 1) // 2
        pairs = zip_longest(self.facts[:half], self.facts[half:], fillvalue=("", ""))
        return [(*left, *right) for left, right in pairs]

    def as_text(self) -> str:
        """Write the report as plain text.

        Returns
        -------
        str
            The text.
        """
        facts = self._fact_rows()
        left = max((len(row[0]) + len(row[1]) + 2 for row in facts), default=0)
        right = max((len(row[2]) + len(row[3]) + 2 for row in facts), default=0)
        width = max(_WIDTH, left + right + 4, *(len(t.text_lines()[0]) for t in self.tables))
        left += (width - 4 - left - right) // 2
        right = width - 4 - left
        lines = [self.title.center(width), "=" * width]
        lines += [
            f"{a}{b.rjust(left - len(a))}    {c}{d.rjust(right - len(c))}" for a, b, c, d in facts
        ]
        for table in self.tables:
            header, *body = table.text_lines(width)
            if table.footer:
                body.insert(len(table.rows), "-" * width)
            lines += ["", *([table.title] if table.title else []), header, "-" * width, *body]
        lines.append("=" * width)
        for note in self.notes:
            lines += textwrap.wrap(note, width, subsequent_indent="  ")
        return "\n".join(line.rstrip() for line in lines)

    def as_html(self) -> str:
        """Write the report as HTML.

        Returns
        -------
        str
            A `div` element with the tables and notes.
        """

        def row(cells: Sequence[str], labels: Sequence[int]) -> str:
            parts = []
            for j, cell in enumerate(cells):
                tag, side = ("th", "left") if j in labels else ("td", "right")
                parts.append(f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>')
            return f"<tr>{''.join(parts)}</tr>"

        lines = ["<div>", f"<table><caption><b>{html.escape(self.title)}</b></caption>"]
        lines += [*(row(cells, (0, 2)) for cells in self._fact_rows()), "</table>"]
        for table in self.tables:
            header = "".join(
                f'<th style="text-align:right">{html.escape(cell)}</th>' for cell in table.header
            )
            lines += [f"<table><caption>{html.escape(table.title)}</caption>"]
            lines += [f"<thead><tr>{header}</tr></thead><tbody>"]
            lines += [row(cells, (0,)) for cells in table.rows]
            if table.footer:
                lines += ['</tbody><tbody style="border-top:1px solid">']
                lines += [row(cells, (0,)) for cells in table.footer]
            lines += ["</tbody></table>"]
        lines += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """Write the report as LaTeX, which needs no package.

        Returns
        -------
        str
            A `center` environment with the tables and notes.
        """

        def row(cells: Sequence[str]) -> str:
            return " & ".join(escape(cell) for cell in cells) + r" \\"

        def tabular(columns: str, body: list[str]) -> list[str]:
            begin = rf"\begin{{tabular}}{{{columns}}}"
            return [begin, r"\hline", *body, r"\hline", r"\end{tabular}", r"\par\medskip"]

        def heading(title: str) -> str:
            return rf"\textbf{{{escape(title)}}}\par\smallskip"

        lines = [r"\begin{center}", heading(self.title)]
        if self.facts:
            lines += tabular("lrlr", [row(cells) for cells in self._fact_rows()])
        for table in self.tables:
            lines += [heading(table.title)] if table.title else []
            body = [row(table.header), r"\hline", *map(row, table.rows)]
            body += [r"\hline", *map(row, table.footer)] if table.footer else []
            lines += tabular("l" + "r" * (len(table.header) - 1), body)
        lines += [escape(note) + r"\par" for note in self.notes]
        return "\n".join([*lines, r"\end{center}"])


class Reported:
    """A result that shows its summary in a terminal and in a notebook."""

    @property
    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()

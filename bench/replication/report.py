"""A published table beside ours, as text."""

from collections import Counter
from pathlib import Path

import pandas as pd

from replication.statistics import Comparison
from replication.tables import Table

LEGEND = """\
Each cell reads: published, ours (standard error of the difference); * marks more than three.
Every fit uses the default search. The last columns are the shares of samples in which it met
several minima, proved its minimum, gave a warning and had the truth in its 95% interval, and the
number that failed."""

_SHARES = ("several minima", "proven", "warned", "covered")


def _cell_text(cell: Comparison) -> str:
    digits = len(cell.published.partition(".")[2])
    ours = f"{cell.ours:{digits + 3}.{digits}f} ({cell.error:.{digits + 1}f})"
    return f"{cell.published} {ours}{' ' if cell.agrees else '*'}"


def compare_table(table: Table, results: Path, reps: int | None) -> tuple[str, list[Comparison]]:
    lines, cells, failures = [], [], {}
    for row in table.rows():
        draws = row.experiment.load(results, reps or row.reps)
        found = {name: one.compare(draws, table.published_reps) for name, one in row.cells.items()}
        cells += found.values()
        failures[row.experiment] = Counter(draws["failure"].dropna())
        lines.append(
            row.labels
            | {name: _cell_text(cell) for name, cell in found.items()}
            | {"reps": len(draws)}
            | {name: f"{draws[name].mean():.1%}" if name in draws else "" for name in _SHARES}
            | {"failed": failures[row.experiment].total()}
        )
    commonest = sum(failures.values(), Counter()).most_common(3)
    notes = [f"{count} failed with {message}" for message, count in commonest]
    printed = pd.DataFrame(lines)
    printed = printed.loc[:, (printed != "").any()]
    return "\n".join([printed.to_string(index=False), *notes]), cells


def agreement(cells: list[Comparison]) -> str:
    within = sum(cell.agrees for cell in cells)
    return (
        f"{within} of {len(cells)} cells within three standard errors ({within / len(cells):.1%})"
    )

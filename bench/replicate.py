"""The published Monte Carlo tables beside ours, with the Monte Carlo errors of the differences.

Draws are saved as they come: run the command again to resume it, or to add replications.
"""

import argparse
import sys
import time
from pathlib import Path

import eigenpanel as ep
from replication.experiments import complete
from replication.report import LEGEND, agreement, compare_table
from replication.tables import TABLES, diagnosed

RESULTS = Path(__file__).parent / "results" / f"replication-{ep.__version__}"


def read_options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES), help="default: all")
    add("--reps", type=int, help="default: 1,000 to 10,000, depending on the table")
    add("--jobs", type=int, default=-1, help="worker processes; default: one for each core")
    add("--results", type=Path, default=RESULTS, help="the folder of saved draws")
    add("--diagnose", action="store_true", help="try stand-ins: see docs/replication.md")
    options = parser.parse_args(arguments)
    if options.reps is not None and options.reps < 2:
        parser.error("--reps must be at least 2")
    if options.jobs == 0:
        parser.error("--jobs must not be 0")
    return options


def main(arguments: list[str] | None = None) -> None:
    options, started = read_options(arguments), time.perf_counter()
    print(LEGEND)
    cells, drawn = {}, 0
    for name in dict.fromkeys(options.tables):
        table = diagnosed(TABLES[name]) if options.diagnose else TABLES[name]
        print(f"\n{name}: {table.title}", flush=True)
        wanted = [(row.experiment, options.reps or row.reps) for row in table.rows()]
        drawn += complete(wanted, options.results, options.jobs)
        text, cells[name] = compare_table(table, options.results, options.reps)
        print(text, agreement(cells[name]), sep="\n")
    print()
    cells["all"] = [cell for found in cells.values() for cell in found]
    for name, found in cells.items():
        print(f"{name:>14}: {agreement(found)}")
    print(f"{drawn:,} new draws, in {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command resumes from the saved draws.")

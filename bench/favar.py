"""The FAVAR's draws per second on the data of Bernanke, Boivin and Eliasz, with 13 lags.

EIGENPANEL_DATA=... python bench/favar.py
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

import eigenpanel as ep
from macro_data import read_bbe

PUBLISHED = Path(__file__).parents[1] / "tests" / "published"


def main() -> None:
    if "EIGENPANEL_DATA" not in os.environ:
        sys.exit("set EIGENPANEL_DATA to the folder that holds bbe_data.csv and bbe_codes.csv")
    data, slow, _ = read_bbe(Path(os.environ["EIGENPANEL_DATA"]))
    model = ep.FAVAR(data, observed="FYFF", slow=slow, n_factors=3, lags=13)
    runs = {
        "gibbs": ({"draws": 2000, "burn": 1000, "chains": 2}, 6000),
        "two-step": ({"reps": 1000}, 1000),
    }
    for method, (options, count) in runs.items():
        for threads in (1, 2):
            clock = time.process_time if threads == 1 else time.perf_counter
            start = clock()
            result = model.fit(method=method, threads=threads, progress=False, **options)
            seconds = clock() - start
            print(f"{method}, {threads} threads: {count / seconds:,.0f} draws/s ({seconds:.1f} s)")
        if method == "gibbs":
            print(result.diagnostics.agg(["min", "median", "max"]).round(3))

    ours = pd.DataFrame({"r2": result.rsquared, "fevd_60": result.fevd(60).estimate.loc[60]})
    for name in ("bbe_duarte_replication", "bbe2005_table1"):
        table = pd.read_csv(PUBLISHED / f"{name}.csv", index_col="series")
        gaps = (table[ours.columns] - ours.loc[table.index]).abs().max()
        print(f"two-step against {name}: largest gaps {gaps.round(4).to_dict()}")


if __name__ == "__main__":
    main()

"""Prints the first table of docs/small-samples.md, and draws the README's picture from it.

It needs all ten panels of `placebo_laws.py`, so EIGENPANEL_DATA must be set.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import eigenpanel as ep
from placebo_laws import PANELS, assess, draws

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "placebo_laws.png"
LAWS = {
    "random": "Laws at random",
    "loadings": "Laws that follow\nthe main factor",
    "pretrend": "Laws that follow\nearlier trends",
}
BARS = {
    (0, "clustered"): ("Two-way effects, clustered", "#b8b8b8"),
    (2, "default"): ("Two factors, the papers' intervals", "#e39b3c"),
    ("auto", "small"): ("eigenpanel's recommended fit", "#1f6fb2"),
}
ROWS = [*BARS, (2, "clustered"), (1, "small"), (2, "small")]


def rejections(design: str, samples: int) -> pd.Series:
    """For each number of factors and fit, the percentage of true nulls that it rejects."""
    found = [
        [assess(draw, n_factors, fit)["rejects"] for n_factors, fit in ROWS]
        for panel in PANELS
        for draw in draws(panel, design, samples)
    ]
    return pd.Series(100 * np.mean(found, axis=0), pd.MultiIndex.from_tuples(ROWS))


def picture(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(7.2, 3.1), layout="constrained")
    ax, places = figure.subplots(), np.arange(len(LAWS))
    for shift, (row, (label, color)) in zip((-0.27, 0, 0.27), BARS.items(), strict=True):
        bars = ax.bar(places + shift, table.loc[row, list(LAWS)], 0.26, label=label, color=color)
        ax.bar_label(bars, fmt="%.0f%%", fontsize=9, padding=5)
    ax.axhline(5, color="black", linewidth=0.8, linestyle=":")
    ax.set_xticks(places, LAWS.values())
    ax.set_yticks([5], ["5%"])
    ax.set_ylim(0, 100)
    title = "How often a made-up law seems to have an effect, on ten real outcomes"
    ax.set_title(title, fontsize=11, loc="left")
    ax.legend(frameon=False, fontsize=9, loc="upper right")
    ax.spines[["top", "right", "left"]].set_visible(False)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--picture", type=Path, default=PICTURE, help="the file to write")
    given = parser.parse_args()
    if "EIGENPANEL_DATA" not in os.environ:
        parser.error("set EIGENPANEL_DATA to the folder of public data sets")
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    table = pd.DataFrame({name: rejections(name, given.samples) for name in [*LAWS, "permuted"]})
    print(table.round(1).to_string())
    picture(table).savefig(given.picture, dpi=100)


if __name__ == "__main__":
    main()

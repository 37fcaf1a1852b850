"""How often the 95% intervals of fit(small_sample=True) cover on panels with entry and exit.

    python bench/spell_coverage.py                            # the cells of the manual
    python bench/spell_coverage.py dynamic:100x40:3 --samples 50

A cell is a design of spell_designs.py, a size, and the number of factors that are fitted; the truth
has two. Each is fitted without and with shrink=True. For each slope it prints the coverage in
percent and the mean bias, and then the percentages of fits that were shrunk and that did not
converge. A fit that raises is a miss.
"""

import argparse
import warnings

import numpy as np

import eigenpanel as ep
from spell_designs import Sample, draw

CELLS = (
    "dynamic:100x40:2",
    "dynamic:200x20:2",
    "stationary:200x20:2",
    "trending:200x20:2",
)


def judge(model: ep.InteractiveFE, sample: Sample, shrink: bool) -> list[float]:
    """Whether each interval covers, each error, and whether the fit was shrunk or failed."""
    try:
        res = model.fit(small_sample=True, shrink=shrink, threads=1)
    except ep.EigenpanelError:
        return [0, 0, np.nan, np.nan, np.nan, 1]
    lower, upper = res.conf_int().to_numpy().T
    covers = (lower <= sample.slopes) & (sample.slopes <= upper)
    is_shrunk = res._fit.solution.loading_ridges is not None
    failed = any("did not converge" in message for message in res.warnings)
    return [*covers, *(res.params.to_numpy() - sample.slopes), is_shrunk, failed]


def run_cell(cell: str, samples: int) -> np.ndarray:
    """The means of `judge`, in a row without shrink=True and a row with it."""
    design, size, rank = cell.split(":")
    n, t = map(int, size.split("x"))
    found = []
    for seed in range(samples):
        sample = draw(design, n, t, seed)
        model = ep.InteractiveFE.from_arrays(
            *sample.observed(), n_factors=int(rank), entity_effects=True, time_effects=True
        )
        plain = judge(model, sample, False)
        found.append([plain, plain if plain[4] == 1 else judge(model, sample, True)])
    return np.nanmean(found, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cells", nargs="*", default=CELLS)
    parser.add_argument("--samples", type=int, default=200)
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    print(f"{'cell':22}{'shrink':>7}{'coverage':>14}{'bias':>16}{'shrunk':>8}{'failed':>8}")
    for cell in given.cells:
        for shrink, row in enumerate(run_cell(cell, given.samples) * [100, 100, 1, 1, 100, 100]):
            figures = "{:7.1f}{:7.1f}{:8.3f}{:8.3f}{:8.1f}{:8.1f}".format(*row)
            print(f"{cell:22}{bool(shrink)!s:>7}{figures}", flush=True)


if __name__ == "__main__":
    main()

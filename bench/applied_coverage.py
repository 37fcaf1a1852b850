"""How often 95% intervals cover, on designs shaped like applied work.

    python bench/applied_coverage.py            # 14 designs, 5 sizes, 500 samples, 3 fits
    python bench/applied_coverage.py --designs lag staggered --sizes 200x10 --fits small

For each fit it prints the coverage in percent, the mean bias, the median standard error over the
standard deviation of the estimates, and the percentage of fits that warn. For the default and the
clustered fit that counts the warnings that name small_sample, and for the small-sample fit all of
them. A fit that raises, or gives no interval, is a miss. Each sample has its own seed, so a cell
gives the same figures whether it runs alone or with the rest.
"""

import argparse
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.special import stdtrit

import eigenpanel as ep
from applied_designs import DESIGNS, SIZES, Draw
from further_designs import FURTHER_DESIGNS

FITS = {
    "default": {},
    "clustered": {"cov_type": "clustered", "cluster_entity": True},
    "small": {"small_sample": True},
}
ALL_DESIGNS = DESIGNS | FURTHER_DESIGNS


def judge(
    model: ep.InteractiveFE, draw: Draw, fit: str, search: str
) -> tuple[bool, float, float, bool]:
    """Whether the interval covers, the estimate's error, its standard error, and any warning."""
    try:
        res = model.fit(threads=1, search=search, **FITS[fit])
    except ep.EigenpanelError:
        return False, np.nan, np.nan, True
    count = max(draw.lags, 1)
    error = res.params.to_numpy()[:count].sum() - draw.truth
    std_error = np.sqrt(res.cov.to_numpy()[:count, :count].sum())
    if count == 1:
        lower, upper = res.conf_int().to_numpy()[0]
        covers = lower <= draw.truth <= upper
    else:
        covers = abs(error) <= stdtrit(res.df_resid, 0.975) * std_error
    return (
        covers,
        error,
        std_error,
        any(fit == "small" or "small_sample" in w for w in res.warnings),
    )


def run_cell(
    cell: tuple[str, int, int], fits: list[str], samples: int, seed: int, search: str
) -> np.ndarray:
    """A row for each fit: coverage, bias, standard error over standard deviation, warnings."""
    name, n, t = cell
    found = np.empty((samples, len(fits), 4))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.EigenpanelWarning)
        for sample in range(samples):
            rng = np.random.default_rng([seed, zlib.crc32(name.encode()), n, t, sample])
            draw = ALL_DESIGNS[name](rng, n, t)
            model = ep.InteractiveFE.from_arrays(
                draw.y,
                draw.x,
                n_factors=draw.n_factors,
                entity_trend=draw.entity_trend,
                **{"entity_effects": True, "time_effects": True} | getattr(draw, "options", {}),
            )
            found[sample] = [judge(model, draw, fit, search) for fit in fits]
    covers, errors, std_errors, warns = found.transpose(2, 0, 1)
    ratio = np.nanmedian(std_errors, axis=0) / np.nanstd(errors, axis=0, ddof=1)
    return np.column_stack(
        [100 * covers.mean(0), np.nanmean(errors, 0), ratio, 100 * warns.mean(0)]
    )


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--designs", nargs="+", default=[""], help="the starts of their names")
    parser.add_argument("--further", action="store_true", help="those of further_designs.py")
    parser.add_argument("--sizes", nargs="+", default=[f"{n}x{t}" for n, t in SIZES])
    parser.add_argument("--fits", nargs="+", choices=list(FITS), default=list(FITS))
    parser.add_argument("--samples", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--search", default="auto", help="multistart saves the time of the proof")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    return parser.parse_args()


def main() -> None:
    given = read_arguments()
    names = FURTHER_DESIGNS if given.further else DESIGNS
    cells = [
        (name, *map(int, size.split("x")))
        for name in names
        if name.startswith(tuple(given.designs))
        for size in given.sizes
    ]
    print(" " * 44 + "".join(f"{fit:>29}" for fit in given.fits))
    print(f"{'design':34}{'size':>10}" + "   cover     bias se/sd warns" * len(given.fits))
    run = partial(
        run_cell, fits=given.fits, samples=given.samples, seed=given.seed, search=given.search
    )
    coverage = []
    with ProcessPoolExecutor(given.jobs) as pool:
        tables = map(run, cells) if given.jobs == 1 else pool.map(run, cells)
        for (name, n, t), table in zip(cells, tables, strict=True):
            columns = "".join("{:8.1f}{:9.4f}{:6.2f}{:6.0f}".format(*row) for row in table)
            print(f"{name:34}{f'{n} x {t}':>10}{columns}", flush=True)
            coverage.append(table[:, 0])
    for fit, column in zip(given.fits, np.transpose(coverage), strict=False):
        print(
            f"{fit}: {(column >= 91).sum()} of {len(column)} cells cover 91% or more, and the "
            f"lowest covers {column.min():.1f}%"
        )


if __name__ == "__main__":
    main()

"""LS-MD in the design of Lee, Moon and Weidner (2012): their table 1, and coverage.

python bench/iv_coverage.py [--reps 1000] [--alpha 0.5 0.8] [--entities ...] [--periods ...]
python bench/iv_coverage.py --several    # two endogenous regressors, three instruments
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import eigenpanel as ep

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))
from reference_instruments import draw  # noqa: E402

MA1 = {"cov_type": "hac", "kernel": "truncated", "serial_bandwidth": 1}


def covers(fit: ep.InteractiveIVResults, truth: float) -> bool:
    low, high = fit.conf_int().loc["endog1"]
    return bool(low <= truth <= high)


def fit_dynamic(sample: ep.simulate.Sample) -> dict[str, float]:
    model = ep.InteractiveIV.from_arrays(sample.y, None, sample.x, sample.instruments, n_factors=1)
    fit, truth = model.fit(threads=1, **MA1), sample.beta[0]
    default = model.fit(threads=1, search="local", start=fit.params_uncorrected)
    return {
        "error": fit.params_uncorrected.iloc[0] - truth,
        "corrected": fit.params.iloc[0] - truth,
        "MA(1)": covers(fit, truth),
        "robust": covers(default, truth),
        "warned": bool(fit.warnings),
    }


def table_1(options: argparse.Namespace) -> None:
    published = pd.read_csv(TESTS / "published/lmw2012_table1.csv").set_index(["alpha", "N", "T"])
    print("| alpha | N | T | bias (paper) | s.d. (paper) | corrected bias | ", end="")
    print("coverage, MA(1) | coverage, robust | warned |\n" + "|---" * 9 + "|")
    for alpha, n, t in itertools.product(options.alpha, options.entities, options.periods):
        design = ep.simulate.LeeMoonWeidner2012(n, t, alpha=alpha)
        run = ep.simulate.monte_carlo(design, fit_dynamic, options.reps, n_jobs=options.jobs)
        mean, paper = run.draws.mean(), published.loc[alpha, n, t]
        print(
            f"| {alpha} | {n} | {t} | {mean['error']:.4f} ({paper['bias']:g}) | "
            f"{run.draws['error'].std():.3f} ({paper['sd']:.3f}) | {mean['corrected']:.4f} | "
            f"{mean['MA(1)']:.1%} | {mean['robust']:.1%} | {mean['warned']:.1%} |"
            + (f" {run.failures} failed" if run.failures else ""),
            flush=True,
        )


def several(options: argparse.Namespace) -> None:
    for missing in (0, 0.1):

        def fit_static(rng: np.random.Generator, missing: float = missing) -> dict[str, float]:
            y, *others = draw(rng, 100, 30)
            y[rng.random(y.shape) < missing] = np.nan
            fit = ep.InteractiveIV.from_arrays(y, *others, n_factors=2).fit(threads=1)
            return {"coverage": covers(fit, 0.5), "J test's size": fit.j_stat.pval < 0.05}

        run = ep.simulate.monte_carlo(
            lambda rng: rng, fit_static, options.reps, n_jobs=options.jobs
        )
        shares = ", ".join(f"{name} {share:.1%}" for name, share in run.draws.mean().items())
        print(f"{missing:.0%} missing: {shares}, {run.failures} failed", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--alpha", type=float, nargs="+", default=[0.5, 0.8])
    parser.add_argument("--entities", type=int, nargs="+", default=[20, 50, 100])
    parser.add_argument("--periods", type=int, nargs="+", default=[50, 100])
    parser.add_argument("--several", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    (several if given.several else table_1)(given)

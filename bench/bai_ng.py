"""Tables I-III of Bai and Ng (2002) beside ours: the mean number of factors chosen.

python bench/bai_ng.py [--reps 200] [--tables 1 2 3] [--standardize]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import eigenpanel as ep

PUBLISHED = Path(__file__).parents[1] / "tests" / "published" / "baing2002_tables1to8.csv"
CRITERIA = ["PC1", "PC2", "PC3", "IC1", "IC2", "IC3", "BIC3"]
TRUE_FACTORS = {1: 1, 2: 3, 3: 5}


def heavier_bic3(eigenvalues: np.ndarray, n: int, t: int) -> int:
    """BIC3 with N + T in place of N + T - k, which is what the published column follows."""
    rest = eigenvalues[::-1].cumsum()[::-1][:9]
    return int(np.argmin(rest + np.arange(9) * rest[8] * (n + t) * np.log(n * t) / (n * t)))


def mean_choices(table: int, n: int, t: int, reps: int, standardize: bool) -> np.ndarray:
    rng, r = np.random.default_rng([table, n, t]), TRUE_FACTORS[table]
    total = np.zeros(len(CRITERIA) + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.InferenceWarning)
        for _ in range(reps):
            x = rng.normal(size=(t, r)) @ rng.normal(size=(r, n))
            x += np.sqrt(r) * rng.normal(size=(t, n))
            found = ep.select_factors(x, 8, standardize=standardize, threads=1)
            total += [*found.choices[CRITERIA], heavier_bic3(found.eigenvalues.to_numpy(), n, t)]
    return total / reps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=200)
    parser.add_argument("--tables", type=int, nargs="+", choices=[1, 2, 3], default=[1, 2, 3])
    parser.add_argument("--standardize", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()

    published = pd.read_csv(PUBLISHED, index_col=["table", "N", "T"])
    published = published.rename(columns=lambda name: name.replace("p", ""))[CRITERIA]
    published = published[published.index.isin(options.tables, level="table")]
    means = Parallel(options.jobs)(
        delayed(mean_choices)(*design, options.reps, options.standardize)
        for design in published.index
    )
    published["BIC3 (N+T)"] = published["BIC3"]
    ours = pd.DataFrame(means, published.index, published.columns)
    print(f"published / ours, {options.reps} samples each")
    print((published.map("{:.2f}".format) + " / " + ours.map("{:.2f}".format)).to_string())

    gaps = (ours - published).abs()
    report = {"within 0.05": (gaps <= 0.05).sum(), "within 0.2": (gaps <= 0.2).sum()}
    report |= {"mean gap": gaps.mean(), "largest gap": gaps.max(), "at": gaps.idxmax()}
    print(f"\nof {len(gaps)} designs\n{pd.DataFrame(report).round(3).to_string()}")


if __name__ == "__main__":
    main()

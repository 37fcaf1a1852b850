"""FactorModel.fit(shrink=True): the coverage of its intervals, and its predictions of hidden cells.

python bench/shrunk_factors.py coverage
EIGENPANEL_DATA=... python bench/shrunk_factors.py hidden
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import eigenpanel as ep
from factor_designs import spell_panel
from macro_data import read_bbe, read_fredmd, read_uk_houses

SAMPLES = 50


def shares_covered(seed: int, t: int, n: int, rho: float) -> list[float]:
    """For the common component in observed and in missing cells, the factors and the loadings."""
    x, common = spell_panel(seed, t, n, rho)
    fit = ep.FactorModel(x, n_factors=2, standardize=False).fit(shrink=True)

    def covered(of: str, truth: np.ndarray) -> np.ndarray:
        lower, upper = fit.conf_int(of)
        return ((lower <= truth) & (truth <= upper)).to_numpy()

    # The true factors and loadings, each in the rotation that is nearest to its estimate.
    left = np.linalg.svd(common, full_matrices=False)[0]
    factors = left[:, :2] @ (left[:, :2].T @ fit.factors.to_numpy())
    loadings = common.T @ fit.factors.to_numpy() / t
    cells, missing = covered("common_component", common), np.isnan(x)
    parts = cells[~missing], cells[missing], covered("factors", factors)
    return [part.mean() for part in (*parts, covered("loadings", loadings))]


def coverage() -> None:
    print("95% intervals: common component (observed, missing), factors, loadings")
    for t, n, rho in (100, 100, 0.5), (100, 100, 0.9), (200, 40, 0.5), (20, 200, 0.5):
        shares = np.mean([shares_covered(seed, t, n, rho) for seed in range(SAMPLES)], axis=0)
        print(f"T = {t}, N = {n}, factors AR(1) at {rho}:", *(f"{s:.1%}" for s in shares))


def hidden_errors(data: pd.DataFrame, n_factors: int) -> str:
    """Each series keeps one spell. Errors are relative to those of its mean over that spell."""
    data = (data - data.mean()) / data.std()
    kept = data.mask(np.isnan(spell_panel(0, *data.shape)[0]))
    model, baseline = ep.FactorModel(kept, n_factors=n_factors), data - kept.mean()
    cells = []
    for shrink in (False, True):
        fit = model.fit(shrink=shrink)
        errors, naive = (
            (e.where(kept.isna()) ** 2).sum().sum() for e in (data - fit.fitted_values, baseline)
        )
        outcome = "converged" if fit.converged else "not converged"
        cells.append(f"shrink={shrink} {errors / naive:.2f} ({outcome}, {fit.iterations} rounds)")
    return ", ".join(cells)


def hidden() -> None:
    folder = Path(os.environ["EIGENPANEL_DATA"])
    print("Squared error in hidden cells, over that of each series' mean")
    print("FRED-MD, 8 factors:", hidden_errors(read_fredmd(folder), 8))
    print("Bernanke, Boivin and Eliasz, 5 factors:", hidden_errors(read_bbe(folder)[0], 5))
    print("UK house prices, 3 factors:", hidden_errors(read_uk_houses(folder)[0], 3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ep.EigenpanelWarning)
    for name in sys.argv[1:] or ["coverage"]:
        {"coverage": coverage, "hidden": hidden}[name]()

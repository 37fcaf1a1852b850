"""The medium workload with 20% of its cells missing, against EM in NumPy."""

from measure import best_times, describe_machine  # isort: skip

import numpy as np
from scipy import linalg

import eigenpanel as ep
from baseline import WORKLOADS, Array, make_panel


def em(y: Array, x: Array, r: int, target: float) -> int:
    """Regress on the observed cells, fill the others with the factor part, and take principal
    components; repeat until the objective is within 1e-8 of `target`. Returns the rounds."""
    observed, t = ~np.isnan(y), y.shape[1]
    outcome, flat = np.nan_to_num(y), (x * observed).reshape(len(x), -1)
    projector = np.linalg.solve(flat @ flat.T, flat)
    common = np.zeros_like(outcome)
    for rounds in range(1, 100_000):
        beta = projector @ (outcome - common).ravel()
        filled = np.where(observed, outcome - (beta @ flat).reshape(y.shape), common)
        factors = linalg.eigh(filled.T @ filled, subset_by_index=(t - r, t - 1))[1]
        common = filled @ factors @ factors.T
        residuals = (filled - common) * observed
        if np.vdot(residuals, residuals) <= target * (1 + 1e-8) * observed.sum():
            return rounds
    raise RuntimeError("EM did not reach the objective")


def main() -> None:
    print(describe_machine())
    n, t, k, r = WORKLOADS["medium"]
    y, x = make_panel(n, t, k, r)
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan

    def fit(search: str) -> ep.InteractiveFEResults:
        return ep.InteractiveFE.from_arrays(y, x, n_factors=r).fit(search=search)

    target = fit("auto").objective
    slow, *ours = best_times(lambda: em(y, x, r, target), lambda: fit("local"), lambda: fit("auto"))
    print(f"EM: {slow * 1e3:.0f} ms in {em(y, x, r, target)} rounds, point estimate only")
    for search, seconds in zip(("local", "auto"), ours, strict=True):
        print(f"search={search!r}: {seconds * 1e3:.1f} ms, {slow / seconds:.1f}x")


if __name__ == "__main__":
    main()

"""Time the perturbation series, and measure its error against a dense SVD."""

import argparse
import timeit
from functools import partial

import numpy as np

import eigenpanel as ep


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, default=100)
    parser.add_argument("--periods", type=int, default=50)
    parser.add_argument("--factors", type=int, default=2)
    parser.add_argument("--order", type=int, default=30)
    options = parser.parse_args()
    n, t, r, order = options.entities, options.periods, options.factors, options.order

    rng = np.random.default_rng(0)
    loadings, factors, p = (rng.normal(size=shape) for shape in [(n, r), (t, r), (n, t)])
    series = ep.PerturbationSeries(loadings, factors, threads=1)
    p *= 0.9 * series.radius * np.sqrt(n * t) / np.linalg.norm(p, 2)
    u, s, vt = np.linalg.svd(loadings @ factors.T + p, full_matrices=False)
    exact = {
        "objective": np.sum(s[r:] ** 2) / (n * t),
        "residuals": u[:, r:] * s[r:] @ vt[r:],
    }
    for name, basis in ("loading_projector", u[:, :r]), ("factor_projector", vt[:r].T):
        if len(basis) <= 5000:
            exact[name] = np.eye(len(basis)) - basis @ basis.T

    print(f"N = {n}, T = {t}, R = {r}, order {order}, at 0.9 of the radius, one thread")
    print(f"{'series':<20}{'ms':>10}{'largest error':>16}")
    for name, expected in exact.items():
        evaluate = partial(getattr(series, name), p, order)
        seconds = min(timeit.repeat(evaluate, number=1, repeat=20))
        print(f"{name:<20}{1e3 * seconds:>10.2f}{np.max(np.abs(evaluate() - expected)):>16.1e}")


if __name__ == "__main__":
    main()

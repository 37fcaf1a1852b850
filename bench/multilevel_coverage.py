"""How often the multilevel model's intervals hold the truth."""

from collections.abc import Iterable, Sequence

import numpy as np

import eigenpanel as ep
from eigenpanel._factors.labels import Interval


def _persistent(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> np.ndarray:
    values = rng.normal(size=shape)
    for t in range(1, len(values)):
        values[t] = rho * values[t - 1] + np.sqrt(1 - rho**2) * values[t]
    return values


def coverage(
    seeds: Iterable[int],
    sizes: Sequence[int] = (50, 50, 50, 50),
    t: int = 200,
    n_global: int = 1,
    n_local: int = 2,
    rho: float = 0.0,
    missing: float = 0.0,
) -> dict[str, float]:
    """The mean coverage of 95% intervals for each kind of estimate. Errors differ in variance
    across series, and both they and the factors are AR(1) with coefficient `rho`."""
    shares = {}

    def note(name: str, interval: Interval, truth: np.ndarray) -> None:
        inside = (interval.lower.to_numpy() <= truth) & (truth <= interval.upper.to_numpy())
        if inside.size:
            shares.setdefault(name, []).append(inside.mean())

    def note_level(
        res: ep.MultilevelResults,
        level: str,
        group: int | None,
        factors: np.ndarray,
        loadings: np.ndarray,
    ) -> None:
        # The truth, in the rotation that the estimate has. For the loadings that is F'F^/T (Bai
        # 2003): the inverse of `turn` has the same limit, but is inflated by the noise in F^.
        estimate = res.global_factors if group is None else res.local_factors[group]
        turn = np.linalg.lstsq(factors, estimate.to_numpy(), rcond=None)[0]
        note(f"{level} factors", res.conf_int(f"{level}_factors", group=group), factors @ turn)
        turned = loadings @ factors.T @ estimate.to_numpy() / t
        note(f"{level} loadings", res.conf_int(f"{level}_loadings", group=group), turned)

    for seed in seeds:
        rng = np.random.default_rng(seed)
        groups = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        draws = [_persistent(rng, (t, r), rho) for r in [n_global, *[n_local] * len(sizes)]]
        shared, *own = (factors - factors.mean(axis=0) for factors in draws)
        g, lam = (rng.normal(0.5, 1, (len(groups), r)) for r in (n_global, n_local))
        common = shared @ g.T + np.einsum("itr,ir->ti", np.array(own)[groups], lam)
        x = common + _persistent(rng, common.shape, rho) * rng.uniform(0.5, 1.5, len(groups))
        x[rng.random(x.shape) < missing] = np.nan
        counts = {"n_global": n_global, "n_local": n_local}
        res = ep.MultilevelFactorModel(x, groups, **counts, standardize=False).fit()
        note("common component", res.conf_int(), common)
        note_level(res, "global", None, shared, g)
        for m, factors in enumerate(own):
            note_level(res, "local", m, factors, lam[groups == m])
    return {name: float(np.mean(values)) for name, values in shares.items()}

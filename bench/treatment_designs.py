"""Simulated policies: two strong factors, two-way effects, a regressor, selection on loadings."""

import numpy as np

import eigenpanel as ep

EFFECT = 1.0


def simulate(
    rng: np.random.Generator,
    treated: int,
    persistence: float,
    controls: int = 40,
    periods: int = 30,
) -> dict[str, np.ndarray]:
    """The arguments `y`, `x` and `treatment`. Each treated entity adopts at some time from half to
    five sixths of the way through."""
    n = treated + controls
    loadings, factors = rng.normal(size=(n, 2)), rng.normal(size=(periods, 2))
    loadings[:treated] += 0.5
    errors = rng.normal(size=(n, periods))
    for t in range(1, periods):
        errors[:, t] = persistence * errors[:, t - 1] + np.sqrt(1 - persistence**2) * errors[:, t]
    onsets = np.full(n, periods)
    onsets[:treated] = rng.integers(periods // 2, 5 * periods // 6 + 1, treated)
    treatment = np.arange(periods) >= onsets[:, None]
    common = loadings @ factors.T + rng.normal(size=(n, 1)) + rng.normal(size=periods)
    x = 0.5 * common + rng.normal(size=(n, periods))
    return {"y": EFFECT * treatment + x + common + errors, "x": x, "treatment": treatment}


def model_of(sample: dict[str, np.ndarray], method: str = "ife") -> ep.Counterfactual:
    return ep.Counterfactual.from_arrays(
        **sample, n_factors=2, method=method, entity_effects=True, time_effects=True
    )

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
    gaps: float = 0,
    state_size: int = 1,
) -> dict[str, np.ndarray]:
    """The arguments `y`, `x` and `treatment`. Each treated state adopts at some time from half to
    five sixths of the way through. If a state has several entities, they share half of the errors'
    variance. The share `gaps` of the outcomes is missing."""
    states = treated + controls
    n = states * state_size
    loadings, factors = rng.normal(size=(n, 2)), rng.normal(size=(periods, 2))
    loadings[: treated * state_size] += 0.5
    errors = rng.normal(size=(n, periods))
    if state_size > 1:
        errors = (errors + rng.normal(size=(states, periods)).repeat(state_size, 0)) / np.sqrt(2)
    for t in range(1, periods):
        errors[:, t] = persistence * errors[:, t - 1] + np.sqrt(1 - persistence**2) * errors[:, t]
    onsets = np.full(states, periods)
    onsets[:treated] = rng.integers(periods // 2, 5 * periods // 6 + 1, treated)
    onsets = onsets.repeat(state_size)
    treatment = np.arange(periods) >= onsets[:, None]
    common = loadings @ factors.T + rng.normal(size=(n, 1)) + rng.normal(size=periods)
    x = 0.5 * common + rng.normal(size=(n, periods))
    y = EFFECT * treatment + x + common + errors
    if gaps:
        y[rng.random(y.shape) < gaps] = np.nan
    return {"y": y, "x": x, "treatment": treatment}


def model_of(sample: dict[str, np.ndarray], method: str = "ife") -> ep.Counterfactual:
    n_factors = 2 if method in ("ife", "gsynth") else None
    return ep.Counterfactual.from_arrays(
        **sample, n_factors=n_factors, method=method, entity_effects=True, time_effects=True
    )

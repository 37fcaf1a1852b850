"""Stand-ins that try explanations for the cells that differ. None is an estimator to use."""

from dataclasses import dataclass

import numpy as np

from eigenpanel.simulate import Sample
from replication import estimators
from replication.estimators import (
    BAI_COEFFICIENTS,
    Draw,
    errors_of,
    instrumented_model_of,
    model_of,
)

_ROUNDS = 200


@dataclass(frozen=True)
class Leftmost(estimators.Dynamic):
    """The fit at the smallest coefficient among the local minima."""

    def __call__(self, sample: Sample) -> Draw:
        model = model_of(sample, self.factors)
        fit = model.fit(dynamic_bandwidth=self.bandwidth, threads=1)
        minima = fit.optimization.local_minima["x1"]
        if minima.argmin() > 0:
            fit = model.fit(
                dynamic_bandwidth=self.bandwidth, start=[minima.min()], search="local", threads=1
            )
        return errors_of(fit, sample) | {"several minima": len(minima) > 1}


@dataclass(frozen=True)
class Bounded:
    """LS-MD, searched only where the outcome is stationary."""

    def __call__(self, sample: Sample) -> Draw:
        model = instrumented_model_of(sample)
        return errors_of(model.fit(bounds={"endog1": (-1, 1)}, threads=1), sample)


@dataclass(frozen=True)
class StoppedEarly:
    """Bai's iteration between principal components and least squares, from pooled OLS."""

    def __call__(self, sample: Sample) -> Draw:
        y, x = sample.y, sample.x.reshape(len(sample.x), -1)
        to_beta = np.linalg.pinv(x.T)
        beta = to_beta @ y.ravel()
        for _ in range(_ROUNDS):
            rest = y - (beta @ x).reshape(y.shape)
            tall = rest if y.shape[0] >= y.shape[1] else rest.T
            vectors = np.linalg.eigh(tall.T @ tall)[1][:, -2:]
            common = tall @ vectors @ vectors.T
            beta = to_beta @ (y - (common if tall is rest else common.T)).ravel()
        return dict(zip(BAI_COEFFICIENTS, beta, strict=True))


DIAGNOSES = {
    estimators.Dynamic: Leftmost,
    estimators.Instrumented: Bounded,
    estimators.Interactive: StoppedEarly,
}

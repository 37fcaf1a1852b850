"""What is computed on each sample. The fields of an estimator name its saved draws."""

import math
from dataclasses import dataclass

import numpy as np

import eigenpanel as ep
from eigenpanel.simulate import Sample

TESTS = ("WD", "LR", "LM", "WD*", "LR*", "LM*")
HYPOTHESES = {"true": 0, "left": -1, "right": 1}  # distance from the truth, in (NT)^(-1/2)
BAI_COEFFICIENTS = ("beta1", "beta2", "mu", "gamma", "delta")

Draw = dict[str, float]


def model_of(sample: Sample, factors: int) -> ep.InteractiveFE:
    return ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=factors)


def instrumented_model_of(sample: Sample) -> ep.InteractiveIV:
    return ep.InteractiveIV.from_arrays(sample.y, None, sample.x, sample.instruments, n_factors=1)


def _search(fit: ep.InteractiveFEResults | ep.InteractiveIVResults) -> Draw:
    found = fit.optimization
    return {"several minima": len(found.local_minima) > 1, "proven": found.certified}


def errors_of(fit: ep.InteractiveFEResults | ep.InteractiveIVResults, sample: Sample) -> Draw:
    return {
        "error": fit.params_uncorrected.iloc[0] - sample.beta[0],
        "corrected error": fit.params.iloc[0] - sample.beta[0],
    }


@dataclass(frozen=True)
class OLS:
    def __call__(self, sample: Sample) -> Draw:
        return {"error": model_of(sample, 0).fit(threads=1).params.iloc[0] - sample.beta[0]}


@dataclass(frozen=True)
class CCE:
    def __call__(self, sample: Sample) -> Draw:
        fit = ep.CCE.from_arrays(sample.y, sample.x).fit(threads=1)
        return {"error": fit.params.iloc[0] - sample.beta[0]}


@dataclass(frozen=True)
class Dynamic:
    """Least squares, before and after the bias correction of Moon and Weidner (2017)."""

    factors: int
    bandwidth: int

    def __call__(self, sample: Sample) -> Draw:
        fit = model_of(sample, self.factors).fit(dynamic_bandwidth=self.bandwidth, threads=1)
        return errors_of(fit, sample) | _search(fit)


@dataclass(frozen=True)
class SixTests:
    """The p-values of the six tests, of the true coefficient and of one on either side."""

    bandwidth: int

    def __call__(self, sample: Sample) -> Draw:
        fit = model_of(sample, 1).fit(dynamic_bandwidth=self.bandwidth, debiased=False, threads=1)
        methods = {"WD": fit.wald_test, "LR": fit.lr_test, "LM": fit.lm_test}
        draw = _search(fit)
        for hypothesis, distance in HYPOTHESES.items():
            restriction = np.ones((1, 1)), sample.beta + distance / math.sqrt(sample.y.size)
            for test in TESTS:
                outcome = methods[test[:2]](restriction, corrected=test.endswith("*"))
                draw[f"{test} {hypothesis}"] = outcome.pval
        return draw


@dataclass(frozen=True)
class Static:
    """Least squares and the corrected t-test of Moon and Weidner (2015), with serial errors."""

    factors: int

    def __call__(self, sample: Sample) -> Draw:
        fit = model_of(sample, self.factors).fit(
            dynamic_bandwidth=0, serial_bandwidth=2, cov_type="hac", kernel="truncated", threads=1
        )
        t_value = (fit.params.iloc[0] - sample.beta[0]) / fit.std_errors.iloc[0]
        pval = math.erfc(abs(t_value) / math.sqrt(2))
        return errors_of(fit, sample) | _search(fit) | {"pval": pval}


@dataclass(frozen=True)
class Instrumented:
    """LS-MD, with the interval that allows for the MA(1) errors of a mismeasured outcome."""

    def __call__(self, sample: Sample) -> Draw:
        model = instrumented_model_of(sample)
        fit = model.fit(cov_type="hac", kernel="truncated", serial_bandwidth=1, threads=1)
        low, high = fit.conf_int().iloc[0]
        return errors_of(fit, sample) | _search(fit) | {"covered": low <= sample.beta[0] <= high}


@dataclass(frozen=True)
class Infeasible:
    """Least squares given the true factors."""

    def __call__(self, sample: Sample) -> Draw:
        model = ep.InteractiveFE.from_arrays(
            sample.y, sample.x, n_factors=0, known_factors=sample.factors
        )
        return dict(zip(BAI_COEFFICIENTS, model.fit(threads=1).params_uncorrected, strict=True))


@dataclass(frozen=True)
class Interactive:
    """Least squares with two factors, uncorrected as in Bai (2009)."""

    def __call__(self, sample: Sample) -> Draw:
        fit = model_of(sample, 2).fit(threads=1)
        return dict(zip(BAI_COEFFICIENTS, fit.params_uncorrected, strict=True)) | _search(fit)

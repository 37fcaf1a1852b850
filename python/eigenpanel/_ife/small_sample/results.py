"""The results of `InteractiveFE.fit(small_sample=True)`."""

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_level
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.summary import Summary
from eigenpanel._common.types import Array
from eigenpanel._errors import EstimationError, InferenceWarning, InputError, warn
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.results import InteractiveFEResults, label_fit
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.options.restrictions import describe_restrictions
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._storage import storable

_COVARIANCE = "leave one entity out"


def _refuse(what: str, instead: str) -> NoReturn:
    raise InputError(
        f"{what} does not support a fit with small_sample=True, since it rests on plain least "
        f"squares; use {instead}"
    )


@storable("SmallSampleResults")
@dataclass(frozen=True, eq=False, repr=False)
class SmallSampleResults(InteractiveFEResults):
    """`params`, `cov`, `conf_int` and `wald_test` are those of the small-sample estimator.

    `params_uncorrected`, the residuals, the factors and the measures of fit are those of plain
    least squares, as in every fit.
    """

    @property
    def _small(self) -> SmallSample:
        assert self._fit.small_sample is not None
        return self._fit.small_sample

    @property
    def df_resid(self) -> int:
        """The degrees of freedom of the t distribution: entities, less factors, less one."""
        return self._small.degrees

    def _covariance_options(self) -> CovarianceOptions:
        return CovarianceOptions("clustered", cluster_entity=True)

    def _effective_clusters(self) -> Array:
        return self._small.effective_entities

    def conf_int(self, level: float = 0.95, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        They are the estimate plus or minus t standard errors, unless the equation for the lags of
        the outcome is far from a straight line. Then they invert its test, and the summary says so.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.
        method : {"wald"}
            The "lr" of the default fit is refused.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns `lower` and `upper`.
        """
        level = check_level(level)
        if check_choice("method", method, ("wald", "lr")) == "lr":
            _refuse("conf_int(method='lr')", "conf_int()")
        if (inverted := self._small.inverted) is None:
            return super().conf_int(level)
        critical = self._critical_value(level)
        if inverted.open_ends(critical) and not inverted.open_ends(self._critical_value(0.95)):
            message = f"at the level {level} the intervals are cut short, where the search ended"
            warn(message, InferenceWarning)
        ends = inverted.intervals(critical)
        estimates = np.column_stack([self._estimates()] * 2)
        return self._interval_frame(np.where(self._fit.fixed()[:, None], estimates, ends))

    def _is_corrected(self, asked: bool | None) -> bool:
        if not super()._is_corrected(asked):
            _refuse("a test with corrected=False", "it on the default fit")
        return True

    def _named_test(
        self, name: str, corrected: bool, matrix: Array, targets: Array, value: float, *notes: str
    ) -> HypothesisTest:
        """Hotelling's form of the Wald test, which for one restriction is the t test."""
        count, degrees = len(targets), self.df_resid
        if count > degrees:
            raise EstimationError(
                f"so few entities can test at most {degrees} restrictions at once"
            )
        entities = float(self._small.effective_entities[(matrix != 0).any(axis=0)].mean())
        if count > 1:  # a joint test suffers far more from few treated entities than a t test
            degrees = max(count, min(degrees, round(entities) - 1))
        if count > max(1, round(entities) - 1):
            doubt = (
                f"A test of {count} restrictions with {entities:.1f} effective entities may reject "
                "too often. Test fewer at once."
            )
            warn(doubt, InferenceWarning)
            notes += (f"Warning: {doubt}",)
        remaining, null = degrees - count + 1, describe_restrictions(matrix, targets, self._names)
        statistic = float(value) * remaining / (degrees * count)
        return HypothesisTest(f"Small-sample {name} test", null, statistic, count, notes, remaining)

    def lr_test(self, *restriction: Any, **options: Any) -> NoReturn:
        """Refused with an InputError; use `wald_test`."""
        _refuse("lr_test", "wald_test")

    def lm_test(self, *restriction: Any, **options: Any) -> NoReturn:
        """Refused with an InputError; use `wald_test`."""
        _refuse("lm_test", "wald_test")

    def hausman_test(self) -> NoReturn:
        """Refused with an InputError; use that of the default fit."""
        _refuse("hausman_test", "it on a fit with cov_type='clustered', cluster_entity=True")

    def _table_facts(self) -> dict[str, Any]:
        own = {"cov_type": _COVARIANCE, "clustervar": self._facts.id_names[0]}
        return super()._table_facts() | own

    def _fact_rows(self) -> list[tuple[str, str]]:
        method = "recentred score" if self._small.lags else "AR(1) whitening"
        own = {"Bias correction": f"small-sample ({method})", "Covariance": _COVARIANCE}
        return [(label, own.get(label, text)) for label, text in super()._fact_rows()]

    @property
    def summary(self) -> Summary:
        """The estimates, what the small-sample fit did, and every warning."""
        summary = super().summary
        return replace(summary, notes=[*_method_notes(self._fit, self._names), *summary.notes])


def _method_notes(fit: Estimate, names: tuple[str, ...]) -> list[str]:
    small = fit.small_sample
    assert small is not None
    if fit.solution.is_exact or fit.fixed().all():
        return ["small_sample=True had nothing to correct, so these are least-squares estimates."]
    if small.lags:
        listed = ", ".join(repr(names[k]) for k in small.lags)
        method = f"the score of the lagged outcome ({listed}) was set to its mean."
        if (pvalue := small.serial_pvalue()) is not None:
            method += f" That assumes uncorrelated errors, whose test has p = {pvalue:.3f}."
    else:
        found = "" if small.rho is None else f", with an estimated coefficient of {small.rho:.3f}"
        method = f"no regressor is a lag of the outcome, so AR(1) errors were whitened{found}."
    if len(small.log_variance):
        curve = np.polynomial.legendre.legval(np.linspace(-1, 1, 41), [0, *small.log_variance])
        method += (
            " Periods were weighted by a smooth variance, whose largest value is "
            f"{np.exp(np.ptp(curve)):.3g} times its smallest."
        )
    others, bandwidth = "Other r" if small.lags else "R", fit.options.small_sample_bandwidth
    method += f" {others}egressors are taken to be " + (
        f"predetermined, with {bandwidth} lags." if bandwidth else "strictly exogenous."
    )
    notes = [f"small_sample=True: {method} Intervals use t({small.degrees})."]
    if small.inverted is not None:
        shape = "has several roots" if small.has_rivals else "is flat or curved"
        lower, upper = small.inverted.sum_interval(small.critical_value())
        notes.append(
            f"The equation for the lags {shape}, so the intervals invert its test. Their sum is "
            f"{small.lag_sum:.4f}, within [{lower:.4f}, {upper:.4f}]. P-values use the "
            "standard errors, so they may disagree with an interval."
        )
    return notes


def label_any_fit(problem: Problem, fit: Estimate) -> InteractiveFEResults:
    """The results of the class that suits the fit."""
    kind = InteractiveFEResults if fit.small_sample is None else SmallSampleResults
    return label_fit(problem, fit, kind)

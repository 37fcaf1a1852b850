"""The checks that the results of every regression offer."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_level, check_seed
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array
from eigenpanel._errors import EigenpanelError, InputError, SmallSampleWarning, warn
from eigenpanel._regression.inference import few_clusters
from eigenpanel._regression.inference.residual_checks import (
    BEYOND_CHANCE,
    SERIAL_LIMIT,
    Residuals,
    is_serial,
)
from eigenpanel._regression.options.covariance import CovarianceOptions
from eigenpanel._regression.results.coefficients import CoefficientResults

# A check's statistic, the limit that it is held against, and whether it gives reason for doubt.
Check = tuple[float, float, bool]

WEAK_BELOW = 2.0  # times the noise
_BIAS_LIMIT = 1.0  # standard errors; left in the estimate, it brings coverage down to 83%
_VARIANCE_LIMIT = 1.5  # between thirds of the periods
_DEPENDENCE_LIMIT = 2.576  # a two-sided test at 1%


class CheckedResults(CoefficientResults):
    """A subclass also provides the private members that raise here."""

    def _covariance_options(self) -> CovarianceOptions:
        raise NotImplementedError

    def _find_residuals(self) -> Residuals:
        raise NotImplementedError

    def _effective_clusters(self) -> Array | None:
        """For each coefficient and the fit's covariance, if the fit counted them."""
        raise NotImplementedError

    def _effective_entities(self) -> Array | None:
        """The same, had the covariance been clustered by entity."""
        return None

    def _serial(self) -> tuple[float, float] | None:
        return self._residuals.serial()

    def _total_bias(self) -> Array | None:
        return None

    def _weakest_factor(self) -> float | None:
        return None

    @lazy
    def _residuals(self) -> Residuals:
        return self._find_residuals()

    def _test(
        self, name: str, matrix: Array, targets: Array, statistic: float, *notes: str
    ) -> HypothesisTest:
        counts, options = self._effective_clusters(), self._covariance_options()
        if "LR" not in name and (  # which does not use the covariance
            doubt := few_clusters.joint_test_doubt(matrix, statistic, counts, options)
        ):
            warn(doubt, SmallSampleWarning)
            notes += (f"Warning: {doubt}",)
        return super()._test(name, matrix, targets, statistic, *notes)

    def dependence_test(self, method: str = "auto", *, seed: int = 0) -> HypothesisTest:
        """Test whether the errors of different entities are correlated.

        Parameters
        ----------
        method : {"auto", "cd", "scaled-lm", "weighted-cd"}, default "auto"
            "cd" is Pesaran's CD test, and "scaled-lm" his scaled version of the Breusch-Pagan
            test. Neither is valid after time effects or factors are estimated, and both then warn.
            "weighted-cd" is valid there, and under serial correlation. "auto" is "weighted-cd"
            for a model with time effects or factors, and otherwise "cd".
        seed : int, default 0
            For the random signs of "weighted-cd".

        Returns
        -------
        HypothesisTest
            Its statistic is standard normal if the entities are independent.

        Raises
        ------
        InputError
            If the results have no data in memory.
        EstimationError
            If too few entities share periods.
        """
        check_choice("method", method, ("auto", "cd", "scaled-lm", "weighted-cd"))
        return self._residuals.dependence_test(method, check_seed(seed))

    def few_cluster_inference(self, level: float = 0.95) -> pd.DataFrame:
        """Intervals that allow for few clusters, few treated ones, or few periods for a kernel.

        For a coefficient with G effective clusters, the variance is multiplied by G / (G - 1), in
        place of any `group_debias`, and the t distribution has G - 1 degrees of freedom.

        Parameters
        ----------
        level : float, default 0.95
            The coverage, between 0 and 1.

        Returns
        -------
        DataFrame
            The columns `estimate`, `std_error`, `lower`, `upper`, `pvalue` and `clusters`, which is
            G. With G below two, there is only the estimate and G, and the rest is NaN.

        Raises
        ------
        InputError
            If the fit's covariance has no clusters and no kernel.
        """
        from scipy.special import stdtr, stdtrit

        tail, estimates = (1 - check_level(level)) / 2, self._estimates()
        if (counts := self._effective_clusters()) is None:
            raise InputError(
                "few_cluster_inference needs a fit with cov_type='clustered', 'driscoll-kraay' or "
                "'hac'"
            )
        usable = np.where(counts >= 2, counts, np.nan)
        factors = few_clusters.widened(usable, self._covariance_options())
        errors = self._standard_errors() * np.sqrt(factors)
        reach = -stdtrit(usable - 1, tail) * errors
        columns = {
            "estimate": estimates,
            "std_error": errors,
            "lower": estimates - reach,
            "upper": estimates + reach,
            "pvalue": 2 * stdtr(usable - 1, -np.abs(self._t_values()) / np.sqrt(factors)),
            "clusters": counts,
        }
        return pd.DataFrame(columns, list(self._names))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each check of what the standard errors assume, computed on first use.

        The statistics are the errors' autocorrelation, the largest analytic bias in standard
        errors, the ratio of the largest variance to the smallest in thirds of the periods, the
        fewest effective clusters (or entities, without clustering), the weakest factor over the
        noise, and the statistic of `dependence_test`.

        `statistic` is held against `limit`, and `flagged` says whether it is beyond that and beyond
        chance. The statistic is NaN where a check does not apply, or needs data that is not in
        memory. A flag describes the data, whether or not the options of this fit allow for it.
        """
        return self._diagnostics.copy()

    @lazy
    def _diagnostics(self) -> pd.DataFrame:
        checks = {
            "serial correlation": self._check_serial,
            "bias against standard error": self._check_bias,
            "variance over time": self._check_variance,
            "effective clusters": self._check_clusters,
            "factor strength": self._check_strength,
            "dependence across entities": self._check_dependence,
        }
        rows = []
        for check in checks.values():
            found = None
            with suppress(EigenpanelError):
                found = check()
            rows.append(found or (math.nan, math.nan, False))
        index = pd.Index(list(checks), name="check")
        return pd.DataFrame(rows, index, ["statistic", "limit", "flagged"])

    def _check_serial(self) -> Check | None:
        found = self._serial()
        return found and (found[0], SERIAL_LIMIT, is_serial(*found))

    def _check_bias(self) -> Check | None:
        bias, errors = self._total_bias(), self._standard_errors()
        if bias is None or not (known := errors > 0).any():
            return None
        ratio = float((np.abs(bias[known]) / errors[known]).max())
        return ratio, _BIAS_LIMIT, ratio > _BIAS_LIMIT

    def _check_variance(self) -> Check | None:
        if (found := self._residuals.variance_ratio()) is None:
            return None
        ratio, error = found
        return ratio, _VARIANCE_LIMIT, ratio > max(_VARIANCE_LIMIT, math.exp(BEYOND_CHANCE * error))

    def _check_clusters(self) -> Check | None:
        by_cell = few_clusters.unit_of(self._covariance_options()) == "observations"
        counts = None if by_cell else self._effective_clusters()
        counts = self._effective_entities() if counts is None else counts
        if counts is None or not len(counts):
            return None
        least, enough = float(counts.min()), few_clusters.ENOUGH_CLUSTERS
        return least, enough, least < enough

    def _check_strength(self) -> Check | None:
        ratio = self._weakest_factor()
        return None if ratio is None else (ratio, WEAK_BELOW, ratio < WEAK_BELOW)

    def _check_dependence(self) -> Check | None:
        statistic = self.dependence_test().stat
        return statistic, _DEPENDENCE_LIMIT, abs(statistic) > _DEPENDENCE_LIMIT

"""The results of `InteractiveIV.fit`."""

from dataclasses import dataclass, replace

import pandas as pd

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary, Table, format_number
from eigenpanel._errors import EstimationError
from eigenpanel._iv.problem import InstrumentedProblem, explained_shares
from eigenpanel._iv.solution import InstrumentedEstimate
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.facts import SampleFacts, require_data
from eigenpanel._regression.results.interactive import InteractiveResults
from eigenpanel._regression.results.optimization import Optimization
from eigenpanel._storage import storable


@storable("InteractiveIVResults")
@dataclass(frozen=True, eq=False, repr=False)
class InteractiveIVResults(InteractiveResults):
    """LS-MD estimates, the exogenous regressors first, with inference and the fitted parts.

    Attributes
    ----------
    nobs : int
        The number of observations in the estimate.
    """

    nobs: int
    _names: tuple[str, ...]
    _instruments: tuple[str, ...]
    _dependent: str
    _facts: SampleFacts
    _fit: InstrumentedEstimate
    _problem: InstrumentedProblem | None

    def _kept_data(self) -> Problem | None:
        return None if self._problem is None else self._problem.structural()

    @lazy
    def _inference(self) -> Inference:
        fit = self._fit
        return Inference(
            names=self._names,
            params=fit.params,
            covariance=fit.distance.covariance * fit.scale,
            degrees=fit.df_resid,
            options=fit.options.covariance,
            label=fit.options.covariance.label,
            clusters=fit.solution.effective_clusters,
            bias=fit.distance.bias,
        )

    @property
    def _endog(self) -> tuple[str, ...]:
        return self._names[-len(self._fit.distance.alpha) :]

    @property
    def instrument_params(self) -> pd.Series:
        """The instruments' coefficients at the estimate, which LS-MD brings close to zero."""
        return pd.Series(self._fit.distance.gamma.copy(), list(self._instruments), name="parameter")

    @property
    def weight_matrix(self) -> pd.DataFrame:
        """The metric of `distance`."""
        names = list(self._instruments)
        return pd.DataFrame(self._fit.distance.weight_matrix, names, names, copy=True)

    @property
    def distance(self) -> float:
        """The minimised quadratic form of `instrument_params` in `weight_matrix`."""
        return float(self._fit.distance.minima[0, -1])

    @property
    def first_stage(self) -> pd.DataFrame:
        """The instruments' strength for each endogenous regressor.

        It is measured beyond the exogenous regressors, the known effects, the factors and the
        loadings. The F statistics assume homoskedastic errors.

        `conditional_f` is that of Sanderson and Windmeijer (2016): with several endogenous
        regressors, it is small if the instruments cannot tell this one from the others.
        """
        from scipy.special import fdtrc

        columns = ["partial_rsquared", "f_stat", "conditional_f"]
        table = pd.DataFrame(self._fit.strength(), list(self._endog), columns)
        degrees = len(self._instruments), self._fit.first_stage_df
        table.insert(2, "f_pval", fdtrc(*degrees, table["f_stat"]))
        return table

    @property
    def relevance(self) -> pd.DataFrame:
        """Assumption 3.2 of Lee, Moon and Weidner (2012), for each endogenous regressor.

        `instruments` is the share of it that they explain, and `factors` the most that the
        estimated loadings can explain together with `n_factors` others; both are beyond the known
        effects and the exogenous regressors. A positive `margin` between the two is enough for
        LS-MD to be consistent, though it is not necessary.
        """
        shares = explained_shares(require_data(self._problem), self._fitted.parts.loadings)
        table = pd.DataFrame(shares, list(self._endog), ["instruments", "factors"])
        return table.assign(margin=table["instruments"] - table["factors"])

    @property
    def j_stat(self) -> HypothesisTest:
        """The test of the over-identifying restrictions, valid for every weight matrix.

        It uses this fit's covariance, and the analytic bias correction unless the fit has none.
        """
        fit, degrees = self._fit, len(self._instruments) - len(self._endog)
        name, null = "J test of over-identification", "the instruments are excluded from the model"
        if degrees == 0:
            return HypothesisTest(name, null, 0.0, 0, ("Exact identification leaves no test.",))
        if (both := fit.distance.overidentification) is None:
            raise EstimationError(
                "there is no J test, because the instruments' estimated covariance is singular or "
                "indefinite; use more clusters or the Bartlett kernel"
            )
        statistic = both[int(fit.options.bias_correction is not None)] / fit.scale
        return HypothesisTest(name, null, float(statistic), degrees)

    @property
    def optimization(self) -> Optimization:
        """Of the distance, which is the `objective` of `local_minima`."""
        fit, found = self._fit, self._fit.distance
        bound = self.distance if fit.certified else 0.0
        message, minima = fit.search_message(), found.minima.copy()
        return Optimization(
            fit.converged, message, found.iterations, fit.certified, bound, self._endog, minima
        )

    def remove_data(self) -> "InteractiveIVResults":
        """Make a small copy, for storage.

        Returns
        -------
        InteractiveIVResults
            A copy with the estimates, the summary and the tests, but no data.
        """
        return replace(self, _fit=self._fit.without_data(), _problem=None)

    def _first_stage_table(self) -> Table:
        rows = [
            [name, format_number(share), *(f"{value:.4g}" for value in statistics)]
            for name, (share, *statistics) in zip(self._endog, self._fit.strength(), strict=True)
        ]
        header = ["", "Partial R-squared", "F", "Conditional F"]
        return Table(header, rows, "First stage, without the factors")

    def _fact_rows(self) -> list[tuple[str, str]]:
        rows = self._shared_rows(self._fit.options.correction_label)
        return [*rows, ("Weight matrix", self._fit.weighting)]

    @property
    def summary(self) -> Summary:
        """The sample, the options, the coefficients, the first stage and any warnings."""
        fit = self._fit
        notes = [f"Instruments for {', '.join(self._endog)}: {', '.join(self._instruments)}."]
        if fit.distance.overidentification is not None and (test := self.j_stat).df:
            notes.append(f"J test: chi2({test.df}) = {test.stat:.4g}, p-value {test.pval:.4f}.")
        notes.append(fit.search_message())
        title = "Interactive fixed effects with instruments (LS-MD)"
        return self._summarise(title, fit.doubts, notes, [self._first_stage_table()])

"""The results of `InteractiveFE.fit`."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_level
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary, format_number
from eigenpanel._common.types import Array
from eigenpanel._data.matrices import finite_array
from eigenpanel._errors import InputError
from eigenpanel._ife import hausman, report, spectrum, testing
from eigenpanel._ife.bootstrap import BootstrapResults, run_bootstrap
from eigenpanel._ife.boundary import boundary_intervals
from eigenpanel._ife.drop_in.results import PanelOLSMembers
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.plots import plot_objective
from eigenpanel._ife.weak_factors import weak_factor_table
from eigenpanel._regression.inference.auxiliary import count_clusters
from eigenpanel._regression.options.restrictions import position_of
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.facts import SampleFacts
from eigenpanel._regression.results.fitted import FittedPanel, fitted_panel
from eigenpanel._regression.results.optimization import Optimization, report_search
from eigenpanel._storage import storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@storable("InteractiveFEResults")
@dataclass(frozen=True, eq=False, repr=False)
class InteractiveFEResults(PanelOLSMembers):
    """Estimates, inference and fitted parts of a regression with interactive fixed effects.

    `InteractiveFE.fit` returns them.

    Attributes
    ----------
    nobs : int
        The number of observations in the estimate.
    """

    nobs: int
    _names: tuple[str, ...]
    _dependent: str
    _facts: SampleFacts
    _fit: Estimate
    _problem: Problem | None
    _kept_norms: Array | None = None  # `_norms`, once the data is gone

    def _bias_terms(self) -> Array:
        return self._fit.solution.bias

    def _covariance(self) -> Array:
        return self._fit.covariance()

    def _t_values(self) -> Array:
        return np.where(self._fit.fixed(), np.nan, super()._t_values())

    def _effective_clusters(self) -> Array | None:
        return self._fit.solution.effective_clusters

    def _effective_entities(self) -> Array | None:
        return count_clusters(self._data(), self._fit.solution, "entities", self._fit.threads)

    def _serial(self) -> tuple[float, float] | None:
        return self._fit.solution.serial or super()._serial()

    def _weakest_factor(self) -> float | None:
        return float(self.factor_strength["ratio"].min()) if self.n_factors else None

    def _data(self) -> Problem:
        if self._problem is None:
            raise InputError("this needs the data, which remove_data() left out of these results")
        return self._problem

    def _regression_data(self) -> Problem:
        return self._data()

    @property
    def optimization(self) -> Optimization:
        """What the search found: the local minima, and whether the lowest is proven."""
        fit = self._fit
        return report_search(
            fit.solution, self._names, self.nobs, fit.options.search, self._facts.provable
        )

    @lazy
    def _fitted(self) -> FittedPanel:
        return fitted_panel(self._data(), self._fit.solution, self._fit.threads)

    @lazy
    def _norms(self) -> Array:
        kept = self._kept_norms
        return spectrum.signal_and_noise(self._data(), self._fit) if kept is None else kept

    @property
    def factor_strength(self) -> pd.DataFrame:
        """Each factor's norm and the residuals' spectral norm, over sqrt(nobs), and their ratio.

        The theory behind the standard errors takes the ratio to be large. Near one, a factor cannot
        be told from noise.
        """
        *signal, noise = self._norms / math.sqrt(self.nobs)
        index = [f"factor{r + 1}" for r in range(self.n_factors)]
        table = pd.DataFrame({"signal": signal, "noise": noise}, index, dtype=float)
        return table.assign(ratio=table["signal"] / max(noise, 1e-300))

    def conf_int(self, level: float = 0.95, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        level : float, default 0.95
            The coverage, between 0 and 1.
        method : {"wald", "lr"}, default "wald"
            "wald" is the estimate plus or minus t standard errors; near `bounds` it simulates the
            projected normal limit. "lr" inverts the LR test, which follows the objective's true
            shape but assumes homoskedastic errors. A fit with `small_sample=True` refuses "lr".

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns `lower` and `upper`.

        Raises
        ------
        InputError
            If `level` is no probability, or "lr" is asked of results without their data.
        """
        level = check_level(level)
        if check_choice("method", method, ("wald", "lr")) == "lr":
            ends = testing.likelihood_ratio_intervals(self._data(), self._fit, level)
            return self._interval_frame(ends)
        simulated = boundary_intervals(self._fit, level, self._critical_value(level))
        return super().conf_int(level) if simulated is None else self._interval_frame(simulated)

    def lr_test(
        self,
        restriction: Any = None,
        value: Any = None,
        *,
        formula: Any = None,
        corrected: bool | None = None,
    ) -> HypothesisTest:
        """Test linear restrictions by the rise in the objective that they cause.

        This likelihood-ratio test assumes homoskedastic, uncorrelated errors.

        Parameters
        ----------
        restriction : str, list, array or DataFrame
            The null hypothesis, in any form that `wald_test` takes.
        value : array, optional
            The vector h in H beta = h, if `restriction` is H; zero by default.
        formula : str or list of str, optional
            The name that linearmodels has for equations, in place of `restriction`.
        corrected : bool, optional
            Whether the test allows for the bias. By default it does if the fit does.

        Returns
        -------
        HypothesisTest
            The chi-squared statistic, its degrees of freedom and its p-value.

        Raises
        ------
        InputError
            If the restrictions are unusable, the results have no data, or the fit has
            `small_sample=True`.
        EstimationError
            If the fit is exact.
        """
        matrix, targets = self._hypothesis(restriction, value, formula)
        corrected = self._is_corrected(corrected)
        ratio = testing.likelihood_ratio(self._data(), self._fit, corrected)
        note = "The LR test assumes homoskedastic, uncorrelated errors, whatever the cov_type."
        return self._named_test("LR", corrected, matrix, targets, ratio(matrix, targets), note)

    def lm_test(
        self,
        restriction: Any = None,
        value: Any = None,
        *,
        formula: Any = None,
        corrected: bool | None = None,
    ) -> HypothesisTest:
        """Test linear restrictions by the score at the restricted estimate.

        This Lagrange-multiplier test follows the fit's `cov_type`.

        Parameters
        ----------
        restriction : str, list, array or DataFrame
            The null hypothesis, in any form that `wald_test` takes.
        value : array, optional
            The vector h in H beta = h, if `restriction` is H; zero by default.
        formula : str or list of str, optional
            The name that linearmodels has for equations, in place of `restriction`.
        corrected : bool, optional
            Whether the test allows for the bias. By default it does if the fit does.

        Returns
        -------
        HypothesisTest
            The chi-squared statistic, its degrees of freedom and its p-value.

        Raises
        ------
        InputError
            If the restrictions are unusable, the results have no data, or the fit has
            `small_sample=True`.
        """
        matrix, targets = self._hypothesis(restriction, value, formula)
        corrected = self._is_corrected(corrected)
        statistic = testing.score_statistic(self._data(), self._fit, matrix, targets, corrected)
        return self._named_test("LM", corrected, matrix, targets, statistic)

    def hausman_test(self) -> HypothesisTest:
        """Test entity and time effects against this model's interactive ones.

        Returns
        -------
        HypothesisTest
            A small p-value speaks against the model with additive effects alone.

        Raises
        ------
        InputError
            If the model has too few factors to contain the additive one, or the fit has bounds,
            constraints or `small_sample=True`.
        """
        return hausman.hausman_test(self._data(), self._fit)

    def weak_factor_inference(self, level: float = 0.95) -> pd.DataFrame:
        """Estimates and intervals that hold whatever the strength of up to `n_factors` factors.

        The method is that of Armstrong, Weidner and Zeleneev. It assumes uncorrelated errors and
        strictly exogenous regressors.

        Parameters
        ----------
        level : float, default 0.95
            The coverage, between 0 and 1.

        Returns
        -------
        DataFrame
            The columns `estimate`, `std_error`, `worst_case_bias`, `lower` and `upper`.

        Raises
        ------
        InputError
            If the panel has missing cells, weights other than entity x period, or is not in memory,
            or the fit has bounds or constraints.
        """
        fit, level = self._fit, check_level(level)
        projected = spectrum.projected_variables(self._data(), fit)
        return weak_factor_table(
            projected, fit.solution.beta, fit.rank, list(self._names), level, fit.threads
        )

    def bootstrap(
        self, reps: int, *, seed: int = 0, n_jobs: int | None = None, progress: bool | None = None
    ) -> BootstrapResults:
        """Refit on `reps` panels of whole entities, drawn with replacement with their lags.

        Parameters
        ----------
        reps : int
            The number of draws, at least 2.
        seed : int, default 0
            For the draws.
        n_jobs : int, optional
            The number of joblib's workers. The draws do not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after three seconds.

        Returns
        -------
        BootstrapResults
            The draws, with their standard errors and intervals.

        Raises
        ------
        InputError
            If the results have no data in memory.
        EstimationError
            If every draw fails.

        Warns
        -----
        InferenceWarning
            If some draws fail, or the fit's covariance allows for dependence between entities,
            which the bootstrap ignores.
        """
        return run_bootstrap(self._data(), self._fit, reps, seed, n_jobs, progress)

    def plot_objective(
        self, name: str | None = None, *, values: Any = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Plot the objective in one coefficient, beside its quadratic approximation.

        The other coefficients are minimised out at each point.

        Parameters
        ----------
        name : str, optional
            The coefficient; by default the first.
        values : array_like, optional
            Where to evaluate the objective; by default over a range that takes in the rival minima.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; by default those of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        InputError
            If the model has no such coefficient, or the results have no data.
        """
        if not self._names:
            raise InputError("the model has no coefficient to plot")
        k = 0 if name is None else position_of(name, self._names, "plot_objective")
        solution = self._fit.solution
        if values is None:
            spread = 8 * math.sqrt(self.objective * solution.bread[k, k])
            places = solution.minima[:, k]
            values = np.linspace(places.min() - spread, places.max() + spread, 81)
        grid = np.sort(finite_array("values", values).ravel())
        curves = spectrum.objective_profile(self._data(), self._fit, k, grid)
        minima = solution.minima[:, k], solution.minima[:, -1] / self.nobs
        return plot_objective(self._names[k], grid, *curves, minima, ax)

    def remove_data(self) -> "InteractiveFEResults":
        """A small copy with the estimates, the summary and the Wald test, but no data.

        Returns
        -------
        InteractiveFEResults
            The copy. Its members that need the data raise an `InputError`.
        """
        return replace(self, _fit=self._small_fit(), _problem=None, _kept_norms=self._norms)

    @property
    def summary(self) -> Summary:
        """The estimates, any rival minima and every warning, as text, HTML or LaTeX."""
        fit, names = self._fit, self._names
        notes = [
            self.optimization.message,
            *(report.strength_notes(self._norms, self._facts.provable) if fit.rank else ()),
            *report.restriction_notes(fit, names),
            *self._facts.notes,
            *(f"Warning: {doubt}" for doubt in fit.doubts),
        ]
        tables = [self._coefficient_table(), *report.rival_tables(fit, names, self.nobs)]
        fit_rows = [
            ("Objective", f"{self.objective:.6g}"),
            ("R-squared", format_number(self.rsquared)),
        ]
        return Summary("Interactive fixed effects", self._fact_rows() + fit_rows, tables, notes)


def label_fit(
    problem: Problem, fit: Estimate, kind: type[InteractiveFEResults] = InteractiveFEResults
) -> InteractiveFEResults:
    panel = problem.panel
    facts = SampleFacts.of(problem)
    return kind(panel.nobs, panel.names, panel.dependent, facts, fit, problem)

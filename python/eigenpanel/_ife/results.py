"""The results of `InteractiveFE.fit`."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.checks import check_choice, check_flag, check_level
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Summary
from eigenpanel._common.types import Array, Equations, Figure, Frame, OptionalAxes, Restriction
from eigenpanel._errors import InputError
from eigenpanel._ife import hausman, report, spectrum, testing, weak_factors
from eigenpanel._ife.bootstrap import BootstrapResults, run_bootstrap
from eigenpanel._ife.drop_in import maketables, statistics
from eigenpanel._ife.drop_in.frames import labelled_resids, prediction_frame
from eigenpanel._ife.estimate import Estimate
from eigenpanel._ife.plots import plot_objective
from eigenpanel._ife.small_sample import results as small_sample
from eigenpanel._regression.after_fit.combinations import RatioInterval
from eigenpanel._regression.inference.diagnostics import diagnostics_table, is_serial
from eigenpanel._regression.inference.sampling import Inference
from eigenpanel._regression.options.covariance import BY_ENTITY
from eigenpanel._regression.options.names import position_of
from eigenpanel._regression.options.restrictions import LinearSystem, read_hypothesis
from eigenpanel._regression.problem.problem import OutcomeLag, Problem
from eigenpanel._regression.results.facts import SampleFacts
from eigenpanel._regression.results.interactive import InteractiveResults
from eigenpanel._regression.results.optimization import Optimization, report_search
from eigenpanel._storage import storable


@storable("InteractiveFEResults", transient=["_model"])
@storable("SmallSampleResults")  # in older pickles, the name after small_sample=True
@dataclass(frozen=True, eq=False, repr=False)
class InteractiveFEResults(InteractiveResults):
    """Estimates, inference and fitted parts of a regression with interactive fixed effects.

    `InteractiveFE.fit` returns them. After `small_sample=True`, `params`, `cov`, `conf_int` and
    `wald_test` are those of the small-sample estimator. `params_uncorrected`, the residuals, the
    factors and the measures of fit are those of plain least squares, as in every fit.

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
    _model: object = None  # the `InteractiveFE` whose `fit` made these
    _kept_weak_factor_call: str = ""

    # `InteractiveFE`, for results that lack their model. model.py sets it, because that file
    # imports this one.
    _model_class: ClassVar[type]

    def _kept_data(self) -> Problem | None:
        return self._problem

    @lazy
    def _inference(self) -> Inference:
        fit, options, small = self._fit, self._fit.options.covariance, self._fit.small_sample
        return Inference(
            names=self._names,
            params=fit.params,
            covariance=fit.covariance(),
            degrees=small.degrees if small else fit.df_resid,
            options=BY_ENTITY if small else options,
            label=f"leave one {'cluster' if small.cluster_count else 'entity'} out"
            if small
            else options.label,
            clusters=small.effective_entities if small else fit.solution.effective_clusters,
            bias=fit.solution.bias,
            fixed=fit.fixed(),
        )

    @lazy
    def _diagnostics(self) -> pd.DataFrame:
        fit = self._fit
        table = diagnostics_table(
            self._inference,
            lambda: self._residuals,
            fit.solution.serial,
            lambda: fit.count_clusters(self._data(), BY_ENTITY),
            lambda: self.factor_strength["ratio"].to_numpy() if fit.rank else np.empty(0),
        )
        table.attrs = report.error_model(fit.small_sample) if fit.small_sample else {}
        return table

    @lazy
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model or self._model_class(self._data(), None, n_factors=self.n_factors)

    @property
    def optimization(self) -> Optimization:
        """What the search found: the local minima, and whether the lowest is proven."""
        fit = self._fit
        return report_search(
            fit.solution,
            self._names,
            self.nobs,
            fit.options.search,
            self._facts.proof_obstacle(self.nobs),
        )

    @lazy
    def _norms(self) -> Array:
        if self._kept_norms is not None:
            return self._kept_norms
        return spectrum.signal_and_noise(self._data(), self._fit.solution, self._fit.threads)

    @property
    def factor_strength(self) -> pd.DataFrame:
        """Each factor's norm and the residuals' spectral norm, over sqrt(nobs), and their ratio.

        The theory behind the standard errors takes the ratio to be large. Near one, a factor cannot
        be told from noise. A factor counts only with what it adds to the known effects on the
        observed cells.
        """
        *signal, noise = self._norms / math.sqrt(self.nobs)
        index = [f"factor{r + 1}" for r in range(self.n_factors)]
        table = pd.DataFrame({"signal": signal, "noise": noise}, index, dtype=float)
        return table.assign(ratio=table["signal"] / max(noise, 1e-300))

    def conf_int(self, level: float = 0.95, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        After `small_sample=True` they are the estimate plus or minus t standard errors, unless the
        equation for the lags of the outcome is far from a straight line. Then they invert its test,
        and the summary says so.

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
        level, fit, inference = check_level(level), self._fit, self._inference
        ends: Array | None
        if check_choice("method", method, ("wald", "lr")) == "lr":
            self._require_least_squares("conf_int(method='lr')", "conf_int()")
            ends = testing.likelihood_ratio_intervals(self._data(), fit, level)
        elif fit.small_sample is None:
            ends = testing.boundary_intervals(fit, level, inference.critical_value(level))
        else:
            ends = small_sample.inverted_intervals(fit.small_sample, inference, level)
        return super().conf_int(level) if ends is None else inference.interval_frame(ends)

    def _refuse_shrunk(self, what: str, instead: str) -> None:
        if self._fit.options.shrink and self._fit.solution.loading_ridges is not None:
            raise InputError(
                f"{what} does not support a fit with shrink=True, whose slopes do not minimise a "
                f"sum of squares; use {instead}"
            )

    def _require_least_squares(self, what: str, instead: str) -> None:
        small_sample.refuse(self._fit.small_sample, what, instead)
        self._refuse_shrunk(what, instead)

    def _named_test(
        self, name: str, corrected: bool, null: LinearSystem, statistic: float, *notes: str
    ) -> HypothesisTest:
        if (small := self._fit.small_sample) is None:
            return super()._named_test(name, corrected, null, statistic, *notes)
        if not corrected:
            small_sample.refuse(small, "a test with corrected=False", "it on the default fit")
        return small_sample.hotelling_test(small, self._names, null, statistic)

    def lr_test(
        self,
        restriction: Restriction | None = None,
        value: ArrayLike | None = None,
        *,
        formula: Equations | None = None,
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
            `small_sample=True` or `shrink=True`.
        EstimationError
            If the fit is exact.
        """
        self._require_least_squares("lr_test", "wald_test")
        null = read_hypothesis(self._names, restriction, value, formula)
        corrected = self._is_corrected(corrected)
        ratio = testing.likelihood_ratio(self._data(), self._fit, corrected)
        note = "The LR test assumes homoskedastic, uncorrelated errors, whatever the cov_type."
        return self._named_test("LR", corrected, null, ratio(*null), note)

    def lm_test(
        self,
        restriction: Restriction | None = None,
        value: ArrayLike | None = None,
        *,
        formula: Equations | None = None,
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
            `small_sample=True` or `shrink=True`.
        """
        self._require_least_squares("lm_test", "wald_test")
        null = read_hypothesis(self._names, restriction, value, formula)
        corrected = self._is_corrected(corrected)
        statistic = testing.score_statistic(self._data(), self._fit, *null, corrected)
        return self._named_test("LM", corrected, null, statistic)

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
            constraints, `small_sample=True` or `shrink=True`.
        """
        instead = "it on a fit with cov_type='clustered', cluster_entity=True"
        small_sample.refuse(self._fit.small_sample, "hausman_test", instead)
        self._require_least_squares("hausman_test", "it on a balanced part of the panel")
        return hausman.hausman_test(self._data(), self._fit)

    def weak_factor_inference(
        self, level: float = 0.95, *, n_weak: int | None = None, clustered: bool = False
    ) -> pd.DataFrame:
        """Estimates and intervals that hold whatever the strength of up to `n_factors` factors.

        The method is that of Armstrong, Weidner and Zeleneev. It assumes strictly exogenous
        regressors, and errors that are uncorrelated between entities.

        Parameters
        ----------
        level : float, default 0.95
            The coverage, between 0 and 1.
        n_weak : int, optional
            How many of the factors may be weak; by default all. The bound on the bias is
            proportional to it, and with 0 the intervals may cover too rarely.
        clustered : bool, default False
            Whether the standard errors allow for serial correlation, by clustering on entities.

        Returns
        -------
        DataFrame
            The columns `estimate`, `std_error`, `worst_case_bias`, `lower` and `upper`.

        Raises
        ------
        InputError
            If the panel has missing cells, weights other than entity x period, or is not in memory,
            or the fit has bounds or constraints.

        Warns
        -----
        InferenceWarning
            If a regressor is a lag of the outcome, or the errors are correlated in a way that is
            not allowed for. The table's `attrs["warnings"]` keeps the text.
        """
        level, clustered = check_level(level), check_flag("clustered", clustered)
        return weak_factors.infer(
            self._data(), self._fit, level, n_weak, clustered, self._is_serial
        )

    def _is_serial(self) -> bool:
        found = self._fit.solution.serial or self._residuals.serial()
        return found is not None and is_serial(*found)

    @lazy
    def _weak_factor_call(self) -> str:
        if self._problem is None:
            return self._kept_weak_factor_call
        return weak_factors.valid_call(self._problem, self._fit, self._is_serial)

    def _outcome_lags(self) -> list[OutcomeLag] | None:
        options = self._fit.options
        is_known = self._problem is not None or options.outcome_lags is not None
        return options.lags_in(self._problem) if is_known else None

    def _ratio_test(self) -> RatioInterval | None:
        if (small := self._fit.small_sample) is None or small.inverted is None:
            return None
        return partial(small.inverted.ratio_interval, self._inference.params)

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
        self, name: str | None = None, *, values: ArrayLike | None = None, ax: OptionalAxes = None
    ) -> Figure:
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
        self._refuse_shrunk("plot_objective", "optimization.local_minima")
        k = 0 if name is None else position_of(name, self._names, "plot_objective")
        return plot_objective(self._data(), self._fit, k, values, ax)

    def remove_data(self) -> "InteractiveFEResults":
        """A small copy with the estimates, the summary and the Wald test, but no data.

        Returns
        -------
        InteractiveFEResults
            The copy. Its members that need the data raise an `InputError`.
        """
        return replace(
            self,
            _fit=self._fit.without_data(),
            _problem=None,
            _kept_norms=self._norms,
            _model=None,
            _kept_weak_factor_call=self._weak_factor_call if self._fit.rank else "",
        )

    def _fact_rows(self) -> list[tuple[str, str]]:
        objective = "Objective", f"{self.objective:.6g}"
        return [*self._shared_rows(report.correction(self._fit)), objective]

    @property
    def summary(self) -> Summary:
        """The estimates, any rival minima and every warning, as text, HTML or LaTeX."""
        fit, names = self._fit, self._names
        notes = [
            *report.small_sample_notes(fit, names),
            *report.shrink_notes(fit),
            self.optimization.message,
            *(report.strength_notes(fit, self._norms, self._weak_factor_call) if fit.rank else ()),
            *report.restriction_notes(fit, names),
        ]
        tables = report.rival_tables(fit, names, self.nobs)
        return self._summarise("Interactive fixed effects", fit.doubts, notes, tables)

    def __maketables_stat__(self, key: str) -> object:
        if key in maketables.PANEL_OLS_STATISTICS:
            return maketables.statistic_of(self, key)
        return super().__maketables_stat__(key)

    # The remaining members are those of the results of PanelOLS. drop_in/ computes them.

    @lazy
    def _measured(self) -> statistics.MeasuredFit:
        return statistics.MeasuredFit(self._fit, self._facts, self.nobs, self._problem)

    @property
    def name(self) -> str:
        """The name of the estimator."""
        return "InteractiveFE"

    @property
    def included_effects(self) -> list[str]:
        """The known effects, as `PanelOLS` names them, and then the factors."""
        names = [statistics.effect_name(label) for label in self._facts.effects]
        return names + [f"Factors ({self.n_factors})"] * (self.n_factors > 0)

    @property
    def entity_info(self) -> pd.Series:
        """The mean, median, most and fewest observations of an entity, and the `total` number."""
        counts = self._measured.in_memory().panel.observed.sum(axis=1)
        return statistics.group_sizes(counts, "Observations per entity")

    @property
    def time_info(self) -> pd.Series:
        """The same for the periods."""
        counts = self._measured.in_memory().panel.observed.sum(axis=0)
        return statistics.group_sizes(counts, "Observations per time period")

    @property
    def other_info(self) -> pd.DataFrame | None:
        """The same for the categories of each of `other_effects`; None without those."""
        rows = [statistics.category_sizes(effect) for effect in self._data().effects.other]
        return pd.DataFrame(rows) if rows else None

    @property
    def df_model(self) -> int:
        """The number of free parameters: coefficients, effects, factors and loadings."""
        return self.nobs - self._fit.df_resid

    @property
    def resid_ss(self) -> float:
        """The weighted sum of squared residuals."""
        return self._fit.solution.squared_error

    @property
    def total_ss(self) -> float:
        """The weighted sum of squares that the known effects leave, as in `rsquared`."""
        return self._facts.total_squares

    @property
    def model_ss(self) -> float:
        """The part of `total_ss` that the regressors and the factors explain."""
        return self.total_ss - self.resid_ss

    @property
    def s2(self) -> float:
        """The residual variance: `resid_ss` over `nobs - df_model`, or `nobs` if not `debiased`.

        Without factors it counts degrees of freedom as the covariance does, like `PanelOLS`.
        """
        return statistics.residual_variance(self._measured)

    @property
    def loglik(self) -> float:
        """The Gaussian log-likelihood, with effects, factors and loadings as parameters."""
        return statistics.log_likelihood(self._measured)

    @property
    def rsquared_within(self) -> float:
        """The share of the variation within entities that the regressors alone explain."""
        return statistics.regressors_share(self._measured, "within")

    @property
    def rsquared_between(self) -> float:
        """The share of the entities' means that the regressors alone explain."""
        return statistics.regressors_share(self._measured, "between")

    @property
    def rsquared_overall(self) -> float:
        """The share of the outcome that the regressors alone explain.

        The outcome is taken about its mean if the model has a constant.
        """
        return statistics.regressors_share(self._measured, "overall")

    @property
    def rsquared_inclusive(self) -> float:
        """The share of the outcome that regressors, effects and factors explain together."""
        return statistics.inclusive_share(self._measured)

    @property
    def corr_squared_within(self) -> float:
        """The squared correlation of the outcome with the regressors' part, within entities."""
        return self._measured.plain_moments.squared_correlation("within")

    @property
    def corr_squared_between(self) -> float:
        """The same for the entities' means. Like the other two, it uses no weights."""
        return self._measured.plain_moments.entities_alike().squared_correlation("between")

    @property
    def corr_squared_overall(self) -> float:
        """The same over all observations."""
        return self._measured.plain_moments.squared_correlation("overall")

    @property
    def variance_decomposition(self) -> pd.Series:
        """The mean square that the regressors leave, split into effects and residuals.

        The factors count among the effects, and no weights are used.
        """
        residual = float((self.resids**2).mean()) if self._facts.weighted else self.objective
        return statistics.variance_decomposition(self._measured, residual)

    @property
    def f_statistic(self) -> HypothesisTest:
        """The F test that all slopes are zero, given the effects and the factors.

        It assumes homoskedastic, uncorrelated errors, whatever the `cov_type`. It tests `params`,
        or after `small_sample=True`, the least-squares estimates.
        """
        return statistics.homoskedastic_test(self._measured)

    @property
    def f_statistic_robust(self) -> HypothesisTest:
        """`wald_test` of all slopes, as an F test; chi-squared if not `debiased`."""
        return statistics.robust_test(self._measured, self.wald_test)

    @property
    def f_pooled(self) -> HypothesisTest:
        """The F test that the known effects add nothing to pooled least squares.

        It is NaN with factors: under the null hypothesis nothing identifies them, so no F
        distribution holds. `select_factors` and `hausman_test` answer such questions.
        """
        return statistics.pooled_test(self._measured)

    @property
    def pesaran_cd(self) -> HypothesisTest:
        """Pesaran's CD test, or after time effects or factors the weighted one that stays valid."""
        return statistics.cd_test(self._residuals)

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """`resids` as a frame: what the regressors, the effects and the factors leave."""
        return labelled_resids(self._fitted).to_frame("idiosyncratic")

    @property
    def wresids(self) -> pd.Series:
        """`resids` times the root of the weights, which have a mean of one."""
        resids, problem = labelled_resids(self._fitted), self._data()
        weights = 1.0 if problem.weights is None else problem.weights[problem.panel.observed]
        return (resids * np.sqrt(weights)).rename("weighted residual")

    def predict(
        self,
        data: Frame | None = None,
        *,
        effects: bool | None = None,
        index: str = "cells",
        exog: pd.DataFrame | None = None,
        fitted: bool | None = None,
        idiosyncratic: bool | None = None,
        missing: bool | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Fitted values at `params_uncorrected`, for the model's own data or for other rows.

        The last four options are those of `PanelOLS`. With any of them the result is a frame as in
        `PanelOLS`, in which the regressors' part and the effects have separate columns.

        Parameters
        ----------
        data : DataFrame, optional
            A pandas or polars frame laid out like the model's; by default the model's own. Lags
            are taken within it.
        effects : bool, optional
            Whether to include the effects and the factor part. Without them the entities and
            periods may be new. By default a Series includes them, and a frame does not.
        index : {"cells", "rows"}, default "cells"
            Label the result by (entity, time), or as the rows of the data are labelled, so that it
            can be assigned to a column.
        exog : DataFrame, optional
            The regressors of new rows, in place of `data`.
        fitted : bool, optional
            Whether the frame has the regressors' part; by default it does.
        idiosyncratic : bool, optional
            Whether the frame has the residuals, which only the model's own data has.
        missing : bool, optional
            Whether the frame keeps, as NaN, the rows that have no prediction.

        Returns
        -------
        Series or DataFrame
            The predictions.

        Raises
        ------
        InputError
            If `data` lacks a variable of the model, or the results come from `remove_data`.

        Warns
        -----
        DataWarning
            If some predictions are NaN because the fit says nothing of their effects.
        """
        flags = {"fitted": fitted, "idiosyncratic": idiosyncratic, "missing": missing}
        if exog is None and all(flag is None for flag in flags.values()):
            return super().predict(data, effects=True if effects is None else effects, index=index)
        flags["effects"] = effects
        return prediction_frame(self._measured, lambda: self._fitted, data, exog, index, flags)


def label_fit(problem: Problem, fit: Estimate, model: object = None) -> InteractiveFEResults:
    panel, facts = problem.panel, SampleFacts.of(problem)
    return InteractiveFEResults(
        panel.nobs, panel.names, panel.dependent, facts, fit, problem, _model=model
    )

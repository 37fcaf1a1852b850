"""What the results of every regression have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from eigenpanel._common.checks import check_choice, check_flag, check_level, check_seed
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Reported, Summary, Table, format_number
from eigenpanel._common.types import Equations, Figure, Frame, OptionalAxes, Restriction
from eigenpanel._data.terms import Terms
from eigenpanel._errors import InferenceWarning, warn
from eigenpanel._regression.after_fit import combinations
from eigenpanel._regression.after_fit.plots import plot_coefficients
from eigenpanel._regression.after_fit.steady_state import SteadyState, listed_lags
from eigenpanel._regression.inference.diagnostics import (
    DEPENDENCE_TESTS,
    Residuals,
    diagnostics_table,
)
from eigenpanel._regression.inference.sampling import Inference, wald_statistic
from eigenpanel._regression.options.restrictions import read_hypothesis
from eigenpanel._regression.problem.problem import OutcomeLag, Problem
from eigenpanel._regression.results.facts import SampleFacts, require_data
from eigenpanel._regression.results.fitted import on_data_rows, row_labels


class CoefficientResults(Reported):
    """Estimates with a covariance, under the names that linearmodels uses.

    A subclass provides the attributes that are declared here, and the methods that raise.
    """

    nobs: int
    _names: tuple[str, ...]
    _dependent: str
    _facts: SampleFacts
    _inference: lazy[Any, Inference]
    _residuals: lazy[Any, Residuals]

    def _kept_data(self) -> Problem | None:
        """The outcome and the regressors, unless `remove_data` left them out."""
        raise NotImplementedError

    def _predict(self, data: Frame | None, effects: bool) -> pd.Series:
        """By (entity, time): for the rows of `data`, or else for the fitted cells."""
        raise NotImplementedError

    def _table_statistics(self) -> dict[str, float]:
        """For maketables, under its names."""
        raise NotImplementedError

    def _fact_rows(self) -> list[tuple[str, str]]:
        """The head of the summary: the sample and the options."""
        raise NotImplementedError

    def _data(self) -> Problem:
        return require_data(self._kept_data())

    @property
    def params(self) -> pd.Series:
        """The estimates, with the bias correction if the fit has one."""
        return self._inference.series(self._inference.params, "parameter")

    @property
    def cov(self) -> pd.DataFrame:
        """The estimated covariance of `params`."""
        names = list(self._names)
        return pd.DataFrame(self._inference.covariance, names, names, copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._inference.series(self._inference.errors, "std_error")

    @property
    def tstats(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._inference.series(self._inference.t_values, "tstat")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, each for a coefficient of zero."""
        return self._inference.series(self._inference.p_values(self._inference.t_values), "pvalue")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.

        Returns
        -------
        DataFrame
            A row for each coefficient, with the columns `lower` and `upper`.
        """
        return self._inference.interval_frame(self._inference.t_intervals(check_level(level)))

    def wald_test(
        self,
        restriction: Restriction | None = None,
        value: ArrayLike | None = None,
        *,
        formula: Equations | None = None,
    ) -> HypothesisTest:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        restriction : str, list, dict, array or DataFrame
            Equations such as "x1 = 0.5, x2 = x3"; a list of names, which says that all of them are
            zero; a dict such as {"x1 + x2": 1}; a pair (H, h) for H beta = h; or H alone.
        value : array, optional
            The vector h, if `restriction` is H; zero by default.
        formula : str, list of str or dict, optional
            The name that linearmodels has for equations, in place of `restriction`.

        Returns
        -------
        HypothesisTest
            The statistic, its degrees of freedom and its p-value.

        Raises
        ------
        InputError
            If the restrictions cannot be read, or repeat or contradict each other.
        EstimationError
            If the tested combinations have a singular covariance, as with too few clusters.
        """
        null, inference = read_hypothesis(self._names, restriction, value, formula), self._inference
        gap = null.matrix @ inference.params - null.values
        statistic = wald_statistic(null.matrix, gap, inference.covariance)
        return inference.chi_squared_test("Wald test", null, statistic)

    def combine(
        self, *expressions: str | Iterable[str] | Mapping[str, str], level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate functions of the coefficients, with standard errors by the delta method.

        Parameters
        ----------
        *expressions : str, list of str or dict
            Expressions in the names of `params`, such as "price / (1 - lag(y))". They may use
            numbers, `+ - * / **`, `exp`, `expm1`, `log`, `log1p` and `sqrt`. Spaces in names do
            not matter. A dict gives each expression a label.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        DataFrame
            A row for each expression, with `estimate`, `std_error`, `lower`, `upper`, and the
            `pvalue` for a value of zero.

        Raises
        ------
        InputError
            If an expression cannot be read, or is not finite at the estimates.

        Warns
        -----
        InferenceWarning
            If an expression divides by something that may be zero, or uses a coefficient whose
            distribution is not normal, such as one near a bound.
        """
        level = check_level(level)
        intervals = self.conf_int(level)
        return combinations.combination_table(self._inference, expressions, level, intervals)

    def long_run(
        self,
        *,
        level: float = 0.95,
        method: str = "delta",
        outcome_lags: str | Iterable[str] | None = None,
    ) -> pd.DataFrame:
        """The effect of a lasting change in each variable, once the outcome has settled.

        It is the sum of the coefficients of the variable and its lags, divided by one less the sum
        for the outcome's lags. In an error-correction model, such as
        `diff(y) ~ lag(y) + lag(x) + diff(x)`, it is the relation between the levels.

        Parameters
        ----------
        level : float, default 0.95
            The coverage of the intervals.
        method : {"delta", "fieller"}, default "delta"
            How to find the intervals and p-values. Fieller's invert a t test, so they follow the
            skew of a ratio, and are infinite if the outcome may have a unit root. Where a
            small-sample fit inverts the test of its lags, they follow that test.
        outcome_lags : str or list of str, optional
            Regressors that are lags of the outcome, beside those written with `lag` and those that
            the data shows to be such.

        Returns
        -------
        DataFrame
            A row for each variable, with the columns of `combine`.

        Raises
        ------
        InputError
            If a lag of the outcome enters an interaction or a nonlinear term, or the dynamics have
            a root of exactly one.

        Warns
        -----
        InferenceWarning
            If the estimated dynamics are explosive, or a unit root cannot be rejected.
        """
        level, method = check_level(level), check_choice("method", method, ("delta", "fieller"))
        state, intervals = self._steady_state(outcome_lags), self.conf_int(level)
        return combinations.long_run_table(
            self._inference, state, method, level, intervals, self._ratio_test()
        )

    def _steady_state(self, outcome_lags: str | Iterable[str] | None) -> SteadyState:
        known = self._outcome_lags()
        lags = listed_lags(outcome_lags, self._names) + (known or [])
        state = SteadyState(self._dependent, self._names, self._facts.terms, lags)
        if known is None and outcome_lags is None and not state.is_dynamic:
            warn(
                "No regressor is named as a lag of the outcome, and the data is not at hand to "
                "look for one. List them in outcome_lags, or pass [] if there are none.",
                InferenceWarning,
            )
        return state

    def _outcome_lags(self) -> list[OutcomeLag] | None:
        """None if there is no telling, without the data."""
        data = self._kept_data()
        return None if data is None else data.outcome_lags()

    def _ratio_test(self) -> combinations.RatioInterval | None:
        """What replaces Fieller's interval, where the lags' estimates are far from normal."""
        return None

    def plot_coefficients(
        self,
        keep: str | Sequence[str] | None = None,
        ax: OptionalAxes = None,
        *,
        level: float = 0.95,
    ) -> Figure:
        """Draw the estimates with their confidence intervals.

        The levels of one `C(...)` term lie along a numeric axis, with the reference level at zero,
        as in an event study. Other coefficients beside such a term get a second panel; on a given
        `ax`, they make the whole a plain list.

        Parameters
        ----------
        keep : str or list of str, optional
            What to draw; by default all but the intercept. An item is a coefficient, a term such
            as "C(event)", the variable within that term, or any part of a name.
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        InputError
            If an item of `keep` matches no coefficient.
        """
        table, levels = self.conf_int(level).assign(estimate=self._inference.params), {}
        # After remove_data(), only the names tell the reference level.
        if (data := self._kept_data()) is not None and data.long.design is not None:
            levels = {text: found for (text, _), found in data.long.design.levels.items()}
        labels = self._dependent, f"estimate and {100 * level:g}% interval"
        return plot_coefficients(table, keep, levels, labels, ax)

    def predict(
        self, data: Frame | None = None, *, effects: bool = True, index: str = "cells"
    ) -> pd.Series:
        """Fitted values, for the model's own data or for other rows.

        They are at the estimates before any bias correction, to which the effects belong.

        Parameters
        ----------
        data : DataFrame, optional
            A pandas or polars frame laid out like the model's; by default the model's own. Lags
            are taken within it.
        effects : bool, default True
            Whether to add the effects and the factor part. Without them only the regressors count,
            so that the entities and periods may be new.
        index : {"cells", "rows"}, default "cells"
            Label the result by (entity, time), or as the rows of the data are labelled, so that it
            can be assigned to a column.

        Returns
        -------
        Series
            The predictions, NaN where a regressor is missing.

        Raises
        ------
        InputError
            If `data` lacks a variable of the model, or the results come from `remove_data`.

        Warns
        -----
        DataWarning
            If some predictions are NaN because the fit says nothing of their effects.
        """
        check_choice("index", index, ("cells", "rows"))
        found = self._predict(data, check_flag("effects", effects))
        if index == "cells":
            return found
        if data is None:
            return on_data_rows(self._data().long, found)
        return found.set_axis(row_labels(data))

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
        check_choice("method", method, DEPENDENCE_TESTS)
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
        return self._inference.few_cluster_table(check_level(level))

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
        return diagnostics_table(self._inference, lambda: self._residuals)

    def _summarise(
        self, title: str, doubts: Sequence[str], notes: Sequence[str], tables: Sequence[Table]
    ) -> Summary:
        """An estimator's own notes and tables, among those that every summary has."""
        return Summary(
            title,
            [*self._fact_rows(), ("R-squared", format_number(self._table_statistics()["r2"]))],
            [self._inference.coefficient_table(self.conf_int()), *tables],
            [*notes, *self._facts.notes, *(f"Warning: {doubt}" for doubt in doubts)],
        )

    def _estimates(self) -> pd.DataFrame:
        columns = {"b": self.params, "se": self.std_errors, "t": self.tstats, "p": self.pvalues}
        return pd.DataFrame(columns)

    def _terms(self) -> Terms:
        return self._facts.terms

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        ends = self.conf_int()
        table = self._estimates().assign(ci95l=ends["lower"], ci95u=ends["upper"])
        return table.rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> object:
        facts = {
            **self._table_statistics(),
            "N": self.nobs,
            "effects": self._facts.effect_columns(),
            "clustervar": self._facts.cluster_columns(self._inference.options),
        }
        return self._inference.label if key in ("se_type", "cov_type") else facts.get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", *(key for key in ("r2", "n_factors") if key in self._table_statistics())]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"n_factors": "Factors"}

    @property
    def __maketables_depvar__(self) -> str:
        return self._dependent

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._facts.effect_columns()) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        clusters = self._facts.cluster_columns(self._inference.options)
        return {"vcov_type": self._inference.label, "clustervar": clusters}

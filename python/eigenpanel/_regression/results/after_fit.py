"""What every regression's results offer after the fit: combinations, the long run and figures."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_choice, check_level
from eigenpanel._common.types import Array
from eigenpanel._data.messages import examples
from eigenpanel._errors import InferenceWarning, InputError, warn
from eigenpanel._regression.after_fit.delta import Linearised, fieller_interval, linearise
from eigenpanel._regression.after_fit.plots import plot_coefficients
from eigenpanel._regression.after_fit.steady_state import SteadyState
from eigenpanel._regression.options.restrictions import position_of
from eigenpanel._regression.problem.outcome_lags import OutcomeLag, find_outcome_lags
from eigenpanel._regression.problem.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# An interval is not the usual one if an end is off by this share of the margin, which is above
# the noise of simulated intervals.
_UNUSUAL_SHIFT = 0.1


class AfterFit:
    """Part of `CoefficientResults`, which provides the members declared here."""

    _names: tuple[str, ...]
    _dependent: str
    if TYPE_CHECKING:

        def _estimates(self) -> Array: ...
        def _covariance(self) -> Array: ...
        def _standard_errors(self) -> Array: ...
        def _critical_value(self, level: float) -> float: ...
        def _p_values(self, t_values: Array) -> Array: ...
        def _regression_data(self) -> Problem: ...
        def conf_int(self, level: float = 0.95) -> pd.DataFrame: ...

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
        pairs: list[tuple[Any, Any]] = []
        for item in expressions:
            if isinstance(item, Mapping):
                pairs += item.items()
            else:
                several = isinstance(item, Iterable) and not isinstance(item, str)
                pairs += [(text, text) for text in (item if several else [item])]
        if not pairs or not all(isinstance(text, str) for _, text in pairs):
            raise InputError('combine takes one or more expressions as text, such as "x1 + x2"')
        found = [(label, linearise(text, self._names, self._estimates())) for label, text in pairs]
        remedy = "test a value r with wald_test('numerator = r * (denominator)')"
        return self._delta_table(found, check_level(level), remedy)

    def long_run(
        self, *, level: float = 0.95, method: str = "delta", outcome_lags: Any = None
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
            skew of a ratio, and are infinite if the outcome may have a unit root.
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
        level, estimates = check_level(level), self._estimates()
        by_fieller = check_choice("method", method, ("delta", "fieller")) == "fieller"
        state = self._steady_state(outcome_lags)
        tops, bottom = state.numerators(estimates), state.denominator(estimates)
        if abs(bottom.value) < 1e-12:
            raise InputError("the outcome has a unit root, so it has no long run; difference it")
        if not state.is_stable(estimates):
            warn(
                "The estimated dynamics are explosive, so the outcome never settles and these are "
                "not long-run effects. Model the outcome in differences.",
                InferenceWarning,
            )
        ratios = [(name, top / bottom) for name, top in tops.items()]
        remedy = None if by_fieller else "long_run(method='fieller') gives valid ones"
        table = self._delta_table(ratios, level, remedy)
        if by_fieller and tops:
            covariance, critical = self._covariance(), self._critical_value(level)
            ends = [fieller_interval(top, bottom, covariance, critical) for top in tops.values()]
            table[["lower", "upper"]] = np.array(ends)
            table["pvalue"] = self._t_tests(list(tops.values()))[2]
        return table

    def _steady_state(self, outcome_lags: Any) -> SteadyState:
        listed = [outcome_lags] if isinstance(outcome_lags, str) else outcome_lags
        lags = [
            OutcomeLag(position_of(name, self._names, "outcome_lags"), 0, 0, 1.0)
            for name in (() if listed is None else listed)
        ]
        try:
            panel = self._regression_data().panel
        except InputError:
            state = SteadyState(self._dependent, self._names, lags)
            if not state.is_dynamic and outcome_lags is None:
                warn(
                    "No regressor is named as a lag of the outcome, and the data is not at hand to "
                    "look for one. List them in outcome_lags, or pass [] if there are none.",
                    InferenceWarning,
                )
            return state
        return SteadyState(self._dependent, self._names, lags + find_outcome_lags(panel))

    def _delta_table(
        self, rows: list[tuple[Any, Linearised]], level: float, remedy: str | None
    ) -> pd.DataFrame:
        """`remedy` is for a divisor that may be zero; None if that does no harm."""
        covariance, critical = self._covariance(), self._critical_value(level)
        unsafe = [
            label
            for label, row in rows
            if any(d.value**2 < critical**2 * d.variance(covariance) for d in row.divisors)
        ]
        if unsafe and remedy:
            warn(
                f"The denominator of {examples(unsafe)} does not differ significantly from zero, "
                f"so intervals by the delta method are too short; {remedy}.",
                InferenceWarning,
            )
        self._doubt_normality(sum(np.abs(row.gradient) for _, row in rows) > 0, level)
        values, errors, pvalues = self._t_tests([row for _, row in rows])
        columns = {"estimate": values, "std_error": errors}
        columns |= {"lower": values - critical * errors, "upper": values + critical * errors}
        return pd.DataFrame(columns | {"pvalue": pvalues}, [label for label, _ in rows])

    def _t_tests(self, rows: list[Linearised]) -> tuple[Array, Array, Array]:
        """Values, standard errors and p-values. What the constraints fix has no p-value."""
        covariance, spreads = self._covariance(), np.nan_to_num(self._standard_errors())
        values = np.array([row.value for row in rows], float)
        variances = np.array([row.variance(covariance) for row in rows], float)
        rounding = np.array([1e-13 * (np.abs(row.gradient) @ spreads) ** 2 for row in rows], float)
        with np.errstate(all="ignore"):
            errors = np.sqrt(np.where(np.abs(variances) <= rounding, 0, variances))
            return values, errors, self._p_values(np.where(errors > 0, values / errors, np.nan))

    def _doubt_normality(self, used: Any, level: float) -> None:
        margin = self._critical_value(level) * self._standard_errors()
        usual = self._estimates()[:, None] + np.outer(margin, [-1, 1])
        shift = np.abs(self.conf_int(level).to_numpy() - usual).max(axis=1)
        if (unusual := used & (shift > _UNUSUAL_SHIFT * margin) & (margin > 0)).any():
            names = [name for name, flag in zip(self._names, unusual, strict=True) if flag]
            warn(
                f"These intervals take the estimates to be normal, but those of {examples(names)} "
                "are not, as the summary explains. Evaluate the expression at the ends of "
                "conf_int() to see how much that matters.",
                InferenceWarning,
            )

    def plot_coefficients(
        self, keep: Any = None, ax: "Axes | None" = None, *, level: float = 0.95
    ) -> "Figure":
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
        table, levels = self.conf_int(level).assign(estimate=self._estimates()), {}
        with suppress(InputError):  # after remove_data(), only the names tell the reference level
            if (design := self._regression_data().long.design) is not None:
                levels = {text: found for (text, _), found in design.levels.items()}
        labels = self._dependent, f"estimate and {100 * level:g}% interval"
        return plot_coefficients(table, keep, levels, labels, ax)

"""A fitted factor-augmented VAR."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import (
    check_count,
    check_flag,
    check_level,
    check_number,
    check_threads,
)
from eigenpanel._common.summary import Reported, Summary, facts_of, number_table
from eigenpanel._common.types import Array, Figure, Labels
from eigenpanel._data.memory import require_memory
from eigenpanel._data.messages import examples
from eigenpanel._data.wide import WideData
from eigenpanel._errors import InputError
from eigenpanel._factors.labels import by_label, factor_names, labelled
from eigenpanel._factors.plots import plot_paths
from eigenpanel._favar.paths import FAVARPaths
from eigenpanel._storage import storable


@storable("FAVARSpecification")
@dataclass(frozen=True)
class Specification:
    n_series: int
    n_factors: int
    lags: int
    observed: tuple[int, ...]  # columns of the data
    slow: tuple[int, ...]

    @property
    def n_states(self) -> int:
        return self.n_factors + len(self.observed)

    def core(self) -> "_core.favar.Model":
        return _core.favar.Model(self.n_series, self.n_factors, self.lags, self.observed, self.slow)


@storable("FAVARResults")
@dataclass(frozen=True, eq=False, repr=False)
class FAVARResults(Reported):
    """The two-step estimates or the posterior means, and the draws behind the bands.

    Attributes
    ----------
    method : str
        "two-step" or "gibbs".
    converged : bool
        Whether the sampler passed its diagnostics, or whether EM converged for a two-step fit with
        missing cells.
    failures : int
        The number of bootstrap samples that could not be estimated.
    """

    method: str
    converged: bool
    failures: int
    _data: WideData
    _specification: Specification
    _means: Array
    _scales: Array
    _states: Array  # this and the parameters are for the standardised data
    _point: Array
    _draws: Array
    _rsquared: Array
    _seed: int
    _notes: tuple[str, ...]
    _anchors: tuple[int, ...] = ()
    _mixing: Array | None = None
    _explosive: int = 0

    @property
    def states(self) -> pd.DataFrame:
        """The variables of the VAR: the factors, then the observed series in their own units."""
        means, scales = self._state_units
        return labelled(means + scales * self._states, self._data.periods, self._state_names)

    @property
    def factors(self) -> pd.DataFrame:
        """Periods by unobserved factors."""
        return self.states.iloc[:, : self._specification.n_factors]

    @property
    def loadings(self) -> pd.DataFrame:
        """Each standardised series' slopes on the factors and the standardised observed series."""
        return labelled(self._parameters.loadings, self._data.series, self._state_names)

    @property
    def rsquared(self) -> pd.Series:
        """The share of each series' variance that the factors and observed series explain."""
        return by_label(self._rsquared, self._data.series, "rsquared")

    @property
    def var_params(self) -> pd.DataFrame:
        """The VAR of `states`: a column for each equation, and rows const, L1.F1, L1.F2, ..."""
        means, scales = self._state_units
        lags, names = self._specification.lags, self._state_names
        coefficients = self._parameters.coefficients.T * scales
        coefficients[1:] /= np.tile(scales, lags)[:, None]
        coefficients[0] += means - np.tile(means, lags) @ coefficients[1:]
        rows = ["const", *(f"L{lag}.{name}" for lag in range(1, lags + 1) for name in names)]
        return labelled(coefficients, pd.Index(rows), names)

    @property
    def var_cov(self) -> pd.DataFrame:
        """The covariance of the VAR's innovations."""
        names, (_, scales) = self._state_names, self._state_units
        return labelled(self._parameters.covariance * np.outer(scales, scales), names, names)

    @property
    def largest_root(self) -> float:
        """The largest modulus among the eigenvalues of the VAR's companion matrix."""
        return _core.favar.largest_root(self._parameters.coefficients)

    @property
    def stable(self) -> bool:
        """Whether the largest root is under one; for the sampler, in most draws."""
        if self.method == "gibbs":
            return 2 * self._explosive < len(self._draws)
        return self.largest_root < 1

    @property
    def anchors(self) -> list[Hashable]:
        """The series that identify the sampler's factors; none for the two-step method."""
        return [self._data.series[j] for j in self._anchors]

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The sampler's largest split R-hat and smallest effective sample size, by series."""
        if self._mixing is None:
            raise InputError("diagnostics belong to method='gibbs'; this fit is two-step")
        return labelled(self._mixing, self._data.series, pd.Index(["rhat", "ess"]))

    def irf(
        self,
        horizon: int,
        *,
        shock: Hashable = None,
        size: float | None = None,
        cumulate: Labels = (),
        standardized: bool = False,
        level: float = 0.90,
    ) -> FAVARPaths:
        """Every series' response at horizons 0 to `horizon`, in its own units.

        Parameters
        ----------
        horizon : int
            The last horizon.
        shock : label, optional
            The observed series whose shock this is; by default the last.
        size : float, optional
            That series' move on impact, in its own units; by default the shock is one standard
            deviation.
        cumulate : list or dict, optional
            Series in differences whose responses are wanted in levels: their names, or a mapping
            from name to 0, 1 or 2 summations, such as `FredData.cumulate`.
        standardized : bool, default False
            Whether to divide each response by its series' standard deviation.
        level : float, default 0.9
            The coverage of the bands.

        Returns
        -------
        FAVARPaths
            The responses, with their bands.

        Raises
        ------
        InputError
            If `shock` is not an observed series, or `cumulate` names an unknown one.
        """
        state, column = self._shock(shock)
        name, scales = self._data.series[column], self._scales
        if size is None:
            title = f"Responses to a one-s.d. shock to {name}"
        else:
            size = check_number("size", size, "be a finite number")
            title, size = f"Responses to a shock of {size:g} to {name}", size / scales[column]
        units = 1.0 if check_flag("standardized", standardized) else scales
        steps = range(check_count("horizon", horizon, most=10**6) + 1)
        return self._paths(_core.favar.responses(state, size), title, steps, cumulate, level, units)

    def fevd(
        self,
        horizon: int,
        *,
        shock: Hashable = None,
        cumulate: Labels = (),
        idiosyncratic: bool = True,
        level: float = 0.90,
    ) -> FAVARPaths:
        """A shock's share in each series' forecast-error variance, 1 to `horizon` steps ahead.

        Parameters
        ----------
        horizon : int
            The last horizon.
        shock : label, optional
            An observed series, by default the last, or "factors" for all of theirs together.
        cumulate : list or dict, optional
            As for `irf`.
        idiosyncratic : bool, default True
            Whether the variance includes the series' own noise, or is that of its common component.
        level : float, default 0.9
            The coverage of the bands.

        Returns
        -------
        FAVARPaths
            The shares, with their bands.

        Raises
        ------
        InputError
            If `shock` is neither an observed series nor "factors".
        """
        observed = self._data.series[list(self._specification.observed)]
        if isinstance(shock, str) and shock == "factors" and shock not in observed:
            shocks, name = (0, self._specification.n_factors), "the factors"
        else:
            state, column = self._shock(shock)
            shocks, name = (state, 1), self._data.series[column]
        own = check_flag("idiosyncratic", idiosyncratic)
        title = f"Share of {'' if own else 'common '}variance due to {name}"
        steps = range(1, check_count("horizon", horizon, least=1, most=10**6) + 1)
        return self._paths(_core.favar.variance_shares(*shocks, own), title, steps, cumulate, level)

    def forecast(
        self,
        steps: int,
        *,
        cumulate: Labels = (),
        persistent_errors: bool = True,
        level: float = 0.90,
    ) -> FAVARPaths:
        """Forecast every series, in its own units.

        The bands allow for future shocks, own errors and the error in the estimates.

        Parameters
        ----------
        steps : int
            The number of periods after the sample.
        cumulate : list or dict, optional
            As for `irf`. These series are summed from the end of the sample.
        persistent_errors : bool, default True
            Whether each series' own error follows an AR(1) fitted to its residuals, or is white
            noise.
        level : float, default 0.9
            The coverage of the bands.

        Returns
        -------
        FAVARPaths
            The forecasts 1 to `steps` periods ahead, with their bands.
        """
        ahead = range(1, check_count("steps", steps, least=1, most=10**6) + 1)
        residuals = None
        if check_flag("persistent_errors", persistent_errors):
            z = (self._data.values - self._means) / self._scales
            residuals = _core.factors.residuals(z, self._states, self._parameters.loadings)
        request = _core.favar.forecasts(self._means / self._scales, residuals, self._seed)
        paths = self._paths(request, "Forecasts", ahead, cumulate, level, self._scales)
        history = self._data.values[-max(2 * len(ahead), 12) :].copy()
        for times in (1, 2):
            summed = np.array(paths._cumulated) >= times
            to_end = history[::-1, summed].cumsum(axis=0)[::-1]
            history[:-1, summed], history[-1, summed] = -to_end[1:], 0
        return replace(paths, _history=history)

    def plot(self) -> Figure:
        """Draw the factors and the observed series over time.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each variable of the VAR.
        """
        return plot_paths(self.states, title="Variables of the VAR", long=True, zero_line=False)

    @property
    def summary(self) -> Summary:
        """The specification, the fit, the diagnostics and the covariance of the innovations."""
        spec = self._specification
        facts = {
            "Method": self.method,
            "Series": spec.n_series,
            "Slow series": len(spec.slow),
            "Periods": len(self._data.periods),
            "Factors": spec.n_factors,
            "Lags": spec.lags,
            "Mean R-squared": self._rsquared.mean(),
            "Largest root": self.largest_root,
            "Draws": len(self._draws),
        }
        notes = list(self._notes)
        if self._mixing is not None:
            facts["Explosive draws"] = self._explosive
            facts["Largest R-hat"] = f"{self._mixing[:, 0].max():.3f}"
            facts["Least effective sample"] = f"{self._mixing[:, 1].min():.0f}"
        if self._anchors:
            notes.append(f"The factors are anchored to {', '.join(map(str, self.anchors))}.")
        names, covariance = list(map(str, self._state_names)), self.var_cov.to_numpy()
        table = number_table(["", *names], names, covariance, "Covariance of the innovations")
        return Summary("Factor-augmented VAR", facts_of(facts), [table], notes)

    @property
    def _parameters(self) -> "_core.favar.Parameters":
        return self._specification.core().unpack(self._point)

    @property
    def _state_names(self) -> pd.Index:
        observed = [self._data.series[j] for j in self._specification.observed]
        prefix = "F"
        while factor_names(self._specification.n_factors, prefix).isin(observed).any():
            prefix += "_"
        factors = factor_names(self._specification.n_factors, prefix)
        return pd.Index([*factors, *observed], tupleize_cols=False)

    @property
    def _state_units(self) -> tuple[Array, Array]:
        count, observed = self._specification.n_factors, list(self._specification.observed)
        means = np.concatenate([np.zeros(count), self._means[observed]])
        scales = np.concatenate([np.ones(count), self._scales[observed]])
        return means, scales

    def _shock(self, shock: Hashable) -> tuple[int, int]:
        """The state and the column of an observed series."""
        observed = self._specification.observed
        (column,) = observed[-1:] if shock is None else self._data.locate("shock", [shock])
        if column not in observed:
            names = examples(self._data.series[list(observed)])
            raise InputError(f"only shocks to observed series ({names}) are identified")
        return self._specification.n_factors + observed.index(column), column

    def _paths(
        self,
        request: "_core.favar.PathRequest",
        title: str,
        steps: range,
        cumulate: Labels,
        level: float,
        units: Array | float = 1.0,
    ) -> FAVARPaths:
        spec, level = self._specification, check_level(level)
        per_step = len(self._draws) * (spec.n_states + 2) ** 2 + 6 * spec.n_series
        require_memory(len(steps) * per_step, "so long a horizon", "use a shorter one")
        times = self._summations(cumulate)
        point = self._point if self.method == "two-step" else None
        parts = spec.core().paths(
            point, self._draws, request, len(steps), times, level, check_threads(None)
        )
        estimate, lower, upper = (part * units for part in parts)
        horizons = pd.RangeIndex(steps.start, steps.stop, name="horizon")
        return FAVARPaths(
            title, level, horizons, self._data.series, spec.observed, times, estimate, lower, upper
        )

    def _summations(self, cumulate: object) -> tuple[int, ...]:
        if isinstance(cumulate, Mapping) or (
            isinstance(cumulate, pd.Series) and cumulate.dtype.kind in "iuf"
        ):
            orders = dict(cumulate.items())
        else:
            orders = dict.fromkeys(self._data.named("cumulate", cumulate), 1)
        if all(name in orders for name in self._data.series):  # a table for a larger set of series
            orders = {name: orders[name] for name in self._data.series}
        times = [0] * self._specification.n_series
        for name, order in orders.items():
            if name in self._data.series or name not in self._data.given_series:
                (column,) = self._data.locate("cumulate", [name])
                times[column] = check_count(f"cumulate for {name!r}", order, most=2)
        return tuple(times)

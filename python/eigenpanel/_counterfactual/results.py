"""The results of `Counterfactual.fit`."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eigenpanel._common.lazy import lazy
from eigenpanel._common.summary import Reported, Summary
from eigenpanel._common.types import Array, BoolArray, Figure, Frame, IntArray, Labels, OptionalAxes
from eigenpanel._counterfactual import hypotheses, plots, report
from eigenpanel._counterfactual.arguments import read_labels
from eigenpanel._counterfactual.averages import Averages, Sampler
from eigenpanel._counterfactual.groups import Groups
from eigenpanel._counterfactual.hypotheses import EffectTest
from eigenpanel._counterfactual.study import Study
from eigenpanel._data.columns import reorder, sort_order
from eigenpanel._data.messages import examples, show
from eigenpanel._data.panel.grid import cell_index
from eigenpanel._data.source import find_labels
from eigenpanel._data.terms import Terms
from eigenpanel._errors import DataWarning, InputError, warn
from eigenpanel._imputation.cross_validation import CrossValidation
from eigenpanel._regression.results.facts import id_names
from eigenpanel._regression.results.fitted import factor_frame
from eigenpanel._storage import storable


@storable("CounterfactualResults", transient=["_formula_data"])
@dataclass(frozen=True, eq=False, repr=False)
class CounterfactualResults(Reported):
    """Treatment effects: the outcomes of the treated cells, less their imputed untreated outcomes.

    Every average is weighted by the model's `weights`.

    Attributes
    ----------
    warnings : tuple of str
        The warnings that the fit gave; the summary repeats them.
    cross_validation : CrossValidation or None
        How the number of factors or the penalty was chosen, if it was "cv".
    """

    warnings: tuple[str, ...]
    cross_validation: CrossValidation | None
    _sampler: Sampler
    _att: Averages
    _formula_data: Frame | None = None  # for `by` to find a column in

    @property
    def _study(self) -> Study:
        return self._sampler.fit.study

    @property
    def att(self) -> float:
        """The mean effect over the treated cells."""
        return float(self._att.estimates[0])

    @property
    def std_error(self) -> float:
        """The standard error of `att`; NaN with `inference=None`, or if a warning says why."""
        return float(self._att.std_errors[0])

    @property
    def pvalue(self) -> float:
        """Two-sided, for an `att` of zero."""
        return float(self._att.pvalues()[0])

    def conf_int(self, level: float = 0.95) -> pd.Series:
        """A confidence interval for `att`, from its standard error and a t distribution.

        Parameters
        ----------
        level : float, default 0.95
            The coverage.

        Returns
        -------
        pandas.Series
            The ends `lower` and `upper`.
        """
        return self._att.frame(["att"], level)[["lower", "upper"]].iloc[0]

    @property
    def inference(self) -> str | None:
        """The source of `std_error`: "analytic", "jackknife", "bootstrap", "parametric" or None."""
        return None if self._sampler.draws is None else self._sampler.draws.kind

    @property
    def method(self) -> str:
        """The method of imputation: "shrinkage", "mc", "ife" or "gsynth"."""
        return self._study.settings.method

    @property
    def n_factors(self) -> int | None:
        """As given or chosen. For "mc" it is the rank of the fit, and for "shrinkage" None."""
        return None if self.method == "shrinkage" else self._sampler.fit.side.factors.shape[1]

    @property
    def penalty(self) -> float | None:
        """For "mc", the penalty as given or chosen; otherwise None."""
        return self._study.penalty

    @property
    def nobs(self) -> int:
        """The number of cells, treated or not, of the entities and periods that were kept."""
        return self._study.panel.nobs

    @property
    def objective(self) -> float:
        """The mean squared residual of the untreated cells; for "gsynth", of the never treated."""
        return self._sampler.fit.objective

    @property
    def params(self) -> pd.Series:
        """The slopes of the regressors, with no bias correction."""
        names = pd.Index(self._study.panel.names, dtype=str)
        return pd.Series(self._sampler.fit.side.beta, names, name="parameter", copy=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """`params` with their standard errors and 95% intervals."""
        return self._sampler.slopes.frame(self.params.index).drop(columns="count")

    @property
    def factors(self) -> pd.DataFrame:
        """By period, with F'F/T = I and the strongest first. "shrinkage" estimates none apart."""
        values = self._sampler.fit.components.factors
        return factor_frame(values, self._study.panel.periods)

    @property
    def loadings(self) -> pd.DataFrame:
        """By entity, treated or not."""
        values = self._sampler.fit.components.loadings
        return factor_frame(values, self._study.panel.entities)

    def _by_cell(self, grid: Array, cells: BoolArray, name: str) -> pd.Series:
        return pd.Series(grid[cells], cell_index(self._study.panel, cells), name=name)

    @property
    def effects(self) -> pd.Series:
        """For each treated (entity, time), the outcome less `counterfactual`."""
        return self._by_cell(self._sampler.fit.errors, self._study.target, "effect")

    @property
    def counterfactual(self) -> pd.Series:
        """For each treated (entity, time), the imputed outcome without the treatment."""
        return self._by_cell(self._sampler.fit.counterfactual, self._study.target, "counterfactual")

    @property
    def leverage(self) -> pd.Series:
        """How weakly the data determines the imputation of each treated (entity, time).

        It is the variance of the imputed effects and factors, as a multiple of the variance of one
        observation. For "shrinkage" and "mc" it covers the known effects alone.
        """
        return self._by_cell(self._sampler.fit.leverages, self._study.target, "leverage")

    @property
    def resids(self) -> pd.Series:
        """For each untreated (entity, time), the outcome less its fit.

        For "shrinkage", that fit is the cell's imputation from all other untreated cells.
        """
        return self._by_cell(self._sampler.fit.errors, self._study.fitted, "residual")

    @property
    def paths(self) -> pd.DataFrame:
        """For every (entity, time): `outcome`, `counterfactual`, `treated` and `event_time`."""
        panel = self._study.panel
        columns = self._path_grids() | {"event_time": self._study.timing.event_time}
        observed = panel.observed
        return pd.DataFrame({k: grid[observed] for k, grid in columns.items()}, cell_index(panel))

    def _path_grids(self) -> dict[str, np.ndarray]:
        return {
            "outcome": self._study.imputer.outcome,
            "counterfactual": self._sampler.fit.counterfactual,
            "treated": self._study.timing.treated,
        }

    @property
    def dropped(self) -> pd.Series:
        """The entities that were left out, each with its reason."""
        assert self._study.dropped is not None
        return self._study.dropped.copy()

    @property
    def by_event_time(self) -> pd.DataFrame:
        """The mean effect by periods since treatment began; 0 is the first treated period.

        The rows before it are mean residuals of the fit. This table and those like it have the
        columns `estimate`, `std_error`, `lower` and `upper` of a 95% interval, and the `count` of
        cells.
        """
        study, times = self._study, self._study.timing.event_time
        return self._table("event", (study.fitted | study.target) & ~np.isnan(times), times)

    @property
    def cumulative(self) -> pd.DataFrame:
        """The running sum of `by_event_time`, from the first treated period on."""
        study, times = self._study, self._study.timing.event_time
        return self._table("cumulative", study.target & ~np.isnan(times), times)

    @property
    def by_period(self) -> pd.DataFrame:
        """The mean effect in each calendar period."""
        periods = self._study.panel.periods
        return self._table("period", self._study.target, np.arange(len(periods)), periods)

    @property
    def by_cohort(self) -> pd.DataFrame:
        """The mean effect by the period in which an entity was first treated."""
        study, labels = self._study, self._study.treatment.periods.rename("cohort")
        return self._table("cohort", study.target, study.timing.first_treated[:, None], labels)

    @property
    def by_entity(self) -> pd.DataFrame:
        """The mean effect on each treated entity."""
        study, entities = self._study, self._study.panel.entities
        return self._table("entity", study.target, np.arange(len(entities))[:, None], entities)

    def by(self, groups: Labels, *, level: float = 0.95) -> pd.DataFrame:
        """The mean effect in each group of treated cells.

        Parameters
        ----------
        groups : str, dict, pandas.Series or array_like
            A label for each treated cell: the name of a column of the data, a value for each of
            its rows, a Series indexed like `effects`, or an array of entities by periods. A dict,
            or a Series indexed by entity, gives each entity one label. A name works only for a
            model from `from_formula`, and not after pickling.
        level : float, default 0.95
            The coverage of the intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each label, with `estimate`, `std_error`, `lower`, `upper` and `count`.

        Raises
        ------
        InputError
            If a treated cell has no label.
        """
        study = self._study
        grid, labels = read_labels(study, study.target, groups, "groups", self._formula_data)
        grid, labels = reorder(grid, labels, sort_order(labels))
        return self._sampler.average(Groups(study, study.target, grid)).frame(labels, level)

    @lazy
    def _tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _table(
        self, key: str, cells: BoolArray, values: Array | IntArray, labels: pd.Index | None = None
    ) -> pd.DataFrame:
        """By `values`, which broadcast to the grid, and are positions in `labels` if given."""
        if key not in self._tables:
            if not cells.any():
                raise InputError("no cell has an event time: every spell starts with the data")
            if key not in ("period", "entity"):
                self._warn_of_dates()
            groups = Groups(self._study, cells, values, cumulative=key == "cumulative")
            found = groups.values.astype(int)
            index = pd.Index(found, name="event_time") if labels is None else labels[found]
            self._tables[key] = self._sampler.average(groups).frame(index)
        return self._tables[key].copy()

    def _warn_of_dates(self) -> None:
        if doubt := self._study.treatment.dating_doubt(self._study.panel):
            warn(doubt, DataWarning)

    @property
    def summary(self) -> Summary:
        """The sample, the average effect, the slopes and any warnings."""
        return report.summarise(self._sampler, self._att, self.warnings, self.cross_validation)

    def _estimates(self) -> pd.DataFrame:
        return report.estimates(self._sampler, self._att)

    def _terms(self) -> Terms:
        design = self._study.problem.long.design
        return design.terms if design else {}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return self._estimates().rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> object:
        facts = {"N": self.nobs, "n_factors": self.n_factors, "rmse": self.objective**0.5}
        return self.inference if key in ("se_type", "cov_type") else facts.get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._study.panel.dependent

    @property
    def __maketables_fixef_string__(self) -> str | None:
        columns = dict(zip(("entity", "time"), id_names(self._study.panel), strict=True))
        return "+".join(columns.get(k, k) for k in self._study.problem.effects.labels) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, str | None]:
        return {"vcov_type": self.inference, "clustervar": None}

    def placebo_test(self, periods: int = 3, *, bound: float | None = None) -> EffectTest:
        """Hide the last periods before treatment, fit again, and test for an effect in them.

        The test resamples as the fit did, or as `inference="auto"` if the fit did not.

        Parameters
        ----------
        periods : int, default 3
            How many calendar periods to hide before each spell.
        bound : float, optional
            The largest negligible effect, for the test of equivalence. By default it is 0.36
            residual standard deviations of the fit without factors.

        Returns
        -------
        EffectTest
            A `HypothesisTest` with the `estimate`.

        Raises
        ------
        InputError
            If there are too few periods before treatment.
        """
        return hypotheses.placebo_test(self._sampler, periods, bound)

    def carryover_test(self, periods: int = 3, *, bound: float | None = None) -> EffectTest:
        """Hide the first periods after treatment ends, fit again, and test for an effect in them.

        Parameters
        ----------
        periods : int, default 3
            How many calendar periods to hide after each spell.
        bound : float, optional
            As for `placebo_test`.

        Returns
        -------
        EffectTest
            A `HypothesisTest` with the `estimate`.

        Raises
        ------
        InputError
            If the treatment never switches off, or too few periods follow it.
        """
        return hypotheses.carryover_test(self._sampler, periods, bound)

    def pretrend_test(
        self, periods: int | None = None, *, bound: float | None = None
    ) -> EffectTest:
        """Test jointly that the last rows of `by_event_time` before treatment are zero.

        Parameters
        ----------
        periods : int, optional
            How many rows. By default five, or as many as the periods and entities allow.
        bound : float, optional
            As for `placebo_test`. Equivalence must hold in each of the periods.

        Returns
        -------
        EffectTest
            A `HypothesisTest` whose `estimate` is the mean residual in these periods.

        Raises
        ------
        InputError
            If there are too few periods before treatment, or too few entities for so many.
        """
        return hypotheses.pretrend_test(self._sampler, periods, bound)

    def plot(self, *, window: tuple[int, int] | None = None, ax: OptionalAxes = None) -> Figure:
        """Draw `by_event_time` with its intervals, and the number of cells behind each row.

        Parameters
        ----------
        window : tuple of int, optional
            The first and the last event time to show. By default the figure leaves out those at
            either end that have far fewer cells or far wider intervals than the others.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The event-study figure.

        Raises
        ------
        InputError
            If the window holds no event time.
        """
        return plots.plot_effects(self.by_event_time, window, self._study.panel.dependent, ax)

    def plot_paths(self, entity: Hashable = None, *, ax: OptionalAxes = None) -> Figure:
        """Draw the outcome beside the counterfactual, which has a 95% band while it is treated.

        Parameters
        ----------
        entity : label, optional
            One entity. By default the paths are means over the treated entities: by calendar
            period if all are treated at the same times, and by event time otherwise.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with the treated periods shaded.

        Raises
        ------
        InputError
            If the entity is unknown or was dropped.
        """
        study = self._study
        panel, rows = study.panel, study.ever_treated
        if entity is None and len(rows) > 1:
            return plots.plot_paths(self._mean_paths(), panel.dependent, "Mean of the treated", ax)
        row = rows[0] if entity is None else self._position_of(entity)
        grids, periods = self._path_grids(), np.arange(panel.shape[1])
        paths = pd.DataFrame({name: grid[row] for name, grid in grids.items()})
        own = np.arange(panel.shape[0])[:, None] == row
        paths = self._with_band(paths, own, periods).set_axis(panel.periods)
        return plots.plot_paths(paths, panel.dependent, panel.entities[row], ax)

    def _mean_paths(self) -> pd.DataFrame:
        study = self._study
        panel, timing, rows = study.panel, study.timing, study.ever_treated
        is_common = (timing.treated[rows] == timing.treated[rows[0]]).all()
        if not is_common:
            self._warn_of_dates()
        times = np.indices(panel.shape)[1] if is_common else timing.event_time
        cells = panel.observed & ~timing.never_treated[:, None] & ~np.isnan(times)
        groups = Groups(study, cells, times)
        means = {name: groups.means(grid[rows]) for name, grid in self._path_grids().items()}
        paths = self._with_band(pd.DataFrame(means, groups.values), cells, times)
        if is_common:
            return paths.set_axis(panel.periods[groups.values])
        return paths.rename_axis("periods since treatment began")

    def _with_band(self, paths: pd.DataFrame, cells: BoolArray, times: np.ndarray) -> pd.DataFrame:
        """The counterfactual is the outcome less the effect, so it has the effect's margin."""
        if not (cells := cells & self._study.target).any():
            return paths.assign(margin=np.nan)
        groups = Groups(self._study, cells, times)
        effects = self._sampler.average(groups).frame(pd.Index(groups.values))
        return paths.assign(margin=effects["upper"] - effects["estimate"])

    def _position_of(self, entity: Hashable) -> int:
        entities, wanted = self._study.panel.entities, pd.Index([entity])
        if (row := find_labels(entities, wanted)[0]) >= 0:
            return int(row)
        if (row := find_labels(self.dropped.index, wanted)[0]) >= 0:
            raise InputError(f"the entity {show(entity)} was dropped: {self.dropped.iloc[row]}")
        raise InputError(f"there is no entity {show(entity)}; they are {examples(entities)}")

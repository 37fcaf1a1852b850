"""Instrumental variables with interactive fixed effects."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from eigenpanel._common.checks import check_count, check_flag, check_seed
from eigenpanel._common.progress import shows_progress
from eigenpanel._common.types import Coefficients, Columns, Frame, Labels, Values
from eigenpanel._data.matrices import real_array
from eigenpanel._data.memory import check_memory
from eigenpanel._data.panel import arrays
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._imputation.cross_validation import CrossValidation, cross_validate_regression
from eigenpanel._iv.estimate import estimate_instrumented
from eigenpanel._iv.options import read_weight_matrix, with_endogenous_options
from eigenpanel._iv.problem import prepare_instrumented
from eigenpanel._iv.results import InteractiveIVResults
from eigenpanel._regression.construction import Dependent, FormulaData, read_problem
from eigenpanel._regression.options.arguments import DEFAULT, Bounds, FitArguments
from eigenpanel._regression.options.fit import FitOptions, read_fit_options
from eigenpanel._regression.problem.effects import EffectArguments
from eigenpanel._regression.results.facts import SampleFacts


class InteractiveIV:
    """A regression with interactive fixed effects and endogenous regressors.

    The estimator is least squares-minimum distance (LS-MD). This constructor takes pandas objects
    with an (entity, time) MultiIndex; see also `from_formula` and `from_arrays`.

    Parameters
    ----------
    dependent : Series or DataFrame
        The outcome, with an (entity, time) MultiIndex.
    exog : DataFrame or None
        The exogenous regressors, which instrument themselves.
    endog : DataFrame
        The endogenous regressors.
    instruments : DataFrame
        The excluded instruments, at least one for each endogenous regressor.
    n_factors : int
        How many factors to estimate, beside the known effects. It may be 0.
    entity_effects : bool, default False
        Whether each entity has an additive effect.
    time_effects : bool, default False
        Whether each period has an additive effect.
    other_effects : Series, DataFrame, array or list, optional
        Further categories with additive effects, as for `InteractiveFE`.
    entity_trend : int, default 0
        The degree of a polynomial trend for each entity, which implies entity effects.
    known_factors : DataFrame or array, optional
        Observed series with a coefficient for each entity: a row for each period.
    known_loadings : DataFrame or array, optional
        Observed traits with a coefficient for each period: a row for each entity.
    weights : Series, dict or array, optional
        Weights of the squared residuals. Zero leaves a cell out.
    drop_absorbed : bool, default False
        Whether to drop absorbed and collinear regressors with a warning, in place of an error.

    Raises
    ------
    InputError
        If the data or an option is unusable, or a regressor is absorbed or collinear.

    Examples
    --------
    >>> import eigenpanel as ep, numpy as np
    >>> sample = ep.simulate.LeeMoonWeidner2012(100, 50, alpha=0.8)(np.random.default_rng(0))
    >>> model = ep.InteractiveIV.from_arrays(
    ...     sample.y, None, sample.x, sample.instruments, n_factors=1
    ... )
    >>> res = model.fit(cov_type="hac", kernel="truncated", serial_bandwidth=1)
    >>> strength = res.first_stage
    """

    _formula_data: Frame | None = None  # older pickles lack it

    def __init__(
        self,
        dependent: Dependent,
        exog: Values | None,
        endog: Values | None,
        instruments: Values | None,
        *,
        n_factors: int,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Labels | None = None,
        entity_trend: int = 0,
        known_factors: Values | None = None,
        known_loadings: Values | None = None,
        weights: Values | None = None,
        drop_absorbed: bool = False,
    ) -> None:
        effects = EffectArguments(
            entity_effects=entity_effects,
            time_effects=time_effects,
            other_effects=other_effects,
            entity_trend=entity_trend,
            known_factors=known_factors,
            known_loadings=known_loadings,
        )
        blocks = exog, endog, instruments
        whole, frame = read_problem(dependent, blocks, weights, effects, has_factors=n_factors != 0)
        self._formula_data = frame
        drop_absorbed = check_flag("drop_absorbed", drop_absorbed)
        self._problem = prepare_instrumented(whole, n_factors, drop_absorbed)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        *,
        entity: Columns | None = None,
        time: Hashable | None = None,
        n_factors: int,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Labels | None = None,
        entity_trend: int = 0,
        known_factors: Values | None = None,
        known_loadings: Values | None = None,
        weights: Values | None = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """Make the model from a formula and a long frame.

        Parameters
        ----------
        formula : str
            The model, such as "y ~ x + [w ~ z1 + z2]", where z1 and z2 instrument w.
        data : DataFrame
            A long pandas or polars frame, with a row for each entity and period.
        entity : str or list of str, optional
            The columns that name the entity; by default the first level of the MultiIndex.
        time : str, optional
            The column that names the period; by default the second level of the MultiIndex.
        n_factors : int
            How many factors to estimate, beside the known effects. It may be 0.
        entity_effects : bool, default False
            Whether each entity has an additive effect.
        time_effects : bool, default False
            Whether each period has an additive effect.
        other_effects : Series, DataFrame, array or list, optional
            Further categories with additive effects, as for `InteractiveFE`.
        entity_trend : int, default 0
            The degree of a polynomial trend for each entity, which implies entity effects.
        known_factors : DataFrame or array, optional
            Observed series with a coefficient for each entity: a row for each period.
        known_loadings : DataFrame or array, optional
            Observed traits with a coefficient for each period: a row for each entity.
        weights : str, Series, dict or array, optional
            Weights of the squared residuals, or the name of their column.
        drop_absorbed : bool, default False
            Whether to drop absorbed and collinear regressors with a warning, in place of an error.

        Returns
        -------
        InteractiveIV
            The model.

        Raises
        ------
        InputError
            If the formula cannot be read or evaluated, or as for the class.
        """
        return cls(
            FormulaData(formula, data, entity, time),
            exog=None,
            endog=None,
            instruments=None,
            n_factors=n_factors,
            entity_effects=entity_effects,
            time_effects=time_effects,
            other_effects=other_effects,
            entity_trend=entity_trend,
            known_factors=known_factors,
            known_loadings=known_loadings,
            weights=weights,
            drop_absorbed=drop_absorbed,
        )

    @classmethod
    def from_arrays(
        cls,
        y: Values,
        exog: Values | None,
        endog: Values | None,
        instruments: Values | None,
        *,
        n_factors: int,
        names: Sequence[str] | None = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Labels | None = None,
        entity_trend: int = 0,
        known_factors: Values | None = None,
        known_loadings: Values | None = None,
        weights: Values | None = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """Make the model from arrays of entities by periods.

        Parameters
        ----------
        y : array_like
            The outcome, (N, T). NaN is a missing cell.
        exog : array_like or None
            The exogenous regressors, (K, N, T).
        endog : array_like
            The endogenous regressors, stacked likewise.
        instruments : array_like
            The excluded instruments, stacked likewise.
        n_factors : int
            How many factors to estimate, beside the known effects. It may be 0.
        names : list of str, optional
            The names of `exog` and then of `endog`. They may go on to the instruments.
        entity_effects : bool, default False
            Whether each entity has an additive effect.
        time_effects : bool, default False
            Whether each period has an additive effect.
        other_effects : Series, DataFrame, array or list, optional
            Further categories with additive effects, as for `InteractiveFE`.
        entity_trend : int, default 0
            The degree of a polynomial trend for each entity, which implies entity effects.
        known_factors : DataFrame or array, optional
            Observed series with a coefficient for each entity: a row for each period.
        known_loadings : DataFrame or array, optional
            Observed traits with a coefficient for each period: a row for each entity.
        weights : array_like, optional
            Weights of the squared residuals: (N, T), (N, 1) or (1, T).
        drop_absorbed : bool, default False
            Whether to drop absorbed and collinear regressors with a warning, in place of an error.

        Returns
        -------
        InteractiveIV
            The model.

        Raises
        ------
        InputError
            If the shapes do not match, or as for the class.
        """
        arrays.check_frame_order(y, exog, endog, instruments, weights)
        y = real_array("y", y)
        given = {"exog": exog, "endog": endog, "instruments": instruments}
        stacks = {role: arrays.regressor_stack(role, x, y.shape) for role, x in given.items()}
        blocks = tuple(len(stack) for stack in stacks.values())
        check_memory(y.shape[0], y.shape[1], 1 + 2 * sum(blocks))
        labels: list[str] = []
        for role, stack in stacks.items():
            labels += arrays.regressor_names(None, len(stack), role)
        if names is not None:
            count = sum(blocks if np.size(names) > sum(blocks[:2]) else blocks[:2])
            labels[:count] = arrays.regressor_names(names, count)
        x = np.concatenate([real_array(role, stack) for role, stack in stacks.items()])
        long = LongPanel(
            arrays.panel_from_arrays(y, x, names=labels, weights=weights), blocks=blocks
        )
        return cls(
            long,
            exog=None,
            endog=None,
            instruments=None,
            n_factors=n_factors,
            entity_effects=entity_effects,
            time_effects=time_effects,
            other_effects=other_effects,
            entity_trend=entity_trend,
            known_factors=known_factors,
            known_loadings=known_loadings,
            drop_absorbed=drop_absorbed,
        )

    def __repr__(self) -> str:
        problem, panel = self._problem, self._problem.whole.panel
        return (
            f"InteractiveIV({panel.dependent} on {list(problem.names)}, with "
            f"{list(problem.instruments)} for {list(problem.endog)}, {panel.shape[0]} entities, "
            f"{panel.shape[1]} periods, n_factors={problem.rank}, "
            f"effects={problem.whole.effects.labels})"
        )

    @property
    def n_factors(self) -> int:
        """The number of factors to estimate."""
        return self._problem.rank

    @shows_progress("Fit")
    def fit(
        self,
        *,
        weight_matrix: Values | str | None = None,
        bias_correction: str | None = DEFAULT.bias_correction,
        dynamic_bandwidth: int | None = DEFAULT.dynamic_bandwidth,
        serial_bandwidth: int | None = DEFAULT.serial_bandwidth,
        cov_type: str = DEFAULT.cov_type,
        kernel: str = DEFAULT.kernel,
        cluster_entity: bool = DEFAULT.cluster_entity,
        cluster_time: bool = DEFAULT.cluster_time,
        clusters: Labels | None = DEFAULT.clusters,
        group_debias: bool = DEFAULT.group_debias,
        debiased: bool = DEFAULT.debiased,
        search: str = DEFAULT.search,
        start: Coefficients | None = DEFAULT.start,
        bounds: Bounds | None = DEFAULT.bounds,
        seed: int = DEFAULT.seed,
        threads: int | None = DEFAULT.threads,
        small_sample: bool = DEFAULT.small_sample,
        progress: bool | None = None,
    ) -> InteractiveIVResults:
        """Find the endogenous coefficients that bring those of the instruments closest to zero.

        Measurement error in a lagged outcome makes the error MA(1), and calls for `cov_type="hac"`
        with `kernel="truncated"` and `serial_bandwidth=1`.

        Parameters
        ----------
        weight_matrix : array_like, DataFrame or "efficient", optional
            The metric of that distance, with a row and a column for each instrument. The default is
            Z'Z / nobs, without the known effects and exogenous regressors, which gives 2SLS when
            there are no factors. "efficient" fits again with the inverse of the covariance that
            `cov_type` gives to the instruments' coefficients.
        bias_correction : {"analytic", "jackknife", None}, default "analytic"
            How to correct the bias of the estimates.
        dynamic_bandwidth : int, optional
            Lags in the bias from predetermined variables; by default floor(log2 T). 0 turns it off.
        serial_bandwidth : int, optional
            Lags of error autocorrelation, as for `InteractiveFE.fit`.
        cov_type : str, default "robust"
            Or "unadjusted", "clustered", "hac" (within entity) or "driscoll-kraay".
        kernel : {"bartlett", "truncated", "parzen", "qs"}, default "bartlett"
            The weights of the lags in "hac" and "driscoll-kraay".
        cluster_entity : bool, default False
            Whether "clustered" clusters by entity.
        cluster_time : bool, default False
            Whether "clustered" clusters by period.
        clusters : str, Series, dict, DataFrame or array, optional
            One or two other cluster variables, or with a formula their column names.
        group_debias : bool, default False
            Whether to scale a clustered covariance for the number of clusters, as in `PanelOLS`.
        debiased : bool, default True
            Whether to scale the covariance for the degrees of freedom, and use t quantiles.
        search : {"auto", "local", "multistart", "certify"}, default "auto"
            How hard to search for the global minimum, as for `InteractiveFE.fit`.
        start : array_like or dict, optional
            A starting point for the endogenous coefficients.
        bounds : dict, optional
            `{name: (low, high)}`, for endogenous coefficients only.
        seed : int, default 0
            The seed of the random starts.
        threads : int, optional
            The default follows OMP_NUM_THREADS, else the usable cores. It changes no result.
        small_sample : bool, default False
            Only `InteractiveFE` has that fit; True is refused.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after three seconds.

        Returns
        -------
        InteractiveIVResults
            The estimates, with inference and the first stage.

        Raises
        ------
        InputError
            If an option is invalid, or does not go with the others.

        Warns
        -----
        ConvergenceWarning
            If the search stops short of a minimum.
        InferenceWarning
            If the instruments are weak, or the intervals are doubtful for another reason.
        """
        problem = self._problem
        given = FitArguments(
            bias_correction=bias_correction,
            dynamic_bandwidth=dynamic_bandwidth,
            serial_bandwidth=serial_bandwidth,
            cov_type=cov_type,
            kernel=kernel,
            cluster_entity=cluster_entity,
            cluster_time=cluster_time,
            clusters=clusters,
            group_debias=group_debias,
            debiased=debiased,
            search=search,
            seed=seed,
            threads=threads,
            small_sample=small_sample,
        )
        given.refuse_small_sample("InteractiveIV")
        options = read_fit_options(problem.whole, given, self._formula_data)
        options = with_endogenous_options(problem, options, start, bounds)
        weighting = read_weight_matrix(weight_matrix, problem.instruments)
        fit = estimate_instrumented(problem, options, weighting)
        panel, facts = problem.whole.panel, SampleFacts.of(problem.basis[0])
        return InteractiveIVResults(
            panel.nobs, problem.names, problem.instruments, panel.dependent, facts, fit, problem
        )

    @shows_progress("Cross-validation")
    def cross_validate(
        self, max_factors: int, *, folds: int = 5, seed: int = 0, progress: bool | None = None
    ) -> CrossValidation:
        """Predict hidden cells of Y - beta.X with each number of factors.

        The slopes stay at their estimate with `max_factors` factors.

        Parameters
        ----------
        max_factors : int
            The largest number to try.
        folds : int, default 5
            Into how many runs of consecutive cells each entity is cut. A fold hides one run of
            every entity.
        seed : int, default 0
            For which runs are hidden together.
        progress : bool, optional
            Whether to show a progress bar. By default one appears after three seconds.

        Returns
        -------
        CrossValidation
            The errors with their standard errors, the `choice`, and a plot.

        Raises
        ------
        InputError
            If too few cells are left for `max_factors`, or the model has `other_effects`.
        """
        rank = check_count("max_factors", max_factors)
        problem = prepare_instrumented(self._problem.whole, rank, drop_absorbed=False)
        fit = estimate_instrumented(problem, FitOptions(seed=check_seed(seed)), "default")
        structural = problem.structural()
        rest = np.tensordot(np.append(1, -fit.solution.beta), structural.panel.values, 1)
        bare = structural.auxiliary(rest[None], structural.effects)
        return cross_validate_regression(replace(bare, notes=structural.notes), rank, folds, seed)

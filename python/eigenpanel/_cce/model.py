"""The common correlated effects estimators of Pesaran (2006)."""

from collections.abc import Sequence
from typing import Any, Self

from eigenpanel._cce.doubts import find_doubts
from eigenpanel._cce.problem import prepare_averaged
from eigenpanel._cce.results import CCEResults, CCESolution, label_cce
from eigenpanel._common.checks import check_choice, check_threads
from eigenpanel._data.panel.arrays import panel_from_arrays
from eigenpanel._data.panel.frames import panel_from_frames
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._errors import InputError, warn
from eigenpanel._regression.clusters import kept_frame
from eigenpanel._regression.construction import Arguments, read_formula, read_problem
from eigenpanel._regression.covariance import read_covariance_options


class CCE:
    """A panel regression in which each entity has its own coefficients on the cross-sectional
    averages of the outcome and the regressors, which stand in for the factors.

    Parameters
    ----------
    dependent, exog
        pandas objects with an (entity, time) MultiIndex. See also `from_formula`, `from_arrays`.
    entity_effects
        An intercept for each entity. A constant regressor asks for the same; by default there is
        none.
    time_effects
        Changes no estimate: removing each period's mean is part of removing the averages.
    entity_trend, known_factors, weights, drop_absorbed
        As for `InteractiveFE`. Weights apply to the averages too.
    """

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        entity_effects: bool = False,
        time_effects: bool = False,
        entity_trend: int = 0,
        known_factors: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> None:
        self._set_up(panel_from_frames(dependent, exog, weights=weights), locals())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        entity_trend: int = 0,
        known_factors: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """As `InteractiveFE.from_formula`. `1 +` and `EntityEffects` give entity intercepts."""
        given = dict(locals())
        # Time effects absorb no regressor here, so they must not change how categories are coded.
        return cls.__new__(cls)._set_up(read_formula(given | {"time_effects": False}), given)

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        x: Any,
        *,
        names: Sequence[str] | None = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        entity_trend: int = 0,
        known_factors: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """From `y` of shape (N, T) and `x` of shape (K, N, T). NaN is a missing cell."""
        long = LongPanel(panel_from_arrays(y, x, names=names, weights=weights))
        return cls.__new__(cls)._set_up(long, locals())

    def _set_up(self, long: LongPanel, given: Arguments) -> Self:
        self._formula_data = kept_frame(given.get("data"))
        self._averaged = prepare_averaged(*read_problem(long, given))
        return self

    def __repr__(self) -> str:
        problem = self._averaged.problem
        n, t = problem.panel.shape
        return (
            f"CCE({problem.panel.dependent} on {list(problem.panel.names)}, {n} entities, "
            f"{t} periods, effects={problem.effects.labels})"
        )

    def fit(
        self,
        *,
        method: str = "pooled",
        cov_type: str = "nonparametric",
        kernel: str = "bartlett",
        serial_bandwidth: int | None = None,
        cluster_entity: bool = False,
        cluster_time: bool = False,
        clusters: Any = None,
        group_debias: bool = False,
        debiased: bool = True,
        threads: int | None = None,
    ) -> CCEResults:
        """Estimate the slopes.

        Parameters
        ----------
        method
            "pooled" fits common slopes, and "mean-group" averages those of the entities.
        cov_type
            "nonparametric" is Pesaran's estimator from the spread of the entities' slopes, which
            allows for unequal slopes, heteroskedasticity and serial correlation. The pooled
            estimator also takes the covariances of `InteractiveFE.fit`, with their options; "hac"
            is Pesaran's estimator for equal slopes.
        group_debias
            As for `InteractiveFE.fit`, with `cov_type="clustered"`.
        debiased
            Use t quantiles, and scale those other covariances by nobs / df_resid.
        """
        mean_group = check_choice("method", method, ("pooled", "mean-group")) == "mean-group"
        problem, from_spread = self._averaged.problem, str(cov_type) == "nonparametric"
        if mean_group and not from_spread:
            raise InputError(f"the mean group has only cov_type='nonparametric', not {cov_type!r}")
        kind = "robust" if from_spread else cov_type
        options = read_covariance_options(
            problem, locals() | {"cov_type": kind, "dynamic_bandwidth": 0}
        )
        if serial_bandwidth is not None and options.cov_type not in ("hac", "driscoll-kraay"):
            raise InputError("serial_bandwidth needs cov_type='hac' or 'driscoll-kraay'")
        request = None if from_spread else options.request(problem.panel.positions)
        if request is not None:
            request["count_clusters"] = options.cov_type != "unadjusted"
        found = CCESolution(**self._averaged.core.fit(mean_group, request, check_threads(threads)))
        if from_spread:
            n = problem.panel.shape[0]
            options.cov_type, options.cluster_count = "nonparametric", n
            options.cluster_scales = (n / (n - 1),)
        doubts = find_doubts(self._averaged, found, mean_group, options)
        for doubt in doubts:
            warn(*doubt)
        messages = tuple(message for message, _ in doubts)
        return label_cce(self._averaged, found, method, options, messages)

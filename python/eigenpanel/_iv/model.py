"""Instrumental variables with interactive fixed effects."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from eigenpanel._data.matrices import real_array
from eigenpanel._data.memory import check_memory
from eigenpanel._data.panel.arrays import panel_from_arrays, regressor_names, regressor_stack
from eigenpanel._data.panel.frames import panel_from_blocks
from eigenpanel._data.panel.long import LongPanel
from eigenpanel._iv.estimate import estimate_instrumented
from eigenpanel._iv.options import read_weight_matrix, with_endogenous_options
from eigenpanel._iv.problem import prepare_instrumented
from eigenpanel._iv.results import InteractiveIVResults, label_instrumented
from eigenpanel._regression.clusters import kept_frame
from eigenpanel._regression.construction import Arguments, read_formula, read_problem
from eigenpanel._regression.options import read_fit_options


class InteractiveIV:
    """A regression with interactive fixed effects and endogenous regressors, by least
    squares-minimum distance (LS-MD).

    `dependent`, `exog`, `endog` and `instruments` are pandas objects with an (entity, time)
    MultiIndex; `exog` may be None, and instruments itself. The other options are those of
    `InteractiveFE`. See also `from_formula` and `from_arrays`.
    """

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        endog: Any,
        instruments: Any,
        *,
        n_factors: int,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Any = None,
        entity_trend: int = 0,
        known_factors: Any = None,
        known_loadings: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> None:
        long = panel_from_blocks(dependent, [exog, endog, instruments], weights=weights)
        self._set_up(long, locals())

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        entity: Any = None,
        time: Any = None,
        n_factors: int,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Any = None,
        entity_trend: int = 0,
        known_factors: Any = None,
        known_loadings: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """As `InteractiveFE.from_formula`, for a formula like "y ~ x + [w ~ z1 + z2]"."""
        given = locals()
        return cls.__new__(cls)._set_up(read_formula(given, instruments=True), given)

    @classmethod
    def from_arrays(
        cls,
        y: Any,
        exog: Any,
        endog: Any,
        instruments: Any,
        *,
        n_factors: int,
        names: Sequence[str] | None = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Any = None,
        entity_trend: int = 0,
        known_factors: Any = None,
        known_loadings: Any = None,
        weights: Any = None,
        drop_absorbed: bool = False,
    ) -> Self:
        """From `y` of shape (N, T) and stacks of shape (K, N, T). NaN is a missing cell.

        `names` are those of `exog` and then `endog`, and may go on to the instruments.
        """
        y = real_array("y", y)
        given = {"exog": exog, "endog": endog, "instruments": instruments}
        stacks = {role: regressor_stack(role, x, y.shape) for role, x in given.items()}
        blocks = tuple(len(stack) for stack in stacks.values())
        check_memory(y.shape[0], y.shape[1], 1 + 2 * sum(blocks))
        labels = [
            name for role in stacks for name in regressor_names(None, len(stacks[role]), role)
        ]
        if names is not None:
            count = sum(blocks if np.size(names) > sum(blocks[:2]) else blocks[:2])
            labels[:count] = regressor_names(names, count)
        x = np.concatenate([real_array(role, stack) for role, stack in stacks.items()])
        long = LongPanel(panel_from_arrays(y, x, names=labels, weights=weights), blocks=blocks)
        return cls.__new__(cls)._set_up(long, locals())

    def _set_up(self, long: LongPanel, given: Arguments) -> Self:
        self._formula_data = kept_frame(given.get("data"))
        whole, drop_absorbed = read_problem(long, given)
        self._problem = prepare_instrumented(whole, given["n_factors"], drop_absorbed)
        return self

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
        return self._problem.rank

    def fit(
        self,
        *,
        weight_matrix: Any = None,
        bias_correction: str | None = "analytic",
        dynamic_bandwidth: int | None = None,
        serial_bandwidth: int | None = None,
        cov_type: str = "robust",
        kernel: str = "bartlett",
        cluster_entity: bool = False,
        cluster_time: bool = False,
        clusters: Any = None,
        group_debias: bool = False,
        debiased: bool = True,
        search: str = "auto",
        start: Any = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        seed: int = 0,
        threads: int | None = None,
    ) -> InteractiveIVResults:
        """Find the endogenous coefficients that bring those of the instruments closest to zero.

        Parameters
        ----------
        weight_matrix
            The metric of that distance, with a row and a column for each instrument. None is Z'Z
            / nobs, without the known effects and exogenous regressors, which gives 2SLS when there
            are no factors. "efficient" fits again with the inverse of the covariance that
            `cov_type` gives to the instruments' coefficients.
        start, bounds
            For the endogenous coefficients only.

        The other options are those of `InteractiveFE.fit`. Measurement error in a lagged outcome
        makes the error MA(1), and calls for `cov_type="hac", kernel="truncated",
        serial_bandwidth=1`.
        """
        problem = self._problem
        options = read_fit_options(problem.whole, locals() | {"start": None, "bounds": None})
        options = with_endogenous_options(problem, options, start, bounds)
        weighting = read_weight_matrix(weight_matrix, problem.instruments)
        return label_instrumented(problem, estimate_instrumented(problem, options, weighting))

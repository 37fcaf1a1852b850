"""Standard errors of the multilevel model. cpp/eigenpanel/factors/multilevel_errors.cpp derives
them."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel import _core
from eigenpanel._common.checks import check_choice, check_threads
from eigenpanel._common.lazy import lazy
from eigenpanel._common.types import Array, IntArray
from eigenpanel._data.messages import examples
from eigenpanel._data.wide import WideData
from eigenpanel._errors import InputError
from eigenpanel._factors.intervals import normal_interval, read_bandwidth
from eigenpanel._factors.labels import Interval, factor_names, labelled

_ESTIMATES = (
    "common_component",
    "global_factors",
    "global_loadings",
    "local_factors",
    "local_loadings",
)


class MultilevelErrors:
    """Part of `MultilevelResults`, which provides the fields declared here."""

    _data: WideData
    _groups: pd.Index
    _codes: IntArray
    _means: Array
    _scales: Array
    _global: tuple[Array, Array]
    _local: tuple[tuple[Array, Array], ...]
    _bandwidth: int | None

    @property
    def bandwidth(self) -> int:
        """The lags of serial correlation that the loadings' standard errors allow for."""
        return read_bandwidth(self._bandwidth, self._data)

    def _common(self) -> Array:
        common = self._global[0] @ self._global[1].T
        for m, (factors, loadings) in enumerate(self._local):
            common[:, self._codes == m] += factors @ loadings.T
        return common

    @lazy
    def _errors(self) -> dict[str, Any]:
        order, (factors, loadings) = np.argsort(self._codes, kind="stable"), self._global
        residuals = (self._data.values - self._means) / self._scales - self._common()
        found = _core.factors.multilevel_errors(
            np.ascontiguousarray(residuals[:, order]),
            [np.hstack([factors, own]) for own, _ in self._local],
            [
                np.hstack([loadings[self._codes == m], own])
                for m, (_, own) in enumerate(self._local)
            ],
            factors.shape[1],
            self._data.positions,
            self.bandwidth,
            check_threads(None),
        )
        back, count = np.argsort(order), factors.shape[1]
        return found | {
            "common": np.hstack(found["common"])[:, back],
            "global_loadings": np.vstack([part[:, :count] for part in found["loadings"]])[back],
            "local_loadings": [part[:, count:] for part in found["loadings"]],
        }

    @property
    def common_component(self) -> pd.DataFrame:
        """The global and local parts, in the units of the centred and perhaps standardised data."""
        return labelled(self._common(), self._data.periods, self._data.series)

    @property
    def common_component_std_errors(self) -> pd.DataFrame:
        """The standard errors of `common_component`, from those of all factors and loadings."""
        return labelled(self._errors["common"], self._data.periods, self._data.series)

    @property
    def global_factor_std_errors(self) -> pd.DataFrame:
        """The standard errors of `global_factors`, around a rotation of the true ones."""
        errors = self._errors["global_factors"]
        return labelled(errors, self._data.periods, factor_names(errors.shape[1], "G"))

    @property
    def global_loading_std_errors(self) -> pd.DataFrame:
        """The standard errors of `global_loadings`, in which the local factors count as noise."""
        errors = self._errors["global_loadings"]
        return labelled(errors, self._data.series, factor_names(errors.shape[1], "G"))

    @property
    def local_factor_std_errors(self) -> dict[Any, pd.DataFrame]:
        """For each group, the standard errors of its `local_factors`."""
        return {
            group: labelled(errors, self._data.periods, factor_names(errors.shape[1]))
            for group, errors in zip(self._groups, self._errors["local_factors"], strict=True)
        }

    @property
    def local_loading_std_errors(self) -> dict[Any, pd.DataFrame]:
        """For each group, the standard errors of its `local_loadings`."""
        return {
            self._groups[m]: labelled(
                errors, self._data.series[self._codes == m], factor_names(errors.shape[1])
            )
            for m, errors in enumerate(self._errors["local_loadings"])
        }

    def _member(self, name: str, group: Hashable | None) -> pd.DataFrame:
        """A member as a frame: if it is by group, that of `group`."""
        found = getattr(self, name)
        if not isinstance(found, dict):
            if group is not None:
                raise InputError(f"group applies to the local factors and loadings, not to {name}")
            return found
        if not isinstance(group, Hashable) or group not in found:
            raise InputError(
                f"there is no group {group!r}; the groups are {examples(self._groups)}"
            )
        return found[group]

    def conf_int(
        self, of: str = "common_component", *, group: Hashable | None = None, level: float = 0.95
    ) -> Interval:
        """Pointwise confidence intervals.

        Parameters
        ----------
        of : str, default "common_component"
            Or "global_factors", "global_loadings", "local_factors" or "local_loadings".
        group : label, optional
            The group, which the last two need.
        level : float, default 0.95
            The coverage.

        Returns
        -------
        Interval
            The frames `lower` and `upper`, each shaped like the estimate.

        Raises
        ------
        InputError
            If `group` is lacking, unknown or does not apply.
        """
        estimate = self._member(check_choice("of", of, _ESTIMATES), group)
        errors = self._member(f"{of.removesuffix('s')}_std_errors", group)
        return normal_interval(estimate, errors.to_numpy(), level)

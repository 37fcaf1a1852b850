"""What the results of every regression have in common."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from eigenpanel._common.checks import check_level
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.summary import Reported, Table, format_number
from eigenpanel._common.types import Array
from eigenpanel._errors import InputError
from eigenpanel._regression.inference.wald import wald_statistic
from eigenpanel._regression.options.restrictions import (
    bare,
    describe_restrictions,
    read_restrictions,
)
from eigenpanel._regression.problem.problem import Problem
from eigenpanel._regression.results.after_fit import AfterFit


@lru_cache(maxsize=64)
def _blank(names: tuple[str, ...], name: str) -> pd.Series:
    """pandas takes as long to label a few numbers as the core takes to fit a small panel. Copying
    a Series is several times quicker than making one."""
    return pd.Series(0.0, pd.Index(names, dtype=str), name=name)


class CoefficientResults(Reported, AfterFit):
    """Estimates with a covariance, under the names that linearmodels uses.

    A subclass provides `_names`, `_dependent`, `nobs` and the private methods that raise here.
    """

    _names: tuple[str, ...]
    _dependent: str
    nobs: int

    def _estimates(self) -> Array:
        raise NotImplementedError

    def _covariance(self) -> Array:
        raise NotImplementedError

    def _t_degrees(self) -> float:
        """The degrees of freedom of the t distribution; infinite for the normal."""
        raise NotImplementedError

    def _table_facts(self) -> dict[str, Any]:
        """For maketables: `effects`, `cov_type`, and any statistics beyond N."""
        raise NotImplementedError

    def _regression_data(self) -> Problem:
        """The outcome and the regressors; an InputError after `remove_data`."""
        raise InputError("this needs the data, which these results do not hold")

    def _series(self, values: Array, name: str) -> pd.Series:
        series = _blank(self._names, name).copy()
        own = series.values  # a read-only view of the copy, which nothing else refers to
        own.flags.writeable = True
        own[:] = values
        return series

    def _standard_errors(self) -> Array:
        variances = self._covariance().diagonal().tolist()
        return np.array([math.sqrt(v) if v >= 0 else math.nan for v in variances])

    def _t_values(self) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self._estimates() == 0, 0.0, self._estimates() / self._standard_errors()
            )

    def _critical_value(self, level: float) -> float:
        from scipy.special import stdtrit

        return float(-stdtrit(min(self._t_degrees(), 1e15), (1 - level) / 2))

    def _p_values(self, t_values: Array) -> Array:
        from scipy.special import stdtr

        return 2 * stdtr(min(self._t_degrees(), 1e15), -np.abs(t_values))

    def _interval_frame(self, ends: Array) -> pd.DataFrame:
        return pd.DataFrame(ends, list(self._names), ["lower", "upper"])

    @property
    def params(self) -> pd.Series:
        """The estimates, with the bias correction if the fit has one."""
        return self._series(self._estimates(), "parameter")

    @property
    def cov(self) -> pd.DataFrame:
        """The estimated covariance of `params`."""
        return pd.DataFrame(self._covariance(), list(self._names), list(self._names), copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._series(self._standard_errors(), "std_error")

    @property
    def tstats(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self._series(self._t_values(), "tstat")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values, each for a coefficient of zero."""
        return self._series(self._p_values(self._t_values()), "pvalue")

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
        reach = self._critical_value(check_level(level)) * self._standard_errors()
        return self._interval_frame(self._estimates()[:, None] + np.outer(reach, [-1, 1]))

    def _as_equation(self, item: Any) -> Any:
        """In a list of restrictions, a coefficient's name says that it is zero."""
        is_name = isinstance(item, str) and (
            "=" not in item or bare(item) in map(bare, self._names)
        )
        return f"{item} = 0" if is_name else item

    def _hypothesis(self, restriction: Any, value: Any, formula: Any) -> tuple[Array, Array]:
        if (restriction is None) == (formula is None):
            raise InputError('give one restriction: equations such as "x1 = 0.5", or (H, h)')
        if formula is not None:
            restriction = formula
        if isinstance(restriction, list | tuple | pd.Index) and value is None:
            restriction = [self._as_equation(item) for item in restriction]
        if value is not None or isinstance(restriction, np.ndarray | pd.DataFrame):
            restriction = restriction, value
        return read_restrictions(restriction, self._names, "the restriction")

    def _test(
        self, name: str, matrix: Array, targets: Array, statistic: float, *notes: str
    ) -> HypothesisTest:
        null = describe_restrictions(matrix, targets, self._names)
        return HypothesisTest(name, null, float(statistic), len(targets), notes)

    def wald_test(
        self, restriction: Any = None, value: Any = None, *, formula: Any = None
    ) -> HypothesisTest:
        """Test linear restrictions on the coefficients.

        Parameters
        ----------
        restriction : str, list, array or DataFrame
            Equations such as "x1 = 0.5, x2 = x3"; a list of names, which says that all of them are
            zero; a pair (H, h) for H beta = h; or H alone.
        value : array, optional
            The vector h, if `restriction` is H; zero by default.
        formula : str or list of str, optional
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
        matrix, targets = self._hypothesis(restriction, value, formula)
        statistic = self._wald(matrix, targets, self._estimates())
        return self._test("Wald test", matrix, targets, statistic)

    def _wald(self, matrix: Array, targets: Array, estimates: Array) -> float:
        return wald_statistic(matrix, matrix @ estimates - targets, self._covariance())

    def _coefficient_table(self, title: str = "") -> Table:
        ends = self.conf_int().to_numpy()
        columns = [
            self._names,
            map(format_number, self._estimates()),
            map(format_number, self._standard_errors()),
            (
                "n/a" if np.isnan(t) else f"{t:.2f}" if abs(t) < 1e5 else f"{t:.1e}"
                for t in self._t_values()
            ),
            ("n/a" if np.isnan(p) else f"{p:.4f}" for p in self.pvalues),
            *(map(format_number, end) for end in ends.T),
        ]
        header = ["", "Estimate", "Std. err.", "t", "P-value", "2.5%", "97.5%"]
        return Table(header, [list(row) for row in zip(*columns, strict=True)], title)

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        columns = {"b": self.params, "se": self.std_errors, "t": self.tstats, "p": self.pvalues}
        ends = self.conf_int()
        table = pd.DataFrame(columns | {"ci95l": ends["lower"], "ci95u": ends["upper"]})
        return table.rename_axis("Coefficient")

    def __maketables_stat__(self, key: str) -> Any:
        facts = self._table_facts()
        return (facts | {"N": self.nobs, "se_type": facts["cov_type"]}).get(key)

    @property
    def __maketables_depvar__(self) -> str:
        return self._dependent

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._table_facts()["effects"]) or None

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        facts = self._table_facts()
        return {"vcov_type": facts["cov_type"], "clustervar": facts.get("clustervar")}

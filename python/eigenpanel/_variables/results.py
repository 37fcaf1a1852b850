"""The outcome of a test of unit roots."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._common.types import Array
from eigenpanel._storage import storable

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


@storable("UnitRootTest")
@dataclass(frozen=True, repr=False)
class UnitRootTest(HypothesisTest):
    """A one-sided test that every entity's own part of a variable has a unit root.

    It also has the attributes of a `HypothesisTest`.

    Attributes
    ----------
    entity_stats : Series
        Each entity's Dickey-Fuller t ratio; NaN where its data is too thin for one.
    factors : DataFrame
        PANIC's cumulated factors, by period. It has no columns for CIPS.
    factor_stats : Series
        The Dickey-Fuller t ratio of each factor. Several of them do not count the common trends.
    """

    entity_stats: pd.Series = field(default_factory=pd.Series, compare=False)
    factors: pd.DataFrame = field(default_factory=pd.DataFrame, compare=False)
    factor_stats: pd.Series = field(default_factory=pd.Series, compare=False)
    _draws: Array | None = field(default=None, compare=False)  # of CIPS under the null hypothesis

    @property
    def pval(self) -> float:
        """The p-value. Low values of CIPS reject, and high ones of PANIC's statistic."""
        if self._draws is None:
            return super().pval / 2 if self.stat > 0 else 1 - super().pval / 2
        return (1 + int((self._draws <= self.stat).sum())) / (1 + len(self._draws))

    @property
    def dist(self) -> "rv_frozen":
        """The distribution under the null hypothesis, as a frozen one of `scipy.stats`."""
        from scipy.stats import rv_histogram

        if self._draws is None:
            return super().dist
        return rv_histogram(np.histogram(self._draws, 100), density=False)()

    @property
    def dist_name(self) -> str:
        """The name of that distribution."""
        return "N(0,1)" if self._draws is None else f"simulated ({len(self._draws):,} draws)"

    @property
    def critical_values(self) -> dict[str, float]:
        """The values beyond which the test rejects at "10%", "5%" and "1%"."""
        sizes, draws = np.array([0.1, 0.05, 0.01]), self._draws
        values = self.dist.isf(sizes) if draws is None else np.quantile(draws, sizes)
        return dict(zip(("10%", "5%", "1%"), values.tolist(), strict=True))

"""The outcome of a test."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eigenpanel._common.summary import Reported, Summary, format_number
from eigenpanel._storage import storable

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


@storable("HypothesisTest")
@dataclass(frozen=True, repr=False)
class HypothesisTest(Reported):
    """A test statistic with its distribution under the null hypothesis.

    Attributes
    ----------
    name : str
        The name of the test.
    null : str
        The null hypothesis, in words or as equations.
    stat : float
        The statistic. It is NaN if the test does not apply, and `notes` then says why.
    df : int
        The degrees of freedom of the chi-squared distribution, or of the numerator of an F.
    notes : tuple of str
        What the test assumes, and any warnings.
    df_denom : int or None
        The degrees of freedom of the denominator, if the distribution is an F.
    normal : bool
        Whether the statistic is standard normal, in which case the test is two-sided.
    """

    name: str
    null: str
    stat: float
    df: int
    notes: tuple[str, ...] = ()
    df_denom: int | None = None
    normal: bool = False

    @property
    def pval(self) -> float:
        """The p-value."""
        from scipy.special import chdtrc, fdtrc

        if math.isnan(self.stat):
            return math.nan
        if self.normal:
            return math.erfc(abs(self.stat) / math.sqrt(2))
        if self.df_denom is not None:
            return float(fdtrc(self.df, self.df_denom, self.stat))
        return float(chdtrc(self.df, self.stat)) if self.df else 1.0

    @property
    def dist(self) -> "rv_frozen":
        """The distribution under the null hypothesis, as a frozen one of `scipy.stats`."""
        from scipy.stats import chi2, f, norm

        if self.normal:
            return norm()
        return chi2(self.df) if self.df_denom is None else f(self.df, self.df_denom)

    @property
    def dist_name(self) -> str:
        """The name of that distribution, such as "chi2(2)"."""
        if math.isnan(self.stat):
            return "None"
        if self.normal:
            return "N(0,1)"
        return f"chi2({self.df})" if self.df_denom is None else f"F({self.df},{self.df_denom})"

    @property
    def critical_values(self) -> dict[str, float]:
        """The values beyond which the test rejects at "10%", "5%" and "1%"."""
        dist, tails = self.dist, 2 if self.normal else 1
        return {f"{size}%": float(dist.isf(size / 100 / tails)) for size in (10, 5, 1)}

    @property
    def summary(self) -> Summary:
        """The statistic, its p-value and distribution, and the notes."""
        facts = [
            ("Statistic", format_number(self.stat)),
            ("P-value", "n/a" if math.isnan(self.stat) else f"{self.pval:.4f}"),
            ("Distribution", self.dist_name),
        ]
        return Summary(self.name, facts, notes=[f"H0: {self.null}", *self.notes])

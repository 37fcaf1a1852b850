"""The outcome of a chi-squared test."""

from dataclasses import dataclass

from eigenpanel._common.summary import Reported, Summary, format_number
from eigenpanel._storage import storable


@storable("HypothesisTest")
@dataclass(frozen=True, repr=False)
class HypothesisTest(Reported):
    """A statistic that is chi-squared with `df` degrees of freedom under `null`."""

    name: str
    null: str
    stat: float
    df: int
    notes: tuple[str, ...] = ()

    @property
    def pval(self) -> float:
        from scipy.special import chdtrc

        return float(chdtrc(self.df, self.stat)) if self.df else 1.0

    @property
    def summary(self) -> Summary:
        facts = [
            ("Statistic", format_number(self.stat)),
            ("P-value", f"{self.pval:.4f}"),
            ("Distribution", f"chi2({self.df})"),
        ]
        return Summary(self.name, facts, notes=[f"H0: {self.null}", *self.notes])

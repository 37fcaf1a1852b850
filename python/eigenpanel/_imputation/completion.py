"""Matrix completion: least squares with a penalty on the nuclear norm of the factor part."""

from dataclasses import dataclass

import numpy as np

from eigenpanel import _core
from eigenpanel._common.records import record_of
from eigenpanel._imputation.imputer import Imputer, TimeSide

# Of a step, over the residuals without factors: for an estimate, and for a refit.
_ESTIMATE_TOLERANCE, _REFIT_TOLERANCE = 1e-9, 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class Completer(Imputer):
    """See cpp/eigenpanel/counterfactual/completion.hpp. The penalty decides the rank."""

    penalty: float
    refit_tolerance: float = _REFIT_TOLERANCE

    def refit(self, start: TimeSide | None) -> TimeSide:
        tolerance = _ESTIMATE_TOLERANCE if start is None else self.refit_tolerance
        options = _core.imputation.CompletionOptions(penalty=self.penalty, tolerance=tolerance)
        found = _core.imputation.complete(
            self._panel(), self.copies, self._start(start), options, self._threads
        )
        return record_of(TimeSide, found, additive=None, covariance=None)


def largest_penalty(additive: Imputer) -> float:
    """The one from which on the factor part is zero."""
    gradient = 2 * additive.weights * np.nan_to_num(additive.errors(additive.refit(None)))
    return _core.panel.weighted_spectral_norm(gradient, None, 1)

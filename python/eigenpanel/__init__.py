"""Panel regression with interactive fixed effects, and the factor models around it."""

from eigenpanel import simulate
from eigenpanel._config import VERSION as __version__
from eigenpanel._config import show_config
from eigenpanel._errors import (
    ConvergenceWarning,
    DataWarning,
    EigenpanelError,
    EigenpanelWarning,
    EstimationError,
    InferenceWarning,
    InputError,
)
from eigenpanel._models.selection import select_factors
from eigenpanel._models.series import PerturbationSeries
from eigenpanel._results.selection import FactorSelection

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "EigenpanelError",
    "EigenpanelWarning",
    "EstimationError",
    "FactorSelection",
    "InferenceWarning",
    "InputError",
    "PerturbationSeries",
    "__version__",
    "select_factors",
    "show_config",
    "simulate",
]

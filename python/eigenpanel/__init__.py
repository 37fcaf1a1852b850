"""Panel regression with interactive fixed effects, and the factor models around it."""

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

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "EigenpanelError",
    "EigenpanelWarning",
    "EstimationError",
    "InferenceWarning",
    "InputError",
    "__version__",
    "show_config",
]

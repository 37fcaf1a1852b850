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
from eigenpanel._models.cce import CCE
from eigenpanel._models.factor_model import FactorModel
from eigenpanel._models.favar import FAVAR
from eigenpanel._models.instrumented import InteractiveIV
from eigenpanel._models.interactive import InteractiveFE
from eigenpanel._models.multilevel import MultilevelFactorModel
from eigenpanel._models.selection import select_factors
from eigenpanel._models.series import PerturbationSeries
from eigenpanel._results.bootstrap import BootstrapResults
from eigenpanel._results.cce import CCEResults
from eigenpanel._results.factor_model import FactorModelResults
from eigenpanel._results.favar import FAVARResults
from eigenpanel._results.favar_paths import FAVARPaths
from eigenpanel._results.hypothesis import HypothesisTest
from eigenpanel._results.instrumented import InteractiveIVResults
from eigenpanel._results.multilevel import MultilevelResults
from eigenpanel._results.optimization import Optimization
from eigenpanel._results.path import FactorPath
from eigenpanel._results.regression import InteractiveFEResults
from eigenpanel._results.selection import FactorSelection

__all__ = [
    "CCE",
    "FAVAR",
    "BootstrapResults",
    "CCEResults",
    "ConvergenceWarning",
    "DataWarning",
    "EigenpanelError",
    "EigenpanelWarning",
    "EstimationError",
    "FAVARPaths",
    "FAVARResults",
    "FactorModel",
    "FactorModelResults",
    "FactorPath",
    "FactorSelection",
    "HypothesisTest",
    "InferenceWarning",
    "InputError",
    "InteractiveFE",
    "InteractiveFEResults",
    "InteractiveIV",
    "InteractiveIVResults",
    "MultilevelFactorModel",
    "MultilevelResults",
    "Optimization",
    "PerturbationSeries",
    "__version__",
    "select_factors",
    "show_config",
    "simulate",
]

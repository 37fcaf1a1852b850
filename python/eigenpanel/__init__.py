"""Panel regression with interactive fixed effects, and the factor models around it."""

from eigenpanel import _storage, simulate
from eigenpanel._cce.by_entity import HomogeneityTest
from eigenpanel._cce.model import CCE
from eigenpanel._cce.results import CCEResults
from eigenpanel._common.config import VERSION as __version__
from eigenpanel._common.config import show_config
from eigenpanel._common.hypothesis import HypothesisTest
from eigenpanel._counterfactual.hypotheses import EffectTest
from eigenpanel._counterfactual.model import Counterfactual
from eigenpanel._counterfactual.results import CounterfactualResults
from eigenpanel._data.fred import FredData, read_fred
from eigenpanel._errors import (
    ConvergenceWarning,
    DataWarning,
    EigenpanelError,
    EigenpanelWarning,
    EstimationError,
    InferenceWarning,
    InputError,
    SmallSampleWarning,
)
from eigenpanel._factors.model import FactorModel
from eigenpanel._factors.multilevel import MultilevelFactorModel
from eigenpanel._factors.multilevel_results import MultilevelResults
from eigenpanel._factors.results import FactorModelResults
from eigenpanel._factors.selection import select_factors
from eigenpanel._factors.selection_results import FactorSelection
from eigenpanel._favar.model import FAVAR
from eigenpanel._favar.paths import FAVARPaths
from eigenpanel._favar.results import FAVARResults
from eigenpanel._ife.bootstrap import BootstrapResults
from eigenpanel._ife.model import InteractiveFE
from eigenpanel._ife.path import FactorPath
from eigenpanel._ife.results import InteractiveFEResults
from eigenpanel._imputation.cross_validation import CrossValidation
from eigenpanel._iv.model import InteractiveIV
from eigenpanel._iv.results import InteractiveIVResults
from eigenpanel._regression.results.comparison import Comparison, compare
from eigenpanel._regression.results.optimization import Optimization
from eigenpanel._series.model import PerturbationSeries
from eigenpanel._variables.dependence import dependence_test
from eigenpanel._variables.results import UnitRootTest
from eigenpanel._variables.unit_roots import unit_root_test

__all__ = [
    "CCE",
    "FAVAR",
    "BootstrapResults",
    "CCEResults",
    "Comparison",
    "ConvergenceWarning",
    "Counterfactual",
    "CounterfactualResults",
    "CrossValidation",
    "DataWarning",
    "EffectTest",
    "EigenpanelError",
    "EigenpanelWarning",
    "EstimationError",
    "FAVARPaths",
    "FAVARResults",
    "FactorModel",
    "FactorModelResults",
    "FactorPath",
    "FactorSelection",
    "FredData",
    "HomogeneityTest",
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
    "SmallSampleWarning",
    "UnitRootTest",
    "__version__",
    "compare",
    "dependence_test",
    "read_fred",
    "select_factors",
    "show_config",
    "simulate",
    "unit_root_test",
]

_storage.alias_moved_modules()

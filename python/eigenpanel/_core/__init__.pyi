# A stub marked @dataclass is a struct of options, built by keywords or filled by assignment.

from . import absorption as absorption
from . import cce as cce
from . import diagnostics as diagnostics
from . import expansion as expansion
from . import factors as factors
from . import favar as favar
from . import grid as grid
from . import imputation as imputation
from . import inference as inference
from . import instruments as instruments
from . import linalg as linalg
from . import outcome_lags as outcome_lags
from . import panel as panel
from . import rank as rank
from . import regression as regression
from . import simulation as simulation
from . import small_sample as small_sample
from . import statistics as statistics
from . import unit_roots as unit_roots
from . import weak_factors as weak_factors

instruction_set: str
eigen_version: str

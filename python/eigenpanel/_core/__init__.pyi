from . import expansion as expansion
from . import factors as factors
from . import favar as favar
from . import grid as grid
from . import linalg as linalg
from . import simulation as simulation
from . import weak_factors as weak_factors

instruction_set: str
eigen_version: str

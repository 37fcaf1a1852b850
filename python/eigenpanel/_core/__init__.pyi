from . import expansion as expansion
from . import factors as factors
from . import grid as grid
from . import linalg as linalg
from . import simulation as simulation

instruction_set: str
eigen_version: str

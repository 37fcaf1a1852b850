from . import linalg as linalg

instruction_set: str
eigen_version: str

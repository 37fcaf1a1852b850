"""What the names in a formula mean, now and when the formula meets new data."""

import builtins
import copy
import importlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType

import numpy as np

from eigenpanel._data.formula.transforms import built_in
from eigenpanel._errors import InputError
from eigenpanel._storage import storable


@storable("Scope")
@dataclass(frozen=True, eq=False)
class Scope:
    """The plain values that a formula needs besides the data. Filled while it is first read."""

    columns: list[str] = field(default_factory=list)
    constants: dict[str, object] = field(default_factory=dict)
    imports: dict[str, tuple[str, str]] = field(default_factory=dict)  # module, attribute or ""
    borrowed: list[str] = field(default_factory=list)  # to be taken from the caller again
    state: dict[str, dict[str, object]] = field(default_factory=dict)  # of center(x) and the like

    def remember(self, name: str, context: Mapping[str, object], *, called: bool) -> object:
        """The meaning of a name that is not a column. Raises KeyError if it has none."""
        if name not in context or (called and not callable(context[name])):
            return _standard(name)
        value = context[name]
        if name in ("np", "contr") and not isinstance(value, ModuleType):
            return _standard(name)
        if _is_plain(value):
            self.constants[name] = copy.deepcopy(value)
        elif (address := _address(value)) is not None:
            self.imports[name] = address
        else:
            self.borrowed.append(name)
        return value

    def recall(self, name: str, context: Mapping[str, object], *, called: bool) -> object:
        if name in self.constants and not called:
            return self.constants[name]
        if name in self.imports:
            module, attribute = self.imports[name]
            imported = importlib.import_module(module)
            return getattr(imported, attribute) if attribute else imported
        if name not in self.borrowed:
            return _standard(name)
        if name not in context:
            raise InputError(
                f"the formula uses {name!r}, which is not stored with the model; define it where "
                "predict is called"
            )
        return context[name]


def _standard(name: str) -> object:
    return built_in()[name] if name in built_in() else vars(builtins)[name]


def _is_plain(value: object) -> bool:
    if type(value) is list or type(value) is tuple:
        return len(value) <= 1000 and all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain(list(value.items()))
    return value is None or type(value) in (bool, int, float, str) or isinstance(value, np.generic)


def _address(value: object) -> tuple[str, str] | None:
    """Where to import a module, or a function of NumPy or SciPy, from."""
    if isinstance(value, ModuleType):
        return value.__name__, ""
    name = getattr(value, "__name__", None) if callable(value) else None
    for module in ("numpy", "scipy.special"):
        if isinstance(name, str) and vars(sys.modules.get(module, np)).get(name) is value:
            return module, name
    return None

"""Lists the faults in the docstrings of public names, and exits with 1 if there is any."""

import ast
import dataclasses
import inspect
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate

import eigenpanel

# numpydoc's checks that ask for more than this project's style does.
WAIVED = {
    "ES01",  # an extended summary
    "EX01",  # an example on every name; only models and functions need one
    "SA01",  # a "See Also" section
    "SS05",  # a summary that starts with an infinitive
}


def is_ours(value: Any) -> bool:
    return getattr(value, "__module__", "").startswith("eigenpanel")


def is_built_by_users(cls: type) -> bool:
    """Models and designs are. The constructors of results, which are dataclasses, are private."""
    is_design = "__call__" in dir(cls)
    return not issubclass(cls, Exception) and (is_design or not dataclasses.is_dataclass(cls))


def members(cls: type) -> Iterator[str]:
    """The public methods and properties that this package gives the class."""
    for name in dir(cls):
        owner = next(base for base in cls.__mro__ if name in vars(base))
        is_public = name == "__call__" or not name.startswith("_")
        if is_public and is_ours(owner) and hasattr(vars(owner)[name], "__get__"):
            yield name


def sections(value: Any) -> NumpyDocString:
    return NumpyDocString(inspect.cleandoc(value.__doc__ or ""))


def faults(path: str, value: Any, waived: set[str]) -> Iterator[str]:
    """numpydoc's findings, and those of three rules that it does not have."""
    yield from (f"{code} {text}" for code, text in validate(path)["errors"] if code not in waived)
    found = sections(value)
    for entry in found["Parameters"] + found["Attributes"]:
        if "," in entry.name:
            yield f"Describe each of {entry.name} on its own"
    if inspect.isroutine(value) and callable(value):
        body = ast.parse(textwrap.dedent(inspect.getsource(value)))
        if not found["Raises"] and any(isinstance(node, ast.Raise) for node in ast.walk(body)):
            yield "No Raises section found"
        if not found["Returns"] and inspect.ismethod(value):
            yield "No Returns section found"


def export_faults(path: str, value: Any) -> Iterator[tuple[str, str]]:
    is_called = inspect.isfunction(value) or is_built_by_users(value)
    for fault in faults(path, value, WAIVED if is_called else WAIVED | {"PR01"}):
        yield path, fault
    if is_called and not sections(value)["Examples"]:
        yield path, "No Examples section found"
    if dataclasses.is_dataclass(value):
        inherited = [sections(base) for base in value.__mro__ if is_ours(base)]
        described = {e.name for doc in inherited for e in doc["Parameters"] + doc["Attributes"]}
        for field in dataclasses.fields(value):
            if not field.name.startswith("_") and field.name not in described:
                yield path, f"Attribute {field.name} not documented"
    for name in members(value) if inspect.isclass(value) else ():
        for fault in faults(f"{path}.{name}", getattr(value, name), WAIVED):
            yield f"{path}.{name}", fault


def main() -> int:
    exports = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (eigenpanel, eigenpanel.simulate)
        for name in module.__all__
        if callable(getattr(module, name))
    }
    found = [fault for path, value in exports.items() for fault in export_faults(path, value)]
    for path, fault in found:
        print(f"{path}: {fault}")
    print(f"{len(found)} faults in the docstrings of {len(exports)} classes and functions.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())

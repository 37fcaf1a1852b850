"""Limits on the shape of the code, which keep it easy to follow."""

import importlib
import pkgutil

import eigenpanel as ep
from eigenpanel._common.summary import Reported


def descendants(cls):
    for child in cls.__subclasses__():
        yield child
        yield from descendants(child)


def test_no_result_is_built_from_more_than_four_of_our_classes():
    for module in pkgutil.walk_packages(ep.__path__, "eigenpanel."):
        if not module.name.startswith("eigenpanel._core"):
            importlib.import_module(module.name)
    exported = [getattr(ep, name) for name in ep.__all__ if name.endswith("Results")]
    depths = {
        result.__name__: sum(base.__module__.startswith("eigenpanel") for base in result.__mro__)
        for result in {*exported, *descendants(Reported)}
    }
    assert {"InteractiveFEResults", "InteractiveIVResults", "CCEResults"} <= set(depths)
    assert {name: depth for name, depth in depths.items() if depth > 4} == {}

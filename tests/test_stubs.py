"""mypy trusts the stubs of the core, so they must say what the compiled classes have."""

import ast
import copy
import dataclasses
import inspect
import pickle
from pathlib import Path

import numpy as np
import pytest

from eigenpanel import _core
from eigenpanel._cce.results import CCESolution
from eigenpanel._ife.small_sample.estimate import SmallSample
from eigenpanel._imputation.imputer import Covariance, TimeSide
from eigenpanel._iv.solution import DistanceSolution
from eigenpanel._regression.problem.problem import Components, Solution


def annotations_of(node):
    fields = [line for line in node.body if isinstance(line, ast.AnnAssign)]
    return {field.target.id: ast.unparse(field.annotation) for field in fields}


STUBS = {
    f"{path.stem}.{node.name}": annotations_of(node)
    for path in Path(_core.__file__).parent.glob("[a-z]*.pyi")
    for node in ast.parse(path.read_text()).body
    if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
}


@pytest.mark.parametrize("name", [name for name in sorted(STUBS) if STUBS[name]])
def test_each_field_of_a_stub_is_bound(name):
    subject, kind = name.split(".")
    bound = getattr(getattr(_core, subject), kind)
    assert set(STUBS[name]) <= set(dir(bound))


@pytest.mark.parametrize(
    ("record", "stub", "others"),
    [
        (Solution, "regression.Fit", {"ending", "verdict", "other_effects"}),
        (Components, "panel.Components", set()),
        (DistanceSolution, "instruments.Fit", set()),
        (CCESolution, "cce.Fit", set()),
        (
            SmallSample,
            "small_sample.Fit",
            {"degrees", "lags", "inverted", "near_lags", "cluster_count", "timing_doubt"},
        ),
        (TimeSide, "imputation.Refit", {"additive", "covariance"}),
        (Covariance, "imputation.Covariance", set()),
    ],
)
def test_a_record_has_the_types_of_its_struct(record, stub, others):
    kept = annotations_of(ast.parse(inspect.getsource(record)).body[0])
    for name in {field.name for field in dataclasses.fields(record)} - others:
        # Older pickles lack some fields, which are then None.
        assert kept[name] in (STUBS[stub][name], f"{STUBS[stub][name]} | None"), name


def test_the_core_refuses_an_option_that_it_does_not_have():
    with pytest.raises(AttributeError, match="lowest"):
        _core.regression.Request(lowest=np.zeros(2))
    with pytest.raises(TypeError):
        _core.regression.Request(search="local")


@pytest.mark.parametrize("twin_of", [copy.copy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_copy_of_a_request_is_whole_and_independent(twin_of):
    matrix, local = np.arange(6.0).reshape(2, 3), _core.regression.Search.local
    request = _core.regression.Request(equalities=matrix, search=local, seed=2**64 - 1)
    request.inference.serial_bandwidth = 3
    twin = twin_of(request)
    request.equalities, request.inference.serial_bandwidth = None, 4
    assert request.equalities.size == 0
    assert twin.equalities.tolist() == matrix.tolist()
    assert (twin.search, twin.seed, twin.inference.serial_bandwidth) == (local, 2**64 - 1, 3)

"""Results and models pickled by each release open, and say what they said then."""

import gzip
import pickle
import pickletools
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from eigenpanel import _storage
from stored_models import facts_of_model
from stored_results import FOLDER, facts_of


def read_fixtures(pattern):
    return {
        f"{path.name}, {name}": entry
        for path in sorted(FOLDER.glob(pattern))
        for name, entry in pickle.loads(gzip.decompress(path.read_bytes())).items()
    }


STORED, MODELS = read_fixtures("format*.pickle.gz"), read_fixtures("models*.pickle.gz")


def assert_same_facts(found, expected):
    for member, value in expected.items():
        if member.startswith("labels of"):
            assert found[member] == value
        else:
            rtol = 1e-3 if member == "leverage" else 1e-6  # it is computed to about four digits
            assert_allclose(found[member], value, rtol=rtol, atol=1e-9, err_msg=member)


def words_in(stored):
    return {argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)}


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_opens_whole(name):
    stored, expected = STORED[name]
    result = pickle.loads(stored)
    assert repr(result)
    assert_same_facts(facts_of(result), expected)
    modules = {word for word in words_in(stored) if word.startswith(("eigenpanel", "pandas"))}
    assert modules == {"eigenpanel._storage"}


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_stored_model_opens_and_fits_as_it_did(name):
    stored, expected = MODELS[name]
    if pd.__version__ < "3" and "StringDtype" in words_in(stored):
        pytest.skip("it holds labels as pandas 3 pickles them, which an older pandas may not open")
    model = pickle.loads(stored)
    assert repr(model)
    assert_same_facts(facts_of_model(model), expected)


def test_a_model_opens_in_a_process_that_has_not_imported_the_package():
    stored, _ = MODELS["models1.pickle.gz, arrays"]
    script = "import pickle, sys; print(pickle.loads(sys.stdin.buffer.read()))"
    done = subprocess.run([sys.executable, "-c", script], input=stored, capture_output=True)
    assert done.stdout.startswith(b"InteractiveFE("), done.stderr


def test_every_format_has_a_fixture():
    for version in range(1, _storage.FORMAT_VERSION + 1):
        assert (FOLDER / f"format{version}.pickle.gz").exists()


def test_every_storable_class_is_stored():
    words = set().union(*(words_in(stored) for stored, _ in STORED.values()))
    assert set(_storage._CLASSES) <= words


def test_a_newer_format_is_refused():
    with pytest.raises(ep.EigenpanelError, match="newer eigenpanel"):
        _storage.restore("Optimization", _storage.FORMAT_VERSION + 1, {})

"""Results pickled by each released format open, and say what they said then."""

import gzip
import pickle
import pickletools

import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep
from eigenpanel import _storage
from stored_results import FOLDER, facts_of

STORED = {
    f"format {version}, {name}": entry
    for version in range(1, _storage.FORMAT_VERSION + 1)
    for name, entry in pickle.loads(
        gzip.decompress((FOLDER / f"format{version}.pickle.gz").read_bytes())
    ).items()
}


def words_in(stored):
    return {argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)}


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_opens_whole(name):
    stored, expected = STORED[name]
    result = pickle.loads(stored)
    found = facts_of(result)
    assert repr(result)
    for member, value in expected.items():
        if member.startswith("labels of"):
            assert found[member] == value
        else:
            assert_allclose(found[member], value, rtol=1e-6, atol=1e-9, err_msg=member)
    modules = {word for word in words_in(stored) if word.startswith(("eigenpanel", "pandas"))}
    assert modules == {"eigenpanel._storage"}


def test_every_storable_class_is_stored():
    words = set().union(*(words_in(stored) for stored, _ in STORED.values()))
    assert set(_storage._CLASSES) <= words


def test_a_newer_format_is_refused():
    with pytest.raises(ep.EigenpanelError, match="newer eigenpanel"):
        _storage.restore("Optimization", _storage.FORMAT_VERSION + 1, {})

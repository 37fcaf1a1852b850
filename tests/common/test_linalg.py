import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from eigenpanel import _core

SPECTRA = {
    "spread": lambda rng, m: rng.random(m),
    "graded": lambda rng, m: 10.0 ** -rng.integers(0, 18, m),
    "tied": lambda rng, m: rng.integers(0, 3, m).astype(float),
    "zero": lambda rng, m: np.zeros(m),
}


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("rotated", [True, False])
def test_leading_eigenpairs_satisfy_their_definition(spectrum, rotated):
    rng = np.random.default_rng(0)
    for m in [*range(1, 40), 130]:
        values = SPECTRA[spectrum](rng, m)
        basis = np.linalg.qr(rng.normal(size=(m, m)))[0] if rotated else np.eye(m)
        a = basis * values @ basis.T
        count = int(rng.integers(1, m + 1))
        found, vectors = _core.linalg.leading_eigen(a, count)
        assert_allclose(found, np.sort(values)[::-1][:count], atol=1e-13)
        assert_allclose(vectors.T @ vectors, np.eye(count), atol=1e-12)
        assert_allclose(a @ vectors, vectors * found, atol=1e-11)


@given(rows=st.integers(1, 300), cols=st.integers(1, 300), rank=st.integers(0, 6))
def test_truncated_svd_matches_lapack(rows, cols, rank):
    a = np.random.default_rng(rows + cols).normal(size=(rows, cols))
    rank = min(rank, rows, cols)
    left, values, right = _core.linalg.truncated_svd(a, rank, 2)
    u, s, vt = np.linalg.svd(a, full_matrices=False)
    assert_allclose(left * values @ right.T, u[:, :rank] * s[:rank] @ vt[:rank], atol=1e-9)

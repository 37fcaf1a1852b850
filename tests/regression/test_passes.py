"""The passes over residuals that every unbalanced fit makes, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eigenpanel import _core
from reference_checks import serial_score

N, T = 400, 14
POSITIONS = np.r_[0:6, 8 : T + 2]


def observed_cells(pattern, rng):
    if pattern == "scattered":
        return rng.random((N, T)).argsort(axis=1) < rng.integers(6, T, (N, 1))
    first = rng.integers(0, T - 6, (N, 1))
    return (np.arange(T) >= first) & (np.arange(T) < first + rng.integers(6, T, (N, 1)))


def own_series(kind, rng):
    series = np.column_stack([np.ones(T), rng.normal(size=(T, 2))])
    if kind == "constant on some spells":
        series[:9, 1] = 2
    elif kind == "nearly constant on some spells":
        series[:9, 1] = 2 + 1e-4 * rng.normal(size=9)
    return series[:, : 0 if kind == "none" else 3]


@pytest.mark.parametrize("pattern", ["spells", "scattered"])
@pytest.mark.parametrize("is_weighted", [False, True])
@pytest.mark.parametrize(
    "kind", ["none", "clear", "constant on some spells", "nearly constant on some spells"]
)
def test_the_checks_over_time_equal_those_from_whole_projectors(pattern, is_weighted, kind):
    rng = np.random.default_rng(0)
    seen, series = observed_cells(pattern, rng), own_series(kind, rng)
    weights = seen * (rng.lognormal(size=(N, T)) if is_weighted else 1.0)
    residuals, squares, expected = np.full((N, T), np.nan), np.zeros(T), np.zeros(T)
    for i, own in enumerate(seen):
        root = np.sqrt(weights[i, own])
        basis = root[:, None] * series[own]
        m = np.eye(len(root)) - basis @ np.linalg.pinv(basis)
        e = m @ rng.normal(size=len(root)).cumsum()
        residuals[i, own] = e / root
        squares[own] += np.trace(m) * e**2 / (e @ e)
        expected[own] += m.diagonal()
    found = _core.diagnostics.over_time(residuals, weights, series, POSITIONS, 2)
    assert_allclose(found.serial, serial_score(residuals, weights, series, POSITIONS), rtol=1e-9)
    assert_allclose(found.squares, squares, rtol=1e-9)
    assert_allclose(found.expected_squares, expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [(300, 20), (20, 300), (450, 400), (400, 450)])
@pytest.mark.parametrize("scale", [1.0, 1e-100, 1e100, 0.0])
def test_the_spectral_norm_of_noise_with_gaps(shape, scale):
    rng = np.random.default_rng(0)
    cells, weights = rng.normal(size=shape), rng.lognormal(0, 0.2, shape)
    cells[rng.random(shape) < 0.3] = np.nan
    expected = scale * np.linalg.norm(np.nan_to_num(cells) * np.sqrt(weights), 2)
    found = _core.panel.weighted_spectral_norm(scale * cells, weights, 2)
    assert found == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("follows_weights", [False, True])
def test_ridges_fall_on_the_loadings_alone(follows_weights):
    rng = np.random.default_rng(0)
    weights = observed_cells("spells", rng) * rng.lognormal(size=(N, T))
    y, series = np.where(weights > 0, rng.normal(size=(N, T)), np.nan), own_series("clear", rng)
    ridges, sides = np.array([0.3, 2.0]), (np.empty((N, 0)), series[:, :1])
    shared = np.empty(0), series[:, 1:], np.empty((T, 0))
    found = _core.panel.components(
        y[None], *sides, weights, *shared, False, 2, ridges, follows_weights
    )
    for i, w in enumerate(weights):
        penalty = np.diag([0, *ridges]) * (w[w > 0].mean() if follows_weights else 1)
        gram = series.T * w @ series + penalty
        expected = np.linalg.solve(gram, series.T * w @ np.nan_to_num(y[i]))
        assert_allclose(np.r_[found.entity_effects[i], found.loadings[i]], expected, atol=1e-11)
        assert_allclose(found.residuals[i], y[i] - series @ expected, atol=1e-11)

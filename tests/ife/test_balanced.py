"""The balanced estimator against the dense NumPy version."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
import reference
from reference import known_sides, make_panel, project

EFFECTS = [
    {},
    {"entity_effects": True},
    {"time_effects": True},
    {"entity_trend": 2, "time_effects": True},
]
COVARIANCES = [
    {"cov_type": "unadjusted"},
    {"cov_type": "robust", "serial_bandwidth": 2},
    {"cov_type": "clustered", "cluster_entity": True},
    {"cov_type": "clustered", "cluster_time": True},
    {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
    *(
        {"cov_type": kind, "kernel": kernel, "serial_bandwidth": 3}
        for kind in ("hac", "driscoll-kraay")
        for kernel in ("bartlett", "truncated", "parzen", "qs")
    ),
]


@pytest.fixture(params=["gram", "matrix-free", "direct"])
def backend(request, monkeypatch):
    monkeypatch.setenv("EIGENPANEL_BACKEND", request.param)


def assert_matches_dense(y, x, r, effects, options, threads=None):
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=r, **effects).fit(
        dynamic_bandwidth=3, debiased=False, threads=threads, **options
    )
    sides = known_sides(*y.shape, **effects)
    beta = reference.descend(project(y, *sides), project(x, *sides), r, np.arange(1, len(x) + 1))
    dense = reference.balanced_inference(beta, y, x, r, *sides, 3, **options)
    assert_allclose(res.params_uncorrected, beta, atol=1e-8)
    assert_allclose(res.objective, np.mean(dense.resids**2), rtol=1e-10)
    assert_allclose(res.bias, dense.bias, atol=1e-9)
    assert_allclose(res.params, beta - dense.bias.sum(axis=1), atol=1e-8)
    assert_allclose(res.cov, dense.cov, atol=1e-7 * dense.cov.max())
    assert_allclose(res.resids, dense.resids.ravel(), atol=1e-6)
    return res


@pytest.mark.parametrize("shape", [(61, 23), (23, 61), (150, 130)])
@pytest.mark.parametrize("effects", EFFECTS, ids=str)
@pytest.mark.parametrize("r", [0, 2])
def test_back_ends_match_dense(backend, shape, effects, r):
    assert_matches_dense(*make_panel(*shape, 2, 2), r, effects, {})


@pytest.mark.filterwarnings("ignore:The estimated covariance gives a negative")
@pytest.mark.parametrize("shape", [(70, 25), (13, 2100)])
@pytest.mark.parametrize("options", COVARIANCES, ids=str)
def test_covariances_match_dense(shape, options):
    assert_matches_dense(*make_panel(*shape, 2, 1), 1, {"entity_effects": True}, options)


@pytest.mark.parametrize("ways", [1, 2])
def test_own_clusters_match_dense(ways):
    clusters = np.random.default_rng(1).integers(25, size=(ways, 70, 25))
    options = {"cov_type": "clustered", "clusters": clusters}
    assert_matches_dense(*make_panel(70, 25, 2, 1), 1, {}, options)


def test_known_factors_and_loadings_match_dense(backend):
    rng = np.random.default_rng(2)
    known = {"known_factors": rng.normal(size=(30, 2)), "known_loadings": rng.normal(5, 1, (50, 2))}
    res = assert_matches_dense(*make_panel(50, 30, 2, 2), 2, known | {"time_effects": True}, {})
    assert res.df_resid == (50 - 2 - 3) * (30 - 2 - 2) - 2


def test_too_many_factors_match_dense(backend):
    assert_matches_dense(*make_panel(160, 120, 2, 1), 3, {}, {})


@pytest.mark.parametrize("shape", [(9000, 30), (30, 9000), (700, 400)])
def test_threads_change_nothing(shape):
    y, x = make_panel(*shape, 2, 2)
    one, two = (
        ep.InteractiveFE.from_arrays(y, x, n_factors=2, time_effects=True).fit(threads=threads)
        for threads in (1, 2)
    )
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.cov, two.cov)
    assert_array_equal(one.resids, two.resids)


def test_a_very_wide_panel_equals_its_transpose():
    y, x = make_panel(35, 9001, 2, 2)
    wide, tall = (
        ep.InteractiveFE.from_arrays(
            *data, n_factors=2, entity_effects=True, time_effects=True
        ).fit()
        for data in [(y, x), (y.T, x.swapaxes(1, 2))]
    )
    assert_allclose(wide.params_uncorrected, tall.params_uncorrected, rtol=1e-9)
    assert_allclose(wide.cov, tall.cov, rtol=1e-7)
    assert_allclose(wide.bias[["entity", "time"]], tall.bias[["time", "entity"]], atol=1e-11)


def test_several_shares_match_dense(backend):
    assert_matches_dense(*make_panel(4000, 60, 2, 2), 2, EFFECTS[3], COVARIANCES[4], threads=2)


def test_portable_build_matches_dense():
    environment = os.environ | {"EIGENPANEL_ISA": "portable"}
    show = [sys.executable, "-c", "import eigenpanel; eigenpanel.show_config()"]
    shown = subprocess.run(show, env=environment, capture_output=True, text=True)
    if "has no 'portable' build" in shown.stderr:
        pytest.skip("this installation was built without the portable instruction set")
    assert "instruction_set: portable" in shown.stdout
    chosen = "back_ends or shares or known_factors or derivatives"
    run = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", chosen]
    done = subprocess.run(run, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("shape", [(60, 25), (25, 60)])
@pytest.mark.parametrize("r", [0, 1, 3])
def test_derivatives_match_finite_differences(backend, shape, r):
    y, x = make_panel(*shape, 3, 2)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=r, entity_effects=True)
    beta, steps = np.array([0.7, 2.4, 2.5]), 1e-4 * np.eye(3)
    sides = known_sides(*shape, entity_effects=True)
    expected = reference.objective(beta, project(y, *sides), project(x, *sides), r)
    assert_allclose(model.objective(beta), expected, rtol=1e-11)
    for function, derivative in [
        (model.objective, model.gradient),
        (model.gradient, model.hessian),
    ]:
        slopes = [(function(beta + h) - function(beta - h)) / 2e-4 for h in steps]
        assert_allclose(derivative(beta), slopes, atol=2e-4 if r == 3 else 2e-5)


def test_kernels_count_periods_not_columns():
    y, x = make_panel(40, 20, 2, 1)
    times = np.delete(np.arange(20), [5, 11, 12])
    holed = np.full_like(y, np.nan)
    holed[:, times] = y[:, times]
    for kind in ("hac", "driscoll-kraay"):
        options = {"cov_type": kind, "serial_bandwidth": 2}
        model = ep.InteractiveFE.from_arrays(holed, x, n_factors=1, entity_trend=1)
        res = model.fit(dynamic_bandwidth=2, debiased=False, **options)
        sides = np.empty((40, 0)), np.vander(times, 2)
        beta = res.params_uncorrected.to_numpy()
        dense = reference.balanced_inference(
            beta, y[:, times], x[:, :, times], 1, *sides, 2, times, **options
        )
        assert_allclose(dense.score, 0, atol=1e-7)
        assert_allclose(res.bias, dense.bias, atol=1e-10)
        assert_allclose(res.cov, dense.cov, rtol=1e-7)


@pytest.mark.parametrize("effects", EFFECTS, ids=str)
def test_parts_are_normalised_and_add_up(effects):
    y, x = make_panel(40, 25, 2, 3)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=3, **effects).fit()
    factors, loadings = res.factors.to_numpy(), res.loadings.to_numpy()
    assert_allclose(factors.T @ factors / 25, np.eye(3), atol=1e-12)
    sizes = np.diag(loadings.T @ loadings)
    assert_allclose(loadings.T @ loadings, np.diag(np.sort(sizes)[::-1]), atol=1e-9)
    assert (factors.max(axis=0) > -factors.min(axis=0)).all()
    explained = np.tensordot(res.params_uncorrected, x, 1)
    left = project(y - explained, *known_sides(40, 25, **effects)) - loadings @ factors.T
    assert_allclose(left.ravel(), res.resids, atol=1e-9)
    assert_allclose(res.fitted_values + res.resids, y.ravel(), atol=1e-12)
    assert_allclose(res.fitted_values - res.estimated_effects, explained.ravel(), atol=1e-9)
    assert isinstance(res.resids.index, pd.MultiIndex)


@given(seed=st.integers(0, 1000), exponents=st.tuples(*[st.integers(-8, 8)] * 3))
def test_units_and_shifts_do_not_matter(seed, exponents):
    y, x = make_panel(30, 15, 2, 2, seed)
    scale, *scales = 10.0 ** np.array(exponents)
    plain = ep.InteractiveFE.from_arrays(y, x, n_factors=2, entity_effects=True).fit()
    moved = ep.InteractiveFE.from_arrays(
        scale * (y + 1e4 * x[0] + 1e3),
        x * np.reshape(scales, (2, 1, 1)),
        n_factors=2,
        entity_effects=True,
    ).fit()
    assert_allclose(moved.params * scales / scale - [1e4, 0], plain.params, atol=1e-8)
    assert_allclose(moved.std_errors * scales / scale, plain.std_errors, rtol=1e-7)
    assert moved.optimization.certified


@given(seed=st.integers(0, 1000))
def test_transposing_swaps_the_entity_and_time_bias(seed):
    y, x = make_panel(31, 17, 2, 2, seed)
    tall = ep.InteractiveFE.from_arrays(y, x, n_factors=2, time_effects=True).fit()
    wide = ep.InteractiveFE.from_arrays(
        y.T, x.swapaxes(1, 2), n_factors=2, entity_effects=True
    ).fit()
    assert_allclose(wide.params_uncorrected, tall.params_uncorrected, atol=1e-9)
    assert_allclose(wide.bias[["time", "entity"]], tall.bias[["entity", "time"]], atol=1e-10)


@pytest.mark.parametrize("shape", [(60, 30), (30, 60)])
@pytest.mark.parametrize("strength", [1e3, 1e6, 1e8])
@pytest.mark.parametrize("in_regressors", [False, True])
def test_factors_that_dwarf_the_noise(backend, shape, strength, in_regressors):
    y, x = make_panel(*shape, 2, 2, strength=strength)
    if in_regressors:
        common = y - make_panel(*shape, 2, 2, strength=0)[0]
        y, x = y + 0.01 * common, x + np.array([0.01 * common, 0 * common])
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=2).fit(dynamic_bandwidth=0, debiased=False)
    dense = reference.balanced_inference(res.params_uncorrected, y, x, 2, *known_sides(*shape), 0)
    assert res.optimization.converged
    assert_allclose(res.params, [1, 2], atol=0.15)
    assert_allclose(dense.bread @ dense.score, 0, atol=1e-6)
    assert_allclose(res.objective, np.mean(dense.resids**2), rtol=1e-6)
    assert_allclose(res.cov, dense.cov, rtol=1e-4)


def test_low_rank_regressors_are_estimated_with_the_factors():
    sample = ep.simulate.Bai2009(200, 100)(np.random.default_rng(0))
    res = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=2).fit()
    assert res.optimization.converged
    assert (np.abs(res.params - sample.beta) < 4 * res.std_errors).all()
    assert_allclose(
        res.params_uncorrected, reference.descend(sample.y, sample.x, 2, sample.beta), atol=1e-7
    )

"""The bootstrap on any workers, and panels that stay in Dask or on disk."""

import os
import pickle
from pathlib import Path

import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
from reference import make_panel

Y, X = make_panel(900, 12, 2, 2)
TWO_WAY = {"entity_effects": True, "time_effects": True}


def model(y=Y, x=X, **options):
    return ep.InteractiveFE.from_arrays(y, x, n_factors=2, **options)


def on_dask(y=Y, x=X):
    return da.from_array(y, (250, 5)), da.from_array(x, (1, 400, 12))


def assert_same_fit(res, expected):
    for name in ("params", "bias", "cov", "objective", "rsquared", "factors", "factor_strength"):
        assert_allclose(getattr(res, name), getattr(expected, name), rtol=1e-8, atol=1e-11)
    assert res.optimization.certified == expected.optimization.certified


def test_bootstrap_draws_do_not_depend_on_the_workers(dask_client):
    res = model(Y[:60], X[:, :60]).fit()
    alone = res.bootstrap(24, seed=5).draws
    assert_array_equal(res.bootstrap(24, seed=5, n_jobs=2).draws, alone)
    with joblib.parallel_config(backend="dask", client=dask_client):
        assert_array_equal(res.bootstrap(24, seed=5, n_jobs=2).draws, alone)
    assert not np.allclose(res.bootstrap(24, seed=6).draws, alone)


def test_bootstrap_agrees_with_clustering_by_entity():
    sample = ep.simulate.MoonWeidner2017(400, 12, rho=0.4, factor_sd=2)(np.random.default_rng(0))
    res = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=1).fit(
        cov_type="clustered", cluster_entity=True, debiased=False
    )
    drawn = res.bootstrap(400)
    assert drawn.failures == 0
    assert_allclose(drawn.std_errors, res.std_errors, rtol=0.25)
    assert_allclose(drawn.conf_int(), res.conf_int(), atol=0.7 * res.std_errors.item())


def test_failed_bootstrap_draws_are_counted():
    x = X[:, :40].copy()
    x[1, 1:] = 0  # a draw without entity 0 has no such regressor
    with pytest.warns(ep.InferenceWarning, match="failed"):
        drawn = ep.InteractiveFE.from_arrays(Y[:40], x, n_factors=0).fit().bootstrap(50)
    assert 5 < drawn.failures < 35
    assert len(drawn.draws) == 50 - drawn.failures


@pytest.mark.parametrize(
    ("effects", "options"),
    [
        ({}, {}),
        (TWO_WAY, {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True}),
        ({"entity_trend": 1, "known_loadings": np.arange(900.0)}, {"cov_type": "hac"}),
        (TWO_WAY, {"bias_correction": "jackknife", "bounds": {"x1": (1.1, None)}}),
    ],
)
def test_dask_equals_memory(dask_client, effects, options):
    expected = model(**effects).fit(**options)
    with dask_client.as_current():
        res = model(*on_dask(), **effects).fit(**options)
        assert_same_fit(res, expected)
        assert_allclose(res.lr_test("x2 = 2").stat, expected.lr_test("x2 = 2").stat, rtol=1e-6)
        for name in ("loadings", "resids", "fitted_values", "estimated_effects"):
            lazy = getattr(res, name)
            assert isinstance(lazy, da.Array)
            assert_allclose(lazy.compute().ravel(), np.ravel(getattr(expected, name)), atol=1e-8)


def die_once(block, marker, block_id=None):
    """Ends the worker's process the third time that it reads block 2, which is midway."""
    if block_id[0] == 2 and block.size:
        with open(marker, "a") as visits:
            visits.write("x")
        if Path(marker).read_text() == "xxx":
            os._exit(1)
    return block


def test_a_lost_worker_changes_nothing(tmp_path):
    y, x = on_dask()
    fragile = y.rechunk((250, -1)).map_blocks(die_once, str(tmp_path / "visits"), dtype=float)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    )
    with cluster, Client(cluster):
        res = model(fragile, x, **TWO_WAY).fit()
        assert len((tmp_path / "visits").read_text()) > 4
        assert_same_fit(res, model(**TWO_WAY).fit())


def test_dask_handles_constants_and_strong_factors():
    x = np.concatenate([np.ones_like(X[:1]), X])
    for effects in ({}, TWO_WAY):
        assert_same_fit(model(*on_dask(Y, x), **effects).fit(), model(Y, x, **effects).fit())
    y, x = make_panel(900, 12, 2, 2, strength=1e6)
    res = model(*on_dask(y, x)).fit()
    assert_allclose(res.params, model(y, x).fit().params, atol=1e-8)
    assert_allclose(res.factor_strength, model(y, x).fit().factor_strength, rtol=1e-6)


def test_what_dask_does_not_support_is_refused_by_name():
    y, x = on_dask()
    with pytest.raises(ep.InputError, match="balanced"):
        model(da.where(y > 20, np.nan, y), x)
    with pytest.raises(ep.InputError, match="weights"):
        model(y, x, weights=np.ones_like(Y))
    res = model(y, x).fit()
    for call in (res.weak_factor_inference, lambda: res.bootstrap(5), lambda: pickle.dumps(res)):
        with pytest.raises(ep.InputError, match="Dask"):
            call()
    assert_array_equal(pickle.loads(pickle.dumps(res.remove_data())).params, res.params)


def mapped(folder, **arrays):
    for name, values in arrays.items():
        np.save(folder / name, values)
    return [np.load(folder / f"{name}.npy", mmap_mode="r") for name in arrays]


def test_mapped_files_equal_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("eigenpanel._ife.chunked._BLOCK_BYTES", 50_000)
    x = np.concatenate([np.ones_like(X[:1]), X]).astype(np.float32)
    for effects in ({}, TWO_WAY):
        res, expected = (
            model(*mapped(tmp_path, y=Y, x=x), **effects).fit(),
            model(Y, x, **effects).fit(),
        )
        for fit in (res, pickle.loads(pickle.dumps(res))):
            assert_same_fit(fit, expected)
            for name in ("loadings", "resids", "fitted_values", "estimated_effects"):
                assert_allclose(getattr(fit, name), getattr(expected, name), atol=1e-8)
    assert_allclose(res.bootstrap(3).draws, expected.bootstrap(3).draws, atol=1e-8)


def test_a_mapped_file_with_missing_cells_is_loaded(tmp_path):
    y = np.where(Y > 25, np.nan, Y)
    assert_array_equal(model(*mapped(tmp_path, y=y, x=X)).fit().params, model(y).fit().params)

"""What a result shares with its model, with its pickle and with the tables that it hands out."""

import pickle

import numpy as np
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")


@pytest.fixture
def model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 30, 12))
    common = np.outer(rng.normal(size=30), rng.normal(size=12))
    y = x.sum(axis=0) + 3 * common + rng.normal(size=(30, 12))
    return ep.InteractiveFE.from_arrays(y, x, n_factors=1)


def test_changing_a_series_changes_no_result(model):
    res = model.fit()
    expected, changed = res.params.copy(deep=True), res.params
    changed.iloc[0] = 99.0
    changed.index.name = "coefficient"
    assert_series_equal(res.params, expected)
    assert_series_equal(model.fit().params, expected)


def test_the_model_is_neither_stored_nor_kept_without_the_data(model):
    res = model.fit()
    assert res.model is model
    assert b"_ife.model" not in pickle.dumps(res)
    with pytest.raises(ep.InputError, match="remove_data"):
        _ = res.remove_data().model


def test_a_small_sample_fit_is_still_one_after_storage(model):
    res = model.fit(small_sample=True)
    stored = pickle.loads(pickle.dumps(res.remove_data()))
    assert type(res) is type(stored) is ep.InteractiveFEResults
    assert stored.df_resid == 30 - 1 - 1
    assert_frame_equal(stored.conf_int(), res.conf_int())
    assert stored.wald_test("x1 = 0").pval == pytest.approx(res.pvalues["x1"], rel=1e-8, abs=0)
    with pytest.raises(ep.InputError, match="small_sample=True"):
        stored.lr_test("x1 = 0")

"""The direct back end, the screening of starts, and inference on unmixed regressors."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
import reference
from reference import known_sides, make_panel, project

TWO_WAY = {"entity_effects": True, "time_effects": True}


def event_study(n, t, dummies, controls, r, seed=0):
    """Sparse dummies for the time since adoption, with dense controls before and after them."""
    rng = np.random.default_rng(seed)
    y, dense = make_panel(n, t, controls, r, seed)
    since = np.arange(t) - np.where(rng.random(n) < 0.6, rng.integers(2, t, n), np.inf)[:, None]
    sparse = (since == np.arange(dummies)[:, None, None]) * rng.uniform(0.5, 2, (n, 1))
    return y + sparse.sum(axis=0), np.concatenate([dense[:1], sparse, dense[1:]])


def assert_matches_dense(y, x, r, effects, tolerance=1e-8, **options):
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=r, **effects)
    res = model.fit(dynamic_bandwidth=3, debiased=False, **options)
    sides = known_sides(*y.shape, **effects)
    start = res.params_uncorrected + res.std_errors
    beta = reference.descend(project(y, *sides), project(x, *sides), r, start)
    dense = reference.balanced_inference(beta, y, x, r, *sides, 3, **options)
    errors = np.sqrt(np.abs(np.diag(dense.cov)))
    assert_allclose((res.params_uncorrected - beta) / errors, 0, atol=10 * tolerance)
    # Either side forms each residual to within the rounding of its largest term.
    rounding = np.finfo(float).eps * np.abs(beta) @ x.std(axis=(1, 2)) / np.sqrt(y.size)
    assert_allclose(res.objective, np.mean(dense.resids**2), rtol=1e-10, atol=4 * rounding)
    assert_allclose((res.bias - dense.bias) / errors[:, None], 0, atol=tolerance)
    assert_allclose((res.cov - dense.cov) / np.outer(errors, errors), 0, atol=tolerance)


@pytest.mark.parametrize("shape", [(90, 23), (23, 90), (700, 18)])
@pytest.mark.parametrize("effects", [{}, TWO_WAY, {"entity_trend": 2}], ids=str)
def test_an_event_study_with_controls_matches_dense(shape, effects):
    assert_matches_dense(*event_study(*shape, 9, 8, 2), 2, effects)


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"cov_type": "unadjusted"},
        {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
        {"cov_type": "hac", "serial_bandwidth": 2},
        {"cov_type": "driscoll-kraay", "serial_bandwidth": 2},
    ],
    ids=str,
)
def test_covariances_match_dense(options):
    assert_matches_dense(*event_study(80, 30, 6, 6, 1), 1, TWO_WAY, **options)


def test_nearly_collinear_regressors_and_huge_effects_match_dense():
    y, x = make_panel(120, 25, 14, 2)
    close = x.copy()
    close[5] = x[4] + 1e-3 * x[5]
    assert_matches_dense(y, close, 2, TWO_WAY, tolerance=1e-6)
    levels = 1e6 * np.random.default_rng(0).normal(size=(14, 120, 1))
    assert_matches_dense(y, x + levels, 2, TWO_WAY, tolerance=1e-6)


def test_a_well_explained_outcome_matches_dense():
    y, x = make_panel(120, 25, 14, 2)
    assert_matches_dense(y + 1e3 * x.sum(axis=0), x, 2, TWO_WAY, tolerance=1e-6)


@pytest.mark.parametrize("shape", [(60, 25), (25, 60)])
def test_the_hessian_matches_finite_differences(shape):
    y, x = event_study(*shape, 7, 7, 2)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=2, **TWO_WAY)
    beta = model.fit().params.to_numpy() + 0.05
    slopes = [
        (model.gradient(beta + h) - model.gradient(beta - h)) / 2e-4 for h in 1e-4 * np.eye(14)
    ]
    assert_allclose(model.hessian(beta), slopes, atol=1e-6)


def test_restrictions_give_the_same_fit_on_both_exact_back_ends(monkeypatch):
    model = ep.InteractiveFE.from_arrays(*event_study(600, 20, 8, 6, 2), n_factors=2, **TWO_WAY)
    fits = []
    for backend in ("direct", "gram"):
        monkeypatch.setenv("EIGENPANEL_BACKEND", backend)
        fits.append(model.fit(constraints="x2 = x3", bounds={"x1": (None, 0.9)}))
    assert fits[0].params_uncorrected["x1"] == 0.9
    assert_allclose(fits[0].params, fits[1].params, atol=1e-9)
    assert_allclose(fits[0].cov, fits[1].cov, atol=1e-10)


def test_threads_change_nothing():
    model = ep.InteractiveFE.from_arrays(*event_study(2500, 24, 8, 8, 2), n_factors=2, **TWO_WAY)
    one, two = model.fit(threads=1), model.fit(threads=2)
    assert_array_equal(one.params, two.params)
    assert_array_equal(one.cov, two.cov)


def deceptive_panel(seed, n, t=12, k=7):
    """The first regressor is mostly a factor that is close to the outcome's own. OLS then lies in
    the basin of a minimum that has clear factors, and that is often not the lowest."""
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(2, n, 1)) * rng.normal(size=(2, 1, t))
    x = rng.normal(size=(k, n, t))
    x[0] = parts[0] + parts[1] + rng.uniform(0.05, 0.3) * x[0]
    return x.sum(axis=0) + 3 * parts[seed % 2] + 0.3 * rng.normal(size=(n, t)), x


@pytest.mark.parametrize("n", [60, 900])  # the second is screened on a sketch
def test_screening_notices_a_second_minimum(n, monkeypatch):
    monkeypatch.setenv("EIGENPANEL_BACKEND", "direct")
    trapped = 0
    for seed in range(20):
        model = ep.InteractiveFE.from_arrays(*deceptive_panel(seed, n), n_factors=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ep.EigenpanelWarning)
            local, default, thorough = (
                model.fit(search=search).objective for search in ("local", "auto", "multistart")
            )
        assert_allclose(default, thorough, rtol=1e-9)
        trapped += local > 1.01 * thorough
    assert trapped >= 5


def test_hundreds_of_regressors_match_dense():
    y, x = make_panel(150, 20, 200, 1)
    res = ep.InteractiveFE.from_arrays(y, x, n_factors=1).fit()
    dense = reference.balanced_inference(
        res.params_uncorrected.to_numpy(), y, x, 1, *known_sides(150, 20), 4
    )
    assert_allclose(dense.score, 0, atol=1e-6)
    assert_allclose(res.cov * res.df_resid / res.nobs, dense.cov, atol=1e-10)


@pytest.mark.parametrize("shape", [(330, 21), (21, 90)])
@pytest.mark.parametrize("known", [False, True])
def test_mostly_dummies_match_dense(shape, known):
    rng = np.random.default_rng(3)
    y, x = event_study(*shape, 9, 3, 2)
    x[2] += x[3]  # so that two dummies overlap
    sides = {
        "known_factors": rng.normal(size=(shape[1], 2)),
        "known_loadings": rng.normal(3, 1, (shape[0], 2)),
    }
    assert_matches_dense(y, x, 2, TWO_WAY | (sides if known else {}))


def test_dependent_dummies_are_named():
    y, x = event_study(200, 20, 9, 1, 1)
    absorbed, collinear = x.copy(), x.copy()
    absorbed[4] = (np.arange(200) < 5)[:, None]
    collinear[6] = x[2] + x[3]
    with pytest.raises(ep.InputError, match=r"^'x5' is absorbed[^;]*$"):
        ep.InteractiveFE.from_arrays(y, absorbed, n_factors=1, **TWO_WAY)
    with pytest.raises(ep.InputError, match="'x7' is collinear with 'x3', 'x4', given"):
        ep.InteractiveFE.from_arrays(y, collinear, n_factors=1, **TWO_WAY)

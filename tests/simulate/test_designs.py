import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import eigenpanel as ep
from eigenpanel import _core, simulate

DESIGNS = [
    (simulate.MoonWeidner2017(7, 5, rho=0.9, n_factors=2), 1, 2),
    (simulate.MoonWeidner2017(7, 5, rho=0, n_factors=0), 1, 0),
    (simulate.MoonWeidner2017(7, 5, rho=-0.5, errors="normal", factor_sd=0), 1, 1),
    (simulate.MoonWeidner2015(7, 5), 1, 2),
    (simulate.LeeMoonWeidner2012(7, 5, alpha=0.5), 1, 1),
    (simulate.Bai2009(7, 5), 5, 2),
    (simulate.BaiNg2002(7, 5, n_factors=3), 0, 3),
]


def ols(sample):
    return np.sum(sample.x[0] * sample.y) / np.sum(sample.x[0] ** 2)


def assert_matches(row, published, published_reps, rounding):
    """Within four standard errors of the difference of two simulations."""
    widening = np.sqrt(1 + row["count"] / published_reps)
    for name, value in published.items():
        assert abs(row[name] - value) < 4 * widening * row[f"{name}_error"] + rounding, name


@pytest.mark.parametrize(("design", "k", "r"), DESIGNS)
def test_shapes_seeding_and_pickling(design, k, r):
    sample = design(np.random.default_rng(1))
    arrays = sample.y, sample.x, sample.beta, sample.loadings, sample.factors, sample.errors
    assert [a.shape for a in arrays] == [(7, 5), (k, 7, 5), (k,), (7, r), (5, r), (7, 5)]
    copy = pickle.loads(pickle.dumps(design))
    assert copy == design
    np.testing.assert_array_equal(copy(np.random.default_rng(1)).y, sample.y)
    assert not np.any(design(np.random.default_rng(2)).y == sample.y)
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.n_periods = 3


def test_errors_are_student_with_five_degrees_of_freedom():
    draws = _core.simulation.student_errors(0, 1000, 1000).ravel() * np.sqrt(5 / 3)
    assert stats.kstest(draws[:200_000], stats.t(5).cdf).pvalue > 0.001
    for cut in 3, 10:
        expected = 2 * stats.t(5).sf(cut) * draws.size
        assert abs(np.sum(np.abs(draws) > cut) - expected) < 4 * np.sqrt(expected)
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.004


@pytest.mark.parametrize("errors", ["t", "normal"])
def test_the_dynamic_panel_starts_in_its_stationary_law(errors):
    rho, phi, sd = 0.9, 0.7, 0.5
    design = simulate.MoonWeidner2017(5, 1, rho=rho, factor_rho=phi, errors=errors)

    def moments(s):
        start = s.x[0, :, 0]
        return np.mean(start**2), np.mean(start * s.loadings[:, 0]) * s.factors[0, 0]

    # E loading^2 = 2, and the filtered factor is an AR(2) with roots rho and phi.
    variance = (1 + 2 * sd**2 * (1 + rho * phi) / (1 - rho * phi)) / (1 - rho**2)
    covariance = 2 * sd**2 * phi / (1 - rho * phi)
    table = simulate.monte_carlo(design, moments, 4000).statistics([variance, covariance])
    assert (table["bias"].abs() < 4 * table["bias_error"]).all()


@pytest.mark.parametrize(
    ("options", "bias", "std"),
    [  # the OLS columns of Moon and Weidner (2017), tables S.1, S.5 and S.11
        ({"n_periods": 5, "rho": 0.3}, 0.1232, 0.1444),
        ({"n_periods": 10, "rho": 0.9}, 0.0218, 0.0513),
        ({"n_periods": 20, "rho": 0.6, "factor_rho": 0.7, "factor_sd": 0.2}, 0.0474, 0.0382),
        ({"n_periods": 20, "rho": 0.3, "n_factors": 2}, 0.2096, 0.0884),
    ],
)
def test_moon_weidner_2017_ols(options, bias, std):
    result = simulate.monte_carlo(simulate.MoonWeidner2017(100, **options), ols, 1500)
    row = result.statistics(options["rho"]).iloc[0]
    assert_matches(row, {"bias": bias, "std": std}, 10_000, 5e-5)


def test_moon_weidner_2015_ols(published):
    cell = pd.read_csv(published / "mw2015_table4.csv").set_index(["N", "T", "R"]).loc[100, 30, 0]
    design = simulate.MoonWeidner2015(100, 30)
    row = simulate.monte_carlo(design, ols, 1500).statistics(1).iloc[0]
    assert_matches(row, {"bias": cell["bias"], "std": cell["sd"]}, 10_000, 5e-5)
    errors = simulate.MoonWeidner2015(4000, 50)(np.random.default_rng(0)).errors
    assert errors.var() == pytest.approx(5 / 3, rel=0.03)
    assert np.mean(errors[:, 1:] * errors[:, :-1]) == pytest.approx(5 / 6, rel=0.03)


def test_bai_2009_infeasible_slopes(published):
    def with_known_factors(s):
        rest = np.eye(len(s.factors)) - s.factors @ np.linalg.pinv(s.factors)
        return np.linalg.lstsq((s.x @ rest).reshape(5, -1).T, (s.y @ rest).ravel(), rcond=None)[0]

    table = pd.read_csv(published / "bai2009_table1.csv").set_index(["estimator", "N", "T"])
    cell = table.loc["infeasible", 100, 20]
    found = simulate.monte_carlo(simulate.Bai2009(100, 20), with_known_factors, 1000).statistics()
    for k, name in enumerate(["beta1", "beta2", "mu", "gamma", "delta"]):
        expected = {"mean": cell[f"{name}_mean"], "std": cell[f"{name}_sd"]}
        assert_matches(found.loc[k], expected, 1000, 5e-4)


def test_measurement_error_spoils_the_regressor_and_not_the_instruments():
    design = simulate.LeeMoonWeidner2012(8000, 30, alpha=0.5, n_instruments=2)
    s = design(np.random.default_rng(0))
    np.testing.assert_array_equal(s.x[0, :, 1:], s.y[:, :-1])
    np.testing.assert_array_equal(s.instruments[0, :, 2:], s.y[:, :-2])
    np.testing.assert_array_equal(s.instruments[1, :, 3:], s.y[:, :-3])
    found = [np.mean(s.errors * z) for z in (s.errors, s.x[0], *s.instruments)]
    assert found == pytest.approx([1 + 0.4 * 1.25, -0.5 * 0.4, 0, 0], abs=0.02)
    assert s.loadings.var() == pytest.approx(0.4, rel=0.06)


@pytest.mark.parametrize(("given", "variance"), [(None, 3), (6, 6)])
def test_bai_ng_error_variance(given, variance):
    design = simulate.BaiNg2002(400, 400, n_factors=3, error_variance=given)
    assert design(np.random.default_rng(0)).errors.var() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize(
    "bad",
    [{"rho": 1}, {"rho": np.nan}, {"n_periods": 0}, {"factor_sd": -1}, {"errors": "cauchy"}],
)
def test_bad_parameters_are_named(bad):
    with pytest.raises(ep.InputError, match=next(iter(bad))):
        simulate.MoonWeidner2017(**{"n_entities": 5, "n_periods": 5, "rho": 0.5} | bad)


def test_a_seed_is_not_a_generator():
    with pytest.raises(ep.InputError, match="default_rng"):
        simulate.Bai2009(5, 5)(0)

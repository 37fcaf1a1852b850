"""Linear inequalities in `constraints`."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

import eigenpanel as ep
import reference

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")


@pytest.fixture(scope="module")
def panel():
    return reference.make_panel(40, 20, 3, 1)


def model_of(y, x, **options):
    return ep.InteractiveFE.from_arrays(y, x, n_factors=1, **options)


@pytest.mark.parametrize("correction", [None, "analytic", "jackknife"])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_an_inequality_is_a_bound_in_other_coordinates(panel, correction, missing):
    # b1 x1 + b2 x2 = (b1 + b2) x1 + b2 (x2 - x1)
    y, x = panel
    y = np.where(np.random.default_rng(0).random(y.shape) < missing, np.nan, y)
    ceiling = round(model_of(y, x).fit().params.iloc[:2].sum() - 0.02, 2)
    res = model_of(y, x).fit(constraints=f"x1 + x2 <= {ceiling}", bias_correction=correction)
    other = model_of(y, [x[0], x[1] - x[0], x[2]]).fit(
        bounds={"x1": (None, ceiling)}, bias_correction=correction
    )
    change = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 1]])
    assert_allclose(res.params_uncorrected.iloc[:2].sum(), ceiling, rtol=1e-10)
    assert_allclose(change @ res.params, other.params, atol=1e-6)
    assert_allclose(change @ res.cov.to_numpy() @ change.T, other.cov, rtol=1e-4, atol=1e-9)
    assert_allclose(res.conf_int()[1:], other.conf_int()[1:], atol=0.05 * res.std_errors.max())
    assert res.df_resid == other.df_resid
    if correction == "analytic" and not missing:
        assert_allclose(res.conf_int(method="lr")[1:], other.conf_int(method="lr")[1:], atol=1e-6)
        assert_allclose(res.lr_test("x2 = 2").stat, other.lr_test("x2 = 2").stat, rtol=1e-5)


def test_a_slack_inequality_changes_nothing(panel):
    free, res = model_of(*panel).fit(), model_of(*panel).fit(constraints="x1 - x2 <= 50")
    # The second step minimises L(beta + bias), whose minimum is the corrected estimate.
    assert_allclose(res.params, free.params, atol=1e-9)
    assert_allclose(res.conf_int(), free.conf_int(), atol=1e-9)
    assert "Binding: none" in str(res.summary)


def test_inequalities_with_equalities_and_bounds_match_a_general_solver(panel):
    y, x = panel
    res = model_of(y, x).fit(
        constraints=["x1 + x2 + x3 = 5", "0.9 >= x2 - x1 >= -1", "x3 <= 1.2*x2"],
        bounds={"x1": (0, None)},
    )
    rows, ceilings = np.array([[-1, 1, 0], [1, -1, 0], [0, -1.2, 1]]), np.array([0.9, 1, 0])
    other = optimize.minimize(
        reference.objective,
        [1, 2, 2],
        (y, x, 1),
        method="SLSQP",
        bounds=[(0, None), (None, None), (None, None)],
        constraints=[
            {"type": "eq", "fun": lambda beta: beta.sum() - 5},
            {"type": "ineq", "fun": lambda beta: ceilings - rows @ beta},
        ],
        tol=1e-13,
    )
    assert_allclose(res.params_uncorrected, other.x, atol=1e-5)
    assert res.optimization.certified
    assert (rows @ res.params <= ceilings + 1e-9).all()
    for method in ("wald", "lr"):
        ends = res.conf_int(method=method)
        assert ((ends["lower"] <= res.params + 1e-8) & (res.params <= ends["upper"] + 1e-8)).all()
    assert (res.bootstrap(5, progress=False).draws @ rows.T <= ceilings + 1e-9).all(axis=None)
    assert str(pickle.loads(pickle.dumps(res)).summary) == str(res.summary)


@given(seed=st.integers(0, 10**6), count=st.integers(1, 4))
def test_the_proof_holds_within_inequalities(seed, count):
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(5, 14, 1)) * rng.normal(size=(5, 1, 9))
    x = parts[:3] + 0.4 * rng.normal(size=(3, 14, 9))
    y = np.tensordot(rng.normal(size=5), parts, 1) + 0.3 * rng.normal(size=(14, 9))
    rows, inside = rng.normal(size=(count, 3)), rng.normal(size=3)
    ceilings = rows @ inside + rng.uniform(0.2, 1, count)
    text = [f"{a}*x1 + {b}*x2 + {c}*x3 <= {g}" for (a, b, c), g in zip(rows, ceilings, strict=True)]
    res = model_of(y, x).fit(constraints=text)
    beta = res.params_uncorrected.to_numpy()
    assert res.optimization.certified
    assert (rows @ beta <= ceilings + 1e-9).all()
    steps = rng.normal(size=(2, 1000, 3)) * 10 ** rng.uniform(-4, 1, (2, 1000, 1))
    points = np.vstack([beta + steps[0], inside + steps[1]])
    errors = y - np.tensordot(points[(points @ rows.T <= ceilings).all(axis=1)], x, 1)
    values = (np.linalg.svd(errors, compute_uv=False)[:, 1:] ** 2).sum(axis=1) / y.size
    assert values.min() >= res.optimization.lower_bound


def test_an_inequality_on_one_coefficient_is_a_bound(panel):
    res = model_of(*panel).fit(constraints="-2*x1 >= -1, x2 >= 0", bounds={"x1": (0, 4)})
    other = model_of(*panel).fit(bounds={"x1": (0, 0.5), "x2": (0, None)})
    assert res.params["x1"] == 0.5
    assert str(res.summary) == str(other.summary)


def test_the_summary_names_what_binds(panel):
    text = str(model_of(*panel).fit(constraints="x1 + x2 <= 1, x3 >= x1 - 9").summary)
    assert "Binding: x1 + x2 <= 1." in " ".join(text.split())


def test_intervals_stop_where_the_inequalities_leave_no_room(panel):
    model = model_of(*panel)
    b1, b2, _ = model.fit().params
    res = model.fit(constraints=f"x1 + x2 <= {b1 + b2 + 0.01}, x2 >= {b2 - 0.01}")
    for method in ("wald", "lr"):
        assert_allclose(res.conf_int(method=method).loc["x1", "upper"], b1 + 0.02, atol=1e-7)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("x1 + x2 <= 1, x1 + x2 >= 2", "no coefficients satisfy"),
        ("x1 <= 1, x1 >= 2", "no coefficients satisfy"),
        ("x1 + x2 = 3, x1 + x2 <= 2", "no coefficients satisfy"),
        ("x1 + x2 < 1", "<= or >="),
        ("x1 - x1 <= 1", "involves no coefficient"),
        ("x1 * x2 <= 1", "not linear"),
        ("x1 + x2 <= 1, x1 + x2 >= 1", "write it with ="),
    ],
)
def test_bad_inequalities_are_refused(panel, constraints, message):
    with pytest.raises(ep.InputError, match=message):
        model_of(*panel).fit(constraints=constraints)


def test_what_cannot_honour_an_inequality_refuses_it(panel):
    res = model_of(*panel).fit(constraints="x1 + x2 <= 1")
    with pytest.raises(ep.InputError, match="only equations"):
        res.wald_test("x1 <= 1")
    for method in (res.hausman_test, res.weak_factor_inference):
        with pytest.raises(ep.InputError, match="bounds or constraints"):
            method()
    with pytest.raises(ep.InputError, match="inequalities"):
        model_of(*panel).fit(constraints="x1 <= 1", small_sample=True)
    with pytest.raises(ep.InputError, match="outside"):
        res.lr_test("x1 = 1, x2 = 1")


def test_absorbed_effects_keep_to_an_inequality(panel):
    y, x = panel
    groups = np.random.default_rng(0).integers(3, size=y.shape)
    res = model_of(y, x, other_effects=groups).fit(constraints="x1 + x2 <= 2")
    dummies = model_of(y, [*x, *(1.0 * (groups == g) for g in range(3))])
    other = dummies.fit(constraints="x1 + x2 <= 2", search="multistart")
    assert_allclose(res.params_uncorrected, other.params_uncorrected[:3], atol=1e-5)
    assert_allclose(res.params.iloc[:2].sum(), 2)


def test_a_binding_inequality_on_cigar_gives_the_fit_with_that_equation(cigar):
    formula = "np.log(sales) ~ lag(np.log(sales)) + lag(np.log(sales), 2) + np.log(price / cpi)"
    model = ep.InteractiveFE.from_formula(
        f"{formula} + EntityEffects + TimeEffects", cigar, entity="state", time="year", n_factors=1
    )
    persistence = "lag(np.log(sales)) + lag(np.log(sales), 2)"
    res, equal = (model.fit(constraints=f"{persistence} {sign} 0.4") for sign in ("<=", "="))
    assert res.optimization.certified
    assert_allclose(res.params_uncorrected, equal.params_uncorrected, atol=1e-8)
    assert_allclose(res.params.iloc[:2].sum(), 0.4)

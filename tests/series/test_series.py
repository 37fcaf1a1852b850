import itertools
import math
import pickle
from functools import reduce

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import inv, matrix_power, norm
from numpy.testing import assert_allclose

import eigenpanel as ep

PARTS = ["objective", "loading_projector", "factor_projector", "residuals"]
SHAPES = [(12, 7, 2), (7, 12, 2), (9, 9, 1), (30, 8, 3)]


class Case:
    """Random loadings and factors, with dense versions of what the papers build from them."""

    def __init__(self, n, t, r, seed=0):
        self.rng = np.random.default_rng(seed)
        self.shape, self.rank, self.cells = (n, t), r, n * t
        self.lam, self.f = self.rng.normal(size=(n, r)), self.rng.normal(size=(t, r))
        self.series = ep.PerturbationSeries(self.lam, self.f)
        self.m_lam = np.eye(n) - self.lam @ inv(self.lam.T @ self.lam) @ self.lam.T
        self.m_f = np.eye(t) - self.f @ inv(self.f.T @ self.f) @ self.f.T
        self.g = self.lam @ inv(self.lam.T @ self.lam) @ inv(self.f.T @ self.f) @ self.f.T

    def perturbation(self, share_of_radius=0.5):
        p = self.rng.normal(size=self.shape)
        return p * share_of_radius * self.series.radius * self.cells**0.5 / norm(p, 2)

    def exact(self, p):
        u, s, vt = np.linalg.svd(self.lam @ self.f.T + p, full_matrices=False)
        r = self.rank
        return {
            "objective": np.sum(s[r:] ** 2) / self.cells,
            "loading_projector": np.eye(len(u)) - u[:, :r] @ u[:, :r].T,
            "factor_projector": np.eye(len(vt.T)) - vt[:r].T @ vt[:r],
            "residuals": u[:, r:] * s[r:] @ vt[r:],
        }

    def error(self, part, p, order):
        return norm(np.atleast_2d(getattr(self.series, part)(p, order) - self.exact(p)[part]), 2)

    def term(self, part, p, order):
        method = getattr(self.series, part)
        return method(p, order) - method(p, order - 1)

    def listed_sum(self, matrices, projector=False):
        """The sum in (C.10), or the one whose trace is (C.6), composition by composition."""
        g, base, total = len(matrices), self.lam @ self.f.T, 0
        s = [-self.m_lam] + [matrix_power(self.g @ self.g.T, k) for k in range(1, g + 1)]
        for p in range(1, g + 1):
            for sizes in itertools.product((1, 2), repeat=p):
                if sum(sizes) != g:
                    continue
                ts = []
                for size, end in zip(sizes, np.cumsum(sizes), strict=True):
                    a, b = matrices[end - size], matrices[end - 1]
                    ts.append(base @ a.T + a @ base.T if size == 1 else a @ b.T)
                for picks in itertools.combinations_with_replacement(
                    range(p + 1), p - 1 + projector
                ):
                    powers = np.bincount(np.array(picks, dtype=int), minlength=p + 1)
                    chain = [t @ s[k] for t, k in zip(ts, powers[1:], strict=True)]
                    total = total + (-1) ** (p + 1) * reduce(np.matmul, chain, s[powers[0]])
        return total


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("part", PARTS)
def test_the_error_falls_at_the_right_rate(shape, part):
    case = Case(*shape)
    p = case.perturbation(0.8)
    for order in range(2, 7):
        # Taking the worse of p and -p keeps the next two terms from cancelling.
        errors = [max(case.error(part, h * p, order) for h in (size, -size)) for size in (1, 0.5)]
        assert math.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.4)
    assert case.error(part, p, 30) < 1e-13


@given(
    n=st.integers(3, 12),
    t=st.integers(3, 12),
    r=st.integers(1, 2),
    share=st.sampled_from([0.01, 0.1, 0.25, 0.6, 0.99]),
    aimed=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_errors_stay_within_their_bounds(n, t, r, share, aimed, seed):
    case = Case(n, t, r, seed)
    p = case.perturbation(share)
    if aimed:  # at the weakest factor, shrinking and turning it
        u, _, vt = np.linalg.svd(case.lam @ case.f.T)
        p = (
            norm(p, 2)
            * u[:, r - 1 : r + 1]
            @ np.array([[-0.6, 0.8], [0.8, 0.6]])
            @ vt[r - 1 : r + 1]
        )
    for part, order in itertools.product(PARTS, range(7)):
        assert case.error(part, p, order) <= case.series.remainder_bound(p, order, of=part) + 1e-13


def test_radius_and_bounds_are_the_published_formulas():
    case = Case(200, 150, 2)
    high, low = np.linalg.svd(case.lam @ case.f.T)[1][:2] / case.cells**0.5
    assert case.series.radius == pytest.approx(1 / (4 * high / low**2 + 1 / (2 * high)))
    alpha = 16 * high / low**2 * 0.01 * case.series.radius
    small, large = case.perturbation(0.01), case.perturbation(0.9)
    c13 = 2 * 3 * alpha**3 * low**2 / (2 * (1 - alpha) ** 2)
    c18 = [148 * gamma**3 * low**2 / (4 * (1 - gamma)) for gamma in (0.01, 0.9)]
    assert case.series.remainder_bound(small, 2) == pytest.approx(min(c13, c18[0]))
    assert case.series.remainder_bound(large, 2) == pytest.approx(c18[1])


@pytest.mark.parametrize("shape", SHAPES)
def test_closed_forms_of_theorem_3_3(shape):
    case = Case(*shape)
    p = case.perturbation()
    sides = {
        "loading_projector": (p, case.m_lam, case.m_f, case.g),
        "factor_projector": (p.T, case.m_f, case.m_lam, case.g.T),
    }
    for part, (e, own, other, g) in sides.items():
        first = own @ e @ g.T
        half = first @ e @ g.T - own @ e @ other @ e.T @ g @ g.T
        second = half + half.T - first @ first.T + first.T @ first
        assert_allclose(getattr(case.series, part)(p, 0), own, atol=1e-13)
        assert_allclose(case.term(part, p, 1), -first - first.T, atol=1e-13)
        assert_allclose(case.term(part, p, 2), second, atol=1e-13)
    core = case.m_lam @ p @ case.m_f
    second = -core @ p.T @ case.g - case.g @ p.T @ core - case.m_lam @ p @ case.g.T @ p @ case.m_f
    assert not case.series.residuals(p, 0).any()
    assert_allclose(case.term("residuals", p, 1), core, atol=1e-13)
    assert_allclose(case.term("residuals", p, 2), second, atol=1e-13)


@pytest.mark.parametrize("shape", SHAPES)
def test_closed_forms_of_theorem_3_1(shape):
    case = Case(*shape)
    x, e = case.rng.normal(size=(3, *case.shape)), case.perturbation()
    ml, mf, g, root = case.m_lam, case.m_f, case.g, case.cells**0.5
    found = case.series.quadratic(x, e)
    w = [[np.trace(mf @ a.T @ ml @ b) / case.cells for b in x] for a in x]
    c2 = [
        np.trace(e @ mf @ e.T @ ml @ a @ g.T)
        + np.trace(e.T @ ml @ e @ mf @ a.T @ g)
        + np.trace(e.T @ ml @ a @ mf @ e.T @ g)
        for a in x
    ]
    assert_allclose(found.W, w, rtol=1e-10)
    assert_allclose(found.C1, [np.trace(mf @ e.T @ ml @ a) / root for a in x], rtol=1e-10)
    assert_allclose(found.C2, -np.array(c2) / root, rtol=1e-10)
    assert found.objective([0, 0, 0]) == pytest.approx(case.exact(e)["objective"], rel=1e-10)


def test_the_quadratic_follows_the_objective_to_its_minimum():
    from scipy.optimize import minimize

    case = Case(40, 30, 2)
    x, e = case.rng.normal(size=(2, 40, 30)), case.perturbation(0.05)
    found = case.series.quadratic(x, e)

    def exact(delta):
        return case.exact(e - np.tensordot(delta, x, 1))["objective"]

    best = minimize(exact, [0, 0], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1})
    assert norm(found.minimizer - best.x) < 0.01 * norm(best.x)
    points = np.outer([-1, 1, 3], best.x)
    changes = [exact(delta) - exact([0, 0]) for delta in points]
    assert_allclose(found.objective(points) - found.objective([0, 0]), changes, rtol=0.01)
    stored = pickle.loads(pickle.dumps(found))
    found.W[:] = 0
    assert str(stored) == str(found)
    with pytest.warns(ep.InferenceWarning, match="outside the radius"):
        found.objective([1, 1])
    with pytest.raises(ep.InputError, match="delta"):
        found.objective([1, 1, 1])
    with pytest.raises(ep.EstimationError, match="singular"):
        _ = case.series.quadratic(case.lam @ case.f.T, e).minimizer


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_terms_equal_the_listed_sums(shape):
    case = Case(*shape)
    p = case.perturbation(0.9)
    for g in range(2, 7):
        listed = np.trace(case.listed_sum([p] * g))
        assert case.series.coefficient(*[p] * g) == pytest.approx(listed, rel=1e-8, abs=0)
        assert case.term("objective", p, g) == pytest.approx(listed / case.cells, rel=1e-6, abs=0)
        listed = case.listed_sum([p] * g, projector=True)
        assert_allclose(case.term("loading_projector", p, g), listed, atol=1e-14)


@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("picks", ["0", "01", "012", "010", "0123", "0101", "01201"])
def test_coefficients_are_the_symmetrised_listed_sums(shape, picks):
    case = Case(*shape)
    pool = case.rng.normal(size=(4, *case.shape))
    orders = set(itertools.permutations(map(int, picks)))
    listed = np.mean([np.trace(case.listed_sum(pool[list(order)])) for order in orders])
    found = case.series.coefficient(*(pool[int(k)] for k in picks))
    assert found == pytest.approx(listed, rel=1e-9, abs=1e-11)


def test_only_the_product_matters_whatever_the_scales():
    case = Case(12, 7, 2)
    p, scales = case.perturbation(), np.array([1e8, 1e-8])
    other = ep.PerturbationSeries(pd.DataFrame(case.lam * scales), case.f / scales)
    assert_allclose(
        other.residuals(np.asfortranarray(p), 5), case.series.residuals(p, 5), atol=1e-13
    )
    assert pickle.loads(pickle.dumps(other)).radius == pytest.approx(case.series.radius)


def test_factors_a_million_times_the_noise():
    case = Case(12, 7, 2)
    p = case.perturbation()
    strong = ep.PerturbationSeries(1e9 * case.lam, case.f)
    core = case.m_lam @ p @ case.m_f
    assert strong.objective(p, 6) == pytest.approx(np.mean(core**2), rel=1e-8)
    assert_allclose(strong.residuals(p, 6), core, atol=1e-9)


@pytest.mark.parametrize("turned", [False, True])
def test_a_long_side_needs_no_square_matrix(turned):
    rng = np.random.default_rng(0)
    lam, f, p = rng.normal(size=200_000), rng.normal(size=5), 0.1 * rng.normal(size=(200_000, 5))
    expected = np.sum(np.linalg.svd(np.outer(lam, f) + p, compute_uv=False)[1:] ** 2) / p.size
    if turned:
        lam, f, p = f, lam, p.T
    one, two = (ep.PerturbationSeries(lam, f, threads=threads) for threads in (1, 2))
    assert one.objective(p, 12) == two.objective(p, 12) == pytest.approx(expected, rel=1e-10)
    assert np.mean(two.residuals(p, 12) ** 2) == pytest.approx(expected, rel=1e-10)


def test_a_projector_that_cannot_fit_is_refused():
    series = ep.PerturbationSeries(np.ones(3_000_000), np.ones(2))
    with pytest.raises(ep.InputError, match="72,000.0 GB"):
        series.loading_projector(np.zeros((3_000_000, 2)), 2)


def test_no_factors():
    p = np.random.default_rng(0).normal(size=(6, 4))
    series = ep.PerturbationSeries(np.empty((6, 0)), np.empty((4, 0)))
    assert series.objective(p, 5) == pytest.approx(np.mean(p**2))
    assert series.remainder_bound(p, 1) >= np.mean(p**2) > series.remainder_bound(p, 2) == 0
    assert_allclose(series.residuals(p, 3), p)
    assert_allclose(series.factor_projector(p, 3), np.eye(4))
    assert series.quadratic(p, 2 * p).minimizer == pytest.approx([2])


def test_outside_the_radius():
    case = Case(12, 7, 2)
    p = case.perturbation(1.01)
    for part in PARTS:
        with pytest.warns(ep.InferenceWarning, match="outside the radius"):
            getattr(case.series, part)(p, 3)
    with pytest.warns(ep.InferenceWarning, match="outside the radius"):
        assert case.series.remainder_bound(p, 3) == math.inf
    with pytest.warns(ep.InferenceWarning), pytest.raises(ep.EstimationError, match="overflowed"):
        case.series.objective(1e6 * p, 200)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda c: ep.PerturbationSeries(c.lam, c.f.T), r"\(T, R\)"),
        (lambda c: ep.PerturbationSeries(c.lam[:, [0, 0]], c.f), "loadings are zero or collinear"),
        (lambda c: ep.PerturbationSeries(c.lam, 0 * c.f), "factors are zero or collinear"),
        (lambda c: ep.PerturbationSeries(c.lam, c.f * [1, 1e-18]), "weakest factor"),
        (lambda c: ep.PerturbationSeries(c.lam * np.nan, c.f), "loadings has missing"),
        (lambda c: c.series.objective(c.g.T, 2), r"\(12, 7\), not \(7, 12\)"),
        (lambda c: c.series.objective(c.g * 1j, 2), "real numbers"),
        (lambda c: c.series.objective(c.g, -1), "order"),
        (lambda c: c.series.remainder_bound(c.g, 2, of="score"), "of must be"),
        (lambda c: c.series.coefficient(), "number of matrices"),
        (lambda c: c.series.coefficient(*(k * c.g for k in range(16))), "too many different"),
        (lambda c: c.series.quadratic(c.g[:, :, None], c.g), "x must have shape"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ep.InputError, match=cause):
        call(Case(12, 7, 2))

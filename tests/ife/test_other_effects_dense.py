"""Absorbed effects against dense dummies, on unconnected, nested and redundant categories."""

import gzip
import pickle
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import orth
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")

# Each takes a generator and the entity i and the period t of each cell.
GAPS = {
    "none": lambda rng, i, t: i >= 0,
    "scattered": lambda rng, i, t: rng.random(i.shape) > 0.25,
    "late entry": lambda rng, i, t: t >= i // 4,
    "two waves": lambda rng, i, t: (i < len(i) // 2) == (t < t.shape[1] // 2),
    "three waves with holes": lambda rng, i, t: (i % 3 == t % 3) & (rng.random(i.shape) > 0.1),
}
CATEGORIES = {
    "random": lambda rng, i, t: rng.integers(5, size=i.shape),
    "many random": lambda rng, i, t: rng.integers(i.size // 6, size=i.shape),
    "entity": lambda rng, i, t: i,
    "period": lambda rng, i, t: t,
    "state": lambda rng, i, t: i // 3,
    "era": lambda rng, i, t: t // 3,
    "state by period": lambda rng, i, t: i // 3 * 100 + t,
    "region by period": lambda rng, i, t: i // 6 * 100 + t,
    "sector by period": lambda rng, i, t: i % 2 * 100 + t,
    "state by era": lambda rng, i, t: i // 3 * 100 + t // 3,
    "entity by era": lambda rng, i, t: i * 100 + t // 4,
    "age": lambda rng, i, t: t - i // 3,
    "employer": lambda rng, i, t: i // 2 + (rng.random(i.shape) < 0.1).cumsum(axis=1),
    "wave": lambda rng, i, t: t < t.shape[1] // 2,
    "regime": lambda rng, i, t: np.where(i < len(i) // 2, (i < 3) & (t >= 2), 2),
}
# Each takes a generator and the positions of the periods or the entities.
KNOWN = {
    "none": lambda rng, s: None,
    "random": lambda rng, s: rng.normal(size=(len(s), 1)),
    "tenths": lambda rng, s: (s / 10 + 0.3)[:, None],
    "dummies": lambda rng, s: np.eye(2)[s // 3 % 2],
    "by group": lambda rng, s: rng.normal(size=(len(s), 1))[s // 3],
    "waves": lambda rng, s: np.column_stack([np.sin(s), np.cos(s)]),
}
WEIGHTS = {
    "none": lambda rng, i, t: None,
    "separable": lambda rng, i, t: (1 + i % 3) * (1.0 + t),
    "general": lambda rng, i, t: rng.uniform(0.5, 3, i.shape),
    "with zeros": lambda rng, i, t: rng.integers(12, size=i.shape).astype(float),
}


@dataclass
class Case:
    y: np.ndarray
    x: np.ndarray
    sets: np.ndarray
    options: dict

    @property
    def seen(self):
        weights = self.options.get("weights")
        return ~np.isnan(self.y) & (True if weights is None else weights > 0)

    def dummies(self):
        return [1.0 * (codes == c) for codes in self.sets for c in np.unique(codes[self.seen])]

    def effects(self):
        """A column for every coefficient of every additive effect, on the observed cells."""
        (n, t), get = self.y.shape, self.options.get
        powers = get("entity_trend", 0) + 1 if get("entity_effects") or get("entity_trend") else 0
        series = [np.vander(np.linspace(-1, 1, t), powers), get("known_factors")]
        traits = [np.ones((n, int(get("time_effects", False)))), get("known_loadings")]
        columns = [np.reshape(self.dummies(), (-1, n * t)).T]
        columns += [np.kron(np.eye(n), known) for known in series if known is not None]
        columns += [np.kron(known, np.eye(t)) for known in traits if known is not None]
        return np.hstack(columns)[self.seen.ravel()]

    def dense_fit(self):
        """The coefficients and the residual degrees of freedom, by singular values."""
        weights, seen = self.options.get("weights"), self.seen
        roots = np.ones(seen.sum()) if weights is None else np.sqrt(weights[seen])
        basis, values, _ = np.linalg.svd(roots[:, None] * self.effects(), full_matrices=False)
        basis = basis[:, values > 1e-10]
        data = roots[:, None] * np.column_stack([self.y[seen], *self.x[:, seen]])
        left = data - basis @ (basis.T @ data)
        return np.linalg.lstsq(left[:, 1:], left[:, 0])[0], len(left) - basis.shape[1] - len(self.x)

    def absorbed(self, rank):
        return ep.InteractiveFE.from_arrays(
            self.y, self.x, n_factors=rank, other_effects=self.sets, **self.options
        )

    def with_dummies(self, rank):
        """The model whose further regressors are the dummies that add to the rank."""
        dummies, effects = self.dummies(), self.effects()
        known, kept = effects[:, len(dummies) :], []
        basis = orth(known, 1e-10) if known.size else known
        for dummy, column in zip(dummies, effects.T, strict=False):
            left = column - basis @ (basis.T @ column)
            if np.linalg.norm(left) > 1e-7:
                basis = np.column_stack([basis, left / np.linalg.norm(left)])
                kept.append(dummy)
        return ep.InteractiveFE.from_arrays(
            self.y, [*self.x, *kept], n_factors=rank, drop_absorbed=True, **self.options
        )


@st.composite
def cases(draw, categories=tuple(CATEGORIES), most_sets=4):
    def one_of(choices):
        return choices[draw(st.sampled_from(list(choices)))]

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    i, t = np.indices((draw(st.integers(12, 20)), draw(st.integers(9, 14))))
    kinds = draw(st.lists(st.sampled_from(categories), min_size=1, max_size=most_sets))
    sets = np.array([CATEGORIES[kind](rng, i, t) for kind in kinds], dtype=int)
    shocks = sum(rng.normal(size=np.ptp(codes) + 1)[codes - codes.min()] for codes in sets)
    x = rng.normal(size=(2, *i.shape)) + shocks
    y = x[0] - x[1] + 3 * shocks + rng.normal(size=i.shape)
    options = {
        "entity_effects": draw(st.booleans()),
        "time_effects": draw(st.booleans()),
        "entity_trend": draw(st.sampled_from([0, 0, 0, 1, 2])),
        "known_factors": one_of(KNOWN)(rng, t[0]) if draw(st.booleans()) else None,
        "known_loadings": one_of(KNOWN)(rng, i[:, 0]) if draw(st.booleans()) else None,
        "weights": one_of(WEIGHTS)(rng, i, t),
    }
    return Case(np.where(one_of(GAPS)(rng, i, t), y, np.nan), x, sets, options)


@settings(max_examples=100)
@given(cases())
def test_without_factors_it_is_the_dense_regression(case):
    assume(case.dense_fit()[1] >= 5 and case.seen.any(axis=0).all() and case.seen.any(axis=1).all())
    res = case.absorbed(0).fit(bias_correction=None)
    beta, df_resid = without_dropped_cells(case, res).dense_fit()
    assert res.df_resid == df_resid
    assert_allclose(res.params, beta, rtol=1e-7, atol=1e-8)


def without_dropped_cells(case, res):
    """Entities and periods may have been too thin for their own coefficients."""
    y = np.full(case.y.shape, np.nan)
    cells = tuple(res.resids.index.get_level_values(level) for level in (0, 1))
    y[cells] = case.y[cells]
    return Case(y, case.x, case.sets, case.options)


# Factors can mimic the dummies of group-by-period effects, so that model has no unique fit.
ACROSS_PERIODS = ("random", "state", "era", "state by era", "age", "employer", "wave", "regime")


@settings(max_examples=25)
@given(cases(ACROSS_PERIODS, most_sets=3))
def test_with_a_factor_the_degrees_of_freedom_are_those_of_dummies(case):
    assume(
        case.dense_fit()[1] >= 50 and case.seen.any(axis=0).all() and case.seen.any(axis=1).all()
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ep.EigenpanelWarning)  # the data has no factor to find
        ours, theirs = (m.fit(search="local") for m in (case.absorbed(1), case.with_dummies(1)))
    assert ours.df_resid == theirs.df_resid


def ages_with_a_gap(seed):
    rng = np.random.default_rng(seed)
    entity, period = np.indices((20, 8))
    age = period - entity // 5 + 3
    common = 2 * rng.normal(size=(20, 2)) @ rng.normal(size=(2, 8))
    x = rng.normal(size=(20, 8)) + 0.3 * common
    y = x + common + rng.normal(size=11)[age] + rng.normal(size=(20, 8))
    y[:10, 3] = np.nan
    return Case(y, x[None], age[None], {})


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
@pytest.mark.parametrize(("seed", "rank"), [(205, 2), (206, 2), (207, 2), (0, 3), (1, 3)])
def test_the_minimum_is_no_worse_than_that_of_dummies(seed, rank):
    case = ages_with_a_gap(seed)
    ours, theirs = case.absorbed(rank).fit(), case.with_dummies(rank).fit()
    assert ours.objective <= theirs.objective * (1 + 1e-7)


def test_tests_start_from_the_minimum_that_the_search_found():
    """From the effects of a model without factors, one descent ends higher on this panel."""
    res = ages_with_a_gap(206).absorbed(2).fit(bias_correction=None)
    assert abs(res.lr_test(f"x1 = {res.params.iloc[0]:.17f}").stat) < 1e-5


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
def test_effects_and_factors_that_cancel_bring_a_warning():
    case, (i, t) = ages_with_a_gap(7), np.indices((20, 8))
    case.sets = np.array([case.sets[0], i % 2 * 8 + t])
    res = case.absorbed(3).fit()
    common = res.loadings.to_numpy() @ res.factors.to_numpy().T
    assert common.std() > 10 * np.nanstd(case.y)
    assert any("nearly cancel" in message for message in res.warnings)
    assert not any("cancel" in message for message in case.absorbed(2).fit().warnings)


def test_a_stored_fit_that_left_a_set_out_keeps_its_numbers():
    """An earlier release fitted the second set but not the first, on a panel of two waves."""
    stored = Path(__file__).with_name("split_panel_fit.pickle.gz").read_bytes()
    res, resids, effects = pickle.loads(gzip.decompress(stored))
    assert_allclose(res.resids, resids, atol=1e-10)
    assert_allclose(res.estimated_effects, effects, atol=1e-10)


def test_a_set_is_fitted_although_it_has_as_many_categories_as_overlaps():
    i, t = np.indices((40, 12))
    rng, regime = np.random.default_rng(0), CATEGORIES["regime"](None, i, t)
    x = rng.normal(size=i.shape) + 2 * (regime == 1)
    y = x + 5 * (regime == 1) + rng.normal(size=i.shape)
    options = {"entity_effects": True, "time_effects": True}
    case = Case(np.where(GAPS["two waves"](rng, i, t), y, np.nan), x[None], regime[None], options)
    res = case.absorbed(0).fit(bias_correction=None)
    assert_allclose([*res.params, res.df_resid], np.hstack(case.dense_fit()), rtol=1e-9)


def test_effects_that_leave_no_degrees_of_freedom_are_refused():
    y, x = np.random.default_rng(0).normal(size=(2, 6, 5))
    y[0, 0] = np.nan
    one_pair = np.arange(30).reshape(6, 5).clip(max=28)
    with pytest.raises(ep.InputError, match="too few for the effects"):
        ep.InteractiveFE.from_arrays(y, x[None], n_factors=0, other_effects=one_pair)


def workers(n, t, firms):
    """Few workers move, so the graph of workers and firms has many parts."""
    rng = np.random.default_rng(0)
    spell = (rng.random((n, t)) < 0.02).cumsum(axis=1)
    return np.take_along_axis(rng.integers(firms, size=(n, t + 1)), spell, axis=1)


def count_of(sets, **options):
    y = np.random.default_rng(1).normal(size=sets[0].shape)
    model = ep.InteractiveFE.from_arrays(
        y, np.empty((0, *y.shape)), n_factors=0, other_effects=np.array(sets), **options
    )
    res = model.fit(bias_correction=None)
    return y.size - res.df_resid, "lower bound" not in str(res.summary)


def test_workers_and_firms_lose_a_dimension_for_each_part_of_their_graph():
    firm = workers(4000, 5, 2500)
    worker, firm = np.indices(firm.shape)[0], np.unique(firm, return_inverse=True)[1]
    size = 4000 + firm.max() + 1
    links = coo_array((np.ones(firm.size), (worker.ravel(), 4000 + firm.ravel())), (size, size))
    parts = connected_components(links, directed=False)[0]
    assert parts > 100
    expected = size - parts + (5 - 1)
    assert count_of([firm], entity_effects=True, time_effects=True) == (expected, True)


@pytest.mark.parametrize("states", [5, 250])
def test_a_large_count_that_rounding_may_spoil_says_so(states):
    """Two counties in each state have two coefficients each, the state has the other four
    dimensions of the periods, and the sides differ in two dimensions of the eras."""
    i, t = np.indices((2 * states, 6))
    sets = [i // 2 * 6 + t, (i % 2) * 6 + t // 2]  # by state and period; by side and era
    exact = count_of(sets, entity_trend=1)
    assert exact == (2 * 2 * states + (6 - 2) * states + 2, True)
    rank, says_exact = count_of(sets, entity_effects=True, known_factors=t[0] / 10 + 0.3)
    assert (rank, says_exact) == (exact[0], states == 5)

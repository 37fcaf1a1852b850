"""The two back ends for missing cells give the same fits, whatever the patterns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eigenpanel as ep
from eigenpanel._regression.options.fit import FitOptions
from hard_workloads import spells


def by_backend(call):
    found = []
    for backend in ("gram", "direct"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("EIGENPANEL_BACKEND", backend)
            found.append(call())
    return found


def make_panel(rng, seen, strength=3.0):
    n, t = seen.shape
    common = strength * rng.normal(size=(n, 1)) * (-1) ** np.arange(t) * rng.uniform(1, 2, t)
    x = rng.normal(size=(2, n, t)) + 0.3 * common / strength
    return np.where(seen, x.sum(axis=0) + common + rng.normal(size=(n, t)), np.nan), x


def assert_same(ours, theirs, rtol=1e-6):
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-9)
    for name in ("params", "std_errors", "resids"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol, atol=1e-6)


MASKS = {
    "few patterns, which are condensed": lambda rng: np.arange(8) < rng.integers(6, 9, (300, 1)),
    "short spells, with a banded curvature": lambda rng: spells(rng, 500, 60, 8, least=6),
    "scattered cells": lambda rng: rng.random((40, 15)) < 0.85,
    "more periods than entities": lambda rng: np.arange(150) >= 40 * rng.integers(3, size=(9, 1)),
}


@pytest.mark.filterwarnings("ignore::eigenpanel.DataWarning")
@given(
    seed=st.integers(0, 2**32 - 1),
    mask=st.sampled_from(list(MASKS)),
    weighting=st.sampled_from([None, "entities", "product", "cells"]),
    entity_effects=st.booleans(),
    time_effects=st.booleans(),
    shrink=st.booleans(),
)
def test_the_back_ends_agree(seed, mask, weighting, entity_effects, time_effects, shrink):
    rng = np.random.default_rng(seed)
    y, x = make_panel(rng, MASKS[mask](rng))
    n, t = y.shape
    weights = {
        None: None,
        "entities": rng.uniform(1, 3, (n, 1)),
        "product": rng.uniform(1, 3, (n, 1)) * rng.uniform(1, 3, t),
        "cells": rng.uniform(1, 3, (n, t)),
    }[weighting]
    model = ep.InteractiveFE.from_arrays(
        y, x, n_factors=1, weights=weights, entity_effects=entity_effects, time_effects=time_effects
    )
    plain_request = FitOptions.request

    def from_the_true_factor(options, problem):
        """Short spells have many minima, and the back ends need not take the same steps."""
        request = plain_request(options, problem)
        request.start_factors = (-1.0) ** problem.panel.periods.to_numpy()[:, None]
        return request

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FitOptions, "request", from_the_true_factor)
        assert_same(*by_backend(lambda: model.fit(shrink=shrink, search="local")))


@pytest.mark.parametrize("shrink", [False, True])
def test_moments_give_way_to_the_data_when_the_factors_dwarf_the_noise(shrink):
    rng = np.random.default_rng(0)
    y, x = make_panel(rng, MASKS["few patterns, which are condensed"](rng), strength=1e6)
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1, entity_effects=True)
    ours, theirs = by_backend(lambda: model.fit(shrink=shrink))
    assert_same(ours, theirs)
    np.testing.assert_allclose(ours.params, 1, atol=0.1)


def test_the_threads_change_no_bit():
    rng = np.random.default_rng(0)
    y, x = make_panel(rng, spells(rng, 6000, 30, 15))
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=1, entity_effects=True, time_effects=True)
    for one, two in by_backend(
        lambda: [model.fit(shrink=True, search="local", threads=k) for k in (1, 2)]
    ):
        np.testing.assert_array_equal(one.params, two.params)
        np.testing.assert_array_equal(one.cov, two.cov)

"""Choosing the number of factors when cells are missing."""

import warnings

import numpy as np
import pytest

import eigenpanel as ep
from eigenpanel._factors.selection import selection_from_eigenvalues
from eigenpanel._ife.spectrum import falling_spectrum


@pytest.mark.parametrize("shortest", [6, 9, 20])
@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
def test_the_eigenvalues_fall_and_sum_to_the_objective_without_factors(shortest):
    rng = np.random.default_rng(shortest)
    x, noise = rng.normal(size=(2, 80, 24))
    y = x + noise + 2 * rng.normal(size=(80, 2)) @ rng.normal(size=(2, 24))
    y[:20, shortest:] = np.nan  # fewer cells than the largest fits have loadings
    options = {"search": "local", "bias_correction": None}
    model = ep.InteractiveFE.from_arrays(y, x, n_factors=4)
    selection = model.select_factors(4, **options)
    values = selection.eigenvalues
    assert values.is_monotonic_decreasing
    slope = model.fit(**options).params.item()
    np.testing.assert_allclose(values.sum(), np.nanmean((y - slope * x) ** 2))
    assert selection.choices[["ER", "GR"]].tolist() == [2, 2]


def test_a_failed_fit_ends_the_falls_and_a_local_minimum_is_averaged():
    spectrum, found = falling_spectrum(np.array([9.0, 2, 4, 0, 1e7]), total=18, size=6)
    assert found == 3
    np.testing.assert_allclose(spectrum, [9, 3, 3, 1, 1, 1])


@pytest.mark.parametrize(("size", "resolved"), [(8, None), (30, 8)])
def test_the_messages_agree_with_the_choices(size, resolved):
    values = np.append([900.0, 700, 500], np.linspace(1, 0.9, size - 3))
    with warnings.catch_warnings(record=True, action="always") as caught:
        selection = selection_from_eigenvalues(values, 500, size, 5, resolved=resolved)
    messages = [str(warning.message) for warning in caught]
    assert selection.choices["ED"] == 3
    assert "ED chose the most factors that it could search, 3, so there may be more." in messages
    for message in messages:
        if "max_factors=5" in message:
            named = message.partition(" chose")[0].split(", ")
            assert (selection.choices[named] == 5).all()

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import eigenpanel as ep
from eigenpanel._factors.selection import selection_from_eigenvalues
from factor_designs import factor_panel, standardized, with_holes

ignore_maximum = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")


def plain_criteria(e, kmax):
    t, n = e.shape
    m = min(n, t)
    values = np.linalg.svd(e, compute_uv=False) ** 2 / (n * t)
    mu = np.r_[values.sum() / np.log(m), values]
    k = np.arange(kmax + 1)
    v = np.array([values[j:].sum() for j in range(kmax + 2)])
    c = (n + t) / (n * t)
    table = {}
    for j, g in enumerate([c * np.log(1 / c), c * np.log(m), np.log(m) / m], 1):
        table[f"IC{j}"] = np.log(v[k]) + k * g
        table[f"PC{j}"] = v[k] + k * v[kmax] * g
    table["BIC3"] = v[k] + k * v[kmax] * (n + t - k) * np.log(n * t) / (n * t)
    choices = {name: column.argmin() for name, column in table.items()}
    table["ER"] = mu[k] / mu[k + 1]
    table["GR"] = np.log(1 + mu[k] / v[k]) / np.log(1 + mu[k + 1] / v[k + 1])
    choices |= {name: table[name].argmax() for name in ("ER", "GR")}
    path = [kmax]
    for _ in range(30):
        j = path[-1] + 1
        slope = np.polyfit(np.arange(j - 1, j + 4) ** (2 / 3), mu[j : j + 5], 1)[0]
        path.append(max([0, *(i for i in k[1:] if mu[i] - mu[i + 1] >= 2 * abs(slope))]))
    return pd.DataFrame(table), choices | {"ED": max(path[-10:])}


@ignore_maximum
@given(
    st.integers(0, 999), st.integers(15, 70), st.integers(15, 70), st.integers(0, 5), st.booleans()
)
def test_criteria_match_their_formulas(seed, t, n, r, standardize):
    x = factor_panel(seed, t, n, r, noise=2)[0] + 7
    found = ep.select_factors(x, 7, standardize=standardize)
    table, choices = plain_criteria(standardized(x) if standardize else x - x.mean(axis=0), 7)
    assert_allclose(found.criteria[table.columns], table, rtol=1e-9, atol=1e-12)
    assert found.choices.to_dict() == choices
    assert len(found.eigenvalues) == min(n, t)


@ignore_maximum
@pytest.mark.parametrize(
    ("table", "r", "n", "t"), [(1, 1, 100, 40), (2, 3, 60, 200), (3, 5, 100, 60)]
)
def test_bai_and_ng_means(published, table, r, n, t):
    row = pd.read_csv(published / "baing2002_tables1to8.csv").set_index(["table", "N", "T"])
    row = row.sort_index().loc[table, n, t].rename(lambda name: name.replace("p", ""))
    samples = (factor_panel(seed, t, n, r, np.sqrt(r))[0] for seed in range(100))
    means = pd.DataFrame(ep.select_factors(x, 8, standardize=False).choices for x in samples).mean()
    names = ["PC1", "PC2", "IC1", "IC2", "IC3"]
    assert_allclose(means[names], row[names], atol=0.12)


@pytest.mark.parametrize("r", [0, 3])
def test_all_criteria_find_clear_factors(r):
    found = ep.select_factors(factor_panel(1, 400, 150, r)[0], 8)
    assert (found.choices == r).all()
    assert not found.at_maximum.any()


def test_a_choice_at_the_maximum_warns_and_is_flagged():
    with pytest.warns(ep.InferenceWarning, match="IC1.*max_factors=2"):
        found = ep.select_factors(factor_panel(2, r=5, noise=0.3)[0], 2)
    assert found.at_maximum.equals((found.choices == 2).rename("at_maximum"))
    assert "2*" in found.summary.as_text()


def test_an_exact_fit_warns_and_gives_the_rank():
    with pytest.warns(ep.InferenceWarning, match="exact with 3"):
        found = ep.select_factors(factor_panel(3, noise=0)[0], 8)
    assert (found.choices == 3).all()
    assert np.isfinite(found.criteria.drop(columns="ED")).all(axis=None)


def test_factors_that_dwarf_the_noise():
    x = factor_panel(4, 300, 100, noise=1e-8)[0]
    found = ep.select_factors(x, 8, standardize=False)
    exact = np.linalg.svd(x - x.mean(axis=0), compute_uv=False) ** 2 / x.size
    assert_allclose(found.eigenvalues, exact, rtol=1e-5)
    assert (found.choices == 3).all()


def test_missing_cells():
    x = factor_panel(5, 300, 100)[0]
    found = ep.select_factors(with_holes(x, 0.05), 8)
    assert (found.choices == 3).all()
    assert "filled by EM with 3 factors" in found.summary.as_text()
    with pytest.warns(ep.DataWarning, match="% of the cells are missing"):
        ep.select_factors(with_holes(x, 0.3), 8)


@ignore_maximum
def test_edge_distribution_in_narrow_data():
    assert ep.select_factors(factor_panel(6, n=5, r=1)[0], 3).choices["ED"] is pd.NA
    found = ep.select_factors(factor_panel(6, n=10, r=1, noise=0.1)[0], 8, standardize=False)
    assert found.choices["ED"] == 1
    assert "up to 5 only" in found.summary.as_text()


def test_rounding_noise_in_trailing_eigenvalues_is_zero():
    values = np.r_[9, np.linspace(0.05, 0.03, 30), 1e-17, -1e-17]
    found = selection_from_eigenvalues(values, 200, 33, 4)
    assert found.eigenvalues.iloc[-2:].tolist() == [0, 0]
    assert (found.choices == 1).all()


@pytest.mark.parametrize("bad", [0, -1, 2.5, 50, None, True])
def test_max_factors_is_checked(bad):
    with pytest.raises(ep.InputError, match="from 1 to 49"):
        ep.select_factors(factor_panel(7)[0], bad)


def test_scree_plot_shows_the_eigenvalues():
    found = ep.select_factors(factor_panel(1, 400, 150)[0], 8)
    (panel,) = found.plot(log=True).axes
    assert_allclose(panel.lines[0].get_ydata(), found.eigenvalues.iloc[:13])
    assert panel.get_legend().get_texts()[0].get_text().startswith("3: IC1")

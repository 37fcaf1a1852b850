"""The plots of a regression, and `compare`."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")


def event_study(demand, term):
    state, year = (demand.index.get_level_values(j) for j in (0, 1))
    event = np.where(state % 3 == 0, -1, np.clip(year - 70 - state % 11, -3, 10))
    formula = f"y ~ p + {term} + EntityEffects + TimeEffects"
    return ep.InteractiveFE.from_formula(formula, demand.assign(event=event), n_factors=0).fit()


@pytest.mark.parametrize(
    ("term", "reference"),
    [("C(event, Treatment(-1))", -1), ("C(event, contr.treatment(base=2))", 2), ("C(event)", -3)],
)
def test_levels_lie_along_a_numeric_axis_with_the_reference(demand, term, reference):
    res = event_study(demand, term)
    for keep in (term, "event", "C(event)", list(res.params.index[:0:-1]), None):
        panels = res.plot_coefficients(keep, level=0.9).axes
        assert len(panels) == 1 + (keep is None)
        points, base = panels[0].lines[:2]
        assert list(points.get_xdata()) == [k for k in range(-3, 11) if k != reference]
        assert_allclose(points.get_ydata(), res.params.iloc[1:])
        assert base.get_xydata().tolist() == [[reference, 0]]
        bars = np.array(panels[0].collections[0].get_segments())
        assert_allclose(bars[:, :, 1], res.conf_int(0.9).iloc[1:])


def test_levels_that_are_not_kept_are_not_references(demand):
    small = event_study(demand, "C(event, Treatment(-1))").remove_data()
    points, base = small.plot_coefficients("[T.-").axes[0].lines[:2]
    assert (list(points.get_xdata()), list(base.get_xdata())) == ([-3, -2], [-1])


def test_other_coefficients_are_a_list_on_the_given_axes(demand):
    res = ep.InteractiveFE.from_formula("y ~ 1 + p + m", demand, n_factors=0).fit()
    figure, ax = plt.subplots()
    assert res.plot_coefficients(ax=ax) is figure
    assert [label.get_text() for label in ax.get_yticklabels()] == ["p", "m"]
    assert_allclose(ax.lines[0].get_xdata(), res.params[["p", "m"]])
    with pytest.raises(ep.InputError, match="wage"):
        res.plot_coefficients("wage")


@pytest.fixture
def fits(demand):
    return {
        "50% & more": ep.InteractiveFE.from_formula(
            "y ~ p + TimeEffects", demand, n_factors=2
        ).fit(),
        "CCE": ep.CCE.from_formula("y ~ m + p", demand).fit(),
    }


def test_a_comparison_holds_each_fit_with_its_specification(fits):
    table = ep.compare(fits)
    first, second = fits.values()
    assert_allclose(
        table.params, [[first.params["p"], second.params["p"]], [np.nan, second.params["m"]]]
    )
    lines = [line.split() for line in str(table).splitlines()]
    at = lines.index(["p", *(f"{fit.params['p']:.4f}" for fit in fits.values())])
    assert lines[at + 1] == [f"({fit.std_errors['p']:.4f})" for fit in fits.values()]
    assert lines[at + 2] == ["m", f"{second.params['m']:.4f}"]
    for row in (["Effects", "time", "none"], ["Factors", "2"], ["Observations", "1,380", "1,380"]):
        assert row in lines
    assert ["Bias", "correction", "analytic"] in [line[:3] for line in lines]
    assert r"50\% \& more & CCE" in table.as_latex()
    assert "50% &amp; more" in table.as_html()
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_the_options_of_a_comparison(fits):
    res = fits["CCE"]
    text = ep.compare([res.remove_data()], keep="p", precision="tstats", stars=True).as_text()
    assert f"{res.params['p']:.4f}***" in text
    assert f"({res.tstats['p']:.4f})" in text
    assert f"{res.params['m']:.4f}" not in text
    for wrong in ({}, res, {"model": "y ~ x"}):
        with pytest.raises(ep.InputError, match="compare takes"):
            ep.compare(wrong)

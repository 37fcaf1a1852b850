"""`predict` by rows and for CCE, and `plot_factors`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import eigenpanel as ep

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
IDS = {"entity": "state", "time": "year"}


@pytest.mark.parametrize("estimator", [ep.InteractiveFE, ep.CCE])
def test_predictions_by_rows_can_be_assigned_to_a_column(demand, estimator):
    data = demand.reset_index().sample(frac=1, random_state=0).rename(lambda j: j // 2)
    options = {"n_factors": 1} if estimator is ep.InteractiveFE else {}
    res = estimator.from_formula("y ~ lag(y) + p + EntityEffects", data, **IDS, **options).fit()
    cells = pd.MultiIndex.from_frame(data[["state", "year"]])
    for given in (None, data):
        found = res.predict(given, index="rows")
        assert found.index.equals(data.index)
        assert_allclose(found, res.fitted_values.reindex(cells))
    assert_allclose(res.predict(pl.DataFrame(data.to_dict("list")), index="rows"), found)
    assert_allclose(res.predict(effects=False, index="rows"), res.predict(data, effects=False))
    with pytest.raises(ep.InputError, match="index"):
        res.predict(index="columns")


@pytest.mark.parametrize("method", ["pooled", "mean-group"])
def test_cce_predicts_a_cell_that_it_has_not_seen(demand, method):
    model = ep.CCE.from_formula("y ~ 1 + p + m", demand.drop((1, 80)), weights="pop")
    res, own = model.fit(method=method), demand.loc[1]
    slopes = res.params if method == "pooled" else res.entity_params.loc[1]
    part, basis = own[["p", "m"]] @ slopes, res.averages.assign(one=1.0)
    root = np.sqrt(own["pop"]) * (own.index != 80)
    loadings = np.linalg.lstsq(basis.mul(root, axis=0), (own["y"] - part) * root, rcond=None)[0]
    assert_allclose(res.predict(demand).loc[1], part + basis @ loadings)
    later = demand.rename(lambda year: year + 1, level="year")
    with pytest.warns(ep.DataWarning, match="46 rows"):
        assert res.predict(later).isna().sum() == 46
    assert_allclose(res.predict(later, effects=False), demand[["p", "m"]] @ res.params)


def test_the_plot_shows_the_factors_or_the_averages(demand):
    path = ep.InteractiveFE.from_formula("y ~ p", demand, n_factors=2).factor_path([0, 2])
    cce = ep.CCE.from_formula("y ~ p", demand).fit()
    for res, shown in [(path[2], path[2].factors), (cce, cce.averages)]:
        assert_allclose([ax.lines[-1].get_ydata() for ax in res.plot_factors().axes], shown.T)
    with pytest.raises(ep.InputError, match="no factors"):
        path[0].plot_factors()

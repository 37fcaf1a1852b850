"""Each argument reaches the constructor or the fit, whichever way the user takes."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from eigenpanel._ife.options import FitKeywords
from eigenpanel._regression.options.arguments import FitArguments

MODELS = [ep.InteractiveFE, ep.InteractiveIV, ep.CCE, ep.Counterfactual]
Y, X = np.random.default_rng(0).normal(size=(2, 12, 9))
TREATED = np.outer(np.arange(12) < 4, np.arange(9) > 6)
IDS = pd.MultiIndex.from_product([range(12), range(9)], names=["id", "year"])
DATA = pd.DataFrame({"y": Y.ravel(), "x": X.ravel()}, IDS)


def keywords(function):
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


def recording(kind):
    class Recording(kind):
        def __init__(self, *data, **options):
            self.options = options

    return Recording


@pytest.mark.parametrize("kind", MODELS)
def test_from_formula_passes_every_option_to_the_constructor(kind):
    given = {name: object() for name in keywords(kind)}
    assert given.items() <= recording(kind).from_formula("y ~ x", DATA, **given).options.items()


@pytest.mark.parametrize("kind", MODELS)
def test_from_arrays_passes_every_option_that_it_does_not_read(kind):
    given = {name: object() for name in keywords(kind) if name not in ("weights", "treatment")}
    arrays = (Y, None, X, X**2) if kind is ep.InteractiveIV else (Y, X)
    read = {"treatment": TREATED} if kind is ep.Counterfactual else {}
    assert given.items() <= recording(kind).from_arrays(*arrays, **read, **given).options.items()


@pytest.mark.parametrize("kind", MODELS)
def test_the_constructors_have_the_same_defaults(kind):
    for other in (kind.from_formula, kind.from_arrays):
        assert keywords(kind).items() <= keywords(other).items()


def test_a_formula_sees_its_callers_variables_past_a_subclass():
    class Subclass(ep.InteractiveFE):
        def __init__(self, *data, **options):
            super().__init__(*data, **options)

    unit = 4.0
    found = Subclass.from_formula("y ~ I(x / unit)", DATA, n_factors=0).fit(bias_correction=None)
    assert found.params.item() == pytest.approx(unit * (X * Y).sum() / (X * X).sum())


def test_the_three_lists_of_a_fits_options_agree():
    signature = keywords(ep.InteractiveFE.fit)
    assert FitArguments()._asdict() | {"progress": None} == signature
    assert FitKeywords.__annotations__ == FitArguments.__annotations__


@pytest.mark.parametrize(("method", "ranks"), [("factor_path", [0, 1]), ("select_factors", 2)])
def test_an_unknown_option_of_several_fits_is_a_type_error(method, ranks):
    model = ep.InteractiveFE.from_arrays(Y, X, n_factors=1)
    with pytest.raises(TypeError, match=r"fit\(\) got an unexpected keyword argument 'cov'"):
        getattr(model, method)(ranks, cov="robust")


@pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")
def test_stored_results_rebuild_their_model_and_hold_no_class_of_the_core():
    gaps = np.where((np.arange(12)[:, None] == 0) & (np.arange(9) > 0), np.nan, Y)
    res = ep.InteractiveFE.from_arrays(gaps, X, n_factors=1, entity_effects=True).fit()
    stored = pickle.dumps(res)
    assert b"eigenpanel._core" not in stored
    assert str(pickle.loads(stored).model.fit().summary) == str(res.summary)

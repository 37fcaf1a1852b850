import pickle
import time
import warnings
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest

import eigenpanel as ep
from eigenpanel._common import progress
from eigenpanel._common.checks import check_threads
from eigenpanel.simulate import MoonWeidner2017, monte_carlo

DESIGN = MoonWeidner2017(20, 6, rho=0.6)


def uniform(rng):
    return rng.random()


def study(**options):
    def estimator(sample):
        slope = np.sum(sample.x[0] * sample.y) / np.sum(sample.x[0] ** 2)
        if sample.y[0, 0] > 1.5:
            raise ValueError("too high")
        if sample.y[0, 0] < -1:
            warnings.warn("low", ep.ConvergenceWarning, stacklevel=1)
            time.sleep(1e-4)  # lets another thread in
            warnings.warn("low again", ep.ConvergenceWarning, stacklevel=1)
        return {"slope": slope, "corner": sample.y[0, 0], "threads": check_threads(None)}

    with pytest.warns(ep.InferenceWarning, match="failed and are left out.*too high") as caught:
        result = monte_carlo(DESIGN, estimator, 150, seed=7, **options)
    assert sum(issubclass(w.category, ep.EigenpanelWarning) for w in caught) == 1
    return result


@pytest.mark.parametrize("backend", ["loky", "threading", "dask"])
def test_workers_change_nothing_but_the_threads(backend, request, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    alone = study()
    if backend == "dask":
        client = request.getfixturevalue("dask_client")
        with joblib.parallel_config(backend="dask", client=client):
            shared = study()
    elif backend == "threading":
        with joblib.parallel_config(backend="threading", n_jobs=3):
            shared = study()
    else:
        shared = study(n_jobs=2)
    columns = ["slope", "corner"]
    pd.testing.assert_frame_equal(shared.draws[columns], alone.draws[columns], check_exact=True)
    pd.testing.assert_series_equal(shared.failure_messages, alone.failure_messages)
    low = int((alone.draws["corner"] < -1).sum())
    assert low > 0
    assert dict(shared.warning_counts) == dict(alone.warning_counts) == {"ConvergenceWarning": low}
    assert set(shared.draws["threads"]) == {1}
    assert set(alone.draws["threads"]) == {check_threads(None)} == {3}


def test_dask_runs_on_the_cluster_which_is_not_the_default(dask_client):
    import os

    import dask.base

    with joblib.parallel_config(backend="dask", client=dask_client):
        result = monte_carlo(lambda rng: None, lambda sample: os.getpid(), 20)
    assert set(result.draws["estimate"]) <= set(dask_client.run(os.getpid).values())
    assert dask.base.get_scheduler() is None
    with dask_client.as_current():
        assert dask.delayed(os.getpid)().compute() != os.getpid()


def test_a_back_end_that_cannot_stream_results():
    class AllAtOnce(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=AllAtOnce(), n_jobs=2):
        assert monte_carlo(uniform, float, 9).draws.equals(monte_carlo(uniform, float, 9).draws)


def test_seeds_are_spawned_and_runs_continue():
    children = np.random.SeedSequence(5).spawn(300)
    expected = [np.random.default_rng(child).random() for child in children]
    parts = [monte_carlo(uniform, float, n, seed=5, first=i).draws for i, n in [(0, 7), (7, 293)]]
    joined = pd.concat(parts)
    assert joined["estimate"].tolist() == expected
    assert joined.index.tolist() == list(range(300))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.True_, {"estimate": 1}),
        (np.array(2.5), {"estimate": 2.5}),
        (np.array([1.0, 2.0]), {0: 1, 1: 2}),
        (np.array([[1, 2]]), {"0.0": 1, "0.1": 2}),
        (pd.Series({"params": 1.0, "b": 2.0}), {"params": 1, "b": 2}),
        (SimpleNamespace(params=pd.Series({"x1": 3.0})), {"x1": 3}),
        ({"a": 1, "fit": SimpleNamespace(params=pd.Series({"x1": 3.0}))}, {"a": 1, "fit.x1": 3}),
    ],
)
def test_what_an_estimator_may_return(value, expected):
    assert monte_carlo(uniform, lambda _: value, 2).draws.loc[1].to_dict() == expected


def test_failures_are_counted_and_kept():
    draws = monte_carlo(uniform, float, 50).draws["estimate"]
    with pytest.warns(ep.InferenceWarning, match="no finite number"):
        result = monte_carlo(uniform, lambda u: u if u < 0.7 else np.nan, 50)
    assert result.failures == (draws >= 0.7).sum() > 0
    assert result.failure_messages.index.equals(draws.index[draws >= 0.7])
    assert result.draws["estimate"].equals(draws[draws < 0.7])
    assert f"{result.failures} of 50 replications failed" in str(result.summary)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_broken_estimator_stops_the_run_early(n_jobs):
    with pytest.raises(ep.EstimationError, match=r"(?s)the first 200 .*Traceback.*not a str"):
        monte_carlo(uniform, str, 10**7, n_jobs=n_jobs)


def test_an_interrupt_leaves_the_process_as_it_was():
    def interrupted(_):
        raise KeyboardInterrupt

    before = list(warnings.filters), warnings.showwarning
    with pytest.raises(KeyboardInterrupt):
        monte_carlo(uniform, interrupted, 5)
    assert (list(warnings.filters), warnings.showwarning) == before


def test_monte_carlo_errors_match_those_of_the_exponential_law():
    reps = 20_000
    table = monte_carlo(lambda rng: rng.exponential(), float, reps).statistics(truth=0)
    row = table.loc["estimate"]
    # The moments are k!, so var((x - 1)^2) = 8 and var(x^2) = 20.
    assert row["mean_error"] == pytest.approx(reps**-0.5, rel=0.05)
    assert row["std_error"] == pytest.approx((8 / reps) ** 0.5 / 2, rel=0.2)
    assert row["rmse_error"] == pytest.approx((20 / reps) ** 0.5 / 8**0.5, rel=0.2)
    for name, value in {"bias": 1, "std": 1, "rmse": 2**0.5}.items():
        assert abs(row[name] - value) < 4 * row[f"{name}_error"]


def test_truth_by_name_and_partly_missing_draws():
    result = monte_carlo(uniform, lambda u: {"a": u, "b": u if u < 0.5 else np.inf}, 40)
    table = result.statistics({"b": 0.25})
    low = result.draws["a"][lambda u: u < 0.5]
    assert table.loc["b", ["count", "bias"]].tolist() == pytest.approx(
        [len(low), low.mean() - 0.25]
    )
    assert np.isnan(table.loc["a", "bias"])
    assert "left out of their rows" in result.summary.as_text()
    for truth in {"c": 1}, [1, 2, 3]:
        with pytest.raises(ep.InputError, match="truth"):
            result.statistics(truth)


def test_results_are_frozen_and_pickle():
    result = study()
    stored = pickle.loads(pickle.dumps(result))
    changed = result.draws
    changed.iloc[:] = 0
    pd.testing.assert_frame_equal(stored.draws, result.draws)
    assert str(stored) == str(result)


def test_progress_shows_on_long_runs_only(capsys, monkeypatch):
    def shown(**options):
        monte_carlo(uniform, float, 10, **options)
        return "10/10" in capsys.readouterr().err

    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e6)
    assert (shown(), shown(progress=True)) == (False, True)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    assert (shown(), shown(progress=False)) == (True, False)


@pytest.mark.parametrize(
    "bad",
    [{"reps": 0}, {"seed": -1}, {"n_jobs": 0}, {"first": 0.5}, {"progress": "yes"}, {"design": 3}],
)
def test_bad_options_are_named(bad):
    with pytest.raises(ep.InputError, match=next(iter(bad))):
        monte_carlo(**{"design": uniform, "estimator": float, "reps": 2} | bad)

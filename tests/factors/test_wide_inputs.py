"""Awkward wide data, through every model that takes it."""

import _thread
import dataclasses
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eigenpanel as ep
from factor_designs import as_frame, factor_panel, favar_economy, with_holes

CLEAN = (favar_economy(1, t=96, n=23)[0] * 100).round()
NUMBERS = np.arange(1, 97)
MONTHS = CLEAN.index


def series_of(data, options):
    names = range(data.shape[1]) if isinstance(data, np.ndarray) else data.columns
    return [name for name in names if name not in (options.get("time"), "date")]


def selection(data, count=5, **options):
    return ep.select_factors(data, count, **options)


def components(data, count=2, **options):
    return ep.FactorModel(data, n_factors=count, **options).fit()


def multilevel(data, count=1, **options):
    groups = np.arange(len(series_of(data, options))) % 2
    return ep.MultilevelFactorModel(data, groups, n_global=count, n_local=count, **options).fit()


def favar_model(data, count=2, **options):
    names = series_of(data, options)
    return ep.FAVAR(data, observed=names[-1], slow=names[:11], n_factors=count, lags=2, **options)


def two_step(data, count=2, **options):
    return favar_model(data, count, **options).fit(reps=10)


def gibbs(data, count=2, **options):
    return favar_model(data, count, **options).fit(method="gibbs", draws=10, burn=5)


def fingerprint(result):
    if isinstance(result, ep.FactorSelection):
        return result.criteria
    if isinstance(result, ep.FactorModelResults):
        return result.conf_int().upper
    if isinstance(result, ep.MultilevelResults):
        return result.variance_shares
    return result.irf(4, standardized=True).upper


every_model = pytest.mark.parametrize("fit", [selection, components, multilevel, two_step, gibbs])
timed_models = pytest.mark.parametrize("fit", [components, two_step])
pytestmark = pytest.mark.filterwarnings(
    "ignore:The sampler has not converged", "ignore:.*chose the most factors"
)


def read_only_fortran():
    values = np.asfortranarray(CLEAN.to_numpy())
    values.flags.writeable = False
    return values


SAME = {
    "shuffled": lambda: CLEAN.sample(frac=1, random_state=0),
    "integers": lambda: CLEAN.astype(int),
    "float32": lambda: CLEAN.astype("float32"),
    "nullable": lambda: CLEAN.astype("Int64"),
    "arrow": lambda: CLEAN.astype("double[pyarrow]"),
    "objects": lambda: CLEAN.astype(object),
    "polars": lambda: pl.from_pandas(CLEAN.reset_index(drop=True)),
    "polars with dates": lambda: pl.from_pandas(CLEAN.assign(date=MONTHS.to_timestamp()))[::-1],
    "read-only Fortran": read_only_fortran,
    "strided": lambda: np.repeat(CLEAN.to_numpy(), 2, axis=1)[:, ::2],
    "stacked frames": lambda: CLEAN.set_axis(np.arange(96) % 48),
    "empty rows": lambda: CLEAN.reindex([pd.NaT, *MONTHS, MONTHS[-1] + 1]),
    "scales": lambda: CLEAN * np.logspace(-8, 8, 24),
    "large means": lambda: CLEAN + 1e12,
    "odd names": lambda: CLEAN.rename(columns={"s0": "taux d'intérêt", "s1": "lag", "rate": "F1"}),
}


@every_model
@pytest.mark.parametrize("kind", SAME)
def test_same_estimates(fit, kind):
    assert_allclose(fingerprint(fit(SAME[kind]())), fingerprint(fit(CLEAN)), atol=1e-7)


PERIODS = {
    "number strings": NUMBERS.astype(str),
    "floats": NUMBERS.astype(float),
    "steps of 5": 5 * NUMBERS,
    "month ends": MONTHS.to_timestamp(how="end").normalize(),
    "quarters": pd.period_range("1990Q1", periods=96, freq="Q").astype(str),
    "colon": MONTHS.strftime("%Y:%m"),
    "stata": [f"{p.year}m{p.month}" for p in MONTHS],
    "categories": pd.Categorical.from_codes(NUMBERS - 1, [f"w{j}x" for j in range(99)], True),
}


@timed_models
@pytest.mark.parametrize("kind", PERIODS)
def test_period_notations(fit, kind):
    data = CLEAN.assign(when=PERIODS[kind]).sample(frac=1, random_state=1)
    expected = fingerprint(fit(CLEAN))
    assert_allclose(fingerprint(fit(data.set_index("when"))), expected, atol=1e-9)
    assert_allclose(fingerprint(fit(data, time="when")), expected, atol=1e-9)


@timed_models
def test_periods_of_unclear_order(fit):
    with pytest.raises(ep.InputError, match="unclear"):
        fit(CLEAN.set_axis([f"{j % 12 + 1:02}/{j // 12 + 1:02}/2001" for j in range(96)]))


def test_every_mark_of_a_missing_cell():
    holes = with_holes(CLEAN.to_numpy(), 0.05)
    frame = pd.DataFrame(holes).rename(columns=str)
    forms = [frame.astype("Int64"), frame.astype("double[pyarrow]"), np.ma.masked_invalid(holes)]
    forms += [pl.from_pandas(frame), pl.from_pandas(frame, nan_to_null=False)]
    for form in forms:
        assert_allclose(components(form).factors, components(holes).factors)


def test_boolean_series():
    flags = CLEAN > 300
    assert_allclose(components(flags).factors, components(flags.astype(float)).factors)


BAD = {
    "'s3'.*'1,5'": lambda: CLEAN.assign(s3="1,5"),
    "'s3'.*'\\.'": lambda: CLEAN.assign(s3=[".", *map(str, CLEAN["s3"][1:])]),
    "pass time='s3'": lambda: CLEAN.assign(s3=MONTHS.strftime("%Y:%m")),
    "real numbers": lambda: CLEAN * 1j,
    "'s3' are infinite in periods 1990-01": lambda: CLEAN.assign(s3=[-np.inf, *range(95)]),
    "'s3' are constant": lambda: CLEAN.assign(s3=[0.3, 0.1 + 0.2] * 48),
    "rescale": lambda: CLEAN * 1e200,
    "1990-01 have several rows": lambda: pd.concat([CLEAN, CLEAN[:1]]),
    "no period": lambda: CLEAN.set_axis([np.nan, *range(95)]),
    "share the name 's1'": lambda: CLEAN.rename(columns={"s2": "s1"}),
    "unstack": lambda: CLEAN.set_axis(pd.MultiIndex.from_product([range(8), range(12)])),
    "two periods": lambda: CLEAN[:1],
}


@every_model
@pytest.mark.parametrize("message", BAD)
def test_bad_data(fit, message):
    with pytest.raises(ep.InputError, match=message):
        fit(BAD[message]())


@pytest.mark.parametrize(
    "data",
    [None, CLEAN["s0"], np.ones((3, 3, 3)), [[1, 2], [3]], np.broadcast_to(1.0, (10**7, 10**5))],
)
def test_what_is_not_a_usable_table(data):
    with pytest.raises(ep.InputError):
        components(data)


@every_model
@pytest.mark.parametrize("count", [-1, 1.5, 24])
def test_impossible_counts_name_the_largest(fit, count):
    with pytest.raises(ep.InputError, match=r"from [01] to \d+"):
        fit(CLEAN, count)


@pytest.mark.parametrize("fit", [selection, components, multilevel])
def test_sparse_series_and_periods_are_dropped_repeatedly(fit):
    data = CLEAN.copy()
    data.iloc[0, 1:] = data.iloc[4:, 0] = np.nan  # s0 is too short once its first period has gone
    with pytest.warns(ep.DataWarning, match=r"Dropped 1 series \('s0'\) and 1 period \(1990-01\)"):
        result = fit(data)
    assert "Dropped 1 series" in str(result)
    assert np.isfinite(fingerprint(result)[1:]).all(axis=None)


@every_model
def test_an_empty_series_is_dropped(fit):
    with pytest.warns(ep.DataWarning, match="'s3'.* without any value"):
        result = fit(CLEAN.assign(s3=np.nan))
    assert "s3" not in fingerprint(result).columns


@pytest.mark.parametrize("fit", [components, multilevel, two_step, gibbs])
@pytest.mark.parametrize("count", [0, 1])
def test_every_member_works_with_few_factors(fit, count):
    result = fit(CLEAN.rename(columns={"rate": "$a_^$"}), count)
    members = {name: getattr(result, name) for name in dir(result) if name[0] not in "_d"}
    assert all(
        np.isfinite(m).all(axis=None) for m in members.values() if isinstance(m, pd.DataFrame)
    )
    figures = [result.plot()]
    if fit is multilevel:
        figures += [result.plot(1), result.plot_variance_shares()]
    if fit in (two_step, gibbs):
        figures += [
            paths(3).plot(["$a_^$"]) for paths in (result.irf, result.fevd, result.forecast)
        ]
    assert len(figures[0].axes) == count + (fit in (two_step, gibbs))
    for figure in figures:
        figure.canvas.draw()
        plt.close(figure)


def test_names_stay_text():
    data = CLEAN.add_prefix("<script>&_%")
    groups = ["<script>&_%", "b"] * 12
    grouped = ep.MultilevelFactorModel(data, groups, n_global=2, n_local=0).fit()
    for result in (components(data), two_step(data), grouped):
        assert "&lt;script&gt;&amp;_%" in result._repr_html_()
        assert "<script>" not in result._repr_html_()
        assert r"\&\_\%" in result.summary().as_latex()


@every_model
def test_results_are_frozen_independent_and_picklable(fit):
    data = CLEAN.copy()
    result = fit(data)
    assert data.equals(CLEAN)
    expected, stored = fingerprint(result).copy(), pickle.dumps(result)
    data.iloc[:] = 0.0
    data.index.name = data.columns.name = "changed"
    for name in dir(result):
        if name[0] not in "_d" and isinstance(member := getattr(result, name), pd.DataFrame):
            member.iloc[:] = 0.0
            member.index.name = "changed"
    assert pickle.dumps(result) == stored
    assert b"pandas" not in stored
    pd.testing.assert_frame_equal(fingerprint(pickle.loads(stored)), expected)
    assert str(pickle.loads(stored)) == str(result)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.anything = 1


def test_models_and_paths_pickle():
    result = pickle.loads(pickle.dumps(favar_model(CLEAN))).fit(reps=10)
    assert pickle.loads(pickle.dumps(result.forecast(3))).upper.equals(
        two_step(CLEAN).forecast(3).upper
    )


def test_results_do_not_depend_on_threads(monkeypatch):
    large, economy = with_holes(factor_panel(0, 900, 200)[0], 0.01), favar_economy(2)[0]

    def outputs(threads, seed=0):
        monkeypatch.setenv("OMP_NUM_THREADS", str(threads))
        model = favar_model(economy)
        fits = [
            model.fit(reps=70, seed=seed),
            model.fit(method="gibbs", draws=40, burn=9, seed=seed),
        ]
        bands = [result.forecast(30).upper for result in fits]
        return [*bands, fingerprint(components(large, 3)), fingerprint(selection(large))]

    one = outputs(1)
    for ours, again in zip(one, outputs(3), strict=True):
        assert_array_equal(ours, again)
    assert not any(a.equals(b) for a, b in zip(one[:2], outputs(1, seed=1), strict=False))


def test_fits_in_threads():
    expected = fingerprint(two_step(CLEAN))
    with ThreadPoolExecutor(3) as pool:
        assert all(fingerprint(r).equals(expected) for r in pool.map(two_step, [CLEAN] * 3))


@pytest.mark.parametrize(
    "endless",
    [
        lambda: favar_model(CLEAN).fit(method="gibbs", burn=10**8),
        lambda: favar_model(favar_economy(0, t=20_000)[0]).fit(reps=20_000),
        lambda: ep.FactorModel(
            as_frame(with_holes(factor_panel(0, 300, 200)[0], 0.5)), n_factors=60
        ).fit(tolerance=1e-300, max_iterations=10**9),
    ],
)
@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c(endless):
    timer = threading.Timer(0.4, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        timer.cancel()

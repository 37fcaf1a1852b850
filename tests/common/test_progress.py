"""The bar on long fits: when it shows, and that the core keeps it moving."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import eigenpanel as ep
from eigenpanel._common import progress

pytestmark = pytest.mark.filterwarnings("ignore::eigenpanel.EigenpanelWarning")


def noise_model(n, t, n_factors):
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=(2, n, t))
    y[rng.random((n, t)) < 0.3] = np.nan
    return ep.InteractiveFE.from_arrays(y, x, n_factors=n_factors)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)


def test_short_work_is_silent(capsys):
    model = noise_model(20, 8, 1)
    model.fit()
    model.factor_path(range(2))
    assert capsys.readouterr().err == ""


def test_the_core_opens_the_bar_of_a_long_fit_and_passes_on_its_errors(impatient, monkeypatch):
    def interrupt(bar):
        raise KeyboardInterrupt(bar._description)

    monkeypatch.setattr(progress.Progress, "_open", interrupt)
    model = noise_model(600, 100, 6)  # many seconds of work, of which the first poll ends all
    with pytest.raises(KeyboardInterrupt, match="Fit"):
        model.fit(search="multistart")
    with pytest.raises(KeyboardInterrupt, match="Selection"):
        model.select_factors(6, search="multistart")
    assert progress._OUTERMOST.get() is None


def test_a_path_counts_its_fits_on_one_bar(impatient, capsys):
    noise_model(20, 8, 1).factor_path(range(3))
    shown = capsys.readouterr().err
    assert "Factor path" in shown
    assert "3/3" in shown
    assert "Fit" not in shown


def test_the_clock_counts_from_the_start_of_the_work(impatient, capsys):
    with progress.Progress("Fit") as bar:
        bar._start = time.monotonic() - 61
        progress.tick()
    assert "Fit: 01:01" in capsys.readouterr().err


@progress.shows_progress("Fit")
def ticking(*_):
    progress.tick()
    return 0.0


def test_fits_in_workers_and_in_quiet_runs_are_silent(impatient, capsys):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(ticking).result()
    ep.simulate.monte_carlo(ticking, ticking, 3, progress=False)
    assert capsys.readouterr().err == ""
    ticking()
    assert "Fit" in capsys.readouterr().err


@pytest.mark.parametrize(("switch", "is_shown"), [({"TQDM_DISABLE": "1"}, False), ({}, True)])
def test_the_switch_of_tqdm_hides_the_bars_and_lets_the_work_finish(switch, is_shown):
    # tqdm reads its environment when it is imported, so this needs a process of its own.
    script = """
import eigenpanel as ep
from eigenpanel._common import progress

progress.QUIET_SECONDS = 0
with progress.Progress("Fit"):
    progress.tick()
    progress.tick()
print(ep.simulate.monte_carlo(lambda rng: rng.random(), float, 5, progress=True).reps)
"""
    others = {name: value for name, value in os.environ.items() if not name.startswith("TQDM_")}
    run = subprocess.run(
        [sys.executable, "-c", script], env=others | switch, capture_output=True, text=True
    )
    assert (run.returncode, run.stdout) == (0, "5\n"), run.stderr
    assert ("Fit" in run.stderr, "Monte Carlo" in run.stderr) == (is_shown, is_shown)


def test_a_log_gets_two_lines_and_a_terminal_more(capsys, monkeypatch):
    def drawn():
        with progress.Progress("Fit", 3, "rep", show=True) as bar:
            for _ in range(3):
                time.sleep(0.11)
                bar.advance(1)
        return capsys.readouterr().err.count("\r")

    assert drawn() == 2
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert drawn() > 3


def test_every_long_call_takes_the_option(impatient, capsys):
    model, wide = noise_model(20, 8, 1), np.random.default_rng(0).normal(size=(20, 8))
    for call in (
        model.fit,
        partial(model.factor_path, [0, 1]),
        partial(model.select_factors, 1),
        partial(model.cross_validate, 1),
        partial(ep.select_factors, wide, 2),
        partial(ep.unit_root_test, wide),
        ep.FactorModel(wide, n_factors=1).fit,
    ):
        call(progress=False)
        assert capsys.readouterr().err == ""
        call(progress=True)
        assert capsys.readouterr().err != ""

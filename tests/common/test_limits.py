"""Absurd requests are refused before any work, and the limits of a job are honoured."""

import os
import threading

import joblib
import numpy as np
import pytest

import eigenpanel as ep
from eigenpanel._common import machine
from eigenpanel._common.checks import check_threads
from factor_designs import favar_economy
from long_frames import long_frame


def model(terms="x", kind=ep.InteractiveFE, **options):
    options = options if kind is ep.CCE else {"n_factors": 1, **options}
    return kind.from_formula(f"y ~ {terms}", long_frame(), entity="id", time="t", **options)


def favar():
    data = favar_economy(0, t=60, n=9)[0]
    return ep.FAVAR(data, observed="rate", slow=data.columns[:5], n_factors=1, lags=1)


def names(count):
    return [f"v{j}" for j in range(count)]


ABSURD = {
    "characters": lambda: model("x" + " " * 10**6),
    "terms": lambda: model("+".join(names(3000))),
    "crossed terms": lambda: model("*".join(names(30))),
    "a product of sums": lambda: model(":".join([f"({'+'.join(names(200))})"] * 2)),
    "a power of a sum": lambda: model(f"({'+'.join(names(20))})**10"),
    "a long interaction": lambda: model(":".join(names(30))),
    "deep nesting": lambda: model(f"I({'+'.join(names(1500))})"),
    "a polynomial": lambda: model("poly(x, 10**9)"),
    "a spline": lambda: model("cr(x, df=10**6)"),
    "regressors": lambda: ep.InteractiveFE.from_arrays(
        np.zeros((99, 99)), np.broadcast_to(0.0, (6000, 99, 99)), n_factors=0
    ),
    "a trend": lambda: model(entity_trend=10**9),
    "a path": lambda: model().factor_path(range(10**12)),
    "a bandwidth": lambda: model().fit(cov_type="hac", bandwidth=10**6),
    "a dynamic bandwidth": lambda: model().fit(dynamic_bandwidth=10**6),
    "CCE's bandwidth": lambda: model(kind=ep.CCE).fit(cov_type="hac", serial_bandwidth=10**6),
    "a bootstrap": lambda: model(n_factors=0).fit().bootstrap(10**8),
    "a simulation": lambda: ep.simulate.monte_carlo(np.random.Generator.random, float, 10**8),
    "workers": lambda: ep.simulate.monte_carlo(np.random.Generator.random, float, 9, n_jobs=10**6),
    "a sample": lambda: ep.simulate.MoonWeidner2015(10**9, 10**6)(np.random.default_rng(0)),
    "a FAVAR's bootstrap": lambda: favar().fit(reps=10**8),
    "sweeps": lambda: favar().fit(method="gibbs", thin=10**6),
}


@pytest.mark.filterwarnings("ignore::eigenpanel.InferenceWarning")
@pytest.mark.parametrize("ask", ABSURD.values(), ids=ABSURD)
def test_an_absurd_request_gets_a_short_refusal(ask):
    with pytest.raises(
        ep.InputError, match="limit|from -?[0-9]+ to|memory|deeply|needs more"
    ) as error:
        ask()
    assert len(str(error.value)) < 300


@pytest.fixture
def control_groups(tmp_path, monkeypatch):
    """Writes a tree of control groups, in which the process belongs to /slurm/job/step."""

    def write(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        machine._within_quota.cache_clear()

    monkeypatch.setattr(machine, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    yield write
    machine._within_quota.cache_clear()


VERSION_1 = "5:memory:/slurm/job/step\n4:cpu,cpuacct:/slurm/job/step\n1:name=systemd:/other"
VERSION_2 = "0::/slurm/job/step"


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        (VERSION_2, {"slurm/job/step/cpu.max": "max 100000", "slurm/cpu.max": "5000 10000"}, 1),
        (VERSION_2, {"other/cpu.max": "100000 100000"}, 64),
        (
            VERSION_1,
            {"cpu/slurm/job/cpu.cfs_quota_us": "400", "cpu/slurm/job/cpu.cfs_period_us": "100"},
            4,
        ),
        (VERSION_1, {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 64),
    ],
)
def test_a_cpu_quota_limits_the_threads(control_groups, membership, files, cores):
    control_groups(membership, files)
    assert check_threads(None) == cores


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        (VERSION_2, "slurm/job/memory.max"),
        (VERSION_2, "memory.max"),
        (VERSION_1, "memory/slurm/job/step/memory.limit_in_bytes"),
    ],
)
def test_a_jobs_memory_limit_is_seen(control_groups, membership, file):
    control_groups(membership, {"slurm/job/step/memory.max": "max", file: "200000000"})
    y = np.broadcast_to(np.arange(5000.0), (5000, 5000))
    for ask in (
        lambda: ep.InteractiveFE.from_arrays(y, y, n_factors=1),
        lambda: ep.FactorModel(y, n_factors=1),
    ):
        with pytest.raises(ep.InputError, match="there is 0.2 GB of memory"):
            ask()


def test_work_arrays_count_against_the_memory(control_groups):
    control_groups(VERSION_2, {"memory.max": "200000000"})
    y = np.broadcast_to(np.arange(40.0), (50, 40))  # the data takes 24 MB
    with pytest.raises(ep.InputError, match="1,500 regressors needs 0.5 GB"):
        ep.InteractiveFE.from_arrays(y, np.broadcast_to(y, (1500, 50, 40)), n_factors=1)


@pytest.mark.parametrize(
    "settings", [{"require": "sharedmem"}, {"prefer": "threads"}, {"backend": "threading"}]
)
def test_joblibs_settings_are_honoured(settings):
    seen = set()

    def design(rng):
        seen.add(threading.get_ident())  # another process would change its own copy
        return rng.random()

    with joblib.parallel_config(**settings):
        draws = ep.simulate.monte_carlo(design, float, 40, n_jobs=2).draws
    assert seen - {threading.get_ident()}
    assert draws.equals(ep.simulate.monte_carlo(design, float, 40).draws)

"""A process may fork after a fit, because no thread of the core outlives a call.

The fork happens in a new interpreter. Under AddressSanitizer, GCC 12's allocator takes no locks
around a fork, so the child hangs if any other thread is allocating or exiting at that moment. The
test process has such threads: Python's `join` returns before a pool's threads have quite gone.
"""

import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, os
import numpy as np
import eigenpanel as ep

def fits():
    sample = ep.simulate.MoonWeidner2015(9000, 30)(np.random.default_rng(0))
    slope = ep.InteractiveFE.from_arrays(sample.y, sample.x, n_factors=2).fit(threads=2).params
    favar = ep.FAVAR(sample.y[:20].T, observed=19, slow=range(9), n_factors=1, lags=1)
    return slope.item(), favar.fit(reps=20, threads=2).irf(2).upper.to_numpy().sum()

fits()  # libraries start their own idle threads on first use
threads = set(os.listdir("/proc/self/task"))
expected = fits()
assert set(os.listdir("/proc/self/task")) <= threads
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(fits).get(60) == expected
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")
def test_a_fork_after_a_fit():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr

"""Ten million entities by 20 periods, K = 2, on two Dask workers of 1 GB each.

The panel (4.8 GB) is written to a temporary folder first, and each task reads its own block.
"""

from measure import describe_machine  # isort: skip

import argparse
import resource
import tempfile
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import eigenpanel as ep

PERIODS, BLOCK = 20, 100_000


def write_block(path: Path, seed: int) -> None:
    """Unit slopes, and two factors that the regressors share."""
    factors, rng = (
        np.random.default_rng(0).normal(size=(2, PERIODS)),
        np.random.default_rng([1, seed]),
    )
    values, loadings = rng.normal(size=(3, BLOCK, PERIODS)), rng.normal(1, 1, (BLOCK, 2))
    values[1:] += (loadings + rng.normal(size=(2, BLOCK, 2))) @ factors
    values[0] += values[1] + values[2] + loadings @ factors
    np.save(path, values)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--entities", type=int, default=10_000_000)
    blocks = parser.parse_args().entities // BLOCK
    print(describe_machine())
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
    )
    with tempfile.TemporaryDirectory() as folder, cluster, Client(cluster) as client:
        paths = [Path(folder) / f"{block}.npy" for block in range(blocks)]
        client.gather(client.map(write_block, paths, range(blocks)))
        pieces = [
            da.from_delayed(dask.delayed(np.load)(p), (3, BLOCK, PERIODS), float) for p in paths
        ]
        panel, start = da.concatenate(pieces, axis=1), time.perf_counter()
        res = ep.InteractiveFE.from_arrays(
            panel[0], panel[1:], n_factors=2, time_effects=True
        ).fit()
        print(res.summary)
        peaks = ", ".join(f"{peak:.0f}" for peak in client.run(peak_megabytes).values())
        print(
            f"{panel.nbytes / 1e9:.1f} GB fitted in {time.perf_counter() - start:.1f} s; peak "
            f"memory in MB: workers {peaks}, this process {peak_megabytes():.0f}"
        )


if __name__ == "__main__":
    main()

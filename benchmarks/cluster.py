"""Analyse Parquet files in one call, on local workers that together have less memory than the data.

Villages are randomized within districts, and both are scattered over all files.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from common import machine
from distributed import Client, LocalCluster

from sigtest import sigsubgroup

COVARIATES = [f"x{j}" for j in range(1, 9)]
FILE_ROWS, VILLAGES, DISTRICTS = 100_000, 2_000, 20


def write(folder, rows):
    """Return the size of the data in memory. The treatment helps where x1 > 0.5."""
    size, levels = 0, np.random.default_rng(0).normal(scale=0.1, size=VILLAGES)
    for k in range(rows // FILE_ROWS):
        rng = np.random.default_rng([1, k])
        part = pd.DataFrame({name: rng.normal(size=FILE_ROWS) for name in COVARIATES})
        village = rng.integers(0, VILLAGES, FILE_ROWS)
        part = part.assign(village=village, district=village // 2 % DISTRICTS, w=village % 2)
        effect = part.w * np.where(part.x1 > 0.5, 0.05, -0.05)
        part["y"] = 10 + part.x2 + levels[village] + effect + rng.normal(size=FILE_ROWS)
        part.to_parquet(Path(folder) / f"{k:04}.parquet", compression=None)
        size += part.memory_usage().sum()
    return size


def usage():
    """Return this process's peak memory in MB, and its processor time."""
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return peak * 1.024e-3, sum(resource.getrusage(resource.RUSAGE_SELF)[:2])


def main(rows, workers, limit, centering):
    settings = {"threads_per_worker": 1, "memory_limit": f"{limit}MB", "dashboard_address": None}
    with tempfile.TemporaryDirectory() as folder:
        size = write(folder, rows)
        with LocalCluster(host="127.0.0.1", n_workers=workers, **settings) as cluster:
            client, before, start = Client(cluster), usage()[1], time.perf_counter()
            result = sigsubgroup(
                f"y ~ {' + '.join(COVARIATES)} + cluster(village) + strata(district)",
                dd.read_parquet(folder),
                treatment="w",
                centering=centering,
                progress=True,
            )
            seconds, own, theirs = time.perf_counter() - start, usage(), client.run(usage).values()
            client.close()
    print(result, machine(), sep="\n")
    print(f"{rows:,} rows take {size / 1e6:,.0f} MB; {workers} workers may use {limit} MB each.")
    print(
        f"Peak MB: {own[0]:,.0f} in the caller, and {max(x[0] for x in theirs):,.0f} in a worker."
    )
    print(f"Seconds: {seconds:.0f}; of the processor, {own[1] - before:.0f} in the caller", end="")
    print(f" and {sum(x[1] for x in theirs):.0f} in the workers.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000_000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--limit", type=int, default=900, help="MB for each worker")
    parser.add_argument("--centering", default="auto")
    main(**vars(parser.parse_args()))

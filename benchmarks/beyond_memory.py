"""Fit 5e7 rows from Parquet on two workers of 1 GB each.

    python benchmarks/beyond_memory.py [rows]

Needs the ``dask`` extra, and 4 GB of temporary disk space.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster
from speed import data

from bsd_statsmodels import distributed

ROWS_A_FILE = 500_000


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


def main(rows):
    names = [f"x{i}" for i in range(1, 10)]
    with tempfile.TemporaryDirectory() as folder:
        for part in range(rows // ROWS_A_FILE):
            endog, exog = data(ROWS_A_FILE, 10, seed=part)
            frame = pd.DataFrame(exog[:, 1:], columns=names).assign(y=endog)
            frame.to_parquet(Path(folder) / f"{part}.parquet")
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
        with cluster, Client(cluster) as client:
            workers, start = set(client.nthreads()), time.perf_counter()
            res = distributed.fit("y ~ " + " + ".join(names), dd.read_parquet(folder))
            print(f"{res.nobs:,} rows in {time.perf_counter() - start:.0f} s")
            print("peak memory of the workers, MB:", list(client.run(peak_megabytes).values()))
            print("workers restarted:", len(workers - set(client.nthreads())))
    distance = np.abs(res.params - np.r_[3, np.full(9, 0.1), 0.5]) / res.bse
    print(f"converged: {res.converged}; furthest from the truth: {distance.max():.1f} errors")


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 5 * 10**7)

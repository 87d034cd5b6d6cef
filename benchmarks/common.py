"""What the benchmarks share: running jobs on all cores, and printing Markdown."""

import os
import platform
import warnings

from joblib import Parallel, delayed
from tqdm import tqdm

from sigtest import SigtestWarning


def _quietly(work, job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SigtestWarning)
        return work(*job)


def run_all(work, jobs, label=""):
    results = Parallel(-1, return_as="generator")(delayed(_quietly)(work, job) for job in jobs)
    return list(tqdm(results, total=len(jobs), desc=label, leave=False, disable=None))


def markdown(frame, cell="{:.2f}".format):
    rows = [[str(frame.index.name or ""), *map(str, frame.columns)], ["---"] * (frame.shape[1] + 1)]
    for label, row in frame.iterrows():
        rows.append([str(label), *(x if isinstance(x, str) else cell(x) for x in row)])
    return "\n".join("| " + " | ".join(row) + " |" for row in rows) + "\n"


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"

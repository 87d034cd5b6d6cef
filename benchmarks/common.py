"""What the benchmarks share: running jobs on all cores, and printing Markdown."""

import importlib
import os
import platform
import sys
import warnings
from pathlib import Path

from joblib import Parallel, delayed
from tqdm import tqdm

from sigtest import SigtestWarning


def _quietly(work, job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SigtestWarning)
        return work(*job)


def run_all(work, jobs, label=""):
    """Call a top-level function with each job's arguments, on all cores."""
    if work.__module__ == "__main__":
        # Workers import a module's function by name. A script's would be pickled with all that
        # it uses, and not all of that can be.
        script = importlib.import_module(Path(sys.argv[0]).stem)
        work = getattr(script, work.__name__)
    results = Parallel(-1, return_as="generator")(delayed(_quietly)(work, job) for job in jobs)
    return list(tqdm(results, total=len(jobs), desc=label, leave=False, disable=None))


def observed(result):
    """Return the row of `tidy` whose interval inverts the test. It is not a shrunken estimate's."""
    rows = result.tidy(secondary=True).set_index("term")
    return rows.loc["observed" if "observed" in rows.index else "effect"]


def limits(row):
    return row["conf.low"], row["conf.high"]


def markdown(frame, cell="{:.2f}".format):
    rows = [[str(frame.index.name or ""), *map(str, frame.columns)], ["---"] * (frame.shape[1] + 1)]
    for label, row in frame.iterrows():
        rows.append([str(label), *(x if isinstance(x, str) else cell(x) for x in row)])
    return "\n".join("| " + " | ".join(row) + " |" for row in rows) + "\n"


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"

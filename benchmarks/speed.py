"""Time sigtest beside its peers in one run, and check how it scales.

    python benchmarks/speed.py [ratios] [million] [all_rows] [scale]

Covariates are normal and y = x2 + 0.3 w x1 + noise. A whole call is the default sigsubgroup, from
formula to p-value; peers get only the training half. Times are the best of a few repeats.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc

import numpy as np
import pandas as pd
from common import machine, markdown

import sigtest
from sigtest import sigsubgroup
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.learners.methods.forest import significance_forest
from sigtest.learners.options import Options
from sigtest.learners.training import Goal, TrainingSet
from sigtest.tables.features import Feature, Features
from sigtest.workers import Workers

NEW_PROCESS = """
import numpy as np, sigtest
rng = np.random.default_rng(0)
x1, x2, noise = rng.normal(size=(3, 1000))
w = rng.integers(0, 2, 1000)
data = {"x1": x1, "x2": x2, "w": w, "y": x2 + 0.3 * w * x1 + noise}
str(sigtest.sigsubgroup("y ~ x1 + x2", data, treatment="w").summary())
"""


def trial(n, columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"x{j + 1}": rng.normal(size=n) for j in range(columns)})
    data["w"] = rng.integers(0, 2, n)
    return data.assign(y=data.x2 + 0.3 * data.w * data.x1 + rng.normal(size=n))


def arrays(data):
    return data.drop(columns=["w", "y"]).to_numpy(), data.w.to_numpy(), data.y.to_numpy()


def best(work, repeats):
    return min(timeit.repeat(work, number=1, repeat=repeats))


def whole_call(data, repeats=5, **arguments):
    return best(lambda: sigsubgroup("y ~ .", data, treatment="w", **arguments).pvalue, repeats)


def ratio(ours, peer):
    if 2 * ours < peer:
        return f"{peer / ours:.0f} times faster"
    return f"{ours / peer:.1f} times its time"


@functools.cache
def policy_tree(n, columns):
    from econml.policy import DRPolicyTree
    from sklearn.dummy import DummyClassifier

    x, w, y = arrays(trial(n, columns)[: n // 2])
    peer = DRPolicyTree(max_depth=3, model_propensity=DummyClassifier(), random_state=0)
    return best(lambda: peer.fit(y, w, X=x), 1)


def against_policy_tree(n, columns):
    return whole_call(trial(n, columns)), policy_tree(n, columns)


def against_causal_forest(weighted):
    """Both grow 200 trees without a depth limit on half samples, from arrays, on all cores."""
    from econml.grf import CausalForest

    x, w, y = arrays(trial(10_000, 20))
    columns = tuple(Feature(f"x{j}", "number") for j in range(20))
    settings = {"n_estimators": 200, "min_samples_leaf": 5, "max_features": "sqrt"}

    def ours():
        features, context = (
            Features(columns, tuple(x.T), len(x)),
            Context(0, Workers(os.cpu_count())),
        )
        sample = TrainingSet(
            features, (4 * w - 2) * y, Design(len(x), w == 1), Goal(weighted), context
        )
        significance_forest(sample, Options(max_depth=1000, min_gain=0, **settings))

    peer = CausalForest(max_samples=0.5, n_jobs=-1, random_state=0, **settings)
    return best(ours, 5), best(lambda: peer.fit(x, w, y), 3)


def boosting(data):
    from sklearn.ensemble import HistGradientBoostingRegressor

    x, _, y = arrays(data[: len(data) // 2])
    return best(lambda: HistGradientBoostingRegressor(random_state=0).fit(x, y), 3)


def new_process(code, repeats=3, **variables):
    command, environment = [sys.executable, "-c", code], {**os.environ, **variables}
    return best(lambda: subprocess.run(command, env=environment, check=True), repeats)


def ratios():
    statsmodels = new_process("import statsmodels.api")
    with tempfile.TemporaryDirectory() as cache:
        first = new_process(NEW_PROCESS, 1, NUMBA_CACHE_DIR=cache)
        later = new_process(NEW_PROCESS, NUMBA_CACHE_DIR=cache)
    rows = {
        "whole call, 2,456 x 44": ("EconML `DRPolicyTree`", *against_policy_tree(2456, 44)),
        "whole call, 20,000 x 20": ("EconML `DRPolicyTree`", *against_policy_tree(20_000, 20)),
        "200 trees, 10,000 x 20": ("EconML `CausalForest`", *against_causal_forest(False)),
        "the same, weighted": ("EconML `CausalForest`", *against_causal_forest(True)),
        "new process, 1,000 rows": ("`import statsmodels.api`", later, statsmodels),
        "the very first, which compiles": ("`import statsmodels.api`", first, statsmodels),
    }
    table = pd.DataFrame(rows, index=["peer", "sigtest (s)", "peer (s)"]).T.rename_axis("work")
    table["ratio"] = [ratio(ours, peer) for _, ours, peer in rows.values()]
    cross = whole_call(trial(1000, 10).assign(y=lambda d: d.y + d.w), 1, evaluation="cross")
    return f"{markdown(table)}\nCross-evaluation, 1,000 x 10, all 999 redraws: {cross:.1f} s\n"


ALL_ROWS = {
    "simultaneous": {"evaluation": "simultaneous"},
    "adaptive": {"evaluation": "adaptive", "method": "auto"},
}


def peak_memory(data, **arguments):
    tracemalloc.start()
    sigsubgroup("y ~ .", data, treatment="w", **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / data.memory_usage().sum()


def all_rows():
    """The average effect is zero, so "adaptive" has to shrink its region."""
    rows = {}
    for n, columns in ((2456, 44), (20_000, 20), (1_000_000, 20)):
        data, is_large = trial(n, columns), n > 20_000
        peer = boosting(data) if is_large else policy_tree(n, columns)
        row = {"peer (s)": peer}
        for name, arguments in ALL_ROWS.items():
            seconds = whole_call(data, 2, **arguments)
            row |= {f"{name} (s)": seconds, f"{name}, ratio": ratio(seconds, peer)}
        rows[f"{n:,} x {columns}"] = row
    table = markdown(pd.DataFrame(rows).T.rename_axis("rows"))
    memory = ", ".join(f"{name} {peak_memory(data, **x):.1f}" for name, x in ALL_ROWS.items())
    wide = whole_call(trial(2000, 2000), 1, **ALL_ROWS["simultaneous"])
    return f"{table}\nPeak memory / frame: {memory}\nSimultaneous, 2,000 x 2,000: {wide:.1f} s\n"


def large_tests(n=1_000_000):
    """The outcomes that large tests have: 1% buy for lognormal amounts, or 2% convert."""
    data, rng = trial(n, 20), np.random.default_rng(1)
    gain = 1 + 0.15 * (data.x1 > 0)
    buys = rng.random(n) < 0.01 * np.where(data.w, gain, 1)
    mostly = rng.binomial(1, 0.9, n)
    converts = rng.random(n) < 0.02 * np.where(mostly, gain, 1)
    everyone = data.assign(y=data.y + 0.1 * data.w)
    return {
        "default, normal outcome": (sigsubgroup, data, {}),
        "default, 1% buy": (sigsubgroup, data.assign(y=buys * rng.lognormal(3, 1.2, n)), {}),
        "default, 2% convert, 90% treated": (
            sigsubgroup,
            data.assign(y=1 * converts, w=mostly),
            {},
        ),
        '`inference="randomization"`': (sigsubgroup, data, {"inference": "randomization"}),
        '`method="auto"`': (sigsubgroup, data, {"method": "auto"}),
        "the search, with its second question": (sigsubgroup, everyone, ALL_ROWS["simultaneous"]),
        "`subgroup_table`": (sigtest.subgroup_table, data, {}),
    }


def million():
    rows, peer = {}, boosting(trial(1_000_000, 20))
    for name, (entry, data, arguments) in large_tests().items():
        call = functools.partial(entry, "y ~ .", data, treatment="w", **arguments)
        seconds = best(call, 3)
        tracemalloc.start()
        call()
        rows[name] = (
            seconds,
            seconds / peer,
            tracemalloc.get_traced_memory()[1] / data.memory_usage().sum(),
        )
        tracemalloc.stop()
    table = pd.DataFrame(rows, ["seconds", "boosting fits", "peak memory / frame"]).T
    return f"{markdown(table.rename_axis('1,000,000 x 20'))}\nOne boosting fit: {peer:.2f} s\n"


def scale():
    rows = {}
    sigsubgroup("y ~ .", trial(1000, 20), treatment="w")
    for n in (100_000, 1_000_000, 10_000_000):
        data = trial(n, 20)
        tracemalloc.start()
        start = time.perf_counter()
        sigsubgroup("y ~ .", data, treatment="w")
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows[f"{n:,}"] = [seconds, seconds / n * 1e6, peak / data.memory_usage().sum()]
    columns = ["seconds", "per million rows", "peak memory / frame"]
    return markdown(pd.DataFrame(rows, index=columns).T.rename_axis("rows x 20"))


def main():
    parts = {"ratios": ratios, "million": million, "all_rows": all_rows, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    print(machine(), end="\n\n")
    for name in parser.parse_args().parts:
        print(parts[name](), flush=True)


if __name__ == "__main__":
    main()

"""Rerun the comparisons of Spiess, Syrgkanis and Wang (2023).

    python benchmarks/paper.py [--runs 300]

Their trial from Kenya cannot be shipped, so the semi-synthetic designs take covariates and
treatment from Broockman (2013), as packaged in causaldata.
"""

import argparse
from functools import partial

import pandas as pd
from causaldata import black_politicians
from common import markdown

from sigtest import simulation

FIRST = {
    "all": {"method": "all"},
    "cate": {"method": "cate", "propensity": "estimate"},
    "cate_const": {"method": "cate"},
    "classifier": {"method": "classifier", "train_centering": "mean"},
    "classifierres": {"method": "classifier"},
    "evidence": {"train_centering": "none"},
    "evidenceres": {},
    "policy_submod": {"reoptimize": True},
    "submod": {"method": "submodular"},
}

TREE = {"max_depth": 10, "min_samples_leaf": 10, "min_gain": 0}
FOREST = {
    "method": "forest",
    "smooth": False,
    "bootstrap": True,
    "max_features": "sqrt",
    "max_depth": 100,
    "min_samples_leaf": 1,
    "min_samples_arm": 1,
    "min_gain": 0,
}
SECOND = {"treat_all": {"method": "all"}} | {
    f"{kind}_{name}{suffix}": {**options, "weighted": kind == "cont", "centering": centering}
    for kind in ("binary", "cont")
    for name, options in (("tree", TREE), ("forest", FOREST))
    for suffix, centering in (("", None), ("_res", "forest"))
}


def table(cases, methods, runs):
    columns = {}
    for label, (design, n) in cases.items():
        done = simulation.simulate(design, methods, n=n, runs=runs, centering="forest")
        columns[label] = simulation.power(done).set_index("method").power
    return markdown(pd.DataFrame(columns))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    runs = parser.parse_args().runs
    data = black_politicians.load_pandas().data
    real = data.drop(columns=["responded", "treat_out"]), data.treat_out
    binary = partial(simulation.semisynthetic_binary, *real, data.responded)
    first = {
        "three regions": (simulation.three_regions(), 400),
        **{f"binary, strength {k}": (binary(k), 2456) for k in (1, 3, 9)},
        "continuous": (simulation.semisynthetic_continuous(*real), 2456),
    }
    print(table(first, FIRST, runs), flush=True)
    print(table({f"d = {d}": (simulation.plane(d), 800) for d in (0, 0.5, 1, 1.5)}, SECOND, runs))


if __name__ == "__main__":
    main()

"""Power given a whole trial: every way to analyse it, beside the ordinary test on all rows.

    python benchmarks/whole_trial.py [panel] [everyday] [--runs 200] [--only TEXT]

A rejection counts only if the rule's true effect is positive. For "simultaneous" the script also
measures the bias of the estimate, and how often a second seed gives the other verdict.
"""

import argparse

import designs
import numpy as np
import pandas as pd
from common import limits, markdown, observed, run_all
from validity import only_the_test

from sigtest import sigsubgroup

ANALYSES = {
    "ordinary test, all rows": {"method": "all", "holdout": 0},
    "hold-out, tree": {},
    "hold-out, auto": {"method": "auto"},
    "simultaneous": {"evaluation": "simultaneous"},
    "adaptive, auto": {"evaluation": "adaptive", "method": "auto"},
}
SETS = {"panel": designs.WHOLE_TRIAL, "everyday": designs.EVERYDAY}
SECOND_SEEDS = 4  # every fourth trial is analysed again


@only_the_test()
def one_trial(design, n, labels, seed):
    rng = np.random.default_rng([seed, n, 2])
    data, population = design(n, rng).drop(columns="effect"), design(5000, rng)
    found = {}
    for label in labels:
        arguments = {"treatment": "w", "random_state": seed, "n_jobs": 1, **ANALYSES[label]}
        result = sigsubgroup("y ~ .", data, **arguments)
        if label.startswith("ordinary"):  # a z test of the out-of-fold scores
            z = result.scores.mean() / result.scores.sem()
            found[label] = z > 1.645
            continue
        truth = population.effect[result.predict(population) == 1].mean()
        found[label] = result.pvalue < 0.05 and truth > 0
        if "evaluation" in arguments and not np.isnan(result.effect):
            low, high = limits(observed(result))
            found[f"{label}: coverage"] = low <= truth <= high
            found[f"{label}: bias / SE"] = (result.effect - truth) / observed(result)["std.error"]
        if label == "simultaneous" and seed % SECOND_SEEDS == 0:
            again = sigsubgroup("y ~ .", data, **{**arguments, "random_state": seed + 10**6})
            found[f"{label}: seeds disagree"] = (again.pvalue < 0.05) != (result.pvalue < 0.05)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(SETS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    labels = [x for x in ANALYSES if any(part in x for part in arguments.only.split("|"))]
    for name in arguments.sets:
        table = {}
        for label, (design, n) in SETS[name].items():
            jobs = [(design, n, labels, seed) for seed in range(arguments.runs)]
            table[label] = pd.DataFrame(run_all(one_trial, jobs, label)).astype(float).mean()
        frame = pd.DataFrame(table).rename_axis(name)
        print(markdown(frame.assign(mean=frame.abs().mean(axis=1))), flush=True)


if __name__ == "__main__":
    main()

"""How the shrunken estimate of a search's subgroup fares, in all runs and in significant ones.

    python benchmarks/shrinkage.py [patients.csv] [--runs 100] [--heterogeneity]

Only runs that end at a proper subgroup count, since everyone's estimate is not shrunken. With the
patients of scorecard.py, its four models are added, with half as many runs each.
"""

import argparse

import designs
import numpy as np
import pandas as pd
import scorecard
from common import limits, markdown, observed, run_all
from validity import fewer_draws, only_the_test

from sigtest import sigheterogeneity, sigsubgroup


def judge(trial, population, seed, heterogeneity):
    fewer_draws()
    arguments = {"treatment": "w", "evaluation": "simultaneous", "random_state": seed, "n_jobs": 1}
    with only_the_test():
        result = (sigheterogeneity if heterogeneity else sigsubgroup)("y ~ .", trial, **arguments)
    rule = result.predict(population)
    if rule.nunique() < 2:
        return {}
    truth = population.effect[rule > 0].mean()
    truth -= population.effect[rule < 0].mean() if heterogeneity else 0
    plain, (low, high) = observed(result), result.conf_int().loc["effect"]
    se = plain["std.error"]
    return {
        "significant": result.pvalue < 0.05,
        "covers": low <= truth <= high,
        "too high": truth < low,
        "bias / SE": (result.effect - truth) / se,
        "observed: bias / SE": (plain.estimate - truth) / se,
        "length / SE": (high - low) / se,
        "observed: length / SE": np.ptp(limits(plain)) / se,
    }


def of_a_design(name, seed, heterogeneity):
    design, n = designs.WHOLE_TRIAL[name]
    rng = np.random.default_rng([seed, n, 2])
    return judge(design(n, rng).drop(columns="effect"), design(5000, rng), seed, heterogeneity)


def of_the_scorecard(path, model, seed, heterogeneity):
    population, trial = scorecard.draw(path, "continuous", model, 2, seed)
    return judge(trial, population, seed, heterogeneity)


def summarize(runs):
    parts = {"": runs, "significant: ": runs[runs.significant == 1]}
    found = {}
    for name, part in parts.items():
        means = part.drop(columns="significant").mean()
        found |= {f"{name}runs": str(len(part)), **means.add_prefix(name)}
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", nargs="?")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--heterogeneity", action="store_true")
    given = parser.parse_args()
    jobs = {
        name: (of_a_design, [(name, seed, given.heterogeneity) for seed in range(given.runs)])
        for name in designs.WHOLE_TRIAL
    }
    if given.patients:
        seeds = [(x, seed) for x in scorecard.MODELS for seed in range(given.runs // 2)]
        jobs["scorecard"] = (
            of_the_scorecard,
            [(given.patients, *x, given.heterogeneity) for x in seeds],
        )
    found = {}
    for name, (work, arguments) in jobs.items():
        found[name] = pd.DataFrame(filter(None, run_all(work, arguments, name)), dtype=float)
    found["eight designs"] = pd.concat(found[name] for name in designs.WHOLE_TRIAL)
    table = pd.DataFrame({name: summarize(runs) for name, runs in found.items() if len(runs)})
    print(markdown(table.rename_axis("shrunken estimate")))


if __name__ == "__main__":
    main()

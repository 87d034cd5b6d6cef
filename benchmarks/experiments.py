"""Several arms, imperfect take-up, a budget, and the gain curve.

    python benchmarks/experiments.py arms [--runs 1000] [--only PATTERN]
    python benchmarks/experiments.py compliers [--runs 400]
    python benchmarks/experiments.py budget [--runs 20]
    python benchmarks/experiments.py gain [--runs 400]

`arms` counts false claims among four arms without any effect. `compliers` and `gain` measure the
coverage of 95% intervals and bands. `budget` gives the share of the best possible gain that a
rule reaches with 15% of the rows, beside ranking by EconML's causal forest on the same training
rows. To save time the centering is linear, and tests make 999 draws.
"""

import argparse
import functools
import re

import numpy as np
import pandas as pd
from common import markdown, run_all
from truth import covers
from validity import fewer_draws, only_the_test

from sigtest import compare_arms, sigsubgroup

QUICK = {"centering": "linear", "n_jobs": 1, "progress": False}
SEARCH = {"evaluation": "simultaneous"}
BUDGET = 0.15


def covariates(rng, n, count=2):
    return pd.DataFrame(rng.normal(size=(n, count)), columns=[f"x{j + 1}" for j in range(count)])


def any_false_claim(seed, clustered, arguments):
    rng = np.random.default_rng(seed)
    data = covariates(rng, 640)
    data["y"] = data.x1 + rng.normal(size=640)
    data["arm"] = rng.integers(0, 4, 640)
    if clustered:  # 160 uneven clusters in 5 strata, with 8 of each arm in each
        data["g"] = np.r_[np.arange(160), rng.integers(0, 160, 480)]
        data["site"] = data.g // 32
        data["arm"] = rng.permuted(np.tile(np.arange(32) % 4, (5, 1)), axis=1).ravel()[data.g]
        data["y"] += 0.7 * rng.normal(size=160)[data.g] + data.site
        arguments = {**arguments, "cluster": "g", "strata": "site"}
    with only_the_test():
        found = compare_arms(
            "y ~ x1 + x2", data, treatment="arm", control=0, random_state=seed, **QUICK, **arguments
        ).tidy()
    return {
        "any false claim": found["adj.p.value"].min() < 0.05,
        "unadjusted": found["p.value"].min() < 0.05,
    }


def compliers_covered(seed, take_up, always, arguments):
    """Those who take the treatment anyway differ from the rest, and its effect varies."""
    rng = np.random.default_rng(seed)
    data, kind = covariates(rng, 1000), rng.random(1000)
    data["w"] = (rng.random(1000) < arguments.get("propensity", 0.5)).astype(int)
    data["took"] = (kind < always) | ((kind < always + take_up) & (data.w == 1))
    effect = 0.3 + 0.2 * (data.x1 > 0)
    data["y"] = data.x2 + effect * data.took + 2 * (kind < always + take_up) + rng.normal(size=1000)
    result = sigsubgroup(
        "y ~ x1 + x2", data, treatment="w", received="took", random_state=seed, **QUICK, **arguments
    )
    rows = result.tidy(secondary=True).set_index("term")[["conf.low", "conf.high"]]
    interval, truth = rows.loc["complier"], effect[result.predict(data) == 1].mean()
    covered = covers(interval, truth)
    return {
        "covered": covered,
        "bounded": np.nan if np.isnan(covered) else np.isfinite(interval).all(),
        "take-up covered": covers(rows.loc["take.up"], take_up),
    }


def rising(rng, n):
    """The effect rises with x1, and so does the noise."""
    data = covariates(rng, n, 5)
    data["w"], data["effect"] = rng.integers(0, 2, n), 0.2 + 0.2 * data.x1
    data["y"] = data.x2 + data.w * data.effect + np.exp(0.5 * data.x1) * rng.normal(size=n)
    return data


def budget_used(seed, n, arguments):
    rng, names = np.random.default_rng(seed), [f"x{j}" for j in range(1, 6)]
    data, new = rising(rng, n), rising(rng, 10_000)
    best = new.effect.nlargest(round(BUDGET * len(new))).sum()
    arguments = {"budget": BUDGET, "objective": "value", "random_state": seed, **QUICK, **arguments}
    with only_the_test():
        result = sigsubgroup(f"y ~ {' + '.join(names)}", data, treatment="w", **arguments)
    train = data if "evaluation" in arguments else data[~result.holdout]
    found = {
        "within the budget": result.predict(train).mean() <= BUDGET,
        "share of the best gain": result.predict(new) @ new.effect / best,
    }
    if n <= 2000 and arguments.get("method") == "auto" and "evaluation" not in arguments:
        from econml.dml import CausalForestDML
        from sklearn.dummy import DummyClassifier
        from sklearn.linear_model import LinearRegression

        models = {"model_y": LinearRegression(), "model_t": DummyClassifier()}
        forest = CausalForestDML(discrete_treatment=True, random_state=seed, n_jobs=1, **models)
        ranking = forest.fit(train.y, train.w, X=train[names]).effect(new[names])
        found["causal forest"] = new.effect[ranking > np.quantile(ranking, 1 - BUDGET)].sum() / best
    return found


def ranked(rng, n, outcome):
    data = covariates(rng, n).assign(g=np.arange(n) // 10)
    data["w"] = (rng.random(n) < (0.2 if "unequal" in outcome else 0.5)).astype(int)
    data["effect"] = (3.0 if outcome == "large effect" else 0.3) * (data.x1 - 0.5)
    noise = rng.lognormal(size=n) if "skewed" in outcome else rng.normal(size=n)
    if outcome == "clusters":
        data["w"] = rng.integers(0, 2, n)[data.g]
        noise += rng.normal(size=n)[data.g]
    data["y"] = data.x2 + data.w * data.effect + noise
    if outcome == "rare events":
        data["effect"] = 0.03 * (data.x1 > 0)
        data["y"] = 1 * (rng.random(n) < 0.03 + data.w * data.effect)
    return data


@functools.cache
def ranking_and_curve(number, outcome):
    """Learn a ranking, and find its true curve at the twentieths."""
    rng = np.random.default_rng([1, number])
    design = {"cluster": "g"} if outcome == "clusters" else {}
    arguments = {"method": "plugin", "inference": "normal", "holdout": 0, **QUICK, **design}
    result = sigsubgroup("y ~ x1 + x2", ranked(rng, 600, outcome), treatment="w", **arguments)
    new = ranked(rng, 200_000, outcome)
    order = np.argsort(-result.predict(new, kind="effect").to_numpy(), kind="stable")
    return result, np.cumsum(new.effect.to_numpy()[order])[9_999::10_000] / len(new)


def band_covered(seed, outcome):
    result, truth = ranking_and_curve(seed // 100, outcome)  # each ranking meets 100 samples
    gain = result.test(ranked(np.random.default_rng(seed), 600, outcome)).gain()
    return {
        "whole curve covered": (gain["conf.low"] <= truth).all()
        & (truth <= gain["conf.high"]).all()
    }


WAYS = {"hold-out": {}, "search": SEARCH}
STUDIES = {
    "arms": (
        any_false_claim,
        1000,
        {
            f"{way}{', clusters in strata' * clustered}": (clustered, arguments)
            for way, arguments in WAYS.items()
            for clustered in (False, True)
        },
    ),
    "compliers": (
        compliers_covered,
        400,
        {
            f"{way}, take-up {take_up:.0%}, {always:.0%} without the offer": (take_up, always, how)
            for way, how in {**WAYS, "unequal arms": {"propensity": 0.2}}.items()
            for take_up, always in ((0.5, 0.1), (0.05, 0.0), (0.05, 0.1))
        },
    ),
    "budget": (
        budget_used,
        20,
        {
            f"{name}, {n:,} rows": (n, arguments)
            for n in (20_000, 2_000)
            for name, arguments in {
                "tree": {},
                "auto": {"method": "auto"},
                "search": SEARCH,
                "adaptive": {"method": "auto", "evaluation": "adaptive"},
            }.items()
        },
    ),
    "gain": (
        band_covered,
        400,
        {
            name: (name,)
            for name in (
                "normal",
                "large effect",
                "skewed, unequal arms",
                "rare events",
                "clusters",
            )
        },
    ),
}


def one_run(study, name, seed):
    fewer_draws()
    work, _, cases = STUDIES[study]
    return work(seed, *cases[name])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("--runs", type=int)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    _, runs, cases = STUDIES[options.study]
    rows = {}
    for name in cases:
        if re.search(options.only, name):
            jobs = [(options.study, name, seed) for seed in range(options.runs or runs)]
            rows[name] = pd.DataFrame(run_all(one_run, jobs, name)).astype(float).mean()
    print(markdown(pd.DataFrame(rows).T, "{:.3f}".format))


if __name__ == "__main__":
    main()

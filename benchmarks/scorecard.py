"""A public benchmark: whether heterogeneity is noticed, its covariate named, and estimates close.

    python benchmarks/scorecard.py patients.csv [table] [logistic] [search] [peers] [--runs 200]

The models and their coefficients are those of the R package benchtm (Sun, Sechidis and others,
MIT licence). Export its `X_large_pop` as the CSV file of patients. A trial has 500 of them, half
treated. `--runs` are for each model. `peers` needs R with coin and party. `logistic` is the table
with that model, and needs `--outcome binary`.
"""

import argparse
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import markdown, observed, run_all
from scipy.special import expit, ndtr
from validity import fewer_draws

import sigtest

# Each model's prognosis, its modifier, and the covariates in that.
MODELS = {
    1: (lambda d: 0.5 * (d.X1 == "Y") + d.X11, lambda d: ndtr(20 * (d.X11 - 0.5)), {"X11"}),
    2: (lambda d: d.X14 - (d.X8 == "N"), lambda d: d.X14, {"X14"}),
    3: (
        lambda d: (d.X1 == "N") - 0.5 * d.X17,
        lambda d: (d.X14 > 0.25) & (d.X1 == "N"),
        {"X1", "X14"},
    ),
    4: (lambda d: d.X11 - d.X14, lambda d: (d.X14 > 0.3) | (d.X4 == "Y"), {"X4", "X14"}),
}
# By model: the scale of the prognosis, and then b0 and b1 at the strengths 0, 1 and 2.
COEFFICIENTS = {
    "continuous": {
        1: (2.3, (0.2124, 0), (0.05125, 0.3825), (-0.1081, 0.7651)),
        2: (1.41, (0.2125, 0), (-0.1713, 1.103), (-0.5533, 2.206)),
        3: (1.38, (0.2124, 0), (0.05278, 0.3621), (-0.1049, 0.7241)),
        4: (2.9, (0.2127, 0), (-0.1177, 0.4071), (-0.4463, 0.8142)),
    },
    "binary": {
        1: (2.01, (0.4671, 0), (0.08919, 1.358), (-0.1216, 2.716)),
        2: (1.27, (0.387, 0), (-0.4981, 2.531), (-1.374, 5.062)),
        3: (1.24, (0.3988, 0), (0.08251, 0.906), (-0.1461, 1.812)),
        4: (2.53, (0.3876, 0), (-0.3124, 0.867), (-0.993, 1.734)),
    },
}
REPORTED = ["X1", "X2", "X4", "X8", "X11", "X14", "X17"]


@functools.cache
def population(path, outcome, model, strength):
    """Return the patients with their expected outcome in control, and their true effect."""
    patients, (prognosis, modifier, _) = pd.read_csv(path), MODELS[model]
    scale, *by_strength = COEFFICIENTS[outcome][model]
    b0, b1 = by_strength[strength]
    link = expit if outcome == "binary" else np.asarray
    control = scale * prognosis(patients)
    effect = link(control + b0 + b1 * modifier(patients)) - link(control)
    return patients.assign(control=link(control), effect=effect)


def draw(path, outcome, model, strength, seed):
    rng, everyone = np.random.default_rng([seed, model]), population(path, outcome, model, strength)
    trial = everyone.sample(500, random_state=rng).assign(w=rng.permutation(500) % 2)
    mean = trial.control + trial.w * trial.effect
    y = rng.binomial(1, mean) if outcome == "binary" else rng.normal(mean)
    return everyone, trial.drop(columns=["control", "effect"]).assign(y=y)


def true_effects(table, trial, everyone):
    """Return the true effect in each row of the table that is reported on."""
    for name, levels in table.groupby("variable", sort=False):
        if trial[name].dtype.kind == "f":
            cuts = np.sort(trial[name])[levels.rows.cumsum().to_numpy()[:-1]]
            yield from everyone.effect.groupby(cuts.searchsorted(everyone[name], "right")).mean()
        else:
            yield from everyone.effect.groupby(everyone[name]).mean()[levels.level]


def of_the_table(path, outcome, model, strength, seed):
    everyone, trial = draw(path, outcome, model, strength, seed)
    result = sigtest.subgroup_table("y ~ .", trial, treatment="w", random_state=seed, n_jobs=1)
    table, modifiers = result.tidy(), result.modifiers()
    overall, table = table.estimate[0], table[table.variable.isin(REPORTED)]
    truth = np.fromiter(true_effects(table, trial, everyone), float)
    covers = (table["shrunken.low"] <= truth) & (truth <= table["shrunken.high"])
    return {
        "finds heterogeneity": result.pvalue < 0.05,
        "a true modifier comes first": modifiers.variable.iloc[0] in MODELS[model][2],
        "error, own estimates": np.mean((table.estimate - truth) ** 2),
        "error, everyone's": np.mean((overall - truth) ** 2),
        "error, shrunken": np.mean((table.shrunken - truth) ** 2),
        "shrunken intervals cover": covers.mean(),
        "the same, most unusual subgroup": covers.iloc[
            np.argmax(np.abs(truth - everyone.effect.mean()))
        ],
    }


def of_the_logistic_table(path, outcome, model, strength, seed):
    _, trial = draw(path, outcome, model, strength, seed)
    arguments = {"treatment": "w", "model": "logistic", "random_state": seed, "n_jobs": 1}
    result = sigtest.subgroup_table("y ~ .", trial, **arguments)
    return {
        "finds heterogeneity": result.pvalue < 0.05,
        "a true modifier comes first": result.modifiers().variable.iloc[0] in MODELS[model][2],
    }


def of_the_search(path, outcome, model, strength, seed):
    """Judge the estimate and the interval of a proper subgroup."""
    fewer_draws()
    everyone, trial = draw(path, outcome, model, strength, seed)
    arguments = {"evaluation": "simultaneous", "random_state": seed, "n_jobs": 1}
    result = sigtest.sigsubgroup("y ~ .", trial, treatment="w", **arguments)
    if not 0 < result.share < 1:
        return {"proper subgroup": False}
    se = observed(result)["std.error"]
    truth, (low, high) = (
        everyone.effect[result.predict(everyone) == 1].mean(),
        result.conf_int().loc["effect"],
    )
    return {
        "proper subgroup": True,
        "bias, in SE": (result.effect - truth) / se,
        "error, in SE": ((result.effect - truth) / se) ** 2,
        "length, in SE": (high - low) / se,
        "covers": low <= truth <= high,
    }


PEERS = """
for (file in commandArgs(TRUE)) {
  d <- read.csv(file, stringsAsFactors = TRUE)
  test <- coin::independence_test(score ~ ., d, teststat = "quadratic")
  z <- abs(coin::statistic(test, "standardized"))
  forest <- party::cforest(score ~ ., d, controls = party::cforest_unbiased(ntree = 100))
  first <- names(which.max(party::varimp(forest)))
  cat(coin::pvalue(test), 2 * length(z) * pnorm(-max(z)), first, fill = TRUE)
}
"""


def of_the_peers(path, outcome, model, strength, seeds):
    """Run coin's tests and party's forest on our scores."""
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            trial = draw(path, outcome, model, strength, seed)[1]
            scores = sigtest.sigsubgroup(
                "y ~ .", trial, treatment="w", subgroup="everyone", n_jobs=1
            ).scores
            trial.drop(columns=["y", "w"]).assign(score=scores).to_csv(
                Path(folder, f"{seed}.csv"), index=False
            )
        command = ["Rscript", "-e", PEERS, *map(str, Path(folder).iterdir())]
        lines = subprocess.run(
            command, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    found = pd.DataFrame([x.split() for x in lines], columns=["quadratic", "largest", "first"])
    return {
        "coin's quadratic test finds heterogeneity": (found.quadratic.astype(float) < 0.05).mean(),
        "the largest linear statistic does": (found.largest.astype(float) < 0.05).mean(),
        "party's forest puts a true modifier first": found["first"].isin(MODELS[model][2]).mean(),
    }


def main():
    parts = {"table": of_the_table, "search": of_the_search, "peers": of_the_peers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients")
    parser.add_argument("parts", nargs="*", default=list(parts))
    parts["logistic"] = of_the_logistic_table
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--outcome", choices=COEFFICIENTS, default="continuous")
    parser.add_argument("--strengths", type=int, nargs="+", default=[0, 1, 2])
    given = parser.parse_args()
    for name in given.parts:
        seeds, columns = [range(given.runs)] if name == "peers" else range(given.runs), {}
        for strength in given.strengths if name in ("table", "logistic") else [2]:
            jobs = [
                (given.patients, given.outcome, x, strength, seed) for x in MODELS for seed in seeds
            ]
            means = pd.DataFrame(run_all(parts[name], jobs, name)).astype(float).mean()
            columns[f"strength {strength}"] = means ** np.where(
                means.index.str.startswith("error"), 0.5, 1
            )
        print(markdown(pd.DataFrame(columns).rename_axis(name), "{:.3f}".format), flush=True)


if __name__ == "__main__":
    main()

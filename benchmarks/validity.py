"""False rejections at the 5% level with default options, and the coverage of 95% intervals.

    python benchmarks/validity.py [size] [coverage] [cross] [--runs 2000] [--only TEXT]

Cross-evaluation gets a quarter of the runs.
"""

import argparse

import designs
import numpy as np
import pandas as pd
from common import markdown, run_all
from scipy.special import expit

from sigtest import sigheterogeneity, sigsubgroup, simulation


def trial(rng, n, share=0.5):
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    return frame.assign(w=rng.binomial(1, share, n), noise=rng.normal(size=n))


def no_effect(rng):
    return trial(rng, 400).assign(y=lambda d: d.x1 + d.noise)


def huge_mean(rng):
    return trial(rng, 400).assign(y=lambda d: 1e6 + d.x1 + d.noise)


def rare_events(rng):
    return trial(rng, 1000, 0.9).assign(y=lambda d: rng.binomial(1, expit(0.5 * d.x1 - 3)))


def lognormal(rng):
    return trial(rng, 600, 0.8).assign(y=lambda d: np.exp(0.5 * d.x1 + d.noise))


def unequal_variances(rng):
    return trial(rng, 600, 0.8).assign(y=lambda d: d.x1 + np.where(d.w, 1, 3) * d.noise)


def skewed_and_unequal(rng):
    frame = trial(rng, 600, 0.8)
    return frame.assign(y=np.where(frame.w, 1, 3) * (np.exp(frame.noise) - np.exp(0.5)))


def clusters(rng):
    cluster = np.repeat(np.arange(30), np.ceil(rng.lognormal(2.7, 0.8, 30)).astype(int))
    arm, shock, trait = rng.permutation(30) % 2, rng.normal(size=30), rng.normal(size=30)
    frame = trial(rng, len(cluster)).assign(g=cluster, w=arm[cluster], x3=trait[cluster])
    return frame.assign(y=frame.x1 + 0.7 * shock[cluster] + frame.noise)


def strata(rng):
    stratum = np.arange(500) % 2
    frame = trial(rng, 500, np.where(stratum, 0.8, 0.2)).assign(g=stratum)
    return frame.assign(y=5 * stratum + frame.x1 + frame.noise)


def pairs(rng):
    pair, first = np.arange(400) // 2, rng.integers(0, 2, 200)
    frame = trial(rng, 400).assign(g=pair, w=(first[pair] + np.arange(400)) % 2)
    return frame.assign(y=2 * rng.normal(size=200)[pair] + frame.x1 + frame.noise)


def confounded(rng):
    frame = trial(rng, 1000)
    frame["w"] = rng.binomial(1, expit(0.8 * frame.x1 - 0.4 * frame.x2))
    return frame.assign(y=frame.x1 + 0.5 * np.abs(frame.x2) + frame.noise)


def constant_effect(rng):
    return trial(rng, 400).assign(y=lambda d: d.x1 + d.w + d.noise)


def half_harmed(rng):
    return trial(rng, 400).assign(y=lambda d: d.x1 - d.w * (d.x2 > 0) + d.noise)


ROWS = {
    "no effect": (no_effect, {}),
    "outcome mean of a million, no centering": (huge_mean, {"centering": None}),
    "90% treated, 5% events": (rare_events, {}),
    "80% treated, lognormal outcome": (lognormal, {}),
    "80% treated, three times the noise in control": (unequal_variances, {}),
    "30 clusters of unequal size": (clusters, {"cluster": "g"}),
    "strata treated at 20% and 80%": (strata, {"strata": "g"}),
    "matched pairs": (pairs, {"strata": "g"}),
    "confounded, estimated propensity": (confounded, {"propensity": "estimate"}),
    "90% treated, 5% events, estimated propensity": (rare_events, {"propensity": "estimate"}),
    "constant effect, heterogeneity test": (constant_effect, {"test": sigheterogeneity}),
    "half harmed, nobody helped: holdout": (half_harmed, {}),
    "half harmed, nobody helped: sequential": (half_harmed, {"evaluation": "sequential"}),
    "half harmed, nobody helped: cross": (half_harmed, {"evaluation": "cross"}),
    "no effect: cross": (no_effect, {"evaluation": "cross"}),
    "three times the noise in control: sequential": (
        unequal_variances,
        {"evaluation": "sequential"},
    ),
    "three times the noise in control: cross": (unequal_variances, {"evaluation": "cross"}),
    "three times the noise in control, and lognormal": (skewed_and_unequal, {}),
}


def one_test(design, arguments, number, seed):
    arguments = {"treatment": "w", "random_state": seed, "n_jobs": 1, **arguments}
    test = arguments.pop("test", sigsubgroup)
    result = test("y ~ x1 + x2 + x3", design(np.random.default_rng([number, seed])), **arguments)
    return result.pvalue < 0.05, result.glance().inference[0] == "randomization"


def size(runs, only):
    rows = {}
    for number, (label, (design, arguments)) in enumerate(ROWS.items()):
        if only in label:
            count = runs // 4 if arguments.get("evaluation") == "cross" else runs
            jobs = [(design, arguments, number, seed) for seed in range(count)]
            rows[label] = [f"{count:,}", *np.mean(run_all(one_test, jobs, label), axis=0)]
    columns = ["runs", "false rejections", "used randomization"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("design")


def one_rule(design, n, seed):
    """Learn a rule, take its true effect from a large sample, and test it ten times."""
    rng = np.random.default_rng([seed, n, 1])
    train = design(n, rng).drop(columns="effect")
    fit = sigsubgroup("y ~ .", train, treatment="w", holdout=0, random_state=seed, n_jobs=1)
    population = design(50_000, rng)
    truth = population.effect[fit.predict(population) == 1].mean()
    limits = [fit.test(design(n, rng)).conf_int().loc["effect"] for _ in range(10)]
    return [low <= truth <= high for low, high in limits if not np.isnan(low)]


def coverage(runs, only):
    rows = {}
    for label, (design, n) in designs.PANEL.items():
        if only in label:
            covered = np.concatenate(run_all(one_rule, [(design, n, k) for k in range(runs // 10)]))
            rows[label] = [f"{len(covered):,}", covered.mean()]
    columns = ["intervals", "coverage"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("design")


def cross(runs, only):
    methods = {name: {"evaluation": name} for name in ("holdout", "sequential", "cross")}
    done = simulation.simulate(simulation.plane(0.8), methods, n=800, runs=runs // 10)
    return simulation.power(done).set_index("method")[["power", "std.error"]]


def main():
    parts = {part.__name__: part for part in (size, coverage, cross)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    for name in arguments.parts:
        print(markdown(parts[name](arguments.runs, arguments.only), "{:.1%}".format), flush=True)


if __name__ == "__main__":
    main()

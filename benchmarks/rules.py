"""How right the simultaneous search's rule is, and its estimate and its intervals.

python benchmarks/rules.py [sites] [large] [clear] [luck] [scaled] [beside] [--runs 200]
"""

import argparse

import numpy as np
import pandas as pd
from common import limits, markdown, observed, run_all
from scipy.special import ndtr
from truth import covers
from validity import fewer_draws

from sigtest import sigsubgroup

TRUE_RULES = {
    "age >= 65 and sex = F": lambda d: (d.age >= 65) & (d.sex == "F"),
    "age >= 65 or bmi > 30": lambda d: (d.age >= 65) | (d.bmi > 30),
    "all but the oldest 7%": lambda d: d.age < 85,
    "x > 0.37 and bmi < 29.3": lambda d: (d.x > 0.37) & (d.bmi < 29.3),
    "-1.1 < x < 0.83": lambda d: (d.x > -1.1) & (d.x < 0.83),
    "x > 1.5 or bmi < 19.7": lambda d: (d.x > 1.5) | (d.bmi < 19.7),
    "five of 15 sites and age < 47": lambda d: (d.site < "F") & (d.age < 47),
}


def people(n, rng):
    columns = {"age": rng.integers(18, 90, n), "bmi": rng.normal(27, 5, n), "x": rng.normal(size=n)}
    columns |= {"sex": rng.choice(["F", "M"], n), "site": rng.choice(list("ABCDEFGHIJKLMNO"), n)}
    return pd.DataFrame(columns).assign(w=rng.permutation(n) % 2, e=rng.normal(size=n))


def search(formula, data, seed, **arguments):
    fewer_draws()
    common = {"evaluation": "simultaneous", "centering": "linear", "n_jobs": 1}
    return sigsubgroup(formula, data, treatment="w", random_state=seed, **common, **arguments)


def misplaced(data, gains, effects, formula, seed, **arguments):
    data = data.assign(y=data.x + data.w * np.where(gains, *effects) + data.e)
    result = search(formula, data, seed, **arguments)
    return result, {
        "power": result.pvalue < 0.05,
        "misplaced": np.mean(result.predict(data) != gains),
    }


def sites(seed):
    """Five of 15 sites gain 0.6, and the others lose 0.3."""
    data = people(1500, np.random.default_rng(seed))
    return {
        "15 sites": misplaced(data, data.site < "F", (0.6, -0.3), "y ~ site + age + x", seed)[1]
    }


def large(seed):
    """Those in the true rule gain 0.3, and the others lose 0.15."""
    data, formula = people(200_000, np.random.default_rng(seed)), "y ~ age + bmi + sex + site + x"
    return {
        name: misplaced(data, rule(data), (0.3, -0.15), formula, seed, objective="value")[1]
        for name, rule in TRUE_RULES.items()
    }


def clear(seed):
    """Half of 2,000 rows gain 0.6."""
    data = people(2000, np.random.default_rng(seed))
    result, found = misplaced(data, data.bmi > 27, (0.6, 0.0), "y ~ bmi + age + x", seed)
    low, high = limits(observed(result))
    truth = 0.6 * np.mean(data.bmi[result.predict(data) == 1] > 27)
    found |= {
        "length over the ordinary": (high - low) / observed(result)["std.error"] / 3.92,
        "covers": low <= truth <= high,
    }
    return {"clear winner": found}


def luck(seed):
    """The risks are 10% and 13% for all."""
    rng = np.random.default_rng(seed)
    data = people(600, rng).assign(y=lambda d: rng.binomial(1, 0.1 + 0.03 * d.w))
    result = search("y ~ bmi + age + x", data, seed)
    found = {"power": result.pvalue < 0.05, "covers": covers(limits(observed(result)), 0.03)}
    if result.pvalue < 0.05 and result.share < 1:
        found["estimate of a significant proper subgroup"] = result.effect
    return {"constant gain": found}


def scaled(seed):
    """The treatment multiplies a skewed outcome by 1.25, so quiet rows gain the least."""
    rng = np.random.default_rng(seed)
    data = people(800, rng).assign(y=lambda d: np.exp(d.x) * rng.gamma(2, 0.5, 800) * 1.25**d.w)
    result = search("y ~ bmi + age + x", data, seed)
    if not result.share > 0:
        return {"scaled outcome": {"power": False}}
    truth = 0.25 * np.exp(data.x[result.predict(data) == 1]).mean()
    found = {
        "power": result.pvalue < 0.05,
        "bias / SE": (result.effect - truth) / observed(result)["std.error"],
    }
    if found["power"]:
        # The expected z of a trial of the default size, taking the standard error as true.
        times = result.sample_size().screened / len(data)
        found["power of a confirmation"] = ndtr(
            np.sqrt(times) * truth / observed(result)["std.error"] - 1.645
        )
    return {"scaled outcome": found}


def beside(seed):
    """Cover those outside, and six outcomes without any effect that share the main one's noise."""
    rng, found = np.random.default_rng(seed), {}
    data = people(800, rng)
    effect = 0.4 * (data.bmi > 30) * (seed % 2)
    data["y"] = data.x + data.w * effect + data.e
    correlations = {
        "the same everywhere": 0.8,
        "differing with age": np.where(data.age > 50, 0.9, -0.5),
    }
    for name, r in correlations.items():
        others = {f"o{k}": r * data.e + np.sqrt(1 - r**2) * rng.normal(size=800) for k in range(6)}
        result = search(
            "y ~ bmi + age + x + sex", data.assign(**others), seed, secondary_outcomes=list(others)
        )
        terms, outcomes = result.tidy(secondary=True).set_index("term"), result.outcomes()
        row = {"other outcomes cover": np.mean(outcomes["conf.low"] * outcomes["conf.high"] <= 0)}
        row["any falsely significant"] = outcomes["adj.p.value"].min() < 0.05
        if "outside" in terms.index:
            truth = effect[result.predict(data) == 0].mean()
            row["outside covers"] = covers(terms.loc["outside", ["conf.low", "conf.high"]], truth)
        found[f"correlation {name}"] = row
    return found


def main():
    parts = {
        sites: 0.5,
        large: 0.015,
        clear: 0.5,
        luck: 5,
        scaled: 1,
        beside: 2,
    }  # with their shares of the runs
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[part.__name__ for part in parts])
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    for part in (x for x in parts if x.__name__ in arguments.parts):
        jobs = [(seed,) for seed in range(max(round(parts[part] * arguments.runs), 1))]
        runs = pd.concat(pd.DataFrame(x).T for x in run_all(part, jobs, part.__name__))
        means = runs.astype(float).groupby(level=0, sort=False).mean()
        print(markdown(means.rename_axis(f"{len(jobs):,} runs"), "{:.3f}".format), flush=True)


if __name__ == "__main__":
    main()

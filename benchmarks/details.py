"""What stands beside the test: secondary outcomes, a margin, and the coverage of the other rows.

    python benchmarks/details.py [outcomes] [margin] [coverage] [--runs 1000] [--only PATTERN]

To save time the centering is linear, and tests make 999 draws.
"""

import argparse
import re

import numpy as np
import pandas as pd
from common import markdown, run_all
from scipy.special import expit
from statsmodels.stats.multitest import multipletests
from trials import within
from validity import fewer_draws

from sigtest import sigsubgroup

OUTCOMES = [f"z{k}" for k in range(8)]
SIMULTANEOUS = {"evaluation": "simultaneous"}
ADAPTIVE = {"evaluation": "adaptive", "method": "auto"}


def covariates(rng, n, share):
    frame = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
    return frame.assign(w=rng.binomial(1, share, n))


def analyse(frame, run, **arguments):
    fewer_draws()
    given = {"treatment": "w", "centering": "linear", "random_state": run, "n_jobs": 1}
    return sigsubgroup("y ~ x1 + x2", frame, **given, **arguments)


def with_outcomes(arguments, effect, run):
    """Draw eight outcomes that correlate at 0.7, also with the main one, which x1 > 0 helps.

    Two are skewed and two binary. Each lacks a tenth of its values, and 40% of rows are treated.
    """
    rng = np.random.default_rng([1, run])
    frame = covariates(rng, 400, 0.4)
    noise = 0.7**0.5 * rng.normal(size=400) + 0.3**0.5 * rng.normal(size=(9, 400))
    values = noise[1:] + effect * frame.w.to_numpy()
    values[:2], values[2:4] = np.exp(values[:2]), values[2:4] > 0.5
    frame[OUTCOMES] = np.where(rng.random(values.shape) < 0.1, np.nan, values).T
    frame["y"] = noise[0] + 0.8 * frame.w * np.sign(frame.x1)
    found = analyse(frame, run, secondary_outcomes=OUTCOMES, **arguments).outcomes()
    holm = multipletests(found["p.value"].fillna(1), method="holm")[1]
    return found["adj.p.value"].to_numpy() < 0.05, holm < 0.05


def outcomes(only, runs):
    table = {}
    for name, arguments, effect in (
        ("hold-out, no effect: any rejection", {}, 0),
        ("adaptive, no effect: any rejection", ADAPTIVE, 0),
        ("hold-out, effects of 0.5: share rejected", {}, 0.5),
    ):
        if re.search(only, name):
            found = np.array(run_all(with_outcomes, [(arguments, effect, r) for r in range(runs)]))
            table[name] = (found.mean(axis=2) if effect else found.any(axis=2)).mean(axis=0)
    return markdown(pd.DataFrame(table, ["step-down", "Holm"]).T, "{:.1%}".format)


def at_the_margin(arguments, run):
    """Give everyone an effect of exactly the margin, twice the noise, with 30% treated."""
    rng = np.random.default_rng([2, run])
    frame = covariates(rng, 400, 0.3)
    frame["y"] = frame.x1 + 2 * frame.w + rng.exponential(size=400) * np.exp(frame.x2 / 2)
    return analyse(frame, run, margin=2, **arguments).pvalue < 0.05


def margin(only, runs):
    evaluations = {"holdout": {}, "simultaneous": SIMULTANEOUS, "adaptive": ADAPTIVE}
    table = {
        name: [np.mean(run_all(at_the_margin, [(arguments, r) for r in range(runs)], name))]
        for name, arguments in evaluations.items()
        if re.search(only, name)
    }
    return markdown(pd.DataFrame(table, ["false rejections"]).T, "{:.1%}".format)


def multiplied(kind, arguments, run):
    """Multiply the mean outcome by 1.5, and tell which intervals cover."""
    rng = np.random.default_rng([3, run])
    frame = covariates(rng, 840, 0.3)
    if kind == "blocks of 14":
        frame["g"] = np.arange(840) // 14
        frame["w"], arguments = within(rng, frame.g.to_numpy(), 0.3), {**arguments, "strata": "g"}
    control = 0.05 + 0.2 * expit(frame.x1) if kind == "binary" else np.exp(frame.x1 / 3)
    mean = control * (1 + 0.5 * frame.w)
    noise = rng.lognormal(-0.5, 1, 840) if kind == "lognormal" else rng.gamma(25, 1 / 25, 840)
    frame["y"] = rng.binomial(1, mean) if kind == "binary" else mean * noise
    terms = analyse(frame, run, **arguments).tidy(secondary=True).set_index("term")
    overall = 0.5 * (0.15 if kind == "binary" else np.exp(1 / 18))
    found = terms.reindex(["ratio", "overall"]).assign(truth=[1.5, overall])
    covers = found.truth.between(found["conf.low"], found["conf.high"])
    return covers.astype(float).where(found["conf.low"].notna())


def coverage(only, runs):
    cases = {
        "lognormal, hold-out": ("lognormal", {}),
        "blocks of 14, hold-out": ("blocks of 14", {}),
        "lognormal, simultaneous": ("lognormal", SIMULTANEOUS),
        "binary, simultaneous": ("binary", SIMULTANEOUS),
        "binary, adaptive": ("binary", ADAPTIVE),
    }
    table = {
        name: pd.DataFrame(run_all(multiplied, [(*case, r) for r in range(runs)], name)).mean()
        for name, case in cases.items()
        if re.search(only, name)
    }
    return markdown(pd.DataFrame(table).T, "{:.1%}".format)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (outcomes, margin, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="", help="rows whose name matches this pattern")
    arguments = parser.parse_args()
    for part in arguments.parts:
        print(f"## {part}\n\n{parts[part](arguments.only, arguments.runs)}", flush=True)

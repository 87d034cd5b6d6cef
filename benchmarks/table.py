"""Measure the subgroup table where the effect is the same for all, and time it.

    python benchmarks/table.py [sweep] [cases] [speed] [--runs N] [--only TEXT]

The sweep draws each trial from a random cell of `trials.FACTORS`. In it and in the cases, "varies"
is how often the test over all variables rejects at 5%, "adjusted" how often any adjusted
interaction does, and "alone" how often a single one does. The other columns are coverages of 95%
intervals: of a level's own, of all rows at once, and of a shrunken one. For the level x2 > 1,
"length" is that of its own interval over the standard method's (standard.py), whose coverage is
"standard". sweep.py has the table too, with its ratios.
"""

import argparse
import time

import numpy as np
import pandas as pd
import speed
import standard
import trials
import truth
from common import machine, markdown, run_all
from scipy.special import expit

from sigtest import sigsubgroup, subgroup_table

FORMULA = f"y ~ {trials.COVARIATES} + I(x2 > 1)"
CROSSED = ["treated", "outcome", "effect", "design", "category"]
RATIO = {"scale": "ratio"}


def crossed(rng, treated, outcome, effect, design, **more):
    frame, arguments = trials.crossed(rng, treated, outcome, effect, design, "sigsubgroup", **more)
    del arguments["heterogeneity"]
    formula = FORMULA.replace("y", arguments.pop("outcome", "y"), 1) + arguments.pop("also", "")
    return frame, {**arguments, "formula": formula}


def multiplied(rng, kind, share, base, design="simple"):
    """The treatment multiplies a mean, which varies with x1, by 0.6."""
    frame, arguments = crossed(rng, share, "normal", "none", design)
    shared = frame.y - frame.x1 - frame.e
    mean = 2 * base * expit(frame.x1 + shared) * 0.6**frame.w
    outcomes = {
        "risk": lambda: rng.binomial(1, mean),
        "count": lambda: rng.poisson(mean),
        "spend": lambda: mean * np.exp(frame.e),
    }
    return frame.assign(y=outcomes[kind](), effect=0.6), {**arguments, **RATIO}


def uneven_risks(rng):
    """The risk is 0.9 in 40% of the rows and 0.25 in the others, and the ratio is 1."""
    frame = trials.base(rng, 800).assign(effect=1.0)
    return frame.assign(y=rng.binomial(1, np.where(frame.x1 > 0.25, 0.9, 0.25))), RATIO


def counts(rng, share, mean):
    frame = trials.base(rng, 720, share)
    return frame.assign(y=rng.poisson(2 * mean * expit(frame.x1))), {}


def censored(rng, share, rate, ratio, design="simple"):
    """A hazard ratio stays constant within levels only if no covariate bears on the hazard."""
    frame, assignment = crossed(rng, share, "normal", "none", design)
    hazard = rate * ratio**frame.w * (np.exp(0.7 * frame.x1) if ratio == 1 else 1)
    death, loss = rng.exponential(1 / hazard), rng.uniform(0, 3, len(frame))
    frame = frame.assign(t=np.minimum(death, loss), d=death <= loss)
    formula = FORMULA.replace("y", "Surv(t, d)")
    effect = 0.0 if ratio == 1 else ratio  # without an effect, the trial is for a difference
    return frame.assign(effect=effect), {**assignment, "formula": formula}


def frail(rng):
    """Where x2 > 1 the hazard is five times as high, and the treatment cuts every hazard to 0.4."""
    frame = trials.base(rng, 1500)
    death = rng.exponential(1 / (np.where(frame.x2 > 1, 5, 1) * 0.4**frame.w))
    frame = frame.assign(t=np.minimum(death, 3), d=death <= 3, effect=0.4, late=frame.x2 > 1)
    return frame, {"formula": "Surv(t, d) ~ late", **RATIO}


def sites(rng, count, outcome, share):
    frame, _ = crossed(rng, share, outcome, "large", "simple")
    sizes = rng.lognormal(0, 0.8, count)
    site = rng.choice(count, len(frame), p=sizes / sizes.sum())
    return frame.assign(site=site), {"formula": "y ~ x1 + C(site)"}


def many_variables(rng, outcome, share):
    frame, _ = crossed(rng, share, outcome, "none", "simple")
    more = {f"z{j}": frame.x1 * (j % 2) + rng.normal(size=len(frame)) for j in range(20)}
    return frame.assign(**more), {"formula": f"y ~ x1 + {' + '.join(more)}"}


case = trials.case
CASES = {
    "risk ratio, risk 0.3": case(multiplied, "risk", 0.5, 0.3),
    "risk ratio, risk 0.05, 80% treated": case(multiplied, "risk", 0.8, 0.05),
    "risk ratio, 30 clusters": case(multiplied, "risk", 0.5, 0.3, "30 clusters"),
    "risk ratio, risks 0.9 and 0.25": uneven_risks,
    "ratio of counts, mean 0.1, 35% treated": case(multiplied, "count", 0.35, 0.1),
    "ratio of lognormal means, 20% treated": case(multiplied, "spend", 0.2, 1),
    "difference of counts, mean 0.05, 20% treated": case(counts, 0.2, 0.05),
    "hazard ratio": case(censored, 0.5, 0.5, 0.6, **RATIO),
    "hazard ratio, few events, 80% treated": case(censored, 0.8, 0.05, 0.6, **RATIO),
    "hazard ratio, 30 clusters": case(censored, 0.5, 0.5, 0.6, "30 clusters", **RATIO),
    "hazard ratio, weights": case(censored, 0.35, 0.5, 0.6, "weights", **RATIO),
    "hazard ratio, a frail group": frail,
    "mean time, 35% treated": case(censored, 0.35, 0.3, 1, horizon=1.5),
    "survival, few events": case(censored, 0.65, 0.04, 1, horizon=1.5, target="survival"),
    "lognormal, 3 times the spread in control": case(trials.unlike_arms, 0.5),
    "estimated propensity": trials.confounded,
    "40 sites, normal": case(sites, 40, "normal", 0.5),
    "40 sites, skewed, 35% treated": case(sites, 40, "skewed", 0.35),
    "21 variables, skewed, 20% treated": case(many_variables, "skewed", 0.2),
    "21 variables, rare, 20% treated": case(many_variables, "rare", 0.2),
}


def beside_the_standard(levels, frame, arguments):
    """Compare the interval of the level x2 > 1, if the table has it."""
    own = levels[levels.variable.isin(["I(x2 > 1)", "late"]) & (levels.level.astype(str) == "True")]
    if own.empty:
        return {}
    rows = truth.for_the_textbook(frame[frame.x2 > 1], arguments)
    scale = arguments.get("scale", "difference")
    if "t" in rows:
        rows, scale = rows.assign(y=rows.t, died=rows.d), scale.replace("ratio", "hazard ratio")
    usual = standard.interval(rows, scale, **truth.textbook_options(arguments))
    return {
        "standard": truth.covers(usual, frame.effect.iloc[0]),
        "length": standard.relative_length(own[truth.LIMITS].iloc[0], usual, scale),
    }


def measure(frame, arguments):
    arguments = {"formula": FORMULA, "centering": "linear", **arguments}
    table = subgroup_table(data=frame, treatment="w", n_jobs=1, **arguments)
    rows, tests, effect = table.tidy(), table.modifiers(), frame.effect.iloc[0]
    if "late" in frame:  # everyone's hazard ratio is not that of the groups
        rows = rows.assign(**{"simultaneous.low": rows["simultaneous.low"][1:]})

    def covers(kind):
        low, high = rows[[f"{kind}.low", f"{kind}.high"]].dropna().T.to_numpy()
        return (low <= effect) & (effect <= high)

    return {
        "varies": table.pvalue < 0.05,
        "adjusted": (tests["adj.p.value"] < 0.05).any(),
        "alone": (tests["p.value"].dropna() < 0.05).mean(),
        "own": covers("conf")[1:].mean(),
        "all rows": covers("simultaneous").all(),
        "shrunken": covers("shrunken")[1:].mean(),
        **beside_the_standard(rows, frame, arguments),
    }


def from_the_sweep(run):
    rng = np.random.default_rng([1, run])
    factors = {**trials.FACTORS, "effect": ["none", "large"]}
    cell = {k: x[rng.integers(len(x))] for k, x in factors.items() if k in CROSSED}
    return {**cell, **measure(*crossed(rng, **cell))}


def from_a_case(name, run):
    return {"trial": name, **measure(*CASES[name](np.random.default_rng([2, run])))}


def report(found, factors):
    rates = found.drop(columns=factors).astype(float)
    rates["length"] = rates.get("length", np.nan)
    parts = [rates.groupby(found[x], sort=len(factors) > 1) for x in factors]
    parts = [rates.groupby(np.full(len(rates), "all")), *parts]

    def summary(runs):
        means = runs.mean().drop(columns="length").map("{:.1%}".format)
        lengths = runs.length.agg(["median", "max"]).set_axis(["median length", "worst"], axis=1)
        return means.join(lengths).assign(runs=runs.size().astype(str))

    print(markdown(pd.concat(map(summary, parts))).replace("nan%", "").replace(" nan ", "  "))


def cpu_time(work, repeats):
    def once():
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(repeats))


def times():
    from sklearn.ensemble import HistGradientBoostingRegressor

    small, large = speed.trial(500, 30), speed.trial(1_000_000, 20)
    x, _, y = speed.arrays(large[: len(large) // 2])
    peers = {
        "the search": lambda: sigsubgroup("y ~ .", small, treatment="w", evaluation="simultaneous"),
        "boosting on half": lambda: HistGradientBoostingRegressor(random_state=0).fit(x, y),
    }
    for data, (name, peer), repeats in zip((small, large), peers.items(), (4, 1), strict=True):
        ours = cpu_time(lambda data=data: subgroup_table("y ~ .", data, treatment="w"), repeats)
        print(f"{len(data):,} rows: {ours:.2f} s, {ours / cpu_time(peer, repeats):.2f} x {name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["sweep", "cases", "speed"])
    parser.add_argument("--runs", type=int, help="4,000 of the sweep, and 300 of each case")
    parser.add_argument("--only", default="", help="the cases whose name has this text")
    given = parser.parse_args()
    if "sweep" in given.parts:
        found = run_all(from_the_sweep, [(run,) for run in range(given.runs or 4000)])
        report(pd.DataFrame(found), CROSSED)
    if "cases" in given.parts:
        jobs = [(x, run) for x in CASES if given.only in x for run in range(given.runs or 300)]
        report(pd.DataFrame(run_all(from_a_case, jobs)), ["trial"])
    if "speed" in given.parts:
        print(machine())
        times()

"""Measure the subgroup table with `model=` where the effect is constant on its scale, and time it.

    python benchmarks/table_models.py [cases] [speed] [--runs N] [--only TEXT]

"varies" is how often the test over all variables rejects at 5%, "adjusted" how often any adjusted
interaction does, and "alone" and "joint" how often one variable's own or joint test does. "own"
and "all rows" are coverages of 95% intervals. A trial has 800 rows and six variables, of which x1
is strongly prognostic and x2 its proxy. An odds or hazard ratio is constant only given x1, so
where the model leaves x1 out, only the test over all variables and the joint tests are measured.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import machine, markdown, run_all
from scipy.special import expit
from table import cpu_time
from validity import fewer_draws

from sigtest import subgroup_table

VARIABLES = "x1 + x2 + x3 + sex + rare + region"
EFFECT = -0.5

# The model, the treated share, and what else is special.
CASES = {
    "linear, skewed": ("linear", 0.25, {"adjust": "x1"}),
    "linear, 30 clusters": ("linear", 0.5, {"adjust": "x1", "cluster": "cluster"}),
    "logistic, 8 strata": ("logistic", 0.75, {"adjust": "x1", "strata": "site"}),
    "logistic, x1 left out": ("logistic", 0.75, {}),
    "logistic, 30 clusters": ("logistic", 0.5, {"adjust": "x1", "cluster": "cluster"}),
    "poisson, overdispersed": ("poisson", 0.25, {"adjust": "x1"}),
    "poisson, overdispersed, x1 left out": ("poisson", 0.5, {}),
    "cox, 8 strata": ("cox", 0.75, {"adjust": "x1", "strata": "site"}),
    "cox, x1 left out": ("cox", 0.5, {}),
    "cox, weights": ("cox", 0.33, {"adjust": "x1", "sample_weight": "weight"}),
}


def trial(rng, model, share, is_clustered=False, rows=800):
    x1, cluster = rng.normal(size=rows), rng.integers(30, size=rows)
    frame = pd.DataFrame(
        {
            "x1": x1,
            "x2": 0.7 * x1 + 0.7 * rng.normal(size=rows),
            "x3": rng.normal(size=rows),
            "sex": rng.choice(["F", "M"], rows),
            "rare": rng.random(rows) < 0.15,
            "region": rng.choice(list("ABCD"), rows),
            "site": rng.integers(8, size=rows),
            "cluster": cluster,
            "weight": rng.lognormal(0, 0.5, rows),
            "time": rng.uniform(0.5, 2, rows),
            "w": (rng.permutation(30) < 30 * share)[cluster]
            if is_clustered
            else rng.random(rows) < share,
        }
    )
    predictor = x1 + EFFECT * frame.w
    shared = rng.normal(size=30)[cluster] * is_clustered
    if model == "linear":
        return frame.assign(y=predictor + 0.5 * shared + rng.exponential(size=rows)), "y"
    if model == "logistic":  # rows of a cluster share a uniform draw, which keeps the odds ratio
        draws = np.where(rng.random(rows) < 0.3 * is_clustered, rng.random(30)[cluster], 0)
        draws = np.where(draws > 0, draws, rng.random(rows))
        return frame.assign(y=draws < expit(predictor + 0.5 * x1 - 0.5)), "y"
    if model == "poisson":  # the variance is the mean plus its square
        mean = frame.time * np.exp(predictor - 0.3 * x1) * rng.exponential(size=rows)
        return frame.assign(y=rng.poisson(mean)), "y"
    death = rng.exponential(2 * np.exp(-predictor))
    return frame.assign(t=np.minimum(death, frame.time), d=death <= frame.time), "Surv(t, d)"


def measure(name, run):
    fewer_draws()
    model, share, arguments = CASES[name]
    frame, outcome = trial(
        np.random.default_rng([3, 10_000 + run]), model, share, "cluster" in arguments
    )
    formula = f"{outcome} ~ {VARIABLES}" + (" + offset(log(time))" if model == "poisson" else "")
    table = subgroup_table(formula, frame, treatment="w", model=model, n_jobs=1, **arguments)
    rows, tests = table.tidy(), table.modifiers()
    effect = EFFECT if model == "linear" else np.exp(EFFECT)

    def covers(kind):
        low, high = rows[[f"{kind}.low", f"{kind}.high"]].dropna().T.to_numpy()
        return (low <= effect) & (effect <= high)

    found = {"varies": table.pvalue < 0.05, "joint": (tests["joint.p.value"] < 0.05).mean()}
    if "adjust" in arguments or model == "poisson":
        found |= {
            "adjusted": (tests["adj.p.value"] < 0.05).any(),
            "alone": (tests["p.value"] < 0.05).mean(),
            "own": covers("conf").mean(),
            "all rows": covers("simultaneous").all(),
        }
    return {"trial": name, **found}


def plain_loop(model, frame, names):
    """Fit each third of each variable, and the pooled model, with statsmodels' formulas."""
    import statsmodels.formula.api as smf

    def fit(rows, terms):
        formula = f"y ~ {terms} + x1 + x3"
        if model == "cox":
            return smf.phreg(formula.replace("y", "t"), rows, rows.d, ties="efron").fit().bse
        if model == "linear":
            return smf.ols(formula, rows).fit(cov_type="HC2").bse
        if model == "logistic":
            return smf.logit(formula, rows).fit(disp=False).bse
        return smf.poisson(formula, rows).fit(disp=False, cov_type="HC0").bse

    used = frame.filter(["y", "t", "d", "w", "x1", "x3"]).astype(float)
    for name in names:
        used["level"] = pd.qcut(frame[name], 3)
        for _, rows in used.groupby("level", observed=True):
            fit(rows, "w")
        fit(used, "w * level")


def times():
    rng, names = np.random.default_rng(0), [f"z{j}" for j in range(30)]
    for model in ("linear", "logistic", "poisson", "cox"):
        frame, outcome = trial(rng, model, 0.5, rows=20_000)
        frame = frame.assign(**{name: rng.normal(size=len(frame)) for name in names})
        formula = f"{outcome} ~ {' + '.join(names)}"

        def ours(formula=formula, frame=frame, model=model):
            subgroup_table(formula, frame, treatment="w", model=model, adjust="x1 + x3", n_jobs=1)

        looped = names[:1] if model == "cox" else names  # PHReg takes seconds for each variable
        peer = cpu_time(lambda x=(model, frame, looped): plain_loop(*x), 1 if model == "cox" else 2)
        seconds = cpu_time(ours, 2)
        print(f"{model}: {seconds:.2f} s, {seconds / peer * len(looped) / 30:.2f} x the loop")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "cases"])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="", help="the cases whose name has this text")
    given = parser.parse_args()
    if "speed" in given.parts:
        print(machine())
        times()
    if "cases" in given.parts:
        jobs = [(x, run) for x in CASES if given.only in x for run in range(given.runs)]
        rates = pd.DataFrame(run_all(measure, jobs)).set_index("trial").astype(float)
        means = rates.groupby("trial", sort=False).mean()
        print(markdown(means, "{:.1%}".format).replace("nan%", ""))

"""Censored outcomes: false rejections at one-sided 5%, coverage, power and cost.

    python benchmarks/survival.py [size] [coverage] [power] [learned] [hazard] [speed]
                                  [--runs 2000] [--only PATTERN] [--target rmst]

`size`, `coverage` and `power` state the subgroup x1 > 0 in trials of 600 rows, and also read off
everyone's effect. `learned` lets each evaluation choose the subgroup. To save time, all parts but
`speed` center linearly, make 999 draws and leave out the curves. `hazard` gives the coverage of
the hazard ratio in a stated half of some uneven clusters, each with a frailty.
"""

import argparse
import re
import time
import timeit
import tracemalloc
from dataclasses import dataclass, replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from common import markdown, run_all
from scipy.stats import norm
from validity import fewer_draws

from sigtest import SigtestError, sigsubgroup
from sigtest.design.censoring import TARGETS, seen_outcome
from sigtest.evaluation import finish

HORIZON, LATE_HORIZON = 1.5, 2.5  # about 70% and 85% have had the event by then
EVALUATIONS = {"holdout": "tree", "sequential": "tree", "simultaneous": "tree", "adaptive": "auto"}


def linear(x, w):
    return 0.7 * x[0] + 0.4 * x[1]


def rarer_events(x, w):
    return linear(x, w) - 1.2


def by_arm_and_covariate(x, w):
    return 0.7 * x[0] * (2 * w - 1)


def step(x, w):
    return 1.6 * (x[0] > 0.4) - 0.6


def interaction(x, w):
    return 0.4 * x[0] + 0.6 * x[0] * x[1]


def in_treated(log_hazard):
    return lambda x, w: w * log_hazard(x, w)


def dense(x, w):
    return 0.15 * x.sum(axis=0)


@dataclass(frozen=True)
class Scenario:
    """Log hazards of dropout and of the event. Follow-up also ends between 2 and 4."""

    dropout: object = by_arm_and_covariate
    event: object = linear
    rows: int = 600
    covariates: int = 5
    share: float = 0.5
    horizon: float = HORIZON
    visits: float = 0.0  # the time between visits, to which times are rounded up
    clusters: int = 0
    entry_known: bool = False  # the last covariate gives away when follow-up ends
    shape: float = 0.0  # makes the event's hazards cross


SCENARIOS = {
    "covariates": Scenario(linear),
    "arm": Scenario(lambda x, w: 1.2 * w - 0.6),
    "arm by covariate": Scenario(),
    "a step": Scenario(in_treated(step)),
    "an interaction": Scenario(in_treated(interaction)),
    "a step, in the event too": Scenario(in_treated(step), step),
    "an interaction, in the event too": Scenario(in_treated(interaction), interaction),
    "a step, and crossing hazards": Scenario(in_treated(step), shape=0.4),
    "heavy ties": Scenario(visits=0.5),
    "200 rows, 75% treated": Scenario(rows=200, share=0.75),
    "60 clusters, weights": Scenario(clusters=60),
    "100 covariates": Scenario(covariates=100),
    "20 weak covariates": Scenario(in_treated(dense), dense, covariates=20),
    # In these two, many rows could never reach the horizon, and the call should refuse.
    "poor follow-up, by entry date": Scenario(
        lambda x, w: -1.0 + 0 * w, rarer_events, horizon=3.5, entry_known=True
    ),
    "poor follow-up, by arm": Scenario(lambda x, w: 1.2 * w - 0.9, rarer_events, horizon=3.5),
}


def draw(scenario, rng, effect=0.0):
    """Where x1 > 0 the treatment lowers the log hazard by `effect`."""
    n = scenario.rows
    x, w = rng.normal(size=(scenario.covariates, n)), rng.random(n) < scenario.share
    clusters, weights, frailty = None, None, 0.0
    if scenario.clusters:
        clusters, weights = np.arange(n) % scenario.clusters, rng.uniform(0.5, 3, n)
        w, frailty = clusters % 2 == 1, 0.4 * rng.normal(size=scenario.clusters)[clusters]
    rate = np.exp(scenario.event(x, w) + frailty - effect * w * (x[0] > 0))
    true = (rng.exponential(size=n) / rate) ** np.exp(scenario.shape * x[0].clip(-2, 2))
    end = 2 + 2 * (norm.cdf(x[-1]) if scenario.entry_known else rng.random(n))
    leaves = np.minimum(rng.exponential(size=n) / (0.4 * np.exp(scenario.dropout(x, w))), end)
    if scenario.visits:
        true, leaves = (np.ceil(t / scenario.visits) * scenario.visits for t in (true, leaves))
    frame = pd.DataFrame({f"x{j + 1}": values for j, values in enumerate(x)})
    frame = frame.assign(w=w, time=np.minimum(true, leaves), event=true <= leaves)
    return frame.assign(g=clusters, size=weights) if scenario.clusters else frame, true


def analyse(scenario, frame, target="rmst", **arguments):
    """Return the result, or None if it is refused."""
    design = {"cluster": "g", "sample_weight": "size"} if scenario.clusters else {}
    arguments |= {"treatment": "w", "centering": "linear", "n_jobs": 1, **design}
    fewer_draws()
    with mock.patch.object(finish, "_arms", return_value=()):
        try:
            formula = "Surv(time, event) ~ ."
            return sigsubgroup(formula, frame, horizon=scenario.horizon, target=target, **arguments)
        except SigtestError:
            return None


def stated(name, target, effect, run):
    """Return the 90% and the 95% interval of the subgroup, and then those of everyone."""
    frame, _ = draw(SCENARIOS[name], np.random.default_rng([1, run]), effect)
    if (result := analyse(SCENARIOS[name], frame, target, subgroup="x1 > 0")) is None:
        return np.full((2, 2, 2), np.nan)
    tested = result._state.tested
    estimates = tested.estimates.effect, tested.details.overall
    return [[x.interval(alpha) for alpha in (0.1, 0.05)] for x in estimates]


def intervals(name, target, effect, runs):
    found = np.array(run_all(stated, [(name, target, effect, r) for r in range(runs)], name))
    return found[~np.isnan(found[:, 0, 0, 0])]


def true_effects(scenario, target, effect):
    """Draw the same million rows with and without the effect."""
    many = replace(scenario, rows=10**6, covariates=min(scenario.covariates, 20))
    drawn = [draw(many, np.random.default_rng(0), x) for x in (0.0, effect)]
    before, after = (seen_outcome(true, True, scenario.horizon, target) for _, true in drawn)
    frame, gains = drawn[0][0], after - before
    return np.array([gains[frame.w & (frame.x1 > 0)].mean(), gains[frame.w].mean()])


def size(names, targets, runs):
    table = {}
    for name in names:
        for target in targets:
            low, high = intervals(name, target, 0.0, runs)[:, :, 0].T
            rates = [x.sum() / max(len(x), 1) for x in (*(low > 0), *(high < 0))]
            table[f"{name}, {target}"] = [*rates, 1 - low.shape[1] / runs]
    columns = [f"{g}, {side}" for side in ("greater", "less") for g in ("subgroup", "everyone")]
    return markdown(pd.DataFrame(table, [*columns, "refused"]).T, "{:.1%}".format)


def coverage(names, targets, runs):
    table = {}
    for name in (name for name in names if not name.startswith("poor")):
        for target in targets:
            low, high = intervals(name, target, 0.7, runs)[:, :, 1].T
            truth = true_effects(SCENARIOS[name], target, 0.7)[:, None]
            table[f"{name}, {target}"] = ((low <= truth) & (truth <= high)).mean(axis=1)
    return markdown(pd.DataFrame(table, ["subgroup", "everyone"]).T, "{:.1%}".format)


def against_log_rank(event_hazard, run):
    from statsmodels.duration.survfunc import survdiff

    scenario = Scenario(lambda x, w: -0.7 + 0 * w, event_hazard, horizon=LATE_HORIZON)
    frame, _ = draw(scenario, np.random.default_rng([2, run]), 0.3)
    result, rows = analyse(scenario, frame, subgroup="x1 > 0"), frame[frame.x1 > 0]
    _, two_sided = survdiff(rows.time, rows.event, rows.w)
    control, treated = rows.groupby("w").event.sum() / rows.groupby("w").time.sum()
    return result is not None and result.pvalue < 0.05, two_sided < 0.1 and treated < control


def power(names, targets, runs):
    hazards = {"no prognostic covariates": lambda x, w: 0 * x[0], "prognostic covariates": linear}
    table = {
        name: np.mean(run_all(against_log_rank, [(event, r) for r in range(runs)], name), axis=0)
        for name, event in hazards.items()
    }
    return markdown(pd.DataFrame(table, ["sigtest", "log-rank"]).T, "{:.3f}".format)


def learned_rejection(name, evaluation, run):
    frame, _ = draw(SCENARIOS[name], np.random.default_rng([3, run]))
    arguments = {"evaluation": evaluation, "method": EVALUATIONS[evaluation]}
    result = analyse(SCENARIOS[name], frame, **arguments)
    return np.nan if result is None else result.pvalue < 0.05


def learned(names, targets, runs):
    table = {
        (name, x): np.array(run_all(learned_rejection, [(name, x, r) for r in range(runs)], name))
        for name in names
        if not name.startswith("poor")
        for x in EVALUATIONS
    }
    rows = {", ".join(key): [np.nanmean(x), np.isnan(x).mean()] for key, x in table.items()}
    return markdown(pd.DataFrame(rows, ["false rejections", "refused"]).T, "{:.1%}".format)


def hazard_ratio_covers(clusters, run):
    rng = np.random.default_rng([5, run])
    g = np.repeat(np.arange(clusters), np.ceil(rng.lognormal(3, 0.7, clusters)).astype(int))
    true, leaves = rng.exponential(rng.lognormal(0, 0.7, clusters)[g]), rng.uniform(0, 3, len(g))
    frame = pd.DataFrame({"g": g, "w": g % 2, "half": g % 4 < 2, "time": np.minimum(true, leaves)})
    given = {"cluster": "g", "horizon": 0.5, "subgroup": "half", "inference": "normal"}
    result = sigsubgroup(
        "Surv(time, event) ~ 1", frame.assign(event=true <= leaves), treatment="w", **given
    )
    row = result.tidy(secondary=True).set_index("term").loc["hazard.ratio"]
    return row["conf.low"] < 1 < row["conf.high"]


def hazard(names, targets, runs):
    table = {
        f"{count} clusters": np.mean(
            run_all(hazard_ratio_covers, [(count, r) for r in range(runs)], "hazard")
        )
        for count in (24, 60)
    }
    return markdown(pd.DataFrame({"coverage": table}), "{:.1%}".format)


def speed(names, targets, runs):
    table = {}
    for rows, repeats in ((2_000, 6), (200_000, 2)):
        frame, true = draw(Scenario(rows=rows, covariates=20), np.random.default_rng(4), 0.3)
        complete = frame.drop(columns="event").assign(time=np.minimum(true, HORIZON))
        call = partial(sigsubgroup, treatment="w", n_jobs=1)
        calls = (
            partial(call, "time ~ .", complete),
            partial(call, "Surv(time, event) ~ .", frame, horizon=HORIZON),
        )
        plain, censored = (
            min(timeit.repeat(x, timer=time.process_time, number=1, repeat=repeats)) for x in calls
        )
        tracemalloc.start()
        calls[1]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        table[f"{rows:,} x 20"] = [plain, censored, censored / plain, peak / 1e6]
    return markdown(pd.DataFrame(table, ["uncensored, s", "censored, s", "ratio", "peak MB"]).T)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (size, coverage, power, learned, hazard, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="", help="scenarios whose name matches this pattern")
    parser.add_argument("--target", choices=TARGETS)
    arguments = parser.parse_args()
    names = [name for name in SCENARIOS if re.search(arguments.only, name)]
    targets = [arguments.target] if arguments.target else TARGETS
    for part in arguments.parts:
        print(f"## {part}\n\n{parts[part](names, targets, arguments.runs)}", flush=True)

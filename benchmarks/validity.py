"""False rejections at the 5% level, and the coverage of 95% intervals.

    python benchmarks/validity.py cases [--runs 2000] [--only PATTERN]
    python benchmarks/validity.py sweep [--runs 2000] [--only EVALUATION] [--seed 0]
    python benchmarks/validity.py cell [--runs 2000] --only "outcome=rare,evaluation=cross"

`cases` runs named hard trials. `sweep` draws whole trials at random from a crossing of factors,
`--runs` for each evaluation, and reruns the worst pairs of factors on new seeds. `cell` draws
with some factors fixed. Slow evaluations get a share of the runs.

The sweep checks `overall` and `ratio` too. A ratio needs an outcome that is never negative, so
it is checked for the binary ones; details.py has others.

To save time the centering is linear, and tests make 999 draws (cross-evaluation 199). That only
coarsens the p-value.
"""

import argparse
import itertools
import re
import sys
import warnings
import zlib
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import trials
from common import markdown, run_all
from scipy.special import expit

from sigtest import SigtestError, sigheterogeneity, sigsubgroup
from sigtest.estimates import outcomes
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation import adaptive, cross, finish, variation
from sigtest.inference import stepdown
from sigtest.search import maxima
from sigtest.state import Details

# With their shares of the runs.
EVALUATIONS = {
    "holdout": 1.0,
    "sequential": 0.5,
    "cross": 0.1,
    "simultaneous": 0.5,
    "adaptive": 0.5,
}
SUSPECTS = 4
# Warnings that the data contradict the design, which a sound trial should not get.
ALARMS = ("can be predicted", "repeat another", "covariates predict", "stated propensity", "tells")
ALARMS += ("Missing values differ", "more even within", "counts as another person")
CAUTIONS = ("may be too small", "may be confounded", "too small to say", "cannot decide")


def true_effect(result, frame, heterogeneity, weights):
    """Return the tested rule's true effect, or NaN where no one rule was tested."""
    if frame.effect.nunique() == 1:
        return 0.0 if heterogeneity else frame.effect.iloc[0]
    if result.glance().evaluation[0] in ("sequential", "cross"):
        return np.nan
    rule = result.predict(frame).to_numpy(float)

    def mean(members):
        return np.average(frame.effect, weights=weights * members) if members.any() else np.nan

    return mean(rule > 0) - mean(rule < 0) if heterogeneity else mean(rule > 0)


def control_risk(outcome, x1):
    """Return a binary outcome's risk in control given x1, by averaging over the shock."""
    low, spread, _ = trials.RISKS[outcome]
    shocks, weights = np.polynomial.hermite_e.hermegauss(20)
    return low + spread * expit(np.add.outer(x1.to_numpy(), shocks)) @ weights / weights.sum()


def covers(interval, truth):
    low, high = interval
    return np.nan if np.isnan([low, truth]).any() else float(low <= truth <= high)


def other_rows(result, frame, effect, weights, outcome):
    """Tell whether the intervals of the overall effect and of the ratio cover."""
    terms = result.tidy(secondary=True).set_index("term")[["conf.low", "conf.high"]]
    found = {}
    if "outside" in terms.index and result.glance().evaluation[0] != "sequential":
        outside = weights * (1 - result.predict(frame))
        found["outside"] = covers(
            terms.loc["outside"], frame.effect @ outside / max(outside.sum(), 1e-300)
        )
    found |= {"overall": covers(terms.loc["overall"], np.average(frame.effect, weights=weights))}
    if "ratio" in terms.index and outcome in ("binary", "rare"):
        members = weights * result.predict(frame)
        members = members if members.any() else weights  # the printed rule may be no tested one
        control = np.average(control_risk(outcome, frame.x1), weights=members)
        found["ratio"] = covers(terms.loc["ratio"], 1 + effect / control)
    return found


def fewer_draws():
    """Make 999 draws, and ask no second question, for the rest of this process."""
    variation._IS_ASKED.set(False)
    finish.DRAWS = adaptive.DRAWS = cross.DRAWS = maxima.DRAWS = 999
    outcomes.DRAWS = stepdown.DRAWS = 999
    cross._BULK = 10, 199


@contextmanager
def only_the_test():
    """Spare the estimates beside the test, where they are not read."""

    def nothing(trained, tested, found, notes):
        return found, Details()

    with (
        variation.first_question_only(),
        mock.patch.object(finish, "_beside_the_test", nothing),
        mock.patch.object(RuleOnRows, "part", return_value=None),
    ):
        yield


def analyse(frame, arguments, seed, outcome=None):
    fewer_draws()
    arguments = {"treatment": "w", "centering": "linear", "random_state": seed, **arguments}
    if arguments.get("evaluation") == "adaptive":
        arguments["method"] = "auto"
    heterogeneity = arguments.pop("heterogeneity", False)
    formula = f"{arguments.pop('outcome', 'y')} ~ {trials.COVARIATES}{arguments.pop('also', '')}"
    entry = sigheterogeneity if heterogeneity else sigsubgroup
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = entry(formula, frame, n_jobs=1, **arguments)
        except SigtestError:
            return {"refused": 1.0}
    frame = frame.dropna()
    said = " ".join(str(warning.message) for warning in caught)
    weights = frame[arguments["sample_weight"]] if "sample_weight" in arguments else frame.w * 0 + 1
    effect = true_effect(result, frame, heterogeneity, weights.to_numpy())
    gains = frame.effect * (-1 if arguments.get("alternative") == "less" else 1)
    is_null = (
        gains.nunique() == 1 if heterogeneity else gains.max() <= arguments.get("margin", 0) + 1e-12
    )
    return {
        "refused": 0.0,
        "false" if is_null else "power": float(result.pvalue < 0.05),
        "false at 2.5%": float(result.pvalue < 0.025) if is_null else np.nan,
        "unbounded": float(np.isinf(result.conf_int().loc["effect"]).any()),
        "covers": covers(result.conf_int().loc["effect"], effect),
        **(other_rows(result, frame, effect, weights, outcome) if outcome else {}),
        "z": (result.effect - effect) / result.se,
        "cautioned": float(any(text in said for text in CAUTIONS)),
        "alarmed": float(any(text in said for text in ALARMS)),
        "said": said,
    }


def summarize(runs):
    runs = runs.reindex(
        columns=[
            "false",
            "false at 2.5%",
            "unbounded",
            "covers",
            "overall",
            "outside",
            "ratio",
            "z",
            "power",
            "cautioned",
            "alarmed",
            "refused",
        ]
    )
    row = {"runs": f"{len(runs):,}", "false rejections": runs["false"].mean()}
    row |= {"at 2.5%": runs["false at 2.5%"].mean(), "unbounded": runs.unbounded.mean()}
    row |= {"coverage": runs.covers.mean(), "SE / true SD": f"{1 / runs.z.std():.2f}"}
    row |= {"overall covers": runs.overall.mean(), "ratio covers": runs.ratio.mean()}
    row |= {"outside covers": runs.outside.mean()}
    row |= {"power": runs.power.mean(), "cautioned": runs.cautioned.mean()}
    return row | {"design questioned": runs.alarmed.mean(), "refused": runs.refused.mean()}


def with_alarms_shown(runs):
    for said in runs.said[runs.alarmed == 1].str[:100].drop_duplicates()[:10]:
        print(said, file=sys.stderr)
    return runs


def table(rows, name):
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)
    frame = frame.drop(columns=[x for x in frame if x.endswith("covers") and frame[x].isna().all()])
    return markdown(frame, lambda x: "" if np.isnan(x) else f"{x:.1%}")


def one_case(name, seed):
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    with only_the_test():
        return analyse(*trials.CASES[name](rng), seed)


def cases(runs, only, seed):
    rows = {}
    for name in (name for name in trials.CASES if re.search(only, name)):
        count = max(runs // 4, 1) if "cross" in name else runs
        jobs = [(name, seed * 10**6 + run) for run in range(count)]
        rows[name] = summarize(with_alarms_shown(pd.DataFrame(run_all(one_case, jobs, name))))
        print(table({name: rows[name]}, "").splitlines()[-1], file=sys.stderr, flush=True)
    return table(rows, "trial")


def one_draw(fixed, seed):
    rng = np.random.default_rng([seed, list(EVALUATIONS).index(fixed["evaluation"])])
    levels = {name: values[rng.integers(len(values))] for name, values in trials.FACTORS.items()}
    levels |= {name: value for name, value in fixed.items() if name in levels}
    if levels["design"] == "pairs with losses":
        levels["treated"] = 0.5
    if fixed["evaluation"] == "adaptive":
        levels["function"] = "sigsubgroup"
    if fixed["evaluation"] == "cross" and levels["outcome"] in trials.CENSORED:
        levels["outcome"] = "rare"
    if levels["function"] == "sigheterogeneity":
        levels["margin"] = "none"
    frame, arguments = trials.crossed(rng, **levels)
    return {
        **fixed,
        **levels,
        **analyse(frame, {**arguments, "evaluation": fixed["evaluation"]}, seed, levels["outcome"]),
    }


def draw(fixed, count, seed):
    jobs = [(fixed, seed * 10**6 + run) for run in range(max(round(count), 1))]
    return pd.DataFrame(run_all(one_draw, jobs, str(fixed)))


def excess(runs):
    """Return by how many Monte Carlo errors a cell is beyond its nominal rates."""
    false, misses = runs["false"].dropna(), 1 - runs.covers.dropna()
    return max(
        (x.mean() - 0.05) * np.sqrt(len(x) / 0.0475) if len(x) else 0 for x in (false, misses)
    )


def sweep(runs, only, seed):
    shares = {name: share for name, share in EVALUATIONS.items() if only in name}
    done = pd.concat(draw({"evaluation": name}, runs * x, seed) for name, x in shares.items())
    with_alarms_shown(done)
    by_factor = {
        f"{factor}: {level}": summarize(part)
        for factor in ("evaluation", *trials.FACTORS)
        for level, part in done.groupby(factor, sort=factor == "treated")
    }
    cells = [
        (excess(part), dict(zip(("evaluation", *pair), levels, strict=True)), part)
        for pair in itertools.combinations(trials.FACTORS, 2)
        for levels, part in done.groupby(["evaluation", *pair])
    ]
    worst = {}
    for _, fixed, part in sorted(cells, key=lambda cell: -cell[0])[:SUSPECTS]:
        name = ", ".join(map(str, fixed.values()))
        again = draw(fixed, runs * shares[fixed["evaluation"]] / 6, seed + 1)
        worst[name], worst[f"{name}: new seeds"] = summarize(part), summarize(again)
    return table(by_factor, "factor") + "\n" + table(worst, "worst cells")


def cell(runs, only, seed):
    fixed = {"evaluation": "holdout"} | dict(pair.split("=") for pair in only.split(","))
    fixed |= {"treated": float(fixed["treated"])} if "treated" in fixed else {}
    return table({only: summarize(draw(fixed, runs, seed))}, "cell")


def main():
    parts = {part.__name__: part for part in (cases, sweep, cell)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(parts[arguments.part](arguments.runs, arguments.only, arguments.seed))


if __name__ == "__main__":
    main()

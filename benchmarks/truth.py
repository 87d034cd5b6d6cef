"""Analyse a simulated trial of trials.py, and compare the result with the truth and the textbook.

For each of QUANTITIES a run records whether our interval covers, whether the standard method's on
the same rows does, and our length over the standard one.
"""

import warnings

import numpy as np
import pandas as pd
import standard
import trials
from common import limits, markdown, observed
from scipy import optimize
from scipy.special import expit

from sigtest import SigtestError, sigheterogeneity, sigsubgroup, subgroup_table

QUANTITIES = ("difference", "ratio", "hazard ratio")
SUBGROUP = "x2 < -0.5"  # the stated subgroup, and the level of the table that is judged
LIMITS = ["conf.low", "conf.high"]
# Warnings that the data contradict the design, which a sound trial should not get.
ALARMS = ("can be predicted", "repeat another", "covariates predict", "stated propensity", "tells")
ALARMS += ("Missing values differ", "counts as another person")
CAUTIONS = ("may be too small", "may be confounded", "too small to say", "cannot decide")


def covers(interval, truth):
    low, high = interval
    return np.nan if np.isnan([low, truth]).any() else float(low <= truth <= high)


def mean_effect(rows, arguments):
    weights = rows.get(arguments.get("sample_weight"))
    return np.average(rows.effect, weights=weights) if len(rows) else np.nan


def true_effect(result, frame, arguments, heterogeneity):
    """Return the tested rule's true effect, or NaN where no one rule was tested."""
    if frame.effect.nunique() == 1:
        return 0.0 if heterogeneity else frame.effect.iloc[0]
    if arguments.get("evaluation") in ("sequential", "cross"):
        return np.nan
    rule = result.predict(frame)
    high, low = (mean_effect(frame[x], arguments) for x in (rule > 0, rule < 0))
    return high - low if heterogeneity else high


def true_hazard_ratio(treated, control, share):
    """Return the limit of Cox's estimate, given the arms' risks by time 2 and the treated share.

    The hazards of trials.py are not proportional. The limit is the root of the expected score.
    """
    t = np.arange(0.005, 5, 0.01)
    followed, late = np.minimum(1, (5 - t) / 4.2), np.exp((2 - t) / 4)
    risk, size = np.array([[treated], [control]]), np.array([[share], [1 - share]])
    alive = size * np.where(t < 2, 1 - risk * t / 2, (1 - risk) * late)
    dying = size * np.where(t < 2, risk / 2, (1 - risk) * late / 4)

    def score(ratio):
        expected = ratio * alive[0] / (ratio * alive[0] + alive[1])
        return followed @ (dying[0] - expected * dying.sum(axis=0))

    return optimize.brentq(score, 0.01, 100)


def true_ratios(rows, arguments, outcome, effect):
    """Return the ratios that go with these rows' effect, if the crossing's outcome has any."""
    if outcome not in trials.RISKS or np.isnan(effect):
        return {}
    low, spread, _ = trials.RISKS[outcome]
    shocks, chances = np.polynomial.hermite_e.hermegauss(20)
    risks = low + spread * expit(np.add.outer(rows.x1.to_numpy(), shocks)) @ chances / chances.sum()
    risk = np.average(risks, weights=rows.get(arguments.get("sample_weight")))
    if outcome not in trials.CENSORED:
        return {"ratio": 1 + effect / risk}
    # Deaths before time 2 come at time 1 on average.
    control = 2 - risk if trials.CENSORED[outcome] == "rmst" else 1 - risk
    share = np.average(rows.w, weights=for_the_textbook(rows, arguments).get("weight"))
    hazards = true_hazard_ratio(risk - effect, risk, share)
    return {"ratio": 1 + effect / control, "hazard ratio": hazards}


def for_the_textbook(rows, arguments):
    """Add the column `weight`, if the design has sample weights or a propensity by row."""
    if "sample_weight" in arguments:
        return rows.assign(weight=rows[arguments["sample_weight"]])
    if arguments.get("propensity") == "p":
        return rows.assign(weight=1 / np.where(rows.w, rows.p, 1 - rows.p))
    return rows


def textbook_options(arguments):
    censoring = {name: arguments[name] for name in ("horizon", "target") if name in arguments}
    return {"covariates": trials.COVARIATES.split(" + "), **censoring}


def compare(quantity, ours, usual, truth):
    return {
        f"{quantity}: covers": covers(ours, truth),
        f"{quantity}: standard covers": covers(usual, truth),
        f"{quantity}: length": standard.relative_length(ours, usual, quantity),
    }


def beside_the_textbook(result, frame, arguments, heterogeneity, truths):
    """Judge each interval. Only a rule that was tested on known rows has a standard interval."""
    terms = result.tidy(secondary=True).set_index("term")[LIMITS]
    terms.loc["effect"] = limits(observed(result))
    terms = terms.rename(index={"difference": "contrast", "effect": "difference"})
    terms = terms.rename(index={"hazard.ratio": "hazard ratio"})
    evaluation, rule = arguments.get("evaluation", "holdout"), result.predict(frame)
    is_tested = result.holdout.reindex(frame.index, fill_value=False)
    rows = for_the_textbook(frame[is_tested & (rule != 0)], arguments)
    found, options = {}, textbook_options(arguments)
    for quantity in (x for x in truths if x in terms.index):
        if evaluation not in ("holdout", "simultaneous") or np.isnan(result.effect):
            usual = standard.NO_INTERVAL
        elif heterogeneity:
            usual = standard.interaction(rows, (rule[rows.index] > 0).to_numpy(), **options)
        else:
            usual = standard.interval(rows, quantity, **options)
        found |= compare(quantity, terms.loc[quantity], usual, truths[quantity])
    found["overall"] = covers(terms.loc["overall"], mean_effect(frame, arguments))
    if "outside" in terms.index and evaluation != "sequential":
        found["outside"] = covers(terms.loc["outside"], mean_effect(frame[rule == 0], arguments))
    return found


def call(entry, frame, arguments):
    """Return the result, or None if the trial is refused, and what the warnings said."""
    arguments = {"treatment": "w", "centering": "linear", "n_jobs": 1, **arguments}
    formula = f"{arguments.pop('outcome', 'y')} ~ {trials.COVARIATES}{arguments.pop('also', '')}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = entry(formula, frame, **arguments)
        except SigtestError as error:
            return None, {"refused": 1.0, "said": str(error)}
    said = " ".join(str(warning.message) for warning in caught)
    return result, {
        "refused": 0.0,
        "cautioned": float(any(text in said for text in CAUTIONS)),
        "alarmed": float(any(text in said for text in ALARMS)),
        "said": said,
    }


def analyse(frame, arguments, seed, outcome=None):
    """Judge a test and its effect. Given the crossing's outcome, judge the other rows too."""
    arguments = {"random_state": seed, **arguments}
    if arguments.get("evaluation") == "adaptive":
        arguments["method"] = "auto"
    heterogeneity = arguments.pop("heterogeneity", False)
    result, found = call(sigheterogeneity if heterogeneity else sigsubgroup, frame, arguments)
    if result is None:
        return found
    frame = frame.dropna()
    effect = true_effect(result, frame, arguments, heterogeneity)
    gains = frame.effect * (-1 if arguments.get("alternative") == "less" else 1)
    is_null = (
        gains.nunique() == 1 if heterogeneity else gains.max() <= arguments.get("margin", 0) + 1e-12
    )
    found |= {
        "false" if is_null else "power": float(result.pvalue < 0.05),
        "false at 2.5%": float(result.pvalue < 0.025) if is_null else np.nan,
        "unbounded": float(np.isinf(limits(observed(result))).any()),
        "difference: covers": covers(limits(observed(result)), effect),
        "z": (result.effect - effect) / observed(result)["std.error"],
    }
    if outcome is None:
        return found
    members = frame[result.predict(frame) > 0]
    members = members if len(members) else frame  # the printed rule may be no tested one
    ratios = {} if heterogeneity else true_ratios(members, arguments, outcome, effect)
    truths = {"difference": effect, **ratios}
    return found | beside_the_textbook(result, frame, arguments, heterogeneity, truths)


def tabulate(frame, arguments, seed, outcome):
    """Judge the table on each scale: its test over all variables, and the row of SUBGROUP."""
    arguments = {k: x for k, x in arguments.items() if k not in ("heterogeneity", "margin")}
    arguments |= {"also": f"{arguments.get('also', '')} + I({SUBGROUP})", "random_state": seed}
    rows = for_the_textbook(frame.dropna().query(SUBGROUP), arguments)
    effect = mean_effect(rows, arguments)
    truths = {"difference": effect, **true_ratios(rows, arguments, outcome, effect)}
    if "hazard ratio" in truths:
        del truths["ratio"]  # the table has no ratio of the targets
    found = {}
    for quantity, truth in truths.items():
        is_ratio = quantity != "difference"
        given = {
            k: x for k, x in arguments.items() if not (is_ratio and k in ("horizon", "target"))
        }
        scale = "ratio" if is_ratio else "difference"
        table, said = call(subgroup_table, frame, {**given, "scale": scale})
        if table is None:
            return found | said
        levels = table.tidy()
        is_judged = levels.variable.str.contains("x2 <") & (levels.level.astype(str) == "True")
        usual = standard.interval(rows, quantity, **textbook_options(arguments))
        found = said | found | compare(quantity, levels[is_judged][LIMITS].iloc[0], usual, truth)
        # A constant difference is a constant ratio only if it is zero.
        if not is_ratio and frame.effect.nunique() == 1:
            found |= {"false": float(table.pvalue < 0.05)}
            found |= {"false at 2.5%": float(table.pvalue < 0.025)}
        elif not frame.effect.any():
            found["false for ratios"] = float(table.pvalue < 0.05)
    return found


RATES = {
    "false": "false rejections",
    "false at 2.5%": "at 2.5%",
    "false for ratios": "table of ratios: false",
    "difference: covers": "coverage",
    "ratio: covers": "ratio covers",
    "hazard ratio: covers": "hazard ratio covers",
    "overall": "overall covers",
    "outside": "outside covers",
    "unbounded": "unbounded",
    "power": "power",
    "cautioned": "cautioned",
    "alarmed": "design questioned",
    "refused": "refused",
}


def rates(groups, name):
    """Return a Markdown table with a row for each named frame of runs."""
    rows = {}
    for label, runs in groups.items():
        runs = runs.reindex(columns=[*RATES, "z"])
        rows[label] = {"runs": f"{len(runs):,}", **runs[list(RATES)].mean().rename(RATES)}
        rows[label]["SE / true SD"] = f"{1 / runs.z.std():.2f}" if runs.z.std() > 0 else ""
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(name)
    return markdown(frame.dropna(axis=1, how="all"), lambda x: "" if np.isnan(x) else f"{x:.1%}")

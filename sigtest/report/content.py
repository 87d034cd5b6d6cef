"""What the summary says, as plain text that every format then escapes in its own way."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

from sigtest.analysis.record import Fitted, Record, Tested
from sigtest.errors import counted
from sigtest.inference.estimate import Estimate
from sigtest.rules.boxes import Boxes
from sigtest.rules.profile import trait_means
from sigtest.rules.selector import Selector
from sigtest.rules.words import level_words
from sigtest.scores.propensity import is_estimated

_PROFILED = 3
_LISTED_CHARACTERS = 115
LABELS = {
    "everyone": "Everyone",
    "outside": "Outside subgroup",
    "heterogeneity": "Heterogeneity test",
    "high": "High group",
    "neutral": "Neutral group",
    "low": "Low group",
}


@dataclass(frozen=True)
class Line:
    """One row of the table of estimates. NaN is printed as an empty cell."""

    label: str
    estimate: float = math.nan
    se: float = math.nan
    low: float = math.nan
    high: float = math.nan
    statistic: float = math.nan
    pvalue: float = math.nan


@dataclass(frozen=True)
class Content:
    """The summary's parts, top to bottom."""

    title: str
    design: list[tuple[str, str]]
    heading: str
    rule: list[str]
    coverage: float
    main: list[Line]
    secondary: list[Line]
    notes: list[str]


def summarize(record: Record) -> Content:
    """Collect the summary of an analysis."""
    fitted, tested = record.fitted, record.tested
    plan = fitted.plan
    title = "Test for heterogeneous effects" if plan.signed else "Test of a learned subgroup"
    main, secondary = _lines(fitted, tested) if tested else ([], [])
    notes = [*_reading(fitted, tested), *fitted.notes, *(tested.notes if tested else ())]
    return Content(
        title,
        _design(fitted, tested),
        _heading(fitted, tested),
        [*fitted.selector.lines(), *(_profile(fitted.selector, tested) if tested else ())],
        1 - plan.alpha,
        main,
        secondary,
        list(dict.fromkeys(notes)),
    )


def _main_label(fitted: Fitted, tested: Tested) -> str:
    """Name the estimate that is tested."""
    if fitted.plan.signed:
        return "High minus low"
    if fitted.selector.reference:
        return "Switched rows"
    if tested.evaluation in ("sequential", "cross"):
        return "Tested subgroups"
    return "Weighted subgroup" if fitted.plan.weighted else "Subgroup"


def _design(fitted: Fitted, tested: Tested | None) -> list[tuple[str, str]]:
    plan, roles, train = fitted.plan, fitted.reader.roles, fitted.training
    evaluation = tested.evaluation if tested else None
    samples = [train, tested.counts] if tested and evaluation in ("holdout", "new") else [train]
    total, treated = sum(s.rows for s in samples), sum(s.treated for s in samples)
    split = {
        None: "all for training, none held out",
        "sequential": "5 folds, each tested with the rule from those before",
        "cross": "5 folds, tested in sequence in several orders",
        "holdout": f"{train.rows:,} training, {samples[-1].rows:,} hold-out",
        "new": f"{train.rows:,} training, {samples[-1].rows:,} in a new sample",
    }[evaluation]
    better = "" if plan.signed else f" ({'higher' if plan.sign > 0 else 'lower'} is better)"
    rows = [
        ("Outcome", fitted.reader.outcome.name + better),
        ("Covariates", _covariates(fitted)),
        ("Rows", f"{total:,}: {split}"),
    ]
    if (arms := roles.arms) is None:
        rows.append(("Treatment", "none: the outcome is the score"))
    else:
        first, second = level_words(arms.treated), level_words(arms.control)
        text = f"{arms.name} = {first} ({treated:,} rows) against {second} ({total - treated:,})"
        rows += [("Treatment", text), ("Propensity", _propensity(fitted))]
    rows += [
        (label, name)
        for label, name in (
            ("Strata", roles.strata),
            ("Clusters", roles.cluster),
            ("Weights", roles.sample_weight),
            ("Reference", fitted.selector.reference and fitted.selector.reference.name),
        )
        if isinstance(name, str)
    ]
    if arms is not None:
        rows.append(("Centering", fitted.scorer.description))
    method = (
        fitted.method + ", weighted" * plan.weighted + ", for value" * (plan.objective == "value")
    )
    settings = ", ".join(_setting(*pair) for pair in fitted.settings.items())
    rows.append(("Method", f"{method} ({settings})" if settings else method))
    if tested and not math.isnan(tested.evidence.lift.statistic):
        rows.append(("Inference", _inference(fitted, tested)))
    return [*rows, ("Seed", str(plan.seed))]


def _covariates(fitted: Fitted) -> str:
    """Count the columns and name the first, which shows what a dot in the formula took in."""
    names = [source.name for source in fitted.reader.encoder.sources]
    ends = itertools.accumulate(len(name) + len(", ") for name in names)
    count = sum(end - len(", ") <= _LISTED_CHARACTERS for end in ends)
    if count == len(names):
        return ", ".join(names) or "none"
    rest = f"{len(names) - count:,}"
    return f"{', '.join(names[:count])} and {rest} more" if count else rest


def _setting(name: str, value: object) -> str:
    if name == "chose":
        return f"chose {value}"
    return f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"


def _propensity(fitted: Fitted) -> str:
    propensity, roles = fitted.scorer.propensity, fitted.reader.roles
    if roles.propensity:
        return f"column {roles.propensity}"
    if is_estimated(propensity):
        how = "" if isinstance(propensity, str) else f" by {type(propensity).__name__}"
        return f"estimated{how}, with doubly robust scores"
    if propensity is None:
        return "treated share" + " within strata" * (roles.strata is not None)
    return f"{propensity:g}"


def _inference(fitted: Fitted, tested: Tested) -> str:
    null, groups = tested.evidence.lift.null, tested.counts.groups
    reference = "normal reference" if null.degrees is None else f"t reference ({null.degrees:,} df)"
    if null.draws is not None:
        reference = f"randomization ({len(null.draws):,} redraws)"
    if groups is None:
        return f"{reference}, robust SE"
    roles = fitted.reader.roles
    if roles.strata is None:
        return f"{reference}, cluster-robust SE over {counted(groups, 'cluster')}"
    whole = "small strata" if roles.cluster is None else "clusters and small strata"
    return f"{reference}, robust SE with {whole} kept whole ({counted(groups, 'group')})"


def _heading(fitted: Fitted, tested: Tested | None) -> str:
    plan = fitted.plan
    what = "Groups" if plan.signed else "Assignment" if fitted.selector.reference else "Subgroup"
    if tested is None:
        return f"{what} (not yet tested)"
    if tested.evaluation in ("sequential", "cross"):
        return f"{what} (refitted on all rows; this rule was not itself tested)"
    sizes, total = tested.evidence.sizes, tested.counts.rows
    where = f"{total:,} {'hold-out' if tested.evaluation == 'holdout' else 'new'} rows"
    if plan.signed:
        return f"{what}: {sizes['high'].rows:,} high and {sizes['low'].rows:,} low of {where}"
    rows = sizes["subgroup"].rows
    if fitted.selector.reference:
        return f"{what}: switches {rows:,} of {where} ({rows / total:.0%})"
    if plan.weighted:
        return f"{what}: {rows:,} of {where} have weight, {tested.evidence.share:.2f} on average"
    return f"{what}: {rows:,} of {where} ({rows / total:.0%})"


def _profile(selector: Selector, tested: Tested) -> list[str]:
    """Show who is in and who is out, for a rule that has no words."""
    lines = []
    for j in [] if isinstance(selector.model, Boxes) else selector.main_features()[:_PROFILED]:
        own = [x for x in tested.traits if x.feature == j and not math.isnan(x.standardized)]
        if not own:
            continue
        trait, name = max(own, key=lambda x: abs(x.standardized)), selector.features[j].name
        means = trait_means(trait, selector.features)
        if trait.level is not None:
            name, means = f"{name} = {trait.level}", [f"{mean:.0%}" for mean in means]
        else:
            name, means = f"mean {name}", [_mean_words(mean) for mean in means]
        lines.append(f"{name}: {means[0]} ({selector.sides[0]}), {means[1]} ({selector.sides[1]})")
    return lines


def _mean_words(mean: object) -> str:
    if not isinstance(mean, float):
        return str(mean)
    return f"{mean:,.0f}" if 1e3 <= abs(mean) < 1e12 else f"{mean:.3g}"


def _lines(fitted: Fitted, tested: Tested) -> tuple[list[Line], list[Line]]:
    evidence, plan = tested.evidence, fitted.plan

    def line(label: str, estimate: Estimate | None, test: Estimate | None = None) -> Line:
        shown = estimate or Estimate()
        outcome = (test.statistic, test.pvalue(plan.sign)) if test else (math.nan, math.nan)
        return Line(label, shown.value, shown.se, *shown.interval(plan.alpha), *outcome)

    main = [line(_main_label(fitted, tested), evidence.effect, evidence.lift)]
    if plan.signed:
        main = [
            line(_main_label(fitted, tested), evidence.effect),
            line("Covariance", evidence.lift, evidence.lift),
        ]
    secondary = [
        line(LABELS[name], None, estimate)
        if name == "heterogeneity"
        else line(LABELS[name], estimate)
        for name, estimate in evidence.secondary.items()
        if not math.isnan(estimate.value) and estimate.value != evidence.effect.value
    ]
    return main, secondary


def _reading(fitted: Fitted, tested: Tested | None) -> list[str]:
    """Say in words what was tested and what came of it."""
    plan = fitted.plan
    if tested is None:
        return ["No rows were held out. Test the rule on a fresh sample with test()."]
    evidence = tested.evidence
    if not any(
        evidence.sizes[name].rows for name in ("subgroup", "high", "low") if name in evidence.sizes
    ):
        if fitted.selector.selects_nobody or tested.evaluation in ("sequential", "cross"):
            what = "groups were" if plan.signed else "subgroup was"
            return [f"No {what} found{' to switch' * bool(fitted.selector.reference)}, so p is 1."]
        return ["Not testable: no tested row meets the rule, so p is 1."]
    if math.isnan(evidence.lift.statistic):
        return []
    direction = "above" if plan.sign > 0 else "below"
    claim = f"the {'weighted ' * plan.weighted}average effect in the subgroup is {direction} zero"
    if plan.signed:
        claim = "effects rise from the low group to the high group (a positive covariance)"
    elif fitted.selector.reference:
        claim = "the assignment does better than the reference"
    elif tested.evaluation in ("sequential", "cross"):
        claim = f"some subgroup has an average effect {direction} zero"
    passed = evidence.lift.pvalue(plan.sign) < plan.alpha
    verdict = "significant" if passed else "not significant"
    notes = [f"One-sided test that {claim}: {verdict} at the {100 * plan.alpha:g}% level."]
    low, high = evidence.lift.interval(plan.alpha)
    if passed and low <= 0 <= high:
        notes.append("The interval is two-sided, so it can include zero when the test rejects.")
    draws = evidence.lift.null.draws
    if draws is not None and evidence.lift.pvalue(plan.sign) == 1 / (1 + len(draws)):
        notes.append("No redraw was as extreme as the data, so p is an upper bound.")
    if tested.evaluation in ("sequential", "cross"):
        notes.append("The estimate averages over the rules that were learned along the way.")
    if tested.evaluation == "cross":
        notes.append(
            "z is a mean over orders, and varies less than a normal. Its p and the interval come "
            "from redraws under no effect, so the interval is too short if the effect is large."
        )
    return notes

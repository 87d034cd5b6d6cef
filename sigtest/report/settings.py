"""The summary's account of the trial and of how it was analysed."""

from __future__ import annotations

import itertools
import math

from sigtest.assignment_state import AssignmentValue
from sigtest.design.groups import columns_of
from sigtest.design.treatment import pooled
from sigtest.errors import counted
from sigtest.report.document import Style
from sigtest.report.labels import Labels
from sigtest.report.numbers import degrees_words, percent
from sigtest.report.reading import median_follow_up
from sigtest.report.wording import wording
from sigtest.rules.words import level_words
from sigtest.state import Loss, TestResult, TrainedAnalysis

GROUP_NAMES = {"subgroup": "subgroup", "high": "high group", "low": "low group"}
_LISTED_CHARACTERS = 115


def describe_settings(
    trained: TrainedAnalysis, tested: TestResult | None, style: Style
) -> list[tuple[str, str]]:
    """List how the analysis was set up, as labels and texts."""
    plan, roles, train = trained.plan, trained.reader.roles, trained.training
    labels = style.labels
    samples, split = [train], "all for training, none held out"
    if tested:
        samples += [tested.counts] if wording(tested).adds_rows else []
        split = _use_of_rows(train.rows, tested)
    total, treated = sum(s.rows for s in samples), sum(s.treated for s in samples)
    more, less = ("longer", "shorter") if trained.reader.censoring else ("higher", "lower")
    better = "" if plan.heterogeneity else f" ({more if plan.sign > 0 else less} is better)"
    outcome = (labels.column if trained.reader.censoring else labels)(trained.reader.outcome_name)
    rows = [
        ("Outcome", outcome + better),
        ("Covariates", _covariates(trained, labels)),
    ]
    if trained.reader.adjust:
        rows.append(
            ("Adjusted", f"also for {labels(trained.reader.adjust)}, which the rule may not use")
        )
    if plan.margin:
        rows.append(("Margin", f"{plan.margin:g}"))
    if plan.budget < 1:
        rows.append(("Budget", f"at most {percent(plan.budget)} of the rows learned from"))
    rows.append(("Rows", f"{total:,}: {split}"))
    if (arms := roles.arms) is None:
        rows.append(("Treatment", "none: the outcome is the score"))
    else:
        first, second = (
            " or ".join(map(level_words, pooled(arm))) for arm in (arms.treated, arms.control)
        )
        text = f"{labels.column(arms.name)} = {first} ({treated:,} {style.rows})"
        text += f" against {second} ({total - treated:,})"
        rows += [("Treatment", text), ("Propensity", _propensity(trained))]
    if tested and tested.details and (median := median_follow_up(tested.details)):
        rows.append(("Follow-up", f"median {labels.duration(trained.reader, median, 3)}"))
    if tested and tested.details and tested.details.losses:
        rows.append(("Missing", describe_losses(tested.details.losses)))
    rows += [
        (label, labels(name))
        for label, name in (
            ("Received", trained.reader.received),
            ("Strata", " by ".join(columns_of(roles.strata)) or None),
            ("Clusters", " by ".join(columns_of(roles.cluster)) or None),
            ("Weights", roles.sample_weight),
            ("Reference", trained.policy.reference and trained.policy.reference.name),
        )
        if isinstance(name, str)
    ]
    if arms is not None:
        rows.append(("Centering", trained.scorer.description))
    method = (
        trained.method + ", weighted" * plan.weighted + ", for value" * (plan.objective == "value")
    )
    settings = ", ".join(_setting(*pair, style) for pair in trained.settings.items())
    if plan.subgroup is None:
        rows.append(("Method", f"{method} ({settings})" if settings else method))
    if tested and not math.isnan(tested.estimates.lift.statistic):
        rows.append(("Inference", _inference(trained, tested)))
    return [*rows, ("Seed", str(plan.seed)), ("Version", describe_version(trained, tested))]


def describe_version(trained: TrainedAnalysis, tested: TestResult | AssignmentValue | None) -> str:
    """Name the release that made the analysis, which need not be the one that prints it."""
    if tested is None or tested.version == trained.version:
        return f"sigtest {trained.version}"
    return f"sigtest {trained.version} for the rule, and {tested.version} for the test"


def describe_losses(losses: tuple[Loss, ...]) -> str:
    """Count the dropped rows by arm, in everyone and in the groups that were tested."""

    def counts(loss: Loss) -> str:
        treated, control = loss.shares
        return (
            f"{loss.treated_lost:,} of {loss.treated:,} treated ({treated:.1%}), "
            f"{loss.control_lost:,} of {loss.control:,} control ({control:.1%})"
        )

    parts = (f"in the {GROUP_NAMES[x.group]} {counts(x)}" for x in tested_losses(losses))
    return "; ".join([counts(losses[0]), *parts])


def tested_losses(losses: tuple[Loss, ...]) -> list[Loss]:
    """Pick the losses of the tested groups, unless such a group is everyone."""
    total = sum(x.treated + x.control for x in losses[:1])
    return [x for x in losses if x.group in GROUP_NAMES and 0 < x.treated + x.control < total]


def _covariates(trained: TrainedAnalysis, labels: Labels) -> str:
    """Count the columns and name the first, which shows what a dot in the formula took in."""
    names = [labels.column(name) for name in trained.reader.formula_columns]
    ends = itertools.accumulate(len(name) + len(", ") for name in names)
    count = sum(end - len(", ") <= _LISTED_CHARACTERS for end in ends)
    if count == len(names):
        return ", ".join(names) or "none"
    rest = f"{len(names) - count:,}"
    return f"{', '.join(names[:count])} and {rest} more" if count else rest


def _use_of_rows(training: int, tested: TestResult) -> str:
    words, rows = wording(tested), tested.counts.rows
    if rows == training and not words.tests_whole_subgroup:
        return "all tested"
    return words.use_of_rows.format(training=training, tested=rows, others=training - rows)


def _setting(name: str, value: object, style: Style) -> str:
    if isinstance(value, bool):
        value = style.code(str(value), str(value).upper())
    if name == "chose":
        return f"chose {value}"
    return f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"


def _propensity(trained: TrainedAnalysis) -> str:
    propensity, roles = trained.scorer.propensity, trained.reader.roles
    if roles.propensity:
        return f"column {roles.propensity}"
    if propensity.estimated:
        how = "" if propensity.classifier is None else f" by {type(propensity.classifier).__name__}"
        return f"estimated{how}, with doubly robust scores"
    if propensity.number is None:
        return "treated share" + " within strata" * (roles.strata is not None)
    return f"{propensity.number:g}"


def _inference(trained: TrainedAnalysis, tested: TestResult) -> str:
    null, groups = tested.estimates.lift.null, tested.counts.groups
    reference = (
        "normal reference"
        if null.degrees is None
        else f"t reference ({degrees_words(null.degrees)} df)"
    )
    if null.draws is not None:
        reference = f"{null.source} ({len(null.draws):,} draws)"
    if groups is None:
        return f"{reference}, robust SE"
    roles = trained.reader.roles
    if roles.strata is None:
        return f"{reference}, cluster-robust SE over {counted(groups, 'cluster')}"
    whole = "small strata" if roles.cluster is None else "clusters and small strata"
    return f"{reference}, robust SE with {whole} kept whole ({counted(groups, 'group')})"

"""What was asked, and how the subgroup was chosen."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.errors import counted
from sigtest.report.labels import Labels, in_sentence
from sigtest.report.lines import tests_difference
from sigtest.report.numbers import percent
from sigtest.report.wording import WORDINGS, wording
from sigtest.state import TestResult, TrainedAnalysis

_LEARNERS = {
    "tree": "a significance tree",
    "forest": "a forest of significance trees",
    "submodular": "a search over the cells of two trees, for the effect and for its variance",
    "plugin": "models of the effect and of its variance",
    "auto": "a blend of models of the effect and of its variance",
    "cate": "a regression tree for the effect",
    "classifier": "a classification tree",
}
_UNNAMED_ARMS = {"Treated": "treatment", "Control": "control"}
_LISTED = 12  # covariates


def arm_names(trained: TrainedAnalysis, labels: Labels) -> list[str]:
    """Name the treated and the control arm within a sentence."""
    return [_UNNAMED_ARMS.get(x, x) for x in labels.arms(trained.reader.roles.arms)]


def aim(
    trained: TrainedAnalysis, tested: TestResult | None, labels: Labels, arms: str = ""
) -> Iterator[str]:
    """Name the software, the hypothesis and the level. `arms` stands for the treated arm."""
    reader, version = trained.reader, (tested or trained).version
    software = f"We used sigtest {version}, which builds on Spiess, Syrgkanis and Wang (2023),"
    treated, control = arm_names(trained, labels)
    effect = f"effect of {arms or treated} against {control} on {in_sentence(labels.scale(reader))}"
    if reader.roles.arms is None:
        effect = f"effect (as given by the scores in {labels.outcome(reader)})"
    if tested is None:
        yield f"{software} to learn a rule for a later test of the {effect}."
    else:
        level, claim = percent(trained.plan.alpha), _claim(trained, tested, labels, effect)
        yield f"{software} to test, one-sided at the {level} level, whether {claim}."
    if reader.censoring:
        yield f"The outcome was {in_sentence(labels.outcome(reader))}."


def _claim(trained: TrainedAnalysis, tested: TestResult, labels: Labels, effect: str) -> str:
    plan, side = trained.plan, "above" if trained.plan.sign > 0 else "below"
    if plan.heterogeneity and tests_difference(tested):
        return f"the average {effect} in a high group is {side} that in a low group"
    if plan.heterogeneity:
        return f"the covariance of the {effect} with a rule from low to high groups is {side} zero"
    if reference := labels.policy(trained.policy).reference:
        name = reference.column or ("an earlier rule" if reference.rule else "treating everyone")
        cost = f", net of a cost of {plan.margin:g} for each one treated" * bool(plan.margin)
        return f"a rule for whom to treat does better than {name}, by the {effect}{cost}"
    is_given = plan.subgroup is not None or trained.method == "all"
    where = "" if is_given and trained.policy.selects_everyone else " in a subgroup"
    null = f"{plan.boundary:g}" if plan.margin else "zero"
    return f"the {'weighted ' * plan.weighted}average {effect} is {side} {null}{where}"


def origin(trained: TrainedAnalysis, tested: TestResult | None, labels: Labels) -> Iterator[str]:
    """Say where the rule came from, and which rows were tested."""
    plan, names = trained.plan, [labels.column(x.name) for x in trained.reader.encoder.sources]
    listed = f" ({', '.join(names)})" if 0 < len(names) <= _LISTED else ""
    covariates = counted(len(names), "covariate") + listed
    learned = f"{covariates}, with {_learner(trained)}"
    if tested is None:
        rows = trained.training.rows
        yield (
            f"The rule was learned on {rows:,} observations, from {learned}. It has not been "
            "tested."
        )
    elif plan.subgroup is not None:
        yield from _stated(trained, tested, labels.condition(plan.subgroup))
    else:
        words = wording(tested)
        yield from words.methods(trained, tested, covariates if words.learner else learned)
        if words.adds_rows and trained.method != "all":
            yield f"The rule was learned on the training observations alone, from {learned}."
        if not words.tests_printed_rule:
            yield (
                "The rule that we show was learned from all observations, and was not itself "
                "tested."
            )
    if plan.objective == "value":
        yield "The search aimed at the total gain, and not at significance alone."
    if plan.budget < 1:
        yield (
            f"A rule could select at most {percent(plan.budget)} of the observations that it was "
            f"learned from{', by weight' * bool(trained.reader.roles.sample_weight)}."
        )


def _learner(trained: TrainedAnalysis) -> str:
    own = f"a learner of our own ({trained.method})"
    return WORDINGS[trained.plan.evaluation].learner or _LEARNERS.get(trained.method, own)


def _stated(trained: TrainedAnalysis, tested: TestResult, condition: str) -> Iterator[str]:
    rows = counted(tested.counts.rows, "observation")
    if wording(tested).is_later_sample:
        rows = f"a new sample of {rows}, after {trained.training.rows:,} training observations"
    yield f"We analyzed {rows}."
    if not trained.policy.selects_everyone:
        what = "high group" if trained.plan.heterogeneity else "subgroup"
        yield f"The {what} ({condition}) was stated, and not learned from the data."

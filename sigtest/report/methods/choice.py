"""What was asked, and how the subgroup was chosen."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.errors import counted
from sigtest.evaluation.sequential import N_FOLDS
from sigtest.models.region import Region
from sigtest.report.labels import Labels, in_sentence
from sigtest.report.lines import tests_difference
from sigtest.report.numbers import percent
from sigtest.search.candidates import MOST_PAIRED
from sigtest.state import FIRST_VERSION, TestResult, TrainedAnalysis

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
    on_all_rows = {"simultaneous": _search, "adaptive": _adaptive}
    if tested and plan.subgroup is not None:
        yield from _stated(trained, tested, labels.condition(plan.subgroup))
    elif tested is None or tested.evaluation in ("holdout", "new"):
        yield from _split(trained, tested, covariates)
    else:
        yield from on_all_rows.get(tested.evaluation, _folds)(trained, tested, covariates)
    if plan.objective == "value":
        yield "The search aimed at the total gain, and not at significance alone."
    if plan.budget < 1:
        yield (
            f"A rule could select at most {percent(plan.budget)} of the observations that it was "
            f"learned from{', by weight' * bool(trained.reader.roles.sample_weight)}."
        )


def _learner(trained: TrainedAnalysis) -> str:
    searches = {"simultaneous": "a search of short rules", "adaptive": "an adaptive search"}
    own = f"a learner of our own ({trained.method})"
    return searches.get(trained.plan.evaluation) or _LEARNERS.get(trained.method, own)


def _stated(trained: TrainedAnalysis, tested: TestResult, condition: str) -> Iterator[str]:
    rows = counted(tested.counts.rows, "observation")
    if tested.evaluation == "new":
        rows = f"a new sample of {rows}, after {trained.training.rows:,} training observations"
    yield f"We analyzed {rows}."
    if not trained.policy.selects_everyone:
        what = "high group" if trained.plan.heterogeneity else "subgroup"
        yield f"The {what} ({condition}) was stated, and not learned from the data."


def _split(trained: TrainedAnalysis, tested: TestResult | None, covariates: str) -> Iterator[str]:
    training, how = trained.training.rows, f"from {covariates}, with {_learner(trained)}"
    if tested is None:
        yield f"The rule was learned on {training:,} observations, {how}. It has not been tested."
        return
    rows = tested.counts.rows
    if tested.evaluation == "new":
        yield f"We had {training:,} training observations, and a new test sample of {rows:,}."
    elif trained.split == "random":
        whole = ", keeping clusters whole" * bool(trained.reader.roles.cluster)
        sizes = f"{training:,} training and {rows:,} test observations"
        yield f"We split the data at random into {sizes}{whole}."
    else:
        yield f"We used {training:,} observations for training, and {rows:,} for the test."
    if trained.method != "all":
        yield f"The rule was learned on the training observations alone, {how}."


def _search(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    plan, settings, lift = trained.plan, trained.settings, tested.estimates.lift
    has_pairs = settings["max_depth"] != 1
    yield (
        f"On all {tested.counts.rows:,} observations we searched {settings['rules']:,} candidate "
        f"rules, with up to {'two conditions' if has_pairs else 'one condition'} on {covariates} "
        f"and at least {settings['min_samples_leaf']:,} observations each."
    )
    if not plan.heterogeneity and plan.budget == 1:
        yield "The whole sample was one of them."
    if settings.get("quiet_region"):
        more = ", alone or with one more condition" * has_pairs
        yield f"They included a region of low outcome variance, found in the same data{more}."
    if settings.get("level_sets"):
        yield "The search also covered sets of a category's levels."
    if has_pairs and len(trained.policy.features) > MOST_PAIRED:
        which = "most correlated with the outcome" if trained.reader.roles.arms else "listed first"
        yield f"Pairs of conditions used the {MOST_PAIRED} covariates {which}."
    yield (
        "The familywise error rate was controlled by a weighted min-p procedure (Westfall and "
        "Young 1993)."
    )
    if not lift.se > 0:
        return
    if plan.objective == "value" and lift.pvalue(plan.sign) < plan.alpha:
        yield "Of the significant rules, we chose that with the highest lower bound on its gain."
    else:
        yield (
            "We chose the rule with the smallest weighted p-value, or a simpler one with the same "
            "verdict and at most twice that value."
        )
    if settings.get("finer_cuts"):
        yield "It was then refined on a finer grid, at the price of a Bonferroni bound over it."
    if tested.estimates.effect.optimism:
        how = "by shrinkage toward an equal effect for all"
        how = "after Guo and He (2021)" if tested.version == FIRST_VERSION else how
        yield f"Its estimate is corrected for selection {how}."


def _adaptive(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    plan, lift = trained.plan, tested.estimates.lift
    level = f"the {100 * plan.alpha * lift.null.share:.3g}% level"
    first = f"A first test of all {trained.training.rows:,} observations"
    yield f"We searched by chiseling (Cheng, Spector and Janson 2025) on {covariates}."
    if isinstance(trained.policy.model, Region):
        if plan.budget == 1:
            yield f"{first}, at a part of the level, did not reject."
        yield (
            "We shrank the subgroup step by step, learning the effect only from a random part of "
            "the sample and from observations already excluded. The final subgroup was tested at "
            f"{level}, on "
            f"{tested.estimates.sizes['subgroup'].rows:,} observations that were not so used."
        )
    elif lift.pvalue(plan.sign) < plan.alpha:
        yield f"{first}, at {level}, rejected, which ended the search."
    else:
        yield f"{first}, at {level}, did not reject, and no smaller subgroup was tested."
    yield "The reported p-value and interval allow for the search; the estimate is not corrected."


def _folds(trained: TrainedAnalysis, tested: TestResult, covariates: str) -> Iterator[str]:
    yield (
        f"We divided the {trained.training.rows:,} observations at random into {N_FOLDS} folds, "
        "and tested each fold after the first with a rule learned on those before it, from "
        f"{covariates}, with {_learner(trained)}."
    )
    if tested.evaluation == "cross":
        yield "This was repeated for several divisions, whose test statistics were averaged."
    yield "The rule that we show was learned from all observations, and was not itself tested."

"""How the effect was estimated and tested, and what stands beside it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

from sigtest.errors import counted
from sigtest.evaluation.study import level_threshold
from sigtest.inference.estimate import Estimate
from sigtest.report.footnotes import adjusted_for, standard_errors
from sigtest.report.labels import Labels, grouped_by
from sigtest.report.numbers import degrees_words, interval_alpha, percent
from sigtest.report.quantities import Facts, present
from sigtest.report.reading import median_follow_up
from sigtest.report.wording import wording
from sigtest.state import FIRST_VERSION, Details, TestResult, TrainedAnalysis

_MODELS = {"linear": "ridge regression", "forest": "a random forest"}
_DRAWS = {"randomization": "re-randomizations", "bootstrap": "bootstrap samples"}
ARM_MEANS = "In each group, the weights were scaled to add up to one in either arm."


def sentences(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> Iterator[str]:
    """Go from the scores to the p-value, and on to the further estimates."""
    details, roles = tested.details or Details(), trained.reader.roles
    if details.losses:
        lost, (treated, control) = details.losses[0], labels.arms(roles.arms)
        is_apart = wording(tested).is_later_sample or trained.split == "second"
        where = " of the test sample" if is_apart else ""
        yield (
            f"We first excluded {lost.treated_lost:,} of {lost.treated:,} ({treated}) and "
            f"{lost.control_lost:,} of {lost.control:,} ({control}) observations{where}, for a "
            "missing value that the test needs."
        )
    if roles.arms is None:
        yield "Effects were estimated as means of the scores."
    else:
        yield from scores(trained, labels, wording(tested).adds_rows)
        yield from _further_adjustment(trained, tested, labels)
        if tested.estimates.by_arm_means:
            yield ARM_MEANS
    if roles.sample_weight:
        yield f"Observations were weighted by {labels.column(roles.sample_weight)}."
    if math.isnan(tested.estimates.lift.statistic):
        yield "There was no subgroup that could be tested."
        return
    yield standard_errors(trained, tested, labels)
    if tested.estimates.by_arm_means:
        yield small_sample_correction(tested.counts.groups is not None)
    yield from _pvalue(tested)
    coverage = percent(1 - interval_alpha(trained.plan.alpha))
    yield f"Confidence intervals are two-sided, at {coverage}."
    if wording(tested).is_search:
        which = "Both limits of the tested effect allow"
        if tested.version != FIRST_VERSION:
            side = "lower" if trained.plan.sign > 0 else "upper"
            which = f"The observed effect's {side} limit allows"
        yield f"{which} for the search."
    yield from _beside_the_test(trained, tested, labels)


def scores(
    trained: TrainedAnalysis, labels: Labels, is_unseen: bool, has_several_arms: bool = False
) -> Iterator[str]:
    """Say how the effects were estimated. `is_unseen`: the models never saw the tested rows."""
    scorer, reader = trained.scorer, trained.reader
    if reader.censoring:
        yield (
            "Any censoring before the horizon was handled by doubly robust pseudo-outcomes (Rubin "
            "and van der Laan 2007), from Cox models of the censoring and of the event in each "
            "arm. This assumes that censoring is independent of the event, given the arm and the "
            "covariates."
        )
    if scorer.propensity.estimated:
        own = scorer.propensity.classifier
        how = "a blend of logistic regression and a forest" if own is None else type(own).__name__
        yield (
            "Effects were estimated by augmented inverse probability weighting. The probability of "
            f"treatment was cross-fitted by {how}, and kept between 0.01 and 0.99. This assumes "
            "that the covariates include every confounder."
        )
    else:
        what = "outcome" if scorer.description == "none" else "outcome's residuals"
        yield f"Effects were estimated by inverse probability weighting of the {what}."
        yield _propensity(trained, labels, has_several_arms)
    if scorer.description != "none":
        yield _outcome_model(
            trained, is_unseen, scorer.propensity.estimated and not has_several_arms
        )


def small_sample_correction(has_groups: bool) -> str:
    """Name the variance of a difference in the arms' means, and its degrees of freedom."""
    if has_groups:
        return "The variance (CR2) and any degrees of freedom follow Bell and McCaffrey (2002)."
    return "The variance is HC2, and any degrees of freedom are Welch's."


def _further_adjustment(
    trained: TrainedAnalysis, tested: TestResult, labels: Labels
) -> Iterator[str]:
    scorer, reader, roles = trained.scorer, trained.reader, trained.reader.roles
    if reader.adjust:
        yield f"The rule could not use the terms for adjustment alone ({labels(reader.adjust)})."
    has_levels = level_threshold(trained.plan, scorer, roles.propensity is not None) is not None
    by_arm_means = tested.estimates.by_arm_means  # which no common intercept can move
    if has_levels and tested.version != FIRST_VERSION and (roles.strata or not by_arm_means):
        within = " within strata" if by_arm_means else ", overall or within strata"
        within = within if roles.strata else ""
        yield (
            f"Leave-one-out means were also subtracted{within}, if doing so clearly reduced the "
            "variance (Wu and Gagnon-Bartsch 2018)."
        )


def _outcome_model(trained: TrainedAnalysis, is_unseen: bool, is_by_arm: bool) -> str:
    description = trained.scorer.description
    start = "The outcome model" + " of each arm" * is_by_arm
    if not (count := adjusted_for(trained)):
        return f"{start} used no covariates."
    words = re.findall(r"\w+", description)
    kind = " and ".join(name for key, name in _MODELS.items() if key in words) or words[0]
    kind += ", chosen by cross-validation" * (words[0] == "auto")
    fitted = "fitted to the training observations" if is_unseen else "cross-fitted"
    return f"{start} ({kind}) was {fitted}, with {counted(count, 'covariate')}."


def _propensity(trained: TrainedAnalysis, labels: Labels, has_several_arms: bool) -> str:
    roles, number = trained.reader.roles, trained.scorer.propensity.number
    strata = f"strata of {grouped_by(roles.strata, labels)}" if roles.strata else ""
    if roles.propensity or number is not None:
        given = f"given by {labels.column(roles.propensity)}" if roles.propensity else f"{number:g}"
        arm = "each arm, against the control," if has_several_arms else "treatment"
        design = f", and the design had {strata}" if strata else ""
        return f"The probability of {arm} was {given}{design}."
    within = f", within {strata}" if strata else ""
    if has_several_arms:
        return (
            f"The probability of each arm was taken as its share of the randomized units{within}."
        )
    share = "the share of randomized units that were treated"
    return f"The probability of treatment was taken as {share}{within}."


def large_sample_pvalue(tested: Estimate) -> Iterator[str]:
    """Name the test's variance if it is a score test, and any normal or t distribution."""
    null = tested.null
    if tested.hypothesis is not None:
        yield (
            "The test uses the variance that the null hypothesis implies for a binary or rare "
            "outcome, after Miettinen and Nurminen (1985)."
        )
    if null.draws is None:
        count = degrees_words(null.degrees or 0)
        t = f"t distribution with {count} {'degree' if count == '1' else 'degrees'} of freedom"
        yield f"The p-value is from the {'normal distribution' if null.degrees is None else t}."
        if any(null.skewness):
            yield "Its quantiles allow for skewness by a Cornish-Fisher term (Hall 1992)."


def _pvalue(tested: TestResult) -> Iterator[str]:
    yield from large_sample_pvalue(tested.estimates.lift)
    if (null := tested.estimates.lift.null).draws is None:
        return
    kinds = [_DRAWS[name] for name in null.source.split(" and ")]
    draws = f"{len(null.draws):,} {' and as many '.join(kinds)}"
    which = "the larger of those from" if len(kinds) > 1 else "from"
    yield f"The p-value is {which} {draws}{wording(tested).in_each_draw}."
    if tested.version != FIRST_VERSION:
        own = ", and is never below that of the chosen rule alone"
        yield (
            "It includes any allowance that long tails or few events called for"
            f"{own if wording(tested).is_search else ''}."
        )


def _beside_the_test(trained: TrainedAnalysis, tested: TestResult, labels: Labels) -> Iterator[str]:
    details, reader = tested.details or Details(), trained.reader
    if reader.censoring and details.arms:
        weighted = ", weighted by the inverse probability of the arm" * details.chances_differ
        yield f"Each arm's survival is described by Kaplan-Meier estimates{weighted}."
    if median_follow_up(details):
        yield "The median follow-up is that of the reverse Kaplan-Meier curve."
    facts = Facts(trained, tested)
    for quantity in present(facts):
        yield from quantity.methods(facts, labels)
    if details.outcomes:
        names = ", ".join(labels.column(x.name) for x in details.outcomes)
        yield (
            f"Effects on {counted(len(details.outcomes), 'secondary outcome')} ({names}) were "
            "estimated like the main one. Their two-sided p-values are given alone, and with the "
            "step-down adjustment of Romano and Wolf (2005)."
        )
        if wording(tested).is_search:
            yield "They allow for the search by their correlation with the main outcome."

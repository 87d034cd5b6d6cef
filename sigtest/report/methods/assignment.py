"""The methods paragraph for an assignment of several arms."""

from __future__ import annotations

import math
from collections.abc import Iterator

from sigtest.assignment_state import AssignmentState, AssignmentValue
from sigtest.errors import counted
from sigtest.report.assignment import arm_names, cost_words, gain_words, rival
from sigtest.report.footnotes import standard_errors
from sigtest.report.labels import Labels
from sigtest.report.methods import estimation
from sigtest.report.methods.references import with_references
from sigtest.report.numbers import interval_alpha, percent


def assignment_methods_text(state: AssignmentState, labels: Labels) -> str:
    """Write the paragraph, and under it the works that it cites."""
    sentences = list(_learning(state, labels))
    if state.tested:
        sentences += _valuing(state, state.tested, labels)
    else:
        sentences.append("The assignment has not been tested.")
    return with_references(sentences, state.trained.plan.seed)


def _learning(state: AssignmentState, labels: Labels) -> Iterator[str]:
    trained, names = state.trained, arm_names(state, labels)
    yield (
        f"We used sigtest {trained.version}, which builds on Spiess, Syrgkanis and Wang (2023), to "
        f"learn which of {counted(len(names), 'arm')} ({', '.join(names)}) to give each unit. A "
        f"gain is the {gain_words(state, labels)}, against {names[0]}."
    )
    if costs := cost_words(state, labels):
        yield f"The costs per unit were {costs}."
    covariates = counted(len(trained.reader.formula_columns), "covariate")
    yield (
        f"On {trained.training.rows:,} training observations, each arm's effect was modelled by a "
        f"blend of regressions and forests on {covariates}."
    )
    if trained.method == "tree":
        depth = trained.settings["max_depth"]
        yield f"A tree of depth at most {depth} was grown to maximize the estimated net gain."
    else:
        yield "Each unit was assigned the arm with the highest estimated net gain."
    if trained.plan.budget < 1:
        yield (
            f"At most {percent(trained.plan.budget)} of those observations could get an arm other "
            f"than {names[0]}."
        )


def _valuing(state: AssignmentState, tested: AssignmentValue, labels: Labels) -> Iterator[str]:
    trained, roles = state.trained, state.trained.reader.roles
    where = "of a new sample" if tested.is_new_sample else "that were held out"
    where = (
        "held out at random" if trained.split == "random" and not tested.is_new_sample else where
    )
    yield (
        f"On {tested.counts.rows:,} observations {where}, we tested, one-sided at the "
        f"{percent(trained.plan.alpha)} level, whether the assignment gains more than the best "
        f"single arm of the training observations ({rival(state, labels)})."
    )
    yield (
        "Two assignments were compared where they differ, by the observations whose arm agreed "
        "with either of them."
    )
    yield from estimation.scores(trained, labels, True, has_several_arms=True)
    if trained.scorer.description not in ("none", "mean"):
        yield "The training observations' models of the effects served as further adjustment."
    yield estimation.ARM_MEANS
    if roles.sample_weight:
        yield f"Observations were weighted by {labels.column(roles.sample_weight)}."
    yield standard_errors(trained, tested, labels)
    yield estimation.small_sample_correction(tested.counts.groups is not None)
    if not math.isnan(tested.over_single.statistic):
        yield from estimation.large_sample_pvalue(tested.over_single)
    coverage = percent(1 - interval_alpha(trained.plan.alpha))
    yield f"Confidence intervals are two-sided, at {coverage}, and each stands alone."

"""The second question, of who gains more, which a significant search goes on to."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from sigtest.errors import Notes, quietly
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.listing import SIMULTANEOUS, Listing, search_and_test
from sigtest.evaluation.study import Study
from sigtest.learners.registry import choose_learner
from sigtest.models.base import predict
from sigtest.notes import Kind, Note
from sigtest.state import AnalysisState

_IS_ASKED = ContextVar("second question", default=True)


@contextmanager
def first_question_only() -> Iterator[None]:
    """Let this thread's searches end with their own test, where nothing else will be read."""
    token = _IS_ASKED.set(False)
    try:
        yield
    finally:
        _IS_ASKED.reset(token)


def with_variation(
    study: Study, state: AnalysisState, blind: BlindScores, listing: Listing | None = None
) -> AnalysisState:
    """Search the same rows for heterogeneity, just as `sigheterogeneity` would.

    The first question's `blind` scores and any `listing` are used again where they are the same.
    """
    plan, first = study.plan, study
    can_be_asked = _IS_ASKED.get() and study.trial.features.columns and not plan.heterogeneity
    if not (can_be_asked and state.pvalue < plan.alpha):
        return state
    study = _for_heterogeneity(study)
    with quietly():  # its notes stay with it, and mostly repeat those of the first question
        context = study.context.with_new_notes()
        if plan.margin or first.settings.reference or plan.inference == "normal":
            blind, listing = BlindScores.of(study, context), None
        if listing is None or plan.budget < 1:
            listing = Listing.of(study, blind)
        variation = search_and_test(study, listing, context)
    assert state.tested is not None
    notes = Notes(state.tested.notes)
    if not first.settings.reference:
        _check_harm(study, state, variation, blind, notes)
    return replace(state, tested=replace(state.tested, notes=tuple(notes)), variation=variation)


def _for_heterogeneity(study: Study) -> Study:
    settings = study.settings
    plan = replace(
        study.plan,
        heterogeneity=True,
        evaluation=SIMULTANEOUS,
        objective="power",
        margin=0.0,
        budget=1.0,
    )
    plan = replace(plan, inference="auto" if plan.inference == "normal" else plan.inference)
    options = vars(settings.learner.options) if settings.learner.name == "tree" else {}
    learner = choose_learner(
        "tree", {k: x for k, x in options.items() if x is not None}, plan, settings.has_arms
    )
    return replace(
        study,
        settings=replace(settings, plan=plan, learner=learner, reference=None, earlier=None),
        reader=replace(study.reader, secondary_outcomes=(), received=None),
        trial=replace(study.trial, reference=None, secondary=(), received=None),
    )


def _check_harm(
    study: Study, state: AnalysisState, variation: AnalysisState, blind: BlindScores, notes: Notes
) -> None:
    """Warn if the low group's rows in the printed subgroup lose, allowing for the search."""
    plan, features, policy = state.trained.plan, study.trial.features, variation.trained.policy
    assert variation.tested is not None
    low = variation.tested.estimates.secondary.get("low")
    if low is None or not low.se > 0 or not variation.pvalue < plan.alpha:
        return
    inside = (predict(policy.model, features) < 0) * predict(state.trained.policy.model, features)
    effect = RuleOnRows.of(inside, blind.sample, by_scores=True).estimate("subgroup")
    limits = replace(effect, interval_null=low.interval_null).interval(2 * plan.alpha)
    if all(plan.sign * limit < min(plan.margin, 0) for limit in limits):
        notes.warn(
            Note(
                Kind.CAVEAT,
                f"The subgroup holds {int(inside.sum()):,} $rows that are clearly harmed, with an "
                f"effect of {effect.value:.3g}: those with $condition. Its average effect is no "
                "reason to treat them.",
                condition=policy.side_words(-1),
            )
        )

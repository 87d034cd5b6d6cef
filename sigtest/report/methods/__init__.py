"""The methods paragraph. Each sentence follows from what the result holds of its own making."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.analysis.arms import ArmAnalyses
from sigtest.errors import counted
from sigtest.notes import Kind
from sigtest.report.arms import named_arms
from sigtest.report.labels import Labels
from sigtest.report.methods import choice, estimation
from sigtest.report.methods.references import with_references
from sigtest.report.numbers import percent
from sigtest.report.wording import wording
from sigtest.state import AnalysisState


def methods_text(state: AnalysisState, labels: Labels) -> str:
    """Write the paragraph, and under it the works that it cites."""
    trained, tested = state.trained, state.tested
    sentences = [*choice.aim(trained, tested, labels), *_steps(state, labels)]
    if any(note.kind is Kind.ONE_OF_SEVERAL for note in state.notes):
        sentences.append(
            "This was one of several arms, and its p-value does not allow for the others."
        )
    return with_references(sentences, trained.plan.seed)


def arms_methods_text(found: ArmAnalyses, labels: Labels) -> str:
    """Write one paragraph for all arms, in which a sentence that holds only for some names them."""
    if len(found.states) == 1:
        return methods_text(found.first, labels)
    trained, tested = found.first.trained, found.first.tested
    steps = {name: list(_steps(state, labels)) for name, state in named_arms(found, labels)}
    each = f"each of {counted(len(steps), 'arm')} ({', '.join(steps)})"
    sentences = list(choice.aim(trained, tested, labels, each))
    for text in _merged(list(steps.values())):
        arms = [arm for arm, own in steps.items() if text in own]
        for_some = f"For {' and '.join(arms)}, {text[0].lower()}{text[1:]}"
        sentences.append(text if len(arms) == len(steps) else for_some)
    if trained.plan.budget < 1:
        sentences.append("The limit on the share selected held for each arm, not for all together.")
    if tested and wording(tested).is_split:
        sentences.append("All arms shared one split of the control group.")
    if tested:
        sentences.append(
            f"The p-values of the main tests were adjusted for the number of arms by "
            f"{found.correction}'s method, which keeps the familywise error rate at "
            f"{percent(trained.plan.alpha)}. The intervals were not."
        )
    return with_references(sentences, trained.plan.seed)


def _steps(state: AnalysisState, labels: Labels) -> Iterator[str]:
    yield from choice.origin(state.trained, state.tested, labels)
    if state.tested is not None:
        yield from estimation.sentences(state.trained, state.tested, labels)
    if any(note.kind is Kind.REWEIGHTED for note in state.notes):
        yield (
            "Observations were weighted by the inverse probability of being in the two arms "
            "compared, so that the effect refers to the population of all arms."
        )
    if state.variation and state.variation.tested:
        second = state.variation.trained
        yield (
            "As the test rejected, we went on to ask who gains more: a search of "
            f"{second.settings['rules']:,} short rules compared each with all other observations, "
            f"with the familywise error rate controlled at {percent(second.plan.alpha)} (Westfall "
            "and Young 1993)."
        )


def _merged(lists: list[list[str]]) -> list[str]:
    """Give each sentence once, and keep the order within each list."""
    merged: list[str] = []
    for sentences in lists:
        place = len(merged)
        for text in reversed(sentences):
            if text in merged:
                place = merged.index(text)
            else:
                merged.insert(place, text)
    return merged

"""The methods paragraph. Each sentence follows from what the result holds of its own making."""

from __future__ import annotations

from sigtest.analysis.arms import ONE_OF_SEVERAL
from sigtest.report.labels import Labels
from sigtest.report.methods import choice, estimation
from sigtest.report.methods.references import cited_in
from sigtest.state import AnalysisState


def methods_text(state: AnalysisState, labels: Labels) -> str:
    """Write the paragraph, and under it the works that it cites."""
    trained, tested = state.trained, state.tested
    sentences = [*choice.aim(trained, tested, labels), *choice.origin(trained, tested, labels)]
    if tested is not None:
        sentences += estimation.sentences(trained, tested, labels)
    if ONE_OF_SEVERAL in (*trained.notes, *(tested.notes if tested else ())):
        sentences.append(
            "This was one of several arms, and its p-value does not allow for the others."
        )
    if state.variation and state.variation.tested:
        sentences.append(
            "As the test rejected, we went on to ask who gains more: a search of "
            f"{state.variation.trained.settings['rules']:,} short rules compared each with all "
            "other observations, with the familywise error rate controlled at the same level "
            "(Westfall and Young 1993)."
        )
    paragraph = " ".join([*sentences, f"The random seed was {trained.plan.seed}."])
    return "\n\n".join([paragraph, "References", *cited_in(paragraph)])

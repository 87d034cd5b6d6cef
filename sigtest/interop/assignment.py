"""An assignment of several arms as the plain list that R holds, and its reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sigtest.assignment_state import AssignmentState
from sigtest.interop import terms
from sigtest.interop.documents import write_chart, write_document
from sigtest.interop.fits import read_state, store
from sigtest.interop.wire import Message, write_table
from sigtest.notes import Note
from sigtest.report.assignment import assignment_document, tidy_assignment
from sigtest.report.labels import labels_for
from sigtest.report.methods.assignment import assignment_methods_text
from sigtest.report.numbers import DIGITS
from sigtest.report.plots.assignment import assignment_chart
from sigtest.state import AnalysisState
from sigtest.workers import Workers


def relabel_assignment(
    state: AssignmentState, formula: Mapping[str, Any], rename: terms.Rename, notes: Sequence[Note]
) -> AssignmentState:
    """Give it R's formula, R's names for the terms, and the `notes` that R made."""
    trained = terms.relabel(AnalysisState(state.trained, None, None), formula, rename).trained
    if tested := state.tested:
        tested = replace(tested, notes=tuple(note.renamed(rename) for note in tested.notes))
    return AssignmentState(replace(trained, notes=(*notes, *trained.notes)), tested)


def write_assignment(state: AssignmentState, workers: Workers) -> Message:
    """Pack all that R needs to print and tidy it without Python."""
    return {
        "is_assignment": True,
        "rule": "\n".join(state.policy.lines()),
        "pvalue": state.pvalue,
        "arms": state.policy.labels,
        "tables": _formats(state, DIGITS, None),
        "tidy": _tidy(state, 0.05) if state.tested else None,
        "state": store(state, workers, keep_alive=True),
    }


def assignment_tidy(fit: Message, alpha: float) -> Message:
    """Tidy the gains with other intervals."""
    return _tidy(_read(fit), alpha)


def assignment_summary(fit: Message, digits: int | None, labels: Message | None) -> Message:
    """Lay the summary out again."""
    return _formats(_read(fit), digits or DIGITS, labels)


def assignment_plot(fit: Message, labels: Message | None, title: object) -> Message:
    """Return what the plot shows."""
    state = _read(fit)
    return write_chart(assignment_chart(state, labels_for(state.trained, labels)).titled(title))


def assignment_methods(fit: Message, labels: Message | None) -> str:
    """Write the methods paragraph."""
    state = _read(fit)
    return assignment_methods_text(state, labels_for(state.trained, labels))


def _tidy(state: AssignmentState, alpha: float) -> Message:
    table = tidy_assignment(state, alpha)
    return write_table(table.assign(arm=["" if x is None else str(x) for x in table.arm]))


def _formats(state: AssignmentState, digits: int, labels: Message | None) -> Message:
    names = labels_for(state.trained, labels)
    return write_document(partial(assignment_document, state), names, digits)


def _read(fit: Message) -> AssignmentState:
    state = read_state(fit)
    assert isinstance(state, AssignmentState)
    return state

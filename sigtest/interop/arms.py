"""Several arms as R holds them: a fit for each, from which their joint tables are made again."""

from __future__ import annotations

from functools import partial

from sigtest.analysis.arms import ArmAnalyses
from sigtest.interop.documents import write_chart, write_document
from sigtest.interop.fits import read_fit
from sigtest.interop.wire import Message, write_table
from sigtest.report.arms import arm_words, arms_chart, arms_document, tidy_arms
from sigtest.report.labels import labels_for
from sigtest.report.methods import arms_methods_text
from sigtest.report.numbers import DIGITS


def write_joint(found: ArmAnalyses) -> Message:
    """Pack all that R needs to print and tidy the arms without Python."""
    return {"tidy": _tidy(found, 0.05), "tables": _formats(found, DIGITS, None)}


def arms_tidy(fits: list[Message], alpha: float) -> Message:
    """Tidy the arms with other intervals."""
    return _tidy(_read(fits), alpha)


def arms_summary(fits: list[Message], digits: int | None, labels: Message | None) -> Message:
    """Lay the summary out again."""
    return _formats(_read(fits), digits or DIGITS, labels)


def arms_plot(fits: list[Message], labels: Message | None, title: object) -> Message:
    """Return what the forest plot shows."""
    chart = arms_chart(_read(fits), labels, title)
    return write_chart(chart)


def arms_methods(fits: list[Message], labels: Message | None) -> str:
    """Write the methods paragraph."""
    found = _read(fits)
    return arms_methods_text(found, labels_for(found.first.trained, labels))


def _tidy(found: ArmAnalyses, alpha: float) -> Message:
    table = tidy_arms(found, alpha)
    return write_table(table.assign(arm=table["arm"].map(arm_words)))


def _formats(found: ArmAnalyses, digits: int, labels: Message | None) -> Message:
    names = labels_for(found.first.trained, labels)
    return write_document(partial(arms_document, found), names, digits)


def _read(fits: list[Message]) -> ArmAnalyses:
    states = [read_fit(fit) for fit in fits]
    return ArmAnalyses({arms.treated: x for x in states if (arms := x.trained.reader.roles.arms)})

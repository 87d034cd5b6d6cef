"""Several arms as R holds them: a fit for each, from which their joint tables are made again."""

from __future__ import annotations

from sigtest.analysis.arms import ArmAnalyses
from sigtest.interop.fits import read_fit
from sigtest.interop.wire import Message, write_table
from sigtest.report import layouts
from sigtest.report.arms import ArmsSummary, arm_words, arms_chart, tidy_arms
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
    return {"tables": {k: write_table(x) for k, x in chart.tables.items()}, "texts": chart.texts}


def arms_methods(fits: list[Message], labels: Message | None) -> str:
    """Write the methods paragraph."""
    found = _read(fits)
    return arms_methods_text(found, labels_for(found.first.trained, labels))


def _tidy(found: ArmAnalyses, alpha: float) -> Message:
    return write_table(tidy_arms(found, alpha).assign(arm=list(map(arm_words, found.states))))


def _formats(found: ArmAnalyses, digits: int, labels: Message | None) -> Message:
    summary = ArmsSummary(found, digits, labels)
    return {
        "text": summary.as_text(),
        "html": summary.as_html(),
        "latex": summary.as_latex(),
        "markdown": layouts.as_markdown(summary._content),
        "csv": summary.as_csv(),
    }


def _read(fits: list[Message]) -> ArmAnalyses:
    states = [read_fit(fit) for fit in fits]
    return ArmAnalyses({arms.treated: x for x in states if (arms := x.trained.reader.roles.arms)})

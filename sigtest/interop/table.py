"""A subgroup table as the plain list that R holds, and back again."""

from __future__ import annotations

import json
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from sigtest.analysis.tabulate import analyse_table
from sigtest.errors import check_flag
from sigtest.interop import terms
from sigtest.interop.documents import write_chart, write_document
from sigtest.interop.wire import Message, write_table
from sigtest.notes import Note
from sigtest.report.labels import labels_for
from sigtest.report.methods.table import table_methods_text
from sigtest.report.subgroups.forest import forest_chart
from sigtest.report.subgroups.record import Record, modifiers, tidy
from sigtest.report.subgroups.sheet import DIGITS
from sigtest.report.subgroups.summary import table_document
from sigtest.state import AnalysisState, Arm
from sigtest.storage.archive import dumps, loads
from sigtest.subgroups.table import Findings, Level, Modifier

#: Each class of the findings, by a field that it alone has.
_CLASSES = {"events": Arm, "own": Level, "levels": Modifier, "modifiers": Findings}
_LOGICAL = {"False": "FALSE", "True": "TRUE"}


def make_table(
    given: Message, formula: Message, rename: terms.Rename, notes: list[Note]
) -> Message:
    """Make the table, and pack all that R needs to print and tidy it without Python."""
    if offset := given.pop("offset", None):  # R has computed it as a column
        given["formula"] += f" + offset(Q({offset!r}))"
    trained, findings = analyse_table(given, {})
    trained = terms.relabel(AnalysisState(trained, None, None), formula, rename).trained
    # A model of the user's has no file form, and the table is done with it.
    scorer = replace(trained.scorer, propensity=replace(trained.scorer.propensity, classifier=None))
    trained = replace(trained, scorer=scorer, notes=(*notes, *trained.notes))
    record = Record(trained, _in_r(findings, rename))
    return {
        "pvalue": findings.pvalue,
        "level": 1 - trained.plan.alpha,
        "rows": write_table(tidy(record)),
        "modifiers": write_table(modifiers(record)),
        "tables": _formats(record, None, False, DIGITS),
        "state": {
            "file": bytearray(dumps(AnalysisState(trained, None, None))),
            "findings": json.dumps(asdict(record.findings)),
        },
    }


def table_summary(
    table: Message, labels: Message | None, shrunken: object, digits: int | None
) -> Message:
    """Lay the table out again."""
    return _formats(_read(table), labels, check_flag("shrunken", shrunken), digits or DIGITS)


def table_chart(
    table: Message,
    labels: Message | None,
    title: object,
    shrunken: object,
    xlim: object = None,
    favours: object = None,
) -> Message:
    """Return what its forest plot shows."""
    record = _read(table)
    names = labels_for(record.trained, labels)
    chart = forest_chart(record, names, check_flag("shrunken", shrunken), title, xlim, favours)
    return write_chart(chart)


def table_methods(table: Message, labels: Message | None) -> str:
    """Write its methods paragraph."""
    record = _read(table)
    return table_methods_text(record, labels_for(record.trained, labels))


def _in_r(findings: Findings, rename: terms.Rename) -> Findings:
    def named(modifier: Modifier) -> Modifier:
        levels = (replace(x, name=_LOGICAL.get(x.name, x.name)) for x in modifier.levels)
        return replace(modifier, name=rename(modifier.name), levels=tuple(levels))

    secondary = tuple(_in_r(x, rename) for x in findings.secondary)
    return replace(findings, modifiers=tuple(map(named, findings.modifiers)), secondary=secondary)


def _formats(record: Record, labels: Message | None, shrunken: bool, digits: int) -> Message:
    names = labels_for(record.trained, labels)
    return write_document(partial(table_document, record, shrunken), names, digits)


def _read(stored: Message) -> Record:
    def build(fields: dict[str, Any]) -> Any:
        kind = next(kind for key, kind in _CLASSES.items() if key in fields)
        return kind(**{k: tuple(x) if isinstance(x, list) else x for k, x in fields.items()})

    return Record(
        loads(bytes(stored["file"])).trained, json.loads(stored["findings"], object_hook=build)
    )

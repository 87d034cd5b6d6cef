"""What a subgroup table keeps, and its data frames."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from sigtest.state import TrainedAnalysis
from sigtest.subgroups.factors import EVERYONE
from sigtest.subgroups.table import Findings, Level


@dataclass(frozen=True)
class Record:
    """The findings, and the analysis of everyone, which has the design, the names and the notes."""

    trained: TrainedAnalysis
    findings: Findings


def tidy(record: Record) -> pd.DataFrame:
    """Return everyone's row, and one for each level."""
    findings = record.findings
    levels = [(x.name, level) for x in findings.modifiers for level in x.levels]
    table = pd.DataFrame([_row(*pair) for pair in [(EVERYONE, findings.everyone), *levels]])
    idle = [x for x in table.columns if x.endswith((".events", ".mean")) and table[x].isna().all()]
    return table.drop(columns=idle)


def _row(variable: str, level: Level) -> dict[str, object]:
    arms = {"treated": level.treated, "control": level.control}
    return {
        "variable": variable,
        "level": level.name,
        "rows": level.treated.rows + level.control.rows,
        **{
            f"{k}.{x}": getattr(arm, x)
            for k, arm in arms.items()
            for x in ("rows", "events", "mean")
        },
        "estimate": level.own[0],
        "std.error": level.se,
        "conf.low": level.own[1],
        "conf.high": level.own[2],
        "simultaneous.low": level.simultaneous[1],
        "simultaneous.high": level.simultaneous[2],
        **dict(zip(("shrunken", "shrunken.low", "shrunken.high"), level.shrunken, strict=True)),
    }


def modifiers(record: Record) -> pd.DataFrame:
    """Return a row for each variable, from the most evidence down."""
    rows = [(x.name, x.pvalue, x.adjusted_pvalue, x.evidence) for x in record.findings.modifiers]
    table = pd.DataFrame(rows, columns=["variable", "p.value", "adj.p.value", "evidence"])
    return table.sort_values(["evidence", "p.value"], ascending=[False, True], ignore_index=True)

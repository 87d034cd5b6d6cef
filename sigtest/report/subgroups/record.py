"""What a subgroup table keeps, and its data frames."""

from __future__ import annotations

import math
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

    @property
    def outcome_name(self) -> str:
        """The left side of the formula, or the column of a secondary outcome."""
        return self.findings.outcome or self.trained.reader.outcome_name

    def by_outcome(self) -> list[Record]:
        """Return this record, and then one for each secondary outcome."""
        return [self, *(Record(self.trained, x) for x in self.findings.secondary)]


def tidy(record: Record) -> pd.DataFrame:
    """Return everyone's row and one for each level, for each outcome in turn."""
    rows = []
    for own in record.by_outcome():
        findings = own.findings
        levels = [(x.name, level, math.nan) for x in findings.modifiers for level in x.levels]
        for name, level, p in [(EVERYONE, findings.everyone, findings.effect_pvalue), *levels]:
            rows.append({**_row(name, level), "p.value": p, "outcome": own.outcome_name})
    table = pd.DataFrame(rows)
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
    """Return a row for each variable, from the most evidence down, and for each outcome in turn."""
    columns, tables = ["variable", "p.value", "adj.p.value", "evidence", "joint.p.value"], []
    for own in record.by_outcome():
        found = own.findings.modifiers
        rows = [(x.name, x.pvalue, x.adjusted_pvalue, x.evidence, x.joint_pvalue) for x in found]
        table = pd.DataFrame(rows, columns=columns)
        table = table.sort_values(["evidence", "p.value"], ascending=[False, True])
        tables.append(
            table.assign(outcome=own.outcome_name) if record.findings.secondary else table
        )
    return pd.concat(tables, ignore_index=True)

"""A result as the plain list that R holds, and back again."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.analysis.record import Rows
from sigtest.data.features import Features
from sigtest.errors import SigtestError
from sigtest.interop.wire import Message, write_table
from sigtest.interop.wording import for_r
from sigtest.report.content import summarize
from sigtest.report.results import Results
from sigtest.report.storage import dumps, loads
from sigtest.report.summary import Summary
from sigtest.workers import Workers


def write_fit(result: Results, keep_alive: bool = False) -> Message:
    """Pack a result, with all that R needs to print it without Python.

    A result that has no file form is an error, unless `keep_alive` lets R hold the object.
    """
    record = result._record
    state: Message = {"threads": result._workers.threads}
    try:
        state["file"] = bytearray(dumps(record))
    except SigtestError:
        if not keep_alive:
            raise
        state["object"] = result
    glance = write_table(result.glance())
    glance["seed"] = [float(record.fitted.plan.seed)]  # R's integers are too short for it
    fit = {
        **{
            name: float(getattr(result, name))
            for name in ("effect", "se", "statistic", "pvalue", "lift", "share")
        },
        "nobs": int(result.nobs),
        "rule": str(result.rule),
        "formula": record.fitted.reader.formula,
        "tables": _tables(result),
        "glance": glance,
        "state": state,
    }
    if (rows := record.rows) is not None:
        block = rows.preview.block(slice(0, len(rows.preview)))
        state["preview"] = bytearray(block.astype("<f8").tobytes())
        state["preview_rows"] = len(rows.preview)
        fit |= {"holdout": rows.holdout.tolist(), "scores": rows.scores.tolist()}
    return fit


def _tables(result: Results) -> Message:
    content = summarize(result._record)
    design = [
        (label, re.sub(r"=(True|False)\b", lambda match: match[0].upper(), text))
        for label, text in content.design
    ]
    summary = Summary(replace(content, design=design, notes=list(map(for_r, content.notes))))
    return {
        "text": summary.as_text(),
        "html": summary.as_html(),
        "latex": summary.as_latex(),
        "csv": summary.as_csv(),
    }


def read_fit(state: Message) -> Results:
    """Rebuild a result, without its rows, by the same checked route as a saved file."""
    if "object" in state:
        return state["object"]
    return Results(loads(bytes(state["file"])), Workers.from_arguments(state["threads"], False))


def with_preview(result: Results, state: Message) -> Results:
    """Put back the rows that plots draw, if the fit has any."""
    if "preview" not in state:
        return result
    record, length = result._record, int(state["preview_rows"])
    features = record.fitted.selector.features
    block = np.frombuffer(state["preview"], "<f8").reshape(len(features), length)
    preview = Features(features, tuple(block), length)
    kept = Rows(pd.RangeIndex(0), np.empty(0, bool), np.empty(0), preview)
    return Results(replace(record, rows=kept), result._workers)

"""A result as the plain list that R holds, and back again."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sigtest.assignment_state import AssignmentState
from sigtest.errors import SigtestError
from sigtest.interop.documents import write_document
from sigtest.interop.wire import Message, write_table
from sigtest.report import tables
from sigtest.report.content import analysis_document
from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.numbers import DIGITS, interval_alpha
from sigtest.report.summary import Summary
from sigtest.rules.rule import Rule
from sigtest.state import AnalysisState, RowOutputs
from sigtest.storage.archive import State, dumps, loads
from sigtest.tables.features import Features
from sigtest.workers import Workers

_USUAL_ALPHA = 0.05  # of R's confint() and tidy(), whatever the level of the test
_STORED_DIGITS = 7  # R's default; up to this, print(digits =) needs no Python


def store(state: State, workers: Workers, keep_alive: bool) -> Message:
    """Pack a result as the bytes of its file.

    One that has no file form is an error, unless `keep_alive` lets R hold the object.
    """
    stored: Message = {"threads": workers.threads}
    try:
        stored["file"] = bytearray(dumps(state))
    except SigtestError:
        if not keep_alive:
            raise
        stored["object"] = state
    return stored


def write_fit(state: AnalysisState, workers: Workers, keep_alive: bool = False) -> Message:
    """Pack an analysis, with all that R needs to print and tidy it without Python."""
    stored = store(state, workers, keep_alive)
    glance = write_table(tables.glance(state))
    glance["seed"] = [float(state.trained.plan.seed)]  # R's integers are too short for it
    effect, lift = state.terms().values()
    numbers = {
        "effect": effect.value,
        "se": effect.se,
        "statistic": state.statistic,
        "pvalue": state.pvalue,
        "lift": lift.value,
        "share": state.share,
    }
    fit = {
        **{name: float(value) for name, value in numbers.items()},
        "nobs": int(state.nobs),
        "rule": str(Rule(state.trained.policy)),
        "formula": state.trained.reader.formula,
        "tables": write_summary(state),
        "glance": glance,
        "estimates": {
            "own": _estimates(state, state.trained.plan.alpha),
            "table": _estimates(state, interval_alpha(state.trained.plan.alpha)),
            "usual": _estimates(state, _USUAL_ALPHA),
        },
        "vcov": covariances(state),
        "state": stored,
    }
    if state.variation is not None:
        fit["variation"] = write_fit(state.variation, workers, keep_alive)
    if (rows := state.rows) is not None:
        block = rows.preview.block(slice(0, len(rows.preview)))
        stored["preview"] = bytearray(block.astype("<f8").tobytes())
        stored["preview_rows"] = len(rows.preview)
        fit |= {"holdout": rows.holdout.tolist(), "scores": rows.scores.tolist()}
    return fit


def _estimates(state: AnalysisState, alpha: float) -> Message:
    return {
        "level": 1 - alpha,
        "primary": write_table(tables.tidy(state, alpha, secondary=False)),
        "all": write_table(tables.tidy(state, alpha, secondary=True)),
    }


def covariances(state: AnalysisState) -> list[float]:
    """Return the four entries of the covariance matrix of the effect and the lift.

    Where lift = share * effect, the delta method gives, with the terms of Fieller's interval,

        var(lift) = share^2 (se^2 + 2 effect covariance + effect^2 spread)
        cov(effect, lift) = share (se^2 + effect covariance)

    A difference of the arms' means has neither term, but the share's variance adds to the lift's.
    If the first line does not hold, the lift is something else and the covariance is unknown.
    """
    effect, lift = state.terms().values()
    share, value = state.share, effect.plain
    implied = share**2 * (effect.se**2 + 2 * value * effect.covariance + value**2 * effect.spread)
    if state.tested and state.tested.estimates.by_arm_means:
        implied += lift.spread * lift.plain**2
    known = math.isclose(implied, lift.se**2, rel_tol=1e-6)
    between = share * (effect.se**2 + value * effect.covariance) if known else math.nan
    return [float(x) for x in (effect.se**2, between, between, lift.se**2)]


def write_summary(state: AnalysisState, digits: int = DIGITS, labels: object = None) -> Message:
    """Lay out the summary in each format, and as text at each number of digits too."""
    build, names = partial(analysis_document, state), labels_for(state.trained, labels)
    styles = (Style(names, k + 1, is_r=True) for k in range(_STORED_DIGITS))
    by_digits = [Summary(build, style).as_text() for style in styles]
    return {**write_document(build, names, digits), "by_digits": by_digits}


def read_state(stored: Message) -> State:
    """Rebuild a result, without its rows, by the same checked route as a saved file."""
    return stored["object"] if "object" in stored else loads(bytes(stored["file"]))


def read_fit(stored: Message) -> AnalysisState:
    """Rebuild the analysis of a subgroup."""
    if isinstance(state := read_state(stored), AssignmentState):
        raise SigtestError("This is for a subgroup, and not for a result of assign_arms().")
    return state


def read_workers(stored: Message) -> Workers:
    """Return the threads that the analysis was given."""
    return Workers.from_arguments(stored["threads"], False)


def with_preview(state: AnalysisState, stored: Message) -> AnalysisState:
    """Put back the rows that plots draw, if the fit has any."""
    if "preview" not in stored:
        return state
    features, length = state.trained.policy.features, int(stored["preview_rows"])
    block = np.frombuffer(stored["preview"], "<f8").reshape(len(features), length)
    preview = Features(features, tuple(block), length)
    return replace(
        state, rows=RowOutputs(pd.RangeIndex(0), np.empty(0, bool), np.empty(0), preview)
    )

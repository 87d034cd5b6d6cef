"""Read the left side of a formula as one column of numbers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.censoring import Censoring
from sigtest.errors import Notes, SigtestError, counted, listing
from sigtest.formula.variables import Variable, evaluate_again, learn_variable
from sigtest.notes import Kind, Note
from sigtest.tables.columns import DATE, DURATION, Column, check_finite, read_column
from sigtest.tables.frames import column
from sigtest.tables.text import check_not_numbers, naming_labels

_DAY = 86_400e6  # in microseconds


def outcome_columns(
    variable: Variable, frame: pd.DataFrame, notes: Notes, learning: bool
) -> tuple[list[Column], Variable]:
    """Evaluate an outcome or an event. Also return it with what it was `learning`."""
    columns = {
        name: read_column(column(frame, name, "outcome"), name, legacy=variable.legacy)
        for name in variable.columns
    }
    with naming_labels(frame, variable.columns):
        return (learn_variable if learning else evaluate_again)(variable, columns, notes)


def read_outcome(
    variable: Variable,
    frame: pd.DataFrame,
    notes: Notes,
    learning: bool,
    censoring: Censoring | None,
) -> tuple[Array, Variable]:
    """Return the outcome, or the time of a censored one. A duration is counted in days."""
    (found, *more), fitted = outcome_columns(variable, frame, notes, learning)
    name = variable.name
    if found.kind == DURATION and (learning or "unit" in fitted.state):
        fitted = replace(fitted, state={**fitted.state, "unit": "days"})
        notes.append(
            Note(
                Kind.INPUT,
                f"$1 is counted in days{', and so is horizon' if censoring else ''}.",
                columns=(name,),
            )
        )
        return found.values / _DAY, fitted
    if "unit" in fitted.state and not found.missing.all():
        raise SigtestError(
            f"The outcome {name!r} holds {found.holds} here, but held durations when the rule "
            "was learned. Convert it with pandas.to_timedelta, stating its unit."
        )
    if more or found.holds not in ("numbers", "booleans"):
        with naming_labels(frame, variable.columns):
            raise _no_numbers(variable, None if more else found, censoring is not None)
    values = found.as_numbers().astype(float, copy=False)
    if variable.code and (count := int(np.isinf(values).sum())):
        raise SigtestError(
            f"The outcome {name!r} is infinite in {counted(count, 'row')}. Dropping them would "
            "select on the outcome: use a transform that keeps them, such as log1p, or none."
        )
    check_finite(values, name)
    return values, fitted


def _no_numbers(variable: Variable, found: Column | None, is_time: bool) -> SigtestError:
    name, remedy = variable.name, "Make it one column of numbers."
    if found and found.holds == "text":
        check_not_numbers(found.levels, name)
        remedy = f"Say which level is the event, as in I({variable.equals(found.levels[-1])}) ~ ..."
        return SigtestError(
            f"The outcome {name!r} is text, with the levels {listing(found.levels)}. "
            + ("Surv() takes the time first, as a number or a duration." if is_time else remedy)
        )
    if found and found.kind == DATE:
        since = f"{variable.written} - start"
        example = f"Surv({since}, event)" if is_time else f"I({since})"
        remedy = f"Subtract the date of randomization, as in {example}."
    what = found.holds if found else "several columns"
    return SigtestError(f"The outcome {name!r} gives {what}. {remedy}")

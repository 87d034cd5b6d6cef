"""Strata and clusters, each given by one column or by the combinations of several."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from sigtest.errors import Notes, SigtestError, brief
from sigtest.formula.interactions import cross
from sigtest.notes import caveat
from sigtest.tables.columns import Column, read_labels
from sigtest.tables.frames import column
from sigtest.tables.text import warn_of_near_duplicates

Grouping = str | tuple[str, ...] | None

# By the bytes of a float: the size from which it skips whole numbers.
_FIRST_ROUNDED = {4: 2**24, 8: 2**53}


def grouping(given: object, role: str) -> Grouping:
    """Check the user's name or list of names."""
    if given is None or isinstance(given, str):
        return given
    names = list(given) if isinstance(given, list | tuple | pd.Index) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise SigtestError(
            f"The {role} column must be given as a column name or a list of names, not as "
            f"{type(given).__name__}. Add it to the data and pass its name."
        )
    unique = tuple(dict.fromkeys(names))
    return unique if len(unique) > 1 else unique[0]


def columns_of(group: Grouping) -> tuple[str, ...]:
    """List the columns."""
    return (group,) if isinstance(group, str) else group or ()


def agreed(role: str, argument: Grouping, in_formula: Iterable[str]) -> Grouping:
    """Join what the argument and the formula say."""
    if not (names := list(in_formula)):
        return argument
    if argument is not None and set(columns_of(argument)) != set(names):
        raise SigtestError(
            f"The formula has {role}({', '.join(names)}), which conflicts with "
            f"{role}={brief(argument)}. Give it in one place."
        )
    return argument or grouping(names, role)


def read_groups(
    frame: pd.DataFrame, group: Grouping, role: str, notes: Notes, legacy: bool = False
) -> Column:
    """Label each row. A row that lacks one of the columns has no label."""
    parts = []
    for name in columns_of(group):
        series = column(frame, name, f"{role} column")
        found = read_labels(series, name, legacy)
        parts.append(found if legacy else found.without_blanks())
        warn_of_near_duplicates(parts[-1].levels, name, notes)
        floats = series.dtype.kind == "f" and found.levels
        if floats and series.abs().max() > _FIRST_ROUNDED.get(series.dtype.itemsize, 2**11):
            notes.warn(
                caveat(
                    "The labels in $1 are floats with too many digits to be exact, so different "
                    "ones may have merged.",
                    'Read the column as text or as "Int64".',
                    name,
                )
            )
    return parts[0] if len(parts) == 1 else cross(parts)

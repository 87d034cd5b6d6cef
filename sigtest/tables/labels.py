"""The variable labels that a frame carries from a Stata, SAS or SPSS file."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import pandas as pd

#: The keys of `DataFrame.attrs` that may hold them: Stata's name for them, and pyreadstat's.
STATA, READSTAT = "variable_labels", "column_names_to_labels"
_UNITS = {
    **{unit: unit for unit in ("second", "minute", "hour", "day", "week", "month", "year")},
    **{"hr": "hour", "wk": "week", "mo": "month", "mth": "month", "yr": "year"},
}


def variable_labels(frame: pd.DataFrame, names: Collection[str]) -> dict[str, str]:
    """Return the labels of those of these columns that have one of their own.

    In R, `years <- days / 365.25` inherits the label of `days`. So a label is not used if the
    column's name has another unit of time, or if it belongs to an earlier column as well.
    """
    found: dict[object, object] = {}
    for key in (READSTAT, STATA):
        found |= frame.attrs[key] if isinstance(frame.attrs.get(key), Mapping) else {}
    owners: dict[str, str] = {}
    for name in frame.columns if found else ():
        label = found.get(name)
        if isinstance(label, str) and label.strip() and not _contradicts(name, label):
            owners.setdefault(label.strip(), name)
    return dict(sorted((name, label) for label, name in owners.items() if name in names))


def _contradicts(name: str, label: str) -> bool:
    """Tell whether the label counts in units of time that are not those of the name."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    named = {_UNITS.get(word.removesuffix("s")) for word in words} - {None}
    counted = {_UNITS.get(x) for x in re.findall(r"\b([a-z]+)s\b", label.lower())} - {None}
    return bool(named and counted) and named.isdisjoint(counted)

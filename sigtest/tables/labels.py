"""The variable labels that a frame carries from a Stata, SAS or SPSS file."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import pandas as pd

#: The keys of `DataFrame.attrs` that may hold them: Stata's name for them, and pyreadstat's.
STATA, READSTAT = "variable_labels", "column_names_to_labels"


def variable_labels(frame: pd.DataFrame, names: Collection[str]) -> dict[str, str]:
    """Return the labels of those of these columns that have one."""
    found: dict[object, object] = {}
    for key in (READSTAT, STATA):
        found |= frame.attrs[key] if isinstance(frame.attrs.get(key), Mapping) else {}
    labels = {name: found.get(name) for name in sorted(names)}
    return {name: x.strip() for name, x in labels.items() if isinstance(x, str) and x.strip()}

"""Any table becomes a pandas frame, whose columns are then found by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sigtest.data.rframes import from_r
from sigtest.errors import SigtestError, brief, listing, suggestion


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """Return `data` as a pandas frame with unique text names. The caller's is not changed."""
    frame = _convert(data, argument)
    if isinstance(frame.columns, pd.MultiIndex):
        raise SigtestError(
            f"{argument} has several levels of column names. Flatten them first, for example "
            'with df.columns = ["_".join(name) for name in df.columns].'
        )
    if not all(isinstance(name, str) for name in frame.columns):
        frame = frame.copy(deep=False)
        frame.columns = pd.Index([str(name) for name in frame.columns])
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise SigtestError(
            f"{argument} has duplicate columns named {listing(repeated)}. Rename or drop them."
        )
    return frame


def is_table(data: Any) -> bool:
    """Tell a table from a number, a name or a vector."""
    return isinstance(data, Mapping) or hasattr(data, "columns") or hasattr(data, "colnames")


def is_lazy(data: Any) -> bool:
    """Tell whether `data` is a Dask data frame, without importing Dask."""
    return hasattr(data, "__dask_graph__") and hasattr(data, "columns")


def _convert(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if is_lazy(data):
        raise SigtestError(
            f"{argument} is a Dask data frame, but a rule is learned in memory. Learn on a "
            "sample with holdout=0, then pass the other rows to the result's test()."
        )
    if type(data).__module__.startswith("rpy2."):
        return from_r(data, argument)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise SigtestError(
                f"{argument} is a dict whose values are not columns of one length ({error})."
            ) from error

    import narwhals

    try:
        table = narwhals.from_native(data, eager_only=True)
    except TypeError as error:
        raise SigtestError(
            f"{argument} must be a data frame (pandas, polars or pyarrow) or a dict of columns, "
            f"not {type(data).__name__}. Read a file first, for example with pandas.read_csv, "
            "and collect a lazy frame."
        ) from error
    try:
        return table.to_pandas()
    except ImportError:  # polars needs pyarrow for the direct way
        return pd.DataFrame(table.to_dict(as_series=False))


def column(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    """Return the named column, or say why it may be missing."""
    if not isinstance(name, str):
        raise SigtestError(
            f"The {role} must be given as a column name, not as {type(name).__name__}. "
            "Add it to the data and pass its name."
        )
    if name not in frame.columns:
        raise unknown_column(frame, name, role)
    return frame[name]


def unknown_column(frame: pd.DataFrame, name: str, role: str) -> SigtestError:
    """Build the error for a name that is not in the frame."""
    hint = misread_file(frame)
    if not hint and name in frame.index.names:
        hint = " It is in the index: call reset_index() first."
    if not hint:
        hint = suggestion(name, frame.columns)
        if any(name in other and not other.isidentifier() for other in frame.columns):
            hint += " In a formula, put a name with spaces or symbols in `backticks`."
        hint += f" The columns are {listing(frame.columns, 12)}."
    return SigtestError(f"The {role} {brief(name)} is not a column of the data.{hint}")


def misread_file(frame: pd.DataFrame) -> str:
    """Name the likely cause if the column names look like a misread text file."""
    names = list(frame.columns)
    if not names:
        return " The data has no columns."
    if names[0].lower().startswith("sep="):
        return f" The file starts with the line {names[0]!r}: read it with skiprows=1 and that sep."
    if names[0].startswith(("ÿþ", "þÿ")) or "\0" in names[0]:
        return ' The file seems to be UTF-16: read it with encoding="utf-16".'
    if names[0].startswith(("ï»¿", "\ufeff")):
        return ' The first name starts with a byte-order mark: read with encoding="utf-8-sig".'
    for mark in (";", "\t", "|", ","):
        if max(name.count(mark) for name in names) >= max(len(names), 2):
            return (
                f" The columns were not separated: read the file with sep={mark!r}"
                " (and decimal=',' if numbers have decimal commas)."
            )
    unnamed = sum(name.startswith("Unnamed: ") for name in names)
    if len(names) == 1 or (unnamed >= 2 and unnamed >= len(names) - 2):
        return (
            f" The header is {listing(names, 3)}. If the file has a title or an empty row "
            "above its column names, read it with skiprows=."
        )
    return ""

"""Any table becomes a pandas frame, whose columns are then found by name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sigtest.errors import SigtestError, brief, listing, suggestion
from sigtest.notes import Note, caveat
from sigtest.tables.conversion import Wanted, dict_column, table_to_pandas
from sigtest.tables.rframes import from_r
from sigtest.tables.text import folded


def as_frame(data: Any, argument: str = "data", wanted: Wanted | None = None) -> pd.DataFrame:
    """Return `data` as a pandas frame with unique text names. The caller's is not changed.

    Of another library's table, only the columns whose names are `wanted` are converted.
    """
    frame = _convert(data, argument, wanted)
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


def _convert(data: Any, argument: str, wanted: Wanted | None) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if is_lazy(data):
        raise SigtestError(
            f"{argument} cannot be a Dask data frame here. Call compute() on it first, or on a "
            "sample of it. Only sigsubgroup, sigheterogeneity, test() and predict() take one."
        )
    if type(data).__module__.startswith("rpy2."):
        return from_r(data, argument)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame({name: dict_column(values) for name, values in data.items()})
        except (ValueError, TypeError) as error:
            raise SigtestError(
                f"{argument} is a dict whose values are not columns of one length ({error}). "
                "Give each name a list or array with one value for each row."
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
    except ValueError as error:
        raise SigtestError(
            f"{argument} cannot be read: {' '.join(str(error).split())[:200]}. Rename or drop "
            "any duplicate columns."
        ) from error
    # Older versions of narwhals let these through.
    if twice := [name for name, count in Counter(table.columns).items() if count > 1]:
        raise SigtestError(f"{argument} has duplicate columns {listing(twice)}. Rename them.")
    return table_to_pandas(table, wanted)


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
        hint = _near_miss(name, list(frame.columns))
        hint += f" The columns are {listing(frame.columns, 12)}."
    return SigtestError(f"The {role} {brief(name)} is not a column of the data.{hint}")


def _near_miss(name: str, names: list[str]) -> str:
    for other in names:
        if other.strip() == name:
            return f" There is {other!r}: trim the names with df.columns = df.columns.str.strip()."
        if folded(other) == folded(name) and other.casefold() != name.casefold():
            return f" Did you mean {other!a}? It is typed or encoded differently."
    hint = suggestion(name, names)
    for other in names:
        if name in re.split(r"\W+", other) and spelled(other) != other:
            return f"{hint} In a formula, write such a name in backticks or Q(): {spelled(other)}."
    return hint


def spelled(name: str) -> str:
    """Write a column's name as a formula needs it."""
    if name.isidentifier() and re.fullmatch(r"\w+", name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def shifted_columns(frame: pd.DataFrame) -> Note | None:
    """Give a hint if the first column seems to have become the index, moving all the others.

    `read_csv` does so when the rows, but not the header, end in a separator.
    """
    index = frame.index
    if frame.empty or any(index.names) or index.equals(pd.RangeIndex(len(frame))):
        return None
    last = frame.iloc[:, -1]
    if last.dtype != float or str(last.name).startswith("Unnamed: ") or last.notna().any():
        return None
    return caveat(
        "The last column, $1, is empty. If the file's rows end in a separator, all columns are "
        "shifted by one.",
        "Read it with index_col=False.",
        str(last.name),
        in_r="Read it with row.names=NULL.",
    )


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
    if (len(names) == 1 and not names[0].isidentifier()) or (
        unnamed >= 2 and unnamed >= len(names) - 2
    ):
        return (
            f" The header is {listing(names, 3)}. If the file has a title or an empty row "
            "above its column names, read it with skiprows=."
        )
    return ""

"""What crosses between R and Python: lists, scalars and bytes, which no bridge corrupts."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sigtest.tables.frames import as_frame
from sigtest.tables.rframes import STORAGE, RVector, build_frame, to_series

Message = dict[str, Any]


def read_frame(
    message: Message, argument: str = "data", first_row: int = 1, numeric: Collection[str] = ()
) -> pd.DataFrame:
    """Unpack a data frame. The index counts rows, so that R can look up their names.

    The `numeric` columns are read by their codes, whatever value labels they have.
    """
    index = pd.RangeIndex(first_row, first_row + int(message["rows"]))
    vectors = [_read_vector(column) for column in message["columns"]]
    for name, vector in zip(message["names"], vectors, strict=True):
        if name in numeric:
            vector.attributes.pop("labels", None)
    return as_frame(build_frame(message["names"], vectors, index), argument)


def read_values(message: Message) -> list[Any]:
    """Unpack a vector that was given as an argument."""
    vector = _read_vector(message)
    return to_series(vector, len(vector.values)).tolist()


def write_table(frame: pd.DataFrame) -> Message:
    """Pack a small table without missing text, for R's `as.data.frame`."""
    return {str(name): frame[name].tolist() for name in frame.columns}


def times_as_numbers(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Write these columns' times in seconds: an R column cannot mix times with numbers."""

    def number(value: Any) -> float:
        if isinstance(value, pd.Timestamp):
            value -= pd.Timestamp(0)
        return float(value.total_seconds() if hasattr(value, "total_seconds") else value)

    return table.assign(**{name: [number(x) for x in table[name]] for name in names})


def _read_vector(message: Message) -> RVector:
    storage = message["storage"]
    if storage == "character":
        positions = np.frombuffer(message["bytes"], np.int32)
        values = np.array([None, *message["texts"]], dtype=object)[positions]
    else:
        values = np.frombuffer(message["bytes"], STORAGE.get(storage, np.uint8))
    # An empty R list has no names, and so arrives as a list.
    attributes = {name: _read_vector(x) for name, x in dict(message["attributes"]).items()}
    return RVector(storage, values, attributes)

"""Bring the columns of polars, Arrow and dicts to pandas, without rounding whole numbers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

Wanted = Callable[[str], bool]


def table_to_pandas(table: Any, wanted: Wanted | None) -> pd.DataFrame:
    """Convert a narwhals table. A column that is not `wanted` keeps its name, but no values."""
    # pandas also records the columns' types, but those go stale when a column is replaced.
    recorded = getattr(table.to_native().schema, "pandas_metadata", None) or {}
    index = recorded.get("index_columns", [])
    stored = [name for name in index if name in table.columns]
    unread = pd.Series(np.broadcast_to(np.nan, len(table)), copy=False)
    columns = {
        x: _series(table[x]) if wanted is None or wanted(x) else unread
        for x in table.columns
        if x not in stored
    }
    frame = pd.DataFrame(columns, copy=False)
    if stored:
        names = [None if x.startswith("__index_level_") else x for x in stored]
        return frame.set_index([_series(table[x]) for x in stored]).rename_axis(names)
    for steps in (x for x in index if isinstance(x, dict)):
        labels = pd.RangeIndex(steps["start"], steps["stop"], steps["step"], name=steps["name"])
        frame.index = labels if len(labels) == len(frame) else frame.index
    return frame


def dict_column(values: Any) -> Any:
    """Keep pandas from making floats of whole numbers that have a gap among them."""
    if hasattr(values, "null_count"):
        import narwhals

        if type(values).__module__.startswith("pyarrow") and not hasattr(values, "chunks"):
            import pyarrow

            values = pyarrow.chunked_array([values])
        return _series(narwhals.from_native(values, series_only=True)).array
    listed = isinstance(values, list | tuple) and any(isinstance(x, int) for x in values)
    if listed and any(x is None or (isinstance(x, float) and np.isnan(x)) for x in values):
        return np.fromiter(values, dtype=object)
    return values


def _series(column: Any) -> pd.Series:
    kind = str(column.dtype)
    if kind not in ("Int128", "UInt128", "Object"):
        if kind.startswith(("Int", "UInt")) and column.null_count():
            whole, gaps = column.fill_null(0).to_numpy(), column.is_null().to_numpy()
            return pd.Series(pd.arrays.IntegerArray(whole, gaps))
        # Arrow lacks some of polars' types, and may itself be absent.
        with suppress(ImportError, ValueError, TypeError, NotImplementedError):
            return column.to_pandas()
    values = pd.Series(np.fromiter(column.to_list(), dtype=object), dtype=object)
    return values.astype("float32") if kind == "Float32" else values

"""Read R's columns as pandas columns, for rpy2 and for the R package alike.

Both bridges' own converters turn NA into ordinary values, so each only hands over a vector's
storage and attributes, and what those mean is decided here.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from dateutil.tz import tzlocal

from sigtest.arrays import Array
from sigtest.errors import SigtestError
from sigtest.tables.labels import STATA

STORAGE = {"logical": np.int32, "integer": np.int32, "double": np.float64}
_NA_INTEGER = -(2**31)
_SECONDS = {"secs": 1, "mins": 60, "hours": 3_600, "days": 86_400, "weeks": 604_800}
_ATTRIBUTES = ("class", "levels", "tzone", "units", "label", "labels", "na_values", "na_range")


@dataclass(frozen=True)
class RVector:
    """An R vector as R stores it. Text is an object array in which None is NA."""

    storage: str
    values: Array
    attributes: dict[str, RVector] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        """Return an attribute's values, or none if it is not set."""
        return self.attributes[name].values.tolist() if name in self.attributes else []


def build_frame(names: Sequence[str], vectors: Sequence[RVector], index: pd.Index) -> pd.DataFrame:
    """Assemble a frame. Duplicate names are kept, for `as_frame` to refuse."""
    columns = {i: to_series(vector, len(index)) for i, vector in enumerate(vectors)}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(index)), copy=False)
    frame.columns, frame.index = pd.Index(names, dtype=object), index
    labels = zip(names, (vector.attribute("label") for vector in vectors), strict=True)
    if found := {name: label[0] for name, label in labels if len(label) == 1}:
        frame.attrs[STATA] = found
    return frame


def to_series(vector: RVector, rows: int) -> pd.Series:
    """Give a vector its meaning: NA, factor levels, value labels, dates and durations."""
    classes = vector.attribute("class")
    if vector.storage not in (*STORAGE, "character"):
        return _unreadable(vector.storage, rows)
    if len(vector.values) != rows:
        return _unreadable("matrix", rows)
    if vector.storage == "logical":
        return pd.Series(pd.arrays.BooleanArray(vector.values != 0, vector.values == _NA_INTEGER))
    if "factor" in classes:
        return _factor(vector, "ordered" in classes)
    series = _plain(vector)
    if "haven_labelled" in classes:
        return _labelled(series, vector)
    if {"Date", "POSIXct", "difftime"}.isdisjoint(classes):
        return series
    return _times(series.to_numpy(dtype=float), vector)


def _plain(vector: RVector) -> pd.Series:
    values = vector.values
    if vector.storage == "character":
        return pd.Series(values, dtype=object)
    if "integer64" in vector.attribute("class"):  # integers kept in the bits of doubles
        values = values.view(np.int64)
    if values.dtype.kind == "f":
        # R's NA is a signalling NaN, at which numpy's arithmetic would warn.
        return pd.Series(np.where(np.isnan(values), np.nan, values))
    missing = values == np.iinfo(values.dtype).min
    return pd.Series(pd.arrays.IntegerArray(values, missing) if missing.any() else values)


def _factor(vector: RVector, ordered: bool) -> pd.Series:
    # addNA() makes NA a level, and factorize gives that level the code for missing.
    positions, levels = pd.factorize(np.array(vector.attribute("levels"), dtype=object))
    codes = np.append(-1, positions)[np.maximum(vector.values, 0)]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels), ordered))


def _labelled(series: pd.Series, vector: RVector) -> pd.Series:
    """Use value labels as levels, unless they name only some of the numbers in a scale."""
    series = series.mask(series.isin(vector.attribute("na_values")))
    if bounds := vector.attribute("na_range"):
        series = series.mask(series.between(*bounds).fillna(False))
    if "labels" not in vector.attributes:
        return series
    pairs = zip(
        vector.attribute("labels"), vector.attributes["labels"].attribute("names"), strict=True
    )
    labels = {value: label for value, label in pairs if not pd.isna(value)}
    unlabelled = set(series.dropna().unique()) - labels.keys()
    if unlabelled and vector.storage != "character":
        return series
    names = _level_names(labels, unlabelled) | {value: value for value in unlabelled}
    levels = list(dict.fromkeys(names[value] for value in sorted(names)))
    return pd.Series(pd.Categorical(series.astype(object).map(names), levels))


def _level_names(labels: dict[Any, str], unlabelled: set[Any]) -> dict[Any, str]:
    """Name each code by its label, and add the code where the label does not identify it.

    `level_names` in the R package does the same.
    """
    uses = Counter([*labels.values(), *unlabelled])

    def name(value: Any, label: str | None) -> str:
        code = value if isinstance(value, str) else f"{value:.15g}"
        if label is None or not label.strip(" "):
            return code
        return label if uses[label] == 1 else f"{label} ({code})"

    return {value: name(value, label) for value, label in labels.items()}


def _times(values: Array, vector: RVector) -> pd.Series:
    classes = vector.attribute("class")
    unit = vector.attribute("units")[0] if "difftime" in classes else "secs"
    ticks = np.round(values * (1e6 * _SECONDS["days" if "Date" in classes else unit]))
    if (np.abs(ticks) >= 2.0**63).any():
        return _unreadable("infinite time", len(values))
    whole = np.where(np.isnan(ticks), -(2.0**63), ticks).astype(np.int64)
    series = pd.Series(whole.view("m8[us]" if "difftime" in classes else "M8[us]"))
    if "POSIXct" not in classes:
        return series
    zone, instants = (vector.attribute("tzone") or [""])[0], series.dt.tz_localize("UTC")
    if not zone:  # R shows such times on the local clock
        return instants.dt.tz_convert(tzlocal()).dt.tz_localize(None)
    try:
        return instants.dt.tz_convert(zone)
    except KeyError:
        return _unreadable(f"time in the unknown zone {zone}", len(values))


def _unreadable(what: str, rows: int) -> pd.Series:
    """Stand in for a column that has no counterpart, so that it is an error only if used."""
    stand_in = type(what, (), {"__repr__": lambda _: f"<{what}>"})()
    return pd.Series(np.full(rows, stand_in, dtype=object), dtype=object)


def from_r(data: Any, argument: str) -> pd.DataFrame:
    """Convert an rpy2 data frame. Its row names become the index."""
    from rpy2 import rinterface

    if not isinstance(data, rinterface.ListSexpVector) or "data.frame" not in tuple(data.rclass):
        raise SigtestError(
            f"{argument} is an R object but not a data frame. Convert it with as.data.frame()."
        )
    # The low-level view, because indexing the high-level one applies the active converter.
    table = rinterface.ListSexpVector(data)
    labels = _from_rpy2(rinterface.baseenv["attr"](table, "row.names")).values
    names = _from_rpy2(table.do_slot("names")).values.tolist()
    return build_frame(names, [_from_rpy2(vector) for vector in table], pd.Index(labels.tolist()))


def _from_rpy2(vector: Any, wanted: Sequence[str] = _ATTRIBUTES) -> RVector:
    from rpy2 import rinterface

    base = rinterface.baseenv
    storage = base["typeof"](vector)[0]
    if storage in STORAGE:
        values = np.empty(0, STORAGE[storage])
        if len(vector):
            bare = base["as.vector"](base["unclass"](vector))
            values = np.array(bare.memoryview(), dtype=STORAGE[storage])
    elif storage == "character":
        texts = base["enc2utf8"](vector)
        values = np.array([x if isinstance(x, str) else None for x in texts], dtype=object)
    else:
        return RVector(storage, np.empty(0))
    present = [name for name in vector.list_attrs() if name in wanted]
    return RVector(storage, values, {x: _from_rpy2(vector.do_slot(x), ["names"]) for x in present})

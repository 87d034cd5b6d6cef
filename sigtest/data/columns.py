"""Read a column of any dtype as numbers, times or levels, for fitting and for new data."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sigtest.errors import SigtestError, listing
from sigtest.kernels.compiler import Array

NUMBER, DATE, DURATION, CATEGORY, ORDERED = "number", "date", "duration", "category", "ordered"

Level = str | int | float | bool

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DRESSED_NUMBER = re.compile(
    r"[-+\u2212(<>'$€£¥\s]*\.?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?[-%)$€£\s]*"
)
_TEXT_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_NO_VALUE = re.compile(r"|[-.?*\u2013\u2014]+|\.[a-z]|#.*|n[./]?a\.?|nan|null|missing", re.I)


@dataclass(frozen=True)
class Column:
    """One column's values. NaN marks a missing value in every kind.

    Times are microseconds (dates since 1970 on the wall clock of `zone`), and categories
    are positions in `levels`.
    """

    kind: str
    values: Array
    levels: tuple[Level, ...] = ()
    zone: str | None = None

    @property
    def categorical(self) -> bool:
        """Whether the values stand for levels."""
        return self.kind in (CATEGORY, ORDERED)

    @property
    def missing(self) -> Array:
        """Which rows have no value."""
        return np.asarray(np.isnan(self.values))

    @property
    def holds(self) -> str:
        """Name the type of the values, which must be the same in new data."""
        if not self.categorical:
            return self.kind + "s"
        if all(isinstance(level, bool) for level in self.levels):
            return "booleans"
        return "text" if isinstance(self.levels[0], str) else "numbers"

    def as_numbers(self) -> Array:
        """Return numbers, with numeric or boolean levels in place of their positions."""
        if not self.categorical:
            return self.values
        return lookup(np.array(self.levels, dtype=float), self.values)

    def as_category(self) -> Column:
        """Treat each distinct value as a level, in no order."""
        if self.categorical:
            return Column(CATEGORY, self.values, self.levels)
        return _levels(self.as_series())

    def as_series(self) -> pd.Series:
        """Return the values in the plain pandas type that a formula's expressions expect."""
        if self.kind == NUMBER:
            return pd.Series(self.values, dtype=float)
        if not self.categorical:
            times = np.where(self.missing, -(2.0**63), self.values).astype(np.int64)
            return pd.Series(times.view("M8[us]" if self.kind == DATE else "m8[us]"))
        if self.holds == "numbers":
            return pd.Series(self.as_numbers())
        codes = np.nan_to_num(self.values, nan=-1).astype(int)
        labels = pd.Series(pd.Categorical.from_codes(codes, pd.Index(self.levels), ordered=True))
        if self.kind == ORDERED:
            return labels
        whole = self.holds == "booleans" and not self.missing.any()
        return labels.astype(bool if whole else object)


def lookup(table: Array, positions: Array) -> Array:
    """Index `table` by positions that may be NaN, giving NaN there."""
    return np.append(table, np.nan)[np.nan_to_num(positions, nan=-1).astype(np.intp)]


def read_column(series: pd.Series, name: str, zone: str | None = None) -> Column:
    """Read a column. Dates that carry a time zone are put on the clock of `zone`, if given."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = series.cat.remove_unused_categories().cat
        kind = ORDERED if dtype.ordered else CATEGORY
        return _coded(kind, used.codes.to_numpy(), list(used.categories))
    if types.is_bool_dtype(dtype):
        return _levels(series)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return Column(NUMBER, series.to_numpy())  # no copy: big frames are mostly such columns
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        return Column(NUMBER, series.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if series.dtype.kind in "mM":
        return _times(series, zone)
    return _read_objects(series, name, zone)


def _read_objects(series: pd.Series, name: str, zone: str | None) -> Column:
    if not isinstance(series.dtype, pd.StringDtype):
        series = series.astype(object)
    present = series.notna().to_numpy()
    found = types.infer_dtype(series[present])
    if not present.any():
        return Column(NUMBER, np.full(len(series), np.nan))
    if found in ("string", "boolean"):
        return _levels(series)
    try:
        if found in ("integer", "floating", "mixed-integer-float", "decimal"):
            return Column(NUMBER, series.where(present, np.nan).to_numpy(dtype=float))
        if found in ("date", "datetime", "datetime64"):
            return _times(pd.to_datetime(series), zone)
        if found in ("timedelta", "timedelta64"):
            return _times(pd.to_timedelta(series), zone)
    except (ValueError, TypeError, OverflowError) as error:
        raise SigtestError(f"Column {name!r} cannot be read ({error}). Convert it.") from error
    examples = {type(value).__name__: value for value in series[present]}
    text = sorted({value for value in series[present] if isinstance(value, str)})
    raise SigtestError(
        f"Column {name!r} holds values of type {', '.join(examples)}, such as "
        f"{listing(text or examples.values(), 5)}. Convert it to numbers (pandas.to_numeric), "
        "text (astype(str)) or dates, or leave it out."
    )


def _times(series: pd.Series, zone: str | None) -> Column:
    dates = series.dtype.kind == "M"
    if not isinstance(series.dtype, np.dtype | pd.DatetimeTZDtype):  # Arrow-backed
        objects = series.astype(object).where(series.notna(), None)
        series = pd.to_datetime(objects) if dates else pd.to_timedelta(objects)
    own = series.dt.tz if dates else None
    if own is not None:
        series = (series.dt.tz_convert(zone) if zone else series).dt.tz_localize(None)
        zone = zone or str(own)
    ticks = series.to_numpy().astype("M8[us]" if dates else "m8[us]").view(np.int64)
    values = np.where(series.isna(), np.nan, ticks)
    return Column(DATE if dates else DURATION, values, zone=None if own is None else zone)


def _levels(series: pd.Series) -> Column:
    codes, levels = pd.factorize(series, sort=True)
    return _coded(CATEGORY, codes, list(levels))


def _coded(kind: str, codes: Array, labels: list[Any]) -> Column:
    if not labels:
        return Column(NUMBER, np.full(len(codes), np.nan))
    levels = [
        label.item() if isinstance(label, np.number | np.bool_) else label for label in labels
    ]
    if all(isinstance(level, int | float) for level in levels):
        levels = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    else:
        levels = [str(level) for level in levels]
    values = codes.astype(np.float32 if len(levels) < 2**24 else float)
    values[codes < 0] = np.nan
    return Column(kind, values, tuple(levels))


def read_numbers(series: pd.Series, name: str, role: str) -> Array:
    """Read a column that must hold numbers or booleans, as floats."""
    found = read_column(series, name)
    if found.holds == "text":
        check_not_numbers(found, name, "")
    if found.holds not in ("numbers", "booleans"):
        raise SigtestError(f"The {role} {name!r} holds {found.holds}. It must hold numbers.")
    values = found.as_numbers().astype(float, copy=False)
    check_finite(values, name)
    return values


def check_finite(values: Array, name: str) -> None:
    """Refuse infinite values, and those so large that sums of their squares overflow."""
    if values.dtype.kind != "f" or not len(values):
        return
    if max(float(np.fmax.reduce(values)), -float(np.fmin.reduce(values))) > 1e100:
        count = int(np.sum(np.abs(values.astype(float)) > 1e100))
        raise SigtestError(
            f"{name!r} is infinite (or beyond 1e100) in {count:,} of its rows. Replace those "
            "values with NaN to mark them as missing, or transform the column otherwise."
        )


def check_not_numbers(found: Column, name: str, alternative: str) -> None:
    """Refuse text that is numbers or dates in disguise."""
    levels = [str(level).strip() for level in found.levels[:5000]]
    plain = {level for level in levels if _PLAIN_NUMBER.fullmatch(level)}
    dates = [level for level in levels if _TEXT_DATE.fullmatch(level)]
    many = len(levels) > 12
    if many and len(dates) > 0.9 * len(levels):
        raise SigtestError(
            f"Column {name!r} holds dates as text, such as {listing(dates, 3)}. Convert it "
            f"with pandas.to_datetime, stating its format{alternative}."
        )
    other = [level for level in levels if level not in plain]
    dressed = {level for level in other if _DRESSED_NUMBER.fullmatch(level)}
    words = [level for level in other if level not in dressed and not _NO_VALUE.fullmatch(level)]
    words = [level for level in words if level != name]  # a header repeated among the rows
    numeric = len(plain) + len(dressed)
    if not numeric or len(words) > (len(levels) / 2 if many else 0):
        return
    if other:
        other.sort(key=lambda level: level in dressed)
        raise SigtestError(
            f"Column {name!r} looks numeric but was read as text, because these values are not "
            f"numbers: {listing(other, 6)}. Clean them, or read the file with decimal=, "
            f"thousands= or na_values={alternative}."
        )
    if many or not alternative:
        raise SigtestError(
            f"Column {name!r} holds numbers stored as text, such as {listing(levels, 3)}. "
            f"Convert it with pandas.to_numeric{alternative}."
        )


def near_duplicates(levels: tuple[Level, ...]) -> list[Level]:
    """List the levels that differ from another only in case or outer spaces."""
    folded = [str(level).strip().casefold() for level in levels]
    counts = Counter(folded)
    return [level for level, key in zip(levels, folded, strict=True) if counts[key] > 1]

"""Read a column of any dtype as numbers, times or levels, for fitting and for new data."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, listing
from sigtest.notes import caveat
from sigtest.tables.text import check_not_numbers, naming_labels

NUMBER, DATE, DURATION, CATEGORY, ORDERED = "number", "date", "duration", "category", "ordered"

Level = str | int | float | bool


@dataclass(frozen=True)
class Column:
    """One column's values. NaN marks a missing value in every kind.

    Times are microseconds (dates since 1970 on the wall clock of `zone`), and categories
    are positions in `levels`. Where whole numbers need floats to mark their gaps, `whole` has
    them exactly.
    """

    kind: str
    values: Array
    levels: tuple[Level, ...] = ()
    zone: str | None = None
    whole: Array | None = None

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

    def take(self, rows: Array) -> Column:
        """Select rows by position or by a mask."""
        whole = None if self.whole is None else self.whole[rows]
        return replace(self, values=self.values[rows], whole=whole)

    def without_blanks(self) -> Column:
        """Count blank text as missing, which is how Stata, SAS and SPSS store it."""
        if not any(map(is_blank, self.levels)):
            return self
        kept = np.array([not is_blank(level) for level in self.levels])
        values = lookup(np.where(kept, np.cumsum(kept) - 1, np.nan), self.values)
        levels = tuple(level for level in self.levels if not is_blank(level))
        return Column(self.kind if levels else NUMBER, values, levels)

    def exact(self) -> Array:
        """Return numbers in their own type. Integers have an arbitrary value in the gaps."""
        if not self.categorical:
            return self.values if self.whole is None else self.whole
        levels = np.array(self.levels)
        if levels.dtype.kind not in "iu":
            return self.as_numbers()
        return levels[np.nan_to_num(self.values).astype(np.intp)]

    def as_numbers(self) -> Array:
        """Return numbers, with numeric or boolean levels in place of their positions."""
        if not self.categorical:
            return self.values
        return lookup(np.array(self.levels, dtype=float), self.values)

    def as_category(self) -> Column:
        """Treat each distinct value as a level, in no order."""
        if self.categorical:
            return Column(CATEGORY, self.values, self.levels)
        if self.whole is not None:
            return _levels(pd.Series(pd.arrays.IntegerArray(self.whole, self.missing)))
        whole = self.values.dtype.kind in "iu"  # as floats, long identifiers would merge
        return _levels(pd.Series(self.values) if whole else self.as_series())

    def as_series(self) -> pd.Series:
        """Return the values in a plain pandas type, with all numbers as 64-bit floats."""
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
        if self.holds == "booleans":
            return labels.astype(object).astype("boolean" if self.missing.any() else bool)
        return labels.astype(object)


def is_blank(level: object) -> bool:
    """Tell text that is empty or only spaces."""
    return isinstance(level, str) and not level.strip(" ")


def spelling(level: object) -> str:
    """Write a level so that 1, "1" and "1.0" agree, as a partly labelled number may be any."""
    return re.sub(r"^(-?\d+)\.0$", r"\1", str(level))


def lookup(table: Array, positions: Array) -> Array:
    """Index `table` by positions that may be NaN, giving NaN there."""
    return np.append(table, np.nan)[np.nan_to_num(positions, nan=-1).astype(np.intp)]


def align(found: Column, levels: tuple[Level, ...], name: str, notes: Notes) -> Array:
    """Number levels as they were when the rule was learned. Unseen ones become missing."""
    ordered, found = found.kind == ORDERED, found.as_category()
    known = {level: float(i) for i, level in enumerate(levels)}
    if ordered:  # as Stata's labelled numbers are
        spelled = {spelling(level): code for level, code in known.items()}
        known = {level: spelled.get(spelling(level), np.nan) for level in found.levels} | known
    codes = lookup(np.array([known.get(level, np.nan) for level in found.levels]), found.values)
    if len(unseen := np.unique(found.values[np.isnan(codes) & ~found.missing])):
        fact = "$1 has levels not seen when the rule was learned, which are treated as missing"
        levels_met = listing(found.levels[int(code)] for code in unseen)
        notes.warn(caveat(f"{fact}: $text.", "", name, text=levels_met))
    return codes


def read_labels(series: pd.Series, name: str, legacy: bool = False) -> Column:
    """Read a column whose values only name groups, such as arms or clusters."""
    if types.is_integer_dtype(series.dtype) and isinstance(series.dtype, np.dtype):
        return _levels(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if not legacy and any(isinstance(x, str) for x in series.cat.categories):
            return read_as_text(series, name).as_category()
    elif series.dtype.kind == "O" and not isinstance(series.dtype, pd.StringDtype):
        values = series.astype(object)
        if types.infer_dtype(values.dropna()) in ("integer", "decimal"):  # of any length
            codes, found = pd.factorize(values, sort=True)
            return _coded(CATEGORY, codes, [int(x) if _is_whole(x) else float(x) for x in found])
    return read_column(series, name).as_category()


def _is_whole(value: int | Decimal) -> bool:
    return not isinstance(value, Decimal) or (value.is_finite() and value == int(value))


def read_as_text(series: pd.Series, name: str) -> Column:
    """Read a categorical as text, even if the levels that occur in these rows are all numbers."""
    found = read_column(series, name)
    if found.holds != "numbers" or not found.categorical:
        return found
    used = series.cat.remove_unused_categories().cat.categories
    return replace(found, levels=tuple(str(level) for level in used))


def read_column(
    series: pd.Series, name: str, zone: str | None = None, legacy: bool = False
) -> Column:
    """Read a column. Dates that carry a time zone are put on the clock of `zone`, if given.

    With `legacy` an Arrow dictionary has no order, as for the rules of format 1.
    """
    if getattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered", False) and not legacy:
        series = series.array.__arrow_array__().to_pandas()
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = series.cat.remove_unused_categories().cat
        kind = ORDERED if dtype.ordered else CATEGORY
        found = _coded(kind, used.codes.to_numpy(), list(used.categories))
        if len(set(found.levels)) < len(found.levels):
            raise SigtestError(
                f"Column {name!r} has different categories that print alike, such as 1 and '1'. "
                "Merge them with astype(str), or rename them."
            )
        return found
    if types.is_bool_dtype(dtype):
        return _levels(series)
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return Column(NUMBER, series.to_numpy())  # no copy: big frames are mostly such columns
    if types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype):
        own = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", float)))
        values = series.to_numpy(dtype=own if own.kind == "f" else float, na_value=np.nan)
        whole = series.fillna(0).to_numpy(dtype=own) if own.kind in "iu" else None
        return Column(NUMBER, values, whole=whole)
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
        if found in ("integer", "floating", "mixed-integer-float", "decimal") or all(
            isinstance(value, Real | Decimal | np.bool_) for value in series[present]
        ):
            values = series.where(present, np.nan).to_numpy(dtype=float)
            whole = np.array(series.where(present, 0).tolist() if found == "integer" else [])
            return Column(NUMBER, values, whole=whole if whole.dtype.kind in "iu" else None)
        if found in ("date", "datetime", "datetime64"):
            return _times(pd.to_datetime(series), zone)
        if found in ("timedelta", "timedelta64"):
            return _times(pd.to_timedelta(series), zone)
    except (ValueError, TypeError, OverflowError) as error:
        raise SigtestError(
            f"Column {name!r} cannot be read ({str(error)[:200]}). Convert it with "
            "pandas.to_numeric, or pandas.to_datetime(..., utc=True)."
        ) from error
    if found == "bytes":
        raise SigtestError(
            f"Column {name!r} holds bytes. Decode them with str.decode, or read the file with "
            "encoding=."
        )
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
        zone = zone or _zone_name(own)
        series = series.dt.tz_convert(zone).dt.tz_localize(None)
    ticks = series.to_numpy().astype("M8[us]" if dates else "m8[us]").view(np.int64)
    values = np.where(series.isna(), np.nan, ticks)
    return Column(DATE if dates else DURATION, values, zone=None if own is None else zone)


def _zone_name(zone: datetime.tzinfo) -> str:
    """Name a time zone so that pandas can find it again; the text of dateutil's is no name."""
    if (offset := zone.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    if filename := getattr(zone, "_filename", None):
        return "dateutil/" + str(filename).rpartition("zoneinfo/")[2]
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or "UTC"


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
    if found.holds not in ("numbers", "booleans"):
        with naming_labels(series.to_frame(name), [name]):
            check_not_numbers(found.levels, name)
            raise SigtestError(f"The {role} {name!r} holds {found.holds}. Convert it to numbers.")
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

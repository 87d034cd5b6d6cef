"""Evaluate one variable of a formula: a column, or an expression in columns."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, brief, counted
from sigtest.formula import r_syntax
from sigtest.formula.evaluate import makes_missing, run, sees_blanks, sees_missing
from sigtest.formula.transforms import KNOWN
from sigtest.notes import as_hint
from sigtest.tables.columns import NUMBER, ORDERED, Column, align, lookup, read_column
from sigtest.tables.frames import spelled
from sigtest.tables.sentinels import SAS_ZERO, misread_zeros, warn_of_missing_codes
from sigtest.tables.text import check_not_numbers, warn_of_near_duplicates

_PROBE_ROWS = 40
_EXACT = 2**53  # floats hold every whole number up to here

WHOLE, LONG, SINGLE, DOUBLE = "whole", "long", "single", "double"


@dataclass(frozen=True)
class Variable:
    """How to compute one variable from a frame.

    `code` is None for a plain column, and otherwise Python in which `_0`, `_1`, ... stand
    for `columns`. `borrowed` holds what it takes from the caller, and `state` what transforms
    such as `scale` learned from the first data they saw. A `legacy` variable comes from a
    file of format 1: it sees all numbers as 64-bit floats, and blank text as a level.
    """

    name: str
    columns: tuple[str, ...]
    code: str | None = None
    categorical: bool = False
    borrowed: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    legacy: bool = False

    @property
    def keeps_blanks(self) -> bool:
        """Whether blank text is a value to it, rather than missing."""
        return self.legacy or (self.code is not None and sees_blanks(self.code))

    @property
    def with_unit(self) -> str:
        """Its name, with the unit in which an outcome that is a duration is counted."""
        return f"{self.name} ({self.state['unit']})" if "unit" in self.state else self.name

    @property
    def written(self) -> str:
        """The variable as a formula needs it, for the remedy in a message."""
        if self.code is None:
            return spelled(self.columns[0])
        if all(re.fullmatch(r"[^\W\d][\w.]*", name) for name in self.columns):
            return self.name
        return re.sub(r"\b_(\d+)\b", lambda x: spelled(self.columns[int(x[1])]), self.code)

    def equals(self, value: object) -> str:
        """Write the condition that it has a value."""
        left = self.written if self.code is None else f"({self.written})"
        return f"{left} == {json.dumps(value, ensure_ascii=False)}"

    def number_type(self, i: int) -> str:
        """Name the type of numbers that a column had in the first data."""
        return str(self.state.get(f"type of _{i}", DOUBLE))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle a borrowed module by its name."""
        borrowed = {k: _Module.of(value) for k, value in self.borrowed.items()}
        return {**self.__dict__, "borrowed": borrowed}


class _Module(str):
    """A module's name, which unpickles as the module."""

    @classmethod
    def of(cls, value: Any) -> Any:
        return cls(value.__name__) if isinstance(value, type(np)) else value

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        from importlib import import_module

        return import_module, (str(self),)


def evaluate(
    variable: Variable, columns: Mapping[str, Column], notes: Notes | None = None
) -> tuple[list[Column], Variable]:
    """Return the variable's columns (a spline has several) and the variable with its state."""
    found = [columns[name] for name in variable.columns]
    if variable.legacy:
        found = [replace(part, whole=None) for part in found]
    if not variable.keeps_blanks:
        found = [part.without_blanks() for part in found]
    if variable.code is not None:
        variable = replace(variable, state=copy.deepcopy(variable.state))
        found = _compute(
            variable, _in_first_order(variable, found, Notes() if notes is None else notes)
        )
    return [part.as_category() if variable.categorical else part for part in found], variable


def evaluate_again(
    variable: Variable, columns: Mapping[str, Column], notes: Notes
) -> tuple[list[Column], Variable]:
    """Evaluate a fitted variable. A transform that misses its state would refit without a word."""
    found, after = evaluate(variable, columns, notes)
    learned = (item for item in after.state.items() if isinstance(item[1], dict))
    if any(state.keys() - variable.state.get(key, {}).keys() for key, state in learned):
        raise SigtestError(
            f"The term {brief(variable.name)} was fitted by a version of formulaic that kept its "
            "constants differently. Upgrade sigtest, or install that version."
        )
    _question_codes(variable, columns, found[0], notes)
    return found, variable


def learn_variable(
    variable: Variable, columns: Mapping[str, Column], notes: Notes
) -> tuple[list[Column], Variable]:
    """Evaluate a variable on the first data, and check that it will mean the same on others."""
    types = {f"type of _{i}": _number_type(columns[x]) for i, x in enumerate(variable.columns)}
    variable = replace(variable, state={k: x for k, x in types.items() if x != DOUBLE})
    found, fitted = evaluate(variable, columns)
    _question_codes(fitted, columns, found[0], notes)
    if variable.code is not None:
        _check_row_by_row(fitted, columns, found)
        for name in () if ".str." in variable.code else variable.columns:
            warn_of_near_duplicates(columns[name].without_blanks().levels, name, notes)
    return found, fitted


def _question_codes(
    variable: Variable, columns: Mapping[str, Column], result: Column, notes: Notes
) -> None:
    """Warn of numbers such as -999, unless the term names them or makes them missing."""
    for name in () if variable.categorical and not variable.code else variable.columns:
        if columns[name].kind == NUMBER:
            values = columns[name].values[~result.missing if variable.code else slice(None)]
            warn_of_missing_codes(values, name, notes, variable.code or "")
            if variable.code and (cause := as_hint(misread_zeros(columns[name].values, name))):
                _check_zeros(variable, columns, name, result, cause)


def _check_zeros(
    variable: Variable, columns: Mapping[str, Column], name: str, result: Column, cause: str
) -> None:
    """Refuse a term such as `x == 0`, which would have other values with true zeros."""
    values = columns[name].values
    mended = Column(NUMBER, np.where(values == SAS_ZERO, 0.0, values))
    (meant, *_), _ = evaluate(variable, {**columns, name: mended})
    if not _agree(meant, result, np.arange(len(values))):
        raise SigtestError(f"The term {brief(variable.name)} misses the zeros.{cause}")


def _number_type(found: Column) -> str:
    values = found.exact() if found.holds == "numbers" else np.empty(0)
    if values.dtype.kind == "f":
        return SINGLE if values.dtype.itemsize < 8 else DOUBLE
    return LONG if max(int(values.max(initial=0)), -int(values.min(initial=0))) > _EXACT else WHOLE


def _bind(variable: Variable, inputs: list[Column]) -> tuple[dict[str, pd.Series], list[str]]:
    """Give the code its columns in their own types, and list those of small integers."""
    scope, narrow = {}, []
    for i, found in enumerate(inputs):
        if variable.legacy or found.holds != "numbers":
            scope[f"_{i}"] = found.as_series()
            narrow += [f"_{i}"] * (found.holds == "booleans")
            continue
        values, gaps = found.exact(), found.missing
        if values.dtype.kind == "f" and variable.number_type(i) in (WHOLE, LONG):
            # One missing value in new data is enough for pandas to make floats of integers.
            filled = np.where(gaps, 0, values).astype(float)
            if ((filled == filled.round()) & (np.abs(filled) <= _EXACT)).all():
                values = filled.astype(np.int64)
        if values.dtype.kind != "f":
            narrow += [f"_{i}"] * (values.dtype.itemsize <= 2)
            values = values.astype(np.int64) if values.max() < 2**63 else values
            if gaps.any():
                scope[f"__whole_{i}"] = pd.Series(pd.arrays.IntegerArray(values, gaps))
                values = found.as_numbers()
        scope[f"_{i}"] = pd.Series(values)
    return scope, narrow


def _in_first_order(variable: Variable, inputs: list[Column], notes: Notes) -> list[Column]:
    """Give ordered levels their first order, which `grade > "B"` needs even on a single row."""
    result = []
    for i, (name, found) in enumerate(zip(variable.columns, inputs, strict=True)):
        key = f"order of _{i}"
        if key in variable.state:
            levels = tuple(variable.state[key])
            found = Column(ORDERED, align(found, levels, name, notes), levels)
        elif found.kind == ORDERED and found.holds == "text":
            variable.state[key] = list(found.levels)
        result.append(found)
    return result


def _compute(variable: Variable, inputs: list[Column]) -> list[Column]:
    """Run the code on the rows where its inputs have values. The other rows are missing."""
    code = variable.code or ""
    handled = sees_missing(code)
    complete, gaps = np.ones(len(inputs[0].values), bool), np.zeros(len(inputs[0].values), bool)
    for i, found in enumerate(inputs):
        gaps |= found.missing
        if f"_{i}" not in handled:
            complete &= ~found.missing
    if not complete.any():
        return [Column(NUMBER, np.full(len(complete), np.nan))]
    bound, narrow = _bind(variable, [found.take(complete) for found in inputs])
    scope = {**KNOWN, **variable.borrowed, **bound}
    try:
        with np.errstate(all="ignore"):
            result = run(code, scope, variable.state, narrow, variable.legacy)
        parts = _parts(getattr(result, "__wrapped__", result))
    except SigtestError as error:
        raise SigtestError(f"In the term {brief(variable.name)}: {error}") from error
    except Exception as error:
        raise _failure(variable, inputs, error) from error

    if not parts or any(len(part) != complete.sum() for part in parts):
        raise SigtestError(
            f"The term {brief(variable.name)} must give one value for each row. Compute it as a "
            "column first."
        )
    columns = []
    for part in parts:
        found = read_column(part, variable.name)
        if variable.categorical and not variable.legacy:
            found = found.as_category()  # before long integers become floats
        values = np.full(len(complete), np.nan)
        values[complete] = found.values
        if (undefined := int((np.isnan(values) & ~gaps).sum())) and not makes_missing(code):
            raise SigtestError(
                f"The term {brief(variable.name)} is undefined in {counted(undefined, 'row')} "
                "whose columns have values, as with the log of a negative number or the scale "
                "of a constant. Change the term, or set those values to NaN."
            )
        columns.append(replace(found, values=values, whole=None))
    return columns


def _failure(variable: Variable, inputs: list[Column], error: Exception) -> SigtestError:
    names = {f"_{i}": name for i, name in enumerate(variable.columns)}
    for name, found in zip(variable.columns, inputs, strict=True):
        if found.holds == "text":
            check_not_numbers(found.levels, name)
    reason = re.sub(r"\b_\d+\b", lambda match: names.get(match[0], match[0]), str(error))
    remedy = "Check the types of its columns, or compute it as a column first."
    if "truth value of" in reason:
        reason, remedy = "and, or, not, if and in take single values", f"Write {r_syntax.LOGIC}."
    return SigtestError(
        f"The term {brief(variable.name)} cannot be computed: {reason[:300].rstrip('.')}. {remedy}"
    )


def _parts(result: Any) -> list[pd.Series]:
    if isinstance(result, dict):
        return [pd.Series(np.asarray(part)) for part in result.values()]
    if isinstance(result, pd.Series | pd.Categorical):
        return [pd.Series(result)]
    table = np.asarray(result)
    if table.ndim not in (1, 2):
        return []
    return [pd.Series(part) for part in table.reshape(len(table), -1).T]


def _check_row_by_row(
    variable: Variable, columns: Mapping[str, Column], whole: list[Column]
) -> None:
    """Refuse a term such as `x > x.median()`, whose value in a row depends on the other rows."""
    present = np.flatnonzero(~whole[0].missing)
    if not len(present):
        return
    values = whole[0].values[present]
    spread = present[np.linspace(len(present) - 1, 0, min(len(present), _PROBE_ROWS)).astype(int)]
    for rows in (present[[values.argmin()]], present[[values.argmax()]], spread):
        try:
            alone, _ = evaluate(variable, {x: columns[x].take(rows) for x in variable.columns})
        except SigtestError:
            alone = []
        if len(alone) != len(whole) or not all(
            _agree(part, full, rows) for part, full in zip(alone, whole, strict=True)
        ):
            raise SigtestError(
                f"The term {brief(variable.name)} depends on the other rows, so it would mean "
                "something else on new data. Write the number in place of a statistic, use "
                "center() or scale(), or compute it as a column first."
            )


def _agree(alone: Column, whole: Column, rows: Array) -> bool:
    if alone.categorical or whole.categorical:
        alone, whole = alone.as_category(), whole.take(rows).as_category()
        places = {level: float(i) for i, level in enumerate(whole.levels)}
        codes = lookup(np.array([places.get(x, -1.0) for x in alone.levels]), alone.values)
        return np.array_equal(codes, whole.values, equal_nan=True)
    finite = whole.values[np.isfinite(whole.values)]
    # Matrix products round differently with the number of rows.
    rounding = 1e-9 * float(finite.max()) - 1e-9 * float(finite.min()) if len(finite) else 0.0
    with np.errstate(all="ignore"):
        return np.allclose(alone.values, whole.values[rows], 1e-12, rounding, equal_nan=True)

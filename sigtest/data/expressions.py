"""Evaluate one variable of a formula: a column, or an expression in columns."""

from __future__ import annotations

import ast
import copy
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval

from sigtest.data import limits
from sigtest.data.columns import NUMBER, Column, read_column
from sigtest.errors import SigtestError, brief, counted

BASES = ("bs", "cr", "cc", "cs", "poly")
_FROM_FORMULAIC = ("I", "log", "log2", "log10", "exp", "center", "scale", "standardize", *BASES)

#: What a formula may name without the caller defining it. Some are R's spellings.
KNOWN: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _FROM_FORMULAIC if name in TRANSFORMS},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "floor", "sign", "round")},
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "TRUE": True,
    "FALSE": False,
    "np": np,
}
_BUILTIN = ("int", "float", "bool", "str")
# These look at missingness itself. Any other expression is missing wherever an input is.
_SEES_MISSING = re.compile(r"\b(isna|isnan|isnull|notna|notnull|fillna|nan_to_num)\(")


@dataclass(frozen=True)
class Variable:
    """How to compute one variable from a frame.

    `code` is None for a plain column, and otherwise Python in which `_0`, `_1`, ... stand
    for `columns`. `borrowed` holds what it takes from the caller, and `state` what transforms
    such as `scale` learned from the first data they saw.
    """

    name: str
    columns: tuple[str, ...]
    code: str | None = None
    categorical: bool = False
    borrowed: dict[str, Any] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)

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


def outside_names(node: ast.AST) -> list[str]:
    """List the names in an expression that are neither columns nor known transforms."""
    names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
    bound = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    bound |= {part.arg for part in ast.walk(node) if isinstance(part, ast.arg)}
    bound |= {*KNOWN, *_BUILTIN}
    return [n.id for n in names if n.id not in bound and not re.fullmatch(r"_\d+", n.id)]


def evaluate(variable: Variable, columns: Mapping[str, Column]) -> tuple[list[Column], Variable]:
    """Return the variable's columns (a spline has several) and the variable with its state."""
    if variable.code is None:
        found = [columns[variable.columns[0]]]
    else:
        state = copy.deepcopy(variable.state)
        found = _run(variable, variable.code, [columns[name] for name in variable.columns], state)
        variable = replace(variable, state=state)
    return [part.as_category() if variable.categorical else part for part in found], variable


def _run(
    variable: Variable, code: str, inputs: list[Column], state: dict[str, Any]
) -> list[Column]:
    complete = np.ones(len(inputs[0].values), dtype=bool)
    if not _SEES_MISSING.search(code):
        complete = ~np.any([found.missing for found in inputs], axis=0)
    if not complete.any():
        return [Column(NUMBER, np.full(len(complete), np.nan))]
    scope = {**KNOWN, **variable.borrowed}
    for i, found in enumerate(inputs):
        scope[f"_{i}"] = replace(found, values=found.values[complete]).as_series()
    _check_basis_size(variable, code)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            result = stateful_eval(code, scope, None, state, None)
    except Exception as error:
        reason = re.sub(r"\b_(\d+)\b", lambda m: variable.columns[int(m[1])], str(error))
        raise SigtestError(
            f"The term {brief(variable.name)} cannot be computed: {reason[:300]}. Check the "
            "types of its columns, or compute it as a column first."
        ) from error

    parts = _parts(getattr(result, "__wrapped__", result))
    if not parts or any(len(part) != complete.sum() for part in parts):
        raise SigtestError(f"The term {brief(variable.name)} must give one value for each row.")
    columns = []
    for part in parts:
        found = read_column(part, variable.name)
        if found.kind == NUMBER and found.missing.any() and not _SEES_MISSING.search(code):
            raise SigtestError(
                f"The term {brief(variable.name)} is undefined in "
                f"{counted(int(found.missing.sum()), 'row')} whose columns have values, as with "
                "the log of a negative number. Change the term, or set those values to NaN."
            )
        values = np.full(len(complete), np.nan)
        values[complete] = found.values
        columns.append(replace(found, values=values))
    return columns


def _parts(result: Any) -> list[pd.Series]:
    if isinstance(result, dict):
        return [pd.Series(np.asarray(part)) for part in result.values()]
    if isinstance(result, pd.Series | pd.Categorical):
        return [pd.Series(result)]
    table = np.asarray(result)
    if table.ndim not in (1, 2):
        return []
    return [pd.Series(part) for part in table.reshape(len(table), -1).T]


def _check_basis_size(variable: Variable, code: str) -> None:
    for call in ast.walk(ast.parse(code)):
        if not (isinstance(call, ast.Call) and ast.unparse(call.func) in BASES):
            continue
        sizes = [*call.args[1:], *(k.value for k in call.keywords if k.arg in ("df", "degree"))]
        for size in sizes:
            value = getattr(size, "value", variable.borrowed.get(ast.unparse(size)))
            if isinstance(value, int | float) and value > limits.MAX_BASIS:
                raise SigtestError(
                    f"The term {brief(variable.name)} asks for {value:,} columns; the limit "
                    f"for one spline or polynomial is {limits.MAX_BASIS}."
                )

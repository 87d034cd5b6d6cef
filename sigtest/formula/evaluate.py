"""Inspect and run the Python of one term. Its columns are called `_0`, `_1`, ..."""

from __future__ import annotations

import ast
import copy
import functools
import re
import types
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError, brief
from sigtest.formula.arithmetic import HELPERS, Guard, call
from sigtest.formula.transforms import KNOWN
from sigtest.tables.columns import is_blank

_BUILTIN = ("int", "float", "bool", "str")
_LIBRARIES = ("formulaic", "patsy", "numpy", "pandas", "scipy", "sklearn")
_SEES_MISSING = ("isna", "isnan", "isnull", "notna", "notnull", "fillna", "nan_to_num")
_MATCHES = re.compile(r"(?<!\.str)\.(eq|ne|isin|map|replace)$")
_MAKES_MISSING = re.compile(r"\b(nan|NA|None)\b|\.mask\(|(?<!\bnp)\.where\(")


def outside_names(node: ast.AST) -> list[str]:
    """List the names in an expression that are neither columns nor known transforms."""
    return [name for name in _free_names(node) if name not in KNOWN and name not in _BUILTIN]


def _free_names(node: ast.AST) -> list[str]:
    names = [part for part in ast.walk(node) if isinstance(part, ast.Name)]
    bound = {name.id for name in names if isinstance(name.ctx, ast.Store)}
    bound |= {part.arg for part in ast.walk(node) if isinstance(part, ast.arg)}
    return [n.id for n in names if n.id not in bound and not re.fullmatch(r"_\d+", n.id)]


def called_names(node: ast.AST) -> set[str]:
    """List the functions that are called, and the modules whose functions are."""
    calls = (part for part in ast.walk(node) if isinstance(part, ast.Call))
    return {ast.unparse(call.func).partition(".")[0] for call in calls}


def borrow(node: ast.AST, caller: Mapping[str, object]) -> tuple[dict[str, Any], list[str]]:
    """Take what the expression needs from the caller. Also list the names defined nowhere."""
    outside, called = outside_names(node), called_names(node)
    borrowed = {}
    for name in _free_names(node):
        if name in caller and (name in outside or _overrides(name, caller[name], name in called)):
            value = caller[name]
            if isinstance(value, np.integer | np.floating):  # as a saved file gives it back
                value = value.item()
            # A later change to the caller's list must not change the rule.
            mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            borrowed[name] = copy.copy(value) if mutable else value
    return borrowed, [name for name in outside if name not in caller]


def _overrides(name: str, value: Any, called: bool) -> bool:
    """Tell whether the caller means their own `scale`, and not one that an import brought in."""
    if not called:
        return callable(KNOWN.get(name)) and not callable(value)
    if value is pd.cut:  # it closes its ranges on the other side, and whoever imports it means it
        return True
    own = isinstance(value, types.FunctionType)
    return own and str(value.__module__).partition(".")[0] not in _LIBRARIES


def check_constants(node: ast.AST, label: str) -> None:
    """Refuse powers such as 9^9^9, which Python would work out to the last digit."""

    def size(part: ast.AST) -> float:
        if isinstance(part, ast.Constant) and isinstance(part.value, int | float):
            return float(part.value)
        sizes = [size(child) for child in ast.iter_child_nodes(part)]
        if isinstance(part, ast.UnaryOp):
            return sizes[1]
        if not isinstance(part, ast.BinOp):
            return np.nan
        left, _, right = sizes
        if isinstance(part.op, ast.Pow):
            return float(left**right)
        return left * right if isinstance(part.op, ast.Mult) else left + right

    try:
        size(node)
    except OverflowError as error:
        raise SigtestError(
            f"The term {brief(label)} holds a number past the limit of 1e308. Use a smaller one."
        ) from error


def sees_missing(code: str) -> set[str]:
    """List the columns whose missing values the code itself deals with, as `isna(_0)` does."""
    return {
        part.id
        for call in ast.walk(ast.parse(code))
        if isinstance(call, ast.Call)
        and getattr(call.func, "attr", getattr(call.func, "id", "")) in _SEES_MISSING
        for part in ast.walk(call)
        if isinstance(part, ast.Name)
    }


def makes_missing(code: str) -> bool:
    """Tell whether the code asks for missing values, as `ifelse(_0 == 99, NA, _0)` does."""
    return bool(_MAKES_MISSING.search(code))


def sees_blanks(code: str) -> bool:
    """Tell whether the code itself deals with blank text, as `_0 != ""` does."""
    compared: list[ast.AST] = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Compare):
            compared += [node.left, *node.comparators]
        elif isinstance(node, ast.Call) and _MATCHES.search(ast.unparse(node.func)):
            for first in node.args[:1]:
                compared += getattr(first, "elts", getattr(first, "keys", [first]))
    return any(isinstance(node, ast.Constant) and is_blank(node.value) for node in compared)


def run(
    code: str,
    scope: Mapping[str, Any],
    state: dict[str, Any],
    narrow: Collection[str],
    legacy: bool,
) -> Any:
    """Evaluate the code. Transforms such as `scale` keep what they learn in `state`."""
    tree = ast.parse(code, mode="eval")
    nodes = list(ast.walk(tree))
    stateful = [
        (node, ast.unparse(node))
        for node in nodes
        if isinstance(node, ast.Call) and _is_stateful(node.func, scope)
    ]
    for node, key in stateful:
        state.setdefault(key, {})
        kept = ast.Subscript(ast.Name("__state", ast.Load()), ast.Constant(key), ast.Load())
        node.keywords.append(ast.keyword("_state", kept))
        node.args[:1] = [call("__double", x) for x in node.args[:1]]  # as its constants are
    nullable = [name.removeprefix("__whole") for name in scope if name.startswith("__whole")]
    own = [name for name, value in scope.items() if value is not KNOWN.get(name)]
    tree = Guard(narrow, nullable, own, legacy).visit(tree)
    compiled = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
    return eval(compiled, {**scope, **HELPERS, "__state": state})


def _is_stateful(function: ast.expr, scope: Mapping[str, Any]) -> bool:
    head, *attributes = ast.unparse(function).split(".")
    found = functools.reduce(lambda owner, x: getattr(owner, x, None), attributes, scope.get(head))
    return getattr(found, "__is_stateful_transform__", False) is True

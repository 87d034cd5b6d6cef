"""Recognize an outcome that is a logarithm, whose effect is the log of a ratio."""

from __future__ import annotations

import ast
import math
import re

from sigtest.formula.variables import Variable

_LOG_OF_BASE = {"log": 1.0, "log1p": 1.0, "log2": math.log(2), "log10": math.log(10)}


def log_unit(outcome: Variable) -> float | None:
    """Return k such that exp(k * outcome) is what was logged.

    It is None without a logarithm, and NaN for arithmetic on logarithms that has no such k.
    A column that R has computed is named by its expression.
    """
    text = outcome.code or outcome.name
    if not re.search(r"\blog\w*\(", text):
        return None
    try:
        return _unit(ast.parse(text, mode="eval").body, outcome)
    except (SyntaxError, ValueError):
        return math.nan


def _unit(node: ast.expr, outcome: Variable) -> float | None:
    if isinstance(node, ast.Call):
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        given = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name == "log" and len(given) == 2:
            base = _number(given[1], outcome)
            return math.log(base) if base > 1 else math.nan
        if name == "I" and given:
            return _unit(given[0], outcome)
        if name in _LOG_OF_BASE or name == "exp":
            return _LOG_OF_BASE.get(name)
    if isinstance(node, ast.Compare):
        return None
    units = [_unit(x, outcome) for x in ast.iter_child_nodes(node) if isinstance(x, ast.expr)]
    if all(unit is None for unit in units):
        return None
    return _of_arithmetic(node, units, outcome) if isinstance(node, ast.BinOp) else math.nan


def _of_arithmetic(node: ast.BinOp, units: list[float | None], outcome: Variable) -> float:
    """Follow a change in logs, as from a baseline, and a positive multiple, as for log points."""
    left, right = units
    if left is not None and right is not None:
        return left if left == right and isinstance(node.op, ast.Add | ast.Sub) else math.nan
    unit, other = (left, node.right) if right is None else (right, node.left)
    assert unit is not None
    factor = _number(other, outcome)
    return unit / factor if isinstance(node.op, ast.Mult) and factor > 0 else math.nan


def _number(node: ast.expr, outcome: Variable) -> float:
    value = node.value if isinstance(node, ast.Constant) else None
    value = outcome.borrowed.get(node.id) if isinstance(node, ast.Name) else value
    return float(value) if isinstance(value, int | float) else math.nan

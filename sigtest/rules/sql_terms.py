"""One variable of a formula as an SQL expression, NULL exactly where ours is missing."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sigtest.formula.arithmetic import OPERATORS
from sigtest.formula.cuts import cut
from sigtest.formula.evaluate import sees_missing
from sigtest.formula.variables import LONG, SINGLE, WHOLE, Variable
from sigtest.rules import sql_operations as sql
from sigtest.rules.sql_values import LOGICAL, TEXT, NoSqlError, Value, as_double, identifier, no_sql

_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "=",
    ast.NotEq: "<>",
}
_CONNECTIVES = {ast.BitAnd: "AND", ast.BitOr: "OR"}
_EXTREMES = {"pmin": "<", "minimum": "<", "pmax": ">", "maximum": ">"}
_NULL_TESTS = dict.fromkeys(("isna", "isnull", "isnan"), "IS NULL")
_NULL_TESTS |= dict.fromkeys(("notna", "notnull"), "IS NOT NULL")
_CONSTANTS = {"TRUE": True, "FALSE": False, "NA": math.nan, "np.nan": math.nan, "np.pi": math.pi}
_CONSTANTS["np.inf"] = math.inf
_MOST_CHARACTERS = 100_000  # operands are repeated, so nesting doubles the length


def variable_sql(variable: Variable, holds: Mapping[str, str]) -> Value:
    """Translate a variable. `holds` gives the type of each column."""
    translator = _Translator(variable, holds)
    if variable.code is None:  # blank text is no known level, and so missing as it stands
        return translator.column(0)
    try:
        value = translator.value(ast.parse(variable.code, mode="eval").body)
        value = sql.finished(value, variable.categorical)
    except NoSqlError as error:
        raise no_sql(variable.name, str(error)) from None
    required = [
        translator.present(i)
        for i in range(len(variable.columns))
        if f"_{i}" not in translator.handled
    ]
    texts = any(holds[name] == "text" for name in variable.columns)
    if not required or not (texts or re.search(r"\b(CASE|AND|OR|COALESCE|POWER)\b", value.text)):
        return value
    # Arithmetic passes NULL on, but FALSE AND NULL is FALSE.
    text = f"CASE WHEN {' AND '.join(required)} THEN {value.text} END"
    return replace(value, text=text, nullable=True)


class _Translator:
    """Walks a term's syntax tree."""

    def __init__(self, variable: Variable, holds: Mapping[str, str]) -> None:
        self.variable, self.holds = variable, [holds[name] for name in variable.columns]
        self.handled = sees_missing(variable.code or "")

    def column(self, i: int) -> Value:
        text, numbers = identifier(self.variable.columns[i]), self.variable.number_type(i)
        if self.holds[i] in ("text", "booleans"):
            return Value(text, TEXT if self.holds[i] == "text" else LOGICAL)
        if numbers == SINGLE:  # or the database may round what it is compared with
            return Value(as_double(text), double=True, single=True)
        if self.variable.legacy and self.variable.code:
            return Value(as_double(text), double=True)
        return Value(text, whole=numbers in (WHOLE, LONG), long=numbers == LONG)

    def present(self, i: int) -> str:
        name = identifier(self.variable.columns[i])
        if self.holds[i] == "text" and not self.variable.keeps_blanks:
            return f"TRIM(CAST({name} AS VARCHAR)) <> ''"
        return f"{name} IS NOT NULL"

    def value(self, node: ast.expr) -> Value:
        found = self._value(node)
        if len(found.text) > _MOST_CHARACTERS:
            raise NoSqlError("an expression so deeply nested")
        return found

    def _value(self, node: ast.expr) -> Value:
        if not _columns(node):
            return sql.constant(self.constant(node))
        if isinstance(node, ast.Name):
            return self.operand(int(node.id[1:]))
        if isinstance(node, ast.BinOp):
            left, right = self.value(node.left), self.value(node.right)
            if (name := type(node.op).__name__) in OPERATORS:
                return sql.arithmetic(name, left, right)
            if word := _CONNECTIVES.get(type(node.op)):
                text = f"({sql.condition(left)} {word} {sql.condition(right)})"
                return Value(text, LOGICAL, nullable=left.nullable or right.nullable)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert):
            inner = self.value(node.operand)
            return replace(inner, text=f"(NOT {sql.condition(inner)})")
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
            return sql.negative(self.value(node.operand))
        if isinstance(node, ast.Compare) and type(node.ops[0]) in _COMPARISONS:
            sides = map(self.value, (node.left, node.comparators[0]))
            return sql.compare(_COMPARISONS[type(node.ops[0])], *sides)
        if isinstance(node, ast.Call):
            return self.call(node)
        raise NoSqlError("this expression")

    def operand(self, i: int) -> Value:
        if self.holds[i] in ("dates", "durations"):
            raise NoSqlError(f"computing with {self.holds[i]}")
        found = replace(self.column(i), nullable=f"_{i}" in self.handled)
        if found.nullable and found.kind == TEXT:
            return replace(found, text=f"CASE WHEN {self.present(i)} THEN {found.text} END")
        return found

    def constant(self, node: ast.expr) -> Any:
        known, source = {**_CONSTANTS, **self.variable.borrowed}, ast.unparse(node)
        try:
            if isinstance(node, ast.BinOp):
                sides = map(self.constant, (node.left, node.right))
                return OPERATORS[type(node.op).__name__](*sides)
            if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
                return -self.constant(node.operand)
            if isinstance(node, ast.Call) and source.startswith(("log(", "exp(", "sqrt(")):
                return getattr(math, ast.unparse(node.func))(*map(self.constant, node.args))
            if isinstance(node, ast.List):
                return [self.constant(item) for item in node.elts]
            value = known[source] if source in known else ast.literal_eval(node)
        except (ValueError, TypeError, KeyError, ArithmeticError):
            raise NoSqlError("this expression") from None
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

    def call(self, node: ast.Call) -> Value:
        name, arguments = ast.unparse(node.func).removeprefix("np."), list(node.args)
        if isinstance(node.func, ast.Attribute) and _columns(node.func):
            name, arguments = node.func.attr, [node.func.value, *arguments]
            if name == "where":  # pandas' has other arguments than numpy's
                raise NoSqlError(".where()")
        stateful = name in ("center", "scale", "standardize") and len(arguments) > 0
        if stateful and name not in self.variable.borrowed:
            state, found = self.variable.state[ast.unparse(node)], self.in_double(arguments[0])
            for key, operator in (("center", "Sub"), ("scale", "Div")):
                if state[key] is not None:
                    found = sql.arithmetic(operator, found, sql.constant(float(state[key])))
            return found
        if name == "cut" and name not in self.variable.borrowed and arguments:
            return self.ranges(node)
        if node.keywords or name in self.variable.borrowed:
            raise NoSqlError(f"this use of {name}()")
        if name == "astype" and ast.unparse(arguments[1]) in ("float", "'float'", "'float64'"):
            return self.in_double(arguments[0])
        if name == "isin" and len(arguments) == 2:
            return sql.among(self.value(arguments[0]), self.constant(arguments[1]))
        return _function(name, [self.value(argument) for argument in arguments])

    def ranges(self, node: ast.Call) -> Value:
        """Translate cut() as a choice at each cut, from the lowest."""
        value = self.value(node.args[0])
        if value.nullable:
            raise NoSqlError("cut() of missing values")
        given = dict(zip(("breaks", "labels", "right"), node.args[1:], strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
        options = {name: self.constant(argument) for name, argument in given.items()}
        labels = cut(np.zeros(0), **options).categories.tolist()
        cuts = [x for x in options["breaks"] if math.isfinite(x)]
        found, sign = sql.constant(labels[-1]), "<=" if options.get("right") else "<"
        for bound, label in reversed(list(zip(cuts, labels[:-1], strict=True))):
            is_below = sql.compare(sign, value, sql.constant(bound))
            found = sql.choose(is_below, sql.constant(label), found)
        return found

    def in_double(self, node: ast.expr) -> Value:
        found = sql.number(self.value(node))
        return replace(found, text=sql.double(found), double=True, whole=False, single=False)


def _function(name: str, values: list[Value]) -> Value:
    if len(values) == 1:
        if name in _NULL_TESTS:
            return sql.null_test(_NULL_TESTS[name], *values)
        return values[0] if name == "I" else sql.function(name, *values)
    if name in ("ifelse", "where") and len(values) == 3:
        return sql.choose(*values)
    if len(values) == 2:
        if name in _EXTREMES:
            return sql.extreme(_EXTREMES[name], *values)
        if name == "fillna":
            return sql.filled(*values)
        if name == "log" and isinstance(base := values[1].constant, int | float) and base > 0:
            return sql.arithmetic(
                "Div", sql.function(name, values[0]), sql.constant(math.log(base))
            )
    raise NoSqlError(f"{name}()")


def _columns(node: ast.AST) -> set[str]:
    names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return {name for name in names if re.fullmatch(r"_\d+", name)}

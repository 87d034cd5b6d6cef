"""Operations on SQL values. Each gives what pandas gives, or refuses."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from sigtest.rules.sql_values import LOGICAL, NUMBER, TEXT, NoSqlError, Value, as_double, literal

_SINGLE = "arithmetic in single precision (write x.astype(float) for double precision)"
_SIGNS: dict[str, Callable[..., bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_SIMPLE = {"Add": "+", "Sub": "-", "Mult": "*"}
_STEPS = {"floor": "FLOOR", "ceil": "CEILING", "ceiling": "CEILING", "sign": "SIGN"}
_EVERYWHERE = {name: name.upper() + "({0})" for name in ("sin", "cos", "tanh")}
# Beyond these ends a float is infinite or 0, and PostgreSQL aborts the query.
_EVERYWHERE["exp"] = (
    "CASE WHEN {0} > 709.782712893384 THEN 1.7976931348623157e308 "
    "WHEN {0} < -745.1332191019411 THEN 0 ELSE EXP({0}) END"
)
# Each with the lower end of its domain.
_LOGARITHMS = {
    "log": ("LN({0})", 0),
    "log2": ("(LN({0}) / LN(2))", 0),
    "log10": ("LOG10({0})", 0),
    "log1p": ("LN(1 + {0})", -1),
}


def constant(value: object) -> Value:
    """Wrap a number, a truth value or text."""
    kind = TEXT if isinstance(value, str) else LOGICAL if isinstance(value, bool) else NUMBER
    text, whole = literal(value), isinstance(value, int)
    long = isinstance(value, int) and abs(value) > 2**53
    return Value(text, kind, value, nullable=text == "NULL", whole=whole, long=long)


def number(value: Value) -> Value:
    """Count a condition as 1 or 0."""
    if value.kind == TEXT:
        raise NoSqlError("text in place of a number")
    if value.kind == NUMBER:
        return value
    if isinstance(value.constant, bool):
        return constant(int(value.constant))
    otherwise = f"WHEN NOT {value.text} THEN" if value.nullable else "ELSE"
    text = f"CASE WHEN {value.text} THEN 1 {otherwise} 0 END"
    return Value(text, nullable=value.nullable, whole=True)


def double(value: Value) -> str:
    """Write an operand of arithmetic."""
    value = number(value)
    if value.long:
        raise NoSqlError("arithmetic on integers beyond 2^53")
    plain = value.double or (value.constant is not None and not value.nullable)
    return value.text if plain else as_double(value.text)


def exact(value: Value) -> Value:
    """Refuse a value at which a comparison or a step could go another way than in pandas."""
    if value.rounded:
        raise NoSqlError(_SINGLE)
    return _bounded(value)


def finished(value: Value, as_levels: bool) -> Value:
    """Check the value of a whole term. Where it is infinite, `predict` refuses the row."""
    if value.rounded and (as_levels or not value.smooth):
        raise NoSqlError(_SINGLE)
    return value


def _bounded(value: Value) -> Value:
    if value.unbounded:
        raise NoSqlError("the infinite or undefined values that a part of it can have")
    return value


def _computed(text: str, *operands: Value, whole: bool = False) -> Value:
    single = any(x.single for x in operands)
    return Value(
        text,
        nullable=any(x.nullable for x in operands),
        double=True,
        whole=whole and all(x.whole for x in operands),
        single=single,
        rounded=single or any(x.rounded for x in operands),
        unbounded=any(x.unbounded for x in operands),
    )


def _limited(result: Value, *edges: tuple[str, float]) -> Value:
    return replace(result, unbounded=True, edges=() if result.unbounded else edges)


def arithmetic(name: str, left: Value, right: Value) -> Value:
    """Apply an operator, named as in Python's syntax tree."""
    left, right = number(left), number(right)
    a, b = double(left), double(right)
    if name in _SIMPLE:
        result = _computed(f"({a} {_SIMPLE[name]} {b})", left, right, whole=True)
        factors = (x.constant for x in (left, right))
        smooth = (left.smooth or right.smooth) and (name != "Mult" or 0 not in factors)
        return replace(result, smooth=smooth)
    if name == "Pow":
        return _power(left, right)
    fixed = isinstance(right.constant, int | float) and right.constant != 0
    quotient = f"({a} / {b})" if fixed else f"({a} / NULLIF({b}, 0))"
    if name == "Div":
        result = replace(_computed(quotient, left, _bounded(right)), smooth=left.smooth)
        if fixed:
            return result
        if not right.whole and not right.square:  # a float's zero can have a sign
            return _limited(result)
        signs = ((">", math.inf), ("<", -math.inf), ("=", math.nan))
        return _limited(result, *((f"{b} = 0 AND {a} {sign} 0", x) for sign, x in signs))
    step = right.constant
    if not right.whole and not (isinstance(step, float) and (step * 1024).is_integer()):
        raise NoSqlError("// or % by a fraction")
    if left.whole and left.double and ("POWER(" in a or a.count(" * ") > 1):
        raise NoSqlError("// or % of a product that may pass 2^53")
    text = f"FLOOR{quotient}" if name == "FloorDiv" else f"({a} - {b} * FLOOR{quotient})"
    result = _computed(text, exact(left), exact(right), whole=fixed)
    return result if fixed else _limited(result)


def _power(base: Value, exponent: Value) -> Value:
    a, b, power = double(_bounded(base)), double(_bounded(exponent)), exponent.constant
    if (base.nullable or exponent.nullable) and power in (None, 0):
        raise NoSqlError("a power of a missing value")
    if isinstance(base.constant, int | float) and base.constant > 0:
        return _computed(f"POWER({a}, {b})", base, exponent)
    if not isinstance(power, int | float) or exponent.nullable:
        raise NoSqlError("a power whose base and exponent both vary")
    integer = float(power).is_integer()
    if integer and power >= 0:
        result = _computed(f"POWER({a}, {b})", base, exponent, whole=True)
        return replace(result, smooth=base.smooth, square=power % 2 == 0)
    domain = "<>" if integer else ">=" if power > 0 else ">"
    return _limited(_computed(f"CASE WHEN {a} {domain} 0 THEN POWER({a}, {b}) END", base))


def negative(value: Value) -> Value:
    """Reverse the sign."""
    return replace(number(value), text=f"(- {double(value)})", double=True, square=False, edges=())


def function(name: str, value: Value) -> Value:
    """Apply a function of one number."""
    if value.kind != NUMBER or value.constant is not None:
        raise NoSqlError(f"this use of {name}()")
    x = double(value)
    if name == "abs":
        return replace(value, text=f"ABS({x})", double=True, edges=())
    if name == "square":
        return _power(value, constant(2))
    if name in _STEPS:
        text = f"{_STEPS[name]}({double(exact(value))})"
        return replace(value, text=text, double=name != "sign", edges=())
    if name in _EVERYWHERE:
        return replace(_computed(_EVERYWHERE[name].format(x), _bounded(value)), smooth=True)
    if name == "sqrt":
        result = _computed(f"CASE WHEN {x} >= 0 THEN SQRT({x}) END", value)
        return _limited(replace(result, smooth=True), (f"{x} < 0", math.nan))
    if name not in _LOGARITHMS:
        raise NoSqlError(f"{name}()")
    form, least = _LOGARITHMS[name]
    result = _computed(f"CASE WHEN {x} > {least} THEN {form.format(x)} END", value)
    edges = (f"{x} = {least}", -math.inf), (f"{x} < {least}", math.nan)
    return _limited(replace(result, smooth=True), *edges)


def _beside(value: Value, other: Value) -> Value:
    """Round a constant to single precision, as pandas does beside such a column."""
    if other.single and isinstance(value.constant, int | float) and not value.nullable:
        with np.errstate(over="ignore"):
            rounded = float(np.float32(value.constant))
        return value if rounded == value.constant else constant(rounded)
    return value


def compare(sign: str, left: Value, right: Value) -> Value:
    """Compare. With a missing number or text the result is false, or for <> true."""
    if left.constant is not None and right.constant is None:
        return compare(_MIRRORED.get(sign, sign), right, left)
    unknown = any(x.kind == LOGICAL and x.nullable for x in (left, right))
    if unknown and any(x.kind != LOGICAL and x.nullable for x in (left, right)):
        raise NoSqlError("comparing two kinds of missing values")
    if TEXT in (left.kind, right.kind):
        if left.kind != right.kind or sign not in ("=", "<>"):
            raise NoSqlError("the order of text, or text beside a number")
    else:
        left, right = number(left), _beside(number(right), left)
    edges = left.edges if isinstance(right.constant, int | float) else ()
    left = replace(left, unbounded=False) if edges else left
    text = f"({exact(left).text} {sign} {exact(right).text})"
    if edges:
        cases = (f"WHEN {x} THEN {literal(_SIGNS[sign](at, right.constant))}" for x, at in edges)
        text = f"(CASE {' '.join(cases)} ELSE {text} END)"
    if (left.nullable or right.nullable) and not unknown:
        text = f"COALESCE({text}, {literal(sign == '<>')})"
    return Value(text, LOGICAL, nullable=unknown)


def among(value: Value, listed: Iterable[object]) -> Value:
    """Test for membership. pandas does this in double precision for any column."""
    members = [constant(x) for x in sorted(listed, key=repr)]
    if not members or any(x.nullable or (x.kind == TEXT) != (value.kind == TEXT) for x in members):
        raise NoSqlError("this list")
    if value.single and any(_beside(x, value) is not x for x in members):
        raise NoSqlError("matching numbers in single precision")
    if value.kind != TEXT:
        value, members = number(value), [number(x) for x in members]
    text = f"({exact(value).text} IN ({', '.join(x.text for x in members)}))"
    return Value(f"COALESCE({text}, FALSE)" if value.nullable else text, LOGICAL)


def condition(value: Value) -> str:
    """Write an operand of and, or and not. On numbers pandas would work bit by bit."""
    if value.kind != LOGICAL:
        raise NoSqlError("&, | or ~ on numbers")
    return value.text


def _either(form: str, first: Value, second: Value) -> Value:
    """Fill a form that picks one of two values, after giving them one type."""
    kinds = {x.kind for x in (first, second) if x.text != "NULL"}
    if kinds != {TEXT} and not first.kind == second.kind == LOGICAL:
        first, second = number(first), number(second)
    both = first, second = _beside(first, second), _beside(second, first)
    kind = TEXT if kinds == {TEXT} else first.kind
    texts = [double(x) if kind == NUMBER and not x.long else x.text for x in both]
    single = any(x.single for x in both)
    return Value(
        form.format(*texts),
        kind,
        nullable=any(x.nullable for x in both),
        double=kind == NUMBER and all(x.constant is None and not x.long for x in both),
        whole=all(x.whole for x in both),
        long=any(x.long for x in both),
        single=single,
        # Beside another kind of column, the precision of the result depends on that one's size.
        rounded=any(x.rounded or (single and not x.single and x.constant is None) for x in both),
        smooth=all(x.smooth or not x.rounded for x in both),
        unbounded=any(x.unbounded for x in both),
    )


def choose(test: Value, yes: Value, no: Value) -> Value:
    """Choose row by row. To numpy, a missing number is true."""
    text = test.text if test.kind == LOGICAL else compare("<>", test, constant(0)).text
    escaped = text.replace("{", "{{").replace("}", "}}")
    return _either(f"CASE WHEN {escaped} THEN {{0}} ELSE {{1}} END", yes, no)


def extreme(sign: str, first: Value, second: Value) -> Value:
    """Take the lesser (<) or the greater (>) of two numbers."""
    if TEXT in (first.kind, second.kind):
        raise NoSqlError("the order of text")
    form = f"CASE WHEN {{0}} {sign} {{1}} THEN {{0}} WHEN NOT {{0}} {sign} {{1}} THEN {{1}} END"
    return _either(form, _bounded(first), _bounded(second))


def filled(value: Value, fill: Value) -> Value:
    """Replace missing values."""
    if value.kind != fill.kind or fill.constant is None:
        raise NoSqlError("this use of fillna()")
    return replace(_either("COALESCE({0}, {1})", _bounded(value), fill), nullable=fill.nullable)


def null_test(test: str, value: Value) -> Value:
    """Test for a missing value."""
    return Value(f"({_bounded(value).text} {test})", LOGICAL)

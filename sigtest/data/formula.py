"""Parse a formula into variables and terms. formulaic supplies the algebra of terms.

Column names are first swapped for placeholders, so that any name at all survives the parser
and none can shadow a transform.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode

from sigtest.data import limits
from sigtest.data.expressions import Variable, outside_names
from sigtest.data.frames import unknown_column
from sigtest.errors import SigtestError, brief, listing

_TOKEN = re.compile(
    r"""Q\(\s*(?P<quote>["'])(?P<quoted>.*?)(?P=quote)\s*\)
    | `(?P<ticked>[^`]*)`
    | (?P<literal>"(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
        | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?!\w) | %in% | (?<=[)\]`])\.\w[\w.]*)
    | (?P<name>\w[\w.]*)(?P<after>\s*(?:\(|=(?!=)))?
    | (?P<symbol>[.^])""",
    re.VERBOSE | re.DOTALL,
)
_PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_DOT = "\0"


@dataclass(frozen=True)
class Formula:
    """An outcome, and terms that are each a product of variables."""

    text: str
    outcome: Variable
    terms: tuple[tuple[Variable, ...], ...]


def parse_formula(
    text: Any, frame: pd.DataFrame, reserved: Collection[str], context: Mapping[str, Any]
) -> Formula:
    """Parse `text`. A dot stands for all columns but the outcome's and the `reserved` ones."""
    if not isinstance(text, str):
        raise SigtestError(
            f'The formula must be text such as "y ~ x1 + x2", not {type(text).__name__}. '
            "It comes first, and the data second."
        )
    if len(text) > limits.MAX_FORMULA_LENGTH:
        raise SigtestError(
            f"The formula has {len(text):,} characters; the limit is "
            f'{limits.MAX_FORMULA_LENGTH:,}. Select columns in the frame and write "y ~ .".'
        )
    names = list(frame.columns)
    masked = _mask(text.replace(_DOT, " "), frame)
    bare = _TOKEN.sub(lambda match: "0" if match["literal"] else match[0], masked)
    _check_nesting(bare)
    left, tilde, right = masked.partition("~")
    if not tilde or not left.strip() or not right.strip() or _DOT in left:
        raise SigtestError(
            f"The formula {brief(text)} needs an outcome, a ~ and covariates, as in "
            '"y ~ x1 + x2". Write "y ~ ." for all other columns.'
        )
    outcomes = _expand(left, text)
    if len(outcomes) != 1 or len(outcomes[0]) != 1:
        raise SigtestError(
            f"The formula {brief(text)} needs exactly one outcome. Put arithmetic inside I(), "
            'as in "I(after - before) ~ x".'
        )
    outcome = _variable(outcomes[0][0], frame, names, context, "outcome")
    taken = {*outcome.columns, *reserved}
    rest = [f"_column{i}_" for i, name in enumerate(names) if name not in taken]
    if _DOT in right:
        _check_width(len(rest))
    terms = _expand(right.replace(_DOT, _balanced_sum(rest)), text)
    codes = dict.fromkeys(code for term in terms for code in term)
    variables = {code: _variable(code, frame, names, context, "covariate") for code in codes}
    return Formula(text, outcome, tuple(tuple(variables[code] for code in term) for term in terms))


def _mask(text: str, frame: pd.DataFrame) -> str:
    positions = {name: i for i, name in enumerate(frame.columns)}

    def swap(match: re.Match[str]) -> str:
        if match["symbol"]:
            return "**" if match["symbol"] == "^" else _DOT  # ^ is a power, as in R
        if match["literal"] or match["after"] is not None:
            head, dot, method = (match["name"] or "").rpartition(".")
            if dot and head in positions and head != "np":
                return f"_column{positions[head]}_.{method}{match['after']}"
            return match[0]
        name = next(x for x in (match["quoted"], match["ticked"], match["name"]) if x is not None)
        if name in positions:
            return f"_column{positions[name]}_"
        if match["name"] is None:
            raise unknown_column(frame, name, "formula's variable")
        head, _, attribute = name.partition(".")
        return f"_column{positions[head]}_.{attribute}" if head in positions else name

    return _TOKEN.sub(swap, text)


def _balanced_sum(names: list[str]) -> str:
    """Add names pairwise: the parser's time is quadratic in a flat sum."""
    if len(names) <= 8:
        return f"({' + '.join(names) or 1})"
    half = len(names) // 2
    return f"({_balanced_sum(names[:half])} + {_balanced_sum(names[half:])})"


def _check_nesting(text: str) -> None:
    depth = 0
    for bracket in re.findall(r"[][(){}]", text):
        depth += 1 if bracket in "([{" else -1
        if depth > limits.MAX_NESTING:
            raise SigtestError(
                f"The formula nests brackets more than {limits.MAX_NESTING} deep, which is the "
                "limit. Compute the term as a column first."
            )


def _check_width(columns: float) -> None:
    if columns > limits.MAX_COLUMNS:
        raise SigtestError(
            f"The formula expands to more than {limits.MAX_COLUMNS:,} columns, which is the "
            "limit. Use fewer covariates or interactions; trees find interactions themselves."
        )


def _expand(side: str, text: str) -> list[tuple[str, ...]]:
    """Expand one side of a formula into terms, each a tuple of its factors' code."""
    _check_width(len(set(_PLACEHOLDER.findall(side))))
    parser = DefaultFormulaParser(
        include_intercept=False, feature_flags=DefaultFormulaParser.FeatureFlags.NONE
    )
    try:
        tree = parser.get_ast(side)
        _check_terms(tree)
        terms = parser.get_terms_from_ast(tree, context={}).root
    except SigtestError:
        raise
    except (FormulaicError, SyntaxError, ValueError, RecursionError, StopIteration) as error:
        reason = _PLACEHOLDER.sub("...", str(error).split("\n")[0])[:200]
        raise SigtestError(
            f"The formula {brief(text)} cannot be parsed: {reason} Join covariates with +, "
            "and put names with spaces or symbols in `backticks`."
        ) from error
    factors = (
        tuple(f.expr for f in term.factors if f.eval_method.value != "literal") for term in terms
    )
    return [term for term in dict.fromkeys(factors) if term]


def _check_terms(tree: Any) -> None:
    """Bound the number of terms from the syntax tree, before any of them is built."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(node.args if isinstance(node, ASTNode) else ())
    size: dict[int, float] = {}
    for node in reversed(nodes):
        count = 1.0
        if isinstance(node, ASTNode):
            first, second = [*(size[id(child)] for child in node.args), 0.0, 0.0][:2]
            symbol = node.operator.symbol
            if symbol == "**":
                power = str(node.args[1])
                exponent = min(int(power), 64) if power.isdigit() else 1
                # formulaic builds every ordered product, so their number is the cost.
                _check_width(max(first, 2) ** exponent / 24)
                count = _subsets(first, exponent)
            else:
                product = first * second
                by_symbol = {":": product, "*": product + first + second, "-": max(first, 1)}
                count = by_symbol.get(symbol, first + second)
        _check_width(count - 1)
        size[id(node)] = count


def _subsets(items: float, largest: int) -> float:
    total, ways = 0.0, 1.0
    for size in range(largest):
        ways *= max(items - size, 0) / (size + 1)
        total += ways
    return total


def _variable(
    code: str, frame: pd.DataFrame, names: list[str], context: Mapping[str, Any], role: str
) -> Variable:
    label = _PLACEHOLDER.sub(lambda match: names[int(match[1])], code)
    if _PLACEHOLDER.fullmatch(code):
        return Variable(label, (label,))
    if re.fullmatch(r"[\w.]+", code) and not _PLACEHOLDER.search(code):
        raise unknown_column(frame, code, role)
    if len(code) > limits.MAX_EXPRESSION_LENGTH:
        raise SigtestError(
            f"The term {brief(label)} is longer than the limit of "
            f"{limits.MAX_EXPRESSION_LENGTH:,} characters. Compute it as a column first."
        )
    used = list(dict.fromkeys(_PLACEHOLDER.findall(code)))
    columns = tuple(names[int(i)] for i in used)
    try:
        node = ast.parse(_PLACEHOLDER.sub(lambda m: f"_{used.index(m[1])}", code), mode="eval").body
    except (SyntaxError, RecursionError) as error:
        raise SigtestError(f"The term {brief(label)} is not a Python expression.") from error

    categorical = False
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "factor"):
        if len(node.args) != 1 or node.keywords:
            raise SigtestError(
                f"The term {brief(label)} has options, but rules need no contrasts. Write C(x)."
            )
        node, categorical = node.args[0], True
    borrowed = {}
    for name in outside_names(node):
        if name not in context:
            raise _unknown_name(node, name, label, frame)
        borrowed[name] = context[name]
    if not columns:
        raise SigtestError(
            f"The term {brief(label)} uses no column of the data. "
            f"The columns are {listing(names, 12)}."
        )
    source = ast.unparse(node)
    if source == "_0":
        return Variable(columns[0], columns, categorical=categorical)
    return Variable(label, columns, source, categorical, borrowed)


def _unknown_name(node: ast.AST, name: str, label: str, frame: pd.DataFrame) -> SigtestError:
    called = (ast.unparse(call.func) for call in ast.walk(node) if isinstance(call, ast.Call))
    if not any(function.partition(".")[0] == name for function in called):
        return unknown_column(frame, name, "formula's variable")
    return SigtestError(
        f"The term {brief(label)} calls {name!r}, which is not defined. Use a transform such "
        "as log, sqrt, scale, C or I, a numpy function such as np.log1p, or compute a column."
    )

"""Parse a formula into variables and terms.

Column names are first swapped for placeholders, so that any name at all survives the parser
and none can shadow a transform.
"""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from sigtest.errors import SigtestError, brief, listing
from sigtest.formula import censored, design_terms, r_syntax
from sigtest.formula.evaluate import borrow, called_names, check_constants
from sigtest.formula.terms import balanced_sum, check_width, expand
from sigtest.formula.variables import Variable
from sigtest.tables import limits
from sigtest.tables.frames import unknown_column

STRING = r""" "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*' """
_TOKEN = re.compile(
    rf"""Q\(\s*(?P<quoted>{STRING})\s*\)
    | `(?P<ticked>[^`]*)`
    | (?P<literal>{STRING}
        | (?:\d+\.\d*|\d+|\.\d+)(?:[eE][-+]?\d+)?(?!\w) | %in% | (?<=[)\]`])\.\w[\w.]*)
    | (?P<name>\w[\w.]*)(?P<after>\s*(?:\(|=(?!=)))?
    | (?P<symbol>[.^])""",
    re.VERBOSE | re.DOTALL,
)
_STRINGS = re.compile(STRING, re.VERBOSE | re.DOTALL)
PLACEHOLDER = re.compile(r"\b_column(\d+)_\b")
_DOT = "\0"


@dataclass(frozen=True)
class Formula:
    """An outcome, and terms that are each a product of variables, and the design's columns.

    `left` is the text before the ~. If that is Surv(), the outcome is its time, beside an `event`.
    """

    text: str
    outcome: Variable
    terms: tuple[tuple[Variable, ...], ...]
    strata: tuple[str, ...] = ()
    cluster: tuple[str, ...] = ()
    left: str = ""
    event: Variable | None = None
    offset: Variable | None = None


def parse_formula(
    text: Any,
    frame: pd.DataFrame,
    reserved: Collection[str],
    caller: Mapping[str, object],
    takes_offset: bool = False,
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
    unmask = partial(_unmask, names)
    masked = mask(design_terms.NAMESPACE.sub("", text), frame)
    bare = partial(_STRINGS.sub, "0")
    r_syntax.check_operators(bare(masked), text)
    left, *others = _split(masked, "~")
    if len(others) != 1 or not left.strip() or not others[0].strip() or _DOT in left:
        raise SigtestError(
            f"The formula {brief(text)} needs an outcome, one ~ and covariates, as in "
            '"y ~ x1 + x2". Write "y ~ ." for all other columns.'
        )
    if found := design_terms.CALL.search(bare(left)):
        raise design_terms.misplaced(found[1], unmask(left).strip())
    outcome, *more = (
        read_variable(code, frame, caller, "outcome") for code in _outcome_codes(left, text, unmask)
    )
    event, offset = more[0] if more else None, None
    if takes_offset:
        others[0], offset = _without_offset(others[0], frame, caller)
        reserved = [*reserved, *(offset.columns if offset else ())]

    calls = " ".join(found[2] for found in design_terms.CALL.finditer(bare(others[0])))
    taken = {*outcome.columns, *(event.columns if event else ()), *reserved}
    taken |= {names[int(i)] for i in PLACEHOLDER.findall(calls)}
    rest = [f"_column{i}_" for i, name in enumerate(names) if name not in taken]
    check_width(len(rest) * others[0].count(_DOT) / 4)  # a few dots may cancel, as in . - .:x
    check_width(len(rest) if _DOT in others[0] else 0)
    right = _regrouped(others[0]).replace(_DOT, balanced_sum(rest))
    terms, operands = expand(right, text, unmask)
    for operand in operands:  # a misspelt name after a minus would leave its column in
        if re.fullmatch(r"[^\W\d][\w.]*", operand) and not PLACEHOLDER.search(operand):
            raise unknown_column(frame, operand, "covariate")
    terms, design = design_terms.separate(terms, bare, unmask)
    for role, arguments in design.items():
        for argument in arguments:
            if not PLACEHOLDER.fullmatch(argument):
                raise unknown_column(frame, unmask(argument), f"{role} column")
    strata, cluster = (tuple(map(unmask, design.get(x, ()))) for x in ("strata", "cluster"))
    codes = dict.fromkeys(code for term in terms for code in term)
    variables = {code: read_variable(code, frame, caller, "covariate") for code in codes}
    products = tuple(tuple(variables[code] for code in term) for term in terms)
    return Formula(text, outcome, products, strata, cluster, unmask(left).strip(), event, offset)


def _without_offset(
    side: str, frame: pd.DataFrame, caller: Mapping[str, object]
) -> tuple[str, Variable | None]:
    """Take the term offset(...) out of a sum of terms."""
    parts = _split(side, "+")
    offsets = [x for x in parts if re.match(r"\s*offset\s*\(", x) and len(_split(x, "-*/:")) == 1]
    if len(offsets) > 1:
        raise SigtestError("The formula has several offsets. Add them up, as in offset(a + b).")
    if not offsets:
        return side, None
    code = offsets[0].strip().partition("(")[2][:-1].strip()
    rest = "+".join(x for x in parts if x not in offsets) or "1"
    return rest, read_variable(code, frame, caller, "offset")


def _outcome_codes(left: str, text: str, unmask: Callable[[str], str]) -> tuple[str, ...]:
    """Return the code of the outcome, or those of a time and an event."""
    # Outside I(), "after - before" would mean: after, without the term before.
    arithmetic = len(_split(left, "+-*/:")) > 1
    if not arithmetic and (opening := censored.OPENING.match(left)) and left.rstrip()[-1] == ")":
        arguments = _split(left.rstrip()[opening.end() : -1], ",")
        return censored.time_and_event(arguments, unmask(left).strip())
    outcomes, operands = ([], []) if arithmetic else expand(left, text, unmask)
    if len(outcomes) != 1 or len(operands) != 1:
        raise SigtestError(
            f"The formula {brief(text)} needs exactly one outcome. Put arithmetic inside I(), "
            'as in "I(after - before) ~ x", and a name with symbols in `backticks`.'
        )
    return (outcomes[0][0],)


def with_outcome(text: str, column: str) -> str:
    """Give a formula that has been parsed another outcome."""
    plain = _TOKEN.sub(lambda match: match[0].replace("~", "0"), text)  # a name may have one
    return f"Q({column!r}) {text[plain.index('~') :]}"


def has_dot(text: str) -> bool:
    """Tell whether a formula has the dot that stands for all other columns."""
    return any(match["symbol"] == "." for match in _TOKEN.finditer(text))


def may_use(text: object, name: str) -> bool:
    """Tell, before it is parsed, whether a formula can refer to a column."""
    if not isinstance(text, str) or name in text or "\\" in text:
        return True
    return bool(re.search(r"(?<![\w)\]`])\.(?!\w)", text))


def mask(text: str, frame: pd.DataFrame) -> str:
    """Swap the columns' names for placeholders."""
    masks = {name: f"_column{i}_" for i, name in enumerate(frame.columns)}

    def swap(match: re.Match[str]) -> str:
        if match["symbol"]:
            return "**" if match["symbol"] == "^" else _DOT  # ^ is a power, as in R
        name, after = match["name"], match["after"] or ""
        if name is None and not match["literal"]:
            name = _unquoted(match["quoted"]) if match["quoted"] else match["ticked"]
            if name not in masks:
                raise unknown_column(frame, name, "formula's variable")
        if name in masks and not after:
            return masks[name]
        if PLACEHOLDER.search(match[0]) or _DOT in match[0]:
            raise unknown_column(frame, match[0], "formula's variable")
        if name in ("strata", "cluster") and "(" in after:
            return name + "("
        if name in r_syntax.RESPELLED and "(" in after:
            return r_syntax.RESPELLED[name] + after
        head = name or ""
        while "." in head:  # a column and its attributes, as in visit.date.dt.year
            head = head.rpartition(".")[0]
            if head in masks and head != "np":
                return masks[head] + match[0][len(head) :]
        return match[0]

    return _TOKEN.sub(swap, text)


def _unquoted(literal: str) -> str:
    with suppress(SyntaxError, ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about a backslash that escapes nothing
        return str(ast.literal_eval(literal))
    return literal[1:-1]


def _unmask(names: list[str] | pd.Index, code: str) -> str:
    return PLACEHOLDER.sub(lambda match: names[int(match[1])], code)


def _split(text: str, marks: str) -> list[str]:
    """Split at the marks that stand outside all brackets and strings."""
    bare = _STRINGS.sub(lambda match: "0" * len(match[0]), text)
    depth, cuts = 0, [-1]
    for found in re.finditer(rf"[][(){{}}{re.escape(marks)}]", bare):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if depth > limits.MAX_NESTING:
            raise SigtestError(
                f"The formula nests brackets more than {limits.MAX_NESTING} deep, which is the "
                "limit. Compute the term as a column first."
            )
        if not depth and found[0] in marks:
            cuts.append(found.start())
    return [text[start + 1 : end] for start, end in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _regrouped(side: str) -> str:
    """Bracket the runs of added terms, which keeps their meaning and makes long ones quick."""
    check_width(len(set(PLACEHOLDER.findall(side))))
    check_width(len(_split(side, "+-*/:")) / 10)
    parts = _split(side, "+")
    check_width(len(parts) - 1)
    if len(parts) < 50 or any(part.strip()[-1:] in "-*/:" for part in parts):  # as in a - +b
        return side
    pieces: list[str] = []
    run: list[str] = []
    for part in parts:
        if len(_split(part, "-")) > 1 or part.strip() == "0":  # it acts on all that precedes it
            pieces += [balanced_sum(run), part] if run else [part]
            run = []
        else:
            run.append(part)
    return " + ".join([*pieces, balanced_sum(run)] if run else pieces)


def read_variable(
    code: str, frame: pd.DataFrame, caller: Mapping[str, object], role: str
) -> Variable:
    """Turn the masked code of one variable into its recipe."""
    names = frame.columns  # no copy, which for each of many terms would take long
    label = _unmask(names, code)
    if PLACEHOLDER.fullmatch(code):
        return Variable(label, (label,))
    if re.fullmatch(r"[\w.]+", code) and not PLACEHOLDER.search(code):
        raise unknown_column(frame, code, role)
    if len(label) > limits.MAX_EXPRESSION_LENGTH:
        raise SigtestError(
            f"The term {brief(label)} is longer than the limit of "
            f"{limits.MAX_EXPRESSION_LENGTH:,} characters. Compute it as a column first."
        )
    used = list(dict.fromkeys(PLACEHOLDER.findall(code)))
    columns = tuple(names[int(i)] for i in used)
    try:
        node = ast.parse(PLACEHOLDER.sub(lambda m: f"_{used.index(m[1])}", code), mode="eval").body
        node, categorical = _without_factor(node, label)
        source = ast.unparse(node)
    except (SyntaxError, RecursionError) as error:
        raise SigtestError(
            f"The term {brief(label)} is not a Python expression. Compute it as a column first."
        ) from error
    r_syntax.check_precedence(node, label)
    check_constants(node, label)
    borrowed, unknown = borrow(node, caller)
    if unknown and unknown[0] in called_names(node):
        raise r_syntax.unknown_function(unknown[0], label)
    if unknown:
        raise unknown_column(frame, unknown[0], "formula's variable")
    if not columns:
        raise SigtestError(
            f"The term {brief(label)} uses no column of the data. "
            f"The columns are {listing(names, 12)}."
        )
    if source == "_0":
        return Variable(columns[0], columns, categorical=categorical)
    return Variable(label, columns, source, categorical, borrowed)


def _without_factor(node: ast.expr, label: str) -> tuple[ast.expr, bool]:
    if not (isinstance(node, ast.Call) and ast.unparse(node.func) in ("C", "factor")):
        return node, False
    if len(node.args) != 1 or node.keywords:
        raise SigtestError(
            f"The term {brief(label)} has options, but rules need no contrasts. Write C(x)."
        )
    return node.args[0], True

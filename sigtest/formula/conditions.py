"""Parse a condition such as `age >= 65 and region in {North, South}`.

Each comparison becomes a variable that is true, false or missing. A condition is then a union
of clauses, and a missing value fails both a comparison and its negation, as in SQL and in R.
"""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from sigtest.errors import SigtestError, brief
from sigtest.formula.parsing import PLACEHOLDER, read_variable
from sigtest.formula.printed import no_level, respell
from sigtest.formula.subjects import Subject, Subjects
from sigtest.formula.variables import Variable
from sigtest.tables import limits
from sigtest.tables.columns import Column, spelling
from sigtest.tables.frames import unknown_column

#: Some of True, False and None, which stands for a missing value.
Truths = frozenset[bool | None]
#: The comparisons that must all hold, by position, each with the values that it may have.
Clause = tuple[tuple[int, Truths], ...]

TRUE, FALSE, UNKNOWN = (frozenset([x]) for x in (True, False, None))
_MOST_CLAUSES = 1024
_EXAMPLE = "such as \"age >= 65 and sex == 'F'\""
# Functions that exist only in the parsed condition. Both are true or false in every row.
_NOT_TRUE, _NOT_FALSE = "_not_true_", "_not_false_"
_EACH = " (each or missing)"
_EXCEPT = re.compile(r"(?:treat )?everyone except:?\s+(.*)", re.DOTALL)
_SWITCH = re.compile(r"follow (.*?), but switch:\s+(.*)", re.DOTALL)
_GROUPS = re.compile(r"high: (.*?)\s+low: (.*)", re.DOTALL)
_IN_PLACE = re.compile(r"\Ain place of .*, treat:\s+")
_NO_CONDITION = re.compile(
    r"nobody$|no groups$|weight [\d.e-]+: |\w+ chosen by a model|follow earlier rule,|(high|low): "
)


@dataclass(frozen=True)
class StatedCondition:
    """The comparisons, and lists of clauses of which one must hold.

    Attributes
    ----------
    inside, possible
        The condition is true; it is true or unknown.
    low
        For heterogeneity, the other group: as stated, or else where the condition is false.
    """

    text: str
    comparisons: tuple[Variable, ...]
    inside: tuple[Clause, ...]
    possible: tuple[Clause, ...]
    low: tuple[Clause, ...] = ()


def has_groups(text: str) -> bool:
    """Tell whether the text gives a high and a low group, as a rule of heterogeneity prints."""
    return bool(_GROUPS.fullmatch(text))


def parse_condition(
    text: str, frame: pd.DataFrame, caller: Mapping[str, object], heterogeneity: bool = False
) -> StatedCondition:
    """Read Python's or R's spelling, or that of a printed rule."""
    text, parser = _IN_PLACE.sub("", text), _Parser(Subjects(frame, caller))
    groups = _GROUPS.fullmatch(text) if heterogeneity else None
    if not groups and _NO_CONDITION.match(text) and text not in frame.columns:
        raise SigtestError(
            f"subgroup={brief(text)} does not state one group of rows. To test a learned rule on "
            "new data, call test() on its result. High and low groups are for sigheterogeneity."
        )
    try:
        if len(text) > limits.MAX_FORMULA_LENGTH:
            raise SyntaxError
        node = parser.parse(groups[1] if groups else text)
        inside = parser.clauses(node, TRUE)
        if groups:
            possible, low = inside, parser.clauses(parser.parse(groups[2]), TRUE)
        else:
            possible = parser.clauses(node, TRUE | UNKNOWN)
            low = parser.clauses(node, FALSE) if heterogeneity else []
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if isinstance(error, SigtestError):
            raise
        raise SigtestError(
            f"subgroup={brief(text)} cannot be read as a condition, {_EXAMPLE}. Quote a level "
            "that has spaces or symbols, and put such a column name in `backticks`."
        ) from None
    variables = (read_variable(code, frame, caller, "subgroup's variable") for code in parser.codes)
    return StatedCondition(text, tuple(variables), tuple(inside), tuple(possible), tuple(low))


@dataclass
class _Parser:
    """Collects the code of each comparison that it meets."""

    subjects: Subjects
    codes: list[str] = field(default_factory=list)

    def parse(self, text: str) -> ast.expr:
        """Parse a condition, with any words by which a printed rule opens."""
        return ast.parse(self._python(text), mode="eval").body

    def _python(self, text: str) -> str:
        if text == "everyone" and text not in self.subjects.frame.columns:
            return "True"
        if text == "nobody" and text not in self.subjects.frame.columns:
            return "False"
        if found := _EXCEPT.fullmatch(text):
            return f"{_NOT_TRUE}({self._python(found[1])})"
        if found := _SWITCH.fullmatch(text):
            before, switch = self._python(f"Q({found[1]!r}) == 1"), self._python(found[2])
            return f"{before} and {_NOT_TRUE}({switch}) or not {before} and {switch}"
        if text.endswith(_EACH):
            return f"{_NOT_FALSE}({self._python(text.removesuffix(_EACH))})"
        return f"({respell(text, self.subjects)})"

    def clauses(self, node: ast.expr, wanted: Truths) -> list[Clause]:
        """List the ways in which the node can be true, or false, and if `wanted` also unknown."""
        is_true = True in wanted
        if isinstance(node, ast.Constant) and isinstance(node.value, bool):
            return [()] if node.value == is_true else []
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return self.clauses(node.operand, _negated(wanted))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == _NOT_TRUE:
            return self.clauses(node.args[0], FALSE | UNKNOWN if is_true else TRUE)
        if isinstance(node, ast.Call) and ast.unparse(node.func) == _NOT_FALSE:
            return self.clauses(node.args[0], TRUE | UNKNOWN if is_true else FALSE)
        if isinstance(node, ast.BoolOp):
            parts = [self.clauses(part, wanted) for part in _operands(node)]
            if isinstance(node.op, ast.Or) == is_true:
                return list(dict.fromkeys(itertools.chain(*parts)))
            return _intersection(parts)
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            sides = itertools.pairwise([node.left, *node.comparators])
            steps = [ast.Compare(a, [op], [b]) for op, (a, b) in zip(node.ops, sides, strict=True)]
            return self.clauses(ast.BoolOp(ast.And(), list(steps)), wanted)
        code, truths = self._comparison(node, wanted)
        self.codes += [code] * (code not in self.codes)
        return [((self.codes.index(code), truths),)]

    def _comparison(self, node: ast.expr, wanted: Truths) -> tuple[str, Truths]:
        """Return the code, and the values of it at which the node has a wanted one."""
        if not isinstance(node, ast.Compare):
            found = self._subject(node)
            return ast.unparse(node) + " == 1" * bool(found and _is_flag(found.column)), wanted
        left, operator, right = node.left, node.ops[0], node.comparators[0]
        if isinstance(operator, ast.IsNot | ast.NotIn):
            wanted = _negated(wanted)
        is_column = self._subject(left) is not None
        if isinstance(left, ast.Name) and not is_column and left.id not in self.subjects.caller:
            raise unknown_column(self.subjects.frame, left.id, "subgroup's variable")
        if isinstance(operator, ast.Is | ast.IsNot) and ast.unparse(right) == "missing":
            if is_column:
                return f"isna({ast.unparse(left)})", wanted - UNKNOWN
            # A term is computed only where its columns have values, and there it equals itself.
            itself = ast.Compare(left, [ast.Eq()], [left])
            return ast.unparse(itself), UNKNOWN if True in wanted else TRUE | FALSE
        if isinstance(operator, ast.In | ast.NotIn):
            is_c = isinstance(right, ast.Call) and ast.unparse(right.func) == "c"
            if (items := getattr(right, "args" if is_c else "elts", None)) is not None:
                right = ast.List([self._value(left, item, in_set=True) for item in items])
            elif isinstance(right, ast.Constant):
                right = ast.List([self._value(left, right)])
            if isinstance(left, ast.Call) and isinstance(right, ast.List):  # it may be an array
                return f"np.isin({ast.unparse(left)}, {ast.unparse(right)})", wanted
            return ast.unparse(ast.Call(ast.Attribute(left, "isin"), [right], [])), wanted
        if isinstance(operator, ast.Is | ast.IsNot):
            raise SyntaxError
        return ast.unparse(ast.Compare(left, [operator], [self._value(left, right)])), wanted

    def _value(self, left: ast.expr, node: ast.expr, in_set: bool = False) -> ast.expr:
        """Quote a bare level, and refuse a value that the column cannot have."""
        if not (found := self._subject(left)) or found.column.missing.all():
            return node
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
        word = str(getattr(node, "value", "")) if is_text else ast.unparse(node)
        is_written_out = not any(isinstance(part, ast.Name) for part in ast.walk(node))
        if found.column.holds in ("numbers", "booleans"):
            is_range = in_set and is_written_out and isinstance(getattr(node, "op", 0), ast.Sub)
            if is_text or is_range:
                raise SigtestError(
                    f"In subgroup, {word!r} is no value of {found.name!r}, which holds "
                    f"{found.column.holds}. Write them without quotes, and a range as in "
                    "18 <= age <= 24."
                )
        if found.column.holds != "text" or (is_text and not word.strip(" ")):
            return node
        for level in sorted(found.column.levels, key=lambda level: level != word):
            if spelling(level) == spelling(word):
                return ast.Constant(level)
        is_unknown = isinstance(node, ast.Name) and not (
            word in self.subjects.caller or PLACEHOLDER.fullmatch(word)
        )
        if is_written_out or is_unknown:
            raise no_level(word, found)
        return node

    def _subject(self, node: ast.expr) -> Subject | None:
        match = PLACEHOLDER.fullmatch(ast.unparse(node))
        return match and self.subjects.named(self.subjects.frame.columns[int(match[1])])


def _negated(truths: Truths) -> Truths:
    return frozenset(None if x is None else not x for x in truths)


def _intersection(parts: list[list[Clause]]) -> list[Clause]:
    """List the ways to meet one clause of each part."""
    clauses: list[Clause] = [()]
    for part in parts:
        joined = (_both(first, second) for first in clauses for second in part)
        clauses = [x for x in dict.fromkeys(joined) if all(truths for _, truths in x)]
        if len(clauses) > _MOST_CLAUSES:
            raise SigtestError(
                f"subgroup can be met, or missed, in more than {_MOST_CLAUSES:,} ways. Compute it "
                "as a column of True and False, and give that column's name."
            )
    return clauses


def _both(first: Clause, second: Clause) -> Clause:
    joined = dict(first)
    for k, truths in second:
        joined[k] = joined.get(k, truths) & truths
    return tuple(sorted(joined.items()))


def _operands(node: ast.BoolOp) -> list[ast.expr]:
    """Join the "or missing" of a printed rule to the comparison before it."""
    operands = node.values[:1]
    for operand in node.values[1:]:
        if ast.unparse(operand) != "missing" or isinstance(node.op, ast.And):
            operands.append(operand)
            continue
        before = operands[-1]
        if isinstance(before, ast.BoolOp) and len({*PLACEHOLDER.findall(ast.unparse(before))}) > 1:
            raise SigtestError(
                'In subgroup, "or missing" follows comparisons of several columns. Bracket the '
                'one that it belongs to, as in "age >= 65 and (bmi < 30 or missing)".'
            )
        operands[-1] = ast.Call(ast.Name(_NOT_FALSE), [before], [])
    return operands


def _is_flag(found: Column) -> bool:
    if found.holds != "numbers":
        return found.holds == "booleans"
    values = found.as_numbers()
    return bool(((values == 0) | (values == 1) | found.missing).all())

"""What a printed comparison is about: a column, a term, or an interaction, found by its name."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pandas as pd

from sigtest.errors import SigtestError
from sigtest.formula.interactions import cross, uncross
from sigtest.formula.parsing import STRING, mask, read_variable
from sigtest.formula.variables import evaluate
from sigtest.tables.columns import NUMBER, Column, read_column
from sigtest.tables.frames import spelled

_AS_LEVELS = re.compile(r"(?:C|factor|as\.factor)\((.*)\)", re.DOTALL)
# Logic that is not between bracketed conditions joins comparisons, and is no part of a term.
_LOGIC = re.compile(r"[^) ] ?[&|]|[&|] ?[^( ]|\b(not|and|or)\b|^~|[&|].*[^)]$")
_OPERATIONS = ast.BinOp | ast.UnaryOp | ast.Compare
_TERMS = ast.Name | ast.Call | ast.Attribute | ast.Subscript


@dataclass(frozen=True)
class Subject:
    """Its masked code and its values. Crossed categories have the subjects that they `cross`."""

    name: str
    code: str
    column: Column
    crosses: tuple[Subject, ...] = ()

    def among(self, literals: list[str]) -> str:
        """Write the code that is true where it has one of these values."""
        if self.crosses:
            return " | ".join(self._cell(ast.literal_eval(level)) for level in literals)
        if self.column.holds in ("dates", "durations"):  # isin() does not read their text
            return " | ".join(f"({self.code} == {value})" for value in literals)
        return f"{self.code} in [{', '.join(literals)}]"

    def _cell(self, level: str) -> str:
        pairs = zip(self.crosses, uncross(level), strict=True)
        return "(" + " & ".join(part.equals(word) for part, word in pairs) + ")"

    def equals(self, word: str) -> str:
        """Write the code that is true where it has the level that prints as this word."""
        return f"({self.code} == {repr(word) if self.column.holds == 'text' else word})"


@dataclass
class Subjects:
    """Finds subjects in a frame, and computes each once."""

    frame: pd.DataFrame
    caller: Mapping[str, object]
    found: dict[str, Subject | None] = field(default_factory=dict)

    def named(self, name: str) -> Subject | None:
        """Return the subject that prints under this name, if there is one."""
        if name not in self.found:
            self.found[name] = None
            for read in (self._single, self._interaction):
                # What cannot be read here is read as Python, and gets that reading's error.
                with suppress(SigtestError, SyntaxError, ValueError, RecursionError):
                    self.found[name] = self.found[name] or read(name)
        return self.found[name]

    def _single(self, name: str) -> Subject | None:
        if name in self.frame.columns:
            found = read_column(self.frame[name], name).without_blanks()
            return Subject(name, mask(f"Q({name!r})", self.frame), found)
        for bracket in re.finditer(r"\[", name if name.endswith("]") else ""):
            if part := self._part(name[: bracket.start()], name[bracket.end() : -1]):
                return part
        if (inner := _AS_LEVELS.fullmatch(name)) and (own := self.named(inner[1])):
            return own
        return self._term(name, self._masked(name))

    def _part(self, name: str, word: str) -> Subject | None:
        """Find the indicator of a level, or a column of a spline or polynomial."""
        label = f"{name}[{word}]"
        if word.isdecimal() and (basis := re.match(r"(poly|bs|cr|cc|cs)\(", name)):
            index = f":, {int(word) - 1}" if basis[1] == "poly" else word
            return self._term(label, f"{self._masked(name)}[{index}]")
        whole = self.named(name)
        if whole and word in map(str, whole.column.as_category().levels):
            return Subject(label, whole.equals(word), Column(NUMBER, whole.column.values))
        return None

    def _masked(self, name: str) -> str:
        """Mask a term, whose printed name has lost the backticks around its columns."""
        odd = sorted((x for x in self.frame.columns if x in name and x != spelled(x)), key=len)
        pattern = "|".join(rf"(?<!\w){re.escape(x)}(?!\w)" for x in reversed(odd) if x) or "(?!)"
        quoted = re.sub(
            rf"(?x:{STRING})|`[^`]*`|({pattern})", lambda x: f"Q({x[1]!r})" if x[1] else x[0], name
        )
        return mask(quoted, self.frame)

    def _term(self, name: str, code: str) -> Subject | None:
        node = ast.parse(code, mode="eval").body
        if code != code.strip() or not isinstance(node, _OPERATIONS | _TERMS):
            return None
        if not isinstance(node, _TERMS):  # the term {x + 1} prints without its braces
            return None if _LOGIC.search(code) else self._term(name, f"I({code})")
        variable = read_variable(code, self.frame, self.caller, "subgroup's variable")
        columns = {x: read_column(self.frame[x], x) for x in variable.columns}
        (first, *others), _ = evaluate(variable, columns)
        return None if others else Subject(name, code, first)

    def _interaction(self, name: str) -> Subject | None:
        if not (parts := self._factors(name)):
            return None
        # Only the comparison's value tells a crossing of C(a):C(b) from the product a:b.
        product = "(" + " * ".join(part.code for part in parts) + ")"
        if not any(part.column.categorical for part in parts):
            return Subject(name, product, Column(NUMBER, parts[0].column.values), tuple(parts))
        present = "I(" + " & ".join(f"({x.code} == {x.code})" for x in parts) + ")"
        return Subject(name, present, crossed(parts), tuple(parts))

    def _factors(self, name: str) -> list[Subject]:
        for colon in re.finditer(":", name):
            first = self.named(name[: colon.start()])
            if first and (rest := self.named(name[colon.end() :])):
                return [*(first.crosses or [first]), *(rest.crosses or [rest])]
        return []


def crossed(parts: list[Subject] | tuple[Subject, ...]) -> Column:
    """Make a level of each combination of the parts' values."""
    return cross([part.column.as_category() for part in parts])

"""Respell a condition as masked Python, reading names and values as a printed rule has them.

A rule prints `age group in {18-24, don't know}` or `day >= 2020-01-05`. Neither is Python, so each
comparison is first matched to the frame's names and levels. What does not match is left as it is.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from sigtest.errors import SigtestError, listing, suggestion
from sigtest.formula.parsing import STRING, mask
from sigtest.formula.subjects import Subject, Subjects, crossed
from sigtest.tables.columns import NUMBER
from sigtest.tables.text import level_words

_R_OPERATOR = re.compile(
    rf"{STRING} | `[^`]*` | (?P<found>&&?|\|\|?|%in%|~|!(?!=)|(?<![<>=!])=(?!=))", re.VERBOSE
)
_IN_PYTHON = {"&": " and ", "|": " or ", "%": " in ", "~": " not ", "!": " not ", "=": " == "}
_OPENING = re.compile(r"\s+|\(|not\b|[!~]")
_PIECE = re.compile(
    rf"{STRING} | `[^`]*` | (?P<bracket>[][(){{}}]) | (?P<joint>\b(?:and|or)\b|&&?|\|\|?)",
    re.VERBOSE,
)
_RELATION = re.compile(r"(?=( ?(?:[<>=!]=|[<>=]) ?| (?:not )?in \{| is (?:not )?missing))")
_END = re.compile(r"\s*(?:\Z|[)&|])|\s+(?:and|or)\s")
_NEXT_ITEM = re.compile(r"\s*(?:,\s*\}|,\s*|\})")
_LOWER_END = re.compile(r" <= (?=\S)")
_QUOTED = re.compile(STRING, re.VERBOSE)
_CLOCK = r"\d\d:\d\d(?::\d\d(?:\.\d+)?)?"
_VALUES = {
    "numbers": re.compile(r"-?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"),
    "booleans": re.compile("True|False|TRUE|FALSE"),
    "dates": re.compile(rf"\d{{4}}-\d\d-\d\d(?: {_CLOCK})?"),
    "durations": re.compile(rf"-?\d+ days?(?: \+?{_CLOCK})?"),
}
_MOST_RELATIONS = 12  # in one name, as in I((a > 0) & (b > 0))


def respell(text: str, subjects: Subjects) -> str:
    """Return the condition in Python, with placeholders for its columns."""
    pieces, start = [], 0
    while start < len(text):
        if found := _comparison(text, start, subjects):
            pieces.append(f"({found[0]})")
            start, end = found[1], _next_operand(text, found[1])
        else:
            opening = _OPENING.match(text, start)
            end = opening.end() if opening else _next_operand(text, start)
        python = _R_OPERATOR.sub(
            lambda x: _IN_PYTHON[x[0][0]] if x["found"] else x[0], text[start:end]
        )
        pieces.append(mask(python, subjects.frame))
        start = end
    return "".join(pieces)


def no_level(word: str, subject: Subject) -> SigtestError:
    """Build the error for a level that a category does not have."""
    levels = subject.column.levels
    return SigtestError(
        f"In subgroup, {word!r} is no level of {subject.name!r}."
        f"{suggestion(word, map(str, levels))} The levels are {listing(levels)}."
    )


def _next_operand(text: str, start: int) -> int:
    """Return the position after the next `and` or `or` that is not within a call."""
    depth = 0
    for piece in _PIECE.finditer(text, start):
        if piece["bracket"]:
            depth = max(depth + (1 if piece[0] in "([{" else -1), 0)
        elif piece["joint"] and not depth:
            return piece.end()
    return len(text)


def _comparison(text: str, start: int, subjects: Subjects) -> tuple[str, int] | None:
    """Read the comparison that starts here. Return its code, and where it ends."""
    for sign in islice(_LOWER_END.finditer(text, start), 3):  # a level may hold the sign too
        for subject, relation, after in _relations(text, sign.end(), subjects):
            lows = (x for x, end in _values(text, start, subject) if end == sign.start())
            if relation in ("<", "<=") and (low := next(lows, None)):
                for high, end in _values(text, after, subject):
                    if _END.match(text, end):
                        return f"{low} <= {subject.code} {relation} {high}", end
    for subject, relation, after in _relations(text, start, subjects):
        if found := _one_sided(text, after, subject, relation, subjects):
            return found
    return None


def _relations(text: str, start: int, subjects: Subjects) -> Iterator[tuple[Subject, str, int]]:
    """List the subjects that start here, the longest first, each with the relation after it."""
    for found in reversed(list(islice(_RELATION.finditer(text, start), 3 * _MOST_RELATIONS))):
        if subject := subjects.named(text[start : found.start()]):
            yield subject, found[1].strip(), found.end(1)


def _one_sided(
    text: str, start: int, subject: Subject, relation: str, subjects: Subjects
) -> tuple[str, int] | None:
    if relation.endswith("missing"):
        return (f"{subject.code} {relation}", start) if _END.match(text, start) else None
    is_set, is_negated = relation.endswith("{"), relation.startswith(("not", "!"))
    is_cell = is_set or re.compile(r"\S+:").match(text, start)
    if subject.crosses and subject.column.kind == NUMBER and is_cell:
        subject = replace(subject, column=crossed(subject.crosses))
    if is_set:
        found = _items(text, start, subject)
        return found and (f"{'not ' * is_negated}({subject.among(found[0])})", found[1])
    for value, end in _values(text, start, subject):
        # After Python's own signs, quotes and the names of columns mean what they do in Python.
        word = text[start:end]
        is_python = word[0] in "'\"" or word in subjects.frame.columns
        if not _END.match(text, end) or (relation in ("==", "!=") and is_python and value != word):
            continue
        if subject.crosses and subject.column.categorical:
            is_equality = relation in ("=", "==", "!=")
            return (
                (f"{'not ' * is_negated}({subject.among([value])})", end) if is_equality else None
            )
        return f"{subject.code} {'==' if relation == '=' else relation} {value}", end
    if subject.column.holds == "text" and (stop := _END.search(text, start)):
        word = text[start : stop.start()]
        if re.fullmatch(r"[\w.]+(?:[ -]+[\w.]+)+", word):  # it is no Python either
            raise no_level(word, subject)
    return None


def _items(text: str, start: int, subject: Subject) -> tuple[list[str], int] | None:
    """Read the values of a set up to its closing brace."""
    items = []
    while True:
        start += len(text[start:]) - len(text[start:].lstrip())
        values = ((x, _NEXT_ITEM.match(text, end)) for x, end in _values(text, start, subject))
        value, separator = next((pair for pair in values if pair[1]), ("", None))
        if separator is None:
            word = re.split("[,}]", text[start:])[0].strip()
            if subject.column.holds == "text" and not (word.isidentifier() or _QUOTED.match(word)):
                raise no_level(word, subject)
            return None
        items.append(value)
        start = separator.end()
        if separator[0].endswith("}"):
            return items, start


def _values(text: str, start: int, subject: Subject) -> Iterator[tuple[str, int]]:
    """List the subject's values that start here, the longest first, as code with their ends."""
    holds = subject.column.holds
    if holds != "text":
        if found := _VALUES[holds].match(text, start):
            yield repr(found[0]) if holds in ("dates", "durations") else found[0], found.end()
        return
    words = {level_words(level): level for level in subject.column.levels}
    for word in sorted((x for x in words if text.startswith(x, start)), key=len, reverse=True):
        yield repr(words[word]), start + len(word)
    if (quoted := _QUOTED.match(text, start)) and "\\" not in quoted[0] and "\n" not in quoted[0]:
        if (level := ast.literal_eval(quoted[0])) in subject.column.levels:
            yield quoted[0], quoted.end()
        elif level.strip() and subject.crosses:
            raise no_level(level, subject)

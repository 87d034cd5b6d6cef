"""A remark on an analysis. Its kind decides who is shown it, so no code reads its words."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from string import Template

_MOST_LISTED, _LONGEST_NAME = 8, 70


class Kind(Enum):
    """What a note is about. Saved files hold the values."""

    #: The result may be wrong, or may mean less than it seems to.
    CAVEAT = "caveat"
    #: Caveats that other code looks for.
    UNTESTED_ARM = "untested arm"
    ATTRITION = "attrition"
    ONE_OF_SEVERAL = "one of several"
    REWEIGHTED = "reweighted"
    #: How the input was read.
    INPUT = "input"
    #: Two such notes that other code looks for.
    DROPPED = "dropped"
    OTHER_ARMS = "other arms"
    #: How to read the numbers, or what to do next: for the analyst, for a paper, or for both.
    EXPLANATION = "explanation"
    FOOTNOTE = "footnote"
    LEGEND = "legend"

    @property
    def bears_on_validity(self) -> bool:
        """Whether every format must show it."""
        others = (Kind.UNTESTED_ARM, Kind.ATTRITION, Kind.ONE_OF_SEVERAL, Kind.REWEIGHTED)
        return self is Kind.CAVEAT or self in others

    def is_shown(self, in_print: bool) -> bool:
        """Tell whether a paper's reader sees it, or else the analyst."""
        if in_print:
            return self.bears_on_validity or self in (Kind.FOOTNOTE, Kind.LEGEND)
        return self is not Kind.FOOTNOTE


class _Template(Template):
    idpattern = r"[a-z]+|\d+"


@dataclass(frozen=True)
class Note:
    """A `fact` for every reader, and a `remedy` for the analyst alone.

    Both are templates, and nothing of the user's is written into them. They may hold:

    - `$1`, `$2`, ... for one of the `columns`, and `$columns` for all. They are quoted, and get
      their labels in a paper.
    - `$text` for the `text` as it is, and `$condition` for a rule, whose columns get their labels.
    - `$row` and `$rows` for the unit, which a paper calls an observation.
    - `$count` for the number of `rows` with that unit.

    `in_r` is the remedy for R, and `in_print` the fact for a paper, where these differ. `about`
    names the part of a report that the note concerns.
    """

    kind: Kind
    fact: str
    remedy: str = ""
    columns: tuple[str, ...] = ()
    text: str = ""
    condition: str = ""
    rows: int = 0
    in_r: str = ""
    in_print: str = ""
    about: str = ""

    @classmethod
    def plain(cls, text: str, kind: Kind = Kind.CAVEAT) -> Note:
        """Hold a finished sentence, which may contain anything."""
        return cls(kind, "$text", text=text)

    def __str__(self) -> str:
        """Word it for a user of Python."""
        return self.for_analyst()

    def for_analyst(self, is_r: bool = False, row: str = "row", rows: str = "rows") -> str:
        """Give the fact and the remedy."""
        remedy = self.in_r if is_r and self.in_r else self.remedy
        return self._filled(f"{self.fact} {remedy}" if remedy else self.fact, row, rows)

    def for_reader(self, row: str, rows: str) -> str:
        """Give the fact alone, with a paper's name for the unit."""
        return self._filled(self.in_print or self.fact, row, rows)

    def renamed(self, rename: Callable[[str], str]) -> Note:
        """Return it with other names for the user's terms."""
        columns = tuple(map(rename, self.columns))
        text, condition = rename(self.text), rename(self.condition)
        return replace(self, columns=columns, text=text, condition=condition)

    def _filled(self, template: str, row: str, rows: str) -> str:
        filled = _Template(template).safe_substitute(
            {str(k): brief(name) for k, name in enumerate(self.columns, 1)},
            columns=listing(self.columns),
            text=self.text,
            condition=self.condition,
            row=row,
            rows=rows,
            count=f"{self.rows:,} {row if self.rows == 1 else rows}",
        )
        return f"{self.about}: {filled}" if self.about else filled


def caveat(fact: str, remedy: str = "", *columns: str, text: str = "", in_r: str = "") -> Note:
    """Make a note that bears on validity."""
    return Note(Kind.CAVEAT, fact, remedy, columns, text, in_r=in_r)


def as_hint(note: Note | None) -> str:
    """Word a note, if there is one, to follow an error's message."""
    return "" if note is None else f" {note}"


def listing(values: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Quote the first few values for a message."""
    items = list(values)
    shown = ", ".join(brief(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def brief(value: object) -> str:
    """Quote one value, cut to a readable length."""
    text = repr(value)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."

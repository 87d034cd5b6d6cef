"""What a report says, as plain text that each format then escapes and lays out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sigtest.notes import Note
from sigtest.report.labels import UNLABELLED, Labels
from sigtest.report.numbers import DIGITS, format_pvalue, percent, printed_pvalue


@dataclass(frozen=True)
class Style:
    """Whom a document is worded for: the analyst, in Python or R, or a paper's reader."""

    labels: Labels = UNLABELLED
    digits: int = DIGITS
    in_print: bool = False
    is_r: bool = False

    @property
    def row(self) -> str:
        """What one row of the data is called."""
        return self._unit[0]

    @property
    def rows(self) -> str:
        """What several are called."""
        return self._unit[1]

    @property
    def _unit(self) -> tuple[str, str]:
        usual = ("observation", "observations") if self.in_print else ("row", "rows")
        return self.labels.unit(*usual)

    @property
    def size_header(self) -> str:
        """The name of a column that counts rows."""
        return "n" if self.in_print else "Rows"

    @property
    def adjusted_header(self) -> str:
        """The name of a column of adjusted p-values."""
        return "Adj. p" if self.in_print else "adj. p"

    def interval_header(self, coverage: float) -> str:
        """Name a column of intervals."""
        return f"{percent(coverage)} {'CI' if self.in_print else 'interval'}"

    def pvalue(self, value: float, digits: int | None = None) -> str:
        """Write a p-value. A paper gets no powers of ten."""
        return (printed_pvalue if self.in_print else format_pvalue)(value, digits or self.digits)

    def code(self, python: str, r: str) -> str:
        """Choose the spelling of the analyst's language."""
        return r if self.is_r else python

    def notes(self, notes: Iterable[Note]) -> list[str]:
        """Word those notes that this reader is shown, each once."""
        shown = (note for note in notes if note.kind.is_shown(self.in_print))
        if self.in_print:
            texts = (self.labels.note(x).for_reader(self.row, self.rows) for x in shown)
        else:
            texts = (x.for_analyst(self.is_r, self.row, self.rows) for x in shown)
        return list(dict.fromkeys(texts))


@dataclass(frozen=True)
class Row:
    """A label and its numbers. A row that `is_detail` belongs to the one above it."""

    label: str
    cells: list[str]
    is_main: bool = False
    is_detail: bool = False


@dataclass(frozen=True)
class Panel:
    """One table. Its `header` has a first entry for the labels.

    A page that is too narrow may leave out the columns that are named as `optional`. A
    `caption` stands above the header.
    """

    header: list[str]
    rows: list[Row]
    optional: tuple[str, ...] = ()
    caption: str = ""

    def narrowed(self) -> Panel:
        """Leave out the optional columns."""
        kept = [k for k, name in enumerate(self.header[1:]) if name not in self.optional]
        rows = [replace(row, cells=[row.cells[k] for k in kept]) for row in self.rows]
        return replace(
            self, header=[self.header[0], *(self.header[k + 1] for k in kept)], rows=rows
        )


@dataclass(frozen=True)
class Figure:
    """One line of a CSV file. Its `values` are the first of the `FIGURE_COLUMNS`."""

    section: str
    item: str
    text: str = ""
    values: tuple[float, ...] = ()


FIGURE_COLUMNS = ("estimate", "std.error", "conf.low", "conf.high", "statistic", "p.value")


@dataclass(frozen=True)
class Document:
    """A report from top to bottom, worded in one `Style`.

    Attributes
    ----------
    title, settings
        For the analyst only. A paper has its own caption, and its methods section.
    head, rule
        What was analysed, and any lines to indent under that.
    verdict
        Sentences, of which the first is emphasized.
    notes
        All of them. Each format shows those that their kinds call for.
    data
        The numbers at full precision, for the CSV file: a data frame, which gains a column for any
        caveats, or figures, which are listed between the settings and the notes.
    """

    title: str
    head: Sequence[str]
    verdict: Sequence[str]
    panels: Sequence[Panel]
    settings: Sequence[tuple[str, str]]
    notes: Sequence[Note]
    data: pd.DataFrame | Sequence[Figure]
    rule: Sequence[str] = ()
    leads_with_verdict: bool = False

    def in_order(self, head: list[str], verdict: list[str]) -> list[str]:
        """Join the lines of the head and its rule with those of the verdict."""
        return verdict + head if self.leads_with_verdict else head + verdict

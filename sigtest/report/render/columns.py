"""Share out a page's width, so that the columns of several panels end at the same places."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from sigtest.report.document import Panel

#: The width of a narrow page, in ems of a table's font.
PAGE = 35.0
_GAP, _INDENT, _FEWEST_EMS = 0.8, 1.0, 7.0  # the last is for the labels
_EMS = {**dict.fromkeys(" .,:;[]()'fijlrt", 0.33), **dict.fromkeys("-<%mw", 0.8)}
# Word's page and the margins of a cell, in ems; and how much wider than TeX's its font may be.
_WORD_PAGE, _WORD_GAP, _WORD_FONTS = 39.0, 1.0, (1.28, 1.22, 1.16)
_NEARLY = 0.8  # a column that has this share of the room it needs is widened, and takes no other


def ems(text: str) -> float:
    """Estimate the width of a text's longest line."""
    widths = ([_EMS.get(x, 0.75 if x.isupper() else 0.51) for x in y] for y in text.split("\n"))
    return max(map(sum, widths))


def wrapped_header(panel: Panel) -> list[str]:
    """Break each column's name into lines about as wide as its numbers."""
    first = textwrap.wrap(panel.header[0], max(9, *(len(row.label) for row in panel.rows)))
    sizes = (
        max((len(row.cells[k]) for row in panel.rows), default=0)
        for k in range(len(panel.header) - 1)
    )
    lines = (
        textwrap.wrap(
            name, max(size, 9, len(name) // 2), break_long_words=False, break_on_hyphens=False
        )
        for name, size in zip(panel.header[1:], sizes, strict=True)
    )
    return ["\n".join(first), *map("\n".join, lines)]


def stacked(names: Sequence[list[str]]) -> list[list[str]]:
    """Turn the lines of each column's name into rows, so that all names end in the last."""
    height = max(map(len, names))
    return [list(line) for line in zip(*([""] * (height - len(x)) + x for x in names), strict=True)]


@dataclass(frozen=True)
class Columns:
    """Each panel's `headers`, and its columns' `shares` of a page that is so many `ems` wide."""

    headers: list[list[str]]
    shares: list[list[float]]
    ems: float

    @classmethod
    def of(cls, panels: Sequence[Panel]) -> Columns:
        """Keep each column's name on one line if the page allows it."""
        found = cls._with([panel.header for panel in panels], panels)
        is_cramped = found.ems > PAGE or not all(
            found.fits(k, label) for k, panel in enumerate(panels) for label in _labels(panel)
        )
        return cls._with(list(map(wrapped_header, panels)), panels) if is_cramped else found

    @classmethod
    def _with(cls, headers: list[list[str]], panels: Sequence[Panel]) -> Columns:
        needs = [
            [
                _GAP + max(map(ems, x))
                for x in zip(names[1:], *(row.cells for row in panel.rows), strict=True)
            ]
            for names, panel in zip(headers, panels, strict=True)
        ]
        widths = _aligned(needs)
        wanted = max(sum(x) + max(_labels(y)) for x, y in zip(widths, panels, strict=True))
        total = max(min(wanted, PAGE), max(map(sum, widths)) + _FEWEST_EMS)
        return cls(headers, _shares(widths, total), total)

    def fits(self, panel: int, width: float) -> bool:
        """Tell whether a label of this width needs no second line."""
        return width <= self.shares[panel][0] * max(self.ems, PAGE) + 1e-9


def shares_in_word(panels: Sequence[Panel]) -> tuple[list[list[float]], bool]:
    """Return each panel's shares of Word's page, and whether its numbers fit in its usual font.

    Word wraps labels and headers by itself, but would break a number that lacks room.
    """
    texts = [
        [
            max(map(ems, [*name.split(), *cells]))
            for name, *cells in zip(x.header[1:], *(row.cells for row in x.rows), strict=True)
        ]
        for x in panels
    ]
    for font in _WORD_FONTS:
        widths = _aligned([[_WORD_GAP + font * text for text in own] for own in texts])
        total = max([_WORD_PAGE, *(sum(own) + _FEWEST_EMS for own in widths)])
        if total == _WORD_PAGE:
            break
    return _shares(widths, total), total == _WORD_PAGE


def _shares(widths: list[list[float]], total: float) -> list[list[float]]:
    """Give the labels what the numbers leave."""
    return [[1 - sum(own) / total, *(x / total for x in own)] for own in widths]


def label_ems(label: str, is_detail: bool) -> float:
    """Estimate the width of a row's label."""
    return ems(label) + _INDENT * is_detail


def _labels(panel: Panel) -> list[float]:
    return [ems(panel.header[0]), *(label_ems(row.label, row.is_detail) for row in panel.rows)]


def _aligned(needs: list[list[float]]) -> list[list[float]]:
    """Widen columns until, counted from the right, each spans whole ones of the fullest panel."""
    base: list[float] = []
    spans: list[list[slice]] = [[] for _ in needs]
    for k in sorted(range(len(needs)), key=lambda k: -len(needs[k])):
        start = 0
        for left, need in reversed(list(enumerate(needs[k]))):
            end = start + 1
            can_span = 2 * len(needs[k]) <= len(base) + 1
            while can_span and sum(base[start:end]) < _NEARLY * need and end + left < len(base):
                end += 1
            base += [0.0] * (end - len(base))
            base[end - 1] += max(need - sum(base[start:end]), 0)
            spans[k].insert(0, slice(start, end))
            start = end
    return [[sum(base[span]) for span in own] for own in spans]

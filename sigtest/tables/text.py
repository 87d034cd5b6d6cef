"""Notice text that was meant as something else: numbers, dates, or one level typed two ways."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd

from sigtest.errors import Notes, SigtestError, is_number, listing
from sigtest.notes import caveat

FEW_LEVELS = 12  # up to here, a column of codes such as "1", "2", "3+" is a plausible category
STATA_CODES = "To use Stata's numbers, read the file with convert_categoricals=False."
_SAMPLE = 5_000

_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DRESSED_NUMBER = re.compile(
    r"[-+\u2212(<>'$€£¥\s]*\.?\d[\d.,'\u2019\uff0e\s]*([eE][-+]?\d+)?[-%)$€£\s]*"
)
# A word before a whole number is a label ("site 12"), so there only fractions count.
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*\s?([^\d\s.,]{1,8})|([^\d\s]{1,4})\s[-+]?\d+[.,][\d.,]+")
_TEXT_DATE = re.compile(
    r"""(\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4} | \d{1,2}[-. ]*[^\W\d]{3,9}[-.,\ ]*\d{2,4}
    | [^\W\d]{3,9}\.?\ \d{1,2},?\ \d{4})([\ T].*)? | \d{1,2}:\d\d(:\d\d)?""",
    re.VERBOSE,
)
_NO_VALUE = re.compile(r"|[-.?*\u2013\u2014]+|\.[a-z]|#.*|n[./]?a\.?|nan|null|missing", re.I)
_INVISIBLE = re.compile(r"[\0\u00ad\u200b\u200e\u200f\u2060\ufeff]")


def check_not_numbers(
    labels: Sequence[object], name: str, alternative: str = "", declared: bool = False
) -> None:
    """Refuse text that is numbers or dates in disguise.

    `alternative` ends the message, where the column may be a category after all. A column that
    was `declared` a category may hold plain codes or dates.
    """
    step = len(labels) // _SAMPLE + 1  # levels are sorted, and stray ones lie at both ends
    sample = dict.fromkeys([*labels[:20], *labels[::step], *labels[-20:]])
    levels = [str(level).strip() for level in sample]
    many = len(levels) > FEW_LEVELS
    if declared and not many:
        return
    dates = [level for level in levels if _TEXT_DATE.fullmatch(level)]
    if many and len(dates) > 0.9 * len(levels):
        if declared:
            return
        raise SigtestError(
            f"Column {name!r} holds dates or times as text, such as {listing(dates, 3)}. Convert "
            f"it with pandas.to_datetime, stating its format{alternative}."
        )
    other = [level for level in levels if not _PLAIN_NUMBER.fullmatch(level)]
    dressed = {level for level in other if _DRESSED_NUMBER.fullmatch(level)}
    if not many and alternative:  # a short scale may end in an open class, such as ">8"
        dressed = {level for level in dressed if level[0] not in "<>"}
    elif many and not declared:
        dressed |= _with_units(other)
    words = [level for level in other if level not in dressed and not _NO_VALUE.fullmatch(level)]
    words = [level for level in words if level != name]  # a header repeated among the rows
    numeric = len(levels) - len(other) + len(dressed)
    if not numeric or len(words) > (len(levels) / 2 if many else 0):
        return
    if other:
        other.sort(key=lambda level: level in dressed)
        raise SigtestError(
            f"Column {name!r} looks numeric but was read as text, because these values are not "
            f"numbers: {listing(other, 6)}. Clean them, or read the file with decimal=, "
            f"thousands=, na_values= or skiprows={alternative}."
        )
    if not declared and (many or not alternative):
        raise SigtestError(
            f"Column {name!r} holds numbers stored as text, such as {listing(levels, 3)}. "
            f"Convert it with pandas.to_numeric{alternative}."
        )


def labelled_numbers(series: pd.Series) -> list[str]:
    """List the labels among a category's numbers, which is how pandas reads Stata's scales."""
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return []
    labels = [x for x in series.cat.categories if isinstance(x, str)]
    return labels if any(map(is_number, series.cat.categories)) else []


@contextmanager
def naming_labels(frame: pd.DataFrame, names: Sequence[str]) -> Iterator[None]:
    """Add to an error about these columns that value labels have made text of their numbers."""
    try:
        yield
    except SigtestError as error:
        name = next((x for x in names if x in frame and labelled_numbers(frame[x])), None)
        if name is None:
            raise
        raise SigtestError(f"{error} Some numbers of {name!r} have labels. {STATA_CODES}") from None


def warn_of_labelled_numbers(series: pd.Series, name: str, notes: Notes) -> None:
    """Warn that a few labels have made levels of many numbers."""
    labels = labelled_numbers(series)
    if labels and len(series.cat.categories) - len(labels) > FEW_LEVELS:
        notes.warn(
            caveat(
                "$1 holds numbers, some of them labelled ($text), so each value is a level of its "
                "own, and tests of it are weak.",
                STATA_CODES,
                name,
                text=listing(labels, 3),
            )
        )


def _with_units(levels: list[str]) -> set[str]:
    """Find values such as "72 kg". With many different endings they are codes, such as "7b"."""
    matches = [match for match in map(_WITH_UNIT.fullmatch, levels) if match]
    units = {match[1] or match[2] for match in matches}
    return {match[0] for match in matches} if len(units) <= 2 else set()


def level_words(level: object) -> str:
    """Write a level, in quotes if it could be misread in a rule."""
    text = str(level)
    unclear = re.search(r'^\s|\s$|^$|^missing$|[,{}"\n\r\t]| (and|or) ', text)
    is_plain = not unclear and text.count("(") == text.count(")")
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def folded(label: object) -> str:
    """Drop what people vary without meaning to: case, spaces, a full stop, Unicode forms."""
    text = str(label)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text))
    return " ".join(text.split()).removesuffix(".").casefold()


def near_duplicates(levels: Sequence[object]) -> str:
    """Describe the levels that are one level typed in several ways, if there are any."""
    texts = [level for level in levels if isinstance(level, str)]
    keys = [folded(text) for text in texts]
    counts = Counter(keys)
    twins = [text for key, text in sorted(zip(keys, texts, strict=True)) if counts[key] > 1]
    if not twins:
        return ""
    if len({text.strip().casefold() for text in twins}) == len(set(map(folded, twins))):
        return f"differ only in case or outer spaces: {listing(twins)}"
    shown = ", ".join(ascii(text[:70]) for text in twins[:8])
    return f"differ only in case, spaces, a full stop or the encoding of a letter: {shown}"


def warn_of_near_duplicates(levels: Sequence[object], name: str, notes: Notes) -> None:
    """Warn once that such levels are kept apart."""
    if not (twins := near_duplicates(levels)):
        return
    remedy = "If they are the same, clean them, for example with {}."
    notes.warn(
        caveat(
            "Levels of $1 $text. They are kept apart.",
            remedy.format('str.normalize("NFKC").str.strip().str.lower()'),
            name,
            text=twins,
            in_r=remedy.format("tolower(trimws(x))"),
        )
    )

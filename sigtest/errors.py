"""The package's error and warning, and helpers that word them."""

from __future__ import annotations

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

from sigtest.notes import Note
from sigtest.notes import brief as brief
from sigtest.notes import listing as listing

_PACKAGE = os.path.dirname(__file__) + os.sep
_QUIET = ContextVar("quiet", default=False)
_ABOUT = ContextVar("about", default="")


class SigtestError(ValueError):
    """The input cannot be analysed. The message gives the cause and a remedy."""


class TooFewRowsError(SigtestError):
    """A sample, or one of its arms, is too small to analyse."""


class SigtestWarning(UserWarning):
    """The analysis ran, but something about it needs your attention."""


def warn(message: str) -> None:
    """Warn at the user's own line."""
    if _QUIET.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_ABOUT.get() + message, SigtestWarning, stacklevel=level)


class Notes(list[Note]):
    """The remarks that an analysis collects. A plain text counts as a caveat."""

    def append(self, note: Note | str) -> None:
        """Note something, to be printed under the summary."""
        super().append(Note.plain(note) if isinstance(note, str) else note)

    def warn(self, note: Note | str) -> None:
        """Note something that needs the user's attention, and warn of it once."""
        note = Note.plain(note) if isinstance(note, str) else note
        if note not in self:
            self.append(note)
            warn(str(note))


@contextmanager
def quietly() -> Iterator[None]:
    """Mute `warn` in this thread. Python's own filters are shared, and threads corrupt them."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


@contextmanager
def about(opening: str) -> Iterator[None]:
    """Start this thread's warnings and errors with these words, to say what they concern."""
    token = _ABOUT.set(opening)
    try:
        yield
    except SigtestError as error:
        raise type(error)(f"{opening}{error}") from error
    finally:
        _ABOUT.reset(token)


def model_failure(role: str, model: object, given: str, error: Exception) -> SigtestError:
    """Build the error for an exception inside the user's own model."""
    reason = " ".join(str(error).split())[:300].rstrip(".")
    return SigtestError(
        f"Your {role} model, {type(model).__name__}, could not be fitted or applied: "
        f"{type(error).__name__}: {reason}. It was given {given}."
    )


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known word is close, else nothing."""
    by_folded = {name.strip().casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).strip().casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[close[0]]!r}?" if close else ""


def check_choice(name: str, value: object, choices: Iterable[str], other: str = "") -> str:
    """Return `value` if it is one of the choices."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    raise SigtestError(
        f"{name}={brief(value)} is not known.{suggestion(value, known)} "
        f"Use one of {listing(known, 20)}{other}."
    )


def check_flag(name: str, value: object) -> bool:
    """Return `value` if it is true or false, as a Python or a numpy boolean."""
    if type(value).__name__ not in ("bool", "bool_"):
        raise SigtestError(f"{name} must be True or False, not {brief(value)}.")
    return bool(value)


def is_number(value: object) -> bool:
    """Tell real numbers from everything else, booleans included."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_whole(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    """Return `value` as an int. R sends whole numbers as floats, so those pass."""
    whole = is_number(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or not least <= value <= most:
        raise SigtestError(
            f"{name} must be a whole number from {least} to {most:,}, not {brief(value)}."
        )
    return int(value)


def check_share(name: str, value: Any) -> float:
    """Return `value` if it lies strictly between 0 and 1."""
    if not is_number(value) or not 0 < value < 1:
        raise SigtestError(f"{name} must be a number between 0 and 1, not {brief(value)}.")
    return float(value)

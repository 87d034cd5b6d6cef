"""Censored outcomes as they are read: how long each row was followed, and how that ended."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, counted, listing
from sigtest.formula.variables import Variable
from sigtest.notes import Kind, Note, as_hint, caveat
from sigtest.tables.columns import Column
from sigtest.tables.sentinels import misread_zeros

RMST, SURVIVAL = TARGETS = ("rmst", "survival")
#: The target of a table of hazard ratios, which use all follow-up and need no horizon.
HAZARD = "hazard"
_SAYS_CENSORED = re.compile(r"cnsr|(?<!un)(?<!no[nt])(?<!no[nt][_. ])(?<!li)cens(?!us)", re.I)


def seen_outcome(time: Array, event: Array, horizon: float, target: str) -> Array:
    """Return min(T, horizon), or whether T > horizon. It holds for rows not censored earlier."""
    if target != SURVIVAL:
        return np.asarray(np.minimum(time, horizon))
    return np.where(event & (time <= horizon), 0.0, 1.0)


@dataclass(frozen=True)
class FollowUp:
    """The time at which each row left, whether by the event, and what is asked of these."""

    time: Array
    event: Array
    horizon: float
    target: str

    @property
    def seen(self) -> Array:
        """The outcome, as far as follow-up shows it."""
        return seen_outcome(self.time, self.event, self.horizon, self.target)

    @property
    def is_lost(self) -> Array:
        """Whether each row was censored before the horizon."""
        return np.asarray(~self.event & (self.time < self.horizon))

    @property
    def without_censoring(self) -> Array:
        """The outcome if no row that was lost had the event before the horizon."""
        time = np.where(self.is_lost, self.horizon, self.time)
        return seen_outcome(time, self.event, self.horizon, self.target)

    @property
    def is_complete(self) -> bool:
        """Whether no row was censored before the horizon."""
        return not self.is_lost.any()

    def take(self, rows: Array) -> FollowUp:
        """Select rows by position."""
        return replace(self, time=self.time[rows], event=self.event[rows])


@dataclass(frozen=True)
class Censoring:
    """How to read `Surv(time, event)`, and what to compare the arms in.

    Attributes
    ----------
    name
        The whole outcome, as in "Surv(days, died)".
    target
        "rmst" for the mean time without an event up to the `horizon`, in the unit of the time,
        or "survival" for the chance of passing the horizon.
    event_code
        What marked an event in the first data: 1, or 2 in R's coding.
    """

    name: str
    event: Variable
    horizon: float
    target: str
    event_code: int = 1

    @property
    def _is_named_censored(self) -> bool:
        """Whether the event is a column with a name such as CNSR, the clinical standard's."""
        name = self.event.name
        is_column = self.event.code is None and re.fullmatch(r"[\w. ]+", name)
        return bool(is_column and _SAYS_CENSORED.search(name))

    def codes(self, found: Column, time: Variable) -> Array:
        """Return the event's column as numbers."""
        if found.holds in ("numbers", "booleans"):
            return found.as_numbers().astype(float, copy=False)
        if found.holds != "text":
            raise SigtestError(
                f"The event {self.event.name!r} holds {found.holds}. It must say whether each "
                "time ended in the event, as True or False, or as 1 or 0."
            )
        level = found.levels[0 if self._is_named_censored else -1]
        raise SigtestError(
            f"The event {self.event.name!r} is text, with the levels {listing(found.levels)}. Say "
            f"which level is the event, as in {self._with_event(time, level)}."
        )

    def with_coding(self, codes: Array, rows: Array, time: Variable, notes: Notes) -> Censoring:
        """Tell what marks an event in the `rows` that are used.

        If they are all 1, the rest of the column tells it, or else the first data.
        """
        name, used = self.event.name, set(np.unique(codes[rows]).tolist())
        if not (used <= {0, 1} or used <= {1, 2}):
            raise self._other_codes(codes[rows], time)
        known = used if used - {1} else {x for x in (0, 2) if x in codes}
        code = 1 if 0 in known else 2 if 2 in known else self.event_code
        if code == 2 and used == {1}:
            raise SigtestError(
                f"{self.name} has no events: {name!r} is coded 1 (censored) and 2 (event), and is "
                f"1 in all rows used. If 1 is the event, write {self._with_event(time, 1)}."
            )
        if code == 2:
            notes.append(
                Note(
                    Kind.INPUT, "In $1, 2 is read as the event and 1 as censored.", columns=(name,)
                )
            )
        elif self._is_named_censored:
            notes.warn(
                caveat(
                    "In $1, 1 is read as the event, but the name says censored. If 0 is the event, "
                    "as in ADaM files, every result is wrong.",
                    "$text",
                    name,
                    text=f"In that case write {self._with_event(time, 0)}. If 1 is the event, "
                    f"write {self._with_event(time, 1)}.",
                )
            )
        return replace(self, event_code=code)

    def _other_codes(self, codes: Array, time: Variable) -> SigtestError:
        present = [int(x) if x.is_integer() else x for x in np.unique(codes).tolist()]
        problem = (
            f"The event {self.event.name!r} holds {listing(present)}, but must be 0 (censored) "
            "or 1, or else 1 (censored) or 2."
        )
        if cause := as_hint(misread_zeros(codes, self.event.name)):
            return SigtestError(problem + cause)
        usual = 0 if self._is_named_censored else 1
        example = self._with_event(time, usual if usual in present else present[-1])
        return SigtestError(
            f"{problem} Say which code is the event, as in {example}, and mind that this treats "
            "a competing event as censoring. Surv() takes the time first."
        )

    def _with_event(self, time: Variable, value: object) -> str:
        return f"Surv({time.written}, {self.event.equals(value)})"

    def follow_up(self, time: Array, codes: Array) -> FollowUp:
        """Check the times of the rows that are used."""
        if negative := int(np.sum(time < 0)):
            raise SigtestError(
                f"The time in {self.name} is negative in {counted(negative, 'row')} (such as "
                f"{time.min():g}). Count it from randomization, and set unknown times to NaN."
            )
        return FollowUp(time, codes == self.event_code, self.horizon, self.target)

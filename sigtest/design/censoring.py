"""Censored outcomes as they are read: how long each row was followed, and how that ended."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, counted, listing
from sigtest.formula.variables import Variable
from sigtest.tables.columns import Column
from sigtest.tables.frames import spelled

RMST, SURVIVAL = TARGETS = ("rmst", "survival")
#: The target of a table of hazard ratios, which use all follow-up and need no horizon.
HAZARD = "hazard"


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

    def codes(self, found: Column) -> Array:
        """Return the event's column as numbers."""
        if found.holds in ("numbers", "booleans"):
            return found.as_numbers().astype(float, copy=False)
        if found.holds != "text":
            raise SigtestError(
                f"The event {self.event.name!r} holds {found.holds}. It must say whether each "
                "time ended in the event, as True or False, or as 1 or 0."
            )
        level = json.dumps(found.levels[-1], ensure_ascii=False)
        raise SigtestError(
            f"The event {self.event.name!r} is text, with the levels {listing(found.levels)}. Say "
            f"which level is the event, as in Surv(time, {spelled(self.event.name)} == {level})."
        )

    def code_in(self, codes: Array) -> int:
        """Tell what marks an event among these codes. If all are 1, it is what it was at first."""
        present = set(np.unique(codes).tolist())
        if not (present <= {0, 1} or present <= {1, 2}):
            shown = (int(x) if x.is_integer() else x for x in sorted(present))
            raise SigtestError(
                f"The event {self.event.name!r} holds {listing(shown)}, but must be 0 (censored) "
                "or 1, or else 1 (censored) or 2. Say which code is the event, as in "
                f"Surv(time, {spelled(self.event.name)} == 1), and mind that this treats a "
                "competing event as censoring. Surv() takes the time first."
            )
        return 2 if 2 in present else 1 if 0 in present else self.event_code

    def follow_up(self, time: Array, codes: Array, notes: Notes) -> FollowUp:
        """Check the times and event codes of the rows that are used."""
        if negative := int(np.sum(time < 0)):
            raise SigtestError(
                f"The time in {self.name} is negative in {counted(negative, 'row')} (such as "
                f"{time.min():g}). Count it from randomization, and set unknown times to NaN."
            )
        if (code := self.code_in(codes)) == 2:
            notes.append(f"In {self.event.name!r}, 2 is read as the event and 1 as censored.")
        return FollowUp(time, codes == code, self.horizon, self.target)

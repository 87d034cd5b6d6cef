"""Decide which level is treated and which is control. Nothing is guessed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import SigtestError, listing, suggestion
from sigtest.notes import as_hint
from sigtest.tables.columns import Column, Level, is_blank, lookup, read_labels, spelling
from sigtest.tables.frames import column, shifted_columns
from sigtest.tables.sentinels import SAS_ZERO, misread_zeros
from sigtest.tables.text import FEW_LEVELS, near_duplicates

OTHER_ARM = -1.0
_MOST_ARMS = 60  # more are far more likely a dose or an identifier

Arm = Level | tuple[Level, ...]


def pooled(arm: Arm) -> tuple[Level, ...]:
    """List the levels of an arm."""
    return arm if isinstance(arm, tuple) else (arm,)


@dataclass(frozen=True)
class Arms:
    """The treatment column and the two arms that are compared, each a level or several."""

    name: str
    treated: Arm
    control: Arm

    def occurs_in(self, frame: pd.DataFrame) -> bool:
        """Tell whether any row is in one of the two arms."""
        return bool(self._coding(_levels(frame, self.name)))

    def read(self, frame: pd.DataFrame) -> Array:
        """Code rows as 1, 0, `OTHER_ARM`, or NaN where the treatment is missing."""
        found, known = _levels(frame, self.name), (*pooled(self.treated), *pooled(self.control))
        coding = self._coding(found)
        if (present := found.without_blanks().levels) and not coding:
            raise SigtestError(
                f"The treatment {self.name!r} has the levels {listing(found.levels)} here, but "
                f"the rule was learned with {listing(known)}. Code it the same way."
            )
        if twins := near_duplicates(list({*known, *present})):
            raise SigtestError(
                f"Levels of the treatment {self.name!r}, here and when the rule was learned, "
                f"{twins}. Code it the same way."
            )
        codes = [coding.get(x, np.nan if is_blank(x) else OTHER_ARM) for x in found.levels]
        return lookup(np.array(codes), found.values)

    def _coding(self, found: Column) -> dict[Level | None, float]:
        arms = ((self.treated, 1.0), (self.control, 0.0))
        coding = {_match(x, found.levels): code for arm, code in arms for x in pooled(arm)}
        coding.pop(None, None)
        return coding


def choose_arms(frame: pd.DataFrame, name: str, treated: Any, control: Any) -> Arms:
    """Check the user's `treated` and `control`, inferring them only where that is safe."""
    every = list(_levels(frame, name).levels)
    # A blank is a missing arm, unless the column only marks the rows of the other one.
    levels = [level for level in every if len(every) == 2 or not is_blank(level)]
    if SAS_ZERO in levels and (treated is None or control is not None):
        raise SigtestError(
            "The treatment is misread." + as_hint(misread_zeros(np.array([SAS_ZERO]), name))
        )
    if not len(frame):
        raise SigtestError("The data has no rows. Check the file and any filter that you applied.")
    if len(levels) < 2:
        raise SigtestError(
            f"The treatment {name!r} has only one arm ({listing(levels) or 'all missing'}). "
            "The data needs treated and control rows; check any filter that you applied."
            + as_hint(shifted_columns(frame))
        )
    if treated is None and control is None and set(levels) == {0, 1}:
        treated = 1
    chosen = [_find(name, every, *pair) for pair in (("treated", treated), ("control", control))]
    rest = [level for level in levels if level not in (*chosen[0], *chosen[1])]
    if chosen.count(()) == 1 and len(rest) == 1:
        chosen[chosen.index(())] = (rest[0],)
    if not all(chosen):
        hint = " compare_arms() tests each of several against one control." * (len(levels) > 2)
        hint = " A dose must first be cut into two arms." if len(levels) > FEW_LEVELS else hint
        hint = as_hint(shifted_columns(frame)) or hint
        raise SigtestError(
            f"The treatment {name!r} has the levels {listing(levels)}. Say which two to compare "
            f"with treated= and control=.{hint}"
        )
    if both := [level for level in chosen[0] if level in chosen[1]]:
        raise SigtestError(f"treated and control are both {listing(both)}. Name different levels.")
    first, second = (arm if len(arm) > 1 else arm[0] for arm in chosen)
    return Arms(name, first, second)


def choose_treated(frame: pd.DataFrame, name: str, treated: Any, control: Any) -> list[Arm]:
    """List the arms to compare with the control: those in `treated`, or else all others."""
    if treated is None:
        levels = list(_levels(frame, name).levels)
        taken = _find(name, levels, "control", control)
        treated = [x for x in levels if x not in taken and not is_blank(x)] or [None]
        if len(treated) > _MOST_ARMS:
            raise SigtestError(
                f"The treatment {name!r} has {len(levels):,} levels. Cut a dose into a few arms "
                "first, or list the arms to compare in treated=."
            )
    several = list(treated) if pd.api.types.is_list_like(treated) else [treated]
    arms = [choose_arms(frame, name, arm, control).treated for arm in several or [[]]]
    return list(dict.fromkeys(arms))


def _levels(frame: pd.DataFrame, name: str) -> Column:
    found = read_labels(column(frame, name, "treatment"), name)
    if twins := near_duplicates(found.without_blanks().levels):
        raise SigtestError(
            f"Levels of the treatment {name!r} {twins}. Clean them first, for example with "
            "str.strip().str.lower()."
        )
    return found


def _match(wanted: Any, levels: Sequence[Level]) -> Level | None:
    """Find a level, also where it is a single-precision float or a partly labelled number."""
    if wanted in levels:
        return levels[levels.index(wanted)]
    for level in levels:
        if isinstance(level, float) and isinstance(wanted, float) and abs(wanted) < 1e38:
            if float(np.float32(level)) == float(np.float32(wanted)) in (level, wanted):
                return level
        elif spelling(level) == spelling(wanted):
            return level
    return None


def _find(name: str, levels: list[Level], argument: str, given: Any) -> tuple[Level, ...]:
    if given is None:
        return ()
    several = list(given) if pd.api.types.is_list_like(given) else [given]
    if isinstance(given, dict) or not several or not all(map(pd.api.types.is_scalar, several)):
        raise SigtestError(
            f"{argument}= takes one level of the treatment {name!r}, or a list of levels to pool."
        )
    found = []
    for wanted in several:
        found.append(None if pd.isna(wanted) else _match(wanted, levels))
        if found[-1] is None:
            texts = [level for level in levels if isinstance(level, str)]
            raise SigtestError(
                f"{argument}={wanted!r} is not a level of the treatment {name!r}."
                f"{suggestion(wanted, texts)} Its levels are {listing(levels)}."
            )
    return tuple(level for level in levels if level in found)

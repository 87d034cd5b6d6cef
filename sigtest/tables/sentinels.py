"""Notice numbers that stand for something else: -999 for missing, or SAS's zero."""

from __future__ import annotations

import re

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import Notes
from sigtest.notes import Note, caveat

_CODE = re.compile(r"-[789]|9|-?(9+[5-9]|88+|77+|666+|99+\.9+)")
_FEWEST_ROWS = 20  # in fewer, any value may stand apart
_MOST_CODES = 5  # at one end of the scale, as from 995 to 999
SAS_ZERO = 16.0**-65  # the smallest number of a transport file
_RECODE = "If that is a code for a missing value, write {} first: here it counts as a number."


def misread_zeros(values: Array, name: str) -> Note | None:
    """Name the cause and the remedy, if a column holds what pandas makes of SAS's zeros."""
    if values.dtype != float or not (values == SAS_ZERO).any():
        return None
    fact = f"$1 holds {SAS_ZERO:.2g}, which is how pandas reads 0 from a SAS transport file."
    return caveat(fact, f"Write df = df.replace({SAS_ZERO!r}, 0) first.", name)


def missing_codes(values: Array) -> list[str]:
    """List the extreme values that are spelled like such codes and lie far from all the others."""
    found = []
    for extreme in (np.fmin, np.fmax) if len(values) >= _FEWEST_ROWS else ():
        rest, codes = values, list[str]()
        while len(rest) and len(codes) < _MOST_CODES:
            end = extreme.reduce(rest)
            if not _CODE.fullmatch(code := str(end).removesuffix(".0")):
                break
            codes.append(code)
            rest = rest[(rest != end) & ~np.isnan(rest)]
            if len(rest) and _stands_apart(float(end), float(rest.min()), float(rest.max())):
                found += codes
                break
    return found


def _stands_apart(code: float, low: float, high: float) -> bool:
    gap = max(low - code, code - high)
    return low < high and (gap >= high - low or code <= -9 < 0 <= low)


def warn_of_missing_codes(values: Array, name: str, notes: Notes, handled: str = "") -> None:
    """Warn of such codes, unless the code of a term, `handled`, names them."""
    if not handled and (cause := misread_zeros(values, name)):
        notes.warn(cause)
    named = re.findall(r"\d+(?:\.\d*[1-9])?", handled)
    if codes := [code for code in missing_codes(values) if code.lstrip("-") not in named]:
        notes.warn(
            caveat(
                f"$1 holds {' and '.join(codes)}, far from its other values.",
                _RECODE.format(f"replace([{', '.join(codes)}], np.nan)"),
                name,
                in_r=_RECODE.format(f"replace(x, x %in% c({', '.join(codes)}), NA)"),
            )
        )

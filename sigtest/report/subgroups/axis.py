"""The limits and the ticks of a forest plot's axis."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import SigtestError, brief, is_number

_WIDE = 3  # an interval this many times as long as a typical one may run off the axis
_APART = 0.135  # the share of the axis that keeps two ticks' labels apart
_BELOW_ONE = (0.999, 0.99, 0.98, 0.95, 0.9, 0.8, 0.5, 0.25, 0.1, 0.01, 0.001)
_ABOVE_ONE = (1.001, 1.01, 1.02, 1.05, 1.1, 1.25, 1.5, 2, 4, 10, 100, 1000)


def choose_axis(marks: pd.DataFrame, is_ratio: bool, xlim: object) -> tuple[Array, float, float]:
    """Return round ticks and the limits. A ratio's axis has a tick on either side of 1."""
    low, high = _limits(marks, is_ratio) if xlim is None else _checked(xlim, is_ratio)
    if not is_ratio:
        return _round_steps(low, high), low, high
    ticks, least = _ratio_ticks(low, high), _APART * math.log(high / low)
    for end, choices, has_tick in ((low, _BELOW_ONE, ticks < 1), (high, _ABOVE_ONE, ticks > 1)):
        if not has_tick.any():
            far = next((x for x in choices if abs(math.log(x)) >= least), choices[-1])
            tick = far if xlim is None or low <= far <= high else end
            ticks = np.union1d(ticks, [tick])
    return ticks, min(low, ticks[0]), max(high, ticks[-1])


def _checked(xlim: object, is_ratio: bool) -> tuple[float, float]:
    given = xlim.tolist() if isinstance(xlim, np.ndarray) else xlim
    if isinstance(given, list | tuple) and len(given) == 2 and all(map(is_number, given)):
        low, high = map(float, given)
        if (0 if is_ratio else -math.inf) < low <= is_ratio <= high < math.inf and low < high:
            return low, high
    around = "above 0 and on either side of 1" if is_ratio else "on either side of 0"
    raise SigtestError(f"xlim must be two rising numbers, {around}, not {brief(xlim)}.")


def _limits(marks: pd.DataFrame, is_ratio: bool) -> tuple[float, float]:
    """Hold no effect, and all but the longest intervals."""
    with np.errstate(all="ignore"):
        values = marks[["low", "estimate", "high"]].to_numpy()
        values = np.log(values) if is_ratio else values
        lengths = values[:, 2] - values[:, 0]
    is_own = np.isfinite(lengths) & (marks.kind != "shrunken")
    typical = np.median(lengths[is_own]) if is_own.any() else np.inf
    shown = np.append(values[lengths <= _WIDE * typical], 0.0)
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max()
    spare = 0.04 * (high - low) or 1.0
    low, high = low - spare, high + spare
    return (math.exp(max(low, -25)), math.exp(min(high, 25))) if is_ratio else (low, high)


def _ratio_ticks(low: float, high: float) -> Array:
    if high / low < 6:
        ticks = _round_steps(low, high).round(12)
        # On a log axis, equal steps crowd together at the upper end.
        ticks = ticks[
            np.log(ticks / np.append(ticks[0] / 9, ticks[:-1])) > _APART * np.log(high / low)
        ]
        return np.union1d(ticks, [1.0])
    if high / low < 70:
        ticks = 2.0 ** np.arange(-7, 8)
    else:
        ticks = 10.0 ** (np.arange(-11, 12) * math.ceil(math.log10(high / low) / 5))
    return ticks[(ticks >= low) & (ticks <= high)]


def _round_steps(low: float, high: float) -> Array:
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * x for x in (1, 2, 2.5, 5, 10) if power * x * 5.5 >= high - low)
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step

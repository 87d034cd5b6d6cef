"""Numbers as text."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

#: Significant digits of the smallest standard error in a table.
DIGITS = 3
_MOST_DECIMALS = 6  # or zeros before the point; beyond that, powers of ten are easier to read

Format = Callable[[float], str]


def percent(share: float) -> str:
    """Write a level or a coverage with all its digits, so that none rounds to 100%."""
    return np.format_float_positional(round(100 * share, 13), trim="-") + "%"


def degrees_words(degrees: float) -> str:
    """Write degrees of freedom, with one decimal where that matters."""
    return f"{degrees:,.{1 if degrees < 100 else 0}f}".removesuffix(".0")


def interval_alpha(alpha: float) -> float:
    """Return 1 - the coverage that matches a one-sided test at `alpha`, but at most 0.05."""
    return min(2 * alpha, 0.05)


def format_pvalue(value: float, digits: int = DIGITS) -> str:
    """Write a p-value with four decimals, or with two digits if it is smaller than that."""
    if math.isnan(value):
        return ""
    if value < 1e-300:
        return "<1e-300"
    decimals = digits + 1
    return f"{value:.{decimals}f}" if value >= 10**-decimals else f"{value:.1e}"


def printed_pvalue(value: float, digits: int = DIGITS) -> str:
    """Write a p-value for a paper, which has no use for powers of ten."""
    smallest = 10.0 ** -(digits + 1)
    return f"<{smallest:.{digits + 1}f}" if value < smallest else format_pvalue(value, digits)


def p_equals(text: str) -> str:
    """Put a formatted p-value into a sentence."""
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def common_format(errors: Iterable[float], digits: int = DIGITS) -> Format:
    """Return a format with enough decimals for every standard error. NaN becomes nothing."""
    smallest = min((se for se in errors if 0 < se < math.inf), default=1.0)
    decimals = digits - 1 - math.floor(math.log10(smallest))

    def number(value: float) -> str:
        if math.isnan(value):
            return ""
        if abs(decimals + DIGITS - digits) > _MOST_DECIMALS:
            return f"{value + 0.0:.{digits - 1}e}"
        text = f"{value:.{max(decimals, 0)}f}"
        return text if float(text) else text.removeprefix("-")

    return number


def format_interval(low: float, high: float, number: Format) -> str:
    """Write an interval, or nothing if there is none."""
    return "" if math.isnan(low) else f"[{number(low)}, {number(high)}]"

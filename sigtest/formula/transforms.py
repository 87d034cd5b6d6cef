"""The functions that a formula may call without the caller defining them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from sigtest.errors import SigtestError
from sigtest.formula.cuts import cut
from sigtest.tables import limits

BASES = ("bs", "cr", "cc", "cs", "poly")


def check_values(rows: int, columns: int, cause: str) -> None:
    """Refuse to compute a table that would take too much memory."""
    if rows * columns > limits.MAX_VALUES:
        raise SigtestError(
            f"{cause} would compute {columns:,} columns for {rows:,} rows; the limit is "
            f"{limits.MAX_VALUES:,} values. Use plain columns, which take no extra memory (trees "
            "find interactions and curves themselves), or fewer rows at a time."
        )


def _basis(name: str, **defaults: Any) -> Callable[..., Any]:
    """Wrap a spline or polynomial, so that its size is checked before it is built."""

    @functools.wraps(TRANSFORMS[name])  # also copies the mark of a stateful transform
    def bounded(values: Any, *args: Any, **options: Any) -> Any:
        sizes = [*args[: 3 if name == "bs" else 2]]
        sizes += [options[key] for key in ("df", "degree", "knots") if key in options]
        size = int(max((len(x) if np.ndim(x) else x or 0 for x in sizes), default=0))
        if size > limits.MAX_BASIS:
            raise SigtestError(
                f"{name}() asks for {size:,} columns; the limit for one spline or polynomial is "
                f"{limits.MAX_BASIS}. Ask for fewer."
            )
        check_values(len(values), size, f"{name}()")
        return TRANSFORMS[name](values, *args, **{**defaults, **options})

    return bounded


def _log(values: Any, base: Any = None) -> Any:
    """Take a logarithm. numpy's would write its result into the second argument."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose row by row. Beside text, numpy would turn NaN into the word "nan"."""
    yes, no = (np.array(x, dtype=object) if isinstance(x, str) else x for x in (yes, no))
    return np.where(test, yes, no)


def _round(values: Any, digits: int = 0, decimals: int = 0) -> Any:
    """Round, under R's or numpy's name for the number of places."""
    return np.round(values, digits or decimals)


#: Some of these names are R's spellings.
KNOWN: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in ("I", "center", "scale", "standardize")},
    **{name: _basis(name) for name in BASES},
    # New data reaches beyond the old range sooner or later; by default that would be an error.
    "bs": _basis("bs", extrapolation="extend"),
    **{name: getattr(np, name) for name in ("exp", "log2", "log10", "log1p")},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "floor", "sign")},
    "log": _log,
    "round": _round,
    "ceiling": np.ceil,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "cut": cut,
    "ifelse": _ifelse,
    "isna": pd.isna,
    "TRUE": True,
    "FALSE": False,
    "NA": np.nan,
    "np": np,
}

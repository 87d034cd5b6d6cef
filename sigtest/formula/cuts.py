"""`cut(age, [50, 65])`: a number as ordered levels, between the user's own cuts."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError, brief


def range_labels(cuts: Sequence[str], right: bool = False) -> list[str]:
    """Name the ranges below, between and above the cuts. With `right`, each ends at its cut."""
    if right:
        return [f"<= {cuts[0]}", *(f"> {a} to {b}" for a, b in pairwise(cuts)), f"> {cuts[-1]}"]
    return [f"< {cuts[0]}", *(f"{a} to < {b}" for a, b in pairwise(cuts)), f">= {cuts[-1]}"]


def cut(values: Any, breaks: Any, labels: Any = None, right: bool = False) -> pd.Categorical:
    """Give each value its range. The outer ranges have no end, so no value is left out."""
    given = np.asarray(breaks)
    are_numbers = given.dtype.kind in "iuf" and given.ndim == 1
    cuts = given[~np.isinf(given)] if are_numbers else np.empty(0)
    if not len(cuts) or np.isnan(cuts).any() or np.any(cuts[1:] <= cuts[:-1]):
        raise SigtestError(
            f"cut() takes a list of rising numbers, as in cut(age, [50, 65]), not {brief(breaks)}."
        )
    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        raise SigtestError("cut() takes a column of numbers. Use a category as it is.")
    words = range_labels([repr(x).removesuffix(".0") for x in cuts.tolist()], right)
    if labels is not None and (np.ndim(labels) != 1 or len(set(labels)) != len(words)):
        raise SigtestError(f"cut() needs {len(words)} different labels, for {', '.join(words)}.")
    # In single precision, 5.7 lies below the cut 5.7 unless that is rounded likewise.
    cuts = cuts.astype(values.dtype) if values.dtype.kind == "f" else cuts
    codes = np.searchsorted(cuts, values, "left" if right else "right")
    codes = np.where(np.isnan(values), -1, codes)
    return pd.Categorical.from_codes(codes, pd.Index(words if labels is None else labels), True)

"""Read each term of a formula as one variable with a few levels."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import SigtestError
from sigtest.formula.cuts import range_labels
from sigtest.formula.encoder import Encoder
from sigtest.rules.thresholds import threshold_between
from sigtest.rules.words import level_words, value_words
from sigtest.search.axes import Bins
from sigtest.tables.columns import NUMBER
from sigtest.tables.features import Features

EVERYONE, MISSING = "everyone", "missing"
_LONGEST_VALUE = 12  # characters; a longer one is named by its range
_THIRDS, _HALF = np.array([1 / 3, 2 / 3]), np.array([1 / 2])
_SAMPLED_ROWS = 50_000  # place a third to within half a percent


@dataclass(frozen=True)
class Factor:
    """A variable, the words for its levels, and each row's position among them.

    If it `has_missing` values, they are the last level.
    """

    name: str
    levels: tuple[str, ...]
    codes: Array
    has_missing: bool = False

    @classmethod
    def everyone(cls, rows: int) -> Factor:
        """Put all rows in one level."""
        return cls(EVERYONE, (EVERYONE,), np.zeros(rows, np.intp))

    @classmethod
    def of(cls, features: Features, j: int, cut_like: Features | None = None) -> Factor:
        """Keep a category's levels, or cut a number into thirds. Missing values come last.

        The thirds are those of the same number in `cut_like`, if that has it.
        """
        feature, values = features.columns[j], features.column(j)
        if feature.categorical:
            words = [level_words(x) if x == MISSING else str(x) for x in feature.levels]
            codes = np.nan_to_num(values, nan=len(words)).astype(np.intp)
        else:
            names = [x.name for x in cut_like.columns] if cut_like else []
            if cut_like and feature.name in names:
                features, j = cut_like, names.index(feature.name)
            words, codes = _thirds(features, j, values)
        is_used = np.bincount(codes, minlength=len(words) + 1) > 0
        levels = tuple(x for x, used in zip([*words, MISSING], is_used, strict=True) if used)
        codes = codes if is_used[:-1].all() else (np.cumsum(is_used) - 1)[codes]
        return cls(feature.name, levels, codes, bool(is_used[-1]))


def check_terms(encoder: Encoder) -> None:
    """Refuse a formula without variables, and a term that is not one variable."""
    if not encoder.features:
        raise SigtestError(
            'A subgroup table needs a covariate that varies, as in "y ~ sex + age". For the '
            'effect in everyone alone, use sigsubgroup with subgroup="everyone".'
        )
    for feature in encoder.features:
        names = [encoder.variables[i].name for i, _, _ in feature.parts]
        if any(column or level is not None for _, column, level in feature.parts):
            column = re.sub(r"^\w+\(([^,()]+).*", r"\1", names[-1])
            example = "sex:I(age >= 65)" if len(names) > 1 else f"{column} alone"
            raise SigtestError(
                f"The term {':'.join(names)!r} gives several columns of numbers, but each term of "
                f"a subgroup table is one variable with levels. Write it as in {example}. A term "
                "that only removes noise goes in adjust=."
            )


def _thirds(features: Features, j: int, values: Array) -> tuple[list[str], Array]:
    """Name the ranges of a number and place each row. A range of one value is named by it."""
    kind, few = features.columns[j].kind, features.thinned(_SAMPLED_ROWS)
    cuts = _cuts(few, j) or _cuts(features, j)
    missing = np.isnan(values).view(np.uint8) * np.uint8(len(cuts) + 1)
    codes = sum((values >= cut for cut in cuts), missing)
    words = range_labels([value_words(cut, kind) for cut in cuts]) if cuts else [""]
    for k in range(len(words)):
        inside = codes == k
        first = values[inside.argmax()]
        is_short = not cuts or len(_value(first, kind)) <= _LONGEST_VALUE
        if is_short and not np.any(inside & (values != first)):
            words[k] = _value(first, kind)
    return words, codes.astype(np.intp)


def _cuts(features: Features, j: int) -> list[float]:
    """Cut near the thirds.

    A lowest or highest value that a third of the rows share, as 0, stays apart, and the other
    rows are cut in half.
    """
    kind, values = features.columns[j].kind, features.column(j)
    present = values[~np.isnan(values)]
    if not len(present) or (low := float(present.min())) == (high := float(present.max())):
        return []
    cuts = Bins.of(features, j, _THIRDS).edges.tolist()
    at_low, at_high = (3 * np.sum(present == end) > len(present) for end in (low, high))
    after_low = threshold_between(low, float(present[present > low].min()), kind)
    before_high = threshold_between(float(present[present < high].max()), high, kind)
    if at_low and at_high:
        cuts = [after_low, before_high]
    elif at_low or at_high or not cuts:
        others = features.take(np.flatnonzero(values < high if at_high else values > low))
        cuts = [before_high if at_high else after_low, *Bins.of(others, j, _HALF).edges.tolist()]
    for k, cut in enumerate(cuts):
        if kind == NUMBER and not cut.is_integer():  # of whole years, "from 49.5" is "from 50"
            first = float(values[values >= cut].min())
            cuts[k] = min(first, cut, key=lambda x: len(value_words(x, kind)))
    return sorted(set(cuts))


def _value(value: float, kind: str) -> str:
    """Write a value of the data, which may have been stored in single precision."""
    with np.errstate(over="ignore"):
        is_single = kind == NUMBER and not value.is_integer() and float(np.float32(value)) == value
    return value_words(float(str(np.float32(value))) if is_single else value, kind)

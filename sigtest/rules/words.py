"""Conditions in words."""

from __future__ import annotations

import math
from collections.abc import Sequence

import pandas as pd

from sigtest.rules.boxes import Box, Condition
from sigtest.tables.columns import DATE, NUMBER, ORDERED
from sigtest.tables.features import Feature
from sigtest.tables.text import level_words as level_words


def value_words(value: float, kind: str) -> str:
    """Write a threshold with every digit that it has."""
    if kind == NUMBER:
        return repr(float(value)).removesuffix(".0")
    time = pd.Timestamp(int(value), unit="us") if kind == DATE else pd.Timedelta(int(value), "us")
    return str(time).removesuffix(" 00:00:00").removesuffix(" +00:00:00")


def condition_words(condition: Condition, feature: Feature, alone: bool = True) -> str:
    """Write one condition. Beside others, an "or missing" goes in brackets."""
    name = feature.name
    if condition.only_missing:
        return f"{name} is missing"
    if condition.levels is None:
        text = _range_words(condition, feature)
    else:
        text = _levels_words(condition.levels, feature)
    if not condition.missing:
        return text
    return f"{text} or missing" if alone else f"({text} or missing)"


def box_words(box: Box, features: Sequence[Feature]) -> str:
    """Write all conditions of a box."""
    alone = len(box.conditions) == 1
    parts = [condition_words(c, features[c.feature], alone) for c in box.conditions]
    return " and ".join(parts) or "everyone"


def exception_words(boxes: Sequence[Box], features: Sequence[Feature]) -> str | None:
    """Write the rows that are in none of several boxes, if one box holds exactly those."""
    if len(boxes) < 2 or any(len(box.conditions) != 1 for box in boxes):
        return None
    by_feature: dict[int, list[Condition]] = {}
    for box in boxes:
        by_feature.setdefault(box.conditions[0].feature, []).append(box.conditions[0])
    parts, gaps = [], []
    for j, conditions in by_feature.items():
        if (words := _opposite_words(conditions, features[j])) is None:
            return None
        parts.append(words)
        gaps.append(not any(condition.missing for condition in conditions))
    if all(gaps):
        return " and ".join(parts) + (" (each or missing)" if len(parts) > 1 else " or missing")
    return " and ".join(
        f"({words} or missing)" if gap else words for words, gap in zip(parts, gaps, strict=True)
    )


def _opposite_words(conditions: list[Condition], feature: Feature) -> str | None:
    """Write the values that are present and meet none of the conditions, if that is simple."""
    first = conditions[0]
    if first.levels is not None:
        taken = {level for condition in conditions for level in condition.levels or ()}
        others = tuple(k for k in range(len(feature.levels)) if k not in taken)
        return _levels_words(others, feature) if others else None
    if first.is_point and len(conditions) == 1:
        return f"{feature.name} != {value_words(first.low, feature.kind)}"
    low, high = -math.inf, math.inf
    for condition in conditions:
        if condition.low == -math.inf:
            low = max(low, condition.high)
        elif condition.high == math.inf:
            high = min(high, condition.low)
        else:
            return None
    return _range_words(Condition(first.feature, low, high), feature) if low < high else None


def _range_words(condition: Condition, feature: Feature) -> str:
    if condition.is_point:
        return f"{feature.name} = {value_words(condition.low, feature.kind)}"
    low, high = (
        value_words(bound, feature.kind) if math.isfinite(bound) else ""
        for bound in (condition.low, condition.high)
    )
    if low and high:
        return f"{low} <= {feature.name} < {high}"
    if low or high:
        return f"{feature.name} >= {low}" if low else f"{feature.name} < {high}"
    return f"{feature.name} is not missing"


def _levels_words(levels: tuple[int, ...], feature: Feature) -> str:
    name, words = feature.name, [level_words(feature.levels[k]) for k in levels]
    if len(levels) == 1:
        return f"{name} = {words[0]}"
    if len(levels) == len(feature.levels):
        return f"{name} is not missing"
    # Between numbers, <= would be read by their size, whatever order the levels were given.
    is_ordered = feature.kind == ORDERED and (
        isinstance(feature.levels[0], str) or list(feature.levels) == sorted(feature.levels)
    )
    if is_ordered and len(levels) > 3 and levels[-1] - levels[0] + 1 == len(levels):
        if levels[0] == 0:
            return f"{name} <= {words[-1]}"
        if levels[-1] == len(feature.levels) - 1:
            return f"{name} >= {words[0]}"
        return f"{words[0]} <= {name} <= {words[-1]}"
    return f"{name} in {{{', '.join(words)}}}"

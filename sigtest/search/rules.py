"""A few conditions as a rule that prints, draws and saves like a tree."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.rules.boxes import Box, BoxRule, Condition, Node, in_whole_numbers
from sigtest.tables.features import Features


@dataclass(frozen=True)
class ShortRule:
    """The rows that meet all the conditions or, if it `is_opposite`, all other rows."""

    conditions: tuple[Condition, ...]
    is_opposite: bool = False

    def holds(self, features: Features) -> Array:
        """Mark its rows."""
        inside = np.ones(len(features), bool)
        for condition in self.conditions:
            inside &= condition.holds(features.column(condition.feature))
        return inside != self.is_opposite

    def model(self, features: Features, inside: float = 1.0, outside: float = 0.0) -> BoxRule:
        """Give one value to its rows, and another to the rest."""
        values = (outside, inside) if self.is_opposite else (inside, outside)
        return replace(as_rule(self.conditions, *values, features), is_either=self.is_opposite)


def as_rule(
    conditions: tuple[Condition, ...], inside: float, outside: float, features: Features
) -> BoxRule:
    """Give one value to the rows that meet all the conditions, and another to the rest."""
    nodes, rest = [Node(-1, None)], []
    for condition in conditions:
        parent = len(nodes) - 1
        for other in _opposites(condition, features):
            nodes.append(Node(parent, other, outside))
            rest.append(Box((other,), outside))
        nodes.append(Node(parent, condition))
    nodes[-1] = replace(nodes[-1], value=inside)
    boxes = [box for box in (Box(conditions, inside), *rest) if box.value]
    rule = BoxRule(tuple(sorted(boxes, key=lambda box: -box.value)), tuple(nodes))
    return in_whole_numbers(rule, features)


def _opposites(condition: Condition, features: Features) -> list[Condition]:
    """Return the one or two conditions that take the rows which fail this one."""
    j = condition.feature
    missing = not condition.missing and bool(np.isnan(features.column(j)).any())
    if condition.levels is not None:
        rest = set(range(len(features.columns[j].levels))) - set(condition.levels)
        return [Condition(j, levels=tuple(sorted(rest)), missing=missing)]
    if condition.only_missing:
        return [Condition(j)]
    sides = [Condition(j, high=condition.low)] if condition.low > -math.inf else []
    sides += [Condition(j, low=condition.high)] if condition.high < math.inf else []
    first, *others = sides or [Condition(j, math.inf, math.inf)]
    return [replace(first, missing=missing), *others]

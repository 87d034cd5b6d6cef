"""A readable rule: a few boxes, each a list of conditions on single features.

Predictions, words and SQL all come from the boxes, so they cannot disagree.
"""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.models.trees import Forest
from sigtest.rules.thresholds import threshold_between
from sigtest.tables.columns import NUMBER
from sigtest.tables.features import Features

# Simplifying compares all pairs of boxes; a rule with more than this is not for reading anyway.
_MOST_SIMPLIFIED = 200
_COMPUTED = re.compile(r"^[({]|\S\(")  # the name of a term such as log2(dose)


@dataclass(frozen=True)
class Condition:
    """A feature lies in [low, high) or, if it is categorical, among `levels`.

    A missing value meets the condition only if `missing` is true.
    """

    feature: int
    low: float = -math.inf
    high: float = math.inf
    levels: tuple[int, ...] | None = None
    missing: bool = False

    @property
    def only_missing(self) -> bool:
        """Whether no value that is present meets the condition."""
        return self.low >= self.high or self.levels == ()

    @property
    def is_point(self) -> bool:
        """Whether `low` is the only number in the range."""
        return math.isfinite(self.high) and self.high == math.nextafter(self.low, math.inf)

    def holds(self, values: Array) -> Array:
        """Test the feature's values."""
        if self.levels is None:
            inside = (values >= self.low) & (values < self.high)
        else:
            inside = np.isin(values, self.levels)
        return np.asarray(inside | np.isnan(values) if self.missing else inside)

    def both(self, other: Condition) -> Condition:
        """Intersect with another condition on the same feature."""
        missing = self.missing and other.missing
        if self.levels is not None:
            levels = tuple(sorted(set(self.levels) & set(other.levels or ())))
            return replace(self, levels=levels, missing=missing)
        low, high = max(self.low, other.low), min(self.high, other.high)
        low, high = (low, high) if low < high else (math.inf, math.inf)
        return Condition(self.feature, low, high, None, missing)

    def either(self, other: Condition) -> Condition | None:
        """Unite with another condition on the same feature, if that is one condition."""
        missing = self.missing or other.missing
        if self.levels is not None:
            levels = tuple(sorted({*self.levels, *(other.levels or ())}))
            return replace(self, levels=levels, missing=missing)
        if self.only_missing or other.only_missing:
            return replace(other if self.only_missing else self, missing=missing)
        if max(self.low, other.low) > min(self.high, other.high):
            return None
        return Condition(
            self.feature, min(self.low, other.low), max(self.high, other.high), None, missing
        )


@dataclass(frozen=True)
class Box:
    """Rows that meet all the conditions get the value."""

    conditions: tuple[Condition, ...]
    value: float

    def holds(self, block: Array) -> Array:
        """Test a block of features by rows."""
        inside = np.ones(block.shape[1], dtype=bool)
        for condition in self.conditions:
            inside &= condition.holds(block[condition.feature])
        return inside


@dataclass(frozen=True)
class Node:
    """A node of the tree behind the boxes, kept for drawing it. Only leaves have a value."""

    parent: int
    condition: Condition | None
    value: float | None = None


@dataclass(frozen=True)
class BoxRule:
    """Rows in no box get 0. Boxes overlap only if their values are equal.

    One that `is_either` was found as one condition or another, and is written so.
    """

    boxes: tuple[Box, ...]
    nodes: tuple[Node, ...]
    is_either: bool = False

    @classmethod
    def constant(cls, value: float) -> BoxRule:
        """Select everyone (1) or nobody (0)."""
        return cls((Box((), value),) if value else (), (Node(-1, None, value),))

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        out = np.zeros(block.shape[1])
        for box in self.boxes:
            out[box.holds(block)] = box.value
        return out

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        return {node.condition.feature for node in self.nodes if node.condition}

    def node_sizes(self, features: Features) -> tuple[int, ...]:
        """Count the rows that reach each node."""
        sizes, needed = np.zeros(len(self.nodes), dtype=int), sorted(self.needs())
        for span in features.spans():
            block = features.block(span, needed)
            inside = [np.ones(block.shape[1], dtype=bool)]
            for node in self.nodes[1:]:
                assert node.condition is not None
                meets = node.condition.holds(block[node.condition.feature])
                inside.append(inside[node.parent] & meets)
            sizes += [np.count_nonzero(rows) for rows in inside]
        return tuple(sizes.tolist())


def boxes_from_tree(tree: Forest, features: Features) -> BoxRule:
    """Restate one tree, grown on `features`, with short thresholds and as few boxes as we can."""
    # Children follow their parents, so going backwards finds subtrees with one value.
    common: list[float | None] = tree.value.tolist()
    for node in np.flatnonzero(tree.left)[::-1]:
        first, second = common[tree.left[node]], common[tree.left[node] + 1]
        common[node] = first if first == second else None

    gaps = {j: bool(np.isnan(features.column(j)).any()) for j in tree.needs()}
    nodes, boxes = [Node(-1, None)], []
    queue: list[tuple[int, int, Features, dict[int, Condition]]] = [(0, 0, features, {})]
    while queue:
        node, place, rows, path = queue.pop(0)
        if (value := common[node]) is not None:
            boxes.append((path, value))
            nodes[place] = replace(nodes[place], value=value)
            continue
        j = int(tree.feature[node])
        values = rows.column(j)
        sides = _sides(tree, node, rows, values, gaps[j])
        reached = [bool(side.holds(values).any()) for side in sides]
        if not all(reached):  # a grid of cells can repeat a cut
            queue.append((int(tree.left[node]) + reached[1], place, rows, path))
            continue
        for child, side in enumerate(sides, int(tree.left[node])):
            narrowed = side.both(path[j]) if j in path else side
            nodes.append(Node(place, narrowed if side.levels else side))
            part = rows.take(np.flatnonzero(side.holds(values)))
            queue.append((child, len(nodes) - 1, part, {**path, j: narrowed}))

    def vacuous(condition: Condition) -> bool:
        if gaps[condition.feature] and not condition.missing:
            return False
        if condition.levels is None:
            return condition.low == -math.inf and condition.high == math.inf
        return len(condition.levels) == len(features.columns[condition.feature].levels)

    result = []
    for value in sorted({value for _, value in boxes if value}, reverse=True):
        paths = [path for path, own in boxes if own == value]
        while len(paths) <= _MOST_SIMPLIFIED and _simplify_once(paths):
            paths = [{j: c for j, c in path.items() if not vacuous(c)} for path in paths]
        result += [Box(tuple(path.values()), value) for path in paths]
    return in_whole_numbers(BoxRule(tuple(result), tuple(nodes)), features)


def in_whole_numbers(rule: BoxRule, features: Features) -> BoxRule:
    """Restate `age >= 49.5` as `age >= 50`, and `womens >= 0.5` as `womens = 1`.

    This looks at every row behind `features`, selected or not, so that no row of the data
    changes sides. Computed terms stay as they are: a database may round them differently, so
    their thresholds must lie between the values.
    """
    whole, binary = set(), set()
    for j in rule.needs():
        feature, values = features.columns[j], features.arrays[j]
        if feature.kind != NUMBER or len(feature.parts) > 1 or _COMPUTED.search(feature.name):
            continue
        if not any((np.floor(x) < x).any() for x in (values[:100], values)):
            whole.add(j)
            if ((values == 0) | (values == 1) | np.isnan(values)).all():
                binary.add(j)

    def restated(condition: Condition) -> Condition:
        if condition.feature not in whole or condition.only_missing or condition.is_point:
            return condition
        low, high = (float(np.ceil(bound)) + 0.0 for bound in (condition.low, condition.high))
        if condition.feature in binary and (low == 1) != (high == 1):
            low = float(low == 1)
            high = math.nextafter(low, math.inf)
        return replace(condition, low=low, high=high)

    boxes = (replace(box, conditions=tuple(map(restated, box.conditions))) for box in rule.boxes)
    nodes = (replace(x, condition=x.condition and restated(x.condition)) for x in rule.nodes)
    return BoxRule(tuple(boxes), tuple(nodes))


def _sides(
    tree: Forest, node: int, rows: Features, values: Array, has_gaps: bool
) -> tuple[Condition, Condition]:
    """Return the conditions of a node's children.

    A feature that was never missing in training has no learned side for missing values, so
    they meet neither condition. That is also how the printed rule reads.
    """
    j, cut = int(tree.feature[node]), float(tree.threshold[node])
    feature, missing_left = rows.columns[j], bool(tree.missing_left[node])
    left = Condition(j, missing=has_gaps and missing_left)
    right = Condition(j, missing=has_gaps and not missing_left)
    if feature.categorical:
        levels = np.arange(len(feature.levels))
        bits = np.unpackbits(tree.members[node], bitorder="little")
        goes_left = bits[levels + 1] > 0 if math.isnan(cut) else levels < cut
        return (
            replace(left, levels=tuple(levels[goes_left].tolist())),
            replace(right, levels=tuple(levels[~goes_left].tolist())),
        )
    below, above = values[values < cut], values[values >= cut]
    if len(below) and len(above):
        cut = threshold_between(float(below.max()), float(above.min()), feature.kind)
    return replace(left, high=cut), replace(right, low=cut)


def _implies(first: dict[int, Condition], second: dict[int, Condition], but: int = -1) -> bool:
    return all(j == but or (j in first and first[j].both(c) == first[j]) for j, c in second.items())


def _simplify_once(paths: list[dict[int, Condition]]) -> bool:
    """Drop a box inside another, or widen one into another. The union stays the same."""
    for (i, first), (_, second) in itertools.permutations(enumerate(paths), 2):
        if _implies(first, second):
            del paths[i]
            return True
        for j in sorted(first.keys() & second.keys()):
            wider = first[j].either(second[j])
            if wider is not None and wider != first[j] and _implies(first, second, but=j):
                first[j] = wider
                return True
    return False

"""Learn whose assignment to switch, when the reference treats some rows and not others.

The scores are reversed where the reference treats. A covariate that raises the effect then raises
them on one side and lowers them on the other, which no greedy search would see. So each side gets
a rule of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sigtest.data import limits
from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.leaves import as_printed
from sigtest.learners.sample import Learned, Sample
from sigtest.learners.subsets import best_subset
from sigtest.models.base import Blend, Model, predict
from sigtest.models.links import Only
from sigtest.rules.boxes import Box, Boxes, Condition, Node


def learn_by_side(
    learn: Callable[[Sample], Learned], sample: Sample, sides: tuple[int, ...], selective: bool
) -> Learned:
    """Learn on the given sides of the last feature, the reference.

    With `selective`, a side is dropped or weighted down if it would add more noise than signal.
    """
    j = len(sample.features.columns) - 1
    models: list[Model] = [Boxes.constant(0.0)] * 2
    totals, squares, settings = np.zeros(2), np.zeros(2), dict[str, object]()
    for side in sides:
        rows = np.flatnonzero(sample.features.column(j) == side)
        if len(rows) < limits.MIN_PART_ROWS:
            continue
        part = sample.take(rows)
        if sample.goal.test_rows:
            size = max(sample.goal.test_rows * len(rows) // len(sample), 1)
            part = replace(part, goal=replace(sample.goal, test_rows=size))
        learned = learn(part)
        models[side] = learned.model
        for name, value in learned.settings.items():
            earlier = settings.setdefault(name, value)
            settings[name] = value if earlier == value else f"{earlier} | {value}"
        selected = predict(models[side], part.features)
        totals[side] = np.sum(selected * sample.stats[rows, TOTAL])
        squares[side] = np.sum(selected**2 * sample.stats[rows, SQUARE])
    scales = np.ones(2)
    if sample.goal.weighted:
        scales = totals.clip(min=0) / squares.clip(min=1e-300)
        scales /= scales.max() or 1.0
    elif selective:
        scales = best_subset(totals, squares, sample.goal, len(sample))
    if all(isinstance(model, Boxes) for model in models):
        rules = [model for model in models if isinstance(model, Boxes)]
        return Learned(_joined(rules, scales.tolist(), j), settings)
    parts = tuple(Only(model, j, side) for side, model in enumerate(models))
    return Learned(Blend(0.0, tuple(scales.tolist()), parts), settings)


def _joined(rules: list[Boxes], scales: list[float], feature: int) -> Boxes:
    """Hang the two sides' trees under a split on the reference."""
    boxes, nodes = [], [Node(-1, None)]
    for side, (rule, scale) in enumerate(zip(rules, scales, strict=True)):
        rule = rule if scale else Boxes.constant(0.0)
        condition, start = Condition(feature, levels=(side,)), len(nodes)
        for box in rule.boxes:
            boxes.append(Box((condition, *box.conditions), as_printed(box.value * scale)))
        for node in rule.nodes:
            value = None if node.value is None else as_printed(node.value * scale)
            parent = start + node.parent if node.condition else 0
            nodes.append(Node(parent, node.condition or condition, value))
    boxes.sort(key=lambda box: -box.value)
    return Boxes(tuple(boxes), tuple(nodes)) if boxes else Boxes.constant(0.0)

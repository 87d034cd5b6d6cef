"""Learn whose assignment to switch, when the reference treats some rows and not others.

The scores are reversed where the reference treats. A covariate that raises the effect then raises
them on one side and lowers them on the other, which no greedy search would see. So each side gets
a rule of its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sigtest.kernels.criteria import SQUARE, TOTAL
from sigtest.learners.support.leaves import as_printed
from sigtest.learners.support.subsets import best_subset
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.models.base import Blend, Model, predict
from sigtest.models.links import Only
from sigtest.rules.boxes import Box, BoxRule, Condition, Node
from sigtest.tables import limits


def learn_by_side(
    learn: Callable[[TrainingSet], LearnerOutput],
    training: TrainingSet,
    sides: tuple[int, ...],
    selective: bool,
) -> LearnerOutput:
    """Learn on the given sides of the last feature, the reference.

    With `selective`, a side is dropped or weighted down if it would add more noise than signal.
    The model of the effect is that of treating, on both sides.
    """
    j = len(training.features.columns) - 1
    models: list[Model] = [BoxRule.constant(0.0)] * 2
    effects: list[Model] = []
    totals, squares, settings = np.zeros(2), np.zeros(2), dict[str, object]()
    for side in sides:
        rows = np.flatnonzero(training.features.column(j) == side)
        if len(rows) < limits.MIN_PART_ROWS:
            continue
        part = training.take(rows)
        if training.goal.test_rows:
            size = max(training.goal.test_rows * len(rows) // len(training), 1)
            part = replace(part, goal=replace(training.goal, test_rows=size))
        learned = learn(part)
        models[side] = learned.model
        effects += [Only(learned.effect, j, side)] if learned.effect else []
        for name, value in learned.settings.items():
            earlier = settings.setdefault(name, value)
            settings[name] = value if earlier == value else f"{earlier} | {value}"
        selected = predict(models[side], part.features)
        totals[side] = np.sum(selected * training.stats[rows, TOTAL])
        squares[side] = np.sum(selected**2 * training.stats[rows, SQUARE])
    effect = Blend(0.0, (1.0, -1.0), tuple(effects)) if len(effects) == 2 else None
    scales = np.ones(2)
    if training.goal.weighted:
        scales = totals.clip(min=0) / squares.clip(min=1e-300)
        scales /= scales.max() or 1.0
    elif selective:
        scales = best_subset(totals, squares, training.goal, len(training))
    if all(isinstance(model, BoxRule) for model in models):
        rules = [model for model in models if isinstance(model, BoxRule)]
        return LearnerOutput(_joined(rules, scales.tolist(), j), settings, effect)
    parts = tuple(Only(model, j, side) for side, model in enumerate(models))
    return LearnerOutput(Blend(0.0, tuple(scales.tolist()), parts), settings, effect)


def _joined(rules: list[BoxRule], scales: list[float], feature: int) -> BoxRule:
    """Hang the two sides' trees under a split on the reference."""
    boxes, nodes = [], [Node(-1, None)]
    for side, (rule, scale) in enumerate(zip(rules, scales, strict=True)):
        rule = rule if scale else BoxRule.constant(0.0)
        condition, start = Condition(feature, levels=(side,)), len(nodes)
        for box in rule.boxes:
            boxes.append(Box((condition, *box.conditions), as_printed(box.value * scale)))
        for node in rule.nodes:
            value = None if node.value is None else as_printed(node.value * scale)
            parent = start + node.parent if node.condition else 0
            nodes.append(Node(parent, node.condition or condition, value))
    boxes.sort(key=lambda box: -box.value)
    return BoxRule(tuple(boxes), tuple(nodes)) if boxes else BoxRule.constant(0.0)

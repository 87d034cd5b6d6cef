"""A subgroup that the user stated in advance, as a rule like any other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sigtest.errors import SigtestError, brief
from sigtest.formula.conditions import (
    FALSE,
    TRUE,
    UNKNOWN,
    Clause,
    StatedCondition,
    Truths,
    has_groups,
)
from sigtest.formula.encoder import Encoder
from sigtest.formula.variables import Variable
from sigtest.models.base import Blend, Model
from sigtest.models.links import Only
from sigtest.rules.boxes import Box, BoxRule, Condition, Node
from sigtest.rules.policy import Policy, Reference
from sigtest.tables.features import Feature

_MOST_BRANCHED = 10  # comparisons; a tree that branches on them can double with each


@dataclass(frozen=True)
class StatedPolicy(Policy):
    """Its features are the comparisons of a `condition`, whose words stay the user's.

    The condition says whom to treat. Against a reference the model selects the rows that this
    switches, and the condition's own rule is kept as `treats`.
    """

    condition: str = ""
    treats: BoxRule | None = None

    def sql(self, sign: int = 1) -> str:
        """Write the condition for the rule's value to have this sign."""
        if self.treats is None:
            return super().sql(sign)
        return replace(self, model=self.treats, reference=None, treats=None).sql(sign)

    def lines(self, joined: bool = False) -> list[str]:
        """Write the condition as it was stated."""
        if self.heterogeneity and not has_groups(self.condition):
            return [f"high: {self.condition}", f"low: not ({self.condition})"]
        text = self.condition.replace("\nor ", " or ") if joined else self.condition
        opening = [f"in place of {self.reference.name}, treat:"] if self.reference else []
        return [*opening, *text.split("\n")]


def comparison_words(condition: Condition, comparison: Feature) -> str:
    """Write a condition on a feature that is itself a comparison."""
    truths = {comparison.levels[k] for k in condition.levels or ()}
    if len(truths) != 1 or len(comparison.levels) == 1:
        return f"{comparison.name} is {'' if condition.missing else 'not '}missing"
    words = comparison.name if True in truths else f"not ({comparison.name})"
    return f"{words} or missing" if condition.missing else words


def switched_by(rule: BoxRule, reference: Reference | None, position: int) -> Model:
    """Select the rows where the rule and the reference differ. That has this feature's position."""
    if reference is None:
        return rule
    untreated = Blend(1.0, (-1.0,), (rule,))
    if not reference.varies:
        return untreated
    return Blend(0.0, (1.0, 1.0), (Only(rule, position, 0), Only(untreated, position, 1)))


def stated_rule(stated: StatedCondition, encoder: Encoder) -> BoxRule:
    """Give 1 to the rows that meet the condition, and -1 to those of any low group."""
    boxes = (
        *_boxes(stated.inside, 1.0, stated, encoder),
        *_boxes(stated.low, -1.0, stated, encoder),
    )
    if len(stated.comparisons) > _MOST_BRANCHED or has_groups(stated.text):
        return _box_by_box(boxes)
    nodes: list[Node] = []
    outside = -1.0 if stated.low else 0.0

    def grow(parent: int, condition: Condition | None, clauses: Sequence[Clause]) -> None:
        value = 1.0 if () in clauses else None if clauses else outside
        place = len(nodes)
        nodes.append(Node(parent, condition, value))
        if value is None:
            k = min(clause[0][0] for clause in clauses)
            for truths, left in _branches(clauses, k):
                grow(place, _condition(stated.comparisons[k], truths, encoder), left)

    grow(-1, None, stated.inside)
    rule = BoxRule(boxes, tuple(nodes))
    if {part.feature for box in boxes for part in box.conditions} - rule.needs():
        raise SigtestError(
            f"subgroup={brief(stated.text)} has a comparison that never matters. Leave it out."
        )
    return rule


def truth_of(stated: StatedCondition, encoder: Encoder) -> Model:
    """Give 1 where the condition is true, -1 where it is false, and 0 where it is unknown."""
    parts = (_box_by_box(_boxes(x, 1.0, stated, encoder)) for x in (stated.inside, stated.possible))
    return Blend(-1.0, (1.0, 1.0), tuple(parts))


def _branches(clauses: Sequence[Clause], k: int) -> list[tuple[Truths, list[Clause]]]:
    """Split on a comparison, and list what is left to meet on each side."""

    def left(truths: Truths) -> list[Clause]:
        possible = (clause for clause in clauses if truths & dict(clause).get(k, truths))
        return [tuple(x for x in clause if x[0] != k) for clause in possible]

    named = {truths for clause in clauses for j, truths in clause if j == k}
    sides = [FALSE, TRUE]
    if named <= {UNKNOWN, TRUE | FALSE}:
        sides = [TRUE | FALSE, UNKNOWN]
    elif any(None in truths for truths in named):
        sides = [x | UNKNOWN if left(x) == left(UNKNOWN) else x for x in sides]
        sides += [] if any(None in x for x in sides) else [UNKNOWN]
    return [(truths, left(truths)) for truths in sides]


def _box_by_box(boxes: tuple[Box, ...]) -> BoxRule:
    """Draw each box as a branch of its own."""
    nodes = [Node(-1, None)]
    for box in boxes:
        for depth, condition in enumerate(box.conditions):
            nodes.append(Node(len(nodes) - 1 if depth else 0, condition))
        nodes[-1] = replace(nodes[-1], value=box.value)
    return BoxRule(boxes, tuple(nodes))


def _boxes(
    clauses: Sequence[Clause], value: float, stated: StatedCondition, encoder: Encoder
) -> tuple[Box, ...]:
    return tuple(
        Box(tuple(_condition(stated.comparisons[k], truths, encoder) for k, truths in x), value)
        for x in clauses
    )


def _condition(comparison: Variable, truths: Truths, encoder: Encoder) -> Condition:
    """Return the condition for the comparison to have one of these values."""
    for j, feature in enumerate(encoder.features):
        variable = encoder.variables[feature.parts[0][0]]
        is_same = (variable.columns, variable.code) == (comparison.columns, comparison.code)
        if not is_same or len(feature.parts) > 1:
            continue
        if not feature.levels or not all(isinstance(level, bool) for level in feature.levels):
            raise SigtestError(
                f"In subgroup, {brief(comparison.name)} is neither true nor false. Compare it "
                'with something, as in "age >= 65".'
            )
        if len(feature.levels) == 2 or truths in (UNKNOWN, TRUE | FALSE):
            levels = tuple(k for k, level in enumerate(feature.levels) if level in truths)
            return Condition(j, levels=levels, missing=None in truths)
    raise SigtestError(
        f"In subgroup, {brief(comparison.name)} is the same in every row. Check its value and its "
        'unit. To test all rows, write subgroup="everyone".'
    )

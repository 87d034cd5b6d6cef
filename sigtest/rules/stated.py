"""A subgroup that the user stated in advance, as a rule like any other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from sigtest.errors import SigtestError, brief
from sigtest.formula.conditions import Clause, StatedCondition
from sigtest.formula.encoder import Encoder
from sigtest.formula.variables import Variable
from sigtest.models.base import Blend, Model
from sigtest.models.links import Only
from sigtest.rules.boxes import Box, BoxRule, Condition, Node
from sigtest.rules.policy import Policy, Reference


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
        if self.heterogeneity:
            return [f"high: {self.condition}", f"low: not ({self.condition})"]
        if self.reference:
            return [f"in place of {self.reference.name}, treat:", self.condition]
        return [self.condition]


def switched_by(rule: BoxRule, reference: Reference | None, position: int) -> Model:
    """Select the rows where the rule and the reference differ. That has this feature's position."""
    if reference is None:
        return rule
    untreated = Blend(1.0, (-1.0,), (rule,))
    if not reference.varies:
        return untreated
    return Blend(0.0, (1.0, 1.0), (Only(rule, position, 0), Only(untreated, position, 1)))


def stated_rule(stated: StatedCondition, encoder: Encoder, outside: float) -> BoxRule:
    """Give 1 to the rows that meet the condition, and `outside` to those that meet its negation."""
    sides = [_sides(comparison, encoder) for comparison in stated.comparisons]
    boxes = [
        Box(tuple(sides[k][wanted] for k, wanted in clause), value)
        for clauses, value in ((stated.inside, 1.0), (stated.outside, outside))
        for clause in clauses
        if value
    ]
    nodes: list[Node] = []

    def grow(parent: int, condition: Condition | None, clauses: Sequence[Clause]) -> None:
        value = 1.0 if () in clauses else None if clauses else outside
        place = len(nodes)
        nodes.append(Node(parent, condition, value))
        if value is None:
            k = min(clause[0][0] for clause in clauses)
            for found in (False, True):
                possible = [clause for clause in clauses if (k, not found) not in clause]
                grow(place, sides[k][found], [tuple(x for x in c if x[0] != k) for c in possible])

    grow(-1, None, stated.inside)
    rule = BoxRule(tuple(boxes), tuple(nodes))
    if {part.feature for box in boxes for part in box.conditions} - rule.needs():
        raise SigtestError(
            f"subgroup={brief(stated.text)} has a comparison that never matters. Leave it out."
        )
    return rule


def _sides(comparison: Variable, encoder: Encoder) -> tuple[Condition, Condition]:
    """Return the conditions for the comparison to be false, and to be true."""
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
        if len(feature.levels) == 2:
            false, true = (Condition(j, levels=(feature.levels.index(x),)) for x in (False, True))
            return false, true
    raise SigtestError(
        f"In subgroup, {brief(comparison.name)} is the same in every row. Check its value and its "
        'unit. To test all rows, write subgroup="everyone".'
    )

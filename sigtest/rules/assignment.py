"""A rule that gives each row one of several arms. Arms are numbered from 0, the control."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.several_arms import Cost, arm_label, read_cost
from sigtest.design.treatment import Arm
from sigtest.errors import Notes, SigtestError
from sigtest.models.base import Model
from sigtest.rules.boxes import Box, BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.rule import Rule
from sigtest.rules.sql import SqlWriter
from sigtest.rules.sql_values import literal
from sigtest.rules.words import box_words
from sigtest.tables.columns import NUMBER, Level
from sigtest.tables.features import Feature, Features

EVERYONE_ELSE = "everyone else"


@dataclass(frozen=True)
class BestArm:
    """The number of the arm with the largest gain less its cost. The first wins a tie.

    `cost_features` has for each arm the feature that holds its cost, or None if its model in
    `gains` is net of the cost already.
    """

    gains: tuple[Model, ...]
    cost_features: tuple[int | None, ...]

    def net_gains(self, block: Array) -> Array:
        """Return the values that are compared, by arm and row."""
        pairs = zip(self.gains, self.cost_features, strict=True)
        return np.array([x.evaluate(block) - (0 if j is None else block[j]) for x, j in pairs])

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        return np.asarray(self.net_gains(block).argmax(axis=0), dtype=float)

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        costs = {j for j in self.cost_features if j is not None}
        return costs.union(*(model.needs() for model in self.gains))


def cost_columns(costs: tuple[Cost, ...]) -> list[str]:
    """Name the columns among the costs. As features, they follow those of the formula."""
    return list(dict.fromkeys(cost for cost in costs if isinstance(cost, str)))


def with_costs(features: Features, costs: tuple[Cost, ...], table: Array) -> Features:
    """Append the columns among the costs, whose `table` goes by arm and row."""
    for name in cost_columns(costs):
        features = features.with_column(Feature(name, NUMBER), table[costs.index(name)])
    return features


@dataclass(frozen=True)
class ArmPolicy(Policy):
    """Its model gives each row the number of an arm.

    Attributes
    ----------
    arms, costs
        Both start with the control's.
    gains
        For each arm, the model of its gain over the control before costs. Higher is better.
    best_single
        The arm with the largest mean net gain on the training rows.
    """

    arms: tuple[Arm, ...] = ()
    costs: tuple[Cost, ...] = ()
    gains: tuple[Model, ...] = ()
    best_single: int = 0

    @property
    def features(self) -> tuple[Feature, ...]:
        """The features that the model may read."""
        return (*self.encoder.features, *(Feature(x, NUMBER) for x in cost_columns(self.costs)))

    @property
    def labels(self) -> list[Level]:
        """What `series` calls the arms."""
        return [arm_label(arm) for arm in self.arms]

    def names(self) -> set[str]:
        """Name the columns that it may read."""
        return super().names() | set(cost_columns(self.costs))

    def read(
        self, frame: pd.DataFrame, notes: Notes, needed: set[int] | None = None
    ) -> tuple[Features, None]:
        """Return the model's features."""
        features = self.encoder.encode(frame, notes, needed)
        for name in cost_columns(self.costs):
            is_needed = needed is None or len(features.columns) in needed
            values = read_cost(frame, name) if is_needed else np.zeros(len(frame))
            features = features.with_column(Feature(name, NUMBER), values)
        return features, None

    def series(self, frame: pd.DataFrame) -> pd.Series:
        """Give each row of a frame its arm, keeping the index."""
        numbers = self.assign(frame, Notes()).astype(np.intp)
        return pd.Series(self.labels, name="arm").take(numbers).set_axis(frame.index)

    def cases(self) -> list[tuple[int, list[Box]]]:
        """List the arms that a tree gives, with their boxes. The first that fits a row counts."""
        assert isinstance(self.model, BoxRule)
        boxes = self.model.boxes
        return [
            (k, [x for x in boxes if x.value == k]) for k in sorted({int(x.value) for x in boxes})
        ]

    def recipients(self, joined: bool = False) -> dict[int, list[str]]:
        """Say who gets each arm of a tree, with a line for each box unless they are `joined`."""
        plain = Policy(self.encoder, self.model, False, False, self.importance)
        found = {}
        for k, boxes in self.cases():
            # The form "everyone except" would hide that another arm may come first.
            found[k] = replace(plain, model=BoxRule(tuple(boxes), (), is_either=True)).lines(joined)
        if not self.selects_everyone:
            found[0] = [EVERYONE_ELSE if found else "everyone"]
        return found

    def lines(self, joined: bool = False) -> list[str]:
        """Write the rule, one box to a line, or with each arm's boxes `joined`."""
        if not isinstance(self.model, BoxRule):
            return [self._outline().replace("rows", "arms", 1)]
        lines = []
        for k, (first, *others) in self.recipients(joined).items():
            lines += [f"{self.labels[k]}: {first}", *(f"  {line}" for line in others)]
        return lines

    def sql(self, sign: int = 1) -> str:
        """Write the arm as a CASE expression."""
        if not isinstance(self.model, BoxRule):
            raise SigtestError(
                "This assignment is a model, not a few conditions, so it has no SQL form. Use "
                'predict(), or method="tree".'
            )
        labels, writer = self.labels, SqlWriter(self.encoder)
        if any(isinstance(x, str) for x in labels):  # the branches of a CASE have one type
            labels = [str(x) for x in labels]
        cases = [f"WHEN {writer.union(x)} THEN {literal(labels[k])}" for k, x in self.cases()]
        control = literal(labels[0])
        return f"CASE {' '.join(cases or [f'WHEN 1 = 1 THEN {control}'])} ELSE {control} END"


class ArmRule(Rule):
    """The rule of an `Assignment`, which gives each row an arm."""

    _selector: ArmPolicy

    def to_frame(self) -> pd.DataFrame:
        """Return the rule as a table.

        Returns
        -------
        pandas.DataFrame
            For a tree, the `condition` and the `arm` of each part; the first that fits a row
            counts. For a model, one row for each `variable` with its `importance`.
        """
        policy = self._selector
        if not isinstance(policy.model, BoxRule):
            return super().to_frame()
        rows = [(box_words(box, policy.features), k) for k, x in policy.cases() for box in x]
        rows += [(words, 0) for words in policy.recipients().get(0, ())]
        return pd.DataFrame([(x, policy.labels[k]) for x, k in rows], columns=["condition", "arm"])

    def to_sql(self, group: str | None = None) -> str:
        """Return the arm as an SQL expression.

        Parameters
        ----------
        group : None
            Only the rule of `sigheterogeneity` has groups.

        Returns
        -------
        str
            A CASE on the data's own columns, which equals `Assignment.predict`.

        Raises
        ------
        SigtestError
            If the rule is a model, or uses a term that SQL cannot express.
        """
        return super().to_sql(group)

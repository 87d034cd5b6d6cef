"""A fitted model with what it takes to apply it to a frame, and to say what it does."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.trial import Trial
from sigtest.errors import Notes, SigtestError, listing, quietly
from sigtest.formula.encoder import Encoder
from sigtest.models.base import Model, predict
from sigtest.notes import caveat
from sigtest.rules.boxes import BoxRule
from sigtest.rules.profile import ProfileRow, profile_rows
from sigtest.rules.sql import SqlWriter
from sigtest.rules.sql_values import as_number, identifier
from sigtest.rules.words import box_words, exception_words
from sigtest.tables.columns import CATEGORY, read_numbers
from sigtest.tables.features import Feature, Features
from sigtest.tables.frames import column
from sigtest.workers import Workers

_NAMED_VARIABLES = 5  # that describe a rule without words
_LEAST_IMPORTANCE = 0.03  # below this a variable is not worth naming


@dataclass(frozen=True)
class Reference:
    """The assignment to beat: a 0/1 column, an earlier rule, or else treating everyone."""

    column: str | None = None
    rule: Policy | None = None

    @property
    def varies(self) -> bool:
        """Whether rows can differ in it, which makes it a feature of its own."""
        return self.column is not None or self.rule is not None

    @property
    def name(self) -> str:
        """What to call it."""
        return self.column or ("earlier rule" if self.rule else "treat everyone")

    def names(self) -> set[str]:
        """Name the columns that it may read."""
        return self.rule.names() if self.rule else {self.column} if self.column else set()

    def assign(self, frame: pd.DataFrame, notes: Notes) -> Array:
        """Return True for the rows that it treats."""
        if self.rule is not None:
            return np.asarray(self.rule.assign(frame, notes) > 0)
        if self.column is None:
            return np.ones(len(frame), dtype=bool)
        values = read_numbers(column(frame, self.column, "reference"), self.column, "reference")
        if len(other := np.unique(values[(values != 0) & (values != 1)])):
            raise SigtestError(
                f"The reference {self.column!r} must be 0 or 1 in every row, but holds "
                f"{listing(other.tolist(), 4)}. Recode it, and fill missing values."
            )
        return np.asarray(values == 1)

    def sql(self) -> str:
        """Write 1 for the rows that it treats, and 0 for the others."""
        if self.rule is not None:
            return as_number(self.rule.sql())
        return "1" if self.column is None else f"CAST({identifier(self.column)} AS INTEGER)"

    @property
    def feature(self) -> Feature:
        """The reference as a covariate: whom to switch may depend on who is treated now."""
        return Feature(self.name, CATEGORY, (0, 1))

    def extend(self, features: Features, assigned: Array) -> Features:
        """Append the reference to the features, if it varies."""
        return features.with_column(self.feature, assigned) if self.varies else features


def with_reference(
    trial: Trial, reference: Reference | None, frame: pd.DataFrame, notes: Notes
) -> Trial:
    """Attach the reference assignment of the trial's rows."""
    if reference is None:
        return trial
    if trial.enrolled is not None:
        with suppress(SigtestError), quietly():  # the lost rows may lack it
            trial = replace(
                trial, enrolled=with_reference(trial.enrolled, reference, frame, Notes())
            )
    used = frame if len(trial) == len(frame) else frame.iloc[trial.rows]
    return replace(trial, reference=reference.assign(used, notes))


def compare_sides(
    policy: Policy,
    features: Features,
    selected: Array,
    weights: Array,
    workers: Workers | None = None,
    groups: Array | None = None,
) -> tuple[ProfileRow, ...]:
    """Profile the rule's two sides, given the model's value and a sample weight for each row."""
    inside = np.maximum(selected, 0)
    other = np.maximum(-selected, 0) if policy.heterogeneity else 1 - inside
    return profile_rows(features, inside * weights, other * weights, groups, workers or Workers())


def rule_features(trial: Trial, reference: Reference | None) -> Features:
    """Return the features that the rule's model reads."""
    if reference is None or trial.reference is None:
        return trial.features
    return reference.extend(trial.features, trial.reference)


def switch_signs(trial: Trial) -> Array | float:
    """Return -1 where the reference treats: there a change withholds treatment (paper, 8.4)."""
    return 1.0 if trial.reference is None else np.where(trial.reference, -1.0, 1.0)


@dataclass(frozen=True)
class Policy:
    """A model with the recipe for its features.

    With a reference, the model selects the rows whose assignment is switched. `effect` is
    the learner's model of the treatment's effect, on the outcome's scale, if it has one.
    """

    encoder: Encoder
    model: Model
    weighted: bool
    heterogeneity: bool
    importance: Array
    reference: Reference | None = None
    effect: Model | None = None

    @property
    def features(self) -> tuple[Feature, ...]:
        """The features that the model reads."""
        extra = (self.reference.feature,) if self.reference and self.reference.varies else ()
        return (*self.encoder.features, *extra)

    @property
    def selects_nobody(self) -> bool:
        """Whether the rule is known to be empty."""
        return isinstance(self.model, BoxRule) and not self.model.boxes

    @property
    def selects_everyone(self) -> bool:
        """Whether the rule is known to leave nobody out."""
        return isinstance(self.model, BoxRule) and any(not x.conditions for x in self.model.boxes)

    @property
    def sides(self) -> tuple[str, str]:
        """Names for the rows that the model selects, and for those that they are compared with."""
        if self.heterogeneity:
            return "high", "low"
        return ("switched", "kept") if self.reference else ("subgroup", "outside")

    def names(self) -> set[str]:
        """Name the columns that it may read."""
        own = {source.name for source in self.encoder.sources}
        return own | self.reference.names() if self.reference else own

    def read(
        self, frame: pd.DataFrame, notes: Notes, needed: set[int] | None = None
    ) -> tuple[Features, Array | None]:
        """Return the model's features, and the reference's assignment."""
        features = self.encoder.encode(frame, notes, needed)
        if self.reference is None:
            return features, None
        before = self.reference.assign(frame, notes)
        return self.reference.extend(features, before), before

    def assign(self, frame: pd.DataFrame, notes: Notes) -> Array:
        """Apply the rule to a frame, which needs only the columns that the rule reads."""
        features, before = self.read(frame, notes, self.needs())
        self._check_indicators(features, notes)
        selected = predict(self.model, features)
        return selected if before is None else np.abs(selected - before)

    def needs(self) -> set[int]:
        """Return the positions of the features that the rule reads."""
        if isinstance(self.model, BoxRule):  # its tree may have splits that its words do not
            return {part.feature for box in self.model.boxes for part in box.conditions}
        return self.model.needs()

    def _check_indicators(self, features: Features, notes: Notes) -> None:
        boxes = self.model.boxes if isinstance(self.model, BoxRule) else ()
        points = (x for box in boxes for x in box.conditions if x.is_point and x.low in (0, 1))
        for j in sorted({condition.feature for condition in points}):
            values, name = features.column(j), self.features[j].name
            if len(other := np.unique(values[(values != 0) & (values != 1) & ~np.isnan(values)])):
                notes.warn(
                    caveat(
                        "The rule compares $1 with 0 or 1, but here it also holds $text, which "
                        "equal neither.",
                        "Recode them if they should count.",
                        name,
                        text=listing(other.tolist(), 4),
                    )
                )

    def sql(self, sign: int = 1) -> str:
        """Write the condition for the rule's value to have this sign."""
        if not isinstance(self.model, BoxRule):
            raise SigtestError(
                "This rule is a model, not a few conditions, so it has no SQL form. Use "
                'predict(), or method="tree" (with smooth=True for more power).'
            )
        before = self.reference.sql() if self.reference else ""
        writer = SqlWriter(self.encoder, before)
        condition = writer.union(box for box in self.model.boxes if box.value * sign >= 0)
        if not before:
            return condition if sign else as_number(condition) + " = 0"
        # A treated row keeps some treatment unless it is switched with full weight.
        off = as_number(writer.union(box for box in self.model.boxes if box.value == 1))
        return f"(({before} = 1 AND {off} = 0) OR ({before} = 0 AND {condition}))"

    def series(self, frame: pd.DataFrame) -> pd.Series:
        """Apply the rule to a frame, keeping its index."""
        values = pd.Series(self.assign(frame, Notes()), index=frame.index, name="subgroup")
        return values if self.weighted else values.astype("int64")

    def effect_model(self) -> Model:
        """Return the model of the effect, or say how to get one."""
        if self.effect is None:
            raise SigtestError(
                'This result has no estimate of each row\'s effect. Fit with method="auto", or '
                'with smooth=True for a readable rule, and evaluation="holdout".'
            )
        return self.effect

    def effects(self, frame: pd.DataFrame) -> pd.Series:
        """Estimate each row's effect, keeping the frame's index."""
        model = self.effect_model()
        features, _ = self.read(frame, Notes(), model.needs())
        return pd.Series(predict(model, features), index=frame.index, name="effect")

    def label(self, value: float) -> str:
        """Name what a box's rows get."""
        if self.weighted:
            return f"weight {value:.3g}"
        return (
            ("high" if value > 0 else "low" if value < 0 else "neutral")
            if self.heterogeneity
            else ""
        )

    def lines(self, joined: bool = False) -> list[str]:
        """Write the rule, one box to a line, or with the boxes of each group `joined`."""
        model = self.model
        lines = self._box_lines(model, joined) if isinstance(model, BoxRule) else [self._outline()]
        if self.reference is None:
            return lines
        if not self.reference.varies:
            return ["treat everyone except:", *lines]
        return [f"follow {self.reference.name}, but switch:", *lines]

    def side_words(self, value: float) -> str:
        """Write the rows to which a readable rule gives this value, in one line."""
        assert isinstance(self.model, BoxRule)
        boxes = (box for box in self.model.boxes if box.value == value)
        return " or ".join(box_words(box, self.features) for box in boxes)

    def _box_lines(self, model: BoxRule, joined: bool) -> list[str]:
        if not model.boxes:
            return ["no groups" if self.heterogeneity else "nobody"]
        plain = not (self.weighted or self.heterogeneity or self.reference or model.is_either)
        if plain and (left_out := exception_words(model.boxes, self.features)):
            return [f"everyone except {left_out}"]
        lines, previous = list[str](), None
        for box in model.boxes:
            words = box_words(box, self.features)
            shared = sum(other.value == box.value for other in model.boxes) > 1
            if shared and (len(box.conditions) > 1 or box.conditions[0].missing):
                words = f"({words})"
            label = self.label(box.value)
            opening = "or " if box.value == previous else f"{label}: " if label else ""
            before = f"{lines.pop()} " if joined and box.value == previous else ""
            lines.append(before + opening + words)
            previous = box.value
        return lines

    def main_features(self) -> list[int]:
        """List the few features that matter most, in order."""
        order = np.argsort(-self.importance, kind="stable")[:_NAMED_VARIABLES]
        return [int(j) for j in order if self.importance[j] >= _LEAST_IMPORTANCE]

    def _outline(self) -> str:
        named = [
            f"{self.features[j].name} ({self.importance[j]:.0%})" for j in self.main_features()
        ]
        what = "weights" if self.weighted else "groups" if self.heterogeneity else "rows"
        if not named:
            return f"{what} chosen by a model in which no variable stands out"
        return f"{what} chosen by a model, mainly on {', '.join(named)}"

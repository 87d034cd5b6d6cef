"""The names that a reader sees for columns, terms, rules, arms and outcomes."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sigtest.design.censoring import RMST
from sigtest.design.groups import Grouping, columns_of
from sigtest.design.treatment import Arm, Arms, pooled
from sigtest.design.trial import Reader
from sigtest.errors import SigtestError, brief
from sigtest.notes import Note
from sigtest.rules.policy import Policy
from sigtest.rules.stated import StatedPolicy
from sigtest.rules.words import level_words
from sigtest.state import TrainedAnalysis

_UNIT = re.compile(r"(?<![a-z])(second|minute|hour|day|week|month|year)s?(?![a-z])", re.I)
_SINGULARS = {"people": "person", "children": "child", "men": "man", "ies": "y", "s": ""}
_OPERATORS = {" == ": " = ", " & ": " and ", " | ": " or "}
# What is no column, though it may be spelled like one: quoted text, a set of levels, one level.
_VALUES = r""""[^"]*"|'[^']*'|\{[^}]*\}|(?<= = )[^\s()]+"""


@dataclass(frozen=True)
class Labels:
    """Display names for columns and terms: those `given` by the user, over the `carried` ones.

    Calling it renames the columns in a term or a condition.
    """

    given: Mapping[str, str] = field(default_factory=dict)
    carried: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, labels: object, carried: Mapping[str, str]) -> Labels:
        """Check the user's `labels`. Names that do not occur are fine, so that one serves all."""
        labels = labels.to_dict() if isinstance(labels, pd.Series) else labels
        given = {} if labels is None else labels
        if not isinstance(given, Mapping):
            raise SigtestError(
                'labels must map columns to the names to show, as in {"age": "Age (years)"}, not '
                f"be {brief(labels)}."
            )
        for name, label in given.items():
            if not isinstance(name, str) or not isinstance(label, str | None):
                raise SigtestError(f"labels maps {brief(name)} to {brief(label)}. Give two texts.")
        return cls({name: x for name, x in given.items() if name and x and x.strip()}, carried)

    @property
    def names(self) -> dict[str, str]:
        """Every name that has a label."""
        return {**self.carried, **self.given}

    def unit(self, row: str, rows: str) -> tuple[str, str]:
        """Return what one row and what several are called: by the label of "rows", or as usual."""
        if (given := self.given.get("rows")) is None:
            return row, rows
        ending = next((x for x in _SINGULARS if given.endswith(x)), "")
        return given.removesuffix(ending) + _SINGULARS.get(ending, ""), given

    def column(self, name: str) -> str:
        """Name one column."""
        return self.names.get(name, name)

    def __call__(self, text: str) -> str:
        """Rename the columns in a term or a condition, and leave levels and functions alone."""
        if not (names := self.names) or text in names:
            return names.get(text, text)
        known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        pattern = rf"""`({known})`|Q\(['"]({known})['"]\)|{_VALUES}|(?<![\w.])({known})(?![\w(])"""
        return re.sub(pattern, lambda x: names[x[x.lastindex]] if x.lastindex else x[0], text)

    def note(self, note: Note) -> Note:
        """Rename the columns that a note quotes, or names in a rule."""
        columns = tuple(map(self.column, note.columns))
        return replace(note, columns=columns, condition=self(note.condition))

    def condition(self, text: str) -> str:
        """Rename a stated condition, and write its `sex == "F" & x` as `sex = F and x`."""
        pattern = r"""(?<== )(["'])([\w -]+)\1|"[^"]*"|'[^']*'|`[^`]*`| == | & | \| """
        return self(re.sub(pattern, lambda x: x[2] or _OPERATORS.get(x[0], x[0]), text))

    def policy(self, policy: Policy, in_print: bool = False) -> Policy:
        """Return the rule with its covariates renamed, to describe it and not to apply it."""
        features = tuple(replace(x, name=self(x.name)) for x in policy.encoder.features)
        policy = replace(policy, encoder=replace(policy.encoder, features=features))
        if policy.reference and policy.reference.column:
            column = self.column(policy.reference.column)
            policy = replace(policy, reference=replace(policy.reference, column=column))
        if isinstance(policy, StatedPolicy):
            return replace(
                policy, condition=(self.condition if in_print else self)(policy.condition)
            )
        return policy

    def arms(self, arms: Arms | None) -> tuple[str, str]:
        """Name the treated arm and the control arm. A label for "w = 1" names that level."""
        if arms is None:
            return "Treated", "Control"
        is_indicator = (arms.treated, arms.control) == (1, 0)
        usual = (self.given.get(arms.name, "Treated"), "Control") if is_indicator else (None, None)

        def name(arm: Arm, usual: str | None) -> str:
            keys = (f"{arms.name} = {level}" for level in pooled(arm))
            levels = (
                self.given.get(key) or usual or (x if isinstance(x, str) and x else self(key))
                for key, x in zip(keys, pooled(arm), strict=True)
            )
            return " or ".join(levels)

        return name(arms.treated, usual[0]), name(arms.control, usual[1])

    def arm(self, column: str, arm: Arm) -> str:
        """Name one of several arms, by its levels or their labels."""
        return " or ".join(
            self.given.get(f"{column} = {x}") or (x if isinstance(x, str) else level_words(x))
            for x in pooled(arm)
        )

    def outcome(self, reader: Reader) -> str:
        """Name the outcome in words, and not as `Surv()` or `I()` has it."""
        name, censoring = reader.outcome_name, reader.censoring
        if name in self.names or censoring is None:
            return self.names.get(name) or self(re.sub(r"^I\((.*)\)$", r"\1", name))
        time, event = (self.names.get(x.name, "") for x in (reader.outcome, censoring.event))
        if censoring.event.name in self.given:
            return f"Time to {in_sentence(event)}"
        if len(time.split()) > 1 and (reader.outcome.name in self.given or _UNIT.search(time)):
            return time
        is_column = censoring.event.code is None
        return f"Time to event ({self(censoring.event.name)})" if is_column else "Time to event"

    def time_unit(self, reader: Reader) -> str:
        """Return "years" or the like, if the time's label, type or column name tells it."""
        time = reader.outcome
        # days / 365 is not in days. A term that R computed is a column with the term as its name.
        own = "" if time.code or re.search(r"\w\(|[*/]", time.name) else time.name
        found = _UNIT.search(f"{time.state.get('unit', '')} {self.names.get(time.name, '')} {own}")
        return found[1].lower() + "s" if found else ""

    def duration(
        self, reader: Reader, value: float, digits: int = 6, unitless: str = "time "
    ) -> str:
        """Write a time of follow-up, as in "5 years"."""
        number = np.format_float_positional(
            value, max(digits, len(f"{value:.0f}")), fractional=False, trim="-"
        )
        if unit := self.time_unit(reader):
            return f"{number} {unit.removesuffix('s') if value == 1 else unit}"
        return unitless + number

    def scale(self, reader: Reader) -> str:
        """Name what the treatment's effect is on."""
        if (censoring := reader.censoring) is None:
            return self.outcome(reader)
        horizon = self.duration(reader, censoring.horizon)
        if censoring.target == RMST:
            return f"restricted mean survival time up to {horizon}"
        return f"survival at {horizon}"


UNLABELLED = Labels()


def labels_for(trained: TrainedAnalysis, labels: object = None) -> Labels:
    """Join the user's `labels` with those that the analysed frame carried."""
    return Labels.of(labels, trained.labels)


def grouped_by(group: Grouping, labels: Labels) -> str:
    """Name the columns of strata or clusters."""
    return " and ".join(map(labels.column, columns_of(group)))


def in_sentence(label: str) -> str:
    """Lower a label's first letter, unless it starts an acronym."""
    return label[0].lower() + label[1:] if re.match(r"[A-Z][a-z]+\b", label) else label


def capitalized(text: str) -> str:
    """Raise the first letter, and leave the others."""
    return text[:1].upper() + text[1:]

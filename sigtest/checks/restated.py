"""Check a learned rule that is given as `subgroup=`, and so is read again from its words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.checks.overlap import as_read_by
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes, SigtestError, counted
from sigtest.formula.conditions import StatedCondition
from sigtest.models.base import predict
from sigtest.notes import caveat
from sigtest.rules.rule import Rule
from sigtest.rules.stated import StatedPolicy, stated_rule


def names_of(rule: Rule) -> set[str]:
    """Name the columns that the check reads."""
    return rule._selector.names() | (rule._origin.reader.names() if rule._origin else set())


def check_restated(
    rule: Rule,
    stated: StatedCondition,
    reader: Reader,
    trial: Trial,
    frame: pd.DataFrame,
    notes: Notes,
) -> None:
    """Refuse words that select other rows than the rule, and warn on the rule's own data."""
    policy, origin = rule._selector, rule._origin
    meant = policy.assign(frame.iloc[trial.rows], notes) > 0
    found = predict(stated_rule(stated, reader.encoder), trial.features) > 0
    if count := int(np.sum(meant != found)):
        raise SigtestError(
            f"On these data, the words of the rule in subgroup= differ from its predictions in "
            f"{counted(count, 'row')}. That happens with new levels, and with terms that learn "
            "constants, such as scale(). Call test() on the rule's result instead."
        )
    if origin is None or isinstance(policy, StatedPolicy):
        return
    if (checksum := as_read_by(frame, origin)) and checksum in origin.checksums:
        notes.warn(
            caveat(
                "These are the data that the stated rule was learned from, so the p-value is not "
                "valid.",
                "Pass a fresh sample.",
            )
        )

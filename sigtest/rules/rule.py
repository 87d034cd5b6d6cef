"""The rule as users meet it."""

from __future__ import annotations

from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError, check_choice
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.rules.words import box_words

_SIGNS = {"high": 1, "neutral": 0, "low": -1}


def _same(first: Any, second: Any) -> bool:
    if is_dataclass(first) and type(first) is type(second):
        first, second = tuple(vars(first).values()), tuple(vars(second).values())
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    if isinstance(first, np.ndarray):
        return np.array_equal(first, second, equal_nan=True)
    return not is_dataclass(first) and bool(first == second)


class Rule:
    """A learned rule. ``str(rule)`` gives it in words, in your own column names.

    You get one from `Results.rule`. For trees the words are the rule: `Results.predict`
    selects exactly the rows that they describe.
    """

    def __init__(self, policy: Policy, origin: Any = None) -> None:
        self._selector = policy
        self._origin = origin  # the analysis that learned it, to recognize that one's data

    def __str__(self) -> str:
        """Write the rule in words."""
        return "\n".join(self._selector.lines())

    __repr__ = __str__

    def __eq__(self, other: Any) -> bool:
        """Compare trees by their wording, and other rules by every number in them too."""
        if not isinstance(other, Rule):
            return NotImplemented
        model = self._selector.model
        alike = isinstance(model, BoxRule) or _same(model, other._selector.model)
        return alike and str(self) == str(other)

    def __hash__(self) -> int:
        """Hash by wording."""
        return hash(str(self))

    def to_frame(self) -> pd.DataFrame:
        """Return the rule as a table.

        Returns
        -------
        pandas.DataFrame
            For a tree, one row for each part of the subgroup, with its `condition` in words
            and the `value` that its rows get; all other rows get 0. For a forest or a blend,
            one row for each `variable` with its `importance`.
        """
        policy = self._selector
        if not isinstance(policy.model, BoxRule):
            return self.importance().reset_index()
        rows = [(box_words(box, policy.features), box.value) for box in policy.model.boxes]
        return pd.DataFrame(rows, columns=["condition", "value"])

    def to_sql(self, group: str | None = None) -> str:
        """Return the rule as the condition of a WHERE clause.

        Parameters
        ----------
        group : {"high", "neutral", "low"}, optional
            For heterogeneity, which group to select; by default the high one.

        Returns
        -------
        str
            Standard SQL on the data's own columns, true for the rows to which `Results.predict`
            gives a value above zero (for "neutral" zero, and for "low" below zero).

        Raises
        ------
        SigtestError
            If the rule is a forest or a blend, or uses a term that SQL cannot express.
        """
        if group is None:
            return self._selector.sql()
        if not self._selector.heterogeneity:
            raise SigtestError("group= is for the rule of sigheterogeneity. Leave it out.")
        return self._selector.sql(_SIGNS[check_choice("group", group, _SIGNS)])

    def importance(self) -> pd.Series:
        """Return how much the rule depends on each variable, largest first.

        Returns
        -------
        pandas.Series
            The change in the rule's output when the variable is shuffled among training rows,
            scaled to add up to 1 (or all 0, if the rule treats all rows alike).
        """
        names = pd.Index([feature.name for feature in self._selector.features], name="variable")
        shares = pd.Series(self._selector.importance, index=names, name="importance", copy=True)
        return shares.sort_values(ascending=False, kind="stable")

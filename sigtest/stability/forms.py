"""What the rules of different runs have in common: their variables, their cuts and their form."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.models.base import Model
from sigtest.rules.boxes import BoxRule, Condition
from sigtest.rules.policy import Policy
from sigtest.tables.features import Features


@dataclass(frozen=True)
class Use:
    """The number of runs whose rule uses a feature, and the quartiles of its cut, or NaN."""

    feature: int
    runs: int
    cuts: tuple[float, float, float]


@dataclass(frozen=True)
class Form:
    """Rules that differ only in their cuts: how many runs gave one, and a typical one."""

    typical: BoxRule
    runs: int
    is_printed: bool


def used_features(policy: Policy) -> set[int]:
    """Return the features in a rule's words. Those of a model are the few that matter most."""
    return policy.needs() if isinstance(policy.model, BoxRule) else set(policy.main_features())


def count_uses(used: Sequence[set[int]], rules: Sequence[BoxRule], rows: Features) -> list[Use]:
    """Count the runs that use each feature, the most frequent first."""
    found = []
    for j in range(len(rows.columns)):
        cuts = [own for rule in rules if (own := _cuts(rule, j))]
        quartiles = np.full(3, np.nan)
        if cuts:  # of several cuts in one rule, that nearest the median divides the most rows
            middle = np.nanmedian(rows.column(j))
            main = [own[np.argmin(np.abs(np.array(own) - middle))] for own in cuts]
            quartiles = np.quantile(main, [0.25, 0.5, 0.75], method="inverted_cdf")
        found.append(Use(j, sum(j in features for features in used), tuple(quartiles.tolist())))
    return sorted(found, key=lambda use: -use.runs)


def count_forms(rules: Sequence[BoxRule], printed: Model) -> list[Form]:
    """Group the rules by their form, the most frequent first."""
    groups: dict[Hashable, list[BoxRule]] = {}
    for rule in rules:
        groups.setdefault(_form(rule), []).append(rule)
    own = _form(printed) if isinstance(printed, BoxRule) else None
    forms = [Form(_typical(alike), len(alike), key == own) for key, alike in groups.items()]
    return sorted(forms, key=lambda form: -form.runs)


def overlap(first: Array, second: Array) -> float:
    """Return the rows in both over the rows in either (Jaccard's index), or 1 if there are none.

    For weights, it is the sum of the smaller weight over the sum of the larger.
    """
    either = np.maximum(first, second).sum()
    return float(np.minimum(first, second).sum() / either) if either else 1.0


def _bounds(condition: Condition) -> list[float]:
    if condition.is_point or condition.only_missing:
        return []
    return [x for x in (condition.low, condition.high) if math.isfinite(x)]


def _cuts(rule: BoxRule, feature: int) -> list[float]:
    conditions = (x for box in rule.boxes for x in box.conditions if x.feature == feature)
    return sorted({cut for condition in conditions for cut in _bounds(condition)})


def _form(rule: BoxRule) -> Hashable:
    """Keep each condition's variable, direction and levels, and drop its cuts."""

    def direction(x: Condition) -> Hashable:
        sides = (math.isfinite(x.low), math.isfinite(x.high))
        return x.feature, sides if _bounds(x) else (x.levels, str(x.low))

    return frozenset(
        (box.value > 0, frozenset(map(direction, box.conditions))) for box in rule.boxes
    )


def _typical(rules: list[BoxRule]) -> BoxRule:
    """Return the rule whose cuts are nearest in rank to the median cuts."""
    from scipy.stats import rankdata

    features = sorted({x.feature for box in rules[0].boxes for x in box.conditions})
    ends = [
        [end(_cuts(rule, j), default=0.0) for j in features for end in (min, max)] for rule in rules
    ]
    distances = np.abs(rankdata(ends, axis=0) - (len(rules) + 1) / 2).sum(axis=1)
    return rules[int(np.argmin(distances))]

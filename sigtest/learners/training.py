"""What a learner is given, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.inference.statistic import z_statistic
from sigtest.kernels import criteria
from sigtest.models.base import Model
from sigtest.models.binned import Binned
from sigtest.models.regression import Regressions
from sigtest.models.trees import row_stats
from sigtest.tables.features import Features

_ROUNDING = 1e-9  # terms that vary by less than this share of their size are constant


@dataclass(frozen=True)
class Goal:
    """What the rule should achieve.

    `heterogeneity` asks for high and low groups. `test_rows` is the size of the coming test, and is
    given only for the objective "value", the one objective that depends on it. `budget` is the
    largest share of the rows, by weight, that it may select.
    """

    weighted: bool = False
    heterogeneity: bool = False
    test_rows: int | None = None
    alpha: float = 0.05
    budget: float = 1.0

    @property
    def criterion(self) -> int:
        """The grower's criterion."""
        if self.weighted:
            return criteria.SIGNED_WEIGHTS if self.heterogeneity else criteria.WEIGHTS
        if self.heterogeneity:
            return criteria.CONTRAST
        return criteria.POWER if self.test_rows is None else criteria.VALUE

    @property
    def critical(self) -> float:
        """The z that passes the test."""
        return float(-ndtri(self.alpha))

    def merit(self, totals: Array, variances: Array, rows: int) -> Array:
        """Rank subgroups of `rows` rows, given their sums of scores and those sums' variances.

        For power that is z (paper, equation 4). For value it is the lift times the chance that
        the coming test rejects (section 8.2).
        """
        z = z_statistic(totals, variances)
        if self.test_rows is None:
            return np.asarray(z)
        return np.asarray(totals * ndtr(z * math.sqrt(self.test_rows / rows) - self.critical))


@dataclass(frozen=True)
class TrainingSet:
    """Training rows. A higher score is always better; for heterogeneity they have mean zero.

    `outcome` (turned the same way) and `propensities` serve the baselines, which make their own
    scores. `level` is the mean that was taken out of the scores.
    """

    features: Features
    scores: Array
    design: Design
    goal: Goal
    context: Context
    outcome: Array | None = None
    propensities: Array | None = None
    level: float = 0.0

    def __post_init__(self) -> None:
        """Center the scores of heterogeneity."""
        if self.goal.heterogeneity:
            mean = np.average(self.scores, weights=self.design.row_weights)
            object.__setattr__(self, "scores", self.scores - mean)
            object.__setattr__(self, "level", self.level + float(mean))

    def take(self, rows: Array) -> TrainingSet:
        """Select rows by position."""
        return replace(
            self,
            features=self.features.take(rows),
            scores=self.scores[rows],
            design=self.design.take(rows),
            outcome=None if self.outcome is None else self.outcome[rows],
            propensities=None if self.propensities is None else self.propensities[rows],
        )

    def rescored(self, scores: Array, **changes: Any) -> TrainingSet:
        """Return the same rows with other scores and any other changes, keeping their bins."""
        other = replace(self, scores=scores, level=0.0, **changes)
        vars(other.regressions)["binned"] = self.binned
        return other

    def without_budget(self) -> TrainingSet:
        """Return the same rows, with no limit on how many a rule selects."""
        if self.goal.budget == 1:
            return self
        return self.rescored(self.scores, goal=replace(self.goal, budget=1.0))

    def __len__(self) -> int:
        """Count the rows."""
        return len(self.scores)

    @cached_property
    def regressions(self) -> Regressions:
        """Regressions on these rows."""
        return Regressions(self.features, self.design, self.context)

    @property
    def binned(self) -> Binned:
        """The features' bins."""
        return self.regressions.binned

    @cached_property
    def stats(self) -> Array:
        """What each row adds to the grower's sums."""
        return score_stats(self.scores, self.design)

    def statistic(self, selected: Array) -> float:
        """Return the z that these row weights reach on the scores, robust to clustering."""
        weights = self.design.row_weights
        if self.goal.heterogeneity:
            selected = selected - np.average(selected, weights=weights)
        terms = self.design.group_sums(selected * weights * self.scores)
        variance = len(terms) * terms.var()
        if not math.sqrt(variance) > _ROUNDING * np.abs(terms).max():
            return 0.0
        return float(z_statistic(terms.sum(), variance))


def score_stats(scores: Array, design: Design) -> Array:
    """Lay out scores for the grower.

    Where a group's scores move together, the variance of their sum exceeds the sum of their
    squares. The excess is shared among the group's rows, so a rule that takes the whole group
    is charged its cluster-robust variance, and one that takes a part is charged that part.
    """
    weights, groups = design.row_weights, design.groups
    totals = weights * scores
    squares = totals**2
    if groups is not None:
        excess = np.bincount(groups, totals) ** 2 - np.bincount(groups, squares)
        squares += (excess.clip(min=0) / np.bincount(groups))[groups]
    return row_stats(totals, squares, design.treated)


@dataclass(frozen=True)
class LearnerOutput:
    """A rule's model, the choices to report with it, and any model of the mean score."""

    model: Model
    settings: dict[str, object] = field(default_factory=dict)
    effect: Model | None = None

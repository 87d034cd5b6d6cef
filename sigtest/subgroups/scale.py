"""What the table needs from a scale: a difference, a ratio, or a regression's coefficient."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.inference.cells import Cells
from sigtest.inference.sample import Sample
from sigtest.scores.base import Scores, per_effect
from sigtest.subgroups.effects import Effects
from sigtest.subgroups.interactions import Interaction

_LEAST_INFORMATION = 0.01  # of the mean; added to every row's, so that none has a weight of zero


@dataclass(frozen=True)
class Estimates:
    """What a scale finds for one variable.

    Attributes
    ----------
    shift
        The levels' common effect minus everyone's, and its error. They differ where the variable
        itself enters a model.
    gaps
        Why a level has no estimate, by its position.
    is_score_test
        Whether a score test stands in for that of a pooled model, which had no finite fit.
    """

    effects: Effects
    interaction: Interaction
    shift: tuple[float, float] = (0.0, 0.0)
    gaps: dict[int, str] = field(default_factory=dict)
    is_score_test: bool = False


class Scale(ABC):
    """Estimates every level of a variable at once. A ratio is handled as its logarithm."""

    #: Scores that have the same mean everywhere if the effect is constant on this scale.
    sample: Sample
    #: On a ratio's scale, how fast each row's mean score rises with the log ratio.
    information: Array | None = None
    #: Each row's chance of being treated given its outcome, if a common ratio makes that vary.
    chances: Array | None = None
    #: For a ratio of rates or of means, the treated rows' share of that information.
    treated_share: float | None = None
    #: The largest effect that the outcome's range allows.
    largest = math.inf
    #: With these, a row counts in its arm.
    weights: Array
    #: Those of the model, if the effects come from one. See `CoxModel`.
    traits: tuple[str, ...] = ()

    @abstractmethod
    def estimate(self, cells: Cells, is_tested: Array) -> Estimates:
        """Estimate the levels' effects, and test that those which are marked share one."""

    @cached_property
    def per_information(self) -> Sample:
        """The sample in which a group's mean score estimates its effect less a constant.

        The common ratio was fitted to these rows, and took from each group's residuals in
        proportion to its information. So each row is weighted by that, and its score divided by it.
        """
        sample = self.sample
        if self.information is None:
            return sample
        information = self.information + _LEAST_INFORMATION * self.information.mean()
        design = replace(sample.design, weights=sample.design.row_weights * information)
        trial, scores = replace(sample.trial, design=design), sample.scores.times(1 / information)
        if self.chances is not None:  # with which the draws assign the arms
            residuals = scores.values * per_effect(design.arms, self.chances)
            scores = replace(scores, residuals=residuals, propensities=self.chances)
        return replace(sample, trial=trial, plain_scores=scores, known_tails=sample.tails)


def residual_sample(
    values: Array, p: Array, trial: Trial, context: Context, alpha: float, is_linear: bool = False
) -> Sample:
    """Take a model's score residuals as the rows' scores.

    Only in a linear model would a row have the same residual in the other arm.
    """
    scores = Scores(
        values, values * per_effect(trial.design.arms, p), p, depends_on_arm=not is_linear
    )
    return Sample(trial, scores, context, alpha=alpha, is_of_outcome=False)

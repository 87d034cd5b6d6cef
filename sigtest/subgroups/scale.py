"""What the table needs from a scale: a difference, a ratio of means, or a hazard ratio."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from sigtest.arrays import Array
from sigtest.inference.cells import Cells
from sigtest.inference.sample import Sample
from sigtest.subgroups.effects import Effects
from sigtest.subgroups.interactions import Deviations


class Scale(ABC):
    """Estimates every level of a variable at once. A ratio is handled as its logarithm."""

    #: Scores that have the same mean everywhere if the effect is constant on this scale.
    sample: Sample
    #: On a ratio's scale, how fast each row's mean score rises with the log ratio.
    information: Array | None = None
    #: Each row's chance of being treated given its outcome, if a common ratio makes that vary.
    chances: Array | None = None
    #: The largest effect that the outcome's range allows.
    largest = math.inf
    #: With these, a row counts in its arm.
    weights: Array
    #: The traits of the Cox model, if the effects are hazard ratios.
    cox_model: tuple[str, ...] = ()

    @abstractmethod
    def estimate(self, cells: Cells) -> tuple[Effects, Deviations]:
        """Estimate the levels' effects, and how they deviate from a common one."""

"""The interval of an estimate that was shrunken because its rule won a search."""

from __future__ import annotations

from dataclasses import dataclass, field

from sigtest.inference.estimate import Estimate, NullDistribution


@dataclass(frozen=True)
class Shrinkage:
    """The posterior standard deviations of the effect and the lift, and their `null` reference.

    `sign` is the direction in which the search looked.
    """

    effect_sd: float
    lift_sd: float
    null: NullDistribution
    sign: int

    def of(self, corrected: Estimate, sd: float) -> ShrunkenEstimate:
        """Give a corrected estimate an error and an interval of its own."""
        return ShrunkenEstimate(
            corrected.value,
            sd,
            null=self.null,
            bounds=corrected.bounds,
            source=corrected,
            sign=self.sign,
        )


@dataclass(frozen=True)
class ShrunkenEstimate(Estimate):
    """A posterior mean, with the `source` estimate as it was observed. It is no test."""

    source: Estimate = field(default_factory=Estimate)
    sign: int = 1

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the posterior limits, with the far one at least that of the observed estimate.

        A real subgroup with weak evidence is shrunken too far, and the posterior limit then falls
        short of its effect. The observed estimate's far limit holds without any prior.
        """
        (low, high), (observed_low, observed_high) = (
            super().interval(alpha),
            self.source.interval(alpha),
        )
        return (low, max(high, observed_high)) if self.sign > 0 else (min(low, observed_low), high)

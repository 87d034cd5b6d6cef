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
    """A posterior mean, with the `source` estimate as it was observed."""

    source: Estimate = field(default_factory=Estimate)
    sign: int = 1

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the posterior limits, made to agree with the observed estimate's.

        A real subgroup with weak evidence is shrunken too far, and the posterior limit then falls
        short of its effect. So the far limit is at least the observed estimate's, which holds
        without any prior. The near limit excludes the null value only if the test rejects it.
        """
        sign, null = self.sign, self.sign * self.source.origin
        near, far = (sign * x for x in super().interval(alpha)[::sign])
        tested, furthest = (sign * x for x in self.source.interval(alpha)[::sign])
        if tested <= null:
            near = min(near, null)
        elif near <= null:
            near = min(tested, sign * self.value)
        low, high = (sign * x + 0.0 for x in (near, max(far, furthest))[::sign])
        return low, high

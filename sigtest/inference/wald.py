"""One effect divided by another, whose interval must hold even if the divisor may be zero."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from sigtest.inference.estimate import Estimate


@dataclass(frozen=True)
class WaldRatio:
    """The complier effect, with the interval of Anderson and Rubin (1949). It is no test."""

    ratio: Estimate = field(default_factory=Estimate)

    @property
    def value(self) -> float:
        """The ratio."""
        return self.ratio.value

    @property
    def se(self) -> float:
        """Its standard error by the delta method, which misleads where take-up is weak."""
        return self.ratio.se

    def interval(self, alpha: float) -> tuple[float, float]:
        """Return the least interval around all values that are not rejected.

        Unless the divisor itself differs from zero, those reach out to infinity on both sides.
        """
        null = self.ratio.interval_null or self.ratio.null
        critical = max(null.critical(alpha / 2, sign) for sign in (1, -1))
        if critical**2 * self.ratio.spread >= 1:
            return -math.inf, math.inf
        return self.ratio.interval(alpha)

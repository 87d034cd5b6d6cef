"""The object that `Results.stability` returns."""

from __future__ import annotations

import pandas as pd

from sigtest.stability.assess import Assessment


class Stability:
    """How much a learned subgroup changes with the split or the sample.

    You get one from `Results.stability`. For heterogeneity the subgroup is the high group, and
    against a reference it is the switched rows.
    """

    def __init__(self, found: Assessment) -> None:
        self._found = found

    @property
    def overlap(self) -> float:
        """The median over the runs of the rows in both subgroups, over the rows in either.

        One subgroup is the run's, and the other the printed one.
        """
        return self._found.overlap

    @property
    def membership(self) -> pd.Series:
        """For each row used, the share of runs that select it; with weights, its mean weight."""
        return self._found.membership.copy()

    @property
    def pvalue(self) -> float:
        """After a split, twice the median p-value, for the claim that some subgroup benefits.

        For heterogeneity the claim is that effects vary. It counts as the test only if it was
        chosen in advance. Without a split it is NaN.
        """
        return self._found.pvalue

"""What an analysis leaves behind. Only `Rows` holds anything about single rows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from sigtest.analysis.plan import Plan
from sigtest.data.features import Features
from sigtest.data.trial import Reader, Trial
from sigtest.inference.estimate import Estimate
from sigtest.inference.holdout import Evidence
from sigtest.kernels.compiler import Array
from sigtest.rules.profile import Trait
from sigtest.rules.selector import Selector
from sigtest.scores.scorer import Scorer

TERMS = ("effect", "lift")


@dataclass(frozen=True)
class Counts:
    """The size of a sample. `groups` is set if the variance is summed over groups of rows."""

    rows: int
    treated: int
    strata: int | None
    groups: int | None

    @classmethod
    def of(cls, trial: Trial) -> Counts:
        """Count a trial."""
        design = trial.design
        return cls(
            len(trial),
            0 if design.treated is None else int(design.treated.sum()),
            None if design.strata is None else len(design.stratum_counts),
            None if design.groups is None else design.n_groups,
        )


@dataclass(frozen=True)
class Fitted:
    """All that was learned. `checksums` are those of the first data and of its training part."""

    plan: Plan
    reader: Reader
    scorer: Scorer
    selector: Selector
    method: str
    settings: dict[str, Any]
    training: Counts
    checksums: tuple[int, int]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Tested:
    """A test of the rule. `evaluation` is the plan's, or "new" for a later sample."""

    evaluation: str
    evidence: Evidence
    counts: Counts
    traits: tuple[Trait, ...]
    node_sizes: tuple[int, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    """The rows used, with a copy of a few of their features for plots."""

    index: pd.Index
    holdout: Array
    scores: Array
    preview: Features


@dataclass(frozen=True)
class Record:
    """One analysis. There is no test if nothing was held out, and no rows after loading."""

    fitted: Fitted
    tested: Tested | None
    rows: Rows | None

    def estimates(self, secondary: bool = False) -> dict[str, Estimate]:
        """Return the estimates by name. Without a test they are NaN."""
        if self.tested is None:
            return dict.fromkeys(TERMS, Estimate())
        evidence = self.tested.evidence
        more = evidence.secondary if secondary else {}
        return {"effect": evidence.effect, "lift": evidence.lift, **more}

    @property
    def share(self) -> float:
        """The mean of the rule over the rows tested, or NaN without a test."""
        return self.tested.evidence.share if self.tested else math.nan

    @property
    def nobs(self) -> int:
        """The number of rows tested."""
        return self.tested.counts.rows if self.tested else 0

    @property
    def pvalue(self) -> float:
        """The one-sided p-value, or NaN without a test."""
        return self.tested.evidence.lift.pvalue(self.fitted.plan.sign) if self.tested else math.nan

    @property
    def cov_type(self) -> str:
        """The variance estimator, by its name in statsmodels."""
        counts = self.tested.counts if self.tested else self.fitted.training
        return "HC1" if counts.groups is None else "cluster"

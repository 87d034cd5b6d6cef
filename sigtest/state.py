"""What an analysis leaves behind. Only `RowOutputs` holds anything about single rows."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, field
from operator import add

import pandas as pd

from sigtest.arrays import Array
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.groups import Size
from sigtest.inference.shrunken import Shrinkage
from sigtest.inference.wald import WaldRatio
from sigtest.notes import Note
from sigtest.rules.policy import Policy, rule_features, with_reference
from sigtest.rules.profile import ProfileRow
from sigtest.scores.base import Scorer, Scores
from sigtest.tables.columns import Level
from sigtest.tables.features import Features
from sigtest.version import __version__

TERMS = ("effect", "lift")
#: What both releases before 0.2.0 called themselves.
FIRST_VERSION = "0.1.0"


@dataclass(frozen=True)
class Plan:
    """What is learned, and how it is tested.

    Attributes
    ----------
    margin
        The test is that the effect lies beyond `boundary`. `lift` is then net of the margin,
        and every other estimate stays on the outcome's scale.
    subgroup
        The condition, if the subgroup was stated in advance. Then no rule was learned, all rows
        were tested, and `TestResult.evaluation` is "stated".
    budget
        The largest share of the training rows, by weight, that the rule may select.
    """

    heterogeneity: bool
    weighted: bool
    alternative: str
    alpha: float
    objective: str
    evaluation: str
    inference: str
    seed: int
    margin: float = 0.0
    subgroup: str | None = None
    budget: float = 1.0
    #: Whether a release up to 0.2.0 made it. Later tests keep its registered estimator.
    legacy: bool = False

    @property
    def by_arm_means(self) -> bool:
        """Whether it asks for differences of the arms' means, and not for the paper's estimator."""
        return self.inference == "auto" and not self.legacy

    @property
    def sign(self) -> int:
        """1 if a higher outcome is better, else -1."""
        return 1 if self.alternative == "greater" else -1

    @property
    def tested_term(self) -> str:
        """The name of the estimate that is tested."""
        return "covariance" if self.heterogeneity else "subgroup"

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups that the rule divides the rows into, and everyone."""
        if not self.heterogeneity:
            return "subgroup", "everyone", "outside"
        return (
            ("high", "low", "everyone") if self.weighted else ("high", "neutral", "low", "everyone")
        )

    @property
    def boundary(self) -> float:
        """The effect under the null hypothesis: the margin, or minus it for "less"."""
        return self.sign * self.margin + 0.0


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
class Arguments:
    """What it takes to repeat an analysis, beyond its plan, its reader and its method.

    Attributes
    ----------
    options
        Those that the user set. `TrainedAnalysis.settings` also has those that were chosen.
    learner, centering
        The user's own learner or None, and the centering as it was given.
    holdout
        The share, or None if the rows were given.
    alpha, all_arms
        Among several arms: the level at which this one's rule was chosen, and all treated levels.
    reference_saw_data
        Whether the reference is a rule that was learned on a part of the same data.
    checksums
        Of the usable rows, from `column_checksums`.
    """

    options: dict[str, object]
    learner: object
    centering: object
    holdout: float | None
    planned_size: int | None
    alpha: float
    all_arms: tuple[Level, ...]
    checksums: tuple[int, ...]
    reference_saw_data: bool = False


@dataclass(frozen=True)
class TrainedAnalysis:
    """All that was learned.

    `version` is the release that learned it.
    `checksums` are those of the first data and of its training part.
    `secondary_scorers` go with the reader's `secondary_outcomes`.
    `labels` are the variable labels that the frame carried. `split` says whether a hold-out was
    "random", "given" as some rows, or a "second" frame; files of format 2 do not tell.
    There are no `arguments` for a stated subgroup, for a Dask frame, or in files before format 4.
    """

    plan: Plan
    reader: Reader
    scorer: Scorer
    policy: Policy
    method: str
    settings: dict[str, object]
    training: Counts
    checksums: tuple[int, int]
    notes: tuple[Note, ...]
    secondary_scorers: tuple[Scorer, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    split: str = ""
    version: str = __version__
    arguments: Arguments | None = None

    @property
    def is_split(self) -> bool:
        """Whether one frame in memory was divided into training rows and a hold-out."""
        return self.split in ("random", "given")

    def read(self, frame: pd.DataFrame, notes: Notes) -> Trial:
        """Read a further sample, with its reference assignment."""
        return with_reference(self.reader.read(frame, notes), self.policy.reference, frame, notes)


@dataclass(frozen=True)
class Estimates:
    """What a sample says about a rule. `lift` carries the one test.

    Effects are mean scores, unless they were estimated `by_arm_means`. After a search both values
    are corrected, while their errors and intervals are those of the observed ones. `shrinkage`
    gives them their own. Files of formats 1 to 3 lack it.
    """

    effect: Estimate
    lift: Estimate
    share: float
    sizes: dict[str, Size]
    secondary: dict[str, Estimate] = field(default_factory=dict)
    by_arm_means: bool = False
    shrinkage: Shrinkage | None = None

    @property
    def shrunken(self) -> dict[str, Estimate]:
        """The corrected effect and lift with their own intervals, by term, if there are any."""
        if (x := self.shrinkage) is None:
            return {}
        return {"effect": x.of(self.effect, x.effect_sd), "lift": x.of(self.lift, x.lift_sd)}

    @property
    def is_of_everyone(self) -> bool:
        """Whether the subgroup holds all the rows that `secondary["everyone"]` is estimated on."""
        subgroup, outside = self.sizes.get("subgroup"), self.sizes.get("outside")
        is_whole = subgroup is not None and subgroup == self.sizes.get("everyone")
        return is_whole and not (outside and outside.rows)


@dataclass(frozen=True)
class Subgroup:
    """A further subgroup among the rows tested, in words, with its size and its effect.

    On a hold-out these are the leaves of a tree, or the fifths of a model's ranking from the top
    down, and each interval and p-value stands alone. `selected` is the mean of the rule over
    its rows (1 for a leaf of the subgroup, 0 outside, -1 for a low group), if that is known.
    The effect is NaN where an arm has no rows.
    """

    label: str
    rows: int
    effect: Estimate
    selected: float | None = None


@dataclass(frozen=True)
class Curve:
    """A Kaplan-Meier curve on a grid of equal steps from 0, which all curves of a result share.

    `survival` is the chance of no event up to and at each time, and NaN after the last row has
    left. `at_risk` counts the rows still followed just before it. Every `ticks`-th time, from
    the first, is a round number, under which to print those counts. `censored` counts the rows
    that were censored after the time before, and up to each. Files of format 2 lack it.
    """

    times: Array
    survival: Array
    at_risk: Array
    ticks: int
    censored: Array | None = None


@dataclass(frozen=True)
class Arm:
    """One arm of one group, without any adjustment.

    Attributes
    ----------
    rows
        Those with any weight in the group.
    mean
        Of the outcome, by the sample weights and those of a weighted rule; NaN without rows.
        For a censored outcome, Kaplan and Meier's estimate of the target.
    events
        The rows with a 1 if the outcome is 0 or 1, or with the event at any time if it is
        censored. Otherwise None.
    curve
        For a censored outcome, if there are rows.
    """

    rows: int
    mean: float
    events: int | None = None
    curve: Curve | None = None


@dataclass(frozen=True)
class Comparison:
    """The two arms of a group among the rows tested.

    `group` is "subgroup", "outside" or "everyone"; for heterogeneity "high", "neutral", "low" or
    "everyone". Against a reference, the subgroup is the switched rows. A censored outcome has a
    `hazard_ratio` of treated to control, over all follow-up: a description, and not the test.
    Its `median_follow_up` is that of the reverse Kaplan-Meier curve, if that falls to one half.
    `cox_model` has the traits of the hazard ratio's model, or is None in a file from before 0.3.
    """

    group: str
    treated: Arm
    control: Arm
    hazard_ratio: RatioEstimate | None = None
    median_follow_up: float | None = None
    cox_model: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Loss:
    """Each arm's rows in a group, training rows included, and those dropped for a missing value."""

    group: str
    treated_lost: int
    treated: int
    control_lost: int
    control: int

    @classmethod
    def of(cls, group: str, members: Array, lost: Array, treated: Array) -> Loss:
        """Count the members."""
        arms = (members & treated, members & ~treated)
        return cls(group, *(int(rows.sum()) for arm in arms for rows in (arm & lost, arm)))

    def __add__(self, other: Loss) -> Loss:
        """Join two parts of a sample."""
        return Loss(self.group, *map(add, astuple(self)[1:], astuple(other)[1:]))

    @property
    def shares(self) -> tuple[float, float]:
        """The shares of the treated and of the controls that were lost."""
        return self.treated_lost / max(self.treated, 1), self.control_lost / max(self.control, 1)


@dataclass(frozen=True)
class SecondaryOutcome:
    """The subgroup's effect on another outcome; for heterogeneity, high minus low.

    `rows` are those of the subgroup (or of high and low) that have this outcome. Both p-values
    are two-sided, against no effect. All numbers are NaN where it could not be estimated.
    `control_mean` is that of these rows, weighted by the propensity where that varies.
    """

    name: str
    rows: int
    effect: Estimate
    pvalue: float
    adjusted_pvalue: float
    control_mean: float | None = None


@dataclass(frozen=True)
class GainCurve:
    """The lift from treating each of the `shares` with the best estimated effects, up to all.

    `worst` is the distribution of the largest error along the curve, in standard `errors`.
    """

    shares: Array
    lifts: Array
    errors: Array
    worst: NullDistribution


@dataclass(frozen=True)
class Details:
    """What is shown beside the test. None or nothing means that it does not apply.

    An estimate that applies but could not be made, as with an empty arm, is NaN.

    Attributes
    ----------
    arms
        One entry for each group that has rows. There are none without a treatment, and only
        "everyone" where the printed rule was not the one tested.
    ratio
        The subgroup's treated mean over its control mean, adjusted like the effect. Only for
        an outcome that is never negative; not for heterogeneity, against a reference, or
        where its interval could not allow for the search.
    overall
        Everyone's effect on all `overall_rows` rows: training rows and hold-out together, or
        all of a later sample. `Estimates.secondary["everyone"]` has the rows tested alone.
    difference
        The effect in the subgroup minus that outside it, if both have rows. Not for
        heterogeneity, whose effect is such a difference, nor against a reference.
    outcomes
        One entry for each of `secondary_outcomes`, in their order.
    evidence
        After a search for heterogeneity, each feature's share of the evidence.
    take_up, complier
        With `received`: the offer's effect on take-up in the subgroup, and the effect over that.
    gain
        On a hold-out or a later sample, if the learner has a model of the effect.
    losses
        For everyone and then each group of the printed rule, if any row was dropped.
    chances_differ
        Whether the chance of treatment varies. Plain means are then confounded, and a censored
        outcome's curves are weighted.
    is_geometric
        Whether the outcome is a logarithm, and `ratio` therefore one of geometric means.
    """

    arms: tuple[Comparison, ...] = ()
    ratio: RatioEstimate | None = None
    overall: Estimate | None = None
    overall_rows: int = 0
    difference: Estimate | None = None
    outcomes: tuple[SecondaryOutcome, ...] = ()
    evidence: tuple[float, ...] = ()
    take_up: Estimate | None = None
    complier: WaldRatio | None = None
    gain: GainCurve | None = None
    losses: tuple[Loss, ...] = ()
    chances_differ: bool = False
    is_geometric: bool = False

    def terms(self) -> dict[str, Estimate | RatioEstimate | WaldRatio]:
        """Return the estimates that apply, under their names in `tidy`."""
        found: dict[str, Estimate | RatioEstimate | WaldRatio | None]
        found = {"ratio": self.ratio, "overall": self.overall, "difference": self.difference}
        found |= {"take.up": self.take_up, "complier": self.complier}
        return {name: estimate for name, estimate in found.items() if estimate is not None}


@dataclass(frozen=True)
class TestResult:
    """A test of the rule. `evaluation` is the plan's, "stated", or "new" for a later sample.

    `version` is the release that made the test.
    `details` is None only in a file of format 1, which saved neither them nor `subgroups`.
    Otherwise, empty `subgroups` mean that this evaluation or rule has none to show.
    """

    evaluation: str
    estimates: Estimates
    counts: Counts
    profile_rows: tuple[ProfileRow, ...]
    node_sizes: tuple[int, ...]
    notes: tuple[Note, ...]
    subgroups: tuple[Subgroup, ...] = ()
    details: Details | None = None
    version: str = __version__


@dataclass(frozen=True)
class RowOutputs:
    """The rows used, with a copy of a few of their features for plots."""

    index: pd.Index
    holdout: Array
    scores: Array
    preview: Features

    @classmethod
    def of(
        cls,
        trained: TrainedAnalysis,
        frame: pd.DataFrame,
        trial: Trial,
        tested: Array,
        scores: Scores,
    ) -> RowOutputs:
        """Keep what a result shows of single rows, with no hold on the caller's frame."""
        shown = rule_features(trial, trained.policy.reference).preview()
        return cls(frame.index[trial.rows], tested, scores.values.copy(), shown)


@dataclass(frozen=True)
class AnalysisState:
    """One analysis. There is no test if nothing was held out, and no rows after loading.

    A significant search goes on to one for heterogeneity, which is its `variation`.
    """

    trained: TrainedAnalysis
    tested: TestResult | None
    rows: RowOutputs | None
    variation: AnalysisState | None = None

    def terms(self, secondary: bool = False) -> dict[str, Estimate]:
        """Return the estimates by name. Without a test they are NaN."""
        if self.tested is None:
            return dict.fromkeys(TERMS, Estimate())
        estimates = self.tested.estimates
        more = estimates.secondary if secondary else {}
        return {"effect": estimates.effect, "lift": estimates.lift, **estimates.shrunken, **more}

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the training and of the test."""
        return *self.trained.notes, *(self.tested.notes if self.tested else ())

    @property
    def share(self) -> float:
        """The mean of the rule over the rows tested, or NaN without a test."""
        return self.tested.estimates.share if self.tested else math.nan

    @property
    def nobs(self) -> int:
        """The number of rows tested."""
        return self.tested.counts.rows if self.tested else 0

    @property
    def statistic(self) -> float:
        """The z statistic of the one test, or NaN without a test."""
        return self.tested.estimates.lift.statistic if self.tested else math.nan

    @property
    def pvalue(self) -> float:
        """The one-sided p-value, or NaN without a test."""
        if self.tested is None:
            return math.nan
        return self.tested.estimates.lift.pvalue(self.trained.plan.sign)

    @property
    def cov_type(self) -> str:
        """The variance estimator, by its name in statsmodels."""
        counts = self.tested.counts if self.tested else self.trained.training
        if counts.groups is not None:
            return "cluster"
        return "HC2" if self.tested and self.tested.estimates.by_arm_means else "HC1"

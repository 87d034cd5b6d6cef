"""The file format: every record's tag, its stored keys, and the attributes that they fill.

Tags and keys never change. Classes and attributes may, as long as this table follows them. A
field that a release adds has a default, which files of earlier formats get; at that default it
is not written. docs/files.md lists the same table.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sigtest.assignment_state import ArmValue, AssignmentValue
from sigtest.design.censoring import Censoring
from sigtest.design.treatment import Arms
from sigtest.design.trial import Reader, Roles
from sigtest.formula.encoder import Encoder, Source
from sigtest.formula.variables import Variable
from sigtest.inference.arm_means import ArmMeans
from sigtest.inference.estimate import Estimate, NullDistribution, RatioEstimate
from sigtest.inference.events import Hypothesis, Risks
from sigtest.inference.groups import Size
from sigtest.inference.shrunken import Shrinkage
from sigtest.inference.wald import WaldRatio
from sigtest.models.base import Blend
from sigtest.models.linear import Linear
from sigtest.models.links import Cut, Only, PowerTransform, Ratio
from sigtest.models.region import Region
from sigtest.models.steps import Steps
from sigtest.models.trees import Forest
from sigtest.notes import Kind, Note
from sigtest.rules.assignment import ArmPolicy, BestArm
from sigtest.rules.boxes import Box, BoxRule, Condition, Node
from sigtest.rules.policy import Policy, Reference
from sigtest.rules.profile import ProfileRow
from sigtest.rules.stated import StatedPolicy
from sigtest.scores.base import Scorer
from sigtest.scores.propensity import Propensity
from sigtest.scores.registry import SCORERS
from sigtest.state import (
    FIRST_VERSION,
    Arguments,
    Arm,
    Comparison,
    Counts,
    Curve,
    Details,
    Estimates,
    GainCurve,
    Loss,
    Plan,
    SecondaryOutcome,
    Subgroup,
    TestResult,
    TrainedAnalysis,
)
from sigtest.storage.old_notes import read_notes
from sigtest.tables.features import Feature

FORMAT_VERSION = 4
REQUIRED = object()


def _unchanged(value: Any) -> Any:
    return value


@dataclass(frozen=True)
class Field:
    """A stored key, and its attribute if that has another name.

    A `default` that is a function gets the attributes before it, by name. `write` and `read`
    convert an attribute that is stored as a plainer value.
    """

    key: str
    renamed: str = ""
    default: object = REQUIRED
    write: Callable[[Any], Any] = _unchanged
    read: Callable[[Any], Any] = _unchanged

    @property
    def attribute(self) -> str:
        """The attribute's name."""
        return self.renamed or self.key

    def default_given(self, earlier: dict[str, Any]) -> object:
        """Return the value of the attribute where the key is absent."""
        return self.default(earlier) if callable(self.default) else self.default


class Record:
    """A tag, its class and its fields. A plain string stands for a required field of that name."""

    def __init__(
        self, tag: str, cls: type, *fields: str | Field, build: Callable[..., Any] | None = None
    ) -> None:
        self.tag, self.cls, self.build = tag, cls, build or cls
        self.fields = [Field(field) if isinstance(field, str) else field for field in fields]


def _kind_in_format_1(scorer: dict[str, Any]) -> str:
    return ("given", "weighted", "doubly robust")[min(len(scorer["models"]), 2)]


def _scorer(kind: str, **attributes: Any) -> Scorer:
    return {scorer.kind: scorer for scorer in SCORERS}[kind](**attributes)


_LEGACY = Field("legacy", default=True)
_NOTES = Field("notes", read=read_notes)
_VERSION = Field("version", default=FIRST_VERSION)

# fmt: off
MODELS = (
    Record("boxes", BoxRule, "boxes", "nodes", Field("is_either", default=False)),
    Record("forest", Forest, "feature", "threshold", "missing_left", "left", "members", "value"),
    Record("linear", Linear, "feature", "level", "center", "scale", "slope", "constant"),
    Record("steps", Steps, "features", "edges", "tables"),
    Record("blend", Blend, "constant", "weights", "models"),
    Record("power", PowerTransform, "model", "low", "high", "exponent", "scale"),
    Record("cut", Cut, "model", "low", "high"),
    Record("region", Region, "derived", "edges", "tables", "cuts"),
    Record("only", Only, "model", "feature", "level"),
    Record("ratio", Ratio, "top", "bottom"),
    Record("best_arm", BestArm, "gains", "cost_features"),
)
RECORDS = (
    Record(
        "fitted", TrainedAnalysis,
        "plan", "reader", "scorer", Field("selector", "policy"), "method", "settings", "training",
        "checksums", _NOTES, Field("secondary_scorers", default=()),
        Field("labels", default=lambda _: {}), Field("split", default=""),
        _VERSION, Field("arguments", default=None),
    ),
    Record(
        "arguments", Arguments,
        "options", "learner", "centering", "holdout", "planned_size", "alpha", "all_arms",
        "checksums", Field("reference_saw_data", default=False),
    ),
    Record(
        "plan", Plan,
        Field("signed", "heterogeneity"), "weighted", "alternative", "alpha", "objective",
        "evaluation", "inference", "seed", Field("margin", default=0.0),
        Field("subgroup", default=None), Field("budget", default=1.0), _LEGACY,
    ),
    Record(
        "reader", Reader,
        "formula", "outcome", "roles", "encoder", Field("censoring", default=None),
        Field("adjust", default=None), Field("adjusters", default=None),
        Field("secondary_outcomes", default=()), Field("received", default=None),
        Field("rule_only", default=()),
    ),
    Record("censoring", Censoring, "name", "event", "horizon", "target", "event_code"),
    Record(
        "roles", Roles,
        "arms", "strata", "cluster", "sample_weight", "propensity", "missing", _LEGACY,
    ),
    Record("arms", Arms, "name", "treated", "control"),
    Record("encoder", Encoder, "sources", "variables", "features"),
    Record("source", Source, "name", "holds", "zone"),
    Record(
        "variable", Variable,
        "name", "columns", "code", "categorical", "borrowed", "state", _LEGACY,
    ),
    Record("feature", Feature, "name", "kind", "levels", "parts"),
    Record(
        "scorer", Scorer,
        "models",
        Field("propensity", write=Propensity.as_argument, read=Propensity.from_argument),
        "strata", "description", Field("kind", default=_kind_in_format_1),
        build=_scorer,
    ),
    Record(
        "selector", Policy,
        "encoder", "model", "weighted", Field("signed", "heterogeneity"), "importance", "reference",
        Field("effect", default=None),
    ),
    Record(
        "stated", StatedPolicy,
        "encoder", "model", "weighted", Field("signed", "heterogeneity"), "importance",
        Field("reference", default=None), Field("effect", default=None), "condition",
        Field("treats", default=None),
    ),
    Record(
        "assigner", ArmPolicy,
        "encoder", "model", "weighted", Field("signed", "heterogeneity"), "importance",
        Field("reference", default=None), Field("effect", default=None), "arms", "costs", "gains",
        "best_single",
    ),
    Record(
        "valued", AssignmentValue,
        "over_control", "over_single", "single_share", "arms", "counts", "is_new_sample", "notes",
        "version",
    ),
    Record("arm_value", ArmValue, "rows", "share", "for_all", "for_recipients"),
    Record("reference", Reference, "column", "rule"),
    Record(
        "tested", TestResult,
        "evaluation", Field("evidence", "estimates"), "counts", Field("traits", "profile_rows"),
        "node_sizes", _NOTES, Field("subgroups", default=()), Field("details", default=None),
        _VERSION,
    ),
    Record(
        "note", Note,
        Field("kind", write=lambda kind: kind.value, read=Kind), "fact",
        Field("remedy", default=""), Field("columns", default=()), Field("text", default=""),
        Field("condition", default=""), Field("rows", default=0), Field("in_r", default=""),
        Field("in_print", default=""), Field("about", default=""),
    ),
    Record("subgroup", Subgroup, "label", "rows", "effect", "selected"),
    Record(
        "details", Details,
        "arms", "ratio", "overall", "overall_rows", "difference", "outcomes",
        Field("evidence", default=()), Field("take_up", default=None),
        Field("complier", default=None),
        Field("gain", default=None),
        Field("losses", default=()), Field("chances_differ", default=False),
        Field("is_geometric", default=False),
    ),
    Record("loss", Loss, "group", "treated_lost", "treated", "control_lost", "control"),
    Record(
        "comparison", Comparison,
        "group", "treated", "control", "hazard_ratio",
        Field("median_follow_up", default=None), Field("cox_model", default=None),
    ),
    Record("arm", Arm, "rows", "mean", "events", "curve"),
    Record(
        "curve", Curve,
        "times", "survival", "at_risk", "ticks", Field("censored", default=None),
    ),
    Record(
        "outcome", SecondaryOutcome,
        "name", "rows", "effect", "pvalue", "adjusted_pvalue", Field("control_mean", default=None),
    ),
    Record("wald", WaldRatio, "ratio"),
    Record("gain", GainCurve, "shares", "lifts", "errors", "worst"),
    Record(
        "quotient", RatioEstimate,
        "log", Field("means", default=None), Field("difference", default=None),
    ),
    Record(
        "means", ArmMeans,
        "control", "difference", "variances", "degrees", "skewness", "ratio_skewness", "risks",
        "base", "is_binary",
    ),
    Record(
        "evidence", Estimates,
        "effect", "lift", "share", "sizes", "secondary", Field("by_arm_means", default=False),
        Field("shrinkage", default=None),
    ),
    Record("shrinkage", Shrinkage, "effect_sd", "lift_sd", "null", "sign"),
    Record(
        "estimate", Estimate,
        "value", "se", "covariance", "spread", "null", Field("optimism", default=0.0),
        Field("interval_null", default=None), Field("origin", default=0.0),
        Field("hypothesis", default=None), Field("bounds", default=(-math.inf, math.inf)),
    ),
    Record("hypothesis", Hypothesis, "groups", "weights", "base", "slopes"),
    Record("risks", Risks, "risks", "rows", "size", Field("small_sample", default=False)),
    Record(
        "null", NullDistribution,
        "degrees", "draws", Field("source", default="randomization"), Field("share", default=1.0),
        Field("skewness", default=(0.0, 0.0)),
    ),
    Record("size", Size, "rows", "treated", "control"),
    Record("counts", Counts, "rows", "treated", "strata", "groups"),
    Record(
        "trait", ProfileRow,
        "feature", "level", "first", "second", "standardized", Field("se", default=None),
    ),
    Record("box", Box, "conditions", "value"),
    Record("condition", Condition, "feature", "low", "high", "levels", "missing"),
    Record("node", Node, "parent", "condition", "value"),
    *MODELS,
)
# fmt: on

"""Check the arguments that do not depend on the data, alone and in combination."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sigtest.errors import (
    SigtestError,
    check_choice,
    check_flag,
    check_share,
    check_whole,
    is_number,
)
from sigtest.scores.centering import check_centering
from sigtest.scores.propensity import check_propensity, is_estimated


@dataclass(frozen=True)
class Plan:
    """What is learned and how it is tested. `signed` marks a heterogeneity analysis."""

    signed: bool
    weighted: bool
    alternative: str
    alpha: float
    objective: str
    evaluation: str
    inference: str
    seed: int

    @property
    def sign(self) -> int:
        """1 if a higher outcome is better, else -1."""
        return 1 if self.alternative == "greater" else -1


@dataclass(frozen=True)
class Request:
    """The user's arguments, as given."""

    formula: Any
    data: Any
    treatment: Any
    treated: Any
    control: Any
    method: Any
    weighted: Any
    alpha: Any
    holdout: Any
    centering: Any
    propensity: Any
    strata: Any
    cluster: Any
    sample_weight: Any
    evaluation: Any
    inference: Any
    missing: Any
    random_state: Any
    n_jobs: Any
    progress: Any
    options: dict[str, Any]
    alternative: Any = "greater"
    objective: Any = "power"
    planned_size: Any = None
    reference: Any = None

    @property
    def learns_only(self) -> bool:
        """Whether no rows are held out."""
        return is_number(self.holdout) and self.holdout == 0

    def plan(self, signed: bool) -> Plan:
        """Check everything, and return the part that a result keeps."""
        if isinstance(self.alternative, str) and self.alternative.startswith("two"):
            raise SigtestError(
                "The test is one-sided, because the search needs a direction. Use one of "
                "'greater', 'less'; for both, run each with half of alpha."
            )
        plan = Plan(
            signed,
            check_flag("weighted", self.weighted),
            check_choice("alternative", self.alternative, ("greater", "less")),
            check_share("alpha", self.alpha),
            check_choice("objective", self.objective, ("power", "value")),
            check_choice("evaluation", self.evaluation, ("holdout", "sequential", "cross")),
            check_choice("inference", self.inference, ("auto", "normal", "randomization")),
            check_whole("random_state", self.random_state, 0, 2**63 - 1),
        )
        if plan.alpha > 0.5:
            raise SigtestError(f"alpha={plan.alpha} is above 0.5. It is the level, such as 0.05.")
        check_choice("missing", self.missing, ("drop", "raise"))
        check_centering(self.centering)
        check_propensity(self.propensity)
        if self.planned_size is not None:
            check_whole("planned_size", self.planned_size, 2)
        for refused, first, second, remedy in self._conflicts(plan):
            if refused:
                raise SigtestError(f"{first} cannot be combined with {second}. {remedy}")
        return plan

    def _conflicts(self, plan: Plan) -> list[tuple[bool, str, str, str]]:
        scored, estimated = self.treatment is None, is_estimated(self.propensity)
        evaluation, cross = f'evaluation="{plan.evaluation}"', plan.evaluation == "cross"
        redraws = evaluation if cross else 'inference="randomization"'
        redrawn = cross or plan.inference == "randomization"
        centered = self.centering is not None and not _is(self.centering, "auto")
        as_is = "The outcome is then used as the score, just as it is."
        unknown = "Redrawing needs a known assignment mechanism. Use " + (
            'evaluation="sequential".' if cross else 'inference="auto".'
        )
        return [
            (scored and self.treated is not None, "treatment=None", "treated=", as_is),
            (scored and self.control is not None, "treatment=None", "control=", as_is),
            (scored and self.propensity is not None, "treatment=None", "propensity=", as_is),
            (scored and centered, "treatment=None", "centering=", as_is),
            (scored and redrawn, "treatment=None", redraws, unknown),
            (estimated and cross, "An estimated propensity", evaluation, unknown),
            (
                estimated and self.centering is None,
                "An estimated propensity",
                "centering=None",
                'The doubly robust score needs an outcome model. Use centering="auto".',
            ),
            (
                cross and plan.inference == "normal",
                evaluation,
                'inference="normal"',
                'Its statistic is not normal. Use inference="auto".',
            ),
            (
                plan.evaluation != "holdout"
                and not (is_number(self.holdout) and self.holdout == 0.5),
                evaluation,
                "holdout=",
                "It tests on every row in turn. Leave holdout out.",
            ),
            (
                plan.objective == "value" and plan.weighted,
                'objective="value"',
                "weighted=True",
                "The value of a policy is that of a subgroup. Use weighted=False.",
            ),
            (
                self.planned_size is not None
                and not (plan.objective == "value" and self.learns_only),
                "planned_size=",
                'anything but objective="value" and holdout=0',
                "It stands in for the size of a hold-out that does not exist yet.",
            ),
        ]


def _is(value: Any, text: str) -> bool:
    return isinstance(value, str) and value == text

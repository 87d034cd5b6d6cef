"""The user's arguments, checked alone and in combination before the data is touched."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from sigtest.design.censoring import RMST, TARGETS
from sigtest.design.reading import Additions
from sigtest.errors import (
    SigtestError,
    brief,
    check_choice,
    check_flag,
    check_share,
    check_whole,
    is_number,
    suggestion,
)
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.registry import EVALUATIONS
from sigtest.evaluation.stated import Stated
from sigtest.evaluation.study import Settings
from sigtest.formula.censored import is_censored
from sigtest.learners.options import OPTION_NAMES
from sigtest.learners.registry import choose_learner
from sigtest.rules.policy import Reference
from sigtest.rules.rule import Rule
from sigtest.scores.base import Recipe
from sigtest.scores.centering import Centering
from sigtest.scores.propensity import Propensity
from sigtest.state import AnalysisState, Plan, TrainedAnalysis
from sigtest.tables.frames import spelled

_SUBGROUP_ONLY = (
    "objective",
    "planned_size",
    "reference",
    "margin",
    "budget",
    "received",
)
_OTHER_SPELLINGS = {"seed": "random_state", "weights": "sample_weight", "blocks": "strata"}


@dataclass(frozen=True)
class Request:
    """The arguments of an entry function, as given. An earlier result comes as its state."""

    heterogeneity: bool
    options: dict[str, Any]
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
    adjust: Any = None
    subgroup: Any = None
    secondary_outcomes: Any = None
    horizon: Any = None
    target: Any = RMST
    margin: Any = 0
    alternative: Any = "greater"
    objective: Any = "power"
    planned_size: Any = None
    reference: Any = None
    budget: Any = None
    received: Any = None

    @classmethod
    def of(cls, given: Mapping[str, Any], heterogeneity: bool) -> Request:
        """Part the arguments from the learner's options, and refuse unknown names."""
        known = {field.name for field in fields(cls)} - {"heterogeneity", "options"}
        known -= set(_SUBGROUP_ONLY if heterogeneity else ())
        options = {name: value for name, value in given.items() if name not in known}
        for name in options.keys() - set(OPTION_NAMES):
            if name in _SUBGROUP_ONLY:
                raise SigtestError(
                    f"{name}= cannot be combined with sigheterogeneity, which tests only whether "
                    "effects differ. Leave it out, or use sigsubgroup."
                )
            hint = suggestion(_OTHER_SPELLINGS.get(name, name), [*known, *OPTION_NAMES])
            raise SigtestError(f"{name!r} is not an argument or option.{hint}")
        return cls(heterogeneity, options, **{k: x for k, x in given.items() if k in known})

    def settings(self) -> Settings:
        """Check everything, and turn it into the types that the stages use."""
        plan, has_arms = self._plan(), self.treatment is not None
        check_choice("missing", self.missing, ("drop", "raise"))
        recipe = Recipe(
            Centering.from_argument(self.centering), Propensity.from_argument(self.propensity)
        )
        planned = self.planned_size
        planned = None if planned is None else check_whole("planned_size", planned, 2)
        if plan.objective == "value" and plan.weighted:
            remedy = "The value of a policy is that of a subgroup. Use weighted=False."
            raise conflict('objective="value"', "weighted=True", remedy)
        learner = choose_learner(self.method, self.options, plan, has_arms)
        earlier = self.reference.trained if isinstance(self.reference, AnalysisState) else None
        reference = _reference(earlier or self.reference)
        if reference is not None:
            if learner.name == "all" and not reference.varies:
                raise SigtestError(
                    'method="all" cannot be combined with reference="all", its equal.'
                )
            learner = replace(learner, by_side=reference.varies)
        settings = Settings(
            plan=plan,
            learner=learner,
            recipe=recipe,
            has_arms=has_arms,
            holdout=self.holdout,
            planned_size=planned,
            reference=reference,
            earlier=earlier,
            is_censored=is_censored(self.formula),
            has_secondary=bool(self.additions().secondary_outcomes),
            has_received=self.received is not None,
        )
        for error in self._conflicts(settings):
            raise error
        return settings

    def additions(self) -> Additions:
        """Check what is to be read beside the formula."""
        horizon = None if self.horizon is None else _finite("horizon", self.horizon)
        if horizon is not None and horizon <= 0:
            raise SigtestError(f"horizon={horizon:g} must be above 0, in the unit of the times.")
        adjust = self.adjust
        if isinstance(adjust, str):
            adjust = adjust.strip().removeprefix("~").strip()
        else:
            adjust = " + ".join(map(spelled, _names("adjust", adjust))) or None
        secondary = _names("secondary_outcomes", self.secondary_outcomes)
        if self.received is not None and not isinstance(self.received, str):
            raise SigtestError(
                f"received must be the name of a column, not {type(self.received).__name__}. Add "
                "the values to the data, and pass their name."
            )
        target = check_choice("target", self.target, TARGETS)
        return Additions(adjust, secondary, horizon, target, received=self.received)

    def _plan(self) -> Plan:
        if isinstance(self.alternative, str) and self.alternative.startswith("two"):
            raise SigtestError(
                "The test is one-sided, because the search needs a direction. Use one of "
                "'greater', 'less'; for both, run each with half of alpha."
            )
        inferences = ("auto", "normal", "randomization")
        plan = Plan(
            heterogeneity=self.heterogeneity,
            weighted=check_flag("weighted", self.weighted),
            alternative=check_choice("alternative", self.alternative, ("greater", "less")),
            alpha=check_share("alpha", self.alpha),
            objective=check_choice("objective", self.objective, ("power", "value")),
            evaluation=check_choice("evaluation", self.evaluation, EVALUATIONS),
            inference=check_choice("inference", self.inference, inferences),
            seed=check_whole("random_state", self.random_state, 0, 2**63 - 1),
            margin=_finite("margin", self.margin),
            subgroup=_condition(self.subgroup),
            budget=_budget(self.budget),
        )
        if plan.alpha > 0.5:
            raise SigtestError(f"alpha={plan.alpha} is above 0.5. It is the level, such as 0.05.")
        return plan

    def _conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        plan, recipe = settings.plan, settings.recipe
        if not settings.has_arms:
            as_is = "The outcome is then used as the score, just as it is."
            for name in ("treated", "control", "propensity", "received"):
                if getattr(self, name) is not None:
                    yield conflict("treatment=None", f"{name}=", as_is)
            if recipe.centering.name not in ("auto", "none"):
                yield conflict("treatment=None", "centering=", as_is)
        yield from self._conflicts_of_additions(settings)
        yield from evaluation_of(plan).conflicts(settings)
        if not settings.has_arms and plan.inference == "randomization":
            remedy = 'Redrawing needs a known assignment mechanism. Use inference="auto".'
            yield conflict("treatment=None", 'inference="randomization"', remedy)
        if recipe.propensity.estimated and recipe.centering.name == "none":
            remedy = 'The doubly robust score needs an outcome model. Use centering="auto".'
            yield conflict("An estimated propensity", "centering=None", remedy)
        if settings.planned_size and not (plan.objective == "value" and settings.holds_out(0)):
            yield conflict(
                "planned_size=",
                'anything but objective="value" and holdout=0',
                "It stands in for the size of a hold-out that does not exist yet.",
            )

    def _conflicts_of_additions(self, settings: Settings) -> Iterator[SigtestError]:
        plan, recipe, additions = settings.plan, settings.recipe, self.additions()
        if not settings.is_censored and (additions.horizon or additions.target != RMST):
            remedy = "Write a censored outcome as Surv(time, event) ~ ..., or leave it out."
            yield conflict("horizon=" if additions.horizon else "target=", "this outcome", remedy)
        if settings.is_censored and not settings.has_arms:
            remedy = "A censored time is no score. Name the treatment."
            yield conflict("treatment=None", "a Surv() outcome", remedy)
        if settings.is_censored and plan.inference == "randomization":
            remedy = 'Its scores depend on the arm, and cannot be redrawn. Use inference="auto".'
            yield conflict("A Surv() outcome", 'inference="randomization"', remedy)
        models_more = settings.is_censored or recipe.propensity.estimated
        if additions.adjust is not None and not settings.has_arms:
            yield conflict("treatment=None", "adjust=", "A given score is not centered.")
        if additions.adjust and recipe.centering.name in ("none", "mean") and not models_more:
            remedy = 'That centering uses no covariates. Use centering="auto".'
            yield conflict("adjust=", f"centering={self.centering!r}", remedy)
        if plan.budget < 1 and plan.weighted:
            yield conflict("budget=", "weighted=True", "Weights have no scale. Use weighted=False.")
        if plan.budget < 1 and settings.reference:
            remedy = (
                "Learn the rule with budget= alone, and compare it with the reference on new rows, "
                "by stating it as subgroup= with reference=."
            )
            yield conflict("budget=", "reference=", remedy)
        if settings.has_received and settings.reference:
            remedy = "The switched rows may move either way. Leave one of the two out."
            yield conflict("received=", "reference=", remedy)
        if settings.has_secondary and settings.reference:
            remedy = "The switched rows may move either way. Leave one of the two out."
            yield conflict("secondary_outcomes=", "reference=", remedy)
        if settings.is_censored and additions.target != RMST and abs(plan.margin) >= 1:
            remedy = "The effect is a difference of chances, so 5 points are margin=0.05."
            yield conflict(f"margin={plan.margin:g}", 'target="survival"', remedy)


def evaluation_of(plan: Plan) -> Evaluation:
    """Return the evaluation that carries the plan out."""
    return EVALUATIONS[plan.evaluation] if plan.subgroup is None else Stated()


def _finite(name: str, value: Any) -> float:
    if not is_number(value) or not math.isfinite(value):
        raise SigtestError(f"{name} must be a finite number, not {brief(value)}.")
    return float(value)


def _budget(value: Any) -> float:
    if value is not None and not (is_number(value) and 0 < value <= 1):
        raise SigtestError(
            f"budget must be a share of the rows, above 0 and at most 1, not {brief(value)}. For a "
            "fifth of them, write budget=0.2."
        )
    return 1.0 if value is None else float(value)


def _names(name: str, given: Any) -> tuple[str, ...]:
    names = [] if given is None else [given] if isinstance(given, str) else given
    is_list = isinstance(names, list | tuple | pd.Index)
    if not is_list or not all(isinstance(x, str) for x in names):
        raise SigtestError(
            f"{name} must be text or a list of column names, not {type(given).__name__}. Add the "
            "values to the data, and pass their name."
        )
    return tuple(dict.fromkeys(names))


def _condition(subgroup: object) -> str | None:
    if isinstance(subgroup, Rule):
        return str(subgroup)
    if subgroup is None or (isinstance(subgroup, str) and subgroup.strip()):
        return subgroup and subgroup.strip()
    raise SigtestError(
        f'subgroup must be a condition as text, such as "age >= 65", or a result\'s rule, not '
        f"{brief(subgroup)}. For a mask, add it to the data and give that column's name."
    )


def _reference(reference: object) -> Reference | None:
    if reference is None:
        return None
    if isinstance(reference, str):
        return Reference(None if reference == "all" else reference)
    if not isinstance(reference, TrainedAnalysis):
        raise SigtestError(
            f'reference must be "all", the name of a 0/1 column or an earlier result, not '
            f"{brief(reference)}."
        )
    if reference.plan.weighted or reference.plan.heterogeneity:
        raise SigtestError(
            "reference needs an in-or-out rule, but the earlier result has weights or high and "
            "low groups. Use a result of sigsubgroup with weighted=False."
        )
    return Reference(rule=reference.policy)

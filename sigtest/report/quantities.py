"""One entry for each estimate that a summary prints: its term, label, scale, notes and methods."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto

from sigtest.design.censoring import RMST
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.wald import WaldRatio
from sigtest.notes import Kind, Note
from sigtest.report.cox import cox_model
from sigtest.report.labels import Labels
from sigtest.report.numbers import interval_alpha
from sigtest.report.wording import wording
from sigtest.state import FIRST_VERSION, Details, TestResult, TrainedAnalysis

Shown = Estimate | RatioEstimate | WaldRatio


class Scale(Enum):
    """Effects share their decimals, and the others have their own. A ratio shows no SE."""

    EFFECT = auto()
    RATIO = auto()
    OWN = auto()


@dataclass(frozen=True)
class Facts:
    """The analysis that an entry describes."""

    trained: TrainedAnalysis
    tested: TestResult

    @property
    def details(self) -> Details:
        """What stands beside the test."""
        return self.tested.details or Details()

    @property
    def estimates(self) -> dict[str, Shown]:
        """Every estimate beside the tested one, by its term and in the order of `tidy`."""
        ratio = hazard_ratio(self.details)
        found: dict[str, Shown] = {**self.tested.estimates.secondary, **self.details.terms()}
        found |= {"hazard.ratio": ratio} if ratio else {}
        # The data frames of an earlier release's result keep the rows that they had.
        if wording(self.tested).is_search and not self.trained.plan.legacy:
            found["observed"] = self.tested.estimates.effect.observed()
        return found

    @property
    def is_significant(self) -> bool:
        """Whether the one test rejects."""
        plan = self.trained.plan
        return self.tested.estimates.lift.pvalue(plan.sign) < plan.alpha

    @property
    def is_failed_search(self) -> bool:
        """Whether the rule was chosen on the rows tested, and is not significant even so."""
        return wording(self.tested).chooses_on_tested_rows and not self.is_significant

    @property
    def is_shrunken(self) -> bool:
        """Whether the effect has two estimates, the observed one and a shrunken one."""
        estimates = self.tested.estimates
        return bool(estimates.shrunken or estimates.effect.optimism)


@dataclass(frozen=True)
class Quantity:
    """A row of the summary, which is printed wherever an analysis has an estimate of its `term`.

    Attributes
    ----------
    label
        Its name in the table.
    item
        Its name in the CSV file, if that is another. Programs read these, so they never change.
    is_detail
        Whether it describes the tested estimate further, and is indented under it.
    notes, methods
        What to say of it under the table, and in the methods paragraph.
    """

    term: str
    label: str | Callable[[Facts], str]
    item: str | Callable[[Facts], str] = ""
    scale: Scale = Scale.EFFECT
    is_detail: bool = False
    notes: Callable[[Facts], Iterable[Note]] = lambda facts: ()
    methods: Callable[[Facts, Labels], Iterable[str]] = lambda facts, labels: ()

    def names(self, facts: Facts) -> tuple[str, str]:
        """Return its label and its item."""
        label, item = (x if isinstance(x, str) else x(facts) for x in (self.label, self.item))
        return label, item or label


def hazard_ratio(details: Details) -> RatioEstimate | None:
    """Return the subgroup's hazard ratio, if the outcome is censored."""
    return next((x.hazard_ratio for x in details.arms if x.group == "subgroup"), None)


def as_observed(shown: Shown) -> Shown:
    """Undo the correction that releases before 0.3 made to the other estimates of a search."""
    if isinstance(shown, RatioEstimate):
        return replace(shown, log=shown.log.observed())
    return WaldRatio(shown.ratio.observed()) if isinstance(shown, WaldRatio) else shown.observed()


def present(facts: Facts) -> list[Quantity]:
    """List the quantities that this analysis has."""
    estimates = facts.estimates
    return [x for x in QUANTITIES if x.term in estimates]


def _ratio_label(facts: Facts) -> str:
    reader, details = facts.trained.reader, facts.details
    if details.is_geometric:
        of_what = " of 1 + outcome" if "log1p" in reader.outcome.name else ""
        return f"ratio of geometric means{of_what}"
    if reader.censoring:
        return "ratio of RMST" if reader.censoring.target == RMST else "ratio of survival"
    has_events = any(x.treated.events is not None for x in details.arms)
    return "risk ratio" if has_events else "ratio of means"


def _ratio_item(facts: Facts) -> str:
    if censoring := facts.trained.reader.censoring:
        return "ratio of means" if censoring.target == RMST else "ratio of chances"
    return ""


def _ratio_methods(facts: Facts, labels: Labels) -> Iterator[str]:
    if facts.details.is_geometric:
        yield "The ratio of geometric means is the effect on the logarithm, transformed back."


def _hazard_notes(facts: Facts) -> Iterator[Note]:
    yield Note(
        Kind.EXPLANATION,
        "The hazard ratio is over all follow-up. It describes, and is not the test.",
    )
    yield Note(Kind.FOOTNOTE, "Events and the hazard ratio cover all follow-up.")


def _hazard_methods(facts: Facts, labels: Labels) -> Iterator[str]:
    details, start = facts.details, "The hazard ratio is descriptive, from a Cox model of the arm"
    traits = next(x.cox_model for x in details.arms if x.group == "subgroup")
    if traits is not None:
        yield f"{start} alone, with Efron's method for ties."
        yield from cox_model(traits, facts.trained, labels)
        return
    # As it was fitted before release 0.3.
    ties = "Breslow" if facts.tested.version == FIRST_VERSION else "Efron"
    within = ", within strata" if facts.trained.reader.roles.strata else ""
    weighted = "; it allows for the unequal probabilities of treatment"
    yield (
        f"{start} alone{within}, with {ties}'s method for ties and a robust standard "
        f"error{weighted if details.chances_differ else ''}."
    )


def _complier_notes(facts: Facts) -> Iterator[Note]:
    complier, alpha = facts.estimates["complier"], interval_alpha(facts.trained.plan.alpha)
    if complier.se > 0:
        is_open = math.isinf(complier.interval(alpha)[0])
        yield Note(
            Kind.CAVEAT,
            "The effect on compliers assumes that the offer acts only through take-up, and deters "
            "nobody. Its interval is Anderson and Rubin's"
            + (", and has no limits, as take-up may not have moved." if is_open else "."),
            in_print="The complier effect assumes that assignment acts only through take-up.",
        )


def _complier_methods(facts: Facts, labels: Labels) -> Iterator[str]:
    received = labels.column(facts.trained.reader.received or "")
    yield (
        "The effect on compliers is the effect of assignment over its effect on take-up "
        f"({received}), with the interval of Anderson and Rubin (1949). It assumes that "
        "assignment acts only through take-up, and deters nobody."
    )


def _outside_label(facts: Facts) -> str:
    return "Outside candidate" if facts.is_failed_search else "Outside subgroup"


def _neutral_label(facts: Facts) -> str:
    """Name the rows in neither group. A stated condition leaves only those it cannot decide."""
    return "Neutral group" if facts.trained.plan.subgroup is None else "Condition unknown"


#: In the order of the table, below the tested estimate.
QUANTITIES = (
    Quantity(
        "ratio", _ratio_label, _ratio_item, Scale.RATIO, is_detail=True, methods=_ratio_methods
    ),
    Quantity(
        "hazard.ratio",
        "hazard ratio",
        scale=Scale.RATIO,
        is_detail=True,
        notes=_hazard_notes,
        methods=_hazard_methods,
    ),
    Quantity("take.up", "rise in take-up", scale=Scale.OWN, is_detail=True),
    Quantity(
        "complier",
        "effect on compliers",
        is_detail=True,
        notes=_complier_notes,
        methods=_complier_methods,
    ),
    Quantity("outside", _outside_label, "Outside subgroup"),
    Quantity("difference", "Difference"),
    Quantity("heterogeneity", "Heterogeneity test"),
    Quantity("high", "High group"),
    Quantity("neutral", _neutral_label, "Neutral group"),
    Quantity("low", "Low group"),
    Quantity("everyone", "Everyone"),
    Quantity("overall", "Everyone, all rows"),
)

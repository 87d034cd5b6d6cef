"""Test a fixed rule on scores that it has never seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.data.design import Design
from sigtest.errors import warn
from sigtest.inference.estimate import Estimate, Null
from sigtest.inference.randomization import Randomizer
from sigtest.inference.totals import HIGH, HIGH_SCORE, LOW, LOW_SCORE, ONE, SCORE, Totals
from sigtest.kernels.compiler import Array

_SECONDARY_DRAWS = 999
_FEW_UNITS = 5
_MOST_SKEW = 0.2

# The groups that an analysis can report, as (sum of scores, sum of weights).
_GROUPS = {
    "subgroup": (HIGH_SCORE, HIGH),
    "outside": (SCORE - HIGH_SCORE, ONE - HIGH),
    "high": (HIGH_SCORE, HIGH),
    "neutral": (SCORE - HIGH_SCORE - LOW_SCORE, ONE - HIGH - LOW),
    "low": (LOW_SCORE, LOW),
    "everyone": (SCORE, ONE),
}


@dataclass(frozen=True)
class Size:
    """How many rows a group has, and how many assignment units in each arm."""

    rows: int
    treated: int
    control: int


@dataclass(frozen=True)
class Evidence:
    """What a sample says about a rule. `lift` carries the one test."""

    effect: Estimate
    lift: Estimate
    share: float
    sizes: dict[str, Size]
    secondary: dict[str, Estimate] = field(default_factory=dict)


def group_weights(selected: Array, name: str) -> Array:
    """Return each row's weight in a named group."""
    _, (one, _, high, _, low, _) = _GROUPS[name]
    if not (high or low):
        return np.broadcast_to(one, len(selected))
    return np.asarray(one + np.where(selected > 0, high, -low) * selected)


def group_names(signed: bool, weighted: bool) -> tuple[str, ...]:
    """List the groups that an analysis reports."""
    if not signed:
        return "subgroup", "everyone", "outside"
    return ("high", "low", "everyone") if weighted else ("high", "neutral", "low", "everyone")


def group_size(members: Array, design: Design) -> Size:
    """Count a group."""
    return Size(int(members.sum()), *design.arm_units(members))


def weigh_rule(
    selected: Array,
    scores: Array,
    names: tuple[str, ...],
    randomizer: Randomizer,
    notes: list[str],
) -> Evidence:
    """Estimate and test the named groups of a rule, given its value and a score for each row."""
    design = randomizer.design
    totals, weights = Totals.of_rows(selected, scores, design), design.row_weights

    def null(name: str, main: bool) -> Null:
        if name in _GROUPS:
            terms = group_weights(selected, name) * weights * scores
        else:
            terms = (selected - totals.mean(HIGH - LOW)) * weights * (scores - totals.mean(SCORE))
        return randomizer.null(terms) if main else randomizer.null(terms, _SECONDARY_DRAWS)

    sizes = {name: group_size(group_weights(selected, name) > 0, design) for name in names}
    if design.treated is None and randomizer.inference == "auto":
        _check_skew((selected * weights * scores)[selected != 0], notes)
    return weigh_totals(totals, sizes, null, design.treated is not None, notes)


def _check_skew(terms: Array, notes: list[str]) -> None:
    """Warn of a user's own scores, which cannot be redrawn, if their sum is far from normal."""
    if not len(terms) or not np.ptp(terms) > 0:
        return
    errors = (terms - terms.mean()) / np.ptp(terms)
    if abs(np.sum(errors**3)) > _MOST_SKEW * np.sum(errors**2) ** 1.5:
        notes.append(
            warn(
                "The scores are too skewed for the normal reference, so the p-value may be too "
                "small. If they come from a trial, pass its outcome and treatment instead."
            )
        )


def weigh_totals(
    totals: Totals,
    sizes: dict[str, Size],
    null: Callable[[str, bool], Null],
    has_arms: bool,
    notes: list[str],
) -> Evidence:
    """Build the evidence from a sample's sums. `null(name, main)` supplies a reference."""

    def fewest(*names: str) -> int:
        counts = [sizes[name] for name in names]
        return min(min(s.treated, s.control) if has_arms else s.treated - 1 for s in counts)

    def group(name: str, main: bool = False) -> Estimate:
        if fewest(name) < 1:
            return Estimate()
        return replace(totals.ratio(*_GROUPS[name]), null=null(name, main))

    signed = "high" in sizes
    tested = ("high", "low") if signed else ("subgroup",)
    secondary = {name: group(name) for name in sizes if name != "subgroup"}
    if "outside" in sizes and fewest("subgroup", "outside") >= 1:
        secondary["heterogeneity"] = replace(totals.covariance(), null=null("covariance", False))

    effect = lift = Estimate()
    if signed and fewest(*tested) >= 1:
        lift = replace(totals.covariance(), null=null("covariance", True))
        effect = replace(totals.difference(), null=lift.null)
    elif not signed and fewest(*tested) >= 1:
        effect = group("subgroup", main=True)
        lift = replace(totals.ratio(HIGH_SCORE), null=effect.null)
    elif not any(sizes[name].rows for name in tested):
        lift = Estimate(0.0)
    # Scores that do not vary, up to rounding, leave no noise to compare the effect with.
    if lift.se >= 0 and not lift.se > 1e-12 * abs(lift.value):
        effect = lift = Estimate()
    if not signed and "outside" in sizes and not sizes["outside"].rows:
        secondary["everyone"] = effect  # the same rows, so the same redraws
    check_size([sizes[name] for name in tested], fewest(*tested), lift, has_arms, notes)
    return Evidence(effect, lift, totals.mean(HIGH - LOW), sizes, secondary)


def check_size(
    sizes: list[Size], fewest: int, lift: Estimate, has_arms: bool, notes: list[str]
) -> None:
    """Say so if the tested groups are too small to test, or to learn much from."""
    if not any(size.rows for size in sizes):
        return  # the summary says that nobody was selected
    size = min(sizes, key=lambda s: min(s.treated, s.control))
    what = "subgroup" if len(sizes) == 1 else "smaller group"
    holds = f"{size.treated} treated and {size.control} control" if has_arms else f"{size.treated}"
    if np.isnan(lift.statistic):
        cause = f"has {holds} units" if fewest < 1 else "has no variation"
        notes.append(warn(f"Not testable: the {what} {cause} in the test sample, so p is 1."))
    elif fewest < _FEW_UNITS or (size.rows < 4 * _FEW_UNITS):
        notes.append(
            warn(
                f"The {what} has only {holds} units in the test sample, too small to say much. "
                "Use more data or a larger min_samples_leaf."
            )
        )

"""Say why a subgroup cannot be tested, or why its test cannot deliver what the level promises."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.follow_up import lacks_follow_up
from sigtest.errors import Notes, SigtestError
from sigtest.inference.estimate import Estimate, NullDistribution
from sigtest.inference.sample import Sample
from sigtest.inference.tails import LONG_TAIL
from sigtest.inference.tally import LASTING, LOST, ROWS, UNLIKELY, Tally
from sigtest.notes import caveat
from sigtest.state import Plan

_NO_VARIATION, _NO_FOLLOW_UP = "has no variation", "is not followed to the horizon"
_FEW_UNITS = 5  # of an arm; with fewer, or under four times as many rows, there is a warning
# The skewness of a sum from which there is a warning: for the user's own scores, and for the part
# that comes from a noisier arm with at most this share of the units.
_SKEW_OF_SCORES, _SKEW_OF_SMALL_ARM, _SMALL_ARM = 0.2, 0.1, 0.3


def obstacle(sides: Sequence[Tally], has_arms: bool) -> str | None:
    """Say what keeps a group from having an estimate, or two groups from being compared."""
    fewest, units = _smallest_arm(sides, has_arms)
    if fewest < 1:
        return f"has {units}"
    # Without any event, scores still vary through the centering, but show none of the noise.
    if min(side.lowest for side in sides) == max(side.highest for side in sides):
        return _NO_VARIATION
    if any(lacks_follow_up(*side.counts[[ROWS, LOST, LASTING, UNLIKELY]]) for side in sides):
        return _NO_FOLLOW_UP
    return None


def check_subgroup(
    sides: Sequence[Tally],
    has_arms: bool,
    lift: Estimate,
    plan: Plan,
    notes: Notes,
) -> None:
    """Warn if the tested groups gave no test of the `lift`, or too weak a one."""
    if not any(side.size.rows for side in sides):
        return  # the summary says that nobody was selected
    what = "subgroup" if len(sides) == 1 else "smaller group"
    fewest, units = _smallest_arm(sides, has_arms)
    if not lift.se > 0:
        cause = obstacle(sides, has_arms) or (f"has only {units}" if fewest < 2 else _NO_VARIATION)
        if plan.subgroup and cause == _NO_FOLLOW_UP:  # as its rows alone would be
            raise SigtestError(
                f"The horizon is past the follow-up of too many rows in subgroup={plan.subgroup!r}"
                f"{' or outside it' * plan.heterogeneity}. Use an earlier horizon."
            )
        notes.warn(f"Not testable: the {what} {cause} in the test sample, so p is 1.")
        return
    if fewest < _FEW_UNITS or min(side.size.rows for side in sides) < 4 * _FEW_UNITS:
        notes.warn(
            caveat(
                f"The {what} has only {units} in the test sample, too small to say much.",
                "Use more data or a larger min_samples_leaf.",
            )
        )
    else:
        _check_reach(lift.null, plan.alpha, notes)


def _smallest_arm(sides: Sequence[Tally], has_arms: bool) -> tuple[int, str]:
    """Count its units, and describe its group. Without arms, a variance takes one."""
    size = min((x.size for x in sides), key=lambda x: (min(x.treated, x.control), x.treated))
    if not has_arms:
        return size.treated - 1, f"{size.treated} units"
    units = f"{size.treated} treated and {size.control} control units"
    return min(size.treated, size.control), units


def _check_reach(null: NullDistribution, alpha: float, notes: Notes) -> None:
    """Warn if no result at all could be significant."""
    smallest = min(null.smallest_pvalue(sign) for sign in (1, -1))
    if smallest < alpha:
        return
    assert null.draws is not None
    remedy = "There are too few ways to assign these units; use more of them, or a larger alpha."
    if smallest * (1 + len(null.draws)) < 1.5:
        remedy = 'Use a larger alpha, or inference="normal" if the sample is large.'
    notes.warn(
        caveat(
            f"The draws cannot give a p-value below {smallest:.2g}, so they cannot decide the test "
            f"at the level {alpha:g}, nor bound the interval.",
            remedy,
        )
    )


def check_tail(weights: Array, sample: Sample, notes: Notes) -> None:
    """Warn where a sum of scores with these row weights has a tail that nothing here tames."""
    design, tails = sample.design, sample.tails
    skew = np.abs(tails.skew_range(weights, design)).max()
    if design.treated is None:
        if skew > _SKEW_OF_SCORES:
            notes.warn(
                caveat(
                    "The scores are too skewed for this many $rows, so the p-value may be too "
                    "small.",
                    "If they come from a trial, pass its outcome and treatment instead.",
                )
            )
        return
    treated, control = design.arm_units()
    is_treated = treated < control
    is_small = min(treated, control) <= _SMALL_ARM * (treated + control)
    is_skewed = abs(tails.within_arms[int(is_treated)]) > LONG_TAIL
    if is_small and is_skewed and tails.is_noisier(is_treated) and skew > _SKEW_OF_SMALL_ARM:
        notes.warn(
            caveat(
                f"The {'treated' if is_treated else 'control'} arm is the smaller one, and its "
                "outcomes are both more spread out and strongly skewed. So few $rows can miss a "
                "long tail: the p-value may be too small and the interval too short.",
                "Use a less skewed outcome, such as its log or a capped value, or more rows in "
                "that arm.",
            )
        )

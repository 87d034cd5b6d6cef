"""The size of a trial that would confirm a rule."""

from __future__ import annotations

import math

import pandas as pd

from sigtest.errors import SigtestError, brief, check_share, is_number
from sigtest.report.wording import wording
from sigtest.state import AnalysisState, TestResult, TrainedAnalysis
from sigtest.tables import limits

_LEAST_Z = 1e-6  # below it, a trial would need a trillion times the rows
_FEWEST_GROUPS = 8  # fewer clusters or pairs have too few assignments for a 5% test
_CAUTION = 0.84  # standard errors below an estimate lies its one-sided 80% confidence limit


def sample_size(state: AnalysisState, power: object, effect: object) -> pd.Series:
    """Return the rows needed in the subgroup, and those among which so many are found.

    In a trial that is k times the tested sample, z is that sample's expected z times sqrt(k).
    So the allocation, the clusters, the censoring and the adjustment are taken to stay the same.
    """
    trained, tested = state.trained, _tested(state)
    plan, estimates, wanted = trained.plan, tested.estimates, check_share("power", power)
    if wanted <= plan.alpha:
        raise SigtestError(f"power must be above the test's level, {plan.alpha:g}. Try 0.8.")
    assumed = _assumed(trained, tested, effect)
    se = estimates.effect.se * _binary_factor(trained, tested, assumed)
    if plan.heterogeneity and estimates.effect.plain * estimates.lift.plain > 0:
        se = estimates.lift.se * estimates.effect.plain / estimates.lift.plain
    z = abs(assumed - estimates.effect.origin) / se
    if z < _LEAST_Z:
        raise SigtestError(
            f"An effect of {assumed:g} is so close to the null value, beside a standard error of "
            f"{se:.3g}, that no trial could be large enough. Pass the least effect that would "
            "matter as effect=."
        )
    times = _times(z, _strictness(trained, tested), plan.alpha, wanted, tested.counts.groups)
    rows = sum(estimates.sizes[x].rows for x in ("subgroup", "high", "low") if x in estimates.sizes)
    # The adaptive search tests only a part of its subgroup.
    share = rows / tested.counts.rows if wording(tested).tests_whole_subgroup else estimates.share
    needed = max(math.ceil(times * rows), limits.MIN_PART_ROWS)
    return pd.Series({"subgroup": needed, "screened": math.ceil(needed / share)}, name="rows")


def _tested(state: AnalysisState) -> TestResult:
    tested = state.tested
    if tested is None or not wording(tested).tests_printed_rule:
        raise SigtestError(
            "This rule has not itself been tested, so the noise in its subgroup is unknown. Call "
            'test() on other rows first, or use evaluation="holdout" or "simultaneous".'
        )
    if not tested.estimates.effect.se > 0:
        raise SigtestError(
            "There is no subgroup with an estimate to confirm. To plan for one that you have in "
            "mind, state it as subgroup=."
        )
    return tested


def _assumed(trained: TrainedAnalysis, tested: TestResult, effect: object) -> float:
    plan = trained.plan
    if effect is not None and not (is_number(effect) and math.isfinite(effect)):  # type: ignore[arg-type]
        raise SigtestError(f"effect must be a number on the outcome's scale, not {brief(effect)}.")
    estimate, null = tested.estimates.effect, tested.estimates.effect.origin
    assumed = estimate.value if effect is None else float(effect)  # type: ignore[arg-type]
    if not plan.sign * (assumed - null) > 0:
        raise SigtestError(
            f"No trial can confirm an effect of {assumed:.3g}, since the test is that it lies "
            f"{'above' if plan.sign > 0 else 'below'} {null:g}. Pass the least effect "
            "that would matter as effect=."
        )
    if effect is None and wording(tested).is_search:
        # A search is followed up when it is significant, and then even the corrected estimate
        # tends to be too large.
        return assumed - plan.sign * min(_CAUTION * estimate.se, abs(assumed - null) / 2)
    return assumed


def _binary_factor(trained: TrainedAnalysis, tested: TestResult, assumed: float) -> float:
    """Rescale the error of a 0/1 outcome, whose variance among the treated follows the effect."""
    arms = [x for x in (tested.details.arms if tested.details else ()) if x.group == "subgroup"]
    is_plain = not (trained.reader.censoring or trained.policy.reference)
    if not arms or not is_plain or arms[0].treated.events is None:
        return 1.0
    treated, control = arms[0].treated, arms[0].control
    risk = treated.mean + assumed - tested.estimates.effect.plain
    if not -1 < assumed < 1 or not -0.05 < risk < 1.05:
        raise SigtestError(
            f"An effect of {assumed:g} is impossible where {control.mean:.1%} of the controls have "
            "the event. Give effect= as a difference of shares, such as 0.05 for 5 points."
        )

    def variance(p: float) -> float:
        return max(p * (1 - p), 0) / treated.rows + control.mean * (1 - control.mean) / control.rows

    return math.sqrt(variance(risk) / variance(treated.mean)) if variance(treated.mean) else 1.0


def _strictness(trained: TrainedAnalysis, tested: TestResult) -> float:
    """Return the standard error that the test uses, at its null hypothesis, over the estimate's."""
    own = tested.estimates.lift if trained.plan.heterogeneity else tested.estimates.effect
    return (own.plain - own.origin) / own.se / own.statistic if abs(own.statistic) > 0 else 1.0


def _times(z: float, strictness: float, alpha: float, power: float, groups: int | None) -> float:
    """Solve for k, by the noncentral t distribution if there are clusters or small strata."""
    from scipy import stats

    times = float((strictness * stats.norm.isf(alpha) + stats.norm.ppf(power)) / z) ** 2
    if groups is None:
        return times
    count = max(math.ceil(times * groups), _FEWEST_GROUPS)
    while True:
        critical = strictness * stats.t.isf(alpha, count - 1)
        if not stats.nct.sf(critical, count - 1, z * math.sqrt(count / groups)) < power:
            return count / groups
        count += 1 + count // 1000

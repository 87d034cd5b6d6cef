"""The summary's lines on who gains more."""

from __future__ import annotations

import math

import numpy as np

from sigtest.report.document import Style
from sigtest.report.numbers import (
    DIGITS,
    common_format,
    format_interval,
    p_equals,
)
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy
from sigtest.state import AnalysisState, TestResult

_NAMED, _LEAST_SHARE = 3, 0.05


def second_question(
    state: AnalysisState,
    alpha: float,
    style: Style,
    arm: str = "",
) -> list[str]:
    """Say who gains more, with both groups' effects and their intervals at 1 - alpha.

    The table of one analysis may show them already. That of several names the `arm`.
    """
    variation, labels = state.variation, style.labels
    if variation is None or variation.tested is None:
        return []
    p = p_equals(style.pvalue(variation.pvalue, DIGITS))
    question = f"Who gains more from {arm}" if arm else "Who gains more"
    if not variation.pvalue < variation.trained.plan.alpha:
        return [f"{question}: no difference was found ({p})."]
    policy, estimates = labels.policy(variation.trained.policy), variation.tested.estimates
    groups = {name: estimates.secondary[name].observed() for name in ("high", "low")}
    number = common_format([x.se for x in groups.values()], 2)
    high, low = (
        "not estimable"
        if math.isnan(x.value)
        else f"{number(x.value)} {format_interval(*x.interval(alpha), number)}"
        for x in groups.values()
    )
    words, rows = policy.side_words(1), estimates.sizes["high"].rows
    effects = f"Their observed effect is {high}, and that of the others {low}."
    printed = labels.policy(state.trained.policy)
    if (
        not arm
        and isinstance(printed.model, BoxRule)
        and not printed.reference
        and printed.side_words(1) == words
    ):
        effects = "That is the subgroup itself, so the table has both effects."
    return [f"{question}: {words} ({rows:,} {style.rows}; {p}).", effects]


def strongest_evidence(policy: Policy, tested: TestResult) -> list[str]:
    """Name the covariates with the largest shares of the evidence that effects vary."""
    shares = np.array(tested.details.evidence if tested.details else ())
    leading = [j for j in np.argsort(-shares, kind="stable")[:_NAMED] if shares[j] >= _LEAST_SHARE]
    named = ", ".join(f"{policy.features[j].name} ({shares[j]:.0%})" for j in leading)
    return [f"Most evidence, if effects vary: {named}."] if named else []

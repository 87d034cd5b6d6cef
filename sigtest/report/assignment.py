"""An assignment of several arms, as a data frame and as a summary."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from sigtest.assignment_state import AssignmentState, AssignmentValue
from sigtest.design.treatment import pooled
from sigtest.errors import SigtestError
from sigtest.inference.estimate import Estimate
from sigtest.notes import Kind, Note
from sigtest.report.document import Document, Panel, Row, Style
from sigtest.report.footnotes import outcome_line, standard_errors
from sigtest.report.labels import Labels
from sigtest.report.numbers import (
    common_format,
    format_interval,
    interval_alpha,
    p_equals,
    percent,
)
from sigtest.report.settings import describe_settings, describe_version
from sigtest.rules.assignment import ArmPolicy

_COLUMNS = ("term", "arm", "share", "estimate", "std.error", "statistic", "p.value")


@dataclass(frozen=True)
class Gain:
    """A net gain per head. `arm` is the number of the single arm that it concerns, if any."""

    term: str
    arm: int | None
    share: float
    estimate: Estimate


def tested_value(state: AssignmentState) -> AssignmentValue:
    """Return the value, or say how to get one."""
    if state.tested is None:
        raise SigtestError(
            "This assignment has not been valued, since no rows were held out. Pass a new sample "
            "to test() first."
        )
    return state.tested


def gains(state: AssignmentState) -> list[Gain]:
    """List the assignment's gain, each single arm's, and last the difference that is tested."""
    tested, best = tested_value(state), state.policy.best_single
    return [
        Gain("assignment", None, sum(x.share for x in tested.arms[1:]), tested.over_control),
        *(Gain("single", k, 1.0, x.for_all) for k, x in enumerate(tested.arms) if k),
        Gain("difference", best, tested.single_share if best else 0.0, tested.over_single),
    ]


def tidy_assignment(state: AssignmentState, alpha: float) -> pd.DataFrame:
    """Return one row for each gain."""
    found, labels = gains(state), state.policy.labels
    rows = [
        (x.term, None, x.share, y.value, y.se, y.statistic, y.pvalue(1), *y.interval(alpha))
        for x, y in ((x, x.estimate) for x in found)
    ]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, "conf.low", "conf.high"])
    arms = [None if x.arm is None else labels[x.arm] for x in found]
    return table.assign(arm=pd.Series(arms, dtype=object))


def arm_names(state: AssignmentState, labels: Labels) -> list[str]:
    """Name the arms, from the control on. One that is a number is named with its column."""
    roles = state.trained.reader.roles.arms
    assert roles is not None

    def name(level: object) -> str:
        key = f"{roles.name} = {level}"
        return labels.given.get(key) or (level if isinstance(level, str) and level else labels(key))

    return [" + ".join(map(name, pooled(arm))) for arm in state.policy.arms]


def named_policy(state: AssignmentState, labels: Labels) -> ArmPolicy:
    """Return the rule with the reader's names, to describe it and not to apply it."""
    policy = labels.policy(state.policy)
    assert isinstance(policy, ArmPolicy)
    return replace(policy, arms=tuple(arm_names(state, labels)))


def single_arm(name: str, share: float) -> str:
    """Name the assignment that gives one arm to this share of the rows."""
    return f"{name} for a random {share:.0%}" if share < 1 else f"{name} for all"


def rival(state: AssignmentState, labels: Labels) -> str:
    """Name what the assignment is tested against, as in "letter for all"."""
    best, share = state.policy.best_single, tested_value(state).single_share
    return single_arm(arm_names(state, labels)[best], share if best else 1.0)


def verdict(state: AssignmentState, labels: Labels, evidence: str = "") -> str:
    """Answer in one sentence whether the assignment beats the best single arm."""
    found, other = tested_value(state).over_single, rival(state, labels)
    if found.value == 0 and math.isnan(found.se):
        return f"Nothing was found that beats {other}."
    if math.isnan(found.statistic):
        return f"The assignment could not be tested against {other}."
    does = "beats" if state.pvalue < state.trained.plan.alpha else "is not shown to beat"
    return f"The assignment {does} {other}{evidence}."


def cost_words(state: AssignmentState, labels: Labels) -> str:
    """List the arms' costs, or give nothing if all are free."""
    costs = state.policy.costs
    pairs = list(zip(arm_names(state, labels), costs, strict=True))[0 if costs[0] else 1 :]
    words = (f"{arm}: {labels.column(x) if isinstance(x, str) else f'{x:g}'}" for arm, x in pairs)
    return ", ".join(words) if any(costs) else ""


def gain_words(state: AssignmentState, labels: Labels) -> str:
    """Say what a gain is."""
    change = "rise" if state.trained.plan.sign > 0 else "fall"
    net = ", net of costs" if any(state.policy.costs) else ""
    return f"{change} in {labels.scale(state.trained.reader)}{net}"


def assignment_document(state: AssignmentState, style: Style) -> Document:
    """Report who gets what, and what that earns."""
    trained, tested, labels = state.trained, state.tested, style.labels
    head = [outcome_line(trained, labels)] if style.in_print else []
    evidence = f" (one-sided {p_equals(style.pvalue(state.pvalue))})"
    untested = f"Not valued yet: pass a new sample to {style.code('test()', 'test_rule()')}."
    return Document(
        title="Assignment of arms",
        head=[*head, "Who gets what:"],
        rule=named_policy(state, labels).lines(joined=style.in_print),
        verdict=[verdict(state, labels, evidence) if tested else untested],
        panels=_panels(state, style) if tested else [],
        settings=_settings(state, style),
        notes=[*_legend(state, style), *trained.notes, *(tested.notes if tested else ())],
        data=tidy_assignment(state, interval_alpha(trained.plan.alpha)) if tested else [],
    )


def _panels(state: AssignmentState, style: Style) -> list[Panel]:
    tested, names, found = tested_value(state), arm_names(state, style.labels), gains(state)
    alpha = interval_alpha(state.trained.plan.alpha)
    number = common_format([x.estimate.se for x in found[:-1]], style.digits)

    def row(label: str, share: float | None, x: Estimate, is_main: bool = False) -> Row:
        interval = format_interval(*x.interval(alpha), number)
        cells = ["" if share is None else f"{share:.1%}", number(x.value), number(x.se), interval]
        return Row(label, cells, is_main)

    overall = [
        row("The assignment", found[0].share, found[0].estimate),
        *(row(f"{names[x.arm or 0]} for all", 1.0, x.estimate) for x in found[1:-1]),
    ]
    if (best := state.policy.best_single) and (share := tested.single_share) < 1:
        at_random = tested.arms[best].for_all.shifted(0.0, share)
        overall.append(row(rival(state, style.labels), share, at_random))
    overall.append(row("Assignment less best single arm", None, tested.over_single, True))
    by_arm = [
        row(names[k], x.share, x.for_recipients) for k, x in enumerate(tested.arms) if k and x.share
    ]
    columns = ["Net gain", "SE", style.interval_header(1 - alpha)]
    panels = [Panel(["Per head of all", "Treated", *columns], overall)]
    if by_arm and not state.policy.selects_everyone:
        panels.append(Panel(["Per head of those assigned", "Share", *columns], by_arm))
    return panels


def _settings(state: AssignmentState, style: Style) -> list[tuple[str, str]]:
    trained, tested, labels = state.trained, state.tested, style.labels
    arms, names = trained.reader.roles.arms, arm_names(state, labels)
    assert arms is not None
    settings = dict(describe_settings(trained, None, style))
    control, *others = map(str, state.policy.labels)
    settings["Treatment"] = f"{labels.column(arms.name)} = {', '.join(others)} against {control}"
    settings["Propensity"] = settings["Propensity"].replace("treated share", "each arm's share")
    if tested:
        kind = "in a new sample" if tested.is_new_sample else "hold-out"
        counts = ", ".join(f"{x.rows:,} {y}" for x, y in zip(tested.arms, names, strict=True))
        settings["Rows"] = (
            f"{trained.training.rows:,} training, {tested.counts.rows:,} {kind} ({counts})"
        )
        settings["Version"] = describe_version(trained, tested)
    rows = list(settings.items())
    rows.insert(
        list(settings).index("Treatment") + 1, ("Costs", cost_words(state, labels) or "none")
    )
    return rows


def _legend(state: AssignmentState, style: Style) -> Iterator[Note]:
    if (tested := state.tested) is None:
        return
    labels, budget = style.labels, state.trained.plan.budget
    yield Note.plain(
        f"A gain is the {gain_words(state, labels)}, against {arm_names(state, labels)[0]} for "
        f"all. The assignment and the best single arm were chosen on "
        f"{state.trained.training.rows:,} "
        f"{style.rows}, and valued on {tested.counts.rows:,} others.",
        Kind.LEGEND,
    )
    if state.policy.best_single and tested.over_single.se > 0:
        yield Note.plain(
            f"Their difference is estimated from the {style.rows} that they treat differently, so "
            "it need not equal the difference of their gains exactly.",
            Kind.LEGEND,
        )
    if tested.counts.groups is not None:
        yield Note.plain(standard_errors(state.trained, tested, labels), Kind.LEGEND)
    if round(tested.single_share, 2) > round(budget, 2):
        yield Note.plain(
            f"The assignment treats {tested.single_share:.1%} of these {style.rows}, against a "
            f"budget of {percent(budget)}. A single arm is given as many in the comparison.",
            Kind.LEGEND,
        )

"""Check that the follow-up of a censored outcome reaches its horizon."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.design.censoring import HAZARD, RMST
from sigtest.design.trial import Trial
from sigtest.errors import Notes, SigtestError
from sigtest.notes import caveat
from sigtest.scores.base import Scores
from sigtest.survival.follow_up import largest_horizons
from sigtest.survival.pseudo import POOR_FOLLOW_UP

_AT_RISK = 20  # rows of each arm at a suggested horizon, which leaves a hold-out about ten
# Shares of rows that are poorly followed. With 35% and more, a 5% test rejected 12% of the time.
_WORRYING, _HOPELESS = 0.05, 0.25
# A weight is large if it also makes one row stand for this share of all.
_LARGE_WEIGHT, _LARGE_SHARE = 1 / POOR_FOLLOW_UP, 0.005
_BEFOREHAND = "Choose it from the protocol or the follow-up, never from the effect."


def check_follow_up(trial: Trial, outcome: str) -> None:
    """Refuse a sample without events, or whose follow-up does not reach the horizon."""
    follow_up = trial.follow_up
    assert follow_up is not None
    time, event, horizon = follow_up.time, follow_up.event, follow_up.horizon
    if not event.any():
        raise SigtestError(
            f"{outcome} has no events, so there is no effect to find. Check the event's coding: "
            "True or 1 is an event, and False or 0 is censored."
        )
    if follow_up.target == HAZARD:
        return
    if math.isinf(horizon):
        raise SigtestError(
            f"{outcome} needs horizon=, the time up to which the arms are compared, in the unit "
            f"of the times. {_support(trial)} {_BEFOREHAND}"
        )
    first = time[event].min()
    if first > horizon or (first == horizon and follow_up.target == RMST):
        raise SigtestError(
            f"{outcome} has no events before horizon={horizon:g}; the first is at {first:g}. Give "
            f"the horizon in the unit of the times. {_support(trial)}"
        )
    check_horizon(trial, "")


def check_tested_follow_up(trial: Trial, scores: Scores, selected: Array, notes: Notes) -> None:
    """Question tested rows that were too seldom followed to the horizon."""
    if scores.pseudo is None or trial.follow_up is None:
        return
    is_unlikely = scores.pseudo.followed < POOR_FOLLOW_UP
    overall, inside = is_unlikely.mean(), np.average(is_unlikely, weights=np.abs(selected))
    share, rows = (overall, "the $rows tested") if overall > _WORRYING else (inside, "the subgroup")
    poorly = (
        f"{share:.0%} of {rows} had less than a {POOR_FOLLOW_UP:.0%} chance of being followed to "
        f"horizon={trial.follow_up.horizon:g}"
    )
    if share > _WORRYING:
        notes.warn(
            caveat(
                f"{poorly}. Their outcomes rest on a model, and the p-value may be too small.",
                "Use an earlier horizon.",
            )
        )
    elif (largest := scores.pseudo.weights.max()) > max(_LARGE_WEIGHT, _LARGE_SHARE * len(trial)):
        notes.warn(
            caveat(
                f"Censoring weights reach {largest:.0f}, so a few $rows stand for many, and the "
                "p-value may be too small.",
                "Use an earlier horizon.",
            )
        )


def check_pseudo_outcomes(trial: Trial, scores: Scores) -> None:
    """Refuse a sample whose outcomes at the horizon are mostly a model's guess."""
    if scores.pseudo and trial.follow_up and (share := scores.pseudo.poorly_followed) > _HOPELESS:
        raise SigtestError(
            f"{share:.0%} of the rows tested had less than a {POOR_FOLLOW_UP:.0%} chance of being "
            f"followed to horizon={trial.follow_up.horizon:g}, so no valid test is possible. Use "
            f"an earlier horizon, or leave out late cohorts. {_support(trial)}"
        )


def lacks_follow_up(rows: Array, lost: Array, lasting: Array, unlikely: Array) -> Array:
    """Tell from counts by arm whether a group's outcomes at the horizon are a model's guess."""
    ends_early = (lasting == 0) & (lost > _HOPELESS * rows)
    return np.asarray(
        ends_early.any(axis=0) | (unlikely.sum(axis=0) > _HOPELESS * rows.sum(axis=0))
    )


def check_horizon(trial: Trial, where: str) -> None:
    """Refuse a horizon past the follow-up of an arm, in rows that are scored by themselves."""
    if trial.follow_up is None:
        return
    time, event, horizon = trial.follow_up.time, trial.follow_up.event, trial.follow_up.horizon
    for arm, name in ((~trial.design.arms, "control"), (trial.design.arms, "treated")):
        if trial.follow_up.take(np.flatnonzero(arm)).is_complete:
            continue
        if horizon > largest_horizons(time, event, arm)[1]:
            raise SigtestError(
                f"horizon={horizon:g} is past the follow-up of the {name} arm{where}. "
                f"{_support(trial)} {_BEFOREHAND}"
            )


def _support(trial: Trial) -> str:
    """Say how far the data reach."""
    assert trial.follow_up is not None
    time, treated = trial.follow_up.time, trial.design.arms
    control_times, treated_times = np.sort(time[~treated]), np.sort(time[treated])
    count = min(_AT_RISK, max(min(len(control_times), len(treated_times)) // 4, 1))
    return (
        f"Follow-up ends at {control_times[-1]:g} in control and {treated_times[-1]:g} under "
        f"treatment, and each arm still has {count} at risk at "
        f"{min(control_times[-count], treated_times[-count]):g}."
    )

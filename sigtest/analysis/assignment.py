"""Check the arguments of `assign_arms`, and read the rows of all arms as one trial."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from sigtest.analysis.prepare import read_study
from sigtest.analysis.request import Request
from sigtest.assignment_state import AssignmentState
from sigtest.context import Context
from sigtest.design.several_arms import Cost, arm_label
from sigtest.design.treatment import Arm, choose_arms, choose_treated, pooled
from sigtest.errors import SigtestError, brief, check_choice, is_number, listing, suggestion
from sigtest.evaluation.assignment import Offer, assign_and_value
from sigtest.rules.assignment import cost_columns
from sigtest.tables.columns import spelling
from sigtest.tables.frames import as_frame, is_lazy
from sigtest.workers import Workers

_DEEPEST = 8


def analyse_assignment(
    request: Request, cost: Any, workers: Workers, variables: Mapping[str, object]
) -> AssignmentState:
    """Learn an assignment of the arms in `request.treated`, or else of all, and value it."""
    if request.treatment is None or request.control is None:
        raise SigtestError(
            "assign_arms needs treatment=, the column of arms, and control=, the arm of those who "
            "get nothing."
        )
    if is_lazy(request.data) or is_lazy(request.holdout):
        raise SigtestError(
            "assign_arms needs its rows in memory. Pass data.compute(), or a sample."
        )
    check_choice("method", request.method, ("tree", "auto"))
    settings = request.settings()
    if (settings.learner.options.max_depth or 0) > _DEEPEST:
        raise SigtestError(f'max_depth is at most {_DEEPEST} here. For more, use method="auto".')
    frame = as_frame(request.data, wanted=lambda name: name == request.treatment)
    treated = choose_treated(frame, request.treatment, request.treated, request.control)
    levels = Counter(level for arm in treated for level in pooled(arm))
    if twice := [level for level, count in levels.items() if count > 1]:
        raise SigtestError(f"treated= has {listing(twice)} in two arms. Put each level in one.")
    control = choose_arms(frame, request.treatment, list(levels), request.control).control
    arms = (control, *treated)
    offer = Offer(arms, _costs(cost, arms))
    together, context = replace(request, treated=list(levels)), Context(settings.plan.seed, workers)
    study = read_study(together, settings, context, variables, also=cost_columns(offer.costs))
    return assign_and_value(study, offer)


def _costs(given: Any, arms: tuple[Arm, ...]) -> tuple[Cost, ...]:
    """Return a cost for each arm. The control's is 0 unless it is named."""
    if isinstance(given, pd.Series) and len(given) <= len(arms):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return (0.0, *[_cost(given, "cost")] * (len(arms) - 1))
    labels = [arm_label(arm) for arm in arms]
    places = {spelling(label): k for k, label in enumerate(labels)}
    costs: dict[int, Cost] = {0: 0.0}
    for arm, value in given.items():
        if (k := places.get(spelling(arm_label(arm)))) is None:
            raise SigtestError(
                f"cost names {brief(arm)}, which is not an arm.{suggestion(arm, map(str, labels))} "
                f"The arms are {listing(labels)}."
            )
        costs[k] = _cost(value, f"The cost of {brief(arm)}")
    if absent := [label for k, label in enumerate(labels) if k not in costs]:
        raise SigtestError(
            f"cost has no entry for {listing(absent)}. Give every arm but the control one, and 0 "
            "for an arm that is free."
        )
    return tuple(costs[k] for k in range(len(arms)))


def _cost(value: Any, what: str) -> Cost:
    if isinstance(value, str):
        return value
    if not is_number(value) or not math.isfinite(value):
        raise SigtestError(
            f"{what} must be a finite number in the outcome's unit, or the name of a column, not "
            f"{brief(value)}. To give each arm its own, map the arms' names to them."
        )
    return float(value)

"""Several arms against one control: one analysis for each, on one split, with one error rate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sigtest.analysis.prepare import prepare
from sigtest.analysis.request import Request, evaluation_of
from sigtest.arrays import Array
from sigtest.context import SPLIT, Context
from sigtest.design.splitting import draw_shared_holdout
from sigtest.design.treatment import Arm, choose_treated, pooled
from sigtest.errors import SigtestError, TooFewRowsError, about, brief, is_number, warn
from sigtest.evaluation.holdout import Holdout
from sigtest.evaluation.population import in_one_population
from sigtest.evaluation.registry import EVALUATIONS
from sigtest.evaluation.study import Study
from sigtest.notes import Kind, Note
from sigtest.state import AnalysisState
from sigtest.tables.frames import as_frame
from sigtest.workers import Workers

ONE_OF_SEVERAL = Note(
    Kind.ONE_OF_SEVERAL,
    "This is one of several arms tested. Its p-value does not allow for the others.",
)
_UNTESTED = Note(
    Kind.UNTESTED_ARM,
    "The arm $text has too few $rows to be tested, and the p-values do not allow for it.",
    "Pool it with another arm, or leave it out of treated=.",
)


@dataclass(frozen=True)
class ArmAnalyses:
    """Each treated arm's analysis against the control."""

    states: dict[Arm, AnalysisState]

    @property
    def first(self) -> AnalysisState:
        """One analysis, for the settings that all share."""
        return next(iter(self.states.values()))

    @property
    def untested(self) -> list[str]:
        """Name the arms that were too small to test."""
        return [note.text for note in self.first.trained.notes if note.kind is Kind.UNTESTED_ARM]

    @property
    def correction(self) -> str:
        """Name the adjustment. Stepping down needs hypotheses that the tested rows did not pick."""
        return (
            "Bonferroni" if EVALUATIONS[self.first.trained.plan.evaluation].needs_level else "Holm"
        )

    @property
    def adjusted_pvalues(self) -> Array:
        """The p-values that keep the chance of any false claim at the level."""
        pvalues = np.array([state.pvalue for state in self.states.values()])
        if self.correction == "Bonferroni":
            return np.asarray(np.minimum(len(pvalues) * pvalues, 1.0))
        order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
        adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
        return np.asarray(np.minimum(adjusted, 1.0))


def analyse_arms(
    request: Request, workers: Workers, variables: Mapping[str, object]
) -> ArmAnalyses:
    """Compare each arm that `request.treated` lists, or else every other, with the control."""
    if request.treatment is None or request.control is None:
        raise SigtestError(
            "compare_arms needs treatment=, the column of arms, and control=, the level that the "
            "others are compared with."
        )
    request.settings()  # checks the arguments before the data are read
    frame = as_frame(request.data, wanted=lambda name: name == request.treatment)
    arms = choose_treated(frame, request.treatment, request.treated, request.control)
    notes: list[Note] = []
    while True:
        try:
            states = _analyse_each(request, arms, workers, variables)
            break
        except _SmallArmError as error:
            # The others start again, since they share their split, population and level.
            arms.remove(error.arm)
            notes.append(replace(_UNTESTED, text=" or ".join(map(str, pooled(error.arm)))))
    for note in notes:
        warn(str(note))
    for arm, state in states.items():
        trained = replace(state.trained, notes=(*state.trained.notes, *notes))
        states[arm] = replace(state, trained=trained)
    return ArmAnalyses(states)


@dataclass
class _SmallArmError(Exception):
    arm: Arm


@contextmanager
def _for_arm(arm: Arm, is_last: bool) -> Iterator[None]:
    try:
        with about(f"For the arm {brief(arm)}: "):
            yield
    except TooFewRowsError as error:
        if is_last:
            raise
        raise _SmallArmError(arm) from error


def _analyse_each(
    request: Request, arms: list[Arm], workers: Workers, variables: Mapping[str, object]
) -> dict[Arm, AnalysisState]:
    settings = request.settings()
    plan, studies = settings.plan, {}
    if EVALUATIONS[plan.evaluation].needs_level:
        settings = replace(settings, plan=replace(plan, alpha=plan.alpha / len(arms)))
    settings = replace(
        settings, all_arms=tuple(dict.fromkeys(x for arm in arms for x in pooled(arm)))
    )
    for arm in arms:
        with _for_arm(arm, len(arms) == 1):
            own = replace(request, treated=arm)
            study = prepare(own, settings, Context(plan.seed, workers), variables)
            trial = in_one_population(study.trial, study.frame, study, study.context)
            studies[arm] = replace(study, trial=trial)
    share: Any = settings.holdout
    is_split = plan.evaluation == Holdout.name and not plan.subgroup
    if is_random := is_split and is_number(share) and 0 < share < 1:
        settings = replace(settings, holdout=_shared_split(list(studies.values()), share))

    states = {}
    for arm, study in studies.items():
        with _for_arm(arm, len(arms) == 1):
            with_split = replace(study.settings, holdout=settings.holdout)
            state = evaluation_of(plan).run(replace(study, settings=with_split))
        split = "random" if is_random else state.trained.split
        state = replace(state, trained=replace(state.trained, plan=plan, split=split))
        states[arm] = _with_reminder(state, len(arms))
    return states


def _shared_split(studies: Sequence[Study], share: float) -> Array:
    """Mark the held-out rows of the frame, so that a control row has one role for all arms."""
    frame: pd.DataFrame = studies[0].frame
    parts = [(study.trial.rows, study.trial.design) for study in studies]
    strata = np.zeros(len(frame), np.intp)
    for trial in (study.trial for study in studies):
        if trial.stratum_labels is not None:
            strata[trial.rows] = trial.stratum_labels.values
    return draw_shared_holdout(parts, strata, share, studies[0].context.stage(SPLIT).rng)


def _with_reminder(state: AnalysisState, count: int) -> AnalysisState:
    if state.tested is None or count == 1:
        return state
    notes = (*state.tested.notes, ONE_OF_SEVERAL)
    return replace(state, tested=replace(state.tested, notes=notes))

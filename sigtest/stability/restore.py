"""Set an analysis up again from its state and its data, or say why it cannot be repeated."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from sigtest.checks.assignment import is_balanced
from sigtest.checks.identity import check_same_data
from sigtest.checks.sample import usable
from sigtest.context import Context
from sigtest.errors import SigtestError, quietly
from sigtest.evaluation.new_sample import NEW
from sigtest.evaluation.population import in_one_population
from sigtest.evaluation.registry import EVALUATIONS
from sigtest.evaluation.study import Settings, Study
from sigtest.learners.registry import choose_learner
from sigtest.scores.base import Recipe
from sigtest.scores.centering import Centering
from sigtest.state import AnalysisState, Arguments, TrainedAnalysis
from sigtest.tables.frames import as_frame, is_lazy
from sigtest.workers import Workers

_IN_MEMORY = "Analyse a frame in memory, such as a random sample of the rows, and pass that."


def restore(state: AnalysisState, data: object, workers: Workers) -> Study:
    """Read the data of the analysis, with the settings that it had."""
    trained, arguments = state.trained, _arguments(state)
    if is_lazy(data):
        raise SigtestError(f"stability() cannot repeat an analysis on a Dask frame. {_IN_MEMORY}")
    names = trained.reader.names() | trained.policy.names()
    frame = as_frame(data, wanted=names.__contains__)
    with quietly():  # the analysis has given its warnings
        return _study(trained, arguments, frame, Context(trained.plan.seed, workers))


def _arguments(state: AnalysisState) -> Arguments:
    """Return what the analysis was given, unless there is no learned rule to repeat."""
    trained, tested = state.trained, state.tested
    if trained.plan.subgroup is not None:
        raise SigtestError(
            "stability() is for a rule that was learned. This subgroup was stated in advance, so "
            "every split and sample has the same one. Its interval shows what may vary."
        )
    if tested and tested.evaluation == NEW:
        raise SigtestError(
            "This result tests an earlier rule on a new sample, and learned nothing. Call "
            "stability() on the result that learned the rule, with that result's data."
        )
    if tested and not EVALUATIONS[trained.plan.evaluation].tests_printed_rule:
        raise SigtestError(
            f'stability() cannot follow evaluation="{tested.evaluation}", which tests many rules '
            'and not the printed one. Use evaluation="holdout" or "simultaneous".'
        )
    if trained.arguments is None:
        raise SigtestError(
            "stability() cannot repeat this analysis, because the result does not record its "
            "options: it comes from a release before 0.3.0, or from a Dask frame. Run the analysis "
            "again on a frame in memory, and call stability() on that result."
        )
    reference = trained.policy.reference
    # A given hold-out may have been chosen to keep the reference's training rows out of the test.
    may_overlap = trained.arguments.reference_saw_data or trained.split == "given"
    if reference and reference.rule and trained.is_split and may_overlap:
        raise SigtestError(
            "stability() cannot split these data anew, because it might then test on rows that "
            "the reference rule was learned from. Compare the rules on a new sample, with a share "
            "as holdout=."
        )
    return trained.arguments


def _study(
    trained: TrainedAnalysis, arguments: Arguments, frame: pd.DataFrame, context: Context
) -> Study:
    """Leave out the secondary outcomes and the take-up, which touch neither rule nor test."""
    reader = replace(trained.reader, secondary_outcomes=(), received=None)
    reference, propensity, notes = (
        trained.policy.reference,
        trained.scorer.propensity,
        context.notes,
    )
    trial = replace(trained, reader=reader).read(frame, notes)
    trial = usable(trial, reader, propensity, "data", notes)
    check_same_data(trial, arguments.checksums)

    plan, has_arms = replace(trained.plan, alpha=arguments.alpha), reader.roles.arms is not None
    method = trained.method if arguments.learner is None else arguments.learner
    learner = choose_learner(method, arguments.options, plan, has_arms)
    settings = Settings(
        plan=plan,
        learner=replace(learner, by_side=bool(reference and reference.varies)),
        recipe=Recipe(
            Centering.from_argument(arguments.centering),
            propensity,
            is_balanced=not propensity.estimated and is_balanced(trial, notes),
        ),
        has_arms=has_arms,
        holdout=arguments.holdout,
        planned_size=arguments.planned_size,
        reference=reference,
        earlier=None,
        is_censored=reader.censoring is not None,
        all_arms=arguments.all_arms,
    )
    study = Study(settings, frame, reader, trial, trained.checksums[0], context)
    return replace(study, trial=in_one_population(trial, frame, study, context))

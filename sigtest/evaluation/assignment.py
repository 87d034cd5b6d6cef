"""Learn one assignment of several arms on training rows, and value it on other rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.assignment_state import ArmValue, AssignmentState, AssignmentValue
from sigtest.checks.arms import check_costs, usable_arms
from sigtest.checks.duplicates import check_identifiers
from sigtest.checks.follow_up import check_horizon, check_pseudo_outcomes, check_tested_follow_up
from sigtest.checks.overlap import check_new_sample, check_separate, checksum
from sigtest.checks.sample import check_first_sample, check_sample
from sigtest.checks.subgroup import check_subgroup, check_tail
from sigtest.context import CENTER, DESCRIBE, LEARN, SPLIT, TEST, Context
from sigtest.design.several_arms import ArmsTrial, Cost, arm_label
from sigtest.design.splitting import draw_shared_holdout
from sigtest.design.treatment import Arm
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes, about, brief, is_number
from sigtest.estimates.assignment import AssignedRows, Difference
from sigtest.evaluation.sample_split import holdout_mask
from sigtest.evaluation.study import Study
from sigtest.learners.methods.assignment import AssignmentGoal, learn_assignment
from sigtest.models.base import predict
from sigtest.rules.assignment import ArmPolicy, with_costs
from sigtest.rules.profile import importance
from sigtest.scores.base import Scores
from sigtest.scores.several_arms import center, fit_centering
from sigtest.state import Counts, TrainedAnalysis
from sigtest.tables.frames import as_frame, is_table
from sigtest.tables.labels import variable_labels


@dataclass(frozen=True)
class Offer:
    """The arms and their costs. Both start with the control's."""

    arms: tuple[Arm, ...]
    costs: tuple[Cost, ...]

    def rows(self, trial: Trial, frame: pd.DataFrame, reader: Reader) -> ArmsTrial:
        """Add the arms and the costs to a trial that was read from the frame."""
        assert reader.roles.arms is not None
        return ArmsTrial.of(trial, frame, reader.roles.arms.name, self.arms, self.costs)


def assign_and_value(study: Study, offer: Offer) -> AssignmentState:
    """Check a trial that has only been read, split it, learn an assignment and value it."""
    settings, reader, frame, notes = study.settings, study.reader, study.frame, study.context.notes
    propensity = settings.recipe.propensity
    rows = offer.rows(study.trial, frame, reader)
    rows = usable_arms(rows, offer.arms, reader, propensity, "data", notes)
    for k in range(1, rows.count):
        with _about_arm(offer.arms, k, notes) as own:
            places, pair = rows.pair(k)
            check_first_sample(pair, reader, propensity, None, own)
            check_costs(pair, offer.costs[k], rows.costs[k, places])
    check_identifiers(frame, rows.trial, reader, notes)

    context = study.context.with_new_notes()
    if is_table(settings.holdout):
        second = as_frame(settings.holdout, "holdout")
        trained = replace(_train(study, offer, rows), split="second")
        held = _read_new(trained, second, context.notes)
        check_separate(reader, [frame, second], [rows.trial, held.trial], context.notes)
        return AssignmentState(trained, _value(trained, held, True, context))
    mask = _holdout(study, rows)
    if settings.holds_out(0):
        return AssignmentState(_train(study, offer, rows), None)
    train, held = (
        usable_arms(rows.take(np.flatnonzero(side)), offer.arms, reader, propensity, part, notes)
        for side, part in ((~mask, "training part"), (mask, "hold-out"))
    )
    split = "random" if is_number(settings.holdout) else "given"
    trained = replace(_train(study, offer, train), split=split)
    return AssignmentState(trained, _value(trained, held, False, context))


def value_on_new_rows(
    trained: TrainedAnalysis, frame: pd.DataFrame, context: Context
) -> AssignmentState:
    """Value a finished assignment on a fresh sample."""
    rows = _read_new(trained, frame, context.notes)
    return AssignmentState(trained, _value(trained, rows, True, context))


@contextmanager
def _about_arm(arms: Sequence[Arm], k: int, notes: Notes) -> Iterator[Notes]:
    """Say which arm the errors and the notes of a comparison with the control concern."""
    own, name = Notes(), f"For the arm {brief(arm_label(arms[k]))}" if len(arms) > 2 else ""
    with about(f"{name}: " if name else ""):
        yield own
    notes.extend(replace(note, about=name) for note in own)


def _read_new(trained: TrainedAnalysis, frame: pd.DataFrame, notes: Notes) -> ArmsTrial:
    reader, propensity, policy = trained.reader, trained.scorer.propensity, trained.policy
    assert isinstance(policy, ArmPolicy)
    trial = reader.read(frame, notes)
    check_new_sample(trained, checksum(trial), notes)
    rows = Offer(policy.arms, policy.costs).rows(trial, frame, reader)
    rows = usable_arms(rows, policy.arms, reader, propensity, "new data", notes)
    for k in range(1, rows.count):
        with _about_arm(policy.arms, k, notes) as own:
            check_sample(rows.pair(k)[1], reader, propensity, own)
    check_identifiers(frame, rows.trial, reader, notes)
    return rows


def _holdout(study: Study, rows: ArmsTrial) -> Array:
    """Mark the held-out rows. A share is drawn within each arm and stratum."""
    share, trial, rng = study.settings.holdout, rows.trial, study.context.stage(SPLIT).rng
    if not (is_number(share) and 0 < share < 1):  # type: ignore[operator]
        return holdout_mask(share, study.frame, trial, study.reader, rng)
    parts = [(places, pair.design) for places, pair in map(rows.pair, range(1, rows.count))]
    if trial.design.groups is not None:  # a cluster may have several arms, but no control
        parts.insert(0, (np.arange(len(trial)), trial.design))
    strata = np.zeros(len(trial), np.intp) if trial.design.strata is None else trial.design.strata
    return draw_shared_holdout(parts, strata, float(share), rng)  # type: ignore[arg-type]


def _train(study: Study, offer: Offer, rows: ArmsTrial) -> TrainedAnalysis:
    plan, context, learner, reader = study.plan, study.context, study.settings.learner, study.reader
    scorer, centered = fit_centering(rows, study.settings.recipe, context.stage(CENTER))
    goal = AssignmentGoal(offer.costs, plan.budget, plan.sign)
    learned = learn_assignment(centered, goal, learner.name, learner.options, context.stage(LEARN))
    features = with_costs(rows.trial.features, offer.costs, rows.costs)
    policy = ArmPolicy(
        encoder=reader.encoder,
        model=learned.model,
        weighted=False,
        heterogeneity=False,
        importance=importance(learned.model, features, context.stage(DESCRIBE).rng),
        arms=offer.arms,
        costs=offer.costs,
        gains=learned.gains,
        best_single=learned.best_single,
    )
    return TrainedAnalysis(
        plan=plan,
        reader=reader,
        scorer=scorer,
        policy=policy,
        method=learner.name,
        settings=learned.settings,
        training=Counts.of(rows.trial),
        checksums=(study.checksum, checksum(rows.trial)),
        notes=tuple(context.notes),
        labels=variable_labels(study.frame, reader.names() | policy.names()),
    )


def _value(
    trained: TrainedAnalysis, rows: ArmsTrial, is_new_sample: bool, context: Context
) -> AssignmentValue:
    plan, policy, notes = trained.plan, trained.policy, context.notes
    assert isinstance(policy, ArmPolicy)
    rows = replace(rows, trial=rows.trial.for_testing())
    assigned_rows = _assigned_rows(trained, policy, rows, context.stage(TEST))
    features = with_costs(rows.trial.features, policy.costs, rows.costs)
    numbers = np.arange(rows.count)[:, None]
    assigned = (predict(policy.model, features, context.workers) == numbers).astype(float)
    shares = np.average(assigned, axis=1, weights=rows.trial.design.row_weights)

    def instead_of_control(k: int) -> Array:
        return np.broadcast_to(1.0 * (numbers == k) - (numbers == 0), assigned.shape)

    over_control = assigned_rows.difference(assigned - (numbers == 0))
    # On these rows the assignment may exceed the budget, which must not count in its favour.
    single_share = min(max(plan.budget, float(shares[1:].sum())), 1.0)
    over_single = over_control
    if policy.best_single:
        single = (numbers == 0) + single_share * instead_of_control(policy.best_single)
        over_single = assigned_rows.difference(assigned - single)
    _guard(trained, over_single, notes)
    arms = [
        ArmValue(
            int(np.count_nonzero(rows.arm == k)),
            float(shares[k]),
            assigned_rows.difference(instead_of_control(k)).per_head,
            assigned_rows.difference(instead_of_control(k) * assigned[k]).per_changed,
        )
        for k in range(rows.count)
    ]
    return AssignmentValue(
        over_control.per_head,
        over_single.per_head,
        single_share,
        tuple(arms),
        Counts.of(rows.trial),
        is_new_sample,
        tuple(notes),
    )


def _assigned_rows(
    trained: TrainedAnalysis, policy: ArmPolicy, rows: ArmsTrial, context: Context
) -> AssignedRows:
    for k in range(1, rows.count) if rows.trial.follow_up else ():
        with _about_arm(policy.arms, k, context.notes):
            check_horizon(rows.pair(k)[1], " among the rows tested")
    centered = center(rows, trained.scorer, context)
    scores = Scores(centered.residuals, pseudo=centered.pseudo)
    check_pseudo_outcomes(rows.trial, scores)
    check_tested_follow_up(rows.trial, scores, np.ones(len(rows.trial)), context.notes)
    expected = np.zeros(rows.costs.shape)
    if trained.scorer.description not in ("none", "mean"):  # these ask for plain means
        for k, model in enumerate(policy.gains):
            expected[k] = predict(model, rows.trial.features, context.workers)
    return AssignedRows(centered, expected, trained.plan.sign, context)


def _guard(trained: TrainedAnalysis, tested: Difference, notes: Notes) -> None:
    """Question the test, whose subgroup is the rows that the two assignments treat differently."""
    if (rule := tested.rule) is not None:
        check_subgroup(rule.sides("subgroup"), True, tested.per_head, trained.plan, notes)
        if any(tested.per_head.null.skewness):
            check_tail(rule.sample.design.row_weights, rule.sample, notes)
    elif np.isnan(tested.per_head.value):
        notes.warn(
            "Not testable: where the assignment differs from the best single arm, no tested row "
            "had one of the two arms, so p is 1."
        )

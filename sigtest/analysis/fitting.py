"""Run an analysis. Hold-out outcomes are first touched after the rule is fixed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sigtest.analysis import testing
from sigtest.analysis.checks import check_covariates, check_sample
from sigtest.analysis.freshness import check_reference, check_separate, checksum
from sigtest.analysis.parts import holdout_mask, usable
from sigtest.analysis.plan import Plan, Request
from sigtest.analysis.record import Counts, Fitted, Record, Rows
from sigtest.data.frames import as_frame, column, is_table
from sigtest.data.split import stream
from sigtest.data.treatment import choose_arms
from sigtest.data.trial import Reader, Roles, Trial, read_first
from sigtest.errors import SigtestError, brief, is_number
from sigtest.inference.wholesample import TESTED_SHARE, weigh_crossed, weigh_sequential
from sigtest.kernels.compiler import Array
from sigtest.learners.methods import Learner, choose_learner
from sigtest.learners.sample import Goal, Sample
from sigtest.models.base import predict
from sigtest.rules.profile import importance
from sigtest.rules.selector import Reference, Selector
from sigtest.scores.propensity import ESTIMATE
from sigtest.scores.scorer import Scored, fit_scorer
from sigtest.workers import Workers

_DESIGN_ROLES = ("strata", "cluster", "sample_weight")


@dataclass(frozen=True)
class _Setup:
    """The checked arguments, with the notes gathered while reading the data."""

    request: Request
    plan: Plan
    learner: Learner
    workers: Workers
    reader: Reader
    propensity: Any
    reference: Reference | None
    checksum: int
    notes: list[str]


def analyse(request: Request, signed: bool, workers: Workers, context: Mapping[str, Any]) -> Record:
    """Learn a rule and test it. `context` holds the caller's variables, for the formula."""
    plan = request.plan(signed)
    goal = Goal(plan.weighted, signed, None if plan.objective == "power" else 1, plan.alpha)
    learner = choose_learner(request.method, request.options, goal, request.treatment is not None)
    if isinstance(request.data, str) and is_table(request.formula):
        raise SigtestError("The formula comes first and the data second. Swap the two arguments.")

    frame, notes = as_frame(request.data), list[str]()
    roles, reference = _roles(request, frame), _reference(request.reference)
    if reference is not None:
        if learner.name == "all" and not reference.varies:
            raise SigtestError('method="all" cannot be combined with reference="all", its equal.')
        learner = replace(learner, by_side=reference.varies)
    propensity: Any = None if roles.propensity else request.propensity
    propensity = float(propensity) if is_number(propensity) else propensity
    named = (request.holdout, reference and reference.column)
    reserved = [name for name in named if isinstance(name, str)]
    reader, trial = read_first(request.formula, frame, roles, reserved, context, notes)
    _check_roles_differ(reader, reference)
    trial, whole = testing.with_reference(trial, reference, frame, notes), checksum(trial)
    trial = usable(trial, reader, propensity, "data", notes)
    check_sample(trial, reader, propensity, notes)
    check_covariates(testing.rule_features(trial, reference), trial)
    setup = _Setup(request, plan, learner, workers, reader, propensity, reference, whole, notes)
    if plan.evaluation != "holdout":
        return _on_every_row(setup, frame, trial)
    if is_table(request.holdout):
        return _on_second_frame(setup, frame, trial)
    return _on_holdout(setup, frame, trial)


def _roles(request: Request, frame: pd.DataFrame) -> Roles:
    arms, propensity = None, request.propensity
    for role in _DESIGN_ROLES:
        if (name := getattr(request, role)) is not None:
            column(frame, name, f"{role} column")
    if request.treatment is not None:
        arms = choose_arms(frame, request.treatment, request.treated, request.control)
    named = propensity if isinstance(propensity, str) and propensity != ESTIMATE else None
    return Roles(
        arms, request.strata, request.cluster, request.sample_weight, named, request.missing
    )


def _reference(reference: Any) -> Reference | None:
    if reference is None:
        return None
    if isinstance(reference, str):
        return Reference(None if reference == "all" else reference)
    if not isinstance(reference, Fitted):
        raise SigtestError(
            f'reference must be "all", the name of a 0/1 column or an earlier result, not '
            f"{brief(reference)}."
        )
    if reference.plan.weighted or reference.plan.signed:
        raise SigtestError(
            "reference needs an in-or-out rule, but the earlier result has weights or high and "
            "low groups. Use a result of sigsubgroup with weighted=False."
        )
    return Reference(rule=reference.selector)


def _check_roles_differ(reader: Reader, reference: Reference | None) -> None:
    roles = reader.roles
    taken = {reader.outcome.columns: "outcome", (roles.arms and roles.arms.name,): "treatment"}
    given = {role: getattr(roles, role) for role in (*_DESIGN_ROLES, "propensity")}
    for role, name in {**given, "reference": reference and reference.column}.items():
        if name is not None and (name,) in taken:
            raise SigtestError(
                f"{role}={name!r} is the {taken[name,]}. Name a column that was fixed before "
                "treatment was assigned."
            )


def _on_holdout(setup: _Setup, frame: pd.DataFrame, trial: Trial) -> Record:
    request, reader, notes = setup.request, setup.reader, setup.notes
    if request.learns_only:
        fitted, _, scored = _fit(setup, trial, _planned_size(setup, trial))
        shown = testing.preview(testing.rule_features(trial, setup.reference))
        rows = Rows(
            frame.index[trial.rows], np.zeros(len(trial), bool), scored.scores.copy(), shown
        )
        return Record(fitted, None, rows)

    mask = holdout_mask(
        request.holdout, frame, trial, reader, stream(setup.plan.seed, testing.SPLIT)
    )
    train, held = (
        usable(trial.take(np.flatnonzero(side)), reader, setup.propensity, part, notes)
        for side, part in ((~mask, "training part"), (mask, "hold-out"))
    )
    check_reference(request.reference, frame, train, held)
    record = _fit_and_test(setup, train, held, [])
    assert record.rows is not None
    # Back into the frame's order, without a sort.
    places = np.full(len(frame), -1)
    places[train.rows], places[held.rows] = np.arange(len(train)), len(train) + np.arange(len(held))
    used = places >= 0
    index, order = frame.index if used.all() else frame.index[used], places[used]
    rows = Rows(index, record.rows.holdout[order], record.rows.scores[order], record.rows.preview)
    return replace(record, rows=rows)


def _on_second_frame(setup: _Setup, frame: pd.DataFrame, train: Trial) -> Record:
    second, notes = as_frame(setup.request.holdout, "holdout"), list[str]()
    held = testing.read_more(setup.reader, setup.reference, second, notes)
    held = usable(held, setup.reader, setup.propensity, "hold-out", notes)
    check_sample(held, setup.reader, setup.propensity, notes)
    check_separate(setup.reader, [frame, second], [train, held], notes)
    check_reference(setup.request.reference, second)
    record = _fit_and_test(setup, train, held, notes)
    assert record.rows is not None
    index = frame.index[train.rows].append(second.index[held.rows])
    return replace(record, rows=replace(record.rows, index=index))


def _fit_and_test(setup: _Setup, train: Trial, held: Trial, notes: list[str]) -> Record:
    """Return a record whose rows are the training rows and then the held-out ones."""
    fitted, scores = _fit_lean(setup, train, len(held))
    tested, held_scores = testing.test_part(fitted, held, "holdout", setup.workers, notes)
    mask = np.repeat([False, True], [len(train), len(held)])
    shown = testing.preview(testing.rule_features(held, setup.reference))
    return Record(
        fitted, tested, Rows(pd.RangeIndex(len(mask)), mask, np.append(scores, held_scores), shown)
    )


def _fit_lean(setup: _Setup, train: Trial, test_rows: int) -> tuple[Fitted, Array]:
    """Fit, and let go of the bins and sums before the hold-out is scored."""
    fitted, _, scored = _fit(setup, train, test_rows)
    return fitted, scored.scores


def _on_every_row(setup: _Setup, frame: pd.DataFrame, trial: Trial) -> Record:
    check_reference(setup.request.reference, frame)
    plan, notes = setup.plan, list[str]()
    fitted, sample, scored = _fit(setup, trial, round(TESTED_SHARE * len(trial)))
    weigh = weigh_crossed if plan.evaluation == "cross" else weigh_sequential
    evidence, tested_rows = weigh(
        sample,
        setup.learner,
        testing.switched(scored.scores, trial),
        testing.reported_groups(plan, trial),
        testing.randomizer(plan, trial, scored, setup.workers),
        notes,
    )
    selected = predict(fitted.selector.model, sample.features, setup.workers)
    tested = testing.describe(fitted.selector, trial, selected, evidence, plan.evaluation, notes)
    tested = replace(tested, counts=Counts.of(trial.take(np.flatnonzero(tested_rows))))
    shown = testing.preview(sample.features)
    return Record(
        fitted, tested, Rows(frame.index[trial.rows], tested_rows, scored.scores.copy(), shown)
    )


def _fit(setup: _Setup, train: Trial, test_rows: int) -> tuple[Fitted, Sample, Scored]:
    plan, workers, notes = setup.plan, setup.workers, setup.notes
    blind = plan.evaluation != "holdout"
    scorer, scored = fit_scorer(
        train,
        setup.request.centering,
        setup.propensity,
        stream(plan.seed, testing.CENTER),
        workers,
        notes,
        blind,
    )
    sample = Sample(
        testing.rule_features(train, setup.reference),
        plan.sign * testing.switched(scored.scores, train),
        train.design,
        Goal(
            plan.weighted, plan.signed, test_rows if plan.objective == "value" else None, plan.alpha
        ),
        stream(plan.seed, testing.LEARN),
        workers,
        plan.sign * testing.switched(train.outcome, train),
        scored.propensity,
    )
    learned = setup.learner(sample)
    shares = importance(learned.model, sample.features, stream(plan.seed, testing.DESCRIBE))
    selector = Selector(
        setup.reader.encoder, learned.model, plan.weighted, plan.signed, shares, setup.reference
    )
    fitted = Fitted(
        plan,
        setup.reader,
        scorer,
        selector,
        setup.learner.name,
        learned.settings,
        Counts.of(train),
        (setup.checksum, checksum(train)),
        tuple(notes),
    )
    return fitted, sample, scored


def _planned_size(setup: _Setup, trial: Trial) -> int:
    size = int(setup.request.planned_size or len(trial))
    if setup.plan.objective == "value":
        how = "planned_size" if setup.request.planned_size else "as many as now; see planned_size"
        setup.notes.append(f"The rule is chosen for a test on {size:,} rows ({how}).")
    return size

"""Test a fitted rule on a hold-out or on a later sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.analysis.checks import check_sample
from sigtest.analysis.freshness import check_new_sample, checksum
from sigtest.analysis.parts import usable
from sigtest.analysis.plan import Plan
from sigtest.analysis.record import Counts, Fitted, Record, Rows, Tested
from sigtest.data.features import Features
from sigtest.data.split import stream
from sigtest.data.trial import Reader, Trial
from sigtest.inference.holdout import Evidence, group_names, group_weights, weigh_rule
from sigtest.inference.randomization import Randomizer
from sigtest.kernels.compiler import Array
from sigtest.models.base import predict
from sigtest.rules.boxes import Boxes
from sigtest.rules.profile import Trait, traits
from sigtest.rules.selector import Reference, Selector
from sigtest.scores.scorer import Scored
from sigtest.workers import Workers

SPLIT, CENTER, LEARN, DESCRIBE, TEST = range(5)  # the stages' random streams
_PREVIEW_VALUES = 100_000
_PREVIEW_ROWS = 2_000


def test_new(fitted: Fitted, frame: pd.DataFrame, workers: Workers) -> Record:
    """Test the rule and centering on a fresh sample."""
    notes: list[str] = []
    trial = read_more(fitted.reader, fitted.selector.reference, frame, notes)
    check_new_sample(fitted, checksum(trial), notes)
    trial = usable(trial, fitted.reader, fitted.scorer.propensity, "new data", notes)
    check_sample(trial, fitted.reader, fitted.scorer.propensity, notes)
    tested, scores = test_part(fitted, trial, "new", workers, notes)
    shown = preview(rule_features(trial, fitted.selector.reference))
    rows = Rows(frame.index[trial.rows], np.ones(len(trial), bool), np.array(scores), shown)
    return Record(fitted, tested, rows)


def read_more(
    reader: Reader, reference: Reference | None, frame: pd.DataFrame, notes: list[str]
) -> Trial:
    """Read a further sample, with its reference assignment."""
    return with_reference(reader.read(frame, notes), reference, frame, notes)


def with_reference(
    trial: Trial, reference: Reference | None, frame: pd.DataFrame, notes: list[str]
) -> Trial:
    """Attach the reference assignment of the trial's rows."""
    if reference is None:
        return trial
    used = frame if len(trial) == len(frame) else frame.iloc[trial.rows]
    return replace(trial, reference=reference.assign(used, notes))


def rule_features(trial: Trial, reference: Reference | None) -> Features:
    """Return the features that the rule's model reads."""
    if reference is None or trial.reference is None:
        return trial.features
    return reference.extend(trial.features, trial.reference)


def switched(values: Array, trial: Trial) -> Array:
    """Reverse the sign where the reference treats: there a change means withholding treatment."""
    return values if trial.reference is None else np.where(trial.reference, -values, values)


def reported_groups(plan: Plan, trial: Trial) -> tuple[str, ...]:
    """List the groups to estimate. Against a reference, the others would have no meaning."""
    return group_names(plan.signed, plan.weighted) if trial.reference is None else ("subgroup",)


def randomizer(plan: Plan, trial: Trial, scored: Scored, workers: Workers) -> Randomizer:
    """Set up the choice of reference distribution."""
    rng = stream(plan.seed, TEST, 1)
    return Randomizer(trial.design, scored.propensity, plan.inference, plan.alpha, rng, workers)


def test_part(
    fitted: Fitted, trial: Trial, evaluation: str, workers: Workers, notes: list[str]
) -> tuple[Tested, Array]:
    """Score rows that the fit has not seen, and test the rule on them. Also return the scores."""
    plan, selector = fitted.plan, fitted.selector
    scored = fitted.scorer.score(trial, stream(plan.seed, TEST), workers, notes)
    selected = predict(selector.model, rule_features(trial, selector.reference), workers)
    evidence = weigh_rule(
        selected,
        switched(scored.scores, trial),
        reported_groups(plan, trial),
        randomizer(plan, trial, scored, workers),
        notes,
    )
    return describe(selector, trial, selected, evidence, evaluation, notes), scored.scores


def describe(
    selector: Selector,
    trial: Trial,
    selected: Array,
    evidence: Evidence,
    evaluation: str,
    notes: list[str],
) -> Tested:
    """Add who the rule selects to the evidence."""
    features, weights = rule_features(trial, selector.reference), trial.design.row_weights
    if trial.reference is not None:
        treated = np.abs(selected - trial.reference)
        evidence = replace(evidence, share=float(np.average(treated, weights=weights)))
    profile = compare_sides(selector, features, selected, weights)
    sizes = selector.model.node_sizes(features) if isinstance(selector.model, Boxes) else ()
    return Tested(evaluation, evidence, Counts.of(trial), profile, sizes, tuple(notes))


def compare_sides(
    selector: Selector, features: Features, selected: Array, weights: Array
) -> tuple[Trait, ...]:
    """Profile the rule's two sides, given the model's value and a sample weight for each row."""
    names = ("high", "low") if selector.signed else ("subgroup", "outside")
    return traits(features, *(group_weights(selected, name) * weights for name in names))


def preview(features: Features) -> Features:
    """Copy a few rows, so that plots need no hold on the caller's frame."""
    count = len(features.columns)
    few = features.thinned(min(_PREVIEW_ROWS, max(_PREVIEW_VALUES // max(count, 1), 200)))
    return Features(few.columns, tuple(few.column(j) for j in range(count)), len(few))

"""Make the table: everyone's row, the levels of each variable, and the tests over them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.subgroup import obstacle
from sigtest.context import TEST
from sigtest.design.trial import Trial
from sigtest.estimates.arms import arm_weights, chances_differ
from sigtest.evaluation.study import Study
from sigtest.inference.cells import Cells
from sigtest.inference.limits import within_bounds
from sigtest.state import Arm, TrainedAnalysis
from sigtest.subgroups.effects import Effects, side_by_side
from sigtest.subgroups.everyone import analyse_everyone
from sigtest.subgroups.factors import Factor, check_terms
from sigtest.subgroups.interactions import JointDraws
from sigtest.subgroups.joint import joint_pvalues
from sigtest.subgroups.regression.protocol import Protocol
from sigtest.subgroups.scale import Estimates, Scale
from sigtest.subgroups.shrinkage import evidence_on_scale, shrunken_intervals
from sigtest.subgroups.tallies import level_tallies
from sigtest.tables.features import Features

#: An estimate, or nothing, with the limits of its interval.
Interval = tuple[float, float, float]
_NOTHING: Interval = (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Level:
    """One row of the table, on the scale that is printed.

    `gap` says why it lacks an estimate or an interval, as in "has no events".
    """

    name: str
    treated: Arm
    control: Arm
    se: float = math.nan
    own: Interval = _NOTHING
    simultaneous: Interval = _NOTHING
    shrunken: Interval = _NOTHING
    gap: str | None = None


@dataclass(frozen=True)
class Modifier:
    """A variable with its levels, the tests of its interaction, and its share of the evidence.

    Attributes
    ----------
    difference
        If just two levels are not missing: the second's effect minus the first's, or the ratio
        of their ratios, and its standard error.
    is_score_test
        Whether a score test stands in for that of a pooled model, which had no finite fit.
    """

    name: str
    levels: tuple[Level, ...]
    pvalue: float
    adjusted_pvalue: float
    evidence: float
    joint_pvalue: float = math.nan
    difference: tuple[float, float] | None = None
    is_score_test: bool = False


@dataclass(frozen=True)
class Findings:
    """All numbers of one outcome. `pvalue` tests that the effect varies with any variable.

    Attributes
    ----------
    cox_model
        The traits of a `CoxModel`, or those of the user's `model`.
    effect_pvalue
        Of the two-sided test that everyone's effect is zero.
    is_reweighted
        Whether the arms' means are weighted for a chance of treatment that varies.
    secondary
        The findings for further outcomes, each with the name of its `outcome`.
    """

    is_ratio: bool
    everyone: Level
    modifiers: tuple[Modifier, ...]
    pvalue: float
    cox_model: tuple[str, ...] = ()
    effect_pvalue: float = math.nan
    is_reweighted: bool = False
    model: str | None = None
    offset: str | None = None
    outcome: str | None = None
    secondary: tuple[Findings, ...] = ()


def _read_factors(study: Study, cut_like: Features | None) -> list[Factor]:
    check_terms(study.reader.encoder)
    features = study.trial.features

    def read(j: int) -> Factor:
        # The codes are kept for every variable, where wide ones would take as much as the frame.
        factor = Factor.of(features, j, cut_like)
        return replace(factor, codes=factor.codes.astype(np.min_scalar_type(len(factor.levels))))

    return list(study.context.workers.map(read, range(len(features.columns)), "Levels"))


def tabulate(
    study: Study, is_ratio: bool, protocol: Protocol | None, cut_like: Features | None = None
) -> tuple[TrainedAnalysis, Findings]:
    """Make the table. The analysis that comes with it is that of everyone, with all notes.

    Numbers are cut at the thirds of `cut_like`, by default their own.
    """
    factors = _read_factors(study, cut_like)
    trial, alpha, context = study.trial, study.plan.alpha, study.context
    trained, scale = analyse_everyone(study, is_ratio, protocol, factors)
    weights = trial.design.row_weights
    weights = weights if protocol else arm_weights(weights, scale.sample)

    def analyse(factor: Factor) -> _Variable:
        with np.errstate(all="ignore"):  # an empty cell gives NaN, and is marked as a gap
            return _Variable.of(factor, scale, weights)

    every = list(context.workers.map(analyse, [Factor.everyone(len(trial)), *factors], "Variables"))
    variables = every[1:]
    effects: Effects = side_by_side([x.found.effects for x in every])
    draws = JointDraws.of(effects.errors, alpha, context.stage(TEST, 3).rng)
    everyone, *levels = _with_intervals(
        [y for x in every for y in x.levels], effects, draws, alpha, scale.largest
    )
    adjusted = draws.adjusted([x.found.interaction for x in every])[1:].tolist()
    evidence = evidence_on_scale(trial.features, scale)
    shifts = np.transpose([x.found.shift for x in variables for _ in x.levels])
    own = np.array([x.own[0] for x in levels])
    found = shrunken_intervals(evidence, scale, factors, shifts, everyone.own, own, alpha)
    shrunken = [_interval(x) for x in found.T]
    lacks = (x for variable in variables for x in variable.has_obstacle)
    shrunken = [_NOTHING if x else y for x, y in zip(lacks, shrunken, strict=True)]

    pairs = zip([everyone, *levels], [everyone.own, *shrunken], strict=True)
    rows = (_printed(replace(level, shrunken=pooled), is_ratio) for level, pooled in pairs)
    everyone = next(rows)
    joint = _joint_pvalues(scale, factors, variables)
    modifiers = tuple(
        Modifier(
            factors[j].name,
            tuple(islice(rows, len(x.levels))),
            x.found.interaction.pvalue,
            adjusted[j],
            float(evidence.shares[j]),
            joint[j],
            _difference(factors[j], x, is_ratio, trial.design.groups is not None),
            x.found.is_score_test,
        )
        for j, x in enumerate(variables)
    )
    with np.errstate(all="ignore"):
        effect_pvalue = math.nan if math.isnan(everyone.se) else min(effects.pvalue(0), 1.0)
    return trained, Findings(
        is_ratio,
        everyone,
        modifiers,
        evidence.pvalue,
        scale.traits,
        effect_pvalue,
        is_reweighted=protocol is None and chances_differ(scale.sample),
        model=protocol.model if protocol else None,
        offset=protocol.offset.name if protocol and protocol.offset else None,
    )


@dataclass(frozen=True)
class _Variable:
    """What one variable's rows show. Its `levels` have their counts and gaps, and no more."""

    levels: list[Level]
    has_obstacle: Array
    is_tested: Array
    found: Estimates

    @classmethod
    def of(cls, factor: Factor, scale: Scale, arm_weights: Array) -> _Variable:
        sample, levels = scale.sample, []
        codes = factor.codes.astype(np.intp)
        cells = Cells(codes, len(factor.levels), sample.design, scale.weights)
        tallies = level_tallies(cells, sample.trial, sample.scores)
        counts = _arms(cells, sample.trial, arm_weights)
        for name, arms, tally in zip(factor.levels, counts, tallies, strict=True):
            lacks_events = all(arm.rows and arm.events == 0 for arm in arms)
            gap = "has no events" if lacks_events else obstacle([tally], has_arms=True)
            levels.append(Level(name, *arms, gap=gap))
        has_obstacle = np.array([x.gap is not None for x in levels])
        is_tested = ~has_obstacle
        is_tested[-1] &= not factor.has_missing
        found = scale.estimate(cells, is_tested)
        levels = [replace(x, gap=x.gap or found.gaps.get(k)) for k, x in enumerate(levels)]
        return cls(levels, has_obstacle, is_tested, found)


def _joint_pvalues(scale: Scale, factors: list[Factor], variables: list[_Variable]) -> list[float]:
    """Test each variable given the others. With nothing to be given, that is its own test."""
    own = np.array([x.found.interaction.pvalue for x in variables])
    sample = scale.per_information
    if len(factors) == 1 and sample.design.strata is None:
        return [float(own[0])]
    found = joint_pvalues(sample, sample.trial.features, factors, [x.is_tested for x in variables])
    return list(map(float, np.where(np.isnan(own), np.nan, found)))


def _difference(
    factor: Factor, variable: _Variable, is_ratio: bool, has_groups: bool
) -> tuple[float, float] | None:
    """Compare the levels of a variable that has two, on the scale that is printed."""
    if len(factor.levels) - factor.has_missing != 2:
        return None
    effects = variable.found.effects
    if any(x.gap for x in variable.levels[:2]):
        return math.nan, math.nan
    with np.errstate(all="ignore"):
        (first, second), errors = effects.se[:2], effects.errors[:, :2].T
        correlation = errors[0] @ errors[1] / np.prod(np.linalg.norm(errors, axis=1))
        correlation *= has_groups  # else the levels share no unit, and only merged rows link them
        variance = first**2 + second**2 - 2 * np.nan_to_num(correlation) * first * second
        value, se = effects.values[1] - effects.values[0], np.sqrt(variance)
        value, se = (np.exp(value), se * np.exp(value)) if is_ratio else (value, se)
    return float(value), float(se)


def _with_intervals(
    levels: list[Level], effects: Effects, draws: JointDraws, alpha: float, largest: float
) -> list[Level]:
    """Give each level without an obstacle its own interval, and one that holds for all at once."""
    has_interval = np.array([x.gap is None for x in levels]) & ~np.isnan(effects.se)
    for_all, found = draws.level_for_all(alpha, has_interval), []
    with np.errstate(all="ignore"):
        limits = (
            within_bounds(x, effects.values, (-largest, largest))
            for x in (effects.limits(alpha), effects.simultaneous_limits(for_all))
        )
        owns, wides = (np.array([effects.values, *x]).T for x in limits)
    for level, se, own, wide in zip(levels, effects.se.tolist(), owns, wides, strict=True):
        gap = None
        if math.isnan(own[0]):
            se, gap = math.nan, "has no events to compare in one arm"
        elif math.isnan(se):
            gap = "has only one independent unit in an arm"
        estimated = replace(level, se=se, own=_interval(own), simultaneous=_interval(wide), gap=gap)
        found.append(level if level.gap else estimated)
    return found


def _arms(cells: Cells, trial: Trial, weights: Array) -> list[tuple[Arm, Arm]]:
    """Count each cell's rows and events, and take its mean unless times are censored."""
    rows, y = cells.rows, trial.outcome_or_event
    totals, is_plain = cells.by_cell(y), np.ptp(weights) == 0
    means = totals / rows if is_plain else cells.by_cell(weights * y) / cells.by_cell(weights)
    means = means if trial.follow_up is None else np.full(rows.shape, np.nan)
    events = totals if np.all((y == 0) | (y == 1)) else None

    def arm(w: int, k: int) -> Arm:
        return Arm(
            int(rows[w, k]), float(means[w, k]), None if events is None else int(events[w, k])
        )

    return [(arm(1, k), arm(0, k)) for k in range(cells.count)]


def _printed(level: Level, is_ratio: bool) -> Level:
    """Turn logarithms into ratios, whose standard error is the delta method's."""
    if not is_ratio:
        return level
    with np.errstate(over="ignore"):
        own, wide, shrunken = map(
            _interval, np.exp([level.own, level.simultaneous, level.shrunken])
        )
    return replace(level, se=level.se * own[0], own=own, simultaneous=wide, shrunken=shrunken)


def _interval(values: Array | tuple[float, float, float]) -> Interval:
    value, low, high = map(float, values)
    return value, low, high

"""Make the table: everyone's row, the levels of each variable, and the tests over them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.subgroup import obstacle
from sigtest.context import TEST
from sigtest.estimates.arms import arm_weights
from sigtest.evaluation.study import Study
from sigtest.inference.cells import Cells
from sigtest.inference.limits import within_bounds
from sigtest.inference.sample import Sample
from sigtest.state import Arm, TrainedAnalysis
from sigtest.subgroups.effects import Effects, side_by_side
from sigtest.subgroups.everyone import analyse_everyone
from sigtest.subgroups.factors import Factor, check_terms
from sigtest.subgroups.interactions import Interaction, JointDraws
from sigtest.subgroups.scale import Scale
from sigtest.subgroups.shrinkage import evidence_on_scale, shrunken_intervals
from sigtest.subgroups.tallies import level_tallies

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
    """A variable with its levels, the test of its interaction, and its share of the evidence."""

    name: str
    levels: tuple[Level, ...]
    pvalue: float
    adjusted_pvalue: float
    evidence: float


@dataclass(frozen=True)
class Findings:
    """All numbers of a subgroup table. `pvalue` tests that the effect varies with any variable."""

    is_ratio: bool
    everyone: Level
    modifiers: tuple[Modifier, ...]
    pvalue: float
    cox_model: tuple[str, ...] = ()


def tabulate(study: Study, is_ratio: bool) -> tuple[TrainedAnalysis, Findings]:
    """Make the table. The analysis that comes with it is that of everyone, with all notes."""
    check_terms(study.reader.encoder)
    trial, alpha, context = study.trial, study.plan.alpha, study.context
    trained, scale = analyse_everyone(study, is_ratio)

    def analyse(j: int) -> _Variable:
        factor = Factor.everyone(len(trial)) if j < 0 else Factor.of(trial.features, j)
        with np.errstate(all="ignore"):  # an empty cell gives NaN, and is marked as a gap
            return _Variable.of(factor, scale)

    columns = range(-1, len(trial.features.columns))
    variables = list(context.workers.map(analyse, columns, "Variables"))
    effects: Effects = side_by_side([x.effects for x in variables])
    draws = JointDraws.of(effects.errors, alpha, context.stage(TEST, 3).rng)
    everyone, *levels = _with_intervals(
        [y for x in variables for y in x.levels], effects, draws, alpha, scale.largest
    )
    adjusted = draws.adjusted([x.interaction for x in variables])[1:].tolist()
    evidence = evidence_on_scale(trial.features, scale)
    shares, factors = evidence.shares.tolist(), [x.factor for x in variables[1:]]
    shifts = np.transpose([x.shift for x in variables[1:] for _ in x.levels])
    own = np.array([x.own[0] for x in levels])
    found = shrunken_intervals(evidence, scale, factors, shifts, everyone.own, own, alpha)
    obstacles = (level.gap for x in variables[1:] for level in x.levels)
    shrunken = [_NOTHING if x else _interval(y) for x, y in zip(obstacles, found.T, strict=True)]

    pairs = zip([everyone, *levels], [everyone.own, *shrunken], strict=True)
    rows = (_printed(replace(level, shrunken=pooled), is_ratio) for level, pooled in pairs)
    everyone = next(rows)
    modifiers = tuple(
        Modifier(x.factor.name, tuple(islice(rows, len(x.levels))), x.interaction.pvalue, p, share)
        for x, p, share in zip(variables[1:], adjusted, shares, strict=True)
    )
    return trained, Findings(is_ratio, everyone, modifiers, evidence.pvalue, scale.cox_model)


@dataclass(frozen=True)
class _Variable:
    """What one variable's rows show. Its `levels` have their counts and obstacles, and no more."""

    factor: Factor
    levels: list[Level]
    effects: Effects
    interaction: Interaction
    shift: tuple[float, float]

    @classmethod
    def of(cls, factor: Factor, scale: Scale) -> _Variable:
        sample, levels = scale.sample, []
        cells = Cells(factor.codes, len(factor.levels), sample.design, scale.weights)
        tallies = level_tallies(cells, sample.trial, sample.scores)
        for name, arms, tally in zip(factor.levels, _arms(cells, sample), tallies, strict=True):
            lacks_events = all(arm.rows and arm.events == 0 for arm in arms)
            gap = "has no events" if lacks_events else obstacle([tally], has_arms=True)
            levels.append(Level(name, *arms, gap=gap))
        effects, deviations = scale.estimate(cells)
        is_tested = np.array([x.gap is None for x in levels])
        is_tested[-1] &= not factor.has_missing
        interaction = Interaction.of(deviations, is_tested)
        # The codes are kept for every variable, where wide ones would take as much as the frame.
        narrow = factor.codes.astype(np.min_scalar_type(cells.count))
        return cls(
            replace(factor, codes=narrow),
            levels,
            effects,
            interaction,
            deviations.shift,
        )


def _with_intervals(
    levels: list[Level], effects: Effects, draws: JointDraws, alpha: float, largest: float
) -> list[Level]:
    """Give each level without an obstacle its own interval, and one that holds for all at once."""
    has_interval = np.array([x.gap is None for x in levels]) & ~np.isnan(effects.se)
    for_all, found = draws.level_for_all(alpha, has_interval), []
    with np.errstate(all="ignore"):
        limits = (
            within_bounds(effects.limits(x), effects.values, (-largest, largest))
            for x in (alpha, for_all)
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


def _arms(cells: Cells, sample: Sample) -> list[tuple[Arm, Arm]]:
    """Count each cell's rows and events, and take its plain mean unless times are censored."""
    trial, weights = sample.trial, arm_weights(sample.design.row_weights, sample)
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

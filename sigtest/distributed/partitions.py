"""Predict and test on a Dask data frame, by merging what each partition adds up to.

The first pass counts the arms in each stratum, the second finds the outcome's levels, and the
third sums the scores. Rows with a cluster or in a small stratum are summed by that label, because
its rows may lie anywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.checks.overlap import MODULUS, check_new_sample, checksum
from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.distributed.attrition import check_losses
from sigtest.distributed.cells import Cells, arm_sums, tally
from sigtest.errors import Notes, SigtestError, counted, quietly
from sigtest.estimates.effects import Totals
from sigtest.evaluation.finish import Tested, finish
from sigtest.evaluation.new_sample import NEW
from sigtest.evaluation.study import level_threshold
from sigtest.inference.groups import GROUPS
from sigtest.inference.sums import HIGH, Sums, row_table
from sigtest.inference.tally import UNITS, Tally
from sigtest.models.base import predict
from sigtest.rules.policy import Policy, rule_features, switch_signs
from sigtest.scores.base import Scores, ipw_factor
from sigtest.scores.levels import choose
from sigtest.state import AnalysisState, Counts, TrainedAnalysis
from sigtest.tables.frames import as_frame

T = TypeVar("T")
_SKEW_TO_WARN = 0.1  # of the tested sum; this moves a 5% level by about a point


def predict_lazily(policy: Policy, data: Any, is_effect: bool = False) -> Any:
    """Apply the rule, or the model of the effect, to each partition."""
    if is_effect:
        policy.effect_model()  # refuse now, and not when the result is computed
        return data.map_partitions(_Predict(policy.effects), meta=("effect", float))
    meta = pd.Series(name="subgroup", dtype=float if policy.weighted else "int64")
    return data.map_partitions(_Predict(policy.series), meta=meta)


class _Predict:
    """A plain callable, which Dask passes on without looking inside."""

    def __init__(self, apply: Callable[[pd.DataFrame], pd.Series]) -> None:
        self.apply = apply

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        return self.apply(as_frame(frame))


def test_lazily(trained: TrainedAnalysis, data: Any) -> AnalysisState:
    """Test the rule with the normal (or t) distribution, without bringing the rows together."""
    refused = 'inference="randomization"' if trained.plan.inference == "randomization" else ""
    refused = "A Surv() outcome" if trained.reader.censoring else refused
    if refused or trained.scorer.propensity.estimated:
        raise SigtestError(
            f"{refused or 'An estimated propensity'} cannot be combined with a Dask data frame. "
            "Call compute() on the frame first."
        )
    plan, roles, notes = trained.plan, trained.reader.roles, Notes()
    has_arms = roles.arms is not None
    whole, trained = (
        trained,
        replace(trained, reader=replace(trained.reader, secondary_outcomes=(), received=None)),
    )
    if whole.reader.received:
        notes.warn(
            "received= is not read from a Dask data frame. For the complier effect, call compute() "
            "on the frame first."
        )
    if whole.reader.secondary_outcomes:
        notes.warn(
            "secondary_outcomes are not tested on a Dask data frame. For them, call compute() on "
            "the frame first."
        )
    tallies = _each_partition(data, tally, trained)
    cells = Cells.of(trained, pd.concat([counts for counts, _ in tallies]), notes)
    if left_out := sum(count for _, count in tallies):
        notes.append(
            f"Left out {counted(left_out, 'row')}: incomplete, weightless or in other arms."
        )
    is_thinned = left_out and has_arms
    losses = check_losses(trained, partial(_each_partition, data), notes) if is_thinned else ()

    worthwhile, by_cell = (
        level_threshold(plan, trained.scorer, roles.propensity is not None) if has_arms else None,
        None,
    )
    if worthwhile is not None:
        by_cell = np.sum(_each_partition(data, _arm_sums_by_cell, trained, cells), axis=0)
    parts = [x for x in _each_partition(data, _add_up, trained, cells, by_cell) if x is not None]
    for note in (note for part in parts for note in part.notes):
        notes.warn(note)
    check_new_sample(trained, sum(part.checksum for part in parts) % MODULUS, notes)
    candidates = [
        _Added.merge(found, cells) for found in zip(*(x.added for x in parts), strict=True)
    ]
    variances, units = [variance for _, variance, _ in candidates], cells.column("own_units").sum()
    chosen = choose(variances, units, worthwhile or 0)
    sums, _, skew = candidates[chosen]

    if trained.plan.inference == "auto" and abs(skew) > _SKEW_TO_WARN:
        notes.warn(
            "The scores are too skewed for the normal distribution, which a Dask data frame is "
            "tested with, so the p-value may be too small. Call compute() on the frame first."
        )
    rows = cells.column("rows")
    counts = Counts(
        rows=int(rows.sum()),
        treated=int(rows[cells.column("treated")].sum()) * has_arms,
        strata=None if roles.strata is None else cells.table["stratum"].nunique(),
        groups=sums.groups if (cells.column("group") >= 0).any() else None,
    )
    members = pd.concat([part.members for part in parts]).groupby(level=0).sum()
    groups = {name: reduce(add, (part.tallies[name] for part in parts)) for name in plan.groups}
    for name, group in groups.items():  # a cluster may lie in several partitions
        group.counts[UNITS] = cells.units(members[name].to_numpy())
    plain, _, _ = _Added.merge(tuple(part.everyone[chosen] for part in parts), cells)
    mean_sign = sum(part.signs for part in parts) / (float(sums.totals @ HIGH) or 1.0)
    boundary = plan.boundary * (mean_sign if trained.policy.reference else 1.0)
    rule = Totals(sums, groups, counts, has_arms, boundary)
    everyone = Totals(plain, {"subgroup": groups["everyone"]}, counts, has_arms, 0.0)
    result = finish(trained, Tested(NEW, rule, everyone), notes)
    share = sum(part.assigned for part in parts) / sums.totals[0]
    lowest, highest = min(x.chances[0] for x in parts), max(x.chances[1] for x in parts)
    differ = lowest < highest and (roles.propensity is not None or cells.shares_differ())
    assert result.details is not None
    details = replace(result.details, losses=losses, chances_differ=differ)
    result = replace(result, estimates=replace(result.estimates, share=share), details=details)
    return AnalysisState(whole, result, None)


def _each_partition(data: Any, work: Callable[..., T], *shared: object) -> list[T]:
    from dask.base import compute
    from dask.delayed import delayed

    once = [delayed(value, traverse=False) for value in shared]
    return list(compute(*(delayed(work)(*once, part) for part in data.to_delayed())))


@dataclass(frozen=True)
class _Scored:
    """A partition's usable rows, with their cells, unscaled sample weights and scores."""

    trial: Trial
    cell: Array
    weights: Array
    scores: Scores
    notes: Notes

    @classmethod
    def of(cls, trained: TrainedAnalysis, cells: Cells, part: pd.DataFrame) -> _Scored | None:
        frame, notes = as_frame(part), Notes()
        rows, cell = cells.locate(trained, frame)
        if not len(rows):
            return None
        with quietly():  # warnings travel back as notes
            trial = trained.read(frame.iloc[rows], notes)
        if trained.scorer.propensity.is_share(trial):
            trial = replace(trial, propensity=cells.column("share")[cell])
        weights = np.ones(len(trial)) if trial.design.weights is None else trial.design.weights
        return cls(trial, cell, weights, trained.scorer.score(trial, Context(notes=notes)), notes)

    def arm_sums(self) -> tuple[Array, Array]:
        """Return the rows' `arm_sums`, and their propensities."""
        residuals, p = self.scores.residuals, self.scores.propensities
        assert residuals is not None
        assert p is not None
        return arm_sums(self.trial.design.arms, p, self.weights, residuals), p


def _by_cell(table: Array, cell: Array, cells: Cells) -> Array:
    return np.column_stack([np.bincount(cell, x, len(cells.table)) for x in table.T])


def _arm_sums_by_cell(trained: TrainedAnalysis, cells: Cells, part: pd.DataFrame) -> Array:
    if (scored := _Scored.of(trained, cells, part)) is None:
        return np.zeros((len(cells.table), 4))
    return _by_cell(scored.arm_sums()[0], scored.cell, cells)


@dataclass(frozen=True)
class _Added:
    """One partition's sums of one version of the scores.

    They are summed over lone rows and by group. `powers` holds, by cell, the first three powers
    of the weighted scores, and then those of the terms that the test adds up.
    """

    lone: Sums | None
    grouped: pd.DataFrame
    powers: Array

    @classmethod
    def of(
        cls, scored: _Scored, values: Array, selected: Array, cells: Cells, boundary: float
    ) -> _Added:
        table = row_table(
            selected, switch_signs(scored.trial) * (values - boundary), scored.weights
        )
        group = cells.column("group")[scored.cell]
        lone, weighted = group < 0, scored.weights * values
        powers = np.column_stack([x**k for x in (weighted, selected * weighted) for k in (1, 2, 3)])
        return cls(
            Sums.of_groups(table[lone]) if lone.any() else None,
            pd.DataFrame(table[~lone]).groupby(group[~lone]).sum(),
            _by_cell(powers, scored.cell, cells),
        )

    @staticmethod
    def merge(parts: tuple[_Added, ...], cells: Cells) -> tuple[Sums, float, float]:
        """Return the whole frame's sums, a unit's variance, and the tested sum's skewness."""
        sums = [part.lone for part in parts if part.lone is not None]
        if grouped := [part.grouped for part in parts if len(part.grouped)]:
            sums.append(Sums.of_groups(pd.concat(grouped).groupby(level=0).sum().to_numpy()))
        powers, units = np.sum([part.powers for part in parts], axis=0), cells.column("own_units")
        if cells.whole_clusters:
            powers = np.column_stack([powers[:, j] ** k for j in (0, 3) for k in (1, 2, 3)])
        mean, square, _, first, second, third = powers.sum(axis=0) / units.sum()
        spread = max(second - first**2, 1e-100)
        skew = (third - 3 * first * second + 2 * first**3) / spread**1.5 / np.sqrt(units.sum())
        return Sums.merge(sums), square - mean**2, skew


@dataclass(frozen=True)
class _Partition:
    """One partition's part: sums with each choice of level, and each cell's members.

    `chances` is the range of the propensity. The overall effect needs the same sums for
    `everyone`, without any margin or reference.
    """

    added: list[_Added]
    everyone: list[_Added]
    members: pd.DataFrame
    tallies: dict[str, Tally]
    assigned: float
    signs: float
    chances: tuple[float, float]
    checksum: int
    notes: Notes


def _add_up(
    trained: TrainedAnalysis, cells: Cells, by_cell: Array | None, part: pd.DataFrame
) -> _Partition | None:
    if (scored := _Scored.of(trained, cells, part)) is None:
        return None
    trial, policy, versions = scored.trial, trained.policy, [scored.scores.values]
    if by_cell is not None:
        own, p = scored.arm_sums()
        factor = ipw_factor(trial.design.arms, p)
        versions += [versions[0] - factor * x for x in cells.levels(scored.cell, own, by_cell, p)]
    selected = predict(policy.model, rule_features(trial, policy.reference))
    plan, chances = trained.plan, scored.scores.propensities
    weights = {name: GROUPS[name].weights(selected) * scored.weights for name in plan.groups}
    assigned = selected if trial.reference is None else np.abs(selected - trial.reference)
    plain = replace(scored, trial=replace(trial, reference=None))
    return _Partition(
        added=[_Added.of(scored, values, selected, cells, plan.boundary) for values in versions],
        everyone=[_Added.of(plain, x, np.ones(len(trial)), cells, 0.0) for x in versions],
        members=(pd.DataFrame(weights) > 0).groupby(scored.cell).sum(),
        tallies={name: Tally.of(x, trial, scored.scores) for name, x in weights.items()},
        assigned=float(np.sum(assigned * scored.weights)),
        chances=(0.5, 0.5) if chances is None else (float(chances.min()), float(chances.max())),
        signs=float(np.sum(selected * switch_signs(trial) * scored.weights)),
        checksum=checksum(trial),
        notes=scored.notes,
    )

"""The last pass: each partition adds up what the estimates need, and the parts are merged.

Rows with a cluster or in a small stratum are summed by that group, whose rows may lie anywhere.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.checks.overlap import MODULUS, checksum
from sigtest.distributed.arm_sums import ArmSums, arm_columns, weight_powers
from sigtest.distributed.cells import sums_by
from sigtest.distributed.layers import AllRows, Layer, Rows, Scored
from sigtest.estimates.totals import Totals
from sigtest.evaluation.study import uses_arm_means
from sigtest.inference.adjusted import Fitted
from sigtest.inference.arm_means import possible_control_mean
from sigtest.inference.events import Events
from sigtest.inference.groups import GROUPS
from sigtest.inference.sums import HIGH, SCORE, Sums, row_table
from sigtest.inference.tally import EXPOSED, FIRST, SQUARED, UNITS, Tally
from sigtest.models.base import Model, predict
from sigtest.notes import Note
from sigtest.rules.policy import rule_features, switch_signs
from sigtest.state import TrainedAnalysis

_SIX = len(HIGH)


@dataclass(frozen=True)
class Question:
    """The effect on a layer's outcome in some `groups`: the rule's, or with everyone selected."""

    layer: Layer
    groups: tuple[str, ...]
    boundary: float = 0.0
    is_everyone: bool = False


@dataclass(frozen=True)
class _Table:
    """Columns that are added up by independent group: the lone rows already, the others by code."""

    lone: list[Sums]
    grouped: list[pd.DataFrame]

    @classmethod
    def of(cls, table: Array, group: Array) -> _Table:
        lone = group < 0
        return cls(
            [Sums.of_groups(table if lone.all() else table[lone])] if lone.any() else [],
            [] if lone.all() else [sums_by(group[~lone], table[~lone].T)],
        )

    @staticmethod
    def by_group(parts: Sequence[_Table]) -> Array | None:
        grouped = [x for part in parts for x in part.grouped]
        return pd.concat(grouped).groupby(level=0).sum().to_numpy() if grouped else None

    @staticmethod
    def merge(parts: Sequence[_Table]) -> Sums:
        sums, groups = [x for part in parts for x in part.lone], _Table.by_group(parts)
        return Sums.merge(sums if groups is None else [*sums, Sums.of_groups(groups)])

    @staticmethod
    def merge_arms(parts: Sequence[_Table]) -> ArmSums:
        lone, groups = [x for part in parts for x in part.lone], _Table.by_group(parts)
        tables = [] if groups is None else [(groups.sum(axis=0), groups)]
        totals, rows = zip(*tables, *((x.totals, x.factor) for x in lone), strict=True)
        return ArmSums(
            np.sum(totals, axis=0), np.vstack(rows), 0 if groups is None else len(groups)
        )


@dataclass(frozen=True)
class _Answer:
    """What some rows add to a question.

    Attributes
    ----------
    table, arms, powers
        The six sums; the `arm_columns`, if there are arms; and each group's `weight_powers`.
    by_cell
        The first three powers of the tested terms, and then the rows of each group.
    assigned, signs
        The mass that the rule treats, and the subgroup's mass with the sign of its switch.
    """

    table: _Table
    arms: _Table | None
    powers: dict[str, Array]
    by_cell: pd.DataFrame
    tallies: dict[str, Tally]
    assigned: float
    signs: float
    chances: tuple[float, float]

    @classmethod
    def of(cls, question: Question, scored: Scored, selected: Array) -> _Answer:
        trial, scores, weights = scored.trial, scored.scores, scored.weights
        if question.is_everyone:
            trial, selected = replace(trial, reference=None), np.ones(len(trial))
        signs = switch_signs(trial)
        table = row_table(selected, signs * (scores.values - question.boundary), weights)
        members = {name: GROUPS[name].weights(selected) * weights for name in question.groups}
        cells, arms, powers, chances = question.layer.cells, None, {}, (0.5, 0.5)
        groups = cells["group"][scored.cell]
        if scores.residuals is not None:
            treated, p = trial.design.arms, scored.p
            if trial.reference is not None:
                scores = scores.minus_effect(question.boundary, trial.design).times(signs)
            residuals = np.asarray(scores.residuals)
            residuals = residuals if scores.own_share is None else residuals + scores.own_share
            # Less one stratum's share, a constant propensity gives zeros, which cost nothing.
            share = cells["treated_units"][0] / cells["units"][0]
            values = np.array([residuals, trial.outcome - residuals, p - share])
            inverse = np.array([~treated / (1 - p), treated / p, np.ones(len(p))])
            arms = _Table.of(arm_columns(selected, weights, values, inverse).T, groups)
            powers = {k: weight_powers(x * inverse[:2], groups < 0) for k, x in members.items()}
            scores, chances = scored.scores, (p.min(), p.max())
        terms = selected * weights * scores.values
        columns = [terms, terms * terms, terms * terms * terms, *(x > 0 for x in members.values())]
        assigned = selected if trial.reference is None else np.abs(selected - trial.reference)
        return cls(
            _Table.of(table, groups),
            arms,
            powers,
            sums_by(scored.cell, columns),
            {name: Tally.of(x, trial, scores) for name, x in members.items()},
            float(weights @ assigned),
            float(weights @ (selected * signs)),
            chances,
        )


@dataclass(frozen=True)
class LazyTotals(Totals):
    """The totals of all partitions.

    Attributes
    ----------
    outcome
        0 for the main one, or the number of a secondary one.
    arm_sums, powers
        What the arms' means are made from, if there are arms.
    skewness
        That of the tested sum.
    share
        The share of the mass that the rule treats.
    """

    outcome: int
    arm_sums: ArmSums | None
    powers: dict[str, Array]
    is_signed: bool
    skewness: float
    share: float
    chances_differ: bool

    @classmethod
    def of(
        cls, question: Question, parts: Sequence[_Answer], trained: TrainedAnalysis
    ) -> LazyTotals:
        """Merge the partitions' answers."""
        cells, sums = question.layer.cells, _Table.merge([part.table for part in parts])
        has_reference = trained.policy.reference is not None and not question.is_everyone
        arms, is_stated = [x.arms for x in parts if x.arms], cells.roles.propensity is not None
        by_cell = cells.merge(part.by_cell for part in parts)
        tallies = {x: reduce(add, (part.tallies[x] for part in parts)) for x in question.groups}
        for tally, rows in zip(tallies.values(), by_cell[:, 3:].T, strict=True):
            tally.counts[UNITS] = cells.arm_units(rows)  # a cluster may lie in several partitions
        first, second, third = cells.unit_moments(by_cell[:, :3])
        spread = max(second - first**2, 1e-100)
        skewness = (third - 3 * first * second + 2 * first**3) / spread**1.5
        signs, mass = sum(part.signs for part in parts), sum(part.assigned for part in parts)
        mean_sign = signs / (sums.totals @ HIGH or 1.0) if has_reference else 1.0
        varies = np.ptp([part.chances for part in parts]) > 0
        return cls(
            sums=sums,
            tallies=tallies,
            counts=cells.counts,
            has_arms=cells.roles.arms is not None,
            boundary=float(question.boundary * mean_sign),
            outcome=question.layer.outcome,
            by_arm_means=bool(arms) and uses_arm_means(trained.plan, trained.scorer, is_stated),
            arm_sums=_Table.merge_arms(arms) if arms else None,
            powers={x: np.sum([part.powers[x] for part in parts], axis=0) for x in parts[0].powers},
            is_signed=has_reference,
            skewness=float(skewness / math.sqrt(cells["own_units"].sum())),
            share=float(mass / sums.totals[0]),
            chances_differ=bool(varies and (cells.roles.propensity or cells.shares_differ())),
        )

    def fitted(self, name: str) -> Fitted:
        """Return a group's arm means. They have no allowance for long tails, which needs rows."""
        assert self.arm_sums is not None
        effect = self.sums.mean(SCORE) + (0.0 if self.is_signed else self.boundary)
        moments = self.tallies[name].counts[[EXPOSED, SQUARED, FIRST], :, None]
        with np.errstate(all="ignore"):  # an arm of one unit has no variance
            found = self.arm_sums.fit(GROUPS[name], self.powers[name], effect)
            means, plain = found.means, moments[2] / moments[0]
        means = replace(
            means, control=possible_control_mean(means.control, means.difference, plain)
        )
        if events := self.events:
            means = means.of_events(events, moments, self.boundary, self.counts.groups is None)
        return Fitted(means, found.errors)

    @property
    def _whole(self) -> Tally:
        return self.tallies["everyone" if "everyone" in self.tallies else "subgroup"]

    @property
    def has_reference(self) -> bool:
        """Whether the scores are signed by a reference."""
        return self.is_signed

    @property
    def events(self) -> Events | None:
        """The outcome's description, if it is binary or mostly zero."""
        return self._whole.events()

    @property
    def largest_effect(self) -> float:
        """The range of a binary outcome, and else infinity."""
        whole = self._whole
        is_binary = self.has_arms and sum(whole.at_ends) == whole.size.rows
        return whole.highest - whole.lowest if is_binary else math.inf

    @property
    def is_never_negative(self) -> bool:
        """Whether no outcome is below zero."""
        return self._whole.lowest >= 0


@dataclass(frozen=True)
class Added:
    """The `totals` of each question.

    Attributes
    ----------
    together
        The six sums of each secondary outcome side by side, over the main outcome's groups.
    checksum
        Of the partitions' rows.
    undecided
        The rows that lack a value which a stated condition needs.
    """

    totals: list[LazyTotals]
    together: Sums | None
    checksum: int
    undecided: int
    warnings: list[Note]


def add_up(rows: AllRows, questions: list[Question], signed: Model | None) -> Added:
    """Answer the questions, of which the first is the test. `signed` is a stated condition."""
    parts = rows.each("Testing", _add_up, questions, signed)
    answers, together, checksums, undecided, warnings = zip(*parts, strict=True)
    tables = [table for table in together if table]
    totals = [
        LazyTotals.of(question, [part[k] for part in answers if k in part], rows.trained)
        for k, question in enumerate(questions)
    ]
    return Added(
        totals,
        _Table.merge(tables) if tables else None,
        sum(checksums) % MODULUS,
        sum(undecided),
        [warning for part in warnings for warning in part],
    )


def _add_up(
    rows: Rows, questions: list[Question], signed: Model | None
) -> tuple[dict[int, _Answer], _Table | None, int, int, Sequence[Note]]:
    trial, policy = rows.trial, rows.trained.policy
    selected = predict(policy.model, rule_features(trial, policy.reference))
    scored = {k: found for k, x in enumerate(questions) if (found := x.layer.score(rows))}
    answers = {k: _Answer.of(questions[k], x, selected[x.used]) for k, x in scored.items()}
    others, together, undecided = [k for k, x in enumerate(questions) if x.layer.outcome], None, 0
    if len(others) > 1 and 0 in scored:
        table = np.zeros((len(trial), len(others), _SIX))
        for j, own in ((j, scored[k]) for j, k in enumerate(others) if k in scored):
            table[own.used, j] = row_table(selected[own.used], own.scores.values, own.weights)
        groups = questions[0].layer.cells["group"][scored[0].cell]
        together = _Table.of(table.reshape(len(trial), -1)[scored[0].used], groups)
    if signed is not None and 0 in scored:
        undecided = int(np.sum(predict(signed, trial.features)[scored[0].used] == 0))
    return answers, together, checksum(trial), undecided, rows.warnings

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
from sigtest.distributed.cells import sums_by
from sigtest.distributed.layers import AllRows, Layer, Rows, Scored
from sigtest.estimates.effects import Totals
from sigtest.inference.estimate import Estimate, RatioEstimate
from sigtest.inference.groups import GROUPS
from sigtest.inference.sums import HIGH, HIGH_SCORE, Sums, row_table
from sigtest.inference.tally import ONES, OTHER, UNITS, Tally
from sigtest.models.base import Model, predict
from sigtest.rules.policy import rule_features, switch_signs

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
    def merge(parts: Sequence[_Table]) -> Sums:
        sums = [x for part in parts for x in part.lone]
        if grouped := [x for part in parts for x in part.grouped]:
            sums.append(Sums.of_groups(pd.concat(grouped).groupby(level=0).sum().to_numpy()))
        return Sums.merge(sums)


def combined(sums: Sums, columns: Array) -> Sums:
    """Return the sums of linear combinations of the columns, given as the rows of `columns`."""
    return Sums(columns @ sums.totals, sums.factor @ columns.T, sums.groups)


@dataclass(frozen=True)
class _Answer:
    """What some rows add to a question.

    Attributes
    ----------
    table
        The six sums, and then the two that the ratio needs.
    by_cell
        The first three powers of the tested terms, and then the rows of each group.
    assigned, signs
        The mass that the rule treats, and the subgroup's mass with the sign of its switch.
    """

    table: _Table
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
        in_control, chances = np.zeros((2, len(trial))), (0.5, 0.5)
        if scores.residuals is not None:
            # A row's term of the control mean is the first, minus the effect times the second.
            treated, p, residuals = trial.design.arms, scored.p, scores.residuals
            in_control[:] = trial.outcome - residuals + ~treated / (1 - p) * residuals, treated - p
            chances = p.min(), p.max()
        table = np.vstack([table.T, table @ HIGH * in_control]).T
        members = {name: GROUPS[name].weights(selected) * weights for name in question.groups}
        terms = selected * weights * scores.values
        columns = [terms, terms * terms, terms * terms * terms, *(x > 0 for x in members.values())]
        assigned = selected if trial.reference is None else np.abs(selected - trial.reference)
        return cls(
            _Table.of(table, question.layer.cells["group"][scored.cell]),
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
    wide
        The sums, with the two columns of the control mean.
    skewness
        That of the tested sum.
    share
        The share of the mass that the rule treats.
    """

    outcome: int
    wide: Sums
    skewness: float
    share: float
    chances_differ: bool

    @classmethod
    def of(cls, question: Question, parts: Sequence[_Answer], has_reference: bool) -> LazyTotals:
        """Merge the partitions' answers."""
        cells, wide = question.layer.cells, _Table.merge([part.table for part in parts])
        by_cell = cells.merge(part.by_cell for part in parts)
        tallies = {x: reduce(add, (part.tallies[x] for part in parts)) for x in question.groups}
        for tally, rows in zip(tallies.values(), by_cell[:, 3:].T, strict=True):
            tally.counts[UNITS] = cells.arm_units(rows)  # a cluster may lie in several partitions
        first, second, third = cells.unit_moments(by_cell[:, :3])
        spread = max(second - first**2, 1e-100)
        skewness = (third - 3 * first * second + 2 * first**3) / spread**1.5
        sums = combined(wide, np.eye(_SIX, _SIX + 2))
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
            wide=wide,
            skewness=float(skewness / math.sqrt(cells["own_units"].sum())),
            share=float(mass / sums.totals[0]),
            chances_differ=bool(varies and (cells.roles.propensity or cells.shares_differ())),
        )

    def ratio(self) -> RatioEstimate | None:
        """Estimate the subgroup's ratio of means, by the formulas of `log_ratio_scores`."""
        inside = self.tallies["subgroup"]
        if not self.has_arms or self.tallies["everyone"].lowest < 0 or not inside.size.rows:
            return None
        columns = np.eye(_SIX + 2)
        mass, scores = HIGH @ columns[:_SIX], (HIGH_SCORE + self.boundary * HIGH) @ columns[:_SIX]
        effect = self.wide.mean(scores, mass)
        in_control = columns[_SIX] - effect * columns[_SIX + 1]
        control = self.wide.mean(in_control, mass)
        if (
            not inside.counts[[ONES, OTHER]].any(axis=0).all()
            or min(control, control + effect) <= 0
        ):
            return RatioEstimate()
        influence = (in_control + scores) / (control + effect) - in_control / control
        sums = combined(self.wide, np.where(HIGH_SCORE[:, None], influence, columns[:_SIX]))
        error = replace(self, sums=sums, boundary=0.0).estimate("subgroup")
        return RatioEstimate(Estimate(math.log1p(effect / control), error.se, null=error.null))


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
    warnings: list[str]


def add_up(rows: AllRows, questions: list[Question], signed: Model | None) -> Added:
    """Answer the questions, of which the first is the test. `signed` is a stated condition."""
    parts = rows.each("Testing", _add_up, questions, signed)
    answers, together, checksums, undecided, warnings = zip(*parts, strict=True)
    tables = [table for table in together if table]
    has_reference = rows.trained.policy.reference is not None
    totals = [
        LazyTotals.of(question, [part[k] for part in answers if k in part], has_reference)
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
) -> tuple[dict[int, _Answer], _Table | None, int, int, Sequence[str]]:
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

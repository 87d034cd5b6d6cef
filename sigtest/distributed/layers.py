"""Score a partition's rows as they would be scored in the whole frame.

The treated shares come from the cells. The outcome's levels take two passes: one adds up the
residuals of each cell, and one finds which level leaves the least variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.distributed.cells import Cells, label_rows, raw_weights, sums_by
from sigtest.distributed.partitions import Partitions, fingerprint
from sigtest.errors import Notes
from sigtest.evaluation.study import level_threshold
from sigtest.notes import Note
from sigtest.scores.base import Scores, ipw_factor
from sigtest.scores.levels import choose, has_own_level, level
from sigtest.scores.weighted import weighted_scores
from sigtest.state import TrainedAnalysis

T = TypeVar("T")
#: A partition's hash, and the predictions of each outcome for its rows in that order.
_Centered = tuple[int, dict[int, Array]]


class _Warnings(Notes):
    """Keeps warnings only. Other notes count rows, which is done for the whole frame."""

    def append(self, note: Note | str) -> None:
        """Drop the note."""

    def warn(self, note: Note | str) -> None:
        """Keep the warning."""
        super().append(note)


@dataclass(frozen=True)
class Rows:
    """The usable rows of a partition or of the sample, and the `keys` of their cells.

    `centerings` are by outcome. The sample's are given, because they must be out of fold.
    """

    trained: TrainedAnalysis
    trial: Trial
    keys: Array
    is_sample: bool = False
    centerings: dict[int, Array] = field(default_factory=dict)
    warnings: Sequence[Note] = ()

    @classmethod
    def of(cls, frame: pd.DataFrame, trained: TrainedAnalysis, trial: Trial) -> Rows:
        """Label the rows. Their design is left to the cells."""
        keys = label_rows(frame, trained.reader.roles, trial).index.to_numpy()
        design = Design(len(trial), trial.design.treated, weights=trial.design.weights)
        return cls(trained, replace(trial, design=design, enrolled=None), keys)

    def centering(self, k: int) -> Array:
        """Predict the main outcome (0) or a secondary one."""
        if k not in self.centerings:
            scorer = (self.trained.scorer, *self.trained.secondary_scorers)[k]
            zeros = np.zeros(len(self.trial))  # whose residuals are minus the prediction
            blank = replace(self.trial, outcome=zeros, propensity=zeros + 0.5)
            self.centerings[k] = -np.asarray(scorer.score(blank, Context()).residuals)
        return self.centerings[k]


def _read(
    frame: pd.DataFrame, trained: TrainedAnalysis, kept: _Centered | None = None
) -> Rows | None:
    arms, notes = trained.reader.roles.arms, _Warnings()
    if not len(frame) or (arms is not None and not arms.occurs_in(frame)):
        return None
    trial = trained.read(frame, notes)
    if not len(trial):
        return None
    # After a merge, the rows may come in another order in each pass.
    centerings = kept[1] if kept and kept[0] == fingerprint(frame) else {}
    return replace(Rows.of(frame, trained, trial), centerings=centerings, warnings=[*notes])


def _center(frame: pd.DataFrame, trained: TrainedAnalysis) -> _Centered:
    rows = _read(frame, trained)
    found = {k: rows.centering(k) for k in range(1 + len(rows.trial.secondary))} if rows else {}
    return fingerprint(frame), found


def _if_any(rows: Rows | None, work: Callable[..., T], *shared: object) -> T | None:
    return None if rows is None else work(rows, *shared)


@dataclass(frozen=True)
class AllRows:
    """The partitions, and any sample that was taken out of them."""

    trained: TrainedAnalysis
    data: Partitions
    sample: Rows | None = None
    centerings: Sequence[object] | None = None

    def centered(self) -> AllRows:
        """Apply the outcome models once, since that takes most of a pass's time."""
        if self.trained.reader.roles.arms is None:
            return self
        return replace(
            self, centerings=self.data.each("Centering", _center, self.trained, keep=True)
        )

    def each(self, label: str, work: Callable[..., T], *shared: object) -> list[T]:
        """Return `work(rows, *shared)` for each part that has rows."""
        rows = self.data.map(_read, self.trained, own=self.centerings)
        found = rows.each(label, _if_any, work, *shared)
        return [x for x in (*found, _if_any(self.sample, work, *shared)) if x is not None]


@dataclass(frozen=True)
class Scored:
    """Those of some rows that are `used` in a layer, with their cells and scores."""

    used: Array
    trial: Trial
    cell: Array
    scores: Scores

    @property
    def weights(self) -> Array:
        """The sample weights."""
        return raw_weights(self.trial)

    @property
    def p(self) -> Array:
        """The propensities."""
        return np.asarray(self.scores.propensities)

    def arm_sums(self) -> Array:
        """Return what each row adds to the controls' mass and total residual, and the treated's."""
        treated, residuals = self.trial.design.arms, np.asarray(self.scores.residuals)
        mass = self.weights * np.abs(ipw_factor(treated, self.p))
        return np.array([mass * arm * x for arm in (~treated, treated) for x in (1, residuals)])

    def minus(self, levels: _Levels) -> Scored:
        """Subtract levels from the residuals."""
        residuals, own, whole = np.asarray(self.scores.residuals), levels.of(self), levels.whole
        scores = weighted_scores(residuals, own, self.trial.design.arms, self.p)
        if whole is not None:
            common = level((whole[0], whole[1]), (whole[2], whole[3]), self.p)
            scores = replace(scores, own_share=own - common)
        return replace(self, scores=scores)


@dataclass(frozen=True)
class _Levels:
    """For each cell, the `arm_sums` of the rows that its level is taken from.

    They still include a row's own where it `is_lone`, and not part of a larger unit or group.
    A common level also has the sums of the `whole` sample.
    """

    sums: Array
    is_lone: Array
    whole: Array | None = None

    @classmethod
    def candidates(cls, cells: Cells, by_cell: Array) -> list[_Levels]:
        """Return a common level, and one for each stratum, as `with_levels` has them."""

        def within(name: str) -> Array:
            return np.asarray(pd.DataFrame(by_cell).groupby(cells[name]).transform("sum"))

        is_lone = cells["group"] < 0
        whole = by_cell.sum(axis=0)
        common = cls(whole - within("group") * ~is_lone[:, None], is_lone, whole)
        if cells.roles.strata is None:
            return [common]
        is_large = has_own_level(cells["units"], cells["treated_units"])
        own = within("stratum") - by_cell * cells.whole_clusters
        sums = np.where(is_large[:, None], own, common.sums)
        return [common, cls(sums, np.where(is_large, not cells.whole_clusters, is_lone))]

    def of(self, scored: Scored) -> Array:
        others = self.sums[scored.cell].T - scored.arm_sums() * self.is_lone[scored.cell]
        return level((others[0], others[1]), (others[2], others[3]), scored.p)


@dataclass(frozen=True)
class Layer:
    """The rows that have an `outcome` (0 for the main one), with or without the sample.

    Attributes
    ----------
    is_plain
        Whether the outcome's mean is the centering, in place of the model.
    first
        A layer of the partitions alone, whose levels are subtracted before this one's.
    """

    outcome: int
    cells: Cells
    has_sample: bool = False
    is_plain: bool = False
    first: Layer | None = None
    levels: _Levels | None = None

    def score(self, rows: Rows) -> Scored | None:
        """Score the rows that belong to it, if there are any."""
        trial, cells, cell = rows.trial, self.cells, self.cells.locate(rows.keys)
        if self.outcome:
            trial = replace(trial, outcome=trial.secondary[self.outcome - 1])
        used = np.flatnonzero((cell >= 0) & ~np.isnan(trial.outcome))
        if not len(used) or (rows.is_sample and not self.has_sample):
            return None
        own, cell = trial if len(used) == len(trial) else trial.take(used), cell[used]
        if own.design.treated is None:
            return Scored(used, own, cell, Scores(own.outcome))
        propensity = rows.trained.scorer.propensity
        shares = cells["treated_units"] / cells["units"]
        p = shares[cell] if propensity.is_share(own) else propensity.known(own)
        scores = weighted_scores(own.outcome, self._centering(rows)[used], own.design.arms, p)
        scored = Scored(used, own, cell, scores)
        return scored.minus(self.levels) if self.levels else scored

    def _centering(self, rows: Rows) -> Array:
        if self.is_plain:
            return np.full(len(rows.trial), self.cells["total"].sum() / self.cells["mass"].sum())
        centering = rows.centering(self.outcome)
        if self.first and self.first.levels and (before := self.first.score(rows)):
            centering = centering.copy()
            centering[before.used] = before.trial.outcome - np.asarray(before.scores.residuals)
        return centering


def with_levels(rows: AllRows, layers: list[Layer]) -> list[Layer]:
    """Give each layer the levels that do best, if any are worthwhile."""
    trained, roles = rows.trained, rows.trained.reader.roles
    worthwhile = level_threshold(trained.plan, trained.scorer, roles.propensity is not None)
    if roles.arms is None or worthwhile is None:
        return layers
    sums = _by_layer(layers, rows.each("Finding levels", _arm_sums, layers))
    options = [_Levels.candidates(x.cells, own) for x, own in zip(layers, sums, strict=True)]
    powers = _by_layer(layers, rows.each("Comparing levels", _powers, layers, options))
    found = []
    for layer, candidates, own in zip(layers, options, powers, strict=True):
        moments = [layer.cells.unit_moments(x) for x in np.hsplit(own, len(candidates) + 1)]
        variances = [square - mean**2 for mean, square in moments]
        best = choose(variances, layer.cells["own_units"].sum(), worthwhile)
        found.append(replace(layer, levels=candidates[best - 1] if best else None))
    return found


def _by_layer(layers: list[Layer], parts: list[dict[int, pd.DataFrame]]) -> list[Array]:
    return [x.cells.merge(part[k] for part in parts if k in part) for k, x in enumerate(layers)]


def _arm_sums(rows: Rows, layers: list[Layer]) -> dict[int, pd.DataFrame]:
    scored = {k: found for k, layer in enumerate(layers) if (found := layer.score(rows))}
    return {k: sums_by(x.cell, x.arm_sums()) for k, x in scored.items()}


def _powers(
    rows: Rows, layers: list[Layer], options: list[list[_Levels]]
) -> dict[int, pd.DataFrame]:
    """Add up the weighted scores and their squares, without a level and with each candidate."""
    found = {}
    for k, layer in enumerate(layers):
        if scored := layer.score(rows):
            versions = [scored, *(scored.minus(levels) for levels in options[k])]
            terms = [x.weights * x.scores.values for x in versions]
            found[k] = sums_by(scored.cell, (x**power for x in terms for power in (1, 2)))
    return found

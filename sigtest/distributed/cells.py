"""The design of a Dask data frame, as a small table of cells of stratum, cluster and arm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.checks.assignment import check_stated
from sigtest.design.assignment import FEWEST_WHOLE, SMALL_STRATUM, Design
from sigtest.design.labels import row_labels
from sigtest.design.trial import Trial
from sigtest.errors import Notes, SigtestError, counted, quietly
from sigtest.estimates.arms import shares_differ
from sigtest.scores.base import ipw_factor
from sigtest.scores.levels import has_own_level, level
from sigtest.state import TrainedAnalysis
from sigtest.tables import limits
from sigtest.tables.codes import renumber
from sigtest.tables.frames import as_frame

_KEYS = ["stratum", "cluster", "treated"]


def _read_design(trained: TrainedAnalysis, frame: pd.DataFrame) -> Trial:
    """Read a partition. One that holds other arms only has no rows."""
    arms = trained.reader.roles.arms
    if arms is not None and not arms.occurs_in(frame):
        frame = frame.iloc[:0]
    with quietly():
        return trained.reader.read_design(frame, Notes())


def tally(trained: TrainedAnalysis, part: pd.DataFrame) -> tuple[pd.Series, int]:
    """Count a partition's rows in each cell, and those that are left out."""
    frame = as_frame(part)
    trial = _read_design(trained, frame)
    cells = row_labels(trained.reader, frame, trial).groupby(_KEYS, sort=False).size()
    return cells, len(frame) - len(trial)


@dataclass(frozen=True)
class Cells:
    """The cells of the whole frame.

    Attributes
    ----------
    table
        Each cell's labels and `rows`; its stratum's `units` and treated `share`; and its
        independent `group`, which is -1 where every row is one.
    whole_clusters
        Whether clusters were assigned as a whole, which makes each cell one unit.
    """

    table: pd.DataFrame
    whole_clusters: bool

    @classmethod
    def of(cls, trained: TrainedAnalysis, tallies: pd.Series, notes: Notes) -> Cells:
        """Work out the design from the partitions' counts, as `Design.detect` does from rows."""
        roles, stated = trained.reader.roles, trained.scorer.propensity.number
        table = tallies.groupby(level=_KEYS, sort=False).sum().rename("rows").reset_index()
        table["treated"] = table["treated"].astype(bool)
        whole = roles.cluster is not None and table["cluster"].is_unique
        table["own_units"] = 1 if whole else table["rows"]
        table["units"] = table["own_units"].groupby(table["stratum"]).transform("sum")
        treated = (table["own_units"] * table["treated"]).groupby(table["stratum"]).transform("sum")
        table["share"] = treated / table["units"]
        table["has_level"] = has_own_level(table["units"], treated) & (roles.strata is not None)
        fewest = np.minimum(treated, table["units"] - treated) if roles.arms else treated / 2
        table["indivisible"] = fewest < 2
        if roles.arms and stated is None and roles.propensity is None:
            lopsided = table["share"].isin([0, 1])
            if lopsided.any() and not lopsided.all():
                count = counted(int(table["rows"][lopsided].sum()), "row")
                notes.warn(f"Left out {count} in strata of {roles.strata!r} with only one arm.")
            table = table[~lopsided].reset_index(drop=True)
        if table["rows"].sum() < limits.MIN_PART_ROWS:
            raise SigtestError(
                f"Too few rows: the new data needs {limits.MIN_PART_ROWS} usable rows, in both "
                "arms. Check the coding of the treatment."
            )
        if stated is not None:
            arms, units = table["treated"].to_numpy(), table["own_units"].to_numpy()
            check_stated(np.full(len(table), stated), arms, units, notes)
        groups = _groups(table, roles.strata is not None, roles.cluster is not None)
        return cls(table.assign(group=groups), bool(whole))

    def column(self, name: str) -> Array:
        """Return one value for each cell."""
        return np.asarray(self.table[name])

    def shares_differ(self) -> bool:
        """Tell whether the strata differ in their treated share by more than chance."""
        units, share = self.table.groupby("stratum")[["units", "share"]].first().to_numpy().T
        return shares_differ(units, units * share)

    def locate(self, trained: TrainedAnalysis, frame: pd.DataFrame) -> tuple[Array, Array]:
        """Return the positions of a partition's usable rows, and their cells."""
        trial = _read_design(trained, frame)
        labels = pd.MultiIndex.from_frame(row_labels(trained.reader, frame, trial))
        cell = pd.MultiIndex.from_frame(self.table[_KEYS]).get_indexer(labels)
        return trial.rows[cell >= 0], cell[cell >= 0]

    def units(self, members: Array) -> Array:
        """Count a group's control and treated units, given its rows in each cell."""
        return np.bincount(
            self.column("treated"), members > 0 if self.whole_clusters else members, 2
        )

    def levels(self, cell: Array, own: Array, by_cell: Array, p: Array) -> list[Array]:
        """Return the rows' common level and that of their stratum, as `with_levels` has them.

        `own` is `arm_sums` of these rows, and `by_cell` its total in each cell of the whole frame.
        """

        def within(name: str) -> Array:
            return (
                pd.DataFrame(by_cell).groupby(self.column(name)).transform("sum").to_numpy()[cell]
            )

        def level_of(others: Array) -> Array:
            return level((others[:, 0], others[:, 1]), (others[:, 2], others[:, 3]), p)

        is_grouped = self.column("group")[cell, None] >= 0
        common = level_of(by_cell.sum(axis=0) - np.where(is_grouped, within("group"), own))
        in_stratum = level_of(within("stratum") - (by_cell[cell] if self.whole_clusters else own))
        return [common, np.where(self.column("has_level")[cell], in_stratum, common)]


def arm_sums(treated: Array, p: Array, weights: Array, residuals: Array) -> Array:
    """Return what each row adds to the mass and total residual of controls, and of the treated."""
    mass = weights * np.abs(ipw_factor(treated, p))
    return np.column_stack([mass * arm * x for arm in (~treated, treated) for x in (1, residuals)])


def _groups(table: pd.DataFrame, has_strata: bool, has_clusters: bool) -> Array:
    clusters = renumber(table["cluster"].to_numpy())
    if not has_strata:
        return clusters if has_clusters else np.full(len(table), -1)
    strata, indivisible = renumber(table["stratum"].to_numpy()), table["indivisible"].to_numpy()
    small = table["units"].to_numpy() <= SMALL_STRATUM
    if has_clusters:
        return np.asarray(
            Design(len(table), None, strata, groups=clusters).join_small(indivisible, small)
        )
    whole = indivisible | small
    if len(np.unique(strata[whole])) + table["rows"][~whole].sum() < FEWEST_WHOLE:
        whole = indivisible
    return np.where(whole, strata, -1)

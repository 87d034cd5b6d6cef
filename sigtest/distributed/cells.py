"""The design of a Dask data frame, as a small table of cells of stratum, cluster and arm."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.assignment import FEWEST_WHOLE, SMALL_STRATUM, Design
from sigtest.design.trial import Reader, Roles, Trial, read_outcomes
from sigtest.errors import Notes
from sigtest.estimates.arms import shares_differ
from sigtest.scores.propensity import Propensity
from sigtest.state import Counts
from sigtest.tables.codes import first_rows, renumber


def read_labelled(
    frame: pd.DataFrame, reader: Reader, learning: bool = False
) -> tuple[Trial, pd.DataFrame]:
    """Read a partition without its covariates, and label its usable rows."""
    if (arms := reader.roles.arms) is not None and not arms.occurs_in(frame):
        frame = frame.iloc[:0]  # it holds other arms only
    trial = read_outcomes(reader, frame, Notes(), learning)[1]
    return trial, label_rows(frame, reader.roles, trial)


def label_rows(frame: pd.DataFrame, roles: Roles, trial: Trial) -> pd.DataFrame:
    """Give rows hashes of their stratum and cluster, and index them by a hash of their cell.

    Labels are hashed as text, since one partition may hold as floats what another has as integers.
    """
    labels = {
        "stratum": np.zeros(len(trial), np.uint64),
        "cluster": np.zeros(len(trial), np.uint64),
    }
    for key, role in (("stratum", "strata"), ("cluster", "cluster")):
        if len(trial) and (found := roles.read_groups(frame, role, Notes())) is not None:
            hashes = pd.util.hash_array(np.array(list(map(str, found.levels)), dtype=object))
            labels[key] = hashes[found.values[trial.rows].astype(np.intp)]
    treated = np.ones(len(trial), bool) if trial.design.treated is None else trial.design.treated
    keys = pd.util.hash_array(labels["stratum"] + treated) + labels["cluster"]
    return pd.DataFrame({**labels, "treated": treated}, index=keys, copy=False)


def sums_by(codes: Array, columns: Iterable[Array]) -> pd.DataFrame:
    """Add up columns by a code, for the codes that occur."""
    places, found = pd.factorize(codes)
    sums = [np.bincount(places, column, len(found)) for column in columns]
    return pd.DataFrame(np.column_stack(sums).astype(float), index=found)


@dataclass(frozen=True)
class Census:
    """Some rows by cell: its `labels`, and for each outcome its rows, their mass and its total."""

    labels: pd.DataFrame
    sums: pd.DataFrame

    @classmethod
    def of(cls, trial: Trial, labels: pd.DataFrame) -> Census:
        """Count the rows of a partition."""
        weights, columns = raw_weights(trial), []
        for outcome in (trial.outcome, *trial.secondary):
            is_known = ~np.isnan(outcome)
            columns += [is_known, is_known * weights, np.nan_to_num(outcome) * weights]
        keys = labels.index.to_numpy()
        return cls(labels.iloc[first_rows(renumber(keys))], sums_by(keys, columns))

    @classmethod
    def merge(cls, parts: list[Census]) -> Census:
        """Join partitions. The cells come in the order of their hashes."""
        labels, sums = pd.concat([x.labels for x in parts]), pd.concat([x.sums for x in parts])
        return cls(labels[~labels.index.duplicated()].sort_index(), sums.groupby(level=0).sum())

    def __sub__(self, other: Census) -> Census:
        """Take some of the rows out."""
        return Census(self.labels, self.sums - other.sums.reindex(self.sums.index, fill_value=0))

    def of_outcome(self, k: int) -> pd.DataFrame:
        """List the cells that have the main outcome (0) or a secondary one."""
        sums = self.sums.iloc[:, 3 * k : 3 * k + 3].set_axis(["rows", "mass", "total"], axis=1)
        return pd.concat([self.labels, sums], axis=1)[sums["rows"] > 0]


def raw_weights(trial: Trial) -> Array:
    """Return the sample weights, which no partition may scale by a mean of its own."""
    return np.ones(len(trial)) if trial.design.weights is None else trial.design.weights


@dataclass(frozen=True)
class Cells:
    """The cells that are analysed.

    Attributes
    ----------
    table
        The census; each cell's `own_units`; its stratum's `units` and `treated_units`; and its
        independent `group`, which is -1 where every row is one.
    whole_clusters
        Whether clusters were assigned as a whole, which makes each cell one unit.
    lopsided
        The rows left out, in strata that have one arm only.
    """

    table: pd.DataFrame
    roles: Roles
    whole_clusters: bool
    lopsided: int

    @classmethod
    def of(cls, census: pd.DataFrame, roles: Roles, propensity: Propensity) -> Cells:
        """Work out the design, as `Design.detect` does from rows."""
        whole = roles.cluster is not None and census["cluster"].is_unique
        table = census.assign(own_units=1.0 if whole else census["rows"])
        strata, lopsided = table["stratum"], np.zeros(len(table), bool)
        table["units"] = table["own_units"].groupby(strata).transform("sum")
        treated = table["own_units"] * table["treated"]
        table["treated_units"] = treated.groupby(strata).transform("sum")
        if roles.arms and propensity.number is None and roles.propensity is None:
            lopsided = (table["treated_units"] % table["units"] == 0).to_numpy()
        left_out, table = int(table["rows"][lopsided].sum()), table[~lopsided].copy()
        table["group"] = -1 if roles.cluster is None else renumber(table["cluster"].to_numpy())
        cells = cls(table, roles, bool(whole), left_out)
        table["group"] = cells.kept_together(0.5)
        return cells

    def __len__(self) -> int:
        """Count the cells."""
        return len(self.table)

    def __getitem__(self, name: str) -> Array:
        """Return one value for each cell."""
        return np.asarray(self.table[name])

    def kept_together(self, share: float) -> Array:
        """Join groups within small strata, as `Design.kept_together` does."""
        if self.roles.strata is None or not len(self):
            return self["group"]
        strata, units, treated = renumber(self["stratum"]), self["units"], self["treated_units"]
        fewest = np.minimum(treated, units - treated) if self.roles.arms else units / 2
        indivisible, small = fewest * share < 1, units <= SMALL_STRATUM
        if self.roles.cluster is not None:
            design = Design(len(self), None, strata, groups=self["group"])
            return np.asarray(design.join_small(indivisible, small))
        whole = indivisible | small
        if len(np.unique(strata[whole])) + self["rows"][~whole].sum() < FEWEST_WHOLE:
            whole = indivisible
        return np.where(whole | (self["group"] >= 0), strata, -1)

    @property
    def counts(self) -> Counts:
        """The size of the sample."""
        rows, is_lone = self["rows"], self["group"] < 0
        groups = len(np.unique(self["group"][~is_lone])) + int(rows[is_lone].sum())
        return Counts(
            rows=int(rows.sum()),
            treated=int(rows[self["treated"]].sum()) if self.roles.arms else 0,
            strata=None if self.roles.strata is None else len(np.unique(self["stratum"])),
            groups=None if is_lone.all() else groups,
        )

    def shares_differ(self) -> bool:
        """Tell whether the strata differ in their treated share by more than chance."""
        strata = self.table.groupby("stratum")[["units", "treated_units"]].first()
        return shares_differ(*strata.to_numpy().T)

    def locate(self, keys: Array) -> Array:
        """Return the position of each row's cell, or -1 if that is left out."""
        return np.asarray(self.table.index.get_indexer(keys))

    def merge(self, parts: Iterable[pd.DataFrame]) -> Array:
        """Add up the partitions' sums by cell, into a row for every cell."""
        sums = pd.concat(parts).groupby(level=0).sum()
        return np.asarray(sums.reindex(range(len(self)), fill_value=0.0))

    def arm_units(self, rows: Array) -> Array:
        """Count a group's control and treated units, given its rows in each cell."""
        return np.bincount(self["treated"], rows > 0 if self.whole_clusters else rows, 2)

    def unit_moments(self, powers: Array) -> Array:
        """Return the means of x, x^2, ... over units, given each cell's sums of them over rows."""
        if self.whole_clusters:
            powers = powers[:, :1] ** np.arange(1, powers.shape[1] + 1)
        return np.asarray(powers.sum(axis=0) / self["own_units"].sum())

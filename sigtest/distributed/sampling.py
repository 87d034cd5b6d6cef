"""Count a Dask data frame's rows, and bring a sample of whole independent groups into memory."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.splitting import draw_groups
from sigtest.design.trial import Reader
from sigtest.distributed.cells import Cells, Census, read_labelled
from sigtest.distributed.partitions import Partitions, fingerprint, stacked
from sigtest.errors import SigtestError
from sigtest.evaluation.sample_split import marked_rows, splits_groups
from sigtest.tables.codes import renumber

_CHANGES = (
    "The Dask data frame has other rows, or another order, each time that it is computed, as "
    "after a merge or a shuffle. The rows that are tested could then not be told from the others. "
    "Call persist() on it first, or write it to Parquet and read that."
)


@dataclass(frozen=True)
class _Counted:
    """A partition's census, its length, and a hash that depends on the order of its rows."""

    census: Census
    length: int
    order: int


def _count(frame: pd.DataFrame, reader: Reader, learning: bool) -> _Counted:
    census = Census.of(*read_labelled(frame, reader, learning))
    return _Counted(census, len(frame), fingerprint(frame))


def _unchanged(frame: pd.DataFrame, needs_order: bool, first: tuple[int, int]) -> pd.DataFrame:
    length, order = first
    if len(frame) != length or (needs_order and fingerprint(frame) != order):
        raise SigtestError(_CHANGES)
    return frame


@dataclass(frozen=True)
class _Pick:
    """Which rows of a partition are sampled: some cells whole, and some ranks within others."""

    whole: Array
    ranks: dict[int, Array]

    def rows(self, keys: Array) -> Array:
        chosen = pd.Index(keys).isin(self.whole)
        places = pd.Series(keys).groupby(keys).indices if self.ranks else {}
        for key, ranks in self.ranks.items():
            chosen[places[key][ranks]] = True
        return np.asarray(chosen)


@dataclass(frozen=True)
class Drawn:
    """A sample: its rows, their census, and their positions in each partition."""

    frame: pd.DataFrame
    census: Census
    positions: list[Array]


@dataclass(frozen=True)
class Surveyed:
    """A frame whose rows have been counted. `learning` says that the reader has seen no data."""

    data: Partitions
    reader: Reader
    learning: bool
    parts: list[_Counted]
    census: Census

    @classmethod
    def of(cls, data: Partitions, reader: Reader, learning: bool = False) -> Surveyed:
        """Count the rows of each cell."""
        parts = data.each("Counting", _count, reader, learning)
        return cls(data, reader, learning, parts, Census.merge([x.census for x in parts]))

    @property
    def unusable(self) -> int:
        """The number of rows that are incomplete, weightless or in other arms."""
        return sum(part.length for part in self.parts) - int(self.census.sums[0].sum())

    def draw(self, cells: Cells, most: int, rng: np.random.Generator) -> Drawn:
        """Draw up to `most` rows, evenly over strata and arms, however the frame is partitioned."""
        rows = cells["rows"].astype(np.int64)
        share = min(most / rows.sum(), 1.0)
        groups = cells.kept_together(min(share, 0.5))
        sizes = np.where(groups < 0, rows * most // max(rows.sum(), most), 0)
        keys = cells.table.index.to_numpy()
        whole = keys[_whole_groups(cells, groups, share, most - int(sizes.sum()), rng)]
        ranks = {keys[c]: rng.choice(rows[c], sizes[c], replace=False) for c in sizes.nonzero()[0]}
        picks = []
        for part in self.parts:  # a cell's ranks run on from one partition to the next
            counts, own = part.census.sums[0], {}
            for key, count in counts[counts.index.isin(list(ranks))].astype(int).items():
                left = ranks[key]
                own[key], ranks[key] = left[left < count], left[left >= count] - count
            picks.append(_Pick(counts.index.intersection(whole).to_numpy(), own))
        return self._fetch(cells, picks)

    def marked(self, cells: Cells, holdout: str, most: int) -> Drawn:
        """Fetch the rows in which a column is false, which must be whole groups."""
        counts = self.data.each("Counting", _count_marked, self.reader, self.learning, holdout)
        if sum(counts) > most:
            raise SigtestError(
                f"The holdout column {holdout!r} leaves {sum(counts):,} rows to learn from, but at "
                f"most {most:,} are brought into memory. Hold out more, or pass a share."
            )
        drawn = self._fetch(cells, [holdout] * len(self.parts))
        taken = drawn.census.sums[0].reindex(cells.table.index, fill_value=0).to_numpy()
        groups = cells["group"]
        if np.intersect1d(groups[taken > 0], groups[taken < cells["rows"]]).max(initial=-1) >= 0:
            raise splits_groups(holdout, cells.roles)
        return drawn

    def _fetch(self, cells: Cells, picks: list[_Pick] | list[str]) -> Drawn:
        parts = self.stable.each("Sampling", _take, self.reader, self.learning, cells, own=picks)
        frames, counted, positions = zip(*parts, strict=True)
        return Drawn(stacked(frames), Census.merge(list(counted)), list(positions))

    @property
    def stable(self) -> Partitions:
        """The partitions, which must not change. Their order matters only for a learning sample."""
        firsts = [(part.length, part.order) for part in self.parts]
        return self.data.map(_unchanged, self.learning, own=firsts)

    def without(self, drawn: Drawn) -> Partitions:
        """Return the rows that are not in the sample."""
        return self.stable.map(_without, own=drawn.positions)

    def mark_tested(self, cells: Cells, drawn: Drawn | None) -> object:
        """Mark the rows of these cells that are not in the sample, in a lazy series."""
        pairs = zip(self.parts, drawn.positions, strict=True) if drawn else ()
        sampled = [(part.length, part.order, positions) for part, positions in pairs]
        marker = _Marker(self.reader, self.learning, cells, sampled)
        return self.data.as_series("holdout", bool, marker)


@dataclass(frozen=True)
class _Marker:
    """Marks the rows tested. `sampled` has each partition's length, hash and sampled positions."""

    reader: Reader
    learning: bool
    cells: Cells
    sampled: list[tuple[int, int, Array]]

    def __call__(self, frame: pd.DataFrame, number: int) -> Array:
        trial, labels = read_labelled(frame, self.reader, self.learning)
        marks = np.zeros(len(frame), bool)
        marks[trial.rows] = self.cells.locate(labels.index.to_numpy()) >= 0
        start = 0
        # Dask may have joined several partitions in this one, so each is found by its hash.
        while self.sampled and start < len(frame):
            number = self._find(frame.iloc[start:], number)
            length, _, positions = self.sampled[number]
            marks[start + positions] = False
            start, number = start + length, number + 1
        return marks

    def _find(self, frame: pd.DataFrame, first: int) -> int:
        """Return the partition with which these rows start, trying from the `first` onwards."""
        hash_of_head = cache(lambda rows: fingerprint(frame.iloc[:rows]))
        for k in np.roll(np.arange(len(self.sampled)), -first).tolist():
            length, order, _ = self.sampled[k]
            if 0 < length <= len(frame) and hash_of_head(length) == order:
                return k
        raise SigtestError(_CHANGES)


def _whole_groups(
    cells: Cells, groups: Array, share: float, most: int, rng: np.random.Generator
) -> Array:
    """Return the cells of a share of the groups, less any at random that would pass `most` rows."""
    if not len(inside := np.flatnonzero(groups >= 0)):
        return inside
    groups = renumber(groups[inside])
    design = Design(len(inside), cells["treated"][inside], renumber(cells["stratum"][inside]))
    chosen = rng.permutation(np.unique(groups[draw_groups(design, groups, share, rng)]))
    sizes = np.bincount(groups, cells["rows"][inside])
    chosen = chosen[sizes[chosen] <= most]
    return np.asarray(inside[np.isin(groups, chosen[np.cumsum(sizes[chosen]) <= most])])


def _count_marked(frame: pd.DataFrame, reader: Reader, learning: bool, holdout: str) -> int:
    return int(np.sum(~marked_rows(holdout, frame, read_labelled(frame, reader, learning)[0])))


def _take(
    frame: pd.DataFrame, reader: Reader, learning: bool, cells: Cells, pick: _Pick | str
) -> tuple[pd.DataFrame, Census, Array]:
    trial, labels = read_labelled(frame, reader, learning)
    keys = labels.index.to_numpy()
    chosen = ~marked_rows(pick, frame, trial) if isinstance(pick, str) else pick.rows(keys)
    rows = np.flatnonzero(chosen & (cells.locate(keys) >= 0))
    some = trial.take(rows)
    return frame.iloc[some.rows], Census.of(some, labels.iloc[rows]), some.rows


def _without(frame: pd.DataFrame, positions: Array) -> pd.DataFrame:
    return frame.iloc[np.delete(np.arange(len(frame)), positions)]

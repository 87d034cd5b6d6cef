"""Call the grower, and keep what it grew as flat arrays on the features' own scale."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.design.splitting import draw_sample
from sigtest.kernels import grower
from sigtest.kernels.compiler import table_of_four
from sigtest.kernels.criteria import COUNT, SQUARE, TOTAL, TREATED, WEIGHT, Growth
from sigtest.kernels.routing import add_leaf_values, add_out_of_bag, find_leaves
from sigtest.kernels.splitter import Scratch, Table
from sigtest.models.base import CrossFit
from sigtest.models.binned import Binned

COARSE_BINS = 24  # where many trees are grown, features compete on about this many bins
_BATCH_ROWS = 40_000  # rows times trees in one call of the kernel


def row_stats(totals: Array, squares: Array, treated: Array | None = None) -> Array:
    """Lay out what each row adds to the grower's sums. Least squares has weights for `squares`."""
    stats = table_of_four(len(totals))
    stats[:, COUNT], stats[:, TOTAL], stats[:, SQUARE] = 1.0, totals, squares
    if treated is not None:
        stats[:, TREATED] = treated
    return stats


@dataclass(frozen=True)
class Grown:
    """The grower's node tables, and each row's leaf in each tree."""

    structure: Array
    values: Array
    members: Array
    leaves: Array

    @property
    def labels(self) -> Array:
        """Each node's label, under the criteria that assign one."""
        return self.values[:, grower.LABEL]

    @property
    def means(self) -> Array:
        """Each node's weighted mean, under least squares."""
        return np.asarray(self.values[:, TOTAL] / np.maximum(self.values[:, WEIGHT], 1e-300))

    @property
    def is_leaf(self) -> Array:
        """Which nodes are leaves."""
        return np.asarray(self.structure[:, grower.LEFT] == 0)

    @property
    def tree(self) -> Array:
        """The number of each node's tree."""
        return np.cumsum(self.structure[:, grower.DEPTH] == 0) - 1

    def forest(self, binned: Binned, values: Array) -> Forest:
        """Translate cuts between bins into thresholds."""
        feature, cut = self.structure[:, grower.FEATURE], self.structure[:, grower.CUT]
        threshold = np.full(len(cut), np.inf)
        inner = ~self.is_leaf
        threshold[np.flatnonzero(inner)[binned.unordered[feature[inner]]]] = np.nan
        cuts = inner & (cut != grower.ALL_PRESENT)
        for j in np.unique(feature[cuts]):
            nodes = cuts & (feature == j)
            threshold[nodes] = binned.edges[j][cut[nodes] - 1]
        missing_left = self.structure[:, grower.MISSING_LEFT] > 0
        left = self.structure[:, grower.LEFT]
        arrays = (feature, threshold, missing_left, left, self.members, values)
        return Forest(*(np.array(array) for array in arrays))


def grow(
    binned: Binned,
    stats: Array,
    growth: Growth,
    samples: Array,
    rng: np.random.Generator,
) -> Grown:
    """Grow one tree for each row of `samples`, which counts the draws of each data row."""
    n_trees, n_rows = samples.shape
    drawn = int(samples.sum(axis=1, dtype=np.int64).max())
    nodes = n_trees * min(2 << min(growth.max_depth, 30), 2 * drawn // growth.min_leaf + 1)
    width = (int(binned.n_bins[binned.unordered].max(initial=0)) + 8) // 8
    tables, codes = grower.Nodes.allocate(nodes, width), binned.codes
    if 4 * n_trees * drawn < n_rows:  # scattered rows are slow to read again for every node
        rows = np.flatnonzero(samples.any(axis=0))
        codes, stats, samples = binned.take(rows).codes, stats.take(rows, axis=0), samples[:, rows]
    used = grower.grow_trees(
        Table(codes, binned.n_bins, binned.unordered, stats),
        growth,
        grower.Draws(
            counts=np.ascontiguousarray(samples, dtype=np.uint8),
            seeds=np.asarray(rng.integers(2**63, size=n_trees), dtype=np.uint64),
        ),
        Scratch.allocate(len(codes), int(binned.n_bins.max(initial=1)), drawn),
        tables,
    )
    tables = grower.Nodes(*(x[:used] for x in tables))
    leaves = np.empty((n_trees, n_rows), np.int32)
    find_leaves(binned.codes, binned.unordered, tables, leaves)
    return Grown(*tables, leaves)


@dataclass(frozen=True)
class Forest:
    """A sum of trees, stored one after another, each breadth first.

    A row goes to node `left` if its value is below the threshold, else to the next node. A
    NaN threshold marks a split by levels: bit 1 + level of `members` sends that level left,
    and bit 0 the missing. Leaves have `left` 0.
    """

    feature: Array
    threshold: Array
    missing_left: Array
    left: Array
    members: Array
    value: Array

    @classmethod
    def empty(cls, nodes: int, most_bins: int) -> Forest:
        """Allocate leaves, for a tree that is not the grower's to be written into."""
        feature, left = np.zeros((2, nodes), np.int32)
        members = np.zeros((nodes, most_bins // 8 + 1), np.uint8)
        return cls(feature, np.zeros(nodes), np.zeros(nodes, bool), left, members, np.zeros(nodes))

    def set_split(self, node: int, left: int, binned: Binned, j: int, goes_left: Array) -> None:
        """Write a split, given which bins of feature `j` go left."""
        self.feature[node], self.left[node], self.missing_left[node] = j, left, goes_left[0]
        bits = np.packbits(goes_left, bitorder="little")
        self.members[node, : len(bits)] = bits
        edges = np.concatenate([[-np.inf], binned.edges[j], [np.inf]])
        self.threshold[node] = np.nan if binned.unordered[j] else edges[goes_left[1:].sum()]

    def evaluate(self, block: Array) -> Array:
        """Return one value for each row."""
        out = np.zeros(block.shape[1])
        add_leaf_values(
            block,
            self.feature,
            self.threshold,
            self.missing_left,
            self.left,
            self.members,
            self.value,
            np.full((len(self.left), 2), -1, dtype=np.int64),
            np.empty((2, len(out) + 1), dtype=np.uint32),
            out,
        )
        return out

    def needs(self) -> set[int]:
        """Return the positions of the features that matter."""
        return set(np.unique(self.feature[self.left > 0]).tolist())


def _join(parts: Sequence[Forest], scale: float) -> Forest:
    starts = np.cumsum([0] + [len(part.left) for part in parts[:-1]])
    left = [np.where(p.left > 0, p.left + start, 0) for p, start in zip(parts, starts, strict=True)]
    return Forest(
        np.concatenate([part.feature for part in parts]),
        np.concatenate([part.threshold for part in parts]),
        np.concatenate([part.missing_left for part in parts]),
        np.concatenate(left).astype(np.int32),
        np.concatenate([part.members for part in parts]),
        np.concatenate([part.value for part in parts]) * scale,
    )


@dataclass(frozen=True)
class Bagging:
    """How many trees a forest has, and how their samples of whole groups are drawn."""

    design: Design
    n_trees: int
    share: float = 0.5
    replace: bool = False

    def samples(self, count: int, rng: np.random.Generator) -> Array:
        """Draw `count` samples. Halves come in pairs, so every row is left out equally often."""
        paired = self.share == 0.5 and not self.replace
        samples = np.empty((count, self.design.length), dtype=np.uint8)
        for i in range(count):
            if paired and i % 2:
                samples[i] = 1 - samples[i - 1]
            else:
                samples[i] = draw_sample(self.design, self.share, self.replace, rng)
        return samples


def fit_forest(
    binned: Binned,
    stats: Array,
    growth: Growth,
    bagging: Bagging,
    node_values: Callable[[Grown], Array],
    context: Context,
) -> CrossFit:
    """Average trees. Batches have their own generators, so threads change nothing."""
    design = bagging.design
    size = 2 * min(max(_BATCH_ROWS // (2 * design.length), 1), max(bagging.n_trees // 8, 1))
    counts = [min(size, bagging.n_trees - done) for done in range(0, bagging.n_trees, size)]

    def batch(job: tuple[int, np.random.Generator]) -> tuple[Forest, Array, Array]:
        samples = bagging.samples(*job)
        grown = grow(binned, stats, growth, samples, job[1])
        values, outside = np.array(node_values(grown), float), samples == 0
        totals = np.zeros(design.length)
        add_out_of_bag(values, grown.leaves, outside, totals)
        return grown.forest(binned, values), totals, outside.sum(axis=0, dtype=np.int32)

    parts, totals, times = [], np.zeros(design.length), np.zeros(design.length, np.int32)
    jobs = list(zip(counts, context.rng.spawn(len(counts)), strict=True))
    for part, total, time in context.workers.map(batch, jobs, "Growing trees"):
        parts.append(part)
        totals += total
        times += time
    # A row that every tree drew has no honest value, so it gets the average one.
    out = np.full(design.length, totals.sum() / max(times.sum(), 1))
    np.divide(totals, times, out=out, where=times > 0)
    return CrossFit(_join(parts, 1 / bagging.n_trees), out)

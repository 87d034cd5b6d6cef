"""The list of rules that is searched, in families that share the test's level."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import table_of_four
from sigtest.kernels.lanes import table_of_lanes
from sigtest.kernels.search import Grid, Rules, Tables, Terms, rule_sums, search_draws
from sigtest.rules.boxes import Condition
from sigtest.search.axes import Axis, Bins
from sigtest.tables.features import Features
from sigtest.workers import Workers

#: In order of simplicity.
EVERYONE, ONE, QUIET, TWO, QUIET_AND_ONE = FAMILIES = range(5)

_FINE_CUTS, _COARSE_CUTS = 12, 6  # finer ones give nearly the same rules, at a higher price
_OUTERMOST = 0.12  # the quantile of the first cut, so that rounding leaves a tenth of the rows
MOST_PAIRED = 45  # covariates, which make about a thousand pairs
_TASKS = 16
_NO_TERMS = Terms.of(0.0, np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Candidates:
    """Axes, and the pairs of them to cross, each as (first axis, second axis, family).

    Axis 0 has one bin and no condition, so that crossing with it leaves a rule as it is.
    """

    axes: tuple[Axis, ...]
    pairs: tuple[tuple[int, int, int], ...]

    @classmethod
    def of(
        cls, features: Features, depth: int, paired: Sequence[int], smallest: float
    ) -> Candidates:
        """List everyone, single conditions and, at depth 2, pairs among the `paired` covariates.

        `smallest` is the share of the rows that a rule must have.
        """
        axes = [Axis(np.zeros(len(features), np.uint8), 1, ((0, 1, 0),), lambda _: ())]
        pairs = [(0, 0, EVERYONE)]
        outermost = min(smallest + 0.02, _OUTERMOST)
        fine = np.linspace(outermost, 1 - outermost, _FINE_CUTS)
        for j in range(len(features.columns)) if depth >= 1 else ():
            axes.append(Bins.of(features, j, fine).single_conditions())
            pairs.append((len(axes) - 1, 0, ONE))
        coarse, places = np.arange(1, _COARSE_CUTS + 1) / (_COARSE_CUTS + 1), []
        for j in sorted(paired) if depth >= 2 else ():
            bins = Bins.of(features, j, coarse)
            axes += [bins.single_conditions(), bins.intervals()]
            places.append(len(axes) - 2)
            pairs.append((len(axes) - 1, 0, TWO))
        pairs += [(a, b, TWO) for a, b in itertools.combinations(places, 2)]
        return cls(tuple(axes), tuple(x for x in pairs if axes[x[0]].runs and axes[x[1]].runs))

    def with_quiet_region(self, region: Axis, and_one: bool) -> Candidates:
        """Add a region, alone and with each single condition."""
        place = len(self.axes)
        pairs = [(place, 0, QUIET)]
        if and_one:
            pairs += [(place, a, QUIET_AND_ONE) for a, _, family in self.pairs if family == ONE]
        return replace(self, axes=(*self.axes, region), pairs=(*self.pairs, *pairs))

    @cached_property
    def grid(self) -> Grid:
        """The same, laid out for the kernels."""
        counts, pairs = np.array([len(axis.runs) for axis in self.axes]), np.array(self.pairs)
        return Grid(
            codes=np.array([axis.codes for axis in self.axes]),
            n_bins=np.array([axis.n_bins for axis in self.axes], np.int64),
            conditions=np.array([run for axis in self.axes for run in axis.runs], np.int64),
            first_condition=np.append(0, np.cumsum(counts)).astype(np.int64),
            pairs=np.array(pairs[:, :2], np.int64),
            first_rule=np.append(0, np.cumsum(counts[pairs[:, 0]] * counts[pairs[:, 1]])),
            family=np.array(pairs[:, 2], np.int64),
        )

    @cached_property
    def families(self) -> Array:
        """Each rule's family."""
        return np.repeat(self.grid.family, np.diff(self.grid.first_rule))

    def grid_of(self, rows: Array) -> Grid:
        """Lay out some of the rows."""
        return self.grid._replace(codes=np.ascontiguousarray(self.grid.codes[:, rows]))

    def conditions(self, rule: int) -> tuple[Condition, ...]:
        """Return what a rule means, with one condition for each covariate."""
        pair = int(self.grid.first_rule.searchsorted(rule, "right")) - 1
        first, second = (self.axes[k] for k in self.pairs[pair][:2])
        a, b = divmod(rule - int(self.grid.first_rule[pair]), len(second.runs))
        merged: dict[int, Condition] = {}
        for condition in (*first.meaning(first.runs[a]), *second.meaning(second.runs[b])):
            earlier = merged.get(condition.feature)
            merged[condition.feature] = earlier.both(condition) if earlier else condition
        return tuple(merged.values())

    def sums(
        self, columns: Sequence[Array | float], workers: Workers, grid: Grid | None = None
    ) -> Array:
        """Add up each column over each rule: columns by rules."""
        grid, found = grid or self.grid, [np.empty((0, len(self.families)))]
        for start in range(0, len(columns), 4):
            rows, out = table_of_four(grid.codes.shape[1]), np.empty((len(self.families), 4))
            for k, column in enumerate(columns[start : start + 4]):
                rows[:, k] = column

            def add_up(pairs: Array, rows: Array = rows, out: Array = out) -> None:
                rule_sums(grid, Tables(rows, *map(table_of_four, self._table_sizes)), pairs, out)

            tasks = np.array_split(np.arange(len(grid.pairs)), _TASKS if rows.size > 10**5 else 1)
            for _ in workers.map(add_up, tasks, "Adding up rules"):
                pass
            found.append(out.T)
        return np.concatenate(found)[: len(columns)]

    def rules(self, scale: Array, share: Array, either_side: bool = False) -> Rules:
        """Describe the rules' statistics to the kernel."""
        scale, share = scale.astype(np.float32), share.astype(np.float32)
        return Rules(scale, share, np.zeros_like(scale), either_side)

    def largest(
        self, grid: Grid, drawn: Array, sums: Terms, variances: Terms | None, rules: Rules
    ) -> Array:
        """Return each family's largest statistic in a block of draws."""
        return self._search(grid, drawn, (sums, variances or _NO_TERMS), rules, 0)[0]

    def squares(self, grid: Grid, drawn: Array, sums: Terms, rules: Rules) -> Array:
        """Add up the squares of each rule's sums over a block of draws."""
        return self._search(grid, drawn, (sums, _NO_TERMS), rules, len(self.families))[1]

    def _search(
        self, grid: Grid, drawn: Array, terms: tuple[Terms, Terms], rules: Rules, n_squares: int
    ) -> tuple[Array, Array]:
        first, second = (
            Tables(*map(table_of_lanes, (len(x.base), *self._table_sizes))) for x in terms
        )
        largest, squares = table_of_lanes(len(FAMILIES)) - np.inf, np.zeros(n_squares)
        drawn = drawn.astype(np.float32, copy=False)
        search_draws(grid, drawn, terms, rules, (first, second), largest, squares)
        return largest, squares

    @cached_property
    def _table_sizes(self) -> tuple[int, int, int]:
        """The rows that the working tables of cells, of a strip and of rules need."""
        side = int(self.grid.n_bins.max()) + 1
        return side * side, side, int(np.diff(self.grid.first_rule).max())


def prognostic_covariates(features: Features, outcome: Array) -> list[int]:
    """Return the covariates to pair: all, or those most correlated with the outcome."""
    if len(features.columns) <= MOST_PAIRED:
        return list(range(len(features.columns)))
    strength, centered = np.zeros(len(features.columns)), outcome - outcome.mean()
    for j, feature in enumerate(features.columns):
        values = features.column(j)
        if feature.categorical:
            codes = np.nan_to_num(values, nan=-1).astype(int) + 1
            explained = np.bincount(codes, centered) ** 2 / np.bincount(codes).clip(min=1)
            strength[j] = explained.sum() / max(len(feature.levels) - 1, 1)
        else:
            scaled = np.nan_to_num(values - np.nanmean(values))
            strength[j] = (scaled @ centered) ** 2 / (scaled @ scaled or 1.0)
    return np.argsort(-strength, kind="stable")[:MOST_PAIRED].tolist()

"""The list of rules that is searched, in families that share the test's level."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import table_of_four
from sigtest.kernels.lanes import table_of_lanes
from sigtest.kernels.search import Grid, Rules, Tables, Terms, rule_sums, search_draws
from sigtest.rules.boxes import Condition
from sigtest.search.axes import Axis, Bins, nested_quantiles
from sigtest.tables.columns import CATEGORY
from sigtest.tables.features import Features
from sigtest.workers import Workers

#: In order of simplicity. EITHER holds the opposites of TWO, and SHARP the rules on the finest
#: grid. From SETS on, each category has a family for the sets of its levels.
EVERYONE, ONE, QUIET, TWO, EITHER, QUIET_AND_ONE, SHARP, SETS = range(8)
#: Their shares of the level, of which only the ratios matter. Everyone has about half, since in
#: real trials it is mostly the best rule. Where noise differs clearly, a quiet one mostly is.
_SHARES = (0.8, 0.37, 0.27, 0.28, 0.04, 0.86, 0.02, 0.12)

_STEPS_ALONE, _STEPS_IN_PAIRS = 16, 8  # finer cuts give nearly the same rules, at a higher price
_ROWS_FOR_EIGHTHS = 400  # with fewer, pairs are cut at the quartiles
_LEVELS_IN_SETS = 200  # the rarer ones count as one
MOST_PAIRED = 45  # covariates, which make about a thousand pairs
_TASKS = 16
_NO_TERMS = Terms.of(0.0, np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Candidates:
    """Axes, and the pairs of them to cross, each as (first axis, second axis, family).

    Axis 0 has one bin and no condition, so that crossing with it leaves a rule as it is.
    `bins` are each covariate's for a single condition, and `categories` all levels of those that
    have sets. `covariates` gives each axis its covariate, or -1.
    """

    axes: tuple[Axis, ...]
    pairs: tuple[tuple[int, int, int], ...]
    covariates: tuple[int, ...]
    bins: tuple[Bins, ...] = ()
    categories: tuple[Bins, ...] = ()

    @classmethod
    def of(
        cls,
        features: Features,
        depth: int,
        paired: Sequence[int],
        smallest: float,
        also: Sequence[Sequence[float]] = (),
    ) -> Candidates:
        """List everyone, single conditions and, at depth 2, pairs among the `paired` covariates.

        `smallest` is the share of the rows that a rule must have. Each covariate may `also` have
        further cuts for a single condition.
        """
        rows, count = len(features), len(features.columns)
        alone = nested_quantiles(_STEPS_ALONE, rows, smallest)
        bins = tuple(Bins.of(features, j, alone, also[j] if also else ()) for j in range(count))
        axes, covariates = [x.single_conditions() for x in bins], list(range(count))
        pairs = [(1 + j, 0, ONE) for j in range(count)]
        steps, places = _STEPS_IN_PAIRS if rows >= _ROWS_FOR_EIGHTHS else 4, []
        coarse = nested_quantiles(steps, rows // 8 + 1, smallest)
        for j in sorted(paired) if depth >= 2 else ():
            own = Bins.of(features, j, coarse)
            axes += [own.single_conditions(), own.intervals()]
            covariates += [j, j]
            places.append(len(axes) - 1)
            pairs.append((len(axes), 0, TWO))
        pairs += [(a, b, TWO) for a, b in itertools.combinations(places, 2)]
        levels = (
            j for j, x in enumerate(features.columns) if x.kind == CATEGORY and len(x.levels) > 3
        )
        categories = tuple(Bins.of(features, j, np.empty(_LEVELS_IN_SETS)) for j in levels)
        found = cls.of_everyone(rows).adding(axes, pairs, covariates)
        return replace(found, bins=bins, categories=categories)

    @classmethod
    def of_everyone(cls, rows: int) -> Candidates:
        """List the one rule without a condition."""
        axis = Axis(np.zeros(rows, np.uint8), 1, ((0, 1, 0),), lambda _: ())
        return cls((axis,), ((0, 0, EVERYONE),), (-1,))

    def adding(
        self,
        axes: Sequence[Axis],
        pairs: Sequence[tuple[int, int, int]],
        covariates: Sequence[int] = (),
    ) -> Candidates:
        """Append axes, and those of the pairs that have any rule."""
        every = (*self.axes, *axes)
        pairs = (*self.pairs, *(x for x in pairs if every[x[0]].runs and every[x[1]].runs))
        owners = (*self.covariates, *(covariates or [-1] * len(axes)))
        return replace(self, axes=every, pairs=pairs, covariates=owners)

    def with_quiet_region(self, region: Axis, and_one: bool) -> Candidates:
        """Add a region, alone and with each single condition."""
        place = len(self.axes)
        pairs = [(place, 0, QUIET)]
        if and_one:
            pairs += [(place, a, QUIET_AND_ONE) for a, _, family in self.pairs if family == ONE]
        return self.adding([region], pairs)

    def with_opposites(self) -> Candidates:
        """Add the rows outside each rule of two conditions, which meet one "or" the other."""
        both = (((a, b, k), (a, b, EITHER))[: 1 + (k == TWO)] for a, b, k in self.pairs)
        return replace(self, pairs=tuple(itertools.chain.from_iterable(both)))

    @property
    def shares(self) -> Array:
        """Each family's share of the level."""
        count = len(self.categories)
        return np.append(_SHARES[:SETS], np.full(count, _SHARES[SETS] / max(count, 1)))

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
        """Return what a rule means, or in the family EITHER its opposite."""
        pair = int(self.grid.first_rule.searchsorted(rule, "right")) - 1
        first, second = (self.axes[k] for k in self.pairs[pair][:2])
        a, b = divmod(rule - int(self.grid.first_rule[pair]), len(second.runs))
        return merged((*first.meaning(first.runs[a]), *second.meaning(second.runs[b])))

    def members(self, rules: Array, rows: Array) -> Array:
        """Mark which of these rows meet both conditions of each of these rules."""
        grid = self.grid
        pair = grid.first_rule.searchsorted(rules, "right") - 1
        axes, inside = grid.pairs[pair].T, np.ones((len(rules), len(rows)), bool)
        runs = np.divmod(rules - grid.first_rule[pair], np.diff(grid.first_condition)[axes[1]])
        for axis, run in zip(axes, runs, strict=True):
            start, stop, negated = grid.conditions[grid.first_condition[axis] + run].T[:, :, None]
            codes = grid.codes[np.ix_(axis, rows)]
            inside &= ((start <= codes) & (codes < stop)) != negated
        return inside

    def sums(
        self, columns: Sequence[Array | float], workers: Workers, grid: Grid | None = None
    ) -> Array:
        """Add up each column over each rule: columns by rules."""
        grid, found = grid or self.grid, np.empty((len(columns), len(self.families)))
        own = np.flatnonzero(grid.family != EITHER)
        rows, out = table_of_four(grid.codes.shape[1]), np.zeros((len(self.families), 4))

        def add_up(pairs: Array) -> None:
            rule_sums(grid, Tables(rows, *map(table_of_four, self._table_sizes)), pairs, out)

        for start in range(0, len(columns), 4):
            for k, column in enumerate(some := columns[start : start + 4]):
                rows[:, k] = column
            tasks = np.array_split(own, _TASKS if rows.size > 10**5 else 1)
            for _ in workers.map(add_up, tasks, "Adding up rules"):
                pass
            found[start : start + 4] = out.T[: len(some)]
        opposites, originals = self._opposites
        found[:, opposites] = found[:, :1] - found[:, originals]
        return found

    def rules(
        self,
        scale: Array,
        share: Array,
        either_side: bool = False,
        prior: Array | None = None,
        floor: Array | float = 0.0,
    ) -> Rules:
        """Describe the rules' statistics to the kernel, which has no sums for the opposites."""
        scale = scale.astype(np.float32)
        share = share.astype(np.float32)
        opposites = self._opposites[0]
        scale[opposites], share[opposites] = -scale[opposites], 1 - share[opposites]
        prior = np.asarray(() if prior is None else prior, np.float32)
        return Rules(scale, share, np.full(len(scale), floor, np.float32), prior, either_side)

    def largest(
        self, grid: Grid, drawn: Array, sums: Terms, variances: Terms | None, rules: Rules
    ) -> Array:
        """Return each family's largest statistic in some draws, and the Bayes factors' sum."""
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
        largest, squares = table_of_lanes(len(self.shares) + 1) - np.inf, np.zeros(n_squares)
        drawn = drawn.astype(np.float32, copy=False)
        search_draws(grid, drawn, terms, rules, (first, second), largest, squares)
        return largest, squares

    @cached_property
    def _table_sizes(self) -> tuple[int, int, int]:
        """The rows that the working tables of cells, of a strip and of rules need."""
        sides = self.grid.n_bins[self.grid.pairs] + 1
        return (
            int(sides.prod(axis=1).max()),
            int(sides.max()),
            int(np.diff(self.grid.first_rule).max()),
        )

    @cached_property
    def _opposites(self) -> tuple[Array, Array]:
        """The rules of the family EITHER, and those that they are the opposites of."""
        counts = np.diff(self.grid.first_rule)
        opposites = np.flatnonzero(self.families == EITHER)
        return opposites, opposites - np.repeat(counts, counts)[opposites]


def merged(conditions: Iterable[Condition]) -> tuple[Condition, ...]:
    """Join the conditions on the same covariate."""
    found: dict[int, Condition] = {}
    for condition in conditions:
        earlier = found.get(condition.feature)
        found[condition.feature] = earlier.both(condition) if earlier else condition
    return tuple(found.values())


def smallest_rule(rows: int) -> int:
    """Return a tenth of the rows, or 500 of many. Smaller rules seldom win, and cost all others."""
    return max(min(math.ceil(rows / 10), 500), math.ceil(rows / 50), 10)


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

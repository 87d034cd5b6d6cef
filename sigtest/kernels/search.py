"""Sums over every rule of one or two conditions, from two-way histograms.

An axis puts each row in a bin, and a condition is a run of bins or everything but that run. For
a pair of axes, one pass over the rows fills a histogram, whose running sums then give the sum
over any pair of conditions in a few steps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import add_row, formula, helper, kernel
from sigtest.kernels.lanes import larger, load, over_root, repeated, store, total

#: A contrast's true z has a normal prior with this variance, if it is not zero.
PRIOR_VARIANCE = 9.0
#: In the Bayes factor, exp(x) is taken as (1 + x / n)^n, for n = 2 to this power.
SQUARINGS = 12
_ROUNDING = 1e-6  # of the whole sample's variance, which single floats cannot resolve


class Grid(NamedTuple):
    """The axes, and the pairs of them whose conditions are crossed.

    Rules are numbered pair by pair, and within a pair with the second condition running fastest.
    A pair that follows itself stands for the rows outside its rules, and needs no sums of its own.
    """

    codes: Array  # axes by rows
    n_bins: Array
    conditions: Array  # each a first bin, the bin after the last, and whether it is negated
    first_condition: Array  # of each axis, and one past the last
    pairs: Array
    first_rule: Array  # of each pair, and one past the last
    family: Array  # of each pair


class Tables(NamedTuple):
    """Working space: the rows' terms, and one pair's cells, a strip of them, and its rules."""

    rows: Array
    cells: Array
    strip: Array
    rules: Array


class Terms(NamedTuple):
    """In a draw, row i adds `base[i] + slope[i] * drawn[owner[i]]` to a sum."""

    base: Array
    slope: Array
    owner: Array

    @classmethod
    def of(cls, base: Array | float, slope: Array, owner: Array) -> Terms:
        """Convert to the kernel's types."""
        base = np.full(len(slope), base, np.float32)
        return cls(base, slope.astype(np.float32), owner.astype(np.uint64))


class Rules(NamedTuple):
    """How each rule's sum S, with the variance Q, becomes a statistic.

    With T and V the same over all rows, and the `share` 0 unless effects are compared,

        z = scale (S - share T) / sqrt(max((1 - 2 share) Q + share^2 V, floor))

    A rule with a `scale` of 0 is no candidate. With `either_side`, |z| counts. If there is a
    `prior`, the rules' Bayes factors are added up with these weights.
    """

    scale: Array
    share: Array
    floor: Array
    prior: Array
    either_side: bool


@kernel
def rule_sums(grid: Grid, tables: Tables, pairs: Array, out: Array) -> None:
    """Add up the rows' four numbers over each rule of the listed pairs."""
    rows, cells, strip, _ = tables
    for pair in pairs:
        a, b = grid.pairs[pair, 0], grid.pairs[pair, 1]
        height, width = grid.n_bins[a] + 1, grid.n_bins[b] + 1
        for cell in range(height * width):
            for k in range(4):
                cells[cell, k] = 0
        first, second = grid.codes[a], grid.codes[b]
        for i in range(len(first)):
            add_row(cells, _cell(first[i], second[i], width), rows, np.uint64(i))
        for cell in range(width, height * width):
            if cell % width:
                add_row(cells, np.uint64(cell), cells, np.uint64(cell - 1))
        for cell in range(width, height * width):
            add_row(cells, np.uint64(cell), cells, np.uint64(cell - width))
        rule = grid.first_rule[pair]
        for one in range(grid.first_condition[a], grid.first_condition[a + 1]):
            start, stop, negated = grid.conditions[one]
            for j in range(width):
                for k in range(4):
                    run = cells[stop * width + j, k] - cells[start * width + j, k]
                    strip[j, k] = cells[(height - 1) * width + j, k] - run if negated else run
            for other in range(grid.first_condition[b], grid.first_condition[b + 1]):
                low, high, outside = grid.conditions[other]
                for k in range(4):
                    run = strip[high, k] - strip[low, k]
                    out[rule, k] = strip[width - 1, k] - run if outside else run
                rule += 1


@kernel
def search_draws(
    grid: Grid,
    drawn: Array,
    terms: tuple[Terms, Terms],
    rules: Rules,
    tables: tuple[Tables, Tables],
    largest: Array,
    squares: Array,
) -> None:
    """Find each family's `largest` z in a block of draws, and add up any `squares` of each rule's.

    `terms` and `tables` are those of the sums and of their variances. Without terms for the
    variances, z has no root in it. The last row of `largest` gets the sum of the Bayes factors,
    without their constant.
    """
    sums, variances = tables
    is_studentized = len(terms[1].base) > 0
    everyone = _write_rows(terms[0], drawn, sums.rows)
    whole = _write_rows(terms[1], drawn, variances.rows)
    rounding = repeated(_ROUNDING) * whole + repeated(1e-30)
    weighed = repeated(0)
    step = repeated(PRIOR_VARIANCE / (1 + PRIOR_VARIANCE) / 2 / 2**SQUARINGS)
    for pair in range(len(grid.pairs)):
        a, b = grid.pairs[pair, 0], grid.pairs[pair, 1]
        if pair == 0 or a != grid.pairs[pair - 1, 0] or b != grid.pairs[pair - 1, 1]:
            _sum_rules(grid, pair, sums)
            if is_studentized:
                _sum_rules(grid, pair, variances)
        best, first = load(largest, grid.family[pair]), grid.first_rule[pair]
        for rule in range(first, grid.first_rule[pair + 1]):
            if rules.scale[rule] == 0:
                continue
            share = rules.share[rule]
            z = load(sums.rules, rule - first) - repeated(share) * everyone
            if is_studentized:
                inside = repeated(1 - 2 * share) * load(variances.rules, rule - first)
                floor = larger(repeated(rules.floor[rule]), rounding)
                z = over_root(z, larger(inside + repeated(share * share) * whole, floor))
            z = repeated(rules.scale[rule]) * z
            best = larger(z, best)
            if rules.either_side:
                best = larger(repeated(0) - z, best)
            if len(squares):
                squares[rule] += total(z * z)
            if len(rules.prior):
                factor = repeated(1) + step * z * z
                for _ in range(SQUARINGS):
                    factor = factor * factor
                weighed = weighed + repeated(rules.prior[rule]) * factor
        store(largest, grid.family[pair], best)
    store(largest, len(largest) - 1, weighed)


@helper
def _write_rows(terms: Terms, drawn: Array, rows: Array) -> Array:
    """Write what each row adds in each draw, and return the sum over all rows."""
    everyone = repeated(0)
    for i in range(len(terms.base)):
        term = repeated(terms.base[i]) + repeated(terms.slope[i]) * load(drawn, terms.owner[i])
        store(rows, i, term)
        everyone = everyone + term
    return everyone


@helper
def _sum_rules(grid: Grid, pair: int, tables: Tables) -> None:
    """Fill the pair's cells, turn them into running sums both ways, and those into rules' sums."""
    rows, cells, strip, rules = tables
    a, b = grid.pairs[pair, 0], grid.pairs[pair, 1]
    height, width = grid.n_bins[a] + 1, grid.n_bins[b] + 1
    for cell in range(height * width):
        store(cells, cell, repeated(0))
    first, second = grid.codes[a], grid.codes[b]
    for i in range(len(first)):
        place = _cell(first[i], second[i], width)
        store(cells, place, load(cells, place) + load(rows, i))
    for line in range(1, height):
        so_far = repeated(0)
        for cell in range(line * width + 1, (line + 1) * width):
            so_far = so_far + load(cells, cell)
            store(cells, cell, so_far + load(cells, cell - width))
    rule = 0
    for one in range(grid.first_condition[a], grid.first_condition[a + 1]):
        start, stop, negated = grid.conditions[one]
        for j in range(width):
            run = load(cells, stop * width + j) - load(cells, start * width + j)
            store(strip, j, load(cells, (height - 1) * width + j) - run if negated else run)
        for other in range(grid.first_condition[b], grid.first_condition[b + 1]):
            low, high, outside = grid.conditions[other]
            run = load(strip, high) - load(strip, low)
            store(rules, rule, load(strip, width - 1) - run if outside else run)
            rule += 1


@formula
def _cell(first: int, second: int, width: int) -> np.uint64:
    """Place a pair of bins. The table's first row and column stay zero, for the running sums."""
    return np.uint64((np.int64(first) + 1) * width + np.int64(second) + 1)

"""The two ways to draw a trial again. A fixed rule, the search and cross-evaluation share them.

Each fills a table that has a row for every unit or group, and a column for every draw.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.kernels.draws import permute_arms, resample_counts
from sigtest.kernels.lanes import LANES
from sigtest.tables.codes import constant_within

DRAWS, FEWEST_DRAWS = 9_999, 999
_MOST_DRAWS = 10**6
_IN_THE_TAIL = 10  # at any level, there are enough draws for this many to be significant
_WORK = 40_000_000  # units times draws that one test may cost
_BLOCK_CELLS = 2**18  # of a table of draws, so that it stays in the processor's cache


@dataclass(frozen=True)
class Redraws:
    """Assigns treatment again, as the design did: 1 for a treated unit, and 0 for a control.

    A unit is drawn without replacement from its stratum, whose `counts` are its units and its
    treated units. If the propensities vary within strata, each unit has one of the `coins`.
    """

    name = "randomization"

    strata: Array
    counts: Array
    coins: Array | None

    @classmethod
    def of(cls, design: Design, p: Array, rows: Array | slice | None = None) -> Redraws:
        """Redraw all units, or those with these rows, one for each."""
        rows = design.unit_rows if rows is None else rows
        strata = np.zeros(design.length, np.intp) if design.strata is None else design.strata
        coins = None if constant_within(p, strata) else p[rows]
        return cls(strata[rows].astype(np.uint32), design.stratum_counts.astype(np.int64), coins)

    def __len__(self) -> int:
        """Count the units."""
        return len(self.strata)

    def __call__(self, seed: int, width: int = LANES) -> Array:
        """Make this many draws."""
        if self.coins is not None:
            chances = np.random.default_rng(seed).random((len(self), width))
            return np.asarray(chances < self.coins[:, None], np.float32)
        out = np.empty((len(self), width), np.float32)
        left = np.repeat(self.counts[:, ::-1], [width, 1], axis=1)
        permute_arms(self.strata, left, np.array([seed], np.uint64), out)
        return out


@dataclass(frozen=True)
class Resamples:
    """Counts how often each independent group stands in a bootstrap sample.

    That swaps nothing between the arms, so it also holds where they differ in spread and in skew.
    If the groups are only a few `of_many`, the number of picks among them varies.
    """

    name = "bootstrap"

    groups: int
    of_many: bool = False

    def __len__(self) -> int:
        """Count the groups."""
        return self.groups

    def __call__(self, seed: int, width: int = LANES) -> Array:
        """Make this many draws."""
        out = np.zeros((self.groups, width), np.float32)
        picks = (
            np.random.default_rng(seed).poisson(self.groups, width)
            if self.of_many
            else np.full(width, self.groups)
        )
        resample_counts(picks.astype(np.int64), np.array([seed], np.uint64), out)
        return out


def draw_count(alpha: float, most: int, units: int = 1) -> int:
    """Return how many draws to make, as 999, 1999 and so on."""
    needed = round(_IN_THE_TAIL / alpha) if alpha * _MOST_DRAWS > 1 else 0
    count = max(min(most, _WORK // units), FEWEST_DRAWS, min(needed, _MOST_DRAWS))
    return count // 1000 * 1000 + 999


def over_draws(
    work: Callable[[Array], Array],
    draws: Redraws | Resamples,
    count: int,
    context: Context,
    width: int | None = None,
    label: str = "",
) -> Array:
    """Apply `work` to tables of draws, each with a seed of its own, and join the results."""
    size = width or min(max(_BLOCK_CELLS // len(draws), 4), count)
    seeds = context.rng.integers(2**63, size=math.ceil(count / size)).tolist()
    found = context.workers.map(lambda seed: work(draws(seed, size)), seeds, label)
    return np.concatenate(list(found), axis=-1)[..., :count]

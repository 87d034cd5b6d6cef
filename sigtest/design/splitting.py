"""Random splits, folds and resamples that respect the design. No outcome is looked at."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.tables.codes import first_rows, renumber


def draw_holdout(design: Design, share: float, rng: np.random.Generator) -> Array:
    """Mark a share of the rows, balanced by arm and stratum."""
    return draw_groups(design, design.kept_together(min(share, 1 - share)), share, rng)


def draw_groups(
    design: Design, groups: Array | None, share: float, rng: np.random.Generator
) -> Array:
    """Mark the rows of a share of these groups, balanced by arm and stratum."""
    return _evenly(_ranks(design, groups, rng, by_arm=True), share)


def draw_shared_holdout(
    parts: Sequence[tuple[Array, Design]], strata: Array, share: float, rng: np.random.Generator
) -> Array:
    """Mark a share of all rows for comparisons with one control, each given as rows and design.

    What any comparison keeps together stays together. `strata` has a code for every row.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    arms, links = np.full(len(strata), -1), [np.zeros((2, 0), np.intp)]
    for number, (rows, design) in enumerate(parts, 1):
        arms[rows] = number * design.arms
        if (groups := design.kept_together(min(share, 1 - share))) is not None:
            links.append(np.array([rows, rows[first_rows(groups)][groups]]))
    used, ends = np.flatnonzero(arms >= 0), np.hstack(links)
    graph = coo_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(len(arms), len(arms)))
    groups = renumber(connected_components(graph, directed=False)[1][used])
    cells = Design(len(used), strata=renumber(strata[used] * (len(parts) + 1) + arms[used]))
    mask = np.zeros(len(arms), bool)
    mask[used] = _evenly(_ranks(cells, groups if ends.size else None, rng, by_arm=False), share)
    return mask


def _evenly(ranks: Array, share: float) -> Array:
    return np.asarray(np.floor((ranks + 1) * share + 0.5) > np.floor(ranks * share + 0.5))


def draw_folds(
    design: Design, n_folds: int, rng: np.random.Generator, by_arm: bool = True
) -> Array:
    """Number the rows' folds, balanced by stratum and, unless told otherwise, by arm."""
    ranks = _ranks(design, design.groups, rng, by_arm)
    n_folds = min(n_folds, design.n_groups)
    return np.asarray(rng.permutation(n_folds).astype(np.int8)[ranks % n_folds])


def draw_sample(design: Design, share: float, replace: bool, rng: np.random.Generator) -> Array:
    """Count how often each row is drawn when a share of the groups is resampled."""
    total = design.n_groups
    size = max(round(share * total), 1)
    if replace:
        counts = np.bincount(rng.integers(total, size=size), minlength=total).astype(np.uint8)
    else:
        counts = np.zeros(total, dtype=np.uint8)
        counts[rng.choice(total, size, replace=False, shuffle=False)] = 1
    return counts if design.groups is None else counts[design.groups]


def _shuffled_within(cells: Array, rng: np.random.Generator) -> Array:
    order = rng.permutation(len(cells))
    small = cells.astype(np.min_scalar_type(int(cells.max())))  # narrow types sort in linear time
    return order[np.argsort(small[order], kind="stable")]


def _ranks(design: Design, groups: Array | None, rng: np.random.Generator, by_arm: bool) -> Array:
    """Rank the groups at random within cells of stratum and arm, and give rows their rank.

    Taking every k-th rank then takes a k-th of each cell, to within one group.
    """
    cells = np.zeros(design.length, dtype=np.int32)
    if design.strata is not None:
        cells += 2 * design.strata
    if by_arm and design.treated is not None:
        cells += design.treated
    if groups is not None:
        own = cells[first_rows(groups)]
        mixed = np.bincount(groups, cells != own[groups]) > 0
        cells = np.where(mixed, 0, own + 1)
    ranks = np.empty(len(cells), dtype=np.intp)
    ranks[_shuffled_within(cells, rng)] = np.arange(len(cells))
    return ranks if groups is None else ranks[groups]

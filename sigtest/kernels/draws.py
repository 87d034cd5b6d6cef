"""Fresh draws, of the treatment assignment and of the sample itself, with a column for each."""

from __future__ import annotations

import numpy as np

from sigtest.arrays import Array
from sigtest.kernels.compiler import formula, kernel, uniform


@kernel
def permute_arms(strata: Array, left: Array, random: Array, out: Array) -> None:
    """Write 1 for each treated unit, drawing without replacement within its stratum.

    `left` starts with each stratum's treated units in every column, and all its units in one more.
    """
    width = out.shape[1]
    for unit in range(len(out)):
        remaining, row = left[strata[unit]], out[unit]
        units = remaining[width]
        for k in range(width):
            treated = np.int64(uniform(random) * units < remaining[k])
            remaining[k] -= treated
            row[k] = treated
        remaining[width] = units - 1


@kernel
def resample_counts(picks: Array, random: Array, out: Array) -> None:
    """Count how often each group is drawn in bootstrap samples of these sizes."""
    for k in range(out.shape[1]):
        for _ in range(picks[k]):
            out[np.uint64(np.int64(uniform(random) * len(out))), k] += 1


@kernel
def redrawn_sums(terms: Array, ends: Array, masses: Array, arms: Array, out: Array) -> None:
    """Add up two terms over independent groups, under each column of `arms`.

    `terms[unit, arm]` holds a unit's a and b in either arm. Units come sorted by group, and a
    group's last unit is before its place in `ends`. With A and B a group's totals and m its mass,
    the rows of `out` get the sums of A, B, A A, A B, B B, A m and B m. Two more are working space.
    """
    unit, a, b = 0, out[7], out[8]
    for group in range(len(ends)):
        for k in range(len(a)):
            a[k] = b[k] = 0
        while unit < ends[group]:
            _add_unit(terms[unit, 0, 0], terms[unit, 1, 0], arms[unit], a)
            _add_unit(terms[unit, 0, 1], terms[unit, 1, 1], arms[unit], b)
            unit += 1
        _add_multiple(1.0, a, out[0])
        _add_multiple(1.0, b, out[1])
        _add_product(a, a, out[2])
        _add_product(a, b, out[3])
        _add_product(b, b, out[4])
        _add_multiple(masses[group], a, out[5])
        _add_multiple(masses[group], b, out[6])


@formula
def _add_unit(if_control: float, if_treated: float, treated: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] += if_treated if treated[k] else if_control


@formula
def _add_multiple(factor: float, values: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] += factor * values[k]


@formula
def _add_product(first: Array, second: Array, out: Array) -> None:
    for k in range(len(out)):
        out[k] += first[k] * second[k]

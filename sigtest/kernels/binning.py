"""From values to bin codes. Code 0 stands for a missing value."""

from __future__ import annotations

import numpy as np

from sigtest.kernels.compiler import Array, kernel


@kernel
def bin_values(values: Array, edges: Array, codes: Array) -> None:
    """Write 1 + the number of edges at or below each value.

    `edges` is padded with infinity to a power of two, so the search needs no branch.
    """
    half = np.uint64(len(edges) // 2)
    one = np.uint64(1)
    for i in range(len(values)):
        value = values[i]
        below, step = np.uint64(0), half
        while step:
            below += step * np.uint64(edges[below + step - one] <= value)
            step >>= one
        codes[i] = below + one if value == value else np.uint64(0)

"""How kernels are compiled, and the primitives that they share."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sigtest.arrays import Array

F = TypeVar("F", bound=Callable[..., Any])

# numba's cache watches only a function's own file. Naming each cache entry after all the
# kernel sources means that a change to any of them compiles everything anew.
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))

# nogil under plain threads survives fork and nesting, which prange does not.
# fastmath stays off because it breaks isnan. Kernels allocate nothing, so they can do without
# numba's runtime, whose atomic reference counts would dominate the inner loops.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_njit: Any = numba.njit


def kernel(function: F) -> F:
    """Compile a function that Python calls, caching it where a folder is writable."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(F, _njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, _njit(**_OPTIONS)(function))


def helper(function: F) -> F:
    """Compile a function that only kernels call. Without a wrapper it compiles faster."""
    return cast(F, _njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def formula(function: F) -> F:
    """Compile a few lines of arithmetic, to be inlined into a kernel's inner loop."""
    return cast(F, _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def _count_trailing_zeros(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.int64(numba.uint64), generate


def row_pointer(
    context: Any, builder: Any, signature: Any, arguments: Any, k: int, vector: Any
) -> Any:
    """Point at a row of the table that is argument k, given its number as the next argument."""
    data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [arguments[k + 1]])


def _add_four(context: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    """Do `target[i] += source[j]` for C-ordered tables of four doubles, as one vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), 4)
        places = [row_pointer(context, builder, signature, arguments, k, vector) for k in (0, 2)]
        total = builder.fadd(*(builder.load(place, align=8) for place in places))
        builder.store(total, places[0], align=8)
        return context.get_dummy_value()

    return numba.void(target, numba.uint64, source, numba.uint64), generate


lowest_bit: Any = intrinsic(_count_trailing_zeros)
add_row: Any = intrinsic(_add_four)


# A plain 0 is a type of its own to numba, and would compile a callee once more.
ZERO = cast(int, np.int64(0))


def table_of_four(rows: int) -> Array:
    """Allocate zeros for `add_row`, placed so that no row straddles two cache lines."""
    space = np.zeros(4 * rows + 4)
    start = -space.ctypes.data % 32 // 8
    return space[start : start + 4 * rows].reshape(rows, 4)


@formula
def uniform(state: Array) -> float:
    """Draw from [0, 1) by SplitMix64, whose whole state is the one word in `state`."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))) * 2.0**-53

"""How kernels are compiled, and the primitives that they share."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cpu import CPUTargetOptions
from numba.extending import lower_builtin, type_callable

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


def _compiled(function: F, cache: bool = False, **more: bool) -> F:
    """Compile with the options that this numba knows. The private ones only add speed."""
    options = {k: x for k, x in {**_OPTIONS, **more}.items() if hasattr(CPUTargetOptions, k)}
    return cast(F, numba.njit(cache=cache, **options)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, caching it where a folder is writable."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # integers wrap around on purpose
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return _compiled(function, cache=True)
    except RuntimeError:
        return _compiled(function)


def helper(function: F) -> F:
    """Compile a function that only kernels call. Without a wrapper it compiles faster."""
    return _compiled(function, no_cpython_wrapper=True)


def formula(function: F) -> F:
    """Compile a few lines of arithmetic, to be inlined into a kernel's inner loop."""
    return _compiled(function, no_cpython_wrapper=True, forceinline=True)


def compiled_as(function: Any, result: Any, *kinds: Any) -> Callable[[Any], Any]:
    """Register machine code for a function of arguments of these kinds.

    The function's Python body says what it does, and runs if numba is switched off.
    """

    def check(*given: Any) -> Any:
        return result if all(map(isinstance, given, kinds)) else None

    typers = (  # numba reads the number of arguments from the signature
        lambda a: check(a),
        lambda a, b: check(a, b),
        lambda a, b, c: check(a, b, c),
        lambda a, b, c, d: check(a, b, c, d),
    )
    type_callable(function)(lambda _: typers[len(kinds) - 1])
    return lower_builtin(function, *kinds)  # type: ignore[no-any-return]


def lowest_bit(word: Any) -> int:
    """Return the place of the lowest bit that is set in 64 bits."""
    return (int(word) & -int(word)).bit_length() - 1


@compiled_as(lowest_bit, types.int64, types.Integer)
def _lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    word = context.cast(builder, arguments[0], signature.args[0], types.uint64)
    return builder.cttz(word, context.get_constant(types.boolean, False))


def row_pointer(
    context: Any, builder: Any, signature: Any, arguments: Any, k: int, vector: Any
) -> Any:
    """Point at a row of the table that is argument k, given its number as the next argument."""
    data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
    row = context.cast(builder, arguments[k + 1], signature.args[k + 1], types.uint64)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [row])


def add_row(target: Array, i: Any, source: Array, j: Any) -> None:
    """Add a row of one C-ordered table of four doubles to a row of another, as one vector."""
    target[i] += source[j]


@compiled_as(add_row, types.none, types.Array, types.Integer, types.Array, types.Integer)
def _add_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    vector = ir.VectorType(ir.DoubleType(), 4)
    places = [row_pointer(context, builder, signature, arguments, k, vector) for k in (0, 2)]
    total = builder.fadd(*(builder.load(place, align=8) for place in places))
    builder.store(total, places[0], align=8)
    return context.get_dummy_value()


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

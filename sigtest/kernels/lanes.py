"""Arithmetic on many draws at once.

A table of lanes has one column for each of `LANES` draws. In a kernel, `load` reads one of its
rows as a single value that stays in the processor's vector registers, and +, -, * and / work on
all of its lanes. The Python bodies say what each function does, and run if numba is switched off.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import models, register_model

from sigtest.arrays import Array
from sigtest.kernels.compiler import compiled_as, row_pointer

LANES = 64
_FLOAT, _INDEX = ir.FloatType(), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)


def table_of_lanes(rows: int) -> Array:
    """Allocate zeros, starting on a cache line."""
    space = np.zeros(LANES * rows + 16, np.float32)
    start = -space.ctypes.data % 64 // 4
    return space[start : start + LANES * rows].reshape(rows, LANES)


def load(table: Array, row: Any) -> Array:
    """Read a row."""
    return np.array(table[row])


def store(table: Array, row: Any, lanes: Array) -> None:
    """Write a row."""
    table[row] = lanes


def repeated(number: Any) -> Array:
    """Put one number into every lane."""
    return np.full(LANES, number, np.float32)


def larger(first: Array, second: Array) -> Array:
    """Take the larger of two values, lane by lane."""
    return np.where(first > second, first, second)


def over_root(top: Array, bottom: Array) -> Array:
    """Return top / sqrt(bottom), to about six digits."""
    return np.asarray(top / np.sqrt(bottom))


def total(lanes: Array) -> float:
    """Add up the lanes."""
    return float(lanes.sum())


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, which may reorder and approximate."""
    kind = ir.FunctionType(result, [x.type for x in arguments])
    function = get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, arguments, fastmath=("fast",))


_LANES = _LanesType()


@compiled_as(load, _LANES, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(row_pointer(context, builder, signature, arguments, 0, _VECTOR), align=4)


@compiled_as(store, types.none, types.Array, types.Integer, _LanesType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(
        arguments[2], row_pointer(context, builder, signature, arguments, 0, _VECTOR), align=4
    )
    return context.get_dummy_value()


@compiled_as(repeated, _LANES, types.Number)
def _repeated(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    number = context.cast(builder, arguments[0], signature.args[0], types.float32)
    first = builder.insert_element(_VECTOR(None), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None))


@compiled_as(larger, _LANES, _LanesType, _LanesType)
def _larger(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)


@compiled_as(over_root, _LANES, _LanesType, _LanesType)
def _over_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    root = _call(builder, "sqrt", _VECTOR, arguments[1])
    return builder.fdiv(arguments[0], root, flags=("fast",))


@compiled_as(total, types.float32, _LanesType)
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, "vector.reduce.fadd", _FLOAT, _FLOAT(0), arguments[0])


def _arithmetic(instruction: str) -> Any:
    return lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    compiled_as(getattr(operator, _name), _LANES, _LanesType, _LanesType)(_arithmetic(_instruction))

"""Write the parts of a record as JSON and plain arrays, and rebuild them with their types checked.

The tags and their classes' fields are the file format, which docs/files.md lists. A change to
either needs a new format version, and a migration for the earlier ones.
"""

from __future__ import annotations

import datetime
import functools
import math
import types
import typing
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from sigtest.analysis.plan import Plan
from sigtest.analysis.record import Counts, Fitted, Tested
from sigtest.data.encoder import Encoder, Source
from sigtest.data.expressions import Variable
from sigtest.data.features import Feature
from sigtest.data.treatment import Arms
from sigtest.data.trial import Reader, Roles
from sigtest.inference.estimate import Estimate, Null
from sigtest.inference.holdout import Evidence, Size
from sigtest.kernels.compiler import Array
from sigtest.models.base import Blend, Model
from sigtest.models.linear import Linear
from sigtest.models.links import Cut, Only, Power, Ratio
from sigtest.models.steps import Steps
from sigtest.models.trees import Forest
from sigtest.rules.boxes import Box, Boxes, Condition, Node
from sigtest.rules.profile import Trait
from sigtest.rules.selector import Reference, Selector
from sigtest.scores.scorer import Scorer

_MODELS = (Boxes, Forest, Linear, Steps, Blend, Power, Cut, Only, Ratio)
_PARTS = (
    *(Fitted, Plan, Reader, Roles, Arms, Encoder, Source, Variable, Feature, Scorer, Selector),
    *(Reference, Tested, Evidence, Estimate, Null, Size, Counts, Trait, Box, Condition, Node),
)
CLASSES: dict[str, Any] = {kind.__name__.lower(): kind for kind in (*_PARTS, *_MODELS)}
_TAGS = {kind: tag for tag, kind in CLASSES.items()}
_SCALARS: dict[str, Any] = {"float": float, "time": pd.Timestamp, "duration": pd.Timedelta}
_COLLECTIONS: dict[str, Any] = {"list": list, "set": set, "dict": dict}
_DTYPES = ("|b1", "|u1", "|i1", "<i2", "<i4", "<i8", "<f4", "<f8")


class UnstorableError(TypeError):
    """A value has no place in the format. The argument is the value."""


def pack(value: Any, arrays: bytearray) -> Any:
    """Return the value's JSON, and append the bytes of its arrays."""
    if isinstance(value, datetime.datetime | np.datetime64):
        return {"type": "time", "value": pd.Timestamp(value).isoformat()}
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return {"type": "duration", "value": pd.Timedelta(value).isoformat()}
    texts = isinstance(value, np.ndarray) and value.dtype.kind in "UO"
    if texts or isinstance(value, np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple):
        return [pack(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"type": "dict", "items": pack(tuple(value.items()), arrays)}
    if isinstance(value, list):
        return {"type": "list", "items": pack(tuple(value), arrays)}
    if isinstance(value, set | frozenset):
        return {"type": "set", "items": pack(tuple(sorted(value, key=repr)), arrays)}
    if isinstance(value, np.ndarray) and (dtype := value.dtype.newbyteorder("<").str) in _DTYPES:
        packed = {"type": "array", "dtype": dtype, "shape": value.shape, "offset": len(arrays)}
        arrays += value.astype(dtype).tobytes()
        return packed
    if type(value) not in _TAGS:
        raise UnstorableError(value)
    members = {field.name: pack(getattr(value, field.name), arrays) for field in fields(value)}
    return {"type": _TAGS[type(value)], **members}


class Unpacker:
    """Rebuilds what `pack` wrote. Anything else raises an ordinary exception."""

    def __init__(self, arrays: bytes) -> None:
        self._arrays, self._unread = arrays, len(arrays)
        self.variables: list[Variable] = []
        self.forests: list[Forest] = []

    def unpack(self, packed: Any, hint: Any) -> Any:
        """Return the value, which must be of the hinted type."""
        value = self._value(packed)
        if not _conforms(value, hint):
            raise ValueError(f"a {type(value).__name__} stands where it does not belong")
        return value

    def _value(self, packed: Any) -> Any:
        if isinstance(packed, list):
            return tuple(map(self._value, packed))
        if not isinstance(packed, dict):
            return packed
        tag = packed["type"]
        if tag in _SCALARS:
            return _SCALARS[tag](packed["value"])
        if tag in _COLLECTIONS:
            return _COLLECTIONS[tag](self._value(packed["items"]))
        if tag == "array":
            return self._array(packed["dtype"], packed["shape"], packed["offset"])
        hints = _hints(CLASSES[tag])
        value = CLASSES[tag](**{name: self.unpack(packed[name], hints[name]) for name in hints})
        if isinstance(value, Variable):
            self.variables.append(value)
        elif isinstance(value, Forest):
            self.forests.append(value)
        return value

    def _array(self, dtype: str, shape: list[int], offset: int) -> Array:
        if dtype not in _DTYPES or min(shape, default=0) < 0:
            raise ValueError("an array has an unknown type or shape")
        view = np.frombuffer(self._arrays, dtype, math.prod(shape), offset)
        self._unread -= view.nbytes
        if self._unread < 0:
            raise ValueError("its arrays overlap")
        return view.reshape(shape).astype(view.dtype.newbyteorder("="))


_hints = functools.cache(typing.get_type_hints)


def _conforms(value: Any, hint: Any) -> bool:
    origin, inner = typing.get_origin(hint), typing.get_args(hint)
    if hint is Any or hint is Model:
        return hint is Any or isinstance(value, _MODELS)
    if hint == Array:
        return isinstance(value, np.ndarray)
    if origin in (typing.Union, types.UnionType):
        return any(_conforms(value, option) for option in inner)
    if origin is tuple and isinstance(value, tuple):
        wanted = [inner[0]] * len(value) if inner[-1] is ... else inner
        return len(wanted) == len(value) and all(map(_conforms, value, wanted))
    if origin is dict and isinstance(value, dict):
        return all(_conforms(k, inner[0]) and _conforms(x, inner[1]) for k, x in value.items())
    return isinstance(value, (int, float) if hint is float else origin or hint)

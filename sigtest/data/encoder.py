"""Turn a formula's terms into features, and do the same again on new data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.data import limits
from sigtest.data.columns import (
    CATEGORY,
    NUMBER,
    Column,
    Level,
    check_finite,
    check_not_numbers,
    lookup,
    near_duplicates,
    read_column,
)
from sigtest.data.expressions import Variable, evaluate
from sigtest.data.features import Feature, Features
from sigtest.data.frames import column
from sigtest.errors import SigtestError, counted, listing, warn
from sigtest.kernels.compiler import Array


@dataclass(frozen=True)
class Source:
    """A column of the user's frame, and the type that it had when the rule was learned."""

    name: str
    holds: str
    zone: str | None = None


@dataclass(frozen=True)
class Encoder:
    """The recipe for the features, fixed by the first data."""

    sources: tuple[Source, ...]
    variables: tuple[Variable, ...]
    features: tuple[Feature, ...]

    def encode(self, frame: pd.DataFrame, notes: list[str]) -> Features:
        """Build the features of new data."""
        columns = {source.name: _read_again(frame, source) for source in self.sources}
        needed = {part[0] for feature in self.features for part in feature.parts}
        values = {i: evaluate(self.variables[i], columns)[0] for i in needed}
        arrays = []
        for feature in self.features:
            found = _combine(feature, values)
            aligned = feature.categorical
            arrays.append(_align(found, feature, notes) if aligned else found.as_numbers())
            check_finite(arrays[-1], feature.name)
        return Features(self.features, tuple(arrays), len(frame))


def learn_encoder(
    terms: Sequence[tuple[Variable, ...]], frame: pd.DataFrame, notes: list[str]
) -> tuple[Encoder, Features]:
    """Check the covariates, fix their levels and transforms, and build the features."""
    keys = {_key(variable): variable for term in terms for variable in term}
    position = {key: i for i, key in enumerate(keys)}
    names = dict.fromkeys(name for variable in keys.values() for name in variable.columns)
    columns = {name: read_column(frame[name], name) for name in names}
    variables, values = [], {}
    for i, variable in enumerate(keys.values()):
        if variable.code is None and not variable.categorical:
            _check_plain(frame[variable.name], columns[variable.name], variable.name)
        values[i], fitted = evaluate(variable, columns)
        variables.append(fitted)
        for found in values[i]:
            _check_levels(found, variable.name, notes)

    planned: list[Feature] = []
    for term in terms:
        members = [position[_key(variable)] for variable in term]
        planned += _plan(members, variables, values, limits.MAX_COLUMNS - len(planned))
    features: dict[str, Feature] = {}
    arrays, idle = [], []
    for feature in planned:
        found = _combine(feature, values)
        check_finite(found.values, feature.name)
        if _is_constant(found.values):
            idle.append(feature.name)
            continue
        name = feature.name
        while name in features:  # x beside C(x)
            name = f"C({name})" if found.categorical else f"I({name})"
        features[name] = replace(feature, name=name, kind=found.kind, levels=found.levels)
        arrays.append(found.values)
    if idle:
        notes.append(f"Ignored because constant or wholly missing: {listing(idle)}.")
    used = {part[0] for feature in features.values() for part in feature.parts}
    needed = {name for i in used for name in variables[i].columns}
    sources = [Source(name, c.holds, c.zone) for name, c in columns.items() if name in needed]
    encoder = Encoder(tuple(sources), tuple(variables), tuple(features.values()))
    return encoder, Features(encoder.features, tuple(arrays), len(frame))


def _key(variable: Variable) -> tuple[object, ...]:
    return variable.columns, variable.code, variable.categorical


def _is_constant(values: Array) -> bool:
    head = values[:100]
    if np.fmin.reduce(head) < np.fmax.reduce(head):
        return False
    return bool(np.isnan(values).all() or (values == values[0]).all())


def _check_plain(series: pd.Series, found: Column, name: str) -> None:
    """Catch columns that are in the formula by accident, or were misread."""
    leave_out = f'Leave it out, as in "y ~ . - `{name}`"'
    present = len(found.values) - int(found.missing.sum()) if found.levels else 0
    if name.startswith("Unnamed: ") and not found.missing.all():
        raise SigtestError(
            f"Column {name!r} had no name in the file, so it may be saved row numbers. "
            f"{leave_out}, or give it a name."
        )
    if found.holds == "text" and not isinstance(series.dtype, pd.CategoricalDtype):
        check_not_numbers(found, name, f"; if these are labels, write C({name})")
    if found.holds == "text" and len(found.levels) > max(0.8 * present, 15):
        raise SigtestError(
            f"Column {name!r} looks like an identifier: it has {len(found.levels):,} different "
            f"values in {counted(present, 'row')}. {leave_out}."
        )


def _check_levels(found: Column, name: str, notes: list[str]) -> None:
    _check_level_count(len(found.levels), name)
    if twins := near_duplicates(found.levels):
        notes.append(
            warn(
                f"Levels of {name!r} differ only in case or outer spaces, and are kept apart: "
                f"{listing(twins)}. If they are the same, clean them with str.strip().str.lower()."
            )
        )


def _check_level_count(count: int, name: str) -> None:
    if count > limits.MAX_LEVELS:
        raise SigtestError(
            f"{name!r} has {count:,} levels; the limit is {limits.MAX_LEVELS:,}. Merge rare "
            "levels, or leave it out if it is an identifier."
        )


def _plan(
    members: list[int], variables: list[Variable], values: dict[int, list[Column]], room: int
) -> list[Feature]:
    """List a term's features. Categories cross into one; beside a number they are indicators."""
    label = ":".join(variables[i].name for i in members)
    numeric = any(not values[i][0].categorical for i in members)
    if not numeric:
        _check_level_count(math.prod(len(values[i][0].levels) for i in members), label)
    choices: list[list[tuple[str, tuple[int, int, Level | None]]]] = []
    for i in members:
        name, first = variables[i].name, values[i][0]
        if len(members) > 1 and not first.categorical and first.kind != NUMBER:
            raise SigtestError(f"The term {label!r} multiplies {first.holds}. Add {name} alone.")
        if first.categorical and numeric:
            levels = first.levels[-1:] if first.holds == "booleans" else first.levels
            choices.append([(f"{name}[{level}]", (i, 0, level)) for level in levels])
        elif len(values[i]) > 1:
            choices.append([(f"{name}[{k + 1}]", (i, k, None)) for k in range(len(values[i]))])
        else:
            choices.append([(name, (i, 0, None))])
    if math.prod(map(len, choices)) > room:
        raise SigtestError(
            f"With the term {label!r} the formula expands to more than {limits.MAX_COLUMNS:,} "
            "columns, which is the limit. Drop interactions; trees find them themselves."
        )
    return [
        Feature(":".join(name for name, _ in pick), NUMBER, (), tuple(part for _, part in pick))
        for pick in itertools.product(*choices)
    ]


def _combine(feature: Feature, values: dict[int, list[Column]]) -> Column:
    # A variable that is wholly missing in new data has one column, whatever it had before.
    found = [values[i][min(k, len(values[i]) - 1)] for i, k, _ in feature.parts]
    levels = [level for _, _, level in feature.parts]
    if len(found) == 1:
        return found[0]
    if all(level is None for level in levels) and (
        feature.categorical or all(part.categorical for part in found)
    ):
        return _cross([c.as_category() for c in found])
    product = np.ones(len(found[0].values))
    for part, level in zip(found, levels, strict=True):
        if level is None:
            product *= part.as_numbers()
        else:
            part = part.as_category()
            product *= lookup(np.array([other == level for other in part.levels]), part.values)
    return Column(NUMBER, product)


def _cross(parts: list[Column]) -> Column:
    codes = np.zeros(len(parts[0].values))
    for part in parts:
        codes = codes * len(part.levels) + part.values
    labels = [":".join(map(str, pick)) for pick in itertools.product(*(p.levels for p in parts))]
    distinct = {label: i for i, label in enumerate(dict.fromkeys(labels))}
    merged = lookup(np.array([distinct[label] for label in labels], dtype=float), codes)
    return Column(CATEGORY, merged, tuple(distinct))


def _read_again(frame: pd.DataFrame, source: Source) -> Column:
    found = read_column(column(frame, source.name, "covariate"), source.name, source.zone)
    if found.missing.all():
        return found
    if found.holds != source.holds:
        raise SigtestError(
            f"Column {source.name!r} held {source.holds} when the rule was learned, but holds "
            f"{found.holds} here. Convert it to the same type."
        )
    if (found.zone is None) != (source.zone is None):
        raise SigtestError(
            f"Column {source.name!r} had {'a' if source.zone else 'no'} time zone when the rule "
            "was learned, unlike here. Make them agree with dt.tz_localize."
        )
    return found


def _align(found: Column, feature: Feature, notes: list[str]) -> Array:
    """Renumber levels as they were when the rule was learned."""
    found = found.as_category()
    known = {level: float(i) for i, level in enumerate(feature.levels)}
    if unseen := [level for level in found.levels if level not in known]:
        notes.append(
            warn(
                f"{feature.name!r} has levels not seen when the rule was learned, which are "
                f"treated as missing: {listing(unseen)}."
            )
        )
    return lookup(np.array([known.get(level, np.nan) for level in found.levels]), found.values)

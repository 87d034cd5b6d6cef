"""Turn a formula's terms into features, and do the same again on new data."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import Notes, SigtestError, counted
from sigtest.formula.interactions import check_level_count, combine, plan_term
from sigtest.formula.terms import check_width
from sigtest.formula.transforms import check_values
from sigtest.formula.variables import Variable, evaluate_again, learn_variable
from sigtest.notes import Kind, Note
from sigtest.tables import limits
from sigtest.tables.columns import (
    CATEGORY,
    DATE,
    DURATION,
    NUMBER,
    ORDERED,
    Column,
    Level,
    align,
    check_finite,
    read_as_text,
    read_column,
)
from sigtest.tables.features import Feature, Features
from sigtest.tables.frames import column, spelled
from sigtest.tables.text import (
    check_not_numbers,
    naming_labels,
    warn_of_labelled_numbers,
    warn_of_near_duplicates,
)

# The kind and levels to give a column without any value, whose dtype says nothing.
_EMPTY: dict[str, tuple[str, tuple[Level, ...]]] = {
    "numbers": (NUMBER, ()),
    "dates": (DATE, ()),
    "durations": (DURATION, ()),
    "text": (CATEGORY, ("",)),
    "booleans": (CATEGORY, (False, True)),
}
HOLDINGS = tuple(_EMPTY)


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

    def encode(
        self, frame: pd.DataFrame, notes: Notes, needed: Collection[int] | None = None
    ) -> Features:
        """Build the features of new data. Those not `needed` may lack their columns."""
        absent = {source.name for source in self.sources if source.name not in frame.columns}
        made = {
            j: feature
            for j, feature in enumerate(self.features)
            if needed is None or j in needed or not absent & used_columns([feature], self.variables)
        }
        names = used_columns(made.values(), self.variables)
        legacy = any(variable.legacy for variable in self.variables)
        columns = {x.name: _read_again(frame, x, legacy) for x in self.sources if x.name in names}
        check_values(len(frame), _computed(made.values(), self.variables), "The formula")
        used = _used_variables(made.values())
        values = {i: evaluate_again(self.variables[i], columns, notes)[0] for i in used}
        for i, levels in self.indicated().items():
            if i in values:
                codes = align(values[i][0], levels, self.variables[i].name, notes)
                values[i] = [Column(CATEGORY, codes, levels)]
        arrays: list[Array] = []
        for j, feature in enumerate(self.features):
            if j not in made:
                arrays.append(np.broadcast_to(np.nan, len(frame)))
                continue
            found = combine(feature, values)
            if feature.categorical:
                arrays.append(align(found, feature.levels, feature.name, notes))
            else:
                arrays.append(found.as_numbers())
            check_finite(arrays[-1], feature.name)
        return Features(self.features, tuple(arrays), len(frame))

    def indicated(self) -> dict[int, tuple[Level, ...]]:
        """List the levels of each category that multiplies a number."""
        levels: dict[int, dict[Level, None]] = {}
        for feature in self.features:
            for i, _, level in feature.parts:
                if level is not None and not isinstance(level, bool):
                    levels.setdefault(i, {})[level] = None
        return {i: tuple(found) for i, found in levels.items()}


def learn_encoder(
    terms: Sequence[tuple[Variable, ...]], frame: pd.DataFrame, notes: Notes
) -> tuple[Encoder, Features]:
    """Check the covariates, fix their levels and transforms, and build the features."""
    keys = {_key(variable): variable for term in terms for variable in term}
    position = {key: i for i, key in enumerate(keys)}
    names = dict.fromkeys(name for variable in keys.values() for name in variable.columns)
    columns = {name: read_column(frame[name], name) for name in names}
    variables, values, built = [], {}, 0
    for i, variable in enumerate(keys.values()):
        with naming_labels(frame, variable.columns):
            if variable.code is None and not variable.categorical:
                _check_plain(frame, columns[variable.name].without_blanks(), variable.name)
                warn_of_labelled_numbers(frame[variable.name], variable.name, notes)
            values[i], fitted = learn_variable(variable, columns, notes)
        variables.append(fitted)
        built += 0 if variable.code is None else len(values[i])
        check_width(built)
        check_values(len(frame), built, "The formula")
        for found in values[i]:
            check_level_count(len(found.levels), variable.name)
            check_finite(found.values, variable.name)
            warn_of_near_duplicates(found.levels, variable.name, notes)

    planned: list[list[Feature]] = []
    room = limits.MAX_COLUMNS
    for term in terms:
        planned.append(plan_term([position[_key(x)] for x in term], variables, values, room))
        room -= len(planned[-1])
    every = (feature for group in planned for feature in group)
    check_values(len(frame), _computed(every, variables), "The formula")

    features: dict[str, Feature] = {}
    arrays, idle = [], []
    for group in planned:
        combined = [combine(feature, values, learning=True) for feature in group]
        # A term stays or goes as a whole, so that its features list all the levels seen.
        if all(_is_constant(found.values) for found in combined):
            idle += [feature.name for feature in group]
            continue
        for feature, found in zip(group, combined, strict=True):
            if len(feature.parts) > 1:
                check_finite(found.values, feature.name)
            name = feature.name
            while name in features:  # x beside C(x)
                name = f"C({name})" if found.categorical else f"I({name})"
            features[name] = replace(feature, name=name, kind=found.kind, levels=found.levels)
            arrays.append(found.values)
    if idle:
        notes.append(
            Note(Kind.INPUT, "Ignored because constant or wholly missing: $columns.", "", (*idle,))
        )
    needed = used_columns(features.values(), variables)
    sources = [Source(name, c.holds, c.zone) for name, c in columns.items() if name in needed]
    encoder = Encoder(tuple(sources), tuple(variables), tuple(features.values()))
    return encoder, Features(encoder.features, tuple(arrays), len(frame))


def used_columns(features: Iterable[Feature], variables: Sequence[Variable]) -> set[str]:
    """Name the columns of the frame that the features are made from."""
    return {name for i in _used_variables(features) for name in variables[i].columns}


def _used_variables(features: Iterable[Feature]) -> list[int]:
    return sorted({part[0] for feature in features for part in feature.parts})


def _key(variable: Variable) -> tuple[object, ...]:
    return variable.columns, variable.code, variable.categorical


def _computed(features: Iterable[Feature], variables: Sequence[Variable]) -> int:
    """Count the features that are not simply a column of the frame."""
    return sum(len(x.parts) > 1 or variables[x.parts[0][0]].code is not None for x in features)


def _is_constant(values: Array) -> bool:
    head = values[:100]
    if np.fmin.reduce(head) < np.fmax.reduce(head):
        return False
    return bool(np.isnan(values).all() or (values == values[0]).all())


def _check_plain(frame: pd.DataFrame, found: Column, name: str) -> None:
    """Catch columns that are in the formula by accident, or were misread."""
    leave_out = f"Leave it out, as in y ~ . - {spelled(name)}"
    if name.startswith("Unnamed: ") and not found.missing.all():
        raise SigtestError(
            f"Column {name!r} had no name in the file, so it may be saved row numbers. "
            f"{leave_out}, or give it a name."
        )
    if found.holds != "text":
        return
    if found.kind != ORDERED:
        declared = isinstance(frame[name].dtype, pd.CategoricalDtype)
        alternative = f"; if these are labels, write C({spelled(name)})"
        check_not_numbers(found.levels, name, alternative, declared)
    present = len(found.values) - int(found.missing.sum())
    if len(found.levels) > max(0.8 * present, 15):
        raise SigtestError(
            f"Column {name!r} looks like an identifier: it has {len(found.levels):,} different "
            f"values in {counted(present, 'row')}. {leave_out}."
        )


def _read_again(frame: pd.DataFrame, source: Source, legacy: bool) -> Column:
    series = column(frame, source.name, "covariate")
    if source.holds == "text" and isinstance(series.dtype, pd.CategoricalDtype):
        found = read_as_text(series, source.name)
    else:
        found = read_column(series, source.name, source.zone, legacy)
    if (found if source.holds == "text" else found.without_blanks()).missing.all():
        kind, levels = _EMPTY[source.holds]
        return Column(kind, np.full(len(frame), np.nan), levels)
    if found.holds != source.holds:
        if (source.holds, found.holds) == ("numbers", "text"):
            _explain_text(found, source.name)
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


def _explain_text(found: Column, name: str) -> None:
    try:
        check_not_numbers(found.levels, name)
    except SigtestError as error:
        raise SigtestError(
            f"Column {name!r} held numbers when the rule was learned, but holds text here. {error}"
        ) from None

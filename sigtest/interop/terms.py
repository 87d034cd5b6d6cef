"""Terms that R has respelled in Python: check them against R's values, and restore their names.

A respelled term makes a fit independent of R, so that its file predicts from raw columns in
either language. Any other term reaches Python as a column that R computed.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sigtest.errors import Notes, SigtestError
from sigtest.formula.conditions import parse_condition
from sigtest.formula.encoder import learn_encoder
from sigtest.formula.parsing import parse_formula
from sigtest.formula.variables import Variable, evaluate
from sigtest.models.base import predict
from sigtest.notes import Note
from sigtest.rules.stated import stated_rule, truth_of
from sigtest.state import AnalysisState
from sigtest.tables.columns import Column, read_column

Rename = Callable[[str], str]


def reproduces(code: str, frame: pd.DataFrame, expected: pd.DataFrame) -> bool:
    """Tell whether the Python term gives the columns that R computed."""
    variable = _parse(code, frame)
    inputs = {name: read_column(frame[name], name) for name in variable.columns}
    wanted = [read_column(expected[name], name) for name in expected.columns]
    try:
        found, _ = evaluate(variable, inputs)
    except SigtestError:
        # If R found it undefined too, the analysis should say so rather than see missing values.
        complete = ~np.any([column.missing for column in inputs.values()], axis=0)
        return any(column.missing[complete].any() for column in wanted)
    return len(found) == len(wanted) and all(map(_same, found, wanted))


def states(condition: str, frame: pd.DataFrame, expected: pd.Series) -> bool:
    """Tell whether the condition is true, false and unknown in the rows where R found it so."""
    try:
        stated = parse_condition(condition, frame, {})
        encoder, features = learn_encoder([(x,) for x in stated.comparisons], frame, Notes())
        stated_rule(stated, encoder)  # it may refuse a needless comparison
        found = predict(truth_of(stated, encoder), features)
    except SigtestError:
        return False
    return np.array_equal(found, np.nan_to_num(2 * expected.to_numpy(float, na_value=np.nan) - 1))


def _same(found: Column, wanted: Column) -> bool:
    if found.kind != wanted.kind or not np.array_equal(found.missing, wanted.missing):
        return False
    first, second = found.values[~found.missing], wanted.values[~wanted.missing]
    if found.categorical:  # R sorts and writes levels in its own way, so compare the groups
        return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])
    size = np.abs(second[np.isfinite(second)]).max(initial=0)
    return bool(np.allclose(first, second, rtol=1e-9, atol=1e-11 * size))


def _parse(code: str, frame: pd.DataFrame) -> Variable:
    return parse_formula(f"{code} ~ 1", frame, (), {}).outcome


def renamer(labels: Mapping[str, str], frame: pd.DataFrame) -> Rename:
    """Build a function that swaps each Python term in a text for its label in R."""
    variables = [(_parse(code, frame), label) for code, label in labels.items()]
    names = {variable.name: label for variable, label in variables if variable.code is not None}
    if not names:
        return str
    pattern = re.compile("|".join(map(re.escape, sorted(names, key=len, reverse=True))))
    return lambda text: pattern.sub(lambda match: names[match[0]], text)


def relabel(state: AnalysisState, formula: Mapping[str, Any], rename: Rename) -> AnalysisState:
    """Return the analysis with R's formula and R's names for its terms."""

    def named(variable: Variable) -> Variable:
        return replace(variable, name=rename(variable.name)) if variable.code else variable

    def noted(notes: Sequence[Note]) -> tuple[Note, ...]:
        return tuple(note.renamed(rename) for note in notes)

    trained, tested, rows = state.trained, state.tested, state.rows
    encoder = trained.reader.encoder
    encoder = replace(
        encoder,
        variables=tuple(map(named, encoder.variables)),
        features=tuple(replace(x, name=rename(x.name)) for x in encoder.features),
    )
    reader = trained.reader
    censoring = reader.censoring and replace(
        reader.censoring, name=formula["outcome"], event=named(reader.censoring.event)
    )
    reader = replace(reader, formula=formula["r"], adjust=formula["adjust"], encoder=encoder)
    trained = replace(
        trained,
        reader=replace(reader, outcome=named(reader.outcome), censoring=censoring),
        policy=replace(trained.policy, encoder=encoder),
        notes=noted(trained.notes),
    )
    if tested:
        subgroups = tuple(replace(x, label=rename(x.label)) for x in tested.subgroups)
        tested = replace(tested, subgroups=subgroups, notes=noted(tested.notes))
    return AnalysisState(
        trained,
        tested,
        rows and replace(rows, preview=replace(rows.preview, columns=trained.policy.features)),
        state.variation and relabel(state.variation, formula, rename),
    )

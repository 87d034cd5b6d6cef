"""The one function that the R package calls, and the operations that it can ask for."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from sigtest.analysis.arms import ArmAnalyses, analyse_arms
from sigtest.analysis.assignment import analyse_assignment
from sigtest.analysis.prepare import analyse
from sigtest.analysis.request import Request
from sigtest.assignment_state import AssignmentState
from sigtest.context import Context
from sigtest.design.treatment import Arms, pooled
from sigtest.design.trial import Roles, check_roles
from sigtest.errors import Notes, SigtestError, SigtestWarning, check_choice
from sigtest.evaluation.assignment import value_on_new_rows
from sigtest.evaluation.new_sample import test_new
from sigtest.formula.encoder import Source, used_columns
from sigtest.formula.variables import Variable
from sigtest.interop import assignment, terms
from sigtest.interop.arms import arms_methods, arms_plot, arms_summary, arms_tidy, write_joint
from sigtest.interop.documents import write_chart
from sigtest.interop.fits import (
    covariances,
    read_fit,
    read_state,
    read_workers,
    with_preview,
    write_fit,
    write_summary,
)
from sigtest.interop.stability import write_stability
from sigtest.interop.table import make_table, table_chart, table_methods, table_summary
from sigtest.interop.wire import Message, read_frame, read_values, times_as_numbers, write_table
from sigtest.interop.wording import for_r
from sigtest.notes import Note, caveat
from sigtest.report import plots, tables
from sigtest.report.gain import gain_table
from sigtest.report.labels import labels_for
from sigtest.report.methods import methods_text
from sigtest.report.planning import sample_size
from sigtest.rules.assignment import ArmPolicy, cost_columns
from sigtest.rules.policy import Policy
from sigtest.rules.rule import Rule
from sigtest.state import AnalysisState
from sigtest.storage import archive
from sigtest.storage.archive import State
from sigtest.version import __version__
from sigtest.workers import Workers

#: Raise this, here and in the R package, when the messages between the two change.
PROTOCOL = 6


def call(protocol: int, operation: str, message: Message) -> Message:
    """Run an operation. Errors and warnings go back as text, for R to signal as its own."""
    if protocol != PROTOCOL:
        return {
            "error": f"The R package and the Python package (version {__version__}) do "
            "not match. Install both from the same source; see ?install_sigtest."
        }
    reply: Message = {}
    rename: terms.Rename = str
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SigtestWarning)
        try:
            if operation == "analyse":
                frame = read_frame(message.pop("data"))
                rename = terms.renamer(dict(message.pop("labels")), frame)
                message |= {"frame": frame, "rename": rename}
            reply["value"] = _OPERATIONS[operation](**message)
        except (SigtestError, OSError, ImportError) as error:
            reply["error"] = for_r(rename(str(error)))
    # Deprecations inside Python's libraries are nothing that an R user can act on.
    shown = (x for x in caught if not issubclass(x.category, (DeprecationWarning, FutureWarning)))
    reply["warnings"] = list(dict.fromkeys(for_r(rename(str(x.message))) for x in shown))
    return reply


def _reproduces(data: Message, candidates: list[Message]) -> list[bool]:
    frame = read_frame(data)
    return [terms.reproduces(x["code"], frame, read_frame(x["values"])) for x in candidates]


def _states(condition: str, data: Message, expected: Message) -> bool:
    return terms.states(condition, read_frame(data), read_frame(expected)["values"])


def _analyse(
    heterogeneity: bool,
    formula: Message,
    frame: pd.DataFrame,
    rename: terms.Rename,
    arguments: Message,
    notes: list[Message | str],
    is_table: bool = False,
    by_arm: bool = False,
    assigns: bool = False,
) -> Message:
    given = {name: _argument(value, len(frame)) for name, value in arguments.items()}
    made_in_r = [_read_note(x) for x in notes]
    # Columns that R computed hide what they were made from, so R lists that.
    treatment = given["treatment"]
    check_roles(
        Variable(formula["outcome"], tuple(formula["outcome_columns"])),
        set(formula["covariate_columns"]),
        Roles(Arms(treatment, 1, 0) if isinstance(treatment, str) else None),
    )
    if is_table:
        return make_table(
            {"formula": formula["python"], "data": frame, **given}, formula, rename, made_in_r
        )
    if isinstance(given.get("reference"), AnalysisState):
        frame = _on_same_clock(frame, given["reference"])
    cost = given.pop("cost") if assigns else None
    request = Request.of({"formula": formula["python"], "data": frame, **given}, heterogeneity)
    workers = Workers.from_arguments(request.n_jobs, request.progress)

    def in_r(state: AnalysisState) -> AnalysisState:
        state = terms.relabel(state, formula, rename)
        joined = (*made_in_r, *state.trained.notes)
        return replace(state, trained=replace(state.trained, notes=joined))

    if assigns:
        found = analyse_assignment(request, cost, workers, {})
        return _fit(assignment.relabel_assignment(found, formula, rename, made_in_r), workers)
    if not by_arm:
        return _fit(in_r(analyse(request, workers, {})), workers)
    states = {arm: in_r(x) for arm, x in analyse_arms(request, workers, {}).states.items()}
    fits = [_fit(state, workers) for state in states.values()]
    return {"fits": fits, "joint": write_joint(ArmAnalyses(states))}


def _read_note(note: Message | str) -> Note:
    """Read a caveat from R: a text, or the `fact` and the `text` of a note."""
    return Note.plain(note) if isinstance(note, str) else caveat(note["fact"], text=note["text"])


def _argument(message: Message, rows: int) -> Any:
    if "frame" in message:
        return read_frame(message["frame"], "holdout", first_row=rows + 1)
    if "vector" in message:
        return read_values(message["vector"])
    return read_fit(message["fit"]) if "fit" in message else message["value"]


def _fit(state: State, workers: Workers) -> Message:
    reader, sources = state.trained.reader, _sources(state.trained.policy)
    columns = sorted({*reader.names(), *(source.name for source in sources)})
    if isinstance(state, AssignmentState):
        return {**assignment.write_assignment(state, workers), "columns": columns}
    fit, rows = write_fit(state, workers, keep_alive=True), state.rows
    fit["columns"] = columns
    if state.variation is not None:
        fit["variation"]["columns"] = fit["columns"]
    return fit if rows is None else {**fit, "rows": rows.index.tolist()}


def _sources(policy: Policy) -> list[Source]:
    """List the columns that a rule reads, with those of its reference."""
    sources, reference = list(policy.encoder.sources), policy.reference
    if reference and reference.column:
        sources.append(Source(reference.column, "numbers"))
    if isinstance(policy, ArmPolicy):
        sources += [Source(name, "numbers") for name in cost_columns(policy.costs)]
    return sources + (_sources(reference.rule) if reference and reference.rule else [])


def _all_sources(state: State) -> list[Source]:
    adjusters = state.trained.reader.adjusters
    return [*_sources(state.trained.policy), *(adjusters.sources if adjusters else ())]


def _on_same_clock(frame: pd.DataFrame, state: State) -> pd.DataFrame:
    """Drop the time zone where the rule has none: R's readers label such times as UTC."""
    for source in _all_sources(state):
        zoned = isinstance(frame.dtypes.get(source.name), pd.DatetimeTZDtype)
        if zoned and source.zone is None:
            frame[source.name] = frame[source.name].dt.tz_localize(None)
    return frame


def _numeric_columns(state: State) -> set[str]:
    """List the columns that were read as numbers, and so must be again."""
    reader = state.trained.reader
    roles, sources = reader.roles, _all_sources(state)
    names = [roles.sample_weight, roles.propensity, reader.received]
    names += [source.name for source in sources if source.holds == "numbers"]
    names += [name for x in reader.outcomes if x.code is None for name in x.columns]
    names += reader.secondary_outcomes
    if roles.arms and not isinstance(pooled(roles.arms.control)[0], str):
        names.append(roles.arms.name)
    return {name for name in names if name is not None}


def _read_again(data: Message, state: State) -> pd.DataFrame:
    return _on_same_clock(read_frame(data, numeric=_numeric_columns(state)), state)


def _new_data(data: Message | None, state: AnalysisState) -> pd.DataFrame | None:
    return None if data is None else _read_again(data, state)


def _rule_columns(fit: Message) -> list[str]:
    """List the columns without which the rule cannot be applied."""
    names: set[str] = set()
    policy: Policy | None = read_state(fit).trained.policy
    while policy:
        encoder, reference, needed = policy.encoder, policy.reference, policy.needs()
        features = (x for j, x in enumerate(encoder.features) if j in needed)
        names |= used_columns(features, encoder.variables)
        if isinstance(policy, ArmPolicy):
            names |= {policy.features[j].name for j in needed if j >= len(encoder.features)}
        if reference and reference.column:
            names.add(reference.column)
        policy = reference.rule if reference else None
    return sorted(names)


def _predict(fit: Message, data: Message, kind: object = "subgroup") -> bytearray:
    if isinstance(state := read_state(fit), AssignmentState):
        return bytearray(state.policy.assign(_read_again(data, state), Notes()).data)
    is_effect = check_choice("kind", kind, ("subgroup", "effect")) == "effect"
    apply = state.trained.policy.effects if is_effect else state.trained.policy.series
    return bytearray(apply(_read_again(data, state)).to_numpy(float).data)


def _test(fit: Message, data: Message) -> Message:
    state, workers = read_state(fit), read_workers(fit)
    if isinstance(state, AssignmentState):
        context = Context(state.trained.plan.seed, workers)
        return _fit(value_on_new_rows(state.trained, _read_again(data, state), context), workers)
    return _fit(test_new(state.trained, _read_again(data, state), workers), workers)


def _tidy(fit: Message, alpha: float, secondary: bool) -> Message:
    return write_table(tables.tidy(read_fit(fit), alpha, secondary))


def _summary(fit: Message, digits: int, labels: Message | None) -> Message:
    return write_summary(read_fit(fit), digits, labels)


def _methods_text(fit: Message, labels: Message | None) -> str:
    state = read_fit(fit)
    return methods_text(state, labels_for(state.trained, labels))


def _sample_size(fit: Message, power: object, effect: object) -> list[float]:
    return [float(rows) for rows in sample_size(read_fit(fit), power, effect)]


def _arms(fit: Message) -> Message:
    return write_table(tables.arms(read_fit(fit)))


def _subgroups(fit: Message, alpha: float) -> Message:
    return write_table(tables.subgroups(read_fit(fit), alpha))


def _outcomes(fit: Message, alpha: float) -> Message:
    return write_table(tables.outcomes(read_fit(fit), alpha))


def _gain(fit: Message, alpha: float) -> Message:
    return write_table(gain_table(read_fit(fit), alpha))


def _vcov(fit: Message) -> list[float]:
    return covariances(read_fit(fit))


def _profile(fit: Message, data: Message | None, variables: list[str] | None) -> Message:
    state = read_fit(fit)
    table = tables.profile(state, _new_data(data, state), variables, read_workers(fit))
    return write_table(times_as_numbers(table, [*table.columns[2:4], "std.error"]))


def _stability(
    fit: Message, data: Message, runs: object, labels: Message | None, progress: object
) -> Message:
    state, workers = read_fit(fit), Workers.from_arguments(fit["threads"], progress)
    return write_stability(state, _read_again(data, state), runs, labels, workers)


def _sql(fit: Message, group: str | None) -> str:
    return Rule(read_state(fit).trained.policy).to_sql(group)


def _chart(
    fit: Message,
    kind: str,
    variables: list[str] | None,
    data: Message | None,
    labels: Message | None,
    title: object,
) -> Message:
    state = with_preview(read_fit(fit), fit)
    chart = plots.chart(state, kind, variables, _new_data(data, state), labels, title)
    return write_chart(chart)


def _save(fit: Message, path: str) -> None:
    archive.save(read_state(fit), path)


def _load(path: str) -> Message:
    return _fit(archive.load(path), Workers.from_arguments(None, "auto"))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "reproduces": _reproduces,
    "states": _states,
    "analyse": _analyse,
    "predict": _predict,
    "test": _test,
    "tidy": _tidy,
    "vcov": _vcov,
    "profile": _profile,
    "sql": _sql,
    "chart": _chart,
    "summary": _summary,
    "methods_text": _methods_text,
    "sample_size": _sample_size,
    "table_summary": table_summary,
    "table_chart": table_chart,
    "table_methods": table_methods,
    "arms": _arms,
    "subgroups": _subgroups,
    "outcomes": _outcomes,
    "gain": _gain,
    "stability": _stability,
    "arms_tidy": arms_tidy,
    "arms_summary": arms_summary,
    "arms_plot": arms_plot,
    "arms_methods": arms_methods,
    "assignment_tidy": assignment.assignment_tidy,
    "assignment_summary": assignment.assignment_summary,
    "assignment_plot": assignment.assignment_plot,
    "assignment_methods": assignment.assignment_methods,
    "rule_columns": _rule_columns,
    "save": _save,
    "load": _load,
}

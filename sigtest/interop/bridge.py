"""The one function that the R package calls, and the operations that it can ask for."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

from sigtest import __version__
from sigtest.api import load, sigheterogeneity, sigsubgroup
from sigtest.data.encoder import Source
from sigtest.data.expressions import Variable
from sigtest.data.treatment import Arms
from sigtest.data.trial import Roles, check_roles
from sigtest.errors import SigtestError, SigtestWarning
from sigtest.interop import terms
from sigtest.interop.fits import read_fit, with_preview, write_fit
from sigtest.interop.pictures import render
from sigtest.interop.wire import Message, read_frame, read_values, write_table
from sigtest.interop.wording import for_r
from sigtest.report.results import Results
from sigtest.rules.selector import Selector

#: Raise this, here and in the R package, when the messages between the two change.
PROTOCOL = 1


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


def _analyse(
    signed: bool, formula: Message, frame: pd.DataFrame, rename: terms.Rename, arguments: Message
) -> Message:
    given = {name: _argument(value, len(frame)) for name, value in arguments.items()}
    # Columns that R computed hide what they were made from, so R lists that.
    treatment = given["treatment"]
    check_roles(
        Variable(formula["outcome"], tuple(formula["outcome_columns"])),
        set(formula["covariate_columns"]),
        Roles(Arms(treatment, 1, 0) if isinstance(treatment, str) else None),
    )
    if isinstance(given.get("reference"), Results):
        frame = _on_same_clock(frame, given["reference"])
    entry = sigheterogeneity if signed else sigsubgroup
    result = entry(formula["python"], frame, **given)
    return _fit(Results(terms.relabel(result._record, formula["r"], rename), result._workers))


def _argument(message: Message, rows: int) -> Any:
    if "frame" in message:
        return read_frame(message["frame"], "holdout", first_row=rows + 1)
    if "vector" in message:
        return read_values(message["vector"])
    return read_fit(message["fit"]) if "fit" in message else message["value"]


def _fit(result: Results) -> Message:
    fit, rows = write_fit(result, keep_alive=True), result._record.rows
    reader, sources = result._record.fitted.reader, _sources(result._record.fitted.selector)
    fit["columns"] = [*reader.outcome.columns, *reader.roles.names(), *(x.name for x in sources)]
    return fit if rows is None else {**fit, "rows": rows.index.tolist()}


def _sources(selector: Selector) -> list[Source]:
    """List the columns that a rule reads, with those of its reference."""
    sources, reference = list(selector.encoder.sources), selector.reference
    if reference and reference.column:
        sources.append(Source(reference.column, "numbers"))
    return sources + (_sources(reference.rule) if reference and reference.rule else [])


def _on_same_clock(frame: pd.DataFrame, result: Results) -> pd.DataFrame:
    """Drop the time zone where the rule has none: R's readers label such times as UTC."""
    for source in _sources(result._record.fitted.selector):
        zoned = isinstance(frame.dtypes.get(source.name), pd.DatetimeTZDtype)
        if zoned and source.zone is None:
            frame[source.name] = frame[source.name].dt.tz_localize(None)
    return frame


def _new_data(data: Message | None, result: Results) -> pd.DataFrame | None:
    return None if data is None else _on_same_clock(read_frame(data), result)


def _predict(fit: Message, data: Message) -> bytearray:
    result = read_fit(fit)
    return bytearray(result.predict(_new_data(data, result)).to_numpy(float).data)


def _test(fit: Message, data: Message) -> Message:
    result = read_fit(fit)
    return _fit(result.test(_new_data(data, result)))


def _tidy(fit: Message, alpha: float, secondary: bool) -> Message:
    return write_table(read_fit(fit).tidy(alpha, secondary))


def _profile(fit: Message, data: Message | None) -> Message:
    result = read_fit(fit)
    table = result.profile(_new_data(data, result))
    for side in table.columns[2:4]:  # an R column cannot mix times with numbers
        table[side] = [_as_r_number(mean) for mean in table[side]]
    return write_table(table)


def _as_r_number(mean: Any) -> float:
    if isinstance(mean, pd.Timestamp):
        mean -= pd.Timestamp(0)
    return float(mean.total_seconds() if hasattr(mean, "total_seconds") else mean)


def _sql(fit: Message, group: str | None) -> str:
    return read_fit(fit).rule.to_sql(group)


def _plot(fit: Message, data: Message | None, size: list[float], **arguments: Any) -> Message:
    result = with_preview(read_fit(fit), fit)
    return render(result, size, {**arguments, "data": _new_data(data, result)})


def _save(fit: Message, path: str) -> None:
    read_fit(fit).save(path)


def _load(path: str) -> Message:
    return _fit(load(path))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "reproduces": _reproduces,
    "analyse": _analyse,
    "predict": _predict,
    "test": _test,
    "tidy": _tidy,
    "profile": _profile,
    "sql": _sql,
    "plot": _plot,
    "save": _save,
    "load": _load,
}

"""Save an analysis as one zip file without rows or code, and load it with everything checked."""

from __future__ import annotations

import io
import json
import os
import shutil
import uuid
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from sigtest.assignment_state import AssignmentState, AssignmentValue
from sigtest.errors import SigtestError, brief
from sigtest.formula.allowlist import obstacle
from sigtest.formula.variables import Variable
from sigtest.learners.methods.custom import UserRule
from sigtest.models.foreign import Estimator
from sigtest.report.assignment import assignment_document
from sigtest.report.content import analysis_document
from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.rules.assignment import ArmPolicy
from sigtest.rules.policy import Policy
from sigtest.state import AnalysisState, TestResult, TrainedAnalysis
from sigtest.storage.codec import Unpacker, UnstorableError, pack
from sigtest.storage.consistency import check_assignment, check_state, require
from sigtest.storage.schema import FORMAT_VERSION
from sigtest.version import __version__

State: TypeAlias = AnalysisState | AssignmentState

_JSON, _ARRAYS = "sigtest.json", "arrays.bin"
_MOST_BYTES = {_JSON: 2**26, _ARRAYS: 2**30}  # unpacked
_MOST_VALUES = 3_000_000  # in the JSON, counted by commas and opening brackets
# Large arrays pack to a fifth or so. Those that unpack to far more are made to fill the memory.
_LARGE_BYTES, _MOST_PACKING = 2**26, 100
_PICKLE = "or keep the result with pickle"


def save(state: State, path: str | os.PathLike[str]) -> None:
    """Write the file beside its target and then move it, so that a failure harms nothing."""
    content, target = dumps(state), Path(os.path.realpath(_as_path(path)))
    partial = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if partial.exists():
            partial.unlink()


def load(path: str | os.PathLike[str]) -> State:
    """Read a saved file."""
    with _as_path(path).open("rb") as file:
        return _read(file, f"The file {os.fspath(path)!r}")


def dumps(state: State) -> bytes:
    """Return the file's bytes. The same analysis gives the same bytes."""
    trained, arrays = state.trained, bytearray()
    adjusting = trained.reader.adjusters.variables if trained.reader.adjusters else ()
    for variable in (*trained.reader.outcomes, *adjusting, *_variables(trained.policy)):
        _check_term(variable)
    try:
        parts = _pack_state(state, arrays)
    except UnstorableError as error:
        raise _own_model(error.args[0]) from None
    header = {"format": "sigtest", "version": FORMAT_VERSION, "written_by": __version__}
    text = json.dumps({**header, **parts}, allow_nan=False)
    members = {_JSON: text.encode(), _ARRAYS: bytes(arrays)}
    if _too_many_values(members[_JSON]) or any(len(members[x]) > _MOST_BYTES[x] for x in members):
        raise SigtestError(
            f"The rule is too large for a file. Use fewer trees, covariates or levels, {_PICKLE}."
        )
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in members.items():
            entry = zipfile.ZipInfo(name)  # without the time of day
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def _pack_state(state: State, arrays: bytearray) -> dict[str, Any]:
    parts = {"fitted": pack(state.trained, arrays), "tested": pack(state.tested, arrays)}
    if isinstance(state, AnalysisState) and state.variation:
        parts["variation"] = _pack_state(state.variation, arrays)
    return parts


def loads(content: bytes) -> State:
    """Read what `dumps` returned."""
    return _read(io.BytesIO(content), "The stored fit")


def _as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise SigtestError(f"path must be a file name or a Path, not {brief(path)}.")
    return Path(path).expanduser()


def _variables(policy: Policy) -> list[Variable]:
    earlier = policy.reference and policy.reference.rule
    return [*policy.encoder.variables, *(_variables(earlier) if earlier else ())]


def _check_term(variable: Variable) -> None:
    causes = [obstacle(variable)]
    for name, value in variable.borrowed.items():
        try:
            pack(value, bytearray())
        except UnstorableError:
            causes.insert(0, f"your {name!r} (a {type(value).__name__})")
    if causes[0]:
        raise SigtestError(
            f"The term {brief(variable.name)} cannot be saved, because it uses {causes[0]}, and "
            f"a file holds no code. Compute the term as a column and fit again, {_PICKLE}."
        )


def _own_model(value: object) -> SigtestError:
    role = "propensity"
    if isinstance(value, UserRule):
        role, value = "method", value.rule
    elif isinstance(value, Estimator):
        role, value = "centering", value.estimator
    return SigtestError(
        f"This result cannot be saved, because its {role} is your own {type(value).__name__}, "
        f"and a file holds no code. Use a built-in {role}, {_PICKLE}."
    )


def _read(file: BinaryIO, name: str) -> State:
    foreign = SigtestError(f"{name} is not a sigtest file. Pass one that save() wrote.")
    if file.read(2) != b"PK":
        raise foreign
    # Damage can surface as nearly any exception of zipfile, zlib, json or numpy.
    try:
        with zipfile.ZipFile(file) as archive:
            header = json.loads(_member(archive, _JSON)) if _JSON in archive.namelist() else None
            if not isinstance(header, dict) or header.get("format") != "sigtest":
                raise foreign
            if header["version"] > FORMAT_VERSION:
                raise SigtestError(
                    f"{name} has format version {brief(header['version'])}, from a newer sigtest "
                    f"({brief(header.get('written_by'))}). This one reads up to version "
                    f"{FORMAT_VERSION}. Upgrade sigtest."
                )
            return _rebuild(header, _member(archive, _ARRAYS), name)
    except SigtestError:
        raise
    except Exception as error:
        cause = (
            f"it lacks {error}"
            if isinstance(error, KeyError)
            else str(error) or type(error).__name__
        )
        raise SigtestError(
            f"{name} is damaged ({cause[:100]}). Get a fresh copy, or save the result again."
        ) from error


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    entry = archive.getinfo(name)
    size, most = entry.file_size, _MOST_BYTES[name]
    require(size <= most, f"{name} unpacks to more than the limit of {most // 2**20:,} MiB")
    # Only these methods unpack no more than is asked for.
    require(entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "unknown packing")
    assert archive.fp is not None
    packed = archive.fp.seek(0, os.SEEK_END)
    require(
        size <= max(_LARGE_BYTES, _MOST_PACKING * packed),
        f"{name} unpacks to more than the limit of {_MOST_PACKING} times the file's size",
    )
    with archive.open(name) as member:
        content = member.read(size + 1)
    crowded = name == _JSON and _too_many_values(content)
    require(not crowded, f"{name} has more than the limit of {_MOST_VALUES:,} values")
    return content


def _too_many_values(text: bytes) -> bool:
    return sum(map(text.count, (b",", b"[", b"{"))) > _MOST_VALUES


def _rebuild(header: dict[str, Any], arrays: bytes, name: str) -> State:
    require(header["version"] in range(1, FORMAT_VERSION + 1), "its format version is unknown")
    unpacker = Unpacker(arrays)
    trained = unpacker.unpack(header["fitted"], TrainedAnalysis)
    if isinstance(trained.policy, ArmPolicy):
        found = AssignmentState(trained, unpacker.unpack(header["tested"], AssignmentValue | None))
        _check_terms(unpacker, name)
        check_assignment(found, unpacker.forests)
        assignment_document(found, Style(labels_for(trained)))
        return found
    states = [AnalysisState(trained, unpacker.unpack(header["tested"], TestResult | None), None)]
    if (second := header.get("variation")) is not None:
        trained = unpacker.unpack(second["fitted"], TrainedAnalysis)
        tested = unpacker.unpack(second["tested"], TestResult | None)
        states.append(AnalysisState(trained, tested, None))
        states[0] = replace(states[0], variation=states[1])
    _check_terms(unpacker, name)
    for state in reversed(states):
        check_state(state, unpacker.forests)
        analysis_document(state, Style(labels_for(state.trained)))
    return states[0]


def _check_terms(unpacker: Unpacker, name: str) -> None:
    for variable in unpacker.variables:
        if cause := obstacle(variable):
            raise SigtestError(
                f"{name} was not loaded: its term {brief(variable.name)} uses {cause}, which is "
                "not a known transform. save() writes no such file, so do not trust this one."
            )

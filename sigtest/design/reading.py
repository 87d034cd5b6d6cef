"""Read the first data: parse the formula and what goes with it, and fix how to read it again."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from sigtest.design.censoring import RMST, Censoring
from sigtest.design.groups import agreed
from sigtest.design.take_up import check_take_up_role
from sigtest.design.trial import Reader, Roles, Trial, check_roles, read_outcomes, used_rows
from sigtest.errors import Notes, SigtestError, brief, listing
from sigtest.formula.encoder import Encoder, learn_encoder
from sigtest.formula.parsing import Formula, has_dot, parse_formula
from sigtest.formula.variables import Variable
from sigtest.tables.frames import shifted_columns

Terms = Sequence[tuple[Variable, ...]]


@dataclass(frozen=True)
class Additions:
    """What is read beside the formula. `comparisons` are those of a stated subgroup.

    A dot leaves out the `reserved` columns. If it `is_regression`, the formula may have an offset,
    and share terms with `adjust`.
    """

    adjust: str | None = None
    secondary_outcomes: tuple[str, ...] = ()
    horizon: float | None = None
    target: str = RMST
    comparisons: tuple[Variable, ...] = ()
    received: str | None = None
    reserved: tuple[str, ...] = ()
    is_regression: bool = False


def reader_of_design(
    formula: object,
    frame: pd.DataFrame,
    roles: Roles,
    also_reserved: list[str],
    caller: Mapping[str, object],
    additions: Additions,
) -> tuple[Reader, Terms, Terms]:
    """Parse all that is to be read, for which the frame's names are enough.

    The reader knows no covariates yet: their terms come beside it, and then those of `adjust`.
    """
    reserved = [*roles.names(), *also_reserved, *additions.secondary_outcomes, *additions.reserved]
    reserved += [additions.received] if additions.received else []
    parsed, adjusting = _parse(formula, additions, frame, reserved, caller)
    roles = replace(
        roles,
        strata=agreed("strata", roles.strata, parsed.strata),
        cluster=agreed("cluster", roles.cluster, parsed.cluster),
    )
    terms = [*parsed.terms, *((comparison,) for comparison in additions.comparisons)]
    names = _columns([*terms, *adjusting])
    for outcome in filter(None, (parsed.outcome, parsed.event)):
        check_roles(outcome, set(names), roles)
    _check_secondary(additions.secondary_outcomes, parsed, names, roles)
    check_take_up_role(additions.received, names, parsed)
    horizon, event = additions.horizon or math.inf, parsed.event  # a missing one is refused later
    censoring = Censoring(parsed.left, event, horizon, additions.target) if event else None
    reader = Reader(parsed.text, parsed.outcome, roles, Encoder((), (), ()), censoring)
    reader = replace(reader, secondary_outcomes=additions.secondary_outcomes)
    reader = replace(reader, received=additions.received)
    return reader, terms, adjusting


def read_first(
    formula: object,
    frame: pd.DataFrame,
    roles: Roles,
    also_reserved: list[str],
    caller: Mapping[str, object],
    notes: Notes,
    additions: Additions = Additions(),
) -> tuple[Reader, Trial]:
    """Read the data that a rule is learned from."""
    reader, terms, adjusting = reader_of_design(
        formula, frame, roles, also_reserved, caller, additions
    )
    if shifted := shifted_columns(frame):
        # A filtered frame with an empty last column looks the same, but has no fractional index.
        (notes.warn if frame.index.dtype.kind == "f" else notes.append)(shifted)
    reader, trial = read_outcomes(reader, frame, notes, learning=True)
    if not len(trial):
        remedy = "Check the columns and any filter that you applied."
        raise SigtestError(" ".join(["The data has no usable rows.", *map(str, notes), remedy]))
    used = used_rows(frame, trial, _columns([*terms, *adjusting]))
    encoder, features = learn_encoder(terms, used, notes)
    reader, trial = replace(reader, encoder=encoder), replace(trial, features=features)
    if adjusting:
        encoder, features = learn_encoder(adjusting, used, notes)
        reader = replace(reader, adjust=additions.adjust, adjusters=encoder)
        trial = replace(trial, adjusters=features)
    return reader, reader.with_lost_covariates(trial, frame)


def _parse(
    formula: object,
    additions: Additions,
    frame: pd.DataFrame,
    reserved: list[str],
    caller: Mapping[str, object],
) -> tuple[Formula, Terms]:
    """Parse both lists of covariates. A dot in either leaves out the columns of the other."""
    adjust, is_regression = additions.adjust, additions.is_regression
    parsed = parse_formula(formula, frame, reserved, caller, is_regression)
    if adjust is None:
        return parsed, ()
    if has_dot(adjust) and has_dot(parsed.text):
        raise SigtestError(
            "The formula and adjust cannot both have a dot. Name the covariates in one of them."
        )
    outcomes = [*parsed.outcome.columns, *(parsed.event.columns if parsed.event else ())]
    taken = [*reserved, *outcomes, *parsed.strata, *parsed.cluster, *_columns(parsed.terms)]
    taken += parsed.offset.columns if parsed.offset else ()
    try:
        second = parse_formula(f"Q({outcomes[0]!r}) ~ {adjust}", frame, taken, caller)
    except SigtestError as error:
        raise SigtestError(f"In adjust={brief(adjust)}: {error}") from error
    if second.strata or second.cluster or not second.terms:
        raise SigtestError(
            f'adjust={brief(adjust)} must list covariates alone, as in "baseline + site". Give '
            "the design as strata= and cluster=."
        )
    parsed = parse_formula(
        formula, frame, [*reserved, *_columns(second.terms)], caller, is_regression
    )
    both = [":".join(x.name for x in term) for term in second.terms if term in parsed.terms]
    if both and not is_regression:
        raise SigtestError(
            f"{listing(both)} cannot be both in the formula, which the rule may use, and in "
            "adjust, which it may not. The formula's covariates already remove noise: keep one."
        )
    return parsed, second.terms


def _columns(terms: Terms) -> list[str]:
    return list(dict.fromkeys(name for term in terms for x in term for name in x.columns))


def _check_secondary(
    names: tuple[str, ...], parsed: Formula, covariates: list[str], roles: Roles
) -> None:
    taken = {
        **dict.fromkeys(covariates, "among the covariates, which must date from before treatment"),
        **dict.fromkeys(roles.names(), "a column of the design"),
    }
    if parsed.event is None and parsed.outcome.code is None:
        taken[parsed.outcome.name] = "the main outcome"
    for name in (name for name in names if name in taken):
        raise SigtestError(
            f"The secondary outcome {name!r} is also {taken[name]}. Give it one role."
        )

"""Read a frame as a trial: which rows count, and their outcome, design and features."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.censoring import Censoring, FollowUp
from sigtest.design.groups import Grouping, columns_of, read_groups
from sigtest.design.outcome import outcome_columns, read_outcome
from sigtest.design.take_up import read_take_up
from sigtest.design.treatment import OTHER_ARM, Arms
from sigtest.errors import Notes, SigtestError, counted, listing, quietly
from sigtest.formula.encoder import Encoder
from sigtest.formula.variables import Variable
from sigtest.notes import Kind, Note
from sigtest.tables.codes import constant_within, renumber
from sigtest.tables.columns import Column, read_numbers
from sigtest.tables.features import Features
from sigtest.tables.frames import column
from sigtest.tables.sentinels import warn_of_missing_codes


@dataclass(frozen=True)
class Roles:
    """The columns that describe the design, by name.

    In `legacy` roles, from a file of format 1, blank text is a label like any other.
    """

    arms: Arms | None = None
    strata: Grouping = None
    cluster: Grouping = None
    sample_weight: str | None = None
    propensity: str | None = None
    missing: str = "drop"
    legacy: bool = False

    def names(self) -> list[str]:
        """List the columns."""
        treatment = self.arms.name if self.arms else None
        given = (treatment, self.strata, self.cluster, self.sample_weight, self.propensity)
        return [name for group in given for name in columns_of(group)]

    def read_groups(self, frame: pd.DataFrame, role: str, notes: Notes) -> Column | None:
        """Read the labels of the role "strata" or "cluster", if it has columns."""
        group = self.strata if role == "strata" else self.cluster
        return None if group is None else read_groups(frame, group, role, notes, self.legacy)


@dataclass(frozen=True)
class Trial:
    """The usable rows of a frame. `rows` are their positions in it.

    Attributes
    ----------
    features, adjusters
        The covariates that the rule may use, and those that only remove noise.
    follow_up
        For a censored outcome. `outcome` is then only what was seen by the time a row left.
    secondary
        Further outcomes, NaN where missing.
    received
        1 for the rows that took the treatment, if `design.treated` is only its offer.
    enrolled
        If rows of either arm were dropped for a missing value: the whole sample with them, in
        which their outcome is NaN. Every part of the sample keeps it whole.
    rule_only
        The positions of the features that only state a subgroup, and are no `covariates`.
    """

    rows: Array
    outcome: Array
    features: Features
    design: Design
    propensity: Array | None = None
    stratum_labels: Column | None = None
    reference: Array | None = None
    adjusters: Features | None = None
    follow_up: FollowUp | None = None
    secondary: tuple[Array, ...] = ()
    received: Array | None = None
    enrolled: Trial | None = None
    rule_only: tuple[int, ...] = ()

    @property
    def covariates(self) -> Features:
        """The features followed by the adjusters, for every model but the rule."""
        return self.features.without(self.rule_only).beside(self.adjusters)

    @property
    def outcome_or_event(self) -> Array:
        """The outcome, or for a censored one whether each row had the event."""
        return self.outcome if self.follow_up is None else self.follow_up.event

    @property
    def known_outcome(self) -> Array:
        """The outcome, in which a censored row counts as one without the event."""
        return self.outcome if self.follow_up is None else self.follow_up.without_censoring

    def __len__(self) -> int:
        """Count the rows."""
        return len(self.rows)

    def for_testing(self) -> Trial:
        """Sum the variance over strata that are small among these rows, as in a new sample."""
        return replace(self, design=self.design.for_testing())

    def take(self, rows: Array) -> Trial:
        """Select rows by position."""
        labels = self.stratum_labels
        return Trial(
            self.rows[rows],
            self.outcome[rows],
            self.features.take(rows),
            self.design.take(rows),
            None if self.propensity is None else self.propensity[rows],
            None if labels is None else replace(labels, values=labels.values[rows]),
            None if self.reference is None else self.reference[rows],
            None if self.adjusters is None else self.adjusters.take(rows),
            None if self.follow_up is None else self.follow_up.take(rows),
            tuple(values[rows] for values in self.secondary),
            None if self.received is None else self.received[rows],
            self.enrolled,
            self.rule_only,
        )


@dataclass(frozen=True)
class Reader:
    """Everything needed to read another frame as the first one was read.

    Attributes
    ----------
    outcome
        For a censored outcome, its time. `censoring` then has the rest, with horizon and target.
    adjust, adjusters
        The covariates that the rule may not use: as the user wrote them, and their encoder.
    secondary_outcomes, received
        Their columns.
    rule_only
        As in a `Trial`.
    """

    formula: str
    outcome: Variable
    roles: Roles
    encoder: Encoder
    censoring: Censoring | None = None
    adjust: str | None = None
    adjusters: Encoder | None = None
    secondary_outcomes: tuple[str, ...] = ()
    received: str | None = None
    rule_only: tuple[int, ...] = ()

    @property
    def outcome_name(self) -> str:
        """The left side of the formula."""
        return self.censoring.name if self.censoring else self.outcome.name

    @property
    def formula_columns(self) -> list[str]:
        """The columns behind the formula's covariates."""
        encoder = self.encoder
        features = (x for j, x in enumerate(encoder.features) if j not in self.rule_only)
        used = {
            name for x in features for i, *_ in x.parts for name in encoder.variables[i].columns
        }
        return [x.name for x in encoder.sources if x.name in used or not self.rule_only]

    @property
    def encoders(self) -> tuple[Encoder, ...]:
        """The encoder of the rule's covariates, and that of any adjusters."""
        return (self.encoder, self.adjusters) if self.adjusters else (self.encoder,)

    @property
    def outcomes(self) -> tuple[Variable, ...]:
        """The outcome, or the time and the event."""
        return (self.outcome, self.censoring.event) if self.censoring else (self.outcome,)

    def covariate_names(self) -> list[str]:
        """Name the columns of the formula's covariates and of the adjusters."""
        return list(dict.fromkeys(x.name for encoder in self.encoders for x in encoder.sources))

    def names(self) -> set[str]:
        """Name the columns that it reads."""
        outcomes = [name for outcome in self.outcomes for name in outcome.columns]
        outcomes += [self.received] if self.received else []
        return {*outcomes, *self.secondary_outcomes, *self.roles.names(), *self.covariate_names()}

    def read(self, frame: pd.DataFrame, notes: Notes) -> Trial:
        """Read a further sample."""
        trial = self._with_covariates(self.read_design(frame, notes), frame, notes)
        return self.with_lost_covariates(trial, frame)

    def with_lost_covariates(self, trial: Trial, frame: pd.DataFrame) -> Trial:
        """Read the covariates of the enrolled rows, if those of the lost ones allow it."""
        if trial.enrolled is None:
            return trial
        try:
            with quietly():
                return replace(
                    trial, enrolled=self._with_covariates(trial.enrolled, frame, Notes())
                )
        except SigtestError:
            return trial

    def _with_covariates(self, trial: Trial, frame: pd.DataFrame, notes: Notes) -> Trial:
        used = used_rows(frame, trial, self.covariate_names())
        adjusters = self.adjusters.encode(used, notes) if self.adjusters else None
        features = self.encoder.encode(used, notes)
        return replace(trial, features=features, adjusters=adjusters, rule_only=self.rule_only)

    def read_design(self, frame: pd.DataFrame, notes: Notes) -> Trial:
        """Read a further sample without its covariates."""
        return read_outcomes(self, frame, notes)[1]


def read_outcomes(
    reader: Reader, frame: pd.DataFrame, notes: Notes, learning: bool = False
) -> tuple[Reader, Trial]:
    """Read all but the covariates. Also return the reader with what it was `learning`."""
    outcome, fitted = read_outcome(reader.outcome, frame, notes, learning, reader.censoring)
    required, censoring = {fitted.name: outcome}, reader.censoring
    if censoring:
        (found, *_), event = outcome_columns(censoring.event, frame, notes, learning)
        required[event.name] = censoring.codes(found, fitted)
        censoring = replace(censoring, event=event)
    trial = _read_design(frame, outcome, required, reader.roles, notes)
    if censoring:
        codes = required[censoring.event.name]
        censoring = censoring.with_coding(codes, trial.rows, fitted, notes)
        follow_up = censoring.follow_up(trial.outcome, codes[trial.rows])
        trial = replace(trial, outcome=follow_up.seen, follow_up=follow_up)
    if reader.received is not None:
        trial = replace(trial, received=read_take_up(frame, reader.received, trial.rows))
    secondary = tuple(
        _read_secondary(x, frame, notes)[trial.rows] for x in reader.secondary_outcomes
    )
    return replace(reader, outcome=fitted, censoring=censoring), replace(trial, secondary=secondary)


def used_rows(frame: pd.DataFrame, trial: Trial, names: list[str]) -> pd.DataFrame:
    """Leave out the unused rows, whose covariates may be anything."""
    if len(trial) == len(frame):
        return frame
    for name in names:
        column(frame, name, "covariate")
    return frame[names].iloc[trial.rows]


def check_roles(outcome: Variable, covariates: set[str], roles: Roles) -> None:
    """Refuse a column that is given two roles which exclude each other."""
    treatment = roles.arms.name if roles.arms else None
    if treatment in covariates:
        raise SigtestError(
            f"The treatment {treatment!r} is among the covariates. Remove it from the formula: "
            "a subgroup must be defined by what was known before treatment."
        )
    # A change score may use its baseline as a covariate, so only the whole outcome is barred.
    if covariates.issuperset(outcome.columns):
        raise SigtestError(
            f"The outcome {outcome.name!r} is among the covariates. Remove "
            f"{listing(outcome.columns)} from the right side of the formula."
        )
    if outcome.columns == (treatment,):
        raise SigtestError(f"{treatment!r} is both the outcome and the treatment. Change one.")


def _read_secondary(name: str, frame: pd.DataFrame, notes: Notes) -> Array:
    values = read_numbers(column(frame, name, "secondary outcome"), name, "secondary outcome")
    warn_of_missing_codes(values, name, notes)
    return values.astype(float, copy=False)


def _read_design(
    frame: pd.DataFrame, outcome: Array, outcomes: dict[str, Array], roles: Roles, notes: Notes
) -> Trial:
    arm = roles.arms.read(frame) if roles.arms else None
    strata, clusters = (roles.read_groups(frame, role, notes) for role in ("strata", "cluster"))
    weights, propensity = (
        None if name is None else read_numbers(column(frame, name, role), name, role)
        for name, role in ((roles.sample_weight, "sample weight"), (roles.propensity, "propensity"))
    )
    keep = np.ones(len(frame), dtype=bool)
    required = dict(outcomes)
    if roles.arms and arm is not None:
        required[roles.arms.name] = arm
        _leave_out(
            keep, arm == OTHER_ARM, f"in other arms of {roles.arms.name!r}", Kind.OTHER_ARMS, notes
        )
    for name, values in (
        (roles.strata, strata.values if strata else None),
        (roles.cluster, clusters.values if clusters else None),
        (roles.sample_weight, weights),
        (roles.propensity, propensity),
    ):
        if name is not None and values is not None:
            required[":".join(columns_of(name))] = values
    if weights is not None:
        if (weights[keep] < 0).any():
            raise SigtestError(
                f"The sample weight {roles.sample_weight!r} has negative values. "
                "Weights must be zero or more."
            )
        warn_of_missing_codes(weights, str(roles.sample_weight), notes)
        _leave_out(keep, weights == 0, "with a weight of zero", Kind.INPUT, notes)
    lost, enrolled = _incomplete(keep, required, roles.missing, notes), None
    if arm is not None and lost.any() and not np.isnan(arm[lost]).all():
        assigned = np.flatnonzero(keep & ~np.isnan(arm))
        enrolled = _enrolled(~lost, assigned, arm, (strata, clusters), propensity)
    keep &= ~lost

    rows = np.flatnonzero(keep)
    pick = slice(None) if len(rows) == len(frame) else rows
    treated = None if arm is None else arm[pick] == 1
    blocks, groups = (None if x is None else renumber(x.values[pick]) for x in (strata, clusters))
    propensities = None if propensity is None else propensity[pick]
    _check_propensity(propensities, roles)
    if groups is not None and (treated is None or constant_within(treated, groups)):
        _check_nested(blocks, roles.strata, groups, roles)
        _check_nested(None if treated is None else propensities, roles.propensity, groups, roles)
    weights = None if weights is None else weights[pick]
    design = Design.detect(len(rows), treated, blocks, groups, weights)
    labels = None if strata is None else replace(strata, values=strata.values[pick])
    features = Features((), (), len(rows))
    return Trial(rows, outcome[pick], features, design, propensities, labels, enrolled=enrolled)


def _leave_out(keep: Array, rows: Array, reason: str, kind: Kind, notes: Notes) -> None:
    if count := int((keep & rows).sum()):
        notes.append(Note(kind, "Left out $count $text.", text=reason, rows=count))
        keep &= ~rows


def _incomplete(keep: Array, required: dict[str, Array], missing: str, notes: Notes) -> Array:
    gaps = {name: np.isnan(values) & keep for name, values in required.items()}
    lost = np.asarray(np.any(list(gaps.values()), axis=0))
    if not lost.any():
        return lost
    where = ", ".join(f"{name!r} in {gap.sum():,}" for name, gap in gaps.items() if gap.any())
    if missing == "raise":
        raise SigtestError(
            f"Values are missing in {counted(int(lost.sum()), 'row')} ({where}). Fill or remove "
            'them, or pass missing="drop".'
        )
    notes.append(
        Note(
            Kind.DROPPED,
            "Dropped $count with missing values ($text).",
            text=where,
            rows=int(lost.sum()),
        )
    )
    return lost


def _enrolled(
    is_complete: Array,
    rows: Array,
    arm: Array,
    groupings: tuple[Column | None, Column | None],
    propensity: Array | None,
) -> Trial:
    """Set up the rows that have an arm. A column of the design with gaps is filled or left out."""
    strata, clusters = (x and replace(x, values=x.values[rows]) for x in groupings)
    strata = None if strata is None or strata.missing.any() else strata
    blocks, groups, p = None if strata is None else renumber(strata.values), None, None
    if clusters is not None:  # a row without one stands alone
        groups = renumber(np.where(clusters.missing, len(clusters.levels) + rows, clusters.values))
    treated = arm[rows] == 1
    if propensity is not None:
        p = np.where(
            (propensity[rows] > 0) & (propensity[rows] < 1), propensity[rows], treated.mean()
        )
    design = Design.detect(len(rows), treated, blocks, groups, None)
    outcome = np.where(is_complete[rows], 0.0, np.nan)
    return Trial(rows, outcome, Features((), (), len(rows)), design, p, strata)


def _check_propensity(propensity: Array | None, roles: Roles) -> None:
    if propensity is not None and not ((propensity > 0) & (propensity < 1)).all():
        bad = propensity[(propensity <= 0) | (propensity >= 1)]
        raise SigtestError(
            f"The propensity {roles.propensity!r} is not strictly between 0 and 1 in "
            f"{counted(len(bad), 'row')} (such as {bad[0]:g}). Rows that could be in only one "
            "arm say nothing about the effect: remove them."
        )


def _check_nested(values: Array | None, name: Grouping, clusters: Array, roles: Roles) -> None:
    if values is not None and not constant_within(values, clusters):
        raise SigtestError(
            f"{name!r} varies within clusters of {roles.cluster!r}, but clusters were "
            "assigned as a whole. If cluster labels repeat across strata, make them unique "
            "or pass both columns as cluster=."
        )

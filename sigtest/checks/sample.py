"""Check a sample as it was read, before anything is learned from it or tested on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.checks.assignment import check_assignment, check_balance
from sigtest.checks.attrition import check_attrition
from sigtest.checks.duplicates import check_duplicates
from sigtest.checks.follow_up import check_follow_up
from sigtest.checks.post_treatment import check_outcome_copies, check_treatment_copies
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes, SigtestError, TooFewRowsError, counted, listing
from sigtest.notes import Kind, Note
from sigtest.rules.policy import Reference, rule_features
from sigtest.scores.propensity import Propensity
from sigtest.tables import limits

_FEW_CLUSTERS = 5


def check_first_sample(
    trial: Trial, reader: Reader, propensity: Propensity, reference: Reference | None, notes: Notes
) -> None:
    """Check the data that a rule is about to be learned from."""
    features = rule_features(replace(trial, features=trial.covariates), reference)
    check_treatment_copies(features, trial)
    check_sample(trial, reader, propensity, notes)
    check_balance(trial, propensity, notes)
    check_outcome_copies(features, trial, reader.outcome_name, notes)


def check_sample(trial: Trial, reader: Reader, propensity: Propensity, notes: Notes) -> None:
    """Refuse an outcome that never varies, and question a design that the data contradict."""
    if trial.follow_up is not None:
        check_follow_up(trial, reader.outcome_name)
    if trial.outcome.min() == trial.outcome.max():
        raise SigtestError(
            f"The outcome {reader.outcome_name!r} is constant ({trial.outcome[0]:g} in every "
            "row), so there is no effect to find. Check the column and any filter."
        )
    check_duplicates(trial, reader.outcome_name, notes)
    check_attrition(trial, reader, propensity, notes)
    check_assignment(trial, reader, propensity, notes)


def usable(trial: Trial, reader: Reader, propensity: Propensity, part: str, notes: Notes) -> Trial:
    """Leave out strata that have one arm only, and refuse a sample that is too small."""
    design, roles = trial.design, reader.roles
    _check_size(trial, reader, part)
    if design.treated is not None and design.strata is not None and propensity.is_share(trial):
        units, treated = design.stratum_counts.T
        lopsided = ((treated == 0) | (treated == units))[design.strata]
        if lopsided.any():
            assert trial.stratum_labels is not None
            codes = np.unique(trial.stratum_labels.values[lopsided]).astype(int)
            names = listing(trial.stratum_labels.levels[code] for code in codes)
            if lopsided.all():
                raise SigtestError(
                    f"Every stratum of {roles.strata!r} has only one arm in the {part}: {names}. "
                    "Did you mean cluster=?"
                )
            problem = f"strata of {roles.strata!r} with only one arm in the {part}: {names}"
            notes.warn(
                Note(
                    Kind.CAVEAT, "Left out $count in $text.", text=problem, rows=int(lopsided.sum())
                )
            )
            trial = trial.take(np.flatnonzero(~lopsided))
            if roles.cluster is None and trial.design.n_groups == len(trial):
                # Only the strata left out were kept whole, so all rows are independent again.
                trial = replace(trial, design=replace(trial.design, groups=None))
            _check_size(trial, reader, part)
    return trial


def _check_size(trial: Trial, reader: Reader, part: str) -> None:
    design, arms = trial.design, reader.roles.arms
    least = limits.MIN_ROWS if part == "data" else limits.MIN_PART_ROWS
    remedy = "Use more data" + ("." if part in ("data", "new data") else ", or change holdout.")
    if reader.roles.cluster and design.n_groups < _FEW_CLUSTERS and design.units is None:
        remedy += f" If treatment was assigned within {reader.roles.cluster!r}, pass it as strata=."
    if len(trial) < least:
        raise TooFewRowsError(
            f"Too few rows: the {part} has {counted(len(trial), 'usable row')} and needs at least "
            f"{least}. {remedy}"
        )
    if arms is not None:
        treated, control = design.arm_units()
        unit = "row" if design.units is None else "cluster"
        if min(treated, control) < 2:
            one = "has only one arm" if not min(treated, control) else "has too small an arm"
            raise TooFewRowsError(
                f"The treatment {arms.name!r} {one} in the {part}: {counted(treated, unit)} "
                f"treated and {control:,} control. Each arm needs at least 2. {remedy}"
            )
    if design.n_groups < 2:
        raise SigtestError(
            f"The {part} is one single cluster of {reader.roles.cluster or reader.roles.strata!r}"
            f", so no variance can be estimated. {remedy}"
        )

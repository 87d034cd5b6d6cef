"""Notice rows that stand in the data more than once, as after a bad merge."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes
from sigtest.notes import caveat
from sigtest.tables.codes import first_rows, renumber

_FEWEST, _LEAST_SHARE = 10, 0.02  # fewer repeats than this hardly move a standard error
_TIMES_CHANCE = 10
_ODD = np.uint64(0x9E3779B97F4A7C15)
_IDENTIFIER = re.compile(
    r"id$|(^|[\W_])id[\W_\d]|^id(num|no|code)|subj|^pat(ient|no|num)|participant|respondent"
    r"|^(person|user|customer|individual)([\W_]?(no|nr|num|number|key|code))?$",
    re.I,
)


def check_duplicates(trial: Trial, outcome: str, notes: Notes) -> None:
    """Warn of far more identical rows than chance explains. Within a cluster they do no harm."""
    if trial.follow_up is not None:  # the horizon ties rows whose times differ
        trial = replace(trial, outcome=trial.follow_up.time * (2.0 * trial.follow_up.event - 1))
    enough, count = max(_FEWEST, _LEAST_SHARE * len(trial)), len(trial.covariates.columns)
    # Ties in the outcome, or in its sum with a few columns, are quick to count. Most data has
    # too few.
    if _ties(trial.outcome) < enough:
        return
    screen = trial.outcome.copy()
    for k, j in enumerate(sorted({0, count // 2, count - 1}) if count else ()):
        screen += np.sqrt(k + 2) * np.nan_to_num(trial.covariates.column(j), copy=False)
    if _ties(screen) < enough:
        return

    design, covariates = trial.design, _hashed_covariates(trial)
    arms = np.zeros(len(trial), bool) if design.treated is None else design.treated

    def repeats(outcomes: Array) -> int:
        rows = _joined(_joined(covariates, arms), outcomes)
        apart = len(rows) if design.groups is None else _distinct(_joined(rows, design.groups))
        return apart - _distinct(rows)

    found = repeats(trial.outcome)
    if found < enough:
        return
    # Rows repeat by chance if the outcome has few values, and then also with another row's.
    order, shuffled = np.argsort(arms, kind="stable"), np.empty(len(trial))
    rng = np.random.default_rng(0)
    shuffled[order] = np.concatenate([rng.permutation(trial.outcome[arms == x]) for x in (0, 1)])
    if found > _TIMES_CHANCE * repeats(shuffled) or _share_their_arm(covariates, trial):
        notes.warn(
            caveat(
                f"{found:,} of the {len(trial):,} $rows repeat another $row exactly, in $1, the "
                "arm and every covariate. If a merge doubled them, the p-value is too small.",
                "Drop the duplicates. If they belong to the same unit, name that with cluster=.",
                outcome,
            )
        )


def may_identify(name: str) -> bool:
    """Tell a column's name that may be that of an identifier, such as USUBJID or patient."""
    return bool(_IDENTIFIER.search(name))


def check_identifiers(frame: pd.DataFrame, trial: Trial, reader: Reader, notes: Notes) -> None:
    """Warn of an identifier that repeats with one arm and the same covariates, across clusters."""
    design = trial.design
    if design.treated is None and not trial.covariates.columns:
        return
    for name in (x for x in frame.columns if may_identify(x) and x not in reader.names()):
        try:
            ids = renumber(frame[name])[trial.rows]
        except (TypeError, NotImplementedError):  # lists and the like
            continue
        rows = np.flatnonzero(ids >= 0)
        first = rows[first_rows(codes := renumber(ids[rows]))]
        twins = first[codes]
        repeated = rows != twins
        if design.groups is not None:
            repeated &= design.groups[rows] != design.groups[twins]
        rows, twins = rows[repeated], twins[repeated]
        share = 0.5 if design.treated is None else design.treated.mean()
        expected = 2 * share * (1 - share) * len(rows)  # in the other arm, if they were others
        if min(expected, len(first) / 2) < _FEWEST or len(rows) < _LEAST_SHARE * len(trial):
            continue
        differs = np.zeros(len(rows), bool)
        if design.treated is not None:
            differs = design.treated[rows] != design.treated[twins]
        if _TIMES_CHANCE * differs.sum() < expected:  # seldom, so the covariates come second
            covariates = _hashed_covariates(trial)
            differs |= covariates[rows] != covariates[twins]
        if _TIMES_CHANCE * differs.sum() < expected:
            notes.warn(
                caveat(
                    f"$1 has only {len(first):,} values in {len(trial):,} $rows, and repeats with "
                    "the same arm and covariates. Each $row counts as another person, so the "
                    "p-value may be too small.",
                    "If endpoints or visits are stacked, keep the rows of one. If the rows belong "
                    'together, pass cluster="$text".',
                    name,
                    text=name,
                )
            )
            return


def _hashed_covariates(trial: Trial) -> Array:
    hashes = np.zeros(len(trial), np.uint64)
    for j in range(len(trial.covariates.columns)):
        hashes = _joined(hashes, trial.covariates.column(j))
    return hashes


def _share_their_arm(covariates: Array, trial: Trial) -> bool:
    """Tell whether rows that are otherwise equal nearly never differ in their arm."""
    design = trial.design
    if design.treated is None or design.groups is not None or trial.propensity is not None:
        return False
    sets = renumber(_joined(covariates, trial.outcome))
    sizes, treated = np.bincount(sets), np.bincount(sets, design.treated)
    p = design.treated_share()[first_rows(sets)]
    expected = np.sum(1 - p**sizes - (1 - p) ** sizes)
    mixed = np.count_nonzero((treated > 0) & (treated < sizes))
    return bool(expected > 2 * _FEWEST and _TIMES_CHANCE * mixed < expected / 2)


def _ties(values: Array) -> int:
    ordered = np.sort(values)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _joined(hashes: Array, values: Array) -> Array:
    return np.asarray(hashes * _ODD + pd.util.hash_array(np.asarray(values)))


def _distinct(hashes: Array) -> int:
    return len(pd.unique(hashes))

"""Check that a trial with several arms can show what each arm would do in every row."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.post_treatment import check_treatment_copies
from sigtest.design.several_arms import ArmsTrial, Cost, arm_label
from sigtest.design.treatment import Arm
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes, SigtestError, brief, counted, listing
from sigtest.notes import caveat
from sigtest.scores.propensity import Propensity
from sigtest.tables.columns import NUMBER
from sigtest.tables.features import Feature, Features

_FEWEST_ROWS, _FEWEST_UNITS = 10, 2  # of each arm, in each part of the data


def usable_arms(
    rows: ArmsTrial,
    arms: Sequence[Arm],
    reader: Reader,
    propensity: Propensity,
    part: str,
    notes: Notes,
) -> ArmsTrial:
    """Refuse an arm that is too small, and leave out strata that lack an arm."""
    _check_sizes(rows, arms, part)
    strata, labels = rows.trial.design.strata, rows.trial.stratum_labels
    if strata is None or labels is None or not propensity.is_share(rows.trial):
        return rows
    lacking = (rows.units() == 0).any(axis=1)[strata]
    if lacking.all():
        raise SigtestError(
            f"No stratum of {reader.roles.strata!r} has every arm in the {part}. List arms that "
            "occur together in treated=, or use coarser strata. Did you mean cluster=?"
        )
    if not lacking.any():
        return rows
    names = listing(labels.levels[int(code)] for code in np.unique(labels.values[lacking]))
    fact = f"Left out {counted(int(lacking.sum()), 'row')} in strata that lack an arm in the {part}"
    notes.warn(caveat(fact + ": $text.", text=names))
    rows = rows.take(np.flatnonzero(~lacking))
    _check_sizes(rows, arms, part)
    return rows


def _check_sizes(rows: ArmsTrial, arms: Sequence[Arm], part: str) -> None:
    sizes = np.bincount(rows.arm, minlength=rows.count)
    units = rows.units().sum(axis=0) if sizes.any() else sizes
    for arm, size, count in zip(arms, sizes, units, strict=True):
        if size < _FEWEST_ROWS or count < _FEWEST_UNITS:
            clusters = f" in {counted(int(count), 'cluster')}" if count < size else ""
            raise SigtestError(
                f"The arm {brief(arm_label(arm))} is too small: the {part} has "
                f"{counted(int(size), 'row')} of it{clusters}. Each arm needs {_FEWEST_ROWS} rows, "
                f"and {_FEWEST_UNITS} of any clusters, both to learn from and to test on. Use more "
                "data, or use treated= to leave the arm out or to pool it with another."
            )
    if rows.trial.design.n_groups < _FEWEST_UNITS:
        raise SigtestError(
            f"The {part} is one single cluster, so no variance can be estimated. Use more data."
        )


def check_costs(pair: Trial, cost: Cost, values: Array) -> None:
    """Refuse a column of what was spent, which tells the arm, in place of what it would cost."""
    if not isinstance(cost, str):
        return
    try:
        check_treatment_copies(Features((Feature(cost, NUMBER),), (values,), len(pair)), pair)
    except SigtestError:
        raise SigtestError(
            f"The cost {cost!r} tells which arm a row was in. Give what the arm would cost for "
            "every row, also in the other arms, and not what was spent."
        ) from None

"""Give the comparisons of several arms with one control the same population.

A comparison has the rows of two arms. Where the other arms take more of one stratum than of
another, those rows misrepresent the trial, so each counts by one over its chance of being in the
comparison.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtr

from sigtest.arrays import Array
from sigtest.context import CENTER, Context
from sigtest.design.balance import covariate_terms, unbalanced
from sigtest.design.treatment import pooled
from sigtest.design.trial import Trial
from sigtest.errors import Notes
from sigtest.evaluation.study import Study
from sigtest.notes import Kind, Note
from sigtest.scores.propensity import estimate_propensities

REWEIGHTED = Note(
    Kind.REWEIGHTED,
    "The arms' shares vary across the trial, so $rows are weighted to represent those of all arms.",
)
_BY_CHANCE = 0.01
_MISPLACED = 0.05  # share of the population, from which fixed allocations count as different


def in_one_population(trial: Trial, frame: pd.DataFrame, study: Study, context: Context) -> Trial:
    """Weight the frame's rows of two arms, if they differ from those of all arms beyond chance."""
    reader, propensity = study.reader, study.settings.recipe.propensity
    if (arms := reader.roles.arms) is None:
        return trial
    own = (*pooled(arms.treated), *pooled(arms.control))
    others = tuple(level for level in study.settings.all_arms if level not in own)
    by_strata = trial.design.strata is not None and propensity.is_share(trial)
    # A stated propensity gives every arm the same odds against the control, and so one population.
    if not others or not (by_strata or propensity.estimated):
        return trial
    roles = replace(reader.roles, arms=replace(arms, treated=own, control=others))
    reader = replace(reader, roles=roles, secondary_outcomes=(), received=None)
    whole = reader.read_design(frame, Notes()) if by_strata else reader.read(frame, Notes())
    if whole.design.arms.all():
        return trial
    places = np.searchsorted(whole.rows, trial.rows)
    if by_strata:
        chances = _by_strata(whole, places, context.notes)
    elif unbalanced(
        covariate_terms(whole.covariates), whole.design, whole.design.treated_share(), _BY_CHANCE
    ) or _shares_differ(*whole.design.stratum_counts.T):
        chances = estimate_propensities(propensity, whole, context.muted().stage(CENTER, 2))
    else:
        chances = None
    if chances is None:
        return trial
    context.notes.append(REWEIGHTED)
    weights = trial.design.row_weights / chances[places]
    return replace(trial, design=replace(trial.design, weights=weights))


def _by_strata(whole: Trial, places: Array, notes: Notes) -> Array | None:
    """Return the share of each row's stratum that is in the comparison, if those shares differ."""
    design = whole.design
    assert design.strata is not None
    is_compared = np.bincount(design.strata[places], minlength=len(design.stratum_counts)) > 0
    if (missed := int(np.sum(~is_compared[design.strata]))) > _MISPLACED * len(whole):
        notes.warn(
            Note(
                Kind.CAVEAT,
                f"Strata with $count of {len(whole):,} lack this arm or the control, so its effect "
                "refers to the other strata.",
                "To give all arms one population, leave those strata out.",
                rows=missed,
            )
        )
    return design.treated_share() if _shares_differ(*design.stratum_counts[is_compared].T) else None


def _shares_differ(units: Array, inside: Array) -> bool:
    """Tell whether strata differ by design in their share of units `inside` the comparison.

    Their shares then vary more than by chance. Or, in small blocks with fixed allocations, they
    vary less than by chance, and yet misplace a part of the population.
    """
    p = inside.sum() / units.sum()
    if len(units) < 2 or p == 1:
        return False
    below = chdtr(len(units) - 1, np.sum((inside - units * p) ** 2 / (units * p * (1 - p))))
    misplaced = np.abs(inside / inside.sum() - units / units.sum()).sum() / 2
    return bool(below > 1 - _BY_CHANCE or (below < _BY_CHANCE and misplaced > _MISPLACED))

"""Question arms that contradict the stated assignment."""

from __future__ import annotations

import math

import numpy as np

from sigtest.arrays import Array
from sigtest.design.balance import balanced_terms, covariate_terms, unbalanced
from sigtest.design.groups import columns_of
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes
from sigtest.notes import Kind, caveat
from sigtest.scores.propensity import Propensity

_BEYOND_CHANCE = 4  # standard errors, which one sound trial in 16,000 exceeds
_FALSE_ALARMS = 0.001  # of the check of covariates
# The p-values from which arms that are too even are allowed for, which does no harm where they
# arose by chance, and from which that is said.
_EVEN, _SURELY_EVEN = 0.01, 1e-4
_BALANCED_ROWS = 20_000  # show a difference of 4 points in the treated share
_MOST_RANGES = 10  # of a stated propensity, in each of which the treated share is checked
_UNSTATE = "Check it, or fit with propensity=None."
_UNSTATE_IN_R = "Check it, or fit with propensity=NULL."


def check_assignment(
    trial: Trial, reader: Reader, propensity: Propensity, notes: Notes, part: str = ""
) -> None:
    """Check the arms against a stated propensity, and against the sample weights."""
    design = trial.design
    if design.treated is None or propensity.estimated:
        return
    p, units = propensity.known(trial), design.unit_rows
    if not propensity.is_share(trial):
        check_stated(p[units], design.treated[units], 1, notes, part)
        if trial.propensity is not None and not part:
            _check_along(p[units], design.treated[units], reader, notes)
        if design.strata is not None and not part:
            _check_strata(p[units], design.treated[units], design.strata[units], reader, notes)
    if design.weights is not None:
        terms = design.unit_sums((design.row_weights - 1) * (design.treated - p))
        if abs(terms.sum()) > _BEYOND_CHANCE * np.sqrt(np.sum(terms**2)) + 1e-6:
            notes.warn(
                caveat(
                    "The weights $1 differ between the arms, which biases the effect. They must "
                    "describe sampling alone.",
                    "Give unequal chances of treatment as propensity= or strata=.",
                    str(reader.roles.sample_weight),
                )
            )


def check_stated(
    stated: Array, treated: Array, units: Array | int, notes: Notes, part: str = ""
) -> None:
    """Warn if a stated propensity cannot have made the assignment. Entries stand for `units`."""
    weights = np.broadcast_to(units, len(stated))
    expected, found = (np.average(x, weights=weights) for x in (stated, treated))
    se = math.sqrt(weights @ (stated * (1 - stated))) / weights.sum()
    if abs(found - expected) > _BEYOND_CHANCE * se:
        notes.warn(
            caveat(
                f"The stated propensity averages {expected:.3g}, but a share of {found:.3g} is "
                f"treated{part and ' in the ' + part}. If it is wrong, so is the p-value.",
                _UNSTATE,
                in_r=_UNSTATE_IN_R,
            )
        )


def _check_along(p: Array, treated: Array, reader: Reader, notes: Notes) -> None:
    """Warn if the treated share does not follow stated chances that vary, as errors may cancel."""
    from scipy import stats

    values, groups = np.unique(p, return_inverse=True)
    if len(values) == 1:
        return
    if len(values) > _MOST_RANGES:
        cuts = np.quantile(p, np.arange(1, _MOST_RANGES) / _MOST_RANGES)
        groups = np.unique(np.searchsorted(cuts, p), return_inverse=True)[1]
    units, found, expected = (np.bincount(groups, x) for x in (None, treated, p))
    # The binomial's tails are exact for few units, and no lighter than those of unequal chances.
    tails = np.minimum(
        stats.binom.cdf(found, units, expected / units),
        stats.binom.sf(found - 1, units, expected / units),
    )
    # A trend over all groups can show what no single one does.
    slope = p - np.average(p, weights=p * (1 - p))
    trend = abs(slope @ (treated - p)) - np.abs(slope).max() / 2
    has_trend = trend > _BEYOND_CHANCE * math.sqrt(slope**2 @ (p * (1 - p)))
    if has_trend or len(units) * tails.min() < stats.norm.sf(_BEYOND_CHANCE):
        k = int(tails.argmin())
        notes.warn(
            caveat(
                "The treated share does not follow the stated propensity $1: where that averages "
                f"{expected[k] / units[k]:.3g}, a share of {found[k] / units[k]:.3g} is treated. "
                "If it is wrong, so is the p-value.",
                _UNSTATE,
                str(reader.roles.propensity),
                in_r=_UNSTATE_IN_R,
            )
        )


def _check_strata(p: Array, treated: Array, strata: Array, reader: Reader, notes: Notes) -> None:
    """Warn if the strata's treated shares vary more than even coin flips would make them."""
    variances = np.bincount(strata, p * (1 - p))
    squared_z = np.bincount(strata, treated - p) ** 2 / variances
    kurtosis = np.bincount(strata, p * (1 - p) * (1 - 6 * p * (1 - p))) / variances**2
    # On the scale of its root, a chi-squared sum is nearly normal.
    count, spread = len(variances), math.sqrt(max(2 + float(kurtosis.mean()), 2) / 4)
    if math.sqrt(squared_z.sum()) - math.sqrt(count) > (_BEYOND_CHANCE + 1) * spread:
        notes.warn(
            caveat(
                "The treated share differs between strata of $1 by more than the stated propensity "
                "allows. If that is wrong, so is the p-value.",
                _UNSTATE,
                ":".join(columns_of(reader.roles.strata)),
                in_r=_UNSTATE_IN_R,
            )
        )


def check_balance(trial: Trial, propensity: Propensity, notes: Notes) -> None:
    """Warn if the covariates predict the arm, unless unequal losses have explained that."""
    if trial.design.treated is None or propensity.estimated:
        return
    if any(note.kind is Kind.ATTRITION for note in notes):
        return
    if trial.enrolled and trial.enrolled.covariates.columns:
        trial = trial.enrolled  # else what the losses did would be blamed on the assignment
    design, features, p = trial.design, trial.covariates, propensity.known(trial)
    if len(trial) > _BALANCED_ROWS:
        rows = np.linspace(0, len(trial) - 1, _BALANCED_ROWS).astype(np.intp)
        features, design, p = features.take(rows), design.take(rows), p[rows]
    if names := unbalanced(covariate_terms(features), design, p, _FALSE_ALARMS):
        notes.warn(
            caveat(
                "The arm can be predicted from $columns, by more than chance allows, so the "
                "p-value may be wrong.",
                "If the chance of treatment varied, state that with strata= or propensity=; if "
                "groups were assigned together, with cluster=. Leave out anything that was "
                "measured after treatment.",
                *names,
            )
        )


def is_balanced(trial: Trial, notes: Notes) -> bool:
    """Tell whether the assignment balanced covariates that were not named as strata."""
    if not balanced_terms(trial.covariates, trial.design, _EVEN):
        return False
    if names := balanced_terms(trial.covariates, trial.design, _SURELY_EVEN):
        notes.append(
            caveat(
                "The arms are more even within the levels of $columns than by chance, as "
                "under minimization, and the adjustment for covariates allows for that.",
                "If these levels are blocks or pairs, name them as strata= for a shorter interval.",
                *names,
            )
        )
    return True

"""Choose a mean score's null distribution: normal or t where that can be trusted, else draws.

The draws are new assignments, which are exact if the effect is the same for all. Where the scores
under another assignment are unknown, they are bootstrap samples.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.inference.contrasts import Contrast
from sigtest.inference.draws import Redraws, Resamples, draw_count, over_draws
from sigtest.inference.estimate import Estimate, NullDistribution, widest
from sigtest.inference.events import Hypothesis
from sigtest.inference.many_rows import MANY_GROUPS, Largest
from sigtest.inference.randomization import Units, redrawn_among_many, redrawn_statistics
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.inference.tails import MOST_SKEW, allow_for_tails

_GROUPS_FOR_T = 50  # clusters or small strata
_FEWEST_EFFECTIVE = 5  # units of the smaller arm, counted by their share of the variance
_PLENTY = 10_000  # independent rows, from which their own skew is known well enough


def null_distribution(
    estimate: Estimate,
    contrast: Contrast,
    sample: Sample,
    most_draws: int,
    about_events: Hypothesis | None,
) -> NullDistribution:
    """Return the statistic's distribution at the true value. `estimate` has the normal or t.

    `about_events` gives the score test, if the outcome is made of events.
    """
    design, is_auto = sample.design, sample.inference == "auto"
    if sample.inference == "normal" or not estimate.se > 0:
        return estimate.null
    errors = design.group_sums(contrast.terms(sample.scores.values, estimate.value))
    n_groups = int(np.count_nonzero(design.group_sums(np.abs(contrast.weights))))
    if is_auto and n_groups >= _PLENTY and _skewness(np.abs(errors)) < MOST_SKEW:
        return estimate.null  # it is not skewed, even where no tails cancel
    # The score test of a binary outcome has allowed for its skew, which the bootstrap would repeat.
    is_score_test = bool(estimate.hypothesis and sample.is_of_risks)
    has_enough = design.groups is None or n_groups >= _GROUPS_FOR_T
    if is_auto and is_score_test and sample.boundary and has_enough:
        return estimate.null  # and no redraw can move such an outcome by a margin
    units = Units.of(contrast, estimate.value, sample) if sample.scores.can_redraw else None
    left, right = sample.tails.skew_range(contrast.weights, design)
    is_normal = max(abs(_skewness(errors)), -left, right) < MOST_SKEW and has_enough
    if is_auto and is_normal and (units is None or _redraws_look_normal(units, estimate.value)):
        return estimate.null

    count = draw_count(sample.alpha, most_draws, n_groups if units is None else len(units.rows))
    if units is None:
        drawn = (
            _resampled_among_many(errors, sample, count)
            if n_groups > MANY_GROUPS
            else np.sort(bootstrap_statistics(errors[:, None], sample, count)[0])
        )
    elif n_groups > MANY_GROUPS:
        drawn = redrawn_among_many(units, sample, count)
    else:
        drawn = redrawn_statistics(units, estimate, sample, count)
    candidates = [drawn]
    quantiles = estimate.null.as_draws(count)
    if (left or right or sample.scores.depends_on_arm) and not is_score_test:
        candidates.append(allow_for_tails(quantiles, left, right))
    if about_events is not None:
        candidates.append(_score_test(estimate, about_events, quantiles))
    source = Resamples.name if units is None else Redraws.name
    return NullDistribution(draws=widest(*candidates), source=source)


def _score_test(estimate: Estimate, hypothesis: Hypothesis, quantiles: Array) -> Array:
    """Return the estimate's own statistic where the score test's reaches each quantile."""
    if estimate.hypothesis is not None:
        return quantiles
    t = estimate.value - estimate.se * np.sinh(np.linspace(-6, 6, 601))
    own, score = (x.statistic_at(t) for x in (estimate, replace(estimate, hypothesis=hypothesis)))
    return np.sort(np.interp(quantiles, np.fmax.accumulate(score), own, -np.inf, np.inf))


def bootstrap_statistics(errors: Array, sample: Sample, count: int) -> Array:
    """Return z in `count` resamples (Efron and Tibshirani 1993, chapter 12): sums by draws.

    `errors` has a row for each independent group and a column for each sum. Each column adds up
    to zero, so that the null hypothesis is true of what is resampled. Groups that enter no sum
    are left out, which holds the subgroup's size fixed.
    """
    active = errors.any(axis=1)
    errors, masses = errors[active], sample.masses[active, None]
    table = np.hstack([errors, errors**2, errors * masses]).T
    sums = over_draws(lambda counts: table @ counts, Resamples(len(errors)), count, sample.context)
    total, squares, with_mass = np.split(sums, 3)
    variance = sample.covariance(squares, (total, with_mass), (total, with_mass))
    return z_statistic(total, np.maximum(variance, 1e-14 * squares))


def _resampled_among_many(errors: Array, sample: Sample, count: int) -> Array:
    largest = Largest.of(errors * errors, sample.context)
    errors = errors[largest.kept] * largest.factors
    table, draws = np.array([errors, errors**2]), Resamples(len(errors), of_many=True)
    sums, squares = over_draws(lambda counts: table @ counts, draws, count, sample.context)
    return largest.statistics(sums - errors.sum(), squares, sample.context)


def _skewness(errors: Array) -> float:
    """Estimate the skewness of a sum of independent terms with mean zero."""
    scaled = errors / (np.abs(errors).max(initial=0) or 1.0)
    squares = scaled * scaled
    return float(squares @ scaled / max(np.sum(squares) ** 1.5, 1e-100))


def _redraws_look_normal(units: Units, value: float) -> bool:
    """Judge from the moments that the sum has over assignments if nobody is affected."""
    residuals, p = units.residuals + value * units.shifts, units.p
    residuals /= np.abs(residuals).max() or 1.0
    variances = residuals**2 / (p * (1 - p))
    total = variances.sum()
    skew = np.sum(variances * residuals * (1 - 2 * p) / (p * (1 - p))) / (total**1.5 or 1.0)
    effective = total**2 / (np.sum(variances**2 / np.minimum(p, 1 - p)) or 1.0)
    return bool(abs(skew) < MOST_SKEW and effective >= _FEWEST_EFFECTIVE)

"""Every candidate's statistic in the data. It is the z that the summary would print for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.follow_up import lacks_follow_up
from sigtest.design.assignment import Design
from sigtest.inference.events import implied_variance
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import variance_of_sum, z_statistic
from sigtest.inference.tally import event_moments, follow_up_marks
from sigtest.kernels.criteria import SQUARE
from sigtest.kernels.lanes import LANES
from sigtest.kernels.search import Terms
from sigtest.learners.training import score_stats
from sigtest.scores.base import ipw_factor
from sigtest.search.candidates import EITHER, EVERYONE, Candidates
from sigtest.workers import Workers

# A rule must span this many clusters of each arm, or this share of all. With fewer, its z could
# not reach the search's critical value, and its interval would have no end.
_GROUPS_OF_AN_ARM, _MOST_GROUPS = 6, 0.75
_BALANCED = 0.05  # this near to equal arms, a variance hardly depends on who was treated


@dataclass(frozen=True)
class Observed:
    """The candidates' sums and statistics, turned so that higher is better.

    Attributes
    ----------
    terms
        What each row adds to a rule's sum: its weighted score, less the mean for heterogeneity.
    masses
        Each rule's sum of sample weights.
    share
        Where effects are compared, a rule's share of the rows. Its own rows then count
        1 - share, and the others -share. Otherwise 0.
    is_listed
        Whether a rule is large enough, keeps to the `budget`, and has events and follow-up.
    z
        Each rule's statistic; 0 for one that is not listed, or lacks an arm.
    is_score_test
        Whether the variances are those that the null hypothesis implies for events.
    floors
        What each row adds to the least variance that a rule may have, if there is one.
    """

    terms: Array
    totals: Array
    masses: Array
    share: Array
    is_listed: Array
    z: Array
    fewest: int
    sign: int
    heterogeneity: bool
    is_score_test: bool
    floors: Array | None
    budget: float


def row_terms(sample: Sample, sign: int, heterogeneity: bool) -> Array:
    """Return what each row adds to a rule's sum."""
    weights, scores = sample.design.row_weights, sign * sample.scores.values
    return np.asarray(weights * (scores - heterogeneity * np.average(scores, weights=weights)))


def variance_shares(terms: Array, groups: Array | None) -> Array:
    """Share the variance of each group's sum among its rows, as the learners do."""
    if groups is None:
        return terms**2
    return np.array(score_stats(terms, Design(len(terms), groups=groups))[:, SQUARE])


def has_equal_arms(p: Array) -> bool:
    """Tell whether every propensity is so near to a half that no redraw moves a variance."""
    return bool(np.abs(p - 0.5).max() <= _BALANCED)


def of_contrasts(squares: Array, share: Array) -> Array:
    """Turn each rule's sum of squares into that of its contrast. The first rule is everyone."""
    return np.asarray((1 - 2 * share) * squares + share**2 * squares[0])


def rule_statistics(
    candidates: Candidates,
    sample: Sample,
    fewest: int,
    sign: int,
    heterogeneity: bool,
    budget: float = 1.0,
) -> Observed:
    """Compute z for the rules of at least `fewest` rows, and at most this share by weight."""
    design, workers = sample.design, sample.context.workers
    weights = design.row_weights
    terms = row_terms(sample, sign, heterogeneity)
    treated = np.arange(len(terms)) % 2 > 0 if design.treated is None else design.treated
    control, treated, totals, squares = candidates.sums(
        [~treated, treated, terms, terms**2], workers
    )
    masses, with_mass = control + treated, totals
    if design.weights is not None or design.groups is not None:
        group_masses = weights if design.groups is None else sample.masses[design.groups]
        masses, with_mass = candidates.sums([weights, terms * group_masses], workers)
    share = heterogeneity * masses / masses[0]
    totals, with_mass = totals - share * totals[0], with_mass - share * with_mass[0]
    squares = of_contrasts(squares, share)
    if design.groups is not None:
        squares = _squared_group_sums(candidates, terms, design.groups, share)
    is_score_test = bool(sample.events and (heterogeneity or sample.boundary))
    floors = None
    if sample.events and not is_score_test and (found := _variance_floors(sample, terms)):
        floors, (own, least) = found[1], candidates.sums(found, workers)
        squares = squares * np.maximum(least / np.maximum(own, 1e-12 * own[0] + 1e-300), 1)
    variances = sample.covariance(squares, (totals, with_mass), (totals, with_mass))
    if heterogeneity:  # as in the draws, which matters where the weights are very unequal
        groups = design.n_groups
        variances = variance_of_sum(totals, squares, groups) * groups / max(groups - 1, 1)
    if is_score_test:
        variances = _implied_by_the_null(candidates, sample, variances, masses, heterogeneity)
    is_listed, has_arms = _testable(
        candidates, sample, np.array([control, treated]), fewest, heterogeneity
    )
    is_listed &= masses <= (budget + 1e-12) * masses[0]
    # Passing over a rule in the data alone, and not in the draws, is conservative.
    z = z_statistic(totals, variances) * (is_listed & has_arms & (variances > 1e-12 * squares[0]))
    return Observed(
        terms,
        totals,
        masses,
        share,
        is_listed,
        z,
        fewest,
        sign,
        heterogeneity,
        is_score_test,
        floors,
        budget,
    )


def _variance_floors(sample: Sample, terms: Array) -> tuple[Array, Array] | None:
    """Return what each row adds to the variance of events, and to the least that it may be.

    An arm that happens to have no events in a rule looks free of noise. So the floor pools the
    arms. A rule that happens to have only small amounts looks precise too, so the floor is then in
    proportion to the amounts and not to their squares, as in a quasi-Poisson model.
    """
    design, p = sample.design, sample.scores.propensities
    assert sample.events is not None
    assert p is not None
    if sample.is_of_risks and has_equal_arms(p):
        return None
    factors = ipw_factor(design.arms, p)
    shares = variance_shares(terms / factors, design.units)
    floors = shares / (p * (1 - p))
    if not sample.is_of_risks:
        amounts = np.abs(sample.trial.known_outcome - sample.events.base)
        amounts = amounts * design.row_weights**2 / (p * (1 - p))
        floors = amounts * (floors.sum() / amounts.sum())
    return shares * factors**2, floors


def _implied_by_the_null(
    candidates: Candidates, sample: Sample, variances: Array, masses: Array, heterogeneity: bool
) -> Array:
    """Move the variances to those of the score test, at the margin or at one effect for all."""
    assert sample.events is not None
    weights, treated = sample.design.row_weights, sample.design.arms
    moments = event_moments(weights, sample.trial, sample.scores)[:3]
    columns = [x * arm for x in moments for arm in (~treated, treated)]
    inside = candidates.sums(columns, sample.context.workers).reshape(3, 2, -1)
    sides, effect, factor = [inside], sample.boundary, masses
    if heterogeneity:
        sides.append(inside[..., :1] - inside)
        effect += np.average(sample.scores.values, weights=weights)
        factor = masses * (1 - masses / masses[0])
    risks = [sample.events.risks(*side) for side in sides]
    observed = factor**2 * np.sum([side.observed_variance for side in risks], axis=0)
    implied = factor**2 * np.sum([side.variance_if(effect) for side in risks], axis=0)
    return implied_variance(variances, observed, implied)


def _squared_group_sums(candidates: Candidates, terms: Array, groups: Array, share: Array) -> Array:
    """Add up the squares of the groups' own sums, with a block of groups in the place of draws."""
    unit, order = np.sqrt(np.mean(terms**2)) or 1.0, np.argsort(groups, kind="stable")
    ends = np.flatnonzero(np.diff(groups[order] // LANES)) + 1
    found, rules = np.zeros(len(share)), candidates.rules(np.ones(len(share)), share)
    for rows in np.split(order, ends):
        own = Terms.of(0.0, terms[rows] / unit, groups[rows] % LANES)
        found += candidates.squares(candidates.grid_of(rows), np.eye(LANES), own, rules)
    return found * unit**2


def _has_enough_groups(
    candidates: Candidates, design: Design, groups: Array, fewest: int, heterogeneity: bool
) -> Array:
    """Tell which rules span enough clusters of each arm, counting uneven ones as fewer."""
    treated, control = design.arm_units()
    needed = _GROUPS_OF_AN_ARM * (treated + control) / (min(treated, control) or treated / 2)
    sizes, found = np.bincount(groups), np.ones(len(candidates.families), bool)
    if fewest >= needed * sizes.max():
        return found
    needed = min(needed, _MOST_GROUPS * design.length**2 / np.sum(sizes**2))
    (rows,) = candidates.sums([1.0], Workers())
    for outside in range(1 + heterogeneity):
        share = np.full(len(rows), outside)
        squares = _squared_group_sums(candidates, np.ones(design.length), groups, share)
        found &= (rows - outside * design.length) ** 2 >= needed * squares
    return found


def _testable(
    candidates: Candidates, sample: Sample, rows: Array, fewest: int, heterogeneity: bool
) -> tuple[Array, Array]:
    """Tell which rules pass the guards of a subgroup, and which have two `rows` of each arm."""
    trial, workers, outcome = sample.trial, sample.context.workers, sample.trial.known_outcome
    marks = follow_up_marks(trial, sample.scores) if sample.scores.pseudo else ()
    counts = candidates.sums(
        [x & (trial.design.arms == arm) for x in marks for arm in (0, 1)], workers
    )
    inside = np.vstack([rows, counts]).reshape(1 + len(marks), 2, -1)
    sides = [inside, inside[..., :1] - inside] if heterogeneity else [inside]
    is_listed = np.all([side[0].sum(axis=0) >= fewest for side in sides], axis=0)
    if sample.scores.pseudo:
        is_listed &= ~np.any([lacks_follow_up(*side) for side in sides], axis=0)
    if (groups := trial.design.groups) is not None:
        is_listed &= _has_enough_groups(candidates, trial.design, groups, fewest, heterogeneity)
    if not heterogeneity:
        # Under a large effect, leaving out a few unlucky rows would otherwise beat everyone.
        is_listed &= (candidates.families != EITHER) | (len(trial) - rows.sum(axis=0) >= fewest)
        values, ties = np.unique(outcome, return_counts=True)
        alike = candidates.sums([outcome == value for value in values[ties >= fewest]], workers)
        is_listed &= (alike < inside[0].sum(axis=0)).all(axis=0)
        is_listed |= candidates.families == EVERYONE
    return is_listed, np.min([side[0] for side in sides], axis=(0, 1)) >= 2

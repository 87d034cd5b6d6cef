"""Weigh every contrast, instead of keeping the best.

A contrast with the statistic z has the Bayes factor exp(k z^2 / 2) / sqrt(1 + v), where v is the
prior variance of its true z and k = v / (1 + v). Their weighted sum is the statistic of a test,
which the search's draws calibrate, so that its validity does not rest on the prior. The same
weights say which covariate matters, and how far to shrink a group's effect toward everyone's.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from sigtest.arrays import Array
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.kernels.search import PRIOR_VARIANCE, SQUARINGS
from sigtest.search.axes import Bins
from sigtest.search.candidates import (
    ONE,
    QUIET,
    QUIET_AND_ONE,
    TWO,
    Candidates,
    prognostic_covariates,
    smallest_rule,
)
from sigtest.search.maxima import BinDraws, replays
from sigtest.search.statistics import Observed, rule_statistics
from sigtest.tables.features import Features

# The prior's mass on each kind of contrast. Within a kind, a part goes to the covariates that
# predict the outcome, since those modify effects far more often. The rest is spread evenly.
_FOR_PROGNOSTIC, _PREDICTS = 0.5, 4.0  # that part, and the squared z from which a covariate counts
_PROFILES = 0.35
_MASSES = {ONE: 0.35, TWO: 0.3, QUIET: 0.1, QUIET_AND_ONE: 0.3}
_K = PRIOR_VARIANCE / (1 + PRIOR_VARIANCE)
_SAMPLED = 256  # rules that stand for all, in proportion to their weights
_CELLS = 4_000_000  # rules times rows that are looked at
_BLOCK_ROWS = 16_384
_OWN_EFFECT = 0.1  # the odds that a group has an effect of its own, if effects surely vary


@dataclass(frozen=True)
class Profile:
    """How the effect may follow one covariate: a trend in its ranks, or an effect for each level.

    `contrasts` has a row for the trend, or for each level, and a column for each bin.
    """

    bins: Bins
    contrasts: Array
    masses: Array
    degrees: int

    @classmethod
    def of(cls, bins: Bins, weights: Array) -> Profile:
        """Center the ranks, on which a missing value is neutral, or the levels' indicators."""
        masses = np.bincount(bins.codes, weights, bins.n_bins)
        if bins.is_ordered and masses[1:].any():
            ranks = np.cumsum(masses[1:]) - masses[1:] / 2 - masses[1:].sum() / 2
            return cls(bins, np.append(0, ranks)[None] / masses.sum(), masses, 1)
        present = np.flatnonzero(masses)
        contrasts = np.eye(len(masses))[present] - (masses[present] / masses.sum())[:, None]
        return cls(bins, contrasts, masses, max(len(present) - 1, 1))

    @property
    def sizes(self) -> Array:
        """Each contrast's weighted sum of squares."""
        return np.asarray(self.contrasts**2 @ self.masses)

    def squared_z(self, sums: Array, variances: Array, whole: float) -> Array:
        """Add up the squared z of the contrasts, whose own `variances` may be too small.

        A level with few rows or events can look precise, so each is given at least its part of
        the `whole` variance.
        """
        floor = (self.sizes * whole / self.masses.sum())[:, None]
        z = z_statistic(self.contrasts @ sums, np.maximum(variances, floor))
        return np.asarray(np.mean(z**2, axis=0) * self.degrees)

    def log_factor(self, squared_z: Array) -> Array:
        """Return the log of the Bayes factor. The degrees of freedom share the prior variance."""
        v = PRIOR_VARIANCE / self.degrees
        return np.asarray(v / (1 + v) * squared_z / 2 - self.degrees * math.log1p(v) / 2)

    def in_draws(self, draws: BinDraws) -> Array:
        """Return the log of the Bayes factor in each draw."""
        variances = self.contrasts**2 @ draws.variances
        if draws.covariance is not None:
            true = np.sum(self.contrasts @ draws.covariance * self.contrasts, axis=1)
            variances *= (true / np.maximum(self.contrasts**2 @ draws.expected, 1e-300))[:, None]
        whole = draws.expected.sum() if draws.covariance is None else np.trace(draws.covariance)
        return self.log_factor(self.squared_z(draws.sums, variances, whole))


def weigh_evidence(features: Features, sample: Sample, weights: Array | None = None) -> Evidence:
    """Weigh the evidence that the mean score varies with any of the features.

    `weights` are the sample weights, if the design has been given others.
    """
    fewest = smallest_rule(len(features))
    paired = prognostic_covariates(features, sample.trial.outcome)
    candidates = Candidates.of(features, 2, paired, fewest / len(features))
    observed = rule_statistics(candidates, sample, fewest, 1, True)
    return Evidence(candidates, observed, sample, weights)


@dataclass(frozen=True)
class Evidence:
    """The contrasts of a search for heterogeneity, and one profile for each covariate."""

    candidates: Candidates
    observed: Observed
    sample: Sample
    sample_weights: Array | None = None

    @cached_property
    def pvalue(self) -> float:
        """The p-value of one test that the effect varies with any covariate."""
        bins, found = [x.bins for x in self._profiles], []
        for kind in replays(self.observed, self.sample):
            drawn = kind.run(self.candidates, self.observed, self.sample, bins, self._prior)
            logs = [x.in_draws(draws) for x, draws in zip(self._profiles, drawn.bins, strict=True)]
            with np.errstate(over="ignore"):
                total = drawn.weighed / math.sqrt(
                    1 + PRIOR_VARIANCE
                ) + _PROFILES * self._chances @ np.exp(logs)
            found.append((1 + np.sum(np.log(total + 1e-300) >= self._log_total)) / (1 + len(total)))
        return float(max(found))

    @cached_property
    def shares(self) -> Array:
        """Each covariate's share of the evidence. Two covariates halve that of their pair."""
        grid, (of_rules, of_profiles) = self.candidates.grid, self._weights
        owners = np.array(self.candidates.covariates)[grid.pairs]
        by_pair = np.add.reduceat(of_rules, grid.first_rule[:-1]) / (owners >= 0).sum(axis=1).clip(
            min=1
        )
        found = (
            of_profiles
            + np.bincount(owners.ravel() + 1, np.repeat(by_pair, 2), len(of_profiles) + 1)[1:]
        )
        return np.asarray(found / (found.sum() or 1.0))

    def shrunken(self, members: Array, chosen_from: int = 10) -> tuple[Array, Array]:
        """Return the posterior mean and sd of each group's effect minus everyone's.

        `members` weighs each group's rows. The prior gives even odds to no heterogeneity. One
        contrast cannot describe every large trial, so what it leaves of a group's own estimate
        is weighed and shrunken in turn, with more doubt if the group was `chosen_from` very many.
        """
        log_odds = self._log_total - math.log(self._prior.sum() + _PROFILES)
        mean, square = special.expit(log_odds) * self._moments(members)
        own, se = self.deviations(members)
        z = z_statistic(own - mean, se**2) * (se > 0)
        prior = math.log(_OWN_EFFECT) + special.log_expit(log_odds - math.log(chosen_from))
        chance = special.expit(prior + _log_factor(z))
        rest = _kept(z**2) * (own - mean)
        variance = square - mean**2 + chance * (_K * se**2 + (1 - chance) * rest**2)
        return mean + chance * rest, np.sqrt(variance.clip(min=0))

    @cached_property
    def overall_se(self) -> float:
        """The standard error of everyone's effect, from which the deviations are measured."""
        design = self.sample.design
        return float(np.linalg.norm(design.group_sums(self.observed.terms))) / design.length

    def deviations(self, members: Array) -> tuple[Array, Array]:
        """Return each group's own estimate minus everyone's, and its standard error."""
        design, terms = self.sample.design, self.observed.terms
        weights, found = design.row_weights, []
        pooled = self.overall_se**2 * design.length
        for inside in members:
            mass = max(weights @ inside, 1e-300)
            contrast = inside - mass / design.length
            variance = np.sum(design.group_sums(terms * contrast) ** 2)
            floor = weights @ contrast**2 * pooled if self.observed.is_score_test else 0.0
            found.append((terms @ inside / mass, math.sqrt(max(variance, floor, 0)) / mass))
        own, se = np.reshape(found, (-1, 2)).T
        return own, se

    @cached_property
    def _profiles(self) -> list[Profile]:
        with_all_levels = {bins.position: bins for bins in self.candidates.categories}
        weights = self.sample.design.row_weights
        return [
            Profile.of(with_all_levels.get(x.position, x), weights) for x in self.candidates.bins
        ]

    @cached_property
    def _chances(self) -> Array:
        """Each covariate's share of the prior. It does not use the arms, and so holds in draws."""
        sample, count = self.sample, len(self._profiles)
        weights = sample.design.row_weights if self.sample_weights is None else self.sample_weights
        strengths = np.zeros(count)
        if sample.design.treated is not None:
            outcome = sample.scores.outcome_of(sample.trial)
            terms = weights * (outcome - np.average(outcome, weights=weights))
            for j, profile in enumerate(self._profiles):
                sums = np.bincount(profile.bins.codes, terms, profile.bins.n_bins)[:, None]
                squared_z = profile.squared_z(sums, np.zeros((1, 1)), terms @ terms)[0]
                strengths[j] = max(squared_z / profile.degrees - _PREDICTS, 0)
        if not strengths.any():
            return np.full(count, 1 / max(count, 1))
        return np.asarray(
            (1 - _FOR_PROGNOSTIC) / count + _FOR_PROGNOSTIC * strengths / strengths.sum()
        )

    @cached_property
    def _prior(self) -> Array:
        """Each rule's prior mass. A pair of covariates has it in proportion to both of theirs."""
        grid, is_listed = self.candidates.grid, self.observed.is_listed
        counts = np.add.reduceat(is_listed.astype(int), grid.first_rule[:-1])
        first, second = np.array(self.candidates.covariates)[grid.pairs].T
        chances = np.append(self._chances, 1.0)  # which is where the covariate -1 looks
        is_interval = (grid.family == TWO) & (second < 0)
        of_pairs = (
            chances[first]
            * np.where(is_interval, chances[first] / 2, chances[second])
            * (counts > 0)
        )
        in_family = np.bincount(grid.family, of_pairs).clip(min=1e-300)
        of_pairs *= (
            np.array([_MASSES.get(family, 0.0) for family in grid.family]) / in_family[grid.family]
        )
        return np.asarray(
            is_listed * np.repeat(of_pairs / counts.clip(min=1), np.diff(grid.first_rule))
        )

    @cached_property
    def _u(self) -> Array:
        """Each rule's sum over the root of its squares, as the draws have it."""
        z, groups = self.observed.z, self.sample.design.n_groups
        return np.asarray(z * np.sqrt(groups / (groups - 1 + z**2)))

    @cached_property
    def _profile_sums(self) -> list[tuple[Array, Array, float]]:
        """Each profile's sums by bin, its contrasts' variances, and its squared z."""
        terms, groups, found = self.observed.terms, self.sample.design.groups, []
        squares = terms**2
        for profile in self._profiles:
            codes, size, contrasts = profile.bins.codes, profile.bins.n_bins, profile.contrasts
            sums = np.bincount(codes, terms, size)
            if groups is None:
                by_bin = np.bincount(codes, squares, size)
                variances, whole = contrasts**2 @ by_bin, by_bin.sum()
            else:
                table = sparse.csr_matrix((terms, (groups, codes)), (groups.max() + 1, size))
                covariance = (table.T @ table).toarray()
                variances = np.sum(contrasts @ covariance * contrasts, axis=1)
                whole = np.trace(covariance)
            found.append(
                (
                    sums,
                    variances,
                    float(profile.squared_z(sums[:, None], variances[:, None], whole)[0]),
                )
            )
        return found

    @cached_property
    def _logs(self) -> tuple[Array, Array]:
        """The log of prior mass times Bayes factor, of the rules and of the profiles."""
        steps = 2**SQUARINGS
        of_rules = steps * np.log1p(_K * self._u**2 / 2 / steps) - math.log1p(PRIOR_VARIANCE) / 2
        of_profiles = [
            x.log_factor(np.array(z2))
            for x, (*_, z2) in zip(self._profiles, self._profile_sums, strict=True)
        ]
        with np.errstate(divide="ignore"):
            return of_rules + np.log(self._prior), np.array(of_profiles) + np.log(
                _PROFILES * self._chances
            )

    @cached_property
    def _log_total(self) -> float:
        return float(special.logsumexp(np.concatenate([*self._logs, [-700.0]])))

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The posterior chances of the rules and of the profiles, if the effect varies."""
        of_rules, of_profiles = (np.exp(x - self._log_total) for x in self._logs)
        return of_rules, of_profiles

    def _moments(self, members: Array) -> Array:
        """Return the first two moments of the groups' deviations, if the effect varies."""
        (of_rules, of_profiles), observed = self._weights, self.observed
        places = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * of_rules.sum()
        rules, counts = np.unique(
            np.cumsum(of_rules).searchsorted(places).clip(max=len(of_rules) - 1), return_counts=True
        )
        likely = np.flatnonzero(of_profiles > 1e-6)
        profiles = [self._profiles[j] for j in likely]
        overlaps = self._overlaps(members, rules, profiles)

        def moments(effects: Array, squared_z: Array | float, kept: Array) -> Array:
            return np.array(
                [kept * effects, effects**2 * (kept**2 + kept / np.maximum(squared_z, 1e-12))]
            )

        share, squared_z = observed.share[rules], observed.z[rules] ** 2
        gaps = (
            observed.totals[rules]
            / np.maximum(observed.masses[rules] * (1 - share), 1e-300)
            * (squared_z > 0)
        )
        effects = gaps * (overlaps[0] - share)
        found = moments(effects, squared_z, _kept(squared_z)) @ counts * of_rules.sum() / _SAMPLED
        for j, profile, in_bins in zip(likely, profiles, overlaps[1:], strict=True):
            sums, variances, z2 = self._profile_sums[j]
            # A level's effect is its own mean, and so is taken against all rows, not the others.
            sizes = profile.sizes if profile.bins.is_ordered else profile.masses[profile.masses > 0]
            reach = in_bins @ profile.contrasts.T / np.maximum(sizes, 1e-300)
            kept = _kept(np.array(z2), profile.degrees)
            mean = kept * reach @ (profile.contrasts @ sums)
            found += of_profiles[j] * np.array([mean, mean**2 + kept * reach**2 @ variances])
        return np.asarray(found)

    def _overlaps(self, members: Array, rules: Array, profiles: list[Profile]) -> list[Array]:
        """Return the share of each group that is in each rule, and then in each profile's bins."""
        weights, length = self.sample.design.row_weights, members.shape[1]
        sizes = [len(rules), *(x.bins.n_bins for x in profiles)]
        some = np.arange(0, length, math.ceil(sum(sizes) * length / _CELLS))
        found = np.zeros((len(members), sum(sizes) + 1))
        for rows in np.array_split(some, math.ceil(len(some) / _BLOCK_ROWS)):
            in_bins = (x.bins.codes[rows] == np.arange(x.bins.n_bins)[:, None] for x in profiles)
            marks = np.vstack(
                [self.candidates.members(rules, rows), *in_bins, np.ones(len(rows), bool)]
            )
            found += (members[:, rows] * weights[rows].astype(np.float32)) @ marks.T.astype(
                np.float32
            )
        # A group that was missed is taken to be like everyone.
        everyone = np.concatenate(
            [self.observed.share[rules], *(x.masses / x.masses.sum() for x in profiles)]
        )
        shares = (found[:, :-1] + 1e-9 * everyone) / (found[:, -1:] + 1e-9)
        return np.split(shares, np.cumsum(sizes)[:-1], axis=1)


def _log_factor(z: Array) -> Array:
    return np.asarray(_K * z**2 / 2 - math.log1p(PRIOR_VARIANCE) / 2)


def _kept(squared_z: Array, degrees: int = 1) -> Array:
    """Return the share of an estimate that shrinking keeps: the prior's, or more if it is large."""
    v = PRIOR_VARIANCE / degrees
    return np.asarray(np.maximum(v / (1 + v), 1 - degrees / np.maximum(squared_z, 1e-12)))

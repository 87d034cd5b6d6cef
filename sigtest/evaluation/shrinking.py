"""Learn the adaptive evaluation's region, and see no arm but those of the rows that it reveals."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import SPLIT
from sigtest.design.splitting import draw_holdout
from sigtest.design.trial import Trial
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.study import Study
from sigtest.inference.statistic import z_statistic
from sigtest.learners.support.chiseling import Guide, chisel
from sigtest.learners.training import Goal
from sigtest.models.base import Blend, Model, predict
from sigtest.models.region import Region
from sigtest.models.regression import Regressions
from sigtest.rules.policy import rule_features, switch_signs
from sigtest.scores.base import ipw_factor, is_binary
from sigtest.search.quiet import is_uneven

# The share that is revealed at random first: of rows, and of clusters or small strata, which
# later cuts seldom empty.
_FIRST_ROWS, _FIRST_GROUPS = 0.1, 0.35
# The first look's share of the level, if the noise is even. It falls with the square of the gain
# that leaving out noisy rows promises, since everyone is then a poor bet.
_FIRST_LOOK, _LEAST_FIRST_LOOK = 0.45, 0.1
# Under method="auto", the effect may follow the expected outcome or the noise. These are their
# prior shares, beside 1 for all covariates together.
_FOLLOWS_OUTCOME, _FOLLOWS_NOISE = 0.15, 0.1
_PREDICTS = 0.02  # the R^2 from which there is an expected outcome to follow
_PRIOR_UNITS = 4  # pull a stratum's treated share among revealed rows toward the overall one
_FEWEST_EVENTS = 10  # expected in the region: a handful can neither pass a test nor bound an effect
_JUDGED_ROWS = 10_000  # are enough to see how uneven the noise is


@dataclass(frozen=True)
class Shrinker:
    """The rows that are revealed `first`, propensities `p` for learning, and the guide."""

    study: Study
    residuals: Array
    first: Array
    p: Array | None
    guide: Guide

    @classmethod
    def of(cls, study: Study, blind: BlindScores) -> Shrinker:
        """Gather what may be known before any cut."""
        first = _first_rows(study)
        p = _propensities_seen(study, first)
        residuals = study.plan.sign * switch_signs(study.trial) * blind.residuals
        return cls(study, residuals, first, p, _guide(study, blind, first, p))

    def first_look_share(self) -> float:
        """Return the share of the level for the test of everyone: all, if nothing can be cut."""
        features = self.guide.features
        if self.study.plan.budget < 1:  # everyone is no choice
            return 0.0
        if not features.columns:
            return 1.0
        variances = np.sort(predict(self.guide.derived[-1][0], features.thinned(_JUDGED_ROWS)))
        z = z_statistic(np.arange(1, len(variances) + 1), np.cumsum(variances))
        gain = z[len(z) // 10 :].max() / z[-1]
        return max(_FIRST_LOOK / float(gain) ** 2, _LEAST_FIRST_LOOK)

    def shrink(self) -> tuple[Region, Array]:
        """Return the region, and which rows were revealed."""
        plan = self.study.plan
        for_value = len(self.residuals) if plan.objective == "value" else None
        goal = Goal(test_rows=for_value, alpha=plan.alpha, budget=plan.budget)
        return chisel(self.guide, self.first, self._reveal, goal, self.study.context)

    def _reveal(self, rows: Array) -> Array:
        if self.p is None:
            return np.asarray(self.residuals[rows])
        arms = self.study.trial.design.arms[rows]
        return np.asarray(ipw_factor(arms, self.p[rows]) * self.residuals[rows])


def _first_rows(study: Study) -> Array:
    design = replace(study.trial.design, treated=None)
    share = _FIRST_ROWS if design.length < 1.5 * design.n_groups else _FIRST_GROUPS
    # Strata are given as one, so that none is kept whole for the sake of the small share.
    return draw_holdout(replace(design, strata=None), share, study.context.stage(SPLIT).rng)


def _propensities_seen(study: Study, first: Array) -> Array | None:
    """Return propensities for learning. The treated share of all rows would use hidden arms."""
    trial, propensity = study.trial, study.settings.recipe.propensity
    design = trial.design
    if design.treated is None:
        return None
    if not propensity.is_share(trial):
        return propensity.known(trial)
    strata = np.zeros(len(trial), int) if design.strata is None else design.strata
    seen = first[design.unit_rows]
    units, treated = (
        np.bincount(strata[design.unit_rows], x)
        for x in (seen, seen & design.arms[design.unit_rows])
    )
    overall = (treated.sum() + _PRIOR_UNITS / 2) / (units.sum() + _PRIOR_UNITS)
    return np.asarray(((treated + _PRIOR_UNITS * overall) / (units + _PRIOR_UNITS))[strata])


def _variance(study: Study, blind: BlindScores, rows: Array) -> Model:
    """Model the noise, if it clearly varies.

    A model that only dodged a few large residuals would choose hidden rows by their outcomes,
    which inflates the level where one arm has a long tail, and shrinks a real effect.
    """
    fit, residuals = blind.fit_variance(study, rows, in_sample=True), blind.residuals[rows]
    if is_uneven(fit.out_of_fold, residuals):
        return fit.model
    return Blend(float(np.mean(residuals**2)) or 1.0)


def _guide(study: Study, blind: BlindScores, first: Array, p: Array | None) -> Guide:
    trial, is_auto = study.trial, study.settings.learner.name == "auto"
    features = rule_features(trial, study.settings.reference)
    design = replace(trial.design, treated=None)
    # The sizes of the user's own scores say too much, so only the first rows show their noise.
    seen = np.flatnonzero(first | blind.has_arms)
    derived = [(_variance(study, blind, seen), _FOLLOWS_NOISE * is_auto)]
    if is_auto and blind.has_arms and len(features.columns) > 1:
        rows = Regressions(features, design, study.context.stage(SPLIT, 1))
        outcome = study.net_outcome(trial, blind.sample.plain_scores)
        expected = rows.linear(outcome, design.row_weights)
        if np.var(outcome - expected.out_of_fold) < (1 - _PREDICTS) * outcome.var():
            derived.insert(0, (expected.model, _FOLLOWS_OUTCOME))
    if study.plan.budget < 1 and study.plan.objective == "value":  # rank by the effect alone
        derived.append((Blend(float(np.mean(blind.residuals[seen] ** 2)) or 1.0), 0.0))
    residuals = blind.residuals * (first | blind.has_arms)
    design_effect = np.sum(design.unit_sums(residuals) ** 2) / (np.sum(residuals**2) or 1.0)
    to_scores = max(design_effect, 1.0) / (1.0 if p is None else p * (1 - p))
    return Guide(features, design, tuple(derived), to_scores, _rows_for_events(trial))


def _rows_for_events(trial: Trial) -> int:
    """Count the rows that hold enough of a rare outcome. The count of events needs no arms."""
    values = trial.outcome_or_event
    share = float(np.mean(values == values.max()))
    if not is_binary(values) or share == 1:
        return 0
    rarer = min(share, 1 - share) if trial.follow_up is None else share
    return math.ceil(_FEWEST_EVENTS / rarer)

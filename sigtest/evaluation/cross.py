"""Average the sequential z over several orders of the folds, and calibrate that by redraws.

Every rule is learned again under each redrawn assignment, so the test is exact if treatment
affects nobody (compare the paper's section 8.5).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import LEARN, stream
from sigtest.design.splitting import draw_folds
from sigtest.errors import SigtestError
from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation.base import conflict
from sigtest.evaluation.finish import Choice
from sigtest.evaluation.sequential import N_FOLDS, Sequential, in_sequence
from sigtest.evaluation.study import Settings, Study
from sigtest.inference.draws import DRAWS, Redraws
from sigtest.inference.estimate import Estimate, NullDistribution, widest
from sigtest.inference.sample import Sample
from sigtest.inference.statistic import z_statistic
from sigtest.inference.sums import Sums
from sigtest.learners.registry import Learner
from sigtest.learners.training import TrainingSet
from sigtest.scores.base import ipw_factor
from sigtest.state import Estimates, Plan
from sigtest.workers import Workers

# Orders and redraws: for a tree, which the kernel relearns in bulk, and for other learners.
_BULK, _ONE_BY_ONE = (10, 999), (3, 199)
_IN_THE_TAIL = 5  # at any level, there are enough redraws for this many to be significant
# If a fifth of the first redraws beat the data, more of them cannot change the verdict.
_FIRST_REDRAWS, _HOPELESS = 99, 0.2
_BATCH = 11  # redraws in one task


class Cross(Sequential):
    """Shows that some subgroup benefits, with less luck of the split than one order has."""

    name = "cross"

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse what cannot be redrawn."""
        unknown = 'Redrawing needs a known assignment mechanism. Use evaluation="sequential".'
        if not settings.has_arms:
            yield conflict("treatment=None", self.argument, unknown)
        if settings.recipe.propensity.estimated:
            yield conflict("An estimated propensity", self.argument, unknown)
        if settings.is_censored:
            remedy = 'Its scores depend on the arm, and cannot be redrawn. Use "sequential".'
            yield conflict("A Surv() outcome", self.argument, remedy)
        if settings.has_secondary:
            remedy = 'It tests no one subgroup. Use evaluation="holdout" or "sequential".'
            yield conflict("secondary_outcomes=", self.argument, remedy)
        if settings.has_received:
            remedy = 'It tests no one subgroup. Use evaluation="holdout" or "sequential".'
            yield conflict("received=", self.argument, remedy)
        if settings.plan.inference == "normal":
            remedy = 'Its statistic is not normal. Use inference="auto".'
            yield conflict(self.argument, 'inference="normal"', remedy)
        yield from super().conflicts(settings)

    def learn_along(
        self, study: Study, training: TrainingSet, sample: Sample
    ) -> tuple[Array, Array, Choice]:
        """Test the mean z of several orders. Every row is tested in some."""
        design, rng, learner = training.design, sample.context.rng, study.settings.learner
        n_orders, n_redraws = _BULK if learner.in_bulk else _ONE_BY_ONE
        # The folds ignore the arms, so that they are as right for a redraw as for the data.
        orders = np.array([draw_folds(design, N_FOLDS, rng, by_arm=False) for _ in range(n_orders)])
        serial = replace(training, context=training.context.on_one_thread())
        observed = _Orders.learn(serial, learner, orders)

        redraws = _Relearning(serial, learner, orders)
        seeds = rng.integers(2**63, size=max(n_redraws, round(_IN_THE_TAIL / sample.alpha) - 1))
        draws = redraws.run(seeds[:_FIRST_REDRAWS], sample.context.workers)
        so_far = NullDistribution(draws=draws).tail(observed.statistic, 1)
        if so_far < max(_HOPELESS, 3 * sample.alpha):
            draws = np.append(draws, redraws.run(seeds[_FIRST_REDRAWS:], sample.context.workers))
        choice = _Relearned(study.plan, sample, observed, draws)
        return observed.selected.mean(axis=0), np.ones(len(training), bool), choice


@dataclass(frozen=True)
class _Relearned(Choice):
    """The orders' mean z, and its `draws` when every rule is learned again."""

    is_fixed = False

    plan: Plan
    sample: Sample
    orders: _Orders
    draws: Array

    def test(self, found: Estimates) -> Estimates:
        """Pool the orders, and give them the redraws for the test and one order's interval.

        A mean of statistics varies no more than each of them, so one order's distribution gives
        an interval that covers. The redraws' own holds only if nobody is affected.
        """
        plan = self.plan
        effect, lift, share = self.orders.pooled(plan.sign)
        if not lift.se > 0:
            return replace(found, effect=Estimate(), lift=Estimate())
        if plan.heterogeneity:
            effect = self.orders.pooled_difference(self.sample)
        selected, rows = self.orders.typical()
        one_order = RuleOnRows.of(selected, self.sample.take(rows), plan.groups, by_scores=True)
        own = one_order.calibrated(plan.tested_term, DRAWS).null
        # The learner saw scores turned so that higher is better; results keep the outcome's sign.
        null = NullDistribution(
            draws=_with_tails(np.sort(plan.sign * self.draws), own, one_order.sample)
        )
        effect = effect.shifted(self.sample.boundary_in(self.orders.selected.mean(axis=0)))
        effect, lift = (replace(x, null=null, interval_null=own) for x in (effect, lift))
        return replace(found, effect=effect, lift=lift, share=share)


def _with_tails(draws: Array, own: NullDistribution, sample: Sample) -> Array:
    """Where the arms are unlike, move the draws out as far as one order's lie beyond a normal."""
    if own.draws is None or not sample.tails.are_unlike:
        return draws
    normal = NullDistribution().as_draws(len(draws))
    return widest(draws, np.sort(draws.std() * normal + own.as_draws(len(draws)) - normal))


@dataclass(frozen=True)
class _Orders:
    """For each order: the rule's values, the tested rows' weights, and the sum with its SE."""

    selected: Array
    weights: Array
    sums: Array
    errors: Array

    @classmethod
    def learn(cls, training: TrainingSet, learner: Learner, orders: Array) -> _Orders:
        if learner.in_bulk:
            selected = learner.learn_in_bulk(training, orders)
        else:
            selected = np.array([in_sequence(training, learner, folds) for folds in orders])
        design = training.design
        weights = (orders > 0) * design.row_weights

        def centered(values: Array) -> Array:
            means = (values * weights).sum(axis=1) / weights.sum(axis=1)
            return np.asarray(values - means[:, None])

        terms = selected * training.scores
        if training.goal.heterogeneity:
            terms = centered(selected) * centered(training.scores)
        errors = centered(terms) * weights
        if design.groups is not None:
            errors = np.array([design.group_sums(row) for row in errors])
        sums = (terms * weights).sum(axis=1)
        return cls(selected, weights, sums, np.sqrt((errors**2).sum(axis=1)))

    @property
    def precision(self) -> Array:
        """One over each standard error; 0 for an order that selected nobody."""
        return np.divide(1, self.errors, out=np.zeros(len(self.errors)), where=self.errors > 0)

    @property
    def statistic(self) -> float:
        """The mean of the orders' z."""
        return float(np.mean(z_statistic(self.sums * (self.errors > 0), self.errors**2)))

    def pooled(self, sign: int) -> tuple[Estimate, Estimate, float]:
        """Return effect, lift and share. Pooling by 1 / SE makes estimate / SE the mean z."""
        inside = float(np.mean((self.selected * self.weights).sum(axis=1) * self.precision))
        everyone = float(np.mean(self.weights.sum(axis=1) * self.precision))
        effect, lift = (
            Estimate(sign * self.statistic / mass, 1 / mass) if mass > 0 else Estimate()
            for mass in (inside, everyone)
        )
        return effect, lift, inside / everyone if everyone else 0.0

    def pooled_difference(self, sample: Sample) -> Estimate:
        """Pool the orders' high minus low in the same way."""
        found = [
            Sums.of_rows(selected, sample.scores.values, sample.design).difference()
            for selected in self.selected
        ]
        if not (usable := [estimate for estimate in found if estimate.se > 0]):
            return Estimate()
        values, precisions = np.array([(x.value, 1 / x.se) for x in usable]).T
        return Estimate(float(np.average(values, weights=precisions)), 1 / float(precisions.mean()))

    def typical(self) -> tuple[Array, Array]:
        """Return the rule's values in the order with the median SE, and the rows that it tests."""
        usable = np.flatnonzero(self.errors > 0)
        order = usable[np.argsort(self.errors[usable])[len(usable) // 2]]
        rows = np.flatnonzero(self.weights[order])
        return self.selected[order, rows], rows


@dataclass(frozen=True)
class _Relearning:
    """Computes the statistic under fresh assignments, one for each seed."""

    training: TrainingSet
    learner: Learner
    orders: Array

    def run(self, seeds: Array, workers: Workers) -> Array:
        size = _BATCH if self.learner.in_bulk else 1
        batches = [seeds[i : i + size] for i in range(0, len(seeds), size)]
        results = workers.distribute(self, batches, "threads")
        return np.concatenate(list(workers.track(results, len(batches), "Redrawing")))

    def __call__(self, seeds: Array) -> list[float]:
        training, design, p = self.training, self.training.design, self.training.propensities
        assert p is not None
        # The learner's scores are turned and, for heterogeneity, centered; so are these.
        residuals, statistics = training.scores / ipw_factor(design.arms, p), []
        redraws = Redraws.of(design, p)
        for seed in seeds:
            rng, arms = stream(seed, LEARN), redraws(seed, 1)[:, 0] > 0
            treated = arms if design.units is None else arms[design.units]
            again = training.rescored(
                residuals * ipw_factor(treated, p),
                design=replace(design, treated=treated),
                context=replace(training.context, rng=rng),
            )
            statistics.append(_Orders.learn(again, self.learner, self.orders).statistic)
        return statistics

"""Tests that use every row: each fold is tested with the rule learned on the folds before it.

Pooling ordinary cross-fitted folds is not offered. There each pair of folds enters twice, once
in each role, and a normal reference rejects about twice as often as it should.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sigtest.data.split import draw_folds, redraw_treatment
from sigtest.errors import SigtestError
from sigtest.inference.estimate import Estimate, Null
from sigtest.inference.holdout import Evidence, check_size, group_size, group_weights, weigh_rule
from sigtest.inference.randomization import Randomizer, permutable
from sigtest.inference.totals import Totals
from sigtest.kernels.compiler import Array
from sigtest.learners.methods import Learner
from sigtest.learners.sample import Sample
from sigtest.models.base import predict
from sigtest.scores.scorer import contrast
from sigtest.workers import Workers

N_FOLDS = 5
TESTED_SHARE = 1 - 1 / N_FOLDS
_FEWEST_GROUPS = 4 * N_FOLDS

# Orders and redraws: for a tree, which the kernel relearns in bulk, and for other learners.
_BULK, _ONE_BY_ONE = (10, 999), (3, 199)
# If a fifth of the first redraws beat the data, more of them cannot change the verdict.
_FIRST_REDRAWS, _HOPELESS = 99, 0.2
_BATCH = 11


def weigh_sequential(
    sample: Sample,
    learner: Learner,
    scores: Array,
    names: tuple[str, ...],
    randomizer: Randomizer,
    notes: list[str],
) -> tuple[Evidence, Array]:
    """Test one order of the folds. Also return which rows were tested.

    Each term has mean zero given the earlier ones, so their sum is tested like a hold-out's.
    """
    _check_groups(sample, "sequential")
    folds = draw_folds(sample.design, N_FOLDS, randomizer.rng)
    selected, rows = _in_sequence(sample, learner, folds), np.flatnonzero(folds > 0)
    chance = None if randomizer.propensity is None else randomizer.propensity[rows]
    later = replace(randomizer, design=sample.design.take(rows), propensity=chance)
    return weigh_rule(selected[rows], scores[rows], names, later, notes), folds > 0


def weigh_crossed(
    sample: Sample,
    learner: Learner,
    scores: Array,
    names: tuple[str, ...],
    randomizer: Randomizer,
    notes: list[str],
) -> tuple[Evidence, Array]:
    """Average z over several orders, and compare it with the same under redrawn assignments."""
    _check_groups(sample, "cross")
    design, rng, chance = sample.design, randomizer.rng, randomizer.propensity
    assert design.treated is not None
    assert chance is not None
    n_orders, n_redraws = _BULK if learner.in_bulk else _ONE_BY_ONE
    n_redraws = max(n_redraws, round(5 / randomizer.alpha) - 1)
    # The folds ignore the arms, so that they are as right for a redraw as for the data.
    orders = np.array([draw_folds(design, N_FOLDS, rng, by_arm=False) for _ in range(n_orders)])
    quiet = replace(sample, workers=Workers())  # the redraws are what runs in parallel
    observed = _Orders.learn(quiet, learner, orders)

    work = partial(_redrawn, quiet, learner, orders, None if permutable(design, chance) else chance)
    seeds = rng.integers(2**63, size=n_redraws)
    draws = _run(work, seeds[:_FIRST_REDRAWS], learner, randomizer.workers)
    if Null(draws=draws).tail(observed.statistic, 1) < max(_HOPELESS, 3 * randomizer.alpha):
        draws = np.append(draws, _run(work, seeds[_FIRST_REDRAWS:], learner, randomizer.workers))

    # The learner saw scores turned so that higher is better; results keep the outcome's sign.
    sign = 1 if sample.goal.signed or np.sum(scores * sample.scores) >= 0 else -1
    average = observed.selected.mean(axis=0)
    effect, lift, share = observed.estimates(sign, Null(draws=np.sort(sign * draws)))
    if sample.goal.signed:
        effect = replace(Totals.of_rows(average, scores, design).difference(), null=lift.null)
    tested = ("high", "low") if sample.goal.signed else ("subgroup",)
    sizes = {name: group_size(group_weights(average, name) > 0, design) for name in tested}
    fewest = min(min(size.treated, size.control) for size in sizes.values())
    if fewest < 1:
        effect = lift = Estimate()
    check_size(list(sizes.values()), fewest, lift, True, notes)
    secondary = {}
    if "everyone" in names:
        overall = weigh_rule(np.ones(len(scores)), scores, ("subgroup",), randomizer, [])
        sizes["everyone"], secondary["everyone"] = overall.sizes["subgroup"], overall.effect
    return Evidence(effect, lift, share, sizes, secondary), np.ones(len(scores), bool)


@dataclass(frozen=True)
class _Orders:
    """For each order: the rows' values, and the sum under test with its standard error."""

    selected: Array
    tested: Array
    sums: Array
    errors: Array

    @classmethod
    def learn(cls, sample: Sample, learner: Learner, orders: Array) -> _Orders:
        if learner.in_bulk:
            selected = learner.learn_in_bulk(sample, orders)
        else:
            selected = np.array([_in_sequence(sample, learner, folds) for folds in orders])
        tested, groups = (orders > 0) * sample.design.row_weights, sample.design.groups

        def centered(values: Array) -> Array:
            return np.asarray(
                values - ((values * tested).sum(axis=1) / tested.sum(axis=1))[:, None]
            )

        terms = selected * sample.scores
        if sample.goal.signed:
            terms = centered(selected) * centered(sample.scores)
        errors = centered(terms) * tested
        if groups is not None:
            errors = np.array([np.bincount(groups, row) for row in errors])
        return cls(selected, tested, (terms * tested).sum(axis=1), np.sqrt((errors**2).sum(axis=1)))

    @property
    def precision(self) -> Array:
        """One over each standard error; 0 for an order that selected nobody."""
        return np.divide(1, self.errors, out=np.zeros(len(self.errors)), where=self.errors > 0)

    @property
    def statistic(self) -> float:
        return float(np.mean(self.sums * self.precision))

    def estimates(self, sign: int, null: Null) -> tuple[Estimate, Estimate, float]:
        """Pool the orders by 1 / SE, which makes estimate / SE equal to the mean z."""
        inside = float(np.mean((self.selected * self.tested).sum(axis=1) * self.precision))
        everyone = float(np.mean(self.tested.sum(axis=1) * self.precision))
        effect, lift = (
            Estimate(sign * self.statistic / mass, 1 / mass, null=null) if mass > 0 else Estimate()
            for mass in (inside, everyone)
        )
        return effect, lift, inside / everyone if everyone else 0.0


def _check_groups(sample: Sample, evaluation: str) -> None:
    if sample.design.n_groups < _FEWEST_GROUPS:
        raise SigtestError(
            f'evaluation="{evaluation}" needs {_FEWEST_GROUPS} clusters or more, and the data has '
            f'{sample.design.n_groups}. Use evaluation="holdout".'
        )


def _in_sequence(sample: Sample, learner: Learner, folds: Array) -> Array:
    selected = np.zeros(len(sample))
    for k in range(1, N_FOLDS):
        rows, model = (
            np.flatnonzero(folds == k),
            learner(sample.take(np.flatnonzero(folds < k))).model,
        )
        selected[rows] = predict(model, sample.features.take(rows))
    return selected


def _redrawn(
    sample: Sample, learner: Learner, orders: Array, chance: Array | None, seeds: Array
) -> list[float]:
    assert sample.design.treated is not None
    assert sample.propensity is not None
    residuals, statistics = sample.scores / contrast(sample.design.treated, sample.propensity), []
    for seed in seeds:
        rng = np.random.default_rng(seed)
        treated = redraw_treatment(sample.design, chance, rng)
        again = sample.rescored(
            residuals * contrast(treated, sample.propensity),
            design=replace(sample.design, treated=treated),
            rng=rng,
        )
        statistics.append(_Orders.learn(again, learner, orders).statistic)
    return statistics


def _run(work: partial[list[float]], seeds: Array, learner: Learner, workers: Workers) -> Array:
    size = _BATCH if learner.in_bulk else 1
    batches = [seeds[i : i + size] for i in range(0, len(seeds), size)]
    results = workers.track(workers.distribute(work, batches, "threads"), len(batches), "Redrawing")
    return np.array([statistic for batch in results for statistic in batch])

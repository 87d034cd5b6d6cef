"""The sequential evaluation and cross-evaluation."""

from itertools import pairwise
from typing import ClassVar

import numpy as np
import pytest
from helpers import FORMULA, fit, numbers, trial
from scipy import stats

from sigtest import sigheterogeneity, sigsubgroup


class Spy:
    """Selects x1 > 0, and records the rows that each rule learned from and was used on."""

    calls: ClassVar = []

    def fit(self, features, scores):
        self.learned = set(features.x2)

    def predict(self, features):
        self.calls.append((self.learned, set(features.x2)))
        return features.x1 > 0


def test_sequential_tests_each_fold_with_the_folds_before_it():
    data = trial(500)
    Spy.calls.clear()
    result = fit(data, method=Spy(), evaluation="sequential", inference="normal")
    steps = [(learned, used) for learned, used in Spy.calls if len(learned) < 500]
    assert [(len(a), len(b)) for a, b in steps] == [(100 * k, 100) for k in range(1, 5)]
    assert all(not a & b for a, b in steps)
    assert all(a | b == later for (a, b), (later, _) in pairwise(steps))
    terms = ((data.x1 > 0) * result.scores)[result.holdout]
    assert result.nobs == len(terms) == 400
    assert result.statistic == pytest.approx(terms.mean() / stats.sem(terms))
    assert "not itself tested" in str(result)


@pytest.mark.parametrize("evaluation", ["sequential", "cross"])
def test_using_every_row(evaluation):
    data = trial(200, effect=1.5)
    result = fit(data, evaluation=evaluation, n_jobs=1)
    assert result.pvalue < 0.01
    assert result.conf_int(0.1).loc["effect", 0] > 0
    assert abs(result.effect - 1.5) < 3 * result.se
    mirrored = fit(data.assign(y=-data.y), evaluation=evaluation, alternative="less", n_jobs=2)
    np.testing.assert_allclose(numbers(mirrored), np.array(numbers(result)) * [-1, 1, -1, 1, -1, 1])
    assert sigheterogeneity(FORMULA, data, treatment="w", evaluation=evaluation).pvalue < 0.01


def test_cross_p_values_are_uniform_under_no_effect():
    runs = [trial(60, seed, effect=0) for seed in range(20)]
    pvalues = [
        fit(d, "y ~ x1", evaluation="cross", centering="mean", alpha=0.02).pvalue for d in runs
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_cross_with_a_fixed_rule_is_a_permutation_test():
    data = trial(100, effect=0).assign(y=lambda d: d.y + 0.3 * d.w)
    result = fit(data, method="all", evaluation="cross", centering=None)
    arms = data.y[data.w == 1], data.y[data.w == 0]
    peer = stats.ttest_ind(*arms, alternative="greater")
    assert result.statistic == pytest.approx(peer.statistic * np.sqrt(0.8), abs=0.5)
    assert result.pvalue == pytest.approx(peer.pvalue, abs=0.12)


def test_block_levels_do_not_give_away_the_arms():
    """Levels from a block's other rows would add effect / 13 to the estimate."""
    data, rng = trial(840, effect=0), np.random.default_rng(1)
    data["s"], data["w"] = np.arange(840) // 14, np.arange(840) % 2
    data["y"] += 20 * data.w + 2 * rng.normal(size=60)[data.s]
    result = fit(data, strata="s", evaluation="sequential", method="all")
    assert abs(result.effect - 20) < 3 * result.se < 0.6


@pytest.mark.parametrize("entry", [sigsubgroup, sigheterogeneity])
def test_the_cross_interval_is_as_wide_as_one_orders(entry):
    data = trial(300, effect=0).assign(y=lambda d: d.y + 2 * d.w)
    result = entry(FORMULA, data, treatment="w", evaluation="cross", centering="linear")
    low, high = result.conf_int().loc["effect"]
    assert high - low > 3.6 * result.se
    assert low < (2 if entry is sigsubgroup else 0) < high

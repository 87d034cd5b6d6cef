import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, as_features, fit, trial
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeClassifier

from sigtest import SigtestError
from sigtest.learners.methods.submodular import level_splits
from sigtest.learners.support.expected import with_spread
from sigtest.learners.support.subsets import best_subset
from sigtest.learners.training import Goal
from sigtest.models.base import Blend, CrossFit
from sigtest.models.binned import bin_features
from sigtest.workers import Workers

VARIANTS = [{"method": name} for name in METHODS if name != "all"] + [
    {"smooth": True},
    {"reoptimize": True},
    {"n_thresholds": 20},
    {"train_centering": "none"},
    {"method": "forest", "smooth": False},
    {"method": "forest", "smooth": False, "bootstrap": True, "max_features": "sqrt"},
    {"method": "submodular", "max_depth": 2},
    {"method": "cate", "propensity": "estimate"},
]
WEIGHTED = [{"method": name, "weighted": True} for name in ("tree", "forest", "plugin", "auto")]
WEIGHTED += [{"weighted": True, "smooth": True}]


@pytest.mark.parametrize("arguments", VARIANTS + WEIGHTED, ids=str)
def test_every_learner_finds_a_clear_subgroup(arguments):
    result, new = fit(trial(1200), **arguments), trial(seed=1)
    selected = result.predict(new)
    assert result.pvalue < 1e-3
    assert selected[new.x1 > 0.3].mean() > 0.6
    assert selected[new.x1 < -0.3].mean() < 0.15
    assert selected.between(0, 1).all()
    assert selected.dtype == (float if arguments.get("weighted") else "int64")
    assert result.rule.importance().index[0] == "x1"


@pytest.mark.parametrize("method", [name for name in METHODS if name != "all"])
@pytest.mark.parametrize("signal", ["missing", "levels", "ordered"])
def test_every_learner_handles_gaps_and_categories(method, signal):
    data, rng = trial(1200, effect=0), np.random.default_rng(1)
    data["x1"] = data.x1.mask(rng.random(1200) < 0.4)
    data["grade"] = pd.Categorical(rng.choice(list("DCBA"), 1200), list("DCBA"), ordered=True)
    helped = {
        "missing": data.x1.isna(),
        "levels": data.region.isin(["North", "West"]),
        "ordered": data.grade >= "B",
    }[signal]
    result = fit(data.assign(y=data.y + data.w * np.where(helped, 2, -2)), "y ~ .", method=method)
    assert (result.predict(data) == helped).mean() > 0.93


@pytest.mark.parametrize("arguments", VARIANTS[:5] + WEIGHTED, ids=str)
def test_significance_methods_avoid_the_noisy_rows(arguments):
    data = trial(3000, effect=0)
    noise = np.random.default_rng(1).normal(size=3000) * 15 * (data.x1 > 0)
    result = fit(data.assign(y=data.y + 0.6 * data.w + noise), **arguments)
    selected = result.predict(data)
    assert selected[data.x1 > 0.1].mean() < 0.1
    assert selected[data.x1 < -0.1].mean() > 0.5


@pytest.mark.parametrize("method", ["tree", "forest", "plugin", "auto", "submodular"])
def test_a_strong_constant_effect_keeps_nearly_everyone(method):
    result = fit(trial(2000, effect=0).assign(y=lambda d: d.y + d.w), method=method)
    assert result.share > 0.95


def test_auto_says_what_it_chose():
    constant = fit(trial(2000, effect=0).assign(y=lambda d: d.y + d.w), method="auto")
    assert "auto (chose everyone)" in str(constant)
    assert str(constant.rule) == "everyone"
    assert "auto (chose a blend: " in str(fit(trial(2000), method="auto"))


def test_fixed_options_are_kept_and_the_rest_is_tuned():
    result = fit(trial(2000), max_depth=1, min_samples_leaf=450)
    train = trial(2000)[~result.holdout]
    assert "max_depth=1, min_samples_leaf=450" in str(result)
    assert 450 <= result.predict(train).sum() <= 550
    assert str(fit(trial(), min_gain=100).rule) in ("everyone", "nobody")


def test_min_samples_arm():
    data = trial(1000, share=0.1).assign(y=lambda d: d.y + 9 * d.w * (d.x1 > 1.5))
    result = fit(data, min_samples_arm=15, min_samples_leaf=1, holdout=0)
    assert data.w[result.predict(data) == 1].sum() >= 15


def ratio(members, totals, squares):
    return totals @ members / np.sqrt(squares @ members) if members.any() else 0.0


def bisection(totals, squares, sets, tolerance=0.01):
    """The paper's search on a multiplier, with brute force as its minimization oracle."""
    positive = totals > 0
    sets = sets[~sets[:, ~positive].any(axis=1)]
    high = (1 + tolerance) * np.sqrt(squares[positive].sum()) / totals[positive].sum()
    low = np.sqrt(squares[positive].min()) / totals[positive].sum()

    def oracle(multiplier):
        return sets[np.argmin(np.sqrt(sets @ squares) - multiplier * (sets @ totals))]

    while high >= (1 + tolerance) * low:
        middle = (high + low) / 2
        low, high = (
            (low, middle) if ratio(oracle(middle), totals, squares) > 1 / middle else (middle, high)
        )
    return oracle(high)


@given(st.integers(0, 10**6), st.integers(1, 14))
def test_subset_selection_equals_brute_force_and_is_never_below_bisection(seed, cells):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0.3, 1, (cells, 6)) * np.exp(rng.normal(size=(cells, 1)))
    totals, squares = scores.sum(axis=1), (scores**2).sum(axis=1)
    sets = np.array(list(itertools.product([0.0, 1.0], repeat=cells)))
    found = ratio(best_subset(totals, squares, Goal(), scores.size), totals, squares)
    best = max((sets[1:] @ totals / np.sqrt(sets[1:] @ squares)).max(), 0)
    assert found == pytest.approx(best)
    if best > 0:
        assert found >= ratio(bisection(totals, squares, sets), totals, squares) - 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_reoptimizing_never_lowers_the_training_statistic(seed):
    data, options = trial(300, seed, 0.3), {"max_depth": 6, "min_samples_leaf": 5, "min_gain": 0}
    z = []
    for reoptimize in (False, True):
        result = fit(data, holdout=0, reoptimize=reoptimize, centering="mean", **options)
        terms = result.predict(data) * result.scores
        z.append(terms.mean() / terms.std())
    assert z[1] >= z[0] - 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_level_split_tree_equals_a_search_over_all_cuts(seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 6, (200, 3)).astype(float)
    y = (x[:, 0] > 2) * x[:, 1] + rng.normal(size=200)
    binned, cells = bin_features(as_features(x), Workers()), np.zeros(200)
    levels = level_splits(binned, y, np.ones(200), depth=3, leaf=1, needed=0)
    assert len(levels) == 3
    for level in levels:
        options = [2 * cells + (x[:, j] > cut) for j in range(3) for cut in range(5)]
        cells = min(options, key=lambda c: (y - pd.Series(y).groupby(c).transform("mean")).var())
        np.testing.assert_array_equal(~level.goes_left[binned.codes[level.feature]], cells % 2)


def test_submodular_separates_cells_that_differ_only_in_variance():
    x = np.repeat([0.0, 1.0], 200)
    scores = 1 + np.tile([-1, 1], 200) * np.where(x, 20, 1)
    result = fit({"x": x, "y": scores}, "y ~ x", treatment=None, holdout=0, method="submodular")
    assert str(result.rule) == "x = 0"


def test_leaves_with_equal_effect_and_variance_get_equal_weights_whatever_their_sizes():
    x = np.repeat([0.0, 1.0, 2.0, 3.0], [40, 200, 400, 100])
    effect, spread = np.array([[2, -3, 2, 2], [2, 1, 2, 4]])[:, x.astype(int)]
    data = {"x": x, "y": effect + spread * np.tile([-1, 1], len(x) // 2)}
    options = {"min_samples_leaf": 10, "min_gain": 0, "max_depth": 4}
    result = fit(data, "y ~ x", treatment=None, holdout=0, weighted=True, **options)
    weights = result.predict({"x": [0.0, 1.0, 2.0, 3.0]})
    assert list(weights[:3]) == [1, 0, 1]
    assert weights[3] == pytest.approx(1 / 4, rel=0.05)  # effect over variance


def test_the_classifier_baseline_equals_scikit_learns_tree():
    data = trial(400)
    result = fit(data, "y ~ x1 + x2", method="classifier", holdout=0, min_samples_leaf=20)
    peer = DecisionTreeClassifier(max_depth=3, min_samples_leaf=20)
    peer.fit(data[["x1", "x2"]], result.scores > 0, result.scores.abs())
    np.testing.assert_array_equal(result.predict(data), peer.predict(data[["x1", "x2"]]))


def test_train_centering_leaves_the_test_centered():
    data = trial().assign(y=lambda d: d.y + 5 * d.x2)
    raw, centered = (fit(data, inference="normal", **x) for x in ({"train_centering": "none"}, {}))
    assert raw.scores.equals(centered.scores)
    assert str(raw.rule) == str(fit(data, centering=None).rule)


def test_the_value_objective_takes_a_larger_subgroup_when_the_test_is_safe():
    # Both halves gain 1, but one is noisy: power drops it, while value cannot afford to.
    data, rng = trial(8000, effect=0), np.random.default_rng(1)
    data["y"] += data.w + 5 * (data.x1 > 0) * rng.normal(size=8000)
    for method in ("tree", "forest", "plugin", "auto", "submodular"):
        assert fit(data, method=method).share < 0.6
        assert fit(data, method=method, objective="value").share > 0.85
    small, large = (fit(data, objective="value", holdout=0, planned_size=n) for n in (40, 4000))
    assert small.predict(data).mean() < 0.6 < 0.85 < large.predict(data).mean()


class PositiveRidge:
    def fit(self, features, scores, sample_weight):
        self.seen = list(features), str(features.region.dtype)
        self.model = Ridge().fit(features[["x1"]], scores, sample_weight)
        return self

    def predict(self, features):
        assert self.seen == (["x1", "x2", "region"], "category")
        return self.model.predict(features[["x1"]]) > 0


def test_a_users_own_learner():
    data, learner = trial(), PositiveRidge()
    result = fit(data, method=learner)
    train = ~result.holdout
    expected = Ridge().fit(data[["x1"]][train], result.scores[train]).predict(data[["x1"]]) > 0
    np.testing.assert_array_equal(result.predict(data), expected)
    assert not hasattr(learner, "model")
    mirrored = fit(data.assign(y=-data.y), method=learner, alternative="less")
    np.testing.assert_array_equal(mirrored.predict(data), expected)


def test_a_learner_that_returns_effects_instead_of_a_subgroup_is_refused():
    with pytest.raises(SigtestError, match=r"Ridge\.predict must return 0, 1"):
        fit(trial(), "y ~ x1", method=Ridge())


def test_an_effect_that_follows_the_expected_outcome_is_found_among_many_covariates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1600, 40))).add_prefix("x")
    risk, w = data.sum(axis=1) / 40**0.5, rng.integers(0, 2, 1600)
    data = data.assign(w=w, y=2 * risk + 0.4 * risk * w + rng.normal(size=1600))
    selected = fit(data, "y ~ .", method="plugin", weighted=True).predict(data)
    assert np.corrcoef(selected, risk.clip(lower=0))[0, 1] > 0.85


def test_very_noisy_rows_are_not_presumed_to_have_very_large_effects():
    variance = np.repeat([1.0, 1e4], 50)
    guess = with_spread(CrossFit(Blend(1.0), variance), 1.0, 1 / variance).out_of_fold
    assert np.average(guess, weights=1 / variance) == pytest.approx(0)
    assert 0 < guess.max() < 0.6

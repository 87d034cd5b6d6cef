"""Each kind of score against its formula."""

import numpy as np
import pytest
from helpers import assert_same, confounded, fit, trial
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from sigtest import load
from sigtest.scores import registry
from sigtest.scores.base import Scorer, Scores
from sigtest.scores.doubly_robust import doubly_robust_scores
from sigtest.scores.weighted import weighted_scores
from sigtest.storage import schema


def test_strata_set_the_propensity():
    data, rng = trial(1000, effect=0), np.random.default_rng(1)
    data["s"] = np.where(np.arange(1000) % 2, "high", "low")
    data["p"] = np.where(data.s == "high", 0.8, 0.2)
    data["w"] = rng.binomial(1, data.p)
    data["y"] += 10 * data.p
    result = fit(data, strata="s", centering=None, method="all")
    held = data[result.holdout]
    means = held.groupby(["s", "w"]).y.mean().unstack()
    assert result.effect == pytest.approx(
        np.average(means[1] - means[0], weights=held.groupby("s").size())
    )
    by_column = fit(data, propensity="p", centering=None).scores
    np.testing.assert_allclose(by_column, data.y * (data.w - data.p) / 0.16)
    assert fit(data, strata="s", method="all").se < 0.13  # the centering learns the baselines


@pytest.mark.parametrize("propensity", ["estimate", LogisticRegression()], ids=str)
def test_an_estimated_propensity_removes_confounding(propensity):
    naive = fit(confounded(), "y ~ x1", method="all")
    robust = fit(confounded(), method="all", propensity=propensity)
    assert naive.effect > 1
    assert abs(robust.effect - 0.5) < 3 * robust.se < 0.2


class KnownChance:
    def fit(self, x, w):
        return self

    def predict_proba(self, x):
        return np.column_stack([1 - expit(0.8 * x[:, 0]), expit(0.8 * x[:, 0])])


def test_the_doubly_robust_score_by_hand():
    data = confounded(400)
    result = fit(
        data, "y ~ x2", propensity=KnownChance(), centering=LinearRegression(), inference="normal"
    )
    train, held = data[~result.holdout], data[result.holdout]
    m0, m1 = (np.polyval(np.polyfit(arm.x2, arm.y, 1), held.x2) for _, arm in train.groupby("w"))
    p = expit(0.8 * held.x2)
    expected = m1 - m0 + held.w * (held.y - m1) / p - (1 - held.w) * (held.y - m0) / (1 - p)
    np.testing.assert_allclose(result.scores[held.index], expected)


def test_a_users_own_scores():
    data = trial()
    first = fit(data, max_depth=2, min_samples_leaf=30, min_gain=0.5, inference="normal")
    own = data.assign(y=first.scores)
    again = fit(
        own, treatment=None, holdout=first.holdout, max_depth=2, min_samples_leaf=30, min_gain=0.5
    )
    assert_same(again, first)


def test_centering_is_weighted_least_squares_on_the_training_rows():
    data = trial(share=0.7)
    result = fit(
        data, "y ~ x1 + x2", centering=LinearRegression(), propensity=0.7, inference="normal"
    )
    train, held = data[~result.holdout], data[result.holdout]
    weights = train.w / 0.7**2 + (1 - train.w) / 0.3**2
    center = LinearRegression().fit(train[["x1", "x2"]], train.y, weights)
    residual = held.y - center.predict(held[["x1", "x2"]])
    np.testing.assert_allclose(result.scores[result.holdout], residual * (held.w - 0.7) / 0.21)
    by_mean = fit(data, centering="mean", propensity=0.7, inference="normal").scores[result.holdout]
    residual = held.y - np.average(train.y, weights=weights)
    np.testing.assert_allclose(by_mean, residual * (held.w - 0.7) / 0.21)


@pytest.mark.parametrize("centering", ["auto", "forest", "linear"])
def test_centering_removes_noise_and_training_rows_are_out_of_fold(centering):
    data = trial(2000, effect=0).assign(y=lambda d: d.y + 3 * d.x2)
    result = fit(data, centering=centering)
    variance = result.scores.groupby(result.holdout).var() / 4
    assert 0.85 < variance[False] < 1.5
    assert 0.85 < variance[True] < 1.5


@given(st.integers(0, 10**6))
def test_both_scores_have_the_effect_as_their_mean_over_assignments(seed):
    rng = np.random.default_rng(seed)
    y0, y1, m0, m1 = rng.normal(size=(4, 20))
    p, arm = rng.uniform(0.1, 0.9, 20), np.ones(20, bool)
    for score in (
        lambda y, w: weighted_scores(y, m0, w, p),
        lambda y, w: doubly_robust_scores(y, m0, m1, w, p),
    ):
        treated, control = score(y1, arm), score(y0, ~arm)
        np.testing.assert_allclose(p * treated.values + (1 - p) * control.values, y1 - y0)
        np.testing.assert_allclose(treated.values, treated.residuals / p, atol=1e-12)
        np.testing.assert_allclose(control.values, -control.residuals / (1 - p), atol=1e-12)
        np.testing.assert_allclose(score(y0, arm).residuals, control.residuals)


def test_a_new_kind_of_score_is_one_class_and_one_line(monkeypatch, tmp_path):
    class Doubled(Scorer):
        kind = "doubled"

        @classmethod
        def applies(cls, trial, recipe):
            return True

        @classmethod
        def fit(cls, trial, recipe, context):
            scorer = cls((), recipe.propensity, (), "none")
            return scorer, scorer.score(trial, context)

        def score(self, trial, context):
            return Scores(2 * trial.outcome)

    plain = fit(trial(), treatment=None)
    for module in (registry, schema):
        monkeypatch.setattr(module, "SCORERS", [Doubled, *registry.SCORERS])
    fit(trial(), treatment=None).save(tmp_path / "a")
    later = trial(seed=1)
    assert load(tmp_path / "a").test(later).effect == pytest.approx(2 * plain.test(later).effect)

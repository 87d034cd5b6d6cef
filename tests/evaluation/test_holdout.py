"""The hold-out test: its formulas, its honesty and its invariances."""

import pickle
import random

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, assert_same, fit, numbers, trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sigtest import SigtestWarning
from sigtest.evaluation import finish, new_sample


def test_z_p_and_lift_equal_the_formulas_by_hand():
    data = trial(share=0.4)
    result = fit(data, centering=None, propensity=0.4, inference="normal")
    held = data[result.holdout]
    scores = (held.w / 0.4 - (1 - held.w) / 0.6) * held.y
    a, n = result.predict(held), len(held)
    lift = (a * scores).mean()
    z = lift / np.sqrt(((a * scores - lift) ** 2).sum() / (n * (n - 1)))
    effect = (a * scores).sum() / a.sum()
    se = np.sqrt(n / (n - 1) * ((a * (scores - effect)) ** 2).sum()) / a.sum()
    np.testing.assert_allclose(result.scores[result.holdout], scores)
    expected = [effect, se, z, stats.norm.sf(z), lift, a.mean()]
    np.testing.assert_allclose(numbers(result), expected, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_holdout_outcomes_reach_neither_rule_nor_training_scores(method):
    data = trial()
    before = fit(data, method=method)
    noise = np.random.default_rng(1).normal(50, 20, len(data))
    after = fit(data.assign(y=np.where(before.holdout, noise, data.y)), method=method)
    assert str(after.rule) == str(before.rule)
    pd.testing.assert_series_equal(after.holdout, before.holdout)
    np.testing.assert_array_equal(after.predict(data), before.predict(data))
    np.testing.assert_array_equal(after.scores[~after.holdout], before.scores[~before.holdout])


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
@given(
    seed=st.integers(0, 10_000),
    alternative=st.sampled_from(["greater", "less"]),
    inference=st.sampled_from(["normal", "randomization"]),
    n=st.sampled_from([40, 200]),
)
def test_the_interval_and_the_test_agree(seed, alternative, inference, n):
    arguments = {"alternative": alternative, "inference": inference, "centering": "mean"}
    result = fit(trial(n, seed, effect=0.4), **arguments)
    near = [result.pvalue * 0.999, result.pvalue, result.pvalue * 1.001]
    for alpha in [0.01, 0.05, 0.2, *(near if inference == "randomization" else near[::2])]:
        if alpha < 0.5:
            limits = result.conf_int(2 * alpha)
            beyond = limits[0] > 0 if alternative == "greater" else limits[1] < 0
            assert list(beyond) == [result.pvalue < alpha] * 2


def test_the_interval_is_where_the_shifted_test_turns():
    data = trial(200)
    result = fit(data, inference="normal")
    a, scores = result.predict(data)[result.holdout], result.scores[result.holdout]
    z = [stats.ttest_1samp(a * (scores - t), 0).statistic for t in result.conf_int().loc["effect"]]
    np.testing.assert_allclose(z, stats.norm.isf([0.025, 0.975]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-6), (-3, 1e9)])
def test_shifting_or_scaling_the_outcome_changes_nothing(method, shift, scale):
    data = trial()
    plain, moved = (fit(d, method=method) for d in (data, data.assign(y=data.y * scale + shift)))
    assert str(moved.rule) == str(plain.rule)
    assert moved.statistic == pytest.approx(plain.statistic, rel=1e-6)
    assert moved.effect == pytest.approx(plain.effect * scale, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_less_mirrors_greater(method):
    data = trial()
    up = fit(data, method=method)
    down = fit(data.assign(y=-data.y), method=method, alternative="less")
    assert str(down.rule) == str(up.rule)
    np.testing.assert_allclose(numbers(down), np.array(numbers(up)) * [-1, 1, -1, 1, -1, 1])


@pytest.mark.parametrize("method", ["tree", "forest", "auto"])
def test_one_and_two_threads_give_identical_results(method):
    data = trial(9000 if method == "tree" else 600)
    one, two = (fit(data, method=method, n_jobs=k, inference="randomization") for k in (1, 2))
    assert numbers(one) == numbers(two)
    assert one.scores.equals(two.scores)
    assert str(one) == str(two)


def test_column_order_does_not_matter():
    assert_same(fit(trial()), fit(trial(), "y ~ region + x2 + x1"))


@pytest.mark.parametrize("method", METHODS)
def test_global_random_state_is_untouched(method):
    before = pickle.dumps((np.random.get_state(), random.getstate()))
    fit(trial(200), method=method)
    assert pickle.dumps((np.random.get_state(), random.getstate())) == before


def test_every_form_of_holdout_gives_the_same_result():
    data = trial()
    first = fit(data)
    mask = first.holdout
    assert abs(mask.mean() - 0.5) < 0.002
    assert abs(data.w[mask].sum() - data.w[~mask].sum()) <= 1
    for same in (mask, mask.to_numpy(), list(mask), mask[::-1]):
        assert_same(fit(data, holdout=same), first)
    assert_same(fit(data.assign(later=mask), "y ~ .", holdout="later"), first)
    assert_same(fit(data[~mask], holdout=data[mask]), first)
    learned = fit(data[~mask], holdout=0)
    assert np.isnan(learned.pvalue)
    assert "not yet tested" in str(learned)
    assert_same(learned.test(data[mask]), first)
    assert fit(data, holdout=0.3).nobs == 180


def test_testing_on_the_training_data_warns():
    data = trial()
    with pytest.warns(SigtestWarning, match="not valid"):
        fit(data, holdout=0).test(data)


def test_tiny_p_values_keep_their_digits():
    result = fit(trial(2000, effect=3), inference="normal")
    assert 0 < result.pvalue < 1e-50
    assert result.pvalue == pytest.approx(stats.norm.sf(result.statistic), rel=1e-9, abs=0)


def test_nobody_selected():
    result = fit(trial(effect=0).assign(y=lambda d: d.y - 10 * d.w))
    assert (str(result.rule), result.pvalue, result.share, result.lift) == ("nobody", 1, 0, 0)
    assert np.isnan([result.effect, result.se]).all()
    assert "No subgroup was found" in str(result)


def three_regions(rng, n, effects):
    x, w = rng.uniform(0, 3, n), rng.integers(0, 2, n)
    mean, effect, sd = np.array([[0, 10, 100], effects, [5, 10, 1]])[:, x.astype(int)]
    return pd.DataFrame({"x": x, "w": w, "y": mean + effect * w + sd * rng.normal(size=n)})


def test_the_rule_finds_the_quiet_third_region():
    rng, grid = np.random.default_rng(0), {"x": [0.5, 1.5, 2.3, 2.7]}
    fits = [fit(three_regions(rng, 600, [0, 2, 1]), "y ~ x") for _ in range(20)]
    assert sum(list(result.predict(grid)) == [0, 0, 1, 1] for result in fits) >= 17


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
def test_with_no_effect_about_five_percent_reject(monkeypatch):
    # The estimates beside the test take half of the time, and move no p-value.
    monkeypatch.setattr(finish, "_beside_the_test", lambda *given: (given[2], None))
    monkeypatch.setattr(new_sample, "parts_of", lambda *_: ())
    rng = np.random.default_rng(0)
    runs = (fit(three_regions(rng, 200, [0, 0, 0]), "y ~ x", n_jobs=1) for _ in range(400))
    assert 8 <= sum(result.pvalue < 0.05 for result in runs) <= 32  # 20, with an SD of 4.4

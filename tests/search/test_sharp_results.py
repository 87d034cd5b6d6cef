"""The search beside the ordinary test, on the kinds of trial where resamples are erratic."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

from sigtest import sigheterogeneity
from sigtest.evaluation.variation import first_question_only

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
SEARCH = {"evaluation": "simultaneous", "centering": "linear"}


def with_events(n, treated, risks, seed=0):
    """Each arm has exactly its risk. The category has three large levels and ten of a few rows."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    sites = np.append(np.repeat(np.arange(3, 13), [1, 2, 3, 4, 5] * 2), np.arange(n - 30) % 3)
    data = data.assign(
        site=pd.Categorical(rng.permutation(sites)), w=1 * (np.arange(n) < treated * n)
    )
    places = data.groupby("w").x1.transform(lambda x: rng.permutation(len(x)) / len(x))
    return data.assign(y=1.0 * (places < np.array(risks)[data.w]))


def rare_amounts(risks):
    data = with_events(12_000, 2 / 3, risks)
    return data.assign(y=data.y * np.random.default_rng(1).lognormal(0, 0.7, len(data)))


def search_and_ordinary(data, seed):
    with first_question_only():
        search = fit(data, "y ~ .", random_state=seed, **SEARCH)
    return search, fit(data, "y ~ .", subgroup="everyone", centering="linear")


def length(result):
    return np.ptp(result.conf_int().loc["effect"])


@pytest.mark.parametrize("seed", range(3))
def test_a_clear_effect_has_the_smallest_p_value_in_spite_of_tiny_levels(seed):
    search, ordinary = search_and_ordinary(with_events(4500, 0.5, (0.91, 0.947)), seed)
    assert search.pvalue == 1 / 2000
    assert str(search.rule) == "everyone"
    assert length(search) < 1.15 * length(ordinary)
    assert "bootstrap" not in search.methods_text()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["events", "amounts"])
def test_rare_outcomes_in_unequal_arms_are_nearly_as_sharp_as_without_a_search(kind, seed):
    events = with_events(12_000, 2 / 3, (0.008, 0.0152))
    data = events if kind == "events" else rare_amounts((0.008, 0.024))
    search, ordinary = search_and_ordinary(data, seed)
    assert ordinary.pvalue < 0.002
    assert search.pvalue <= 0.01
    rule = fit(data, "y ~ .", subgroup=str(search.rule), centering="linear")
    assert length(search) < 1.8 * length(rule)


def test_everyone_must_pass_the_ordinary_test_at_its_part_of_the_level():
    """With a long tail in one arm, that test asks for more than the search's draws do."""
    data = with_events(1000, 0.5, (0.05, 0.2))
    data["y"] *= np.random.default_rng(0).lognormal(size=1000) * np.where(data.w, 1, 3)
    data["y"] += data.w * (0.1 - np.diff(data.groupby("w").y.mean())[0])
    search, ordinary = search_and_ordinary(data.assign(y=data.y + 0.1 * data.w), 0)
    assert str(search.rule) == "everyone"
    assert search.pvalue > 1.25 * ordinary.pvalue


def test_a_subgroup_with_rare_amounts_is_not_hidden_by_resamples_without_variance():
    data = rare_amounts((0.008, 0.008))
    gains = data.eval("x1 > 0 and x2 > 0") & (np.random.default_rng(2).random(len(data)) < 0.05)
    losses = data.eval("x1 <= 0 or x2 <= 0") & (np.random.default_rng(3).random(len(data)) < 0.02)
    data["y"] += 1.5 * np.where(data.w, gains, losses)
    search = search_and_ordinary(data, 0)[0]
    assert search.pvalue < 0.025
    assert "x1" in str(search.rule)
    assert "x2" in str(search.rule)
    assert search.effect - search.conf_int().loc["effect"].iloc[0] < 7 * search.se


@pytest.mark.parametrize("is_binary", [True, False])
def test_a_clear_difference_has_a_small_p_value_in_spite_of_tiny_levels(is_binary):
    data = with_events(4500, 2 / 3, (0.05, 0.05))
    rng = np.random.default_rng(1)
    data["y"] = np.maximum(data.y, data.w * (data.x1 > 0) * (rng.random(4500) < 0.15))
    data["y"] *= 1 if is_binary else rng.lognormal(0, 0.5, 4500)
    result = sigheterogeneity("y ~ .", data, treatment="w", **SEARCH)
    assert result.pvalue <= 0.002
    assert "x1" in str(result.rule)


def test_an_effect_that_multiplies_the_outcome_is_not_overstated_in_a_quiet_subgroup():
    """The error is in the subgroup's noisy rows, which a mean weighted by precision leaves out."""
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(800, 2)), columns=["x1", "x2"])
        data["w"] = rng.permutation(800) % 2
        data["y"] = np.exp(data.x1) * rng.gamma(2, 0.5, 800) * 1.25**data.w
        with first_question_only():
            result = fit(data, "y ~ x1 + x2", **SEARCH)
        if 0 < result.share < 1:
            truth = 0.25 * np.exp(data.x1[result.predict(data) == 1]).mean()
            plain = result._state.tested.estimates.effect.plain
            errors.append((np.array([result.effect, plain]) - truth) / result.se)
    corrected, plain = np.mean(errors, axis=0)
    assert abs(corrected) < plain - 0.5

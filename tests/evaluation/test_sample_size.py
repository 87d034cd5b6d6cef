"""The size of a confirmation trial against the textbook's. benchmarks/confirmation.py simulates."""

import numpy as np
import pytest
from helpers import clustered, fit, observed, trial
from inputs import refused
from statsmodels.stats.power import NormalIndPower, TTestIndPower
from statsmodels.stats.proportion import samplesize_proportions_2indep_onetail

STATED = {"subgroup": "x1 > 0", "centering": "mean", "inference": "normal"}


def test_a_numeric_outcome_needs_the_rows_of_a_z_test():
    data = trial(8000, effect=0)
    result = fit(data, alpha=0.025, margin=0.1, alternative="less", **STATED)
    size = result.sample_size(0.9, effect=-0.4)
    each = NormalIndPower().solve_power(0.3 / 2**0.5, None, 0.025, 0.9, alternative="larger")
    assert size.subgroup == pytest.approx(2 * each, rel=0.05)
    assert size.screened == pytest.approx(size.subgroup / (data.x1 > 0).mean(), abs=1)


def test_a_binary_outcomes_variance_follows_the_assumed_effect():
    data = trial(40_000).assign(y=np.random.default_rng(1).binomial(1, 0.1, 40_000))
    each = samplesize_proportions_2indep_onetail(0.1, 0.1, 0.8, alternative="larger")
    assert fit(data, **STATED).sample_size(effect=0.1).subgroup == pytest.approx(2 * each, rel=0.06)


def test_clusters_count_as_the_rows_of_a_t_test():
    data = clustered(4000, 400).assign(g=lambda d: d.index // 10, w=lambda d: d.g % 2)
    data["y"] = np.random.default_rng(1).normal(size=400)[data.g]
    size = fit(data, "y ~ 1", cluster="g", subgroup="everyone").sample_size(effect=data.y.std())
    each = TTestIndPower().solve_power(1, None, 0.05, 0.8, alternative="larger")
    assert size.subgroup / 10 == pytest.approx(2 * each, abs=1.2)


def test_the_default_is_the_estimate():
    result = fit(trial(effect=0.4), **STATED)
    assert result.sample_size().equals(result.sample_size(0.8, result.effect))


@pytest.mark.parametrize("sign", [1, -1])
def test_after_a_search_it_is_a_lower_limit_but_at_least_halfway_from_the_margin(sign):
    data = trial(effect=0.6).assign(y=lambda d: sign * d.y)
    search = {"evaluation": "simultaneous", "centering": "mean", "max_depth": 1}
    search["alternative"] = "greater" if sign > 0 else "less"
    clear = fit(data, **search)
    lower = clear.effect - sign * 0.84 * observed(clear)["std.error"]
    assert clear.sample_size().equals(clear.sample_size(0.8, lower))
    weak = fit(
        data.assign(y=data.y - sign * 0.6 * data.w * np.sign(data.x1)), margin=-0.1, **search
    )
    null = -0.1 * sign
    assert 0 < sign * (weak.effect - null) < 1.68 * observed(weak)["std.error"]
    assert weak.sample_size().equals(weak.sample_size(0.8, (weak.effect + null) / 2))


def test_what_cannot_be_confirmed_is_refused():
    result = fit(trial(), "I(y > 0) ~ x1", **STATED)
    for given, pattern in (
        ({"effect": -0.1}, "No trial can confirm"),
        ({"effect": 5}, "difference of shares"),
        ({"effect": "large"}, "must be a number"),
        ({"power": 80}, "between 0 and 1"),
        ({"power": 0.01}, "above the test's level"),
    ):
        with refused(pattern):
            result.sample_size(**given)
    with refused("not itself been tested"):
        fit(trial(), holdout=0, centering="mean", max_depth=1).sample_size()


@pytest.mark.parametrize("effect", [1e-200, 1e-9])
def test_an_effect_that_no_trial_could_show_is_refused(effect):
    with pytest.raises(ValueError, match="no trial could be large enough"):
        fit(trial(), subgroup="x1 > 0", centering="mean").sample_size(effect=effect)

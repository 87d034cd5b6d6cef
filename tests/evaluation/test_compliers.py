import math

import numpy as np
import pytest
from helpers import clustered, fit, trial
from scipy import stats

from sigtest import SigtestError, SigtestWarning, load


def offered(data, take_up=0.5, always=0.1):
    """Those who would take the treatment anyway are better off. It adds 2."""
    kind = np.random.default_rng(7).random(len(data))
    took = (kind < always) | ((kind < always + take_up) & (data.w == 1))
    return data.assign(took=took, y=data.y + 2 * took + (kind < always))


def rows(result, alpha=0.05):
    return result.tidy(alpha, secondary=True).set_index("term")


@pytest.mark.parametrize("design", [{}, {"cluster": "g", "sample_weight": "size"}], ids=str)
def test_without_covariates_it_is_two_stage_least_squares(design):
    data = offered(clustered() if design else trial(effect=0, share=0.3))
    weights = data["size"] if design else np.ones(len(data))
    instruments, regressors = (
        np.column_stack([np.ones(len(data)), data[x]]) for x in ("w", "took")
    )
    bread = np.linalg.inv(instruments.T * np.asarray(weights) @ regressors)
    slopes = bread @ instruments.T @ (weights * data.y)
    found = rows(fit(data, "y ~ 1", subgroup="everyone", received="took", **design))
    assert found.estimate["complier"] == pytest.approx(slopes[1])
    if not design:
        meat = instruments.T * np.square(data.y - regressors @ slopes).to_numpy() @ instruments
        assert found["std.error"]["complier"] == pytest.approx(
            math.sqrt((bread @ meat @ bread.T)[1, 1]), rel=0.01
        )


def test_the_limits_are_where_the_offer_just_moves_the_rest():
    data = offered(trial(1000, effect=0), take_up=0.2)
    arguments = {"subgroup": "everyone", "inference": "normal"}
    found = rows(fit(data, "y ~ 1", received="took", **arguments)).loc["complier"]
    for limit, sign in ((found["conf.low"], 1), (found["conf.high"], -1)):
        rest = data.y - limit * data.took
        z = stats.ttest_ind(rest[data.w == 1], rest[data.w == 0], equal_var=False).statistic
        assert z == pytest.approx(sign * 1.96, abs=0.02)


def test_the_rule_and_the_test_stay_the_offers(tmp_path):
    data = offered(trial())
    result = fit(data, "y ~ .", received="took", centering="linear")
    plain = fit(data.drop(columns="took"), "y ~ .", centering="linear")
    assert (str(result.rule), result.pvalue) == (str(plain.rule), plain.pvalue)
    found = rows(result)
    assert found.drop(["take.up", "complier"]).equals(rows(plain))
    assert found.estimate["complier"] == pytest.approx(result.effect / found.estimate["take.up"])
    assert "effect on compliers" in str(result.summary())
    result.save(tmp_path / "rule.sigtest")
    again = load(tmp_path / "rule.sigtest")
    assert rows(again).equals(found)
    assert "complier" in rows(again.test(offered(trial(seed=1)))).index


def test_full_take_up_gives_the_effect_itself():
    data = trial(share=0.3)
    result = fit(data.assign(took=data.w), received="took", centering="linear", inference="normal")
    found = rows(result)
    assert found.estimate["take.up"] == 1
    columns = ["estimate", "conf.low", "conf.high"]
    np.testing.assert_allclose(found.loc["complier", columns], found.loc["effect", columns])


def test_an_offer_that_may_move_nobody_bounds_nothing():
    data = offered(trial(effect=0), take_up=0, always=0.4)
    data["y"] += data.w  # so that the offer's own effect is significant
    found = rows(fit(data, "y ~ 1", subgroup="everyone", received="took")).loc["complier"]
    assert (found["conf.low"], found["conf.high"]) == (-math.inf, math.inf)


@pytest.mark.parametrize("pattern", [[0, 0, 0, 0], [1, 1, 0, 0]])
def test_equal_take_up_leaves_no_complier_effect(pattern):
    data = trial().assign(w=[0, 1] * 300, took=pattern * 150)
    with pytest.warns(SigtestWarning, match="same in both arms"):
        found = rows(fit(data, "y ~ 1", subgroup="everyone", received="took"))
    assert found.estimate["take.up"] == pytest.approx(0)
    assert math.isnan(found.estimate["complier"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"propensity": "estimate"},
        {"strata": "region", "weighted": True},
        {"evaluation": "sequential", "margin": 0.2},
        {"evaluation": "adaptive", "method": "plugin"},
        {"evaluation": "simultaneous"},
    ],
    ids=str,
)
def test_it_works_in_each_design(arguments):
    data = offered(trial(1000, effect=0))
    found = rows(fit(data, received="took", centering="linear", **arguments), alpha=0.01)
    assert 0 < found["conf.low"]["complier"] < 2 < found["conf.high"]["complier"] < 4
    assert found["conf.low"]["take.up"] < 0.5 < found["conf.high"]["take.up"]


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        (lambda x: x.took * 2, {}, "must be 0 or 1"),
        (lambda x: x.took.astype(float).where(x.w == 1), {}, "is missing in"),
        (lambda x: x.took, {"formula": "y ~ x1 + took"}, "among the covariates"),
        (lambda x: x.took, {"formula": "took ~ x1"}, "also the outcome"),
        (lambda x: x.took, {"reference": "all"}, "cannot be combined"),
        (lambda x: x.took, {"evaluation": "cross"}, "cannot be combined"),
    ],
)
def test_bad_take_up(change, arguments, words):
    with pytest.raises(SigtestError, match=words):
        fit(offered(trial()).assign(took=change), received="took", **arguments)


def test_a_ratio_metric_has_the_delta_methods_estimate_and_error():
    rng, data = np.random.default_rng(0), trial(4000)
    data["views"] = 1 + rng.poisson(np.exp(1 + 0.5 * data.x2))
    data["clicks"] = rng.binomial(data.views, rng.beta(2, 8, 4000) + 0.03 * data.w)
    result = fit(data, "I(clicks / views) ~ 1", sample_weight="views", subgroup="everyone")
    rates, variances = [], []
    for _, arm in data.groupby("w"):
        rates.append(arm.clicks.sum() / arm.views.sum())
        variances.append(
            (arm.clicks - rates[-1] * arm.views).var() / len(arm) / arm.views.mean() ** 2
        )
    assert result.effect == pytest.approx(rates[1] - rates[0], rel=0.005)
    assert result.se == pytest.approx(math.sqrt(sum(variances)), rel=0.02)

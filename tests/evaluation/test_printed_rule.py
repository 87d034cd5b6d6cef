"""The evaluations that test the printed rule on all rows: simultaneous and adaptive."""

import sqlite3

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, clustered, confounded, fit, numbers, paired, trial
from inputs import refused
from scipy import stats

from sigtest import load, sigheterogeneity, sigsubgroup, simulation

SIMULTANEOUS = {"evaluation": "simultaneous", "centering": "linear"}
ADAPTIVE = {"evaluation": "adaptive", "method": "auto", "centering": "linear"}
both = pytest.mark.parametrize("how", [SIMULTANEOUS, ADAPTIVE], ids=lambda x: x["evaluation"])


def blocked():
    return trial().assign(s=np.arange(600) // 20, y=lambda d: d.y + d.s % 5)


DESIGNS = {
    "plain": lambda: (trial(), {}),
    "unequal arms": lambda: (trial(share=0.75), {}),
    "stated": lambda: (trial(), {"propensity": 0.5}),
    "blocks": lambda: (blocked(), {"strata": "s"}),
    "clusters": lambda: (clustered(), {"cluster": "g", "sample_weight": "size"}),
    "pairs": lambda: (
        paired(900).assign(y=lambda d: d.y + d.w * (5 * np.sign(d.x1) - 0.8)),
        {"strata": "pair"},
    ),
    "own scores": lambda: (
        trial().assign(y=lambda d: (d.y - d.x2) * (4 * d.w - 2)),
        {"treatment": None, "centering": "auto"},
    ),
    "value": lambda: (trial(), {"objective": "value"}),
}


@both
@pytest.mark.parametrize("design", DESIGNS)
def test_the_subgroup_is_found_and_its_interval_holds_its_effect(how, design):
    data, arguments = DESIGNS[design]()
    result = fit(data, **{**how, **arguments})
    inside = result.predict(data) == 1
    assert result.pvalue < 0.01
    assert (data.x1[inside] > 0).mean() > 0.85
    truth = np.sign(data.x1[inside]).mean() * (5 if design == "pairs" else 1)
    low, high = result.conf_int().loc["effect"]
    assert low < truth < high
    assert low < result.effect < high
    assert result.lift == pytest.approx(result.effect * result.share)


@both
def test_less_mirrors_greater_and_threads_change_nothing(how):
    up = fit(trial(), **how, n_jobs=1)
    down = fit(trial().assign(y=lambda d: -d.y), **how, alternative="less", n_jobs=2)
    np.testing.assert_array_equal(down.predict(trial()), up.predict(trial()))
    np.testing.assert_allclose(numbers(down), np.array(numbers(up)) * [-1, 1, -1, 1, -1, 1])


@both
@pytest.mark.parametrize("seed", range(6))
def test_the_interval_and_the_test_agree(how, seed):
    result = fit(trial(300, seed, effect=0.45), **how)
    for alpha in (0.01, 0.05, 0.2):
        assert (result.conf_int(2 * alpha).loc["effect", 0] > 0) == (result.pvalue < alpha)


@both
def test_results_save_predict_and_test_a_later_sample(how, tmp_path):
    data, later = trial(), trial(seed=1)
    data.loc[::9, "x1"] = np.nan
    result = fit(data, **how)
    result.save(tmp_path / "a")
    loaded = load(tmp_path / "a")
    assert str(loaded) == str(result)
    assert loaded.predict(later).equals(result.predict(later))
    assert loaded.test(later).pvalue == result.test(later).pvalue < 1e-4
    assert "allow for" in " ".join(str(result).split())


@both
def test_a_constant_effect_gives_everyone_at_a_share_of_the_level(how):
    data = trial(effect=0).assign(y=lambda d: d.y + 0.25 * d.w)
    result = fit(data, **how)
    alone = stats.norm.sf(result.scores.mean() / result.scores.sem())
    assert (str(result.rule), result.nobs) == ("everyone", 600)
    assert alone < result.pvalue < 4 * alone + 0.002


@both
def test_they_work_in_simulate(how):
    design = simulation.plane(2.0)
    runs = simulation.simulate(design, {"it": how}, n=400, runs=2, n_jobs=1)
    assert runs.significant.all()
    assert (runs.truth > 1).all()


def test_the_search_pays_for_itself_and_corrects_the_estimate():
    data = trial(effect=0.35)
    result = fit(data, **SIMULTANEOUS)
    inside = result.predict(data) == 1
    terms, plain = inside * result.scores, result.scores[inside].mean()
    assert result.statistic == pytest.approx(terms.mean() / terms.sem())
    assert result.pvalue > 10 * stats.norm.sf(result.statistic)
    assert plain - 2.5 * result.se < result.effect < plain - 0.2 * result.se
    assert inside.mean() >= 0.1
    with sqlite3.connect(":memory:") as database:
        data.to_sql("t", database)
        count = database.execute(f"SELECT COUNT(*) FROM t WHERE {result.rule.to_sql()}").fetchone()
    assert count == (inside.sum(),)


@pytest.mark.filterwarnings("ignore:.*clearly harmed")
def test_the_size_of_the_search_follows_the_options():
    data = trial(1500, effect=0).assign(
        y=lambda d: d.y + d.w * np.where((d.x1 > 0) & (d.x2 > 0), 2, -1)
    )
    assert " and " in str(fit(data, **SIMULTANEOUS).rule)
    assert " and " not in str(fit(data, **SIMULTANEOUS, max_depth=1).rule)
    assert fit(data, **SIMULTANEOUS, min_samples_leaf=500).predict(data).sum() >= 500


def test_value_takes_the_larger_subgroup():
    data = trial(3000, effect=0)
    data["y"] += data.w * np.select([data.x1 > 1, data.x1 > -0.5], [2, 0.25], -2)
    power, value = (fit(data, **SIMULTANEOUS, objective=x) for x in ("power", "value"))
    assert value.share > 0.6 > 0.3 > power.share


def test_the_quiet_region_is_found_without_the_arms():
    data = simulation.three_regions((0, 0, 0.8))(900, np.random.default_rng(0))
    result = fit(data, "y ~ x", evaluation="simultaneous")
    assert "least noisy" in " ".join(str(result).split())
    assert list(result.predict({"x": [0.5, 1.9, 2.2, 2.9]})) == [0, 0, 1, 1]


def test_dates_and_an_estimated_propensity():
    data = confounded(1500)
    data["day"] = np.datetime64("2020-06-01") + (100 * data.x1).astype(int) * np.timedelta64(1, "D")
    data["y"] += data.w * (np.sign(data.x1) - 0.5)
    result = fit(data, "y ~ day + x2", **SIMULTANEOUS, propensity="estimate")
    assert str(result.rule).startswith("day >= 2020-0")
    assert abs(result.effect - 1) < 3 * result.se


def test_heterogeneity_is_searched_too():
    data = trial().assign(y=lambda d: d.y + 3 * d.w)
    result = sigheterogeneity(FORMULA, data, treatment="w", **SIMULTANEOUS)
    assert (result.predict(data) == np.sign(data.x1)).mean() > 0.9
    assert result.pvalue < 0.001
    assert abs(result.effect - 2) < 3 * result.se
    constant = trial(effect=0).assign(y=lambda d: d.y + 3 * d.w)
    assert sigheterogeneity(FORMULA, constant, treatment="w", **SIMULTANEOUS).pvalue > 0.05


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
@pytest.mark.parametrize("design", ["plain", "blocks", "clusters"])
def test_the_arms_of_rows_never_revealed_cannot_change_the_region(design):
    data, arguments = DESIGNS[design]()
    data["y"] -= 0.3 * data.w  # so that everyone fails whatever the hidden arms are
    before = fit(data, **ADAPTIVE, **arguments)
    hidden = before.holdout
    assert 0 < hidden.sum() == before.nobs < 0.7 * len(data)
    owner = data.g if design == "clusters" else data.index
    coins = np.random.default_rng(1).integers(0, 2, len(data))[owner]
    after = fit(data.assign(w=np.where(hidden, coins, data.w)), **ADAPTIVE, **arguments)
    assert after.rule == before.rule
    assert after.effect != before.effect


def test_the_region_does_not_pick_its_rows_for_their_own_small_residuals():
    """That would shrink the effect. Among the quiet rows the noise has SD 1, wherever they lie."""
    spreads = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(1200, 30))).add_prefix("x")
        is_quiet = (data.x0 > 0) & (data.x1 > 0)
        data["w"], noise = rng.integers(0, 2, 1200), rng.normal(size=1200)
        data["y"] = np.where(is_quiet, 0.4 * data.w + noise, 10 * noise)
        result = sigsubgroup("y ~ .", data, treatment="w", **ADAPTIVE)
        spreads.append(noise[result.holdout & (result.predict(data) == 1) & is_quiet] ** 2)
    assert np.concatenate(spreads).mean() == pytest.approx(1, abs=0.12)


def test_the_region_is_tested_on_its_hidden_rows_alone():
    data = trial()
    result = fit(data, **{**ADAPTIVE, "method": "plugin"}, inference="normal")
    assert result.predict(data)[result.holdout].all()
    scores = result.scores[result.holdout]
    assert (result.effect, result.se) == pytest.approx((scores.mean(), scores.sem()))
    assert 1 <= result.pvalue / stats.norm.sf(result.statistic) <= 1 / 0.55 + 1e-9


@pytest.mark.parametrize(
    "arguments",
    [
        {**SIMULTANEOUS, "method": "forest"},
        {**SIMULTANEOUS, "weighted": True},
        {**SIMULTANEOUS, "smooth": True},
        {**SIMULTANEOUS, "max_depth": 3},
        {**SIMULTANEOUS, "inference": "normal"},
        {**SIMULTANEOUS, "holdout": 0.3},
        {**ADAPTIVE, "method": "tree"},
        {**ADAPTIVE, "weighted": True},
        {**ADAPTIVE, "propensity": "estimate"},
    ],
    ids=str,
)
def test_what_cannot_be_valid_is_refused(arguments):
    with refused("cannot be combined", arguments["evaluation"]):
        fit(trial(), **arguments)


def test_adaptive_points_heterogeneity_to_the_search():
    with refused("simultaneous"):
        sigheterogeneity(FORMULA, trial(), treatment="w", **ADAPTIVE)


def test_the_search_writes_whole_numbers_as_such():
    data = trial().assign(woman=lambda d: 1 * (d.x1 > 0), age=lambda d: (50 + 9 * d.x2).round())
    result = fit(data, "y ~ woman + age", **SIMULTANEOUS, max_depth=1)
    assert str(result.rule) == "woman = 1"
    np.testing.assert_array_equal(result.predict(data), data.woman)
    assert ".5" not in " ".join(result.subgroups().subgroup)


@pytest.mark.parametrize("seed", range(4))
def test_the_region_keeps_enough_rows_for_a_rare_outcome(seed):
    data = trial(800, seed).assign(y=np.arange(800) % 25 == 0)
    result = fit(data, **ADAPTIVE)
    assert result.arms().query("group == 'subgroup'").rows.sum() >= 10 * 25


@pytest.mark.parametrize("seed", range(3))
def test_a_chance_subgroup_is_shrunken_past_zero_toward_everyones_harm(seed):
    result = fit(trial(300, seed, effect=0).assign(y=lambda d: d.y - 0.3 * d.w), **SIMULTANEOUS)
    rows = result.tidy(secondary=True).set_index("term").estimate
    assert result.effect < 0 < rows["observed"]


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_a_search_that_ends_at_everyone_claims_no_more_than_the_ordinary_test(alternative):
    data, sign = trial(effect=0), 1 if alternative == "greater" else -1
    data["y"] = sign * np.exp(1.5 * data.y / data.y.std() + data.w)
    result = fit(data, "y ~ 1", alternative=alternative, **SIMULTANEOUS)
    terms = result.tidy(secondary=True).set_index("term")
    slack = 0.03 * result.se  # the two sets of draws have different lengths
    assert terms["conf.low"]["effect"] <= terms["conf.low"]["everyone"] + slack
    assert terms["conf.high"]["effect"] >= terms["conf.high"]["everyone"] - slack


def test_a_large_effect_within_clusters_does_not_shorten_the_interval():
    data = trial(800, effect=0).assign(g=np.arange(800) // 20, y=lambda d: d.y + 5 * d.w)
    result = fit(data, cluster="g", **SIMULTANEOUS)
    low, high = result.conf_int().loc["effect"]
    assert stats.t.ppf(0.975, 39) < (high - low) / 2 / result.se < 4

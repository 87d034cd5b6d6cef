"""The search's rule and the numbers around it, and the second question."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, clustered, fit, observed, trial

from sigtest import SigtestWarning, load, sigheterogeneity

SEARCH = {"evaluation": "simultaneous", "centering": "linear"}
LIMITS = ["conf.low", "conf.high"]


def people(n, gains, effects, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(18, 90, n), "bmi": rng.integers(18, 40, n)})
    data = data.assign(site=rng.choice(list("ABCDEFGHIJKLMNO"), n), w=rng.permutation(n) % 2)
    return data.assign(y=data.w * np.where(data.eval(gains), *effects) + rng.normal(size=n))


@pytest.mark.parametrize(
    ("n", "gains", "words"),
    [
        (3000, "site in ['B', 'E', 'F', 'K', 'O']", "site in {B, E, F, K, O}"),
        (20_000, "age >= 67 or bmi >= 37", "age >= 67\nor bmi >= 37"),
        (20_000, "age < 86", "age < 86"),
        (20_000, "age < 47 and site in ['A', 'G', 'M']", "age < 47 and site in {A, G, M}"),
    ],
)
def test_it_finds_sets_unions_and_cuts_between_those_of_the_grid(n, gains, words):
    data = people(n, gains, (1.5, -1))
    result = fit(data, "y ~ age + bmi + site", objective="value", **SEARCH)
    assert sorted(str(result.rule).split(" and ")) == sorted(words.split(" and "))
    assert result.effect == pytest.approx(1.5, abs=3 * result.se)


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_the_far_limit_is_ordinary_and_the_near_one_agrees_with_the_test(alternative):
    sign, data = 1 if alternative == "greater" else -1, trial(effect=0.4)
    data["y"] *= sign
    result = fit(data, alternative=alternative, **SEARCH)
    stated = fit(data, subgroup=str(result.rule), alternative=alternative, centering="linear")
    near, far = observed(result)[LIMITS].tolist()[::sign]
    own_near, own_far = stated.conf_int().loc["effect"].tolist()[::sign]
    assert far == pytest.approx(own_far, abs=0.1 * stated.se)
    assert sign * near < sign * own_near - stated.se
    assert 0 < sign * result.effect < sign * stated.effect
    for alpha in (1.9 * result.pvalue, 2.1 * result.pvalue):
        limit = observed(result, alpha)[LIMITS].tolist()[::sign][0]
        assert (sign * limit > 0) == (alpha > 2 * result.pvalue)


def test_those_outside_get_a_simultaneous_interval_and_keep_everyones_effect():
    result = fit(trial(effect=0.4), **SEARCH)
    terms = result.tidy(secondary=True).set_index("term")
    outside = terms.loc["outside"]
    assert outside["conf.high"] - outside["conf.low"] > 6 * outside["std.error"]
    whole = result.share * terms.estimate["observed"] + (1 - result.share) * outside.estimate
    assert whole == pytest.approx(terms.estimate["overall"])


def test_another_outcome_pays_for_the_search_as_far_as_it_follows_the_main_one():
    data = trial(effect=0.4)
    data = data.assign(twin=-2 * data.y, noise=np.random.default_rng(5).normal(size=600))
    result = fit(data, secondary_outcomes=["twin", "noise"], **SEARCH)
    twin, noise = (row for _, row in result.outcomes().iterrows())
    expected = [-2 * x for x in observed(result)[["estimate", *LIMITS[::-1]]]]
    assert twin[["estimate", "conf.low", "conf.high"]].tolist() == pytest.approx(
        expected, abs=0.2 * result.se
    )
    assert noise["conf.high"] - noise["conf.low"] < 4.4 * noise["std.error"]


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
def test_a_failed_search_is_shrunken_past_zero_and_its_ratio_is_as_observed():
    past_zero = 0
    for seed in range(6):
        data = trial(300, seed)
        data["y"] = np.random.default_rng(seed).binomial(1, 0.4 - 0.1 * data.w)
        result = fit(data, **SEARCH)
        terms = result.tidy(secondary=True).set_index("term").estimate
        assert np.sign(terms["ratio"] - 1) == np.sign(terms["observed"])
        assert 0 != result.effect <= terms["observed"]
        past_zero += result.effect < 0 < terms["observed"]
    assert past_zero >= 3


def test_the_ratio_of_everyone_is_never_shorter_after_a_search():
    data = clustered(clusters=40).assign(y=lambda d: np.exp(d.y - d.w * np.sign(d.x1) + 1.5 * d.w))
    searched, stated = (
        fit(data, "y ~ x2", cluster="g", centering="linear", **how)
        .tidy(secondary=True)
        .set_index("term")
        for how in (
            {"evaluation": "simultaneous", "min_samples_leaf": 1450},
            {"subgroup": "everyone"},
        )
    )
    assert searched.estimate["effect"] == pytest.approx(stated.estimate["effect"])
    assert searched["conf.low"]["ratio"] <= stated["conf.low"]["ratio"]
    assert searched["conf.high"]["ratio"] >= (1 - 1e-9) * stated["conf.high"]["ratio"]


def test_a_rule_spans_enough_clusters_for_a_bounded_interval():
    for seed in range(5):
        data = clustered(480, 24, seed).assign(x1=lambda d: np.sin(7 * d.g), x2=lambda d: d.g)
        result = fit(data, "y ~ x1 + x2", cluster="g", **SEARCH)
        assert data.g[result.predict(data) == 1].nunique() in (0, *range(12, 25))
        assert not np.isinf(result.conf_int()).any(axis=None)


def test_t_quantiles_are_the_same_on_two_threads():
    data = clustered(480, 24, 0)
    one, two = (fit(data, cluster="g", n_jobs=threads, **SEARCH) for threads in (1, 2))
    assert one.tidy().equals(two.tidy())


@pytest.mark.parametrize(
    "how",
    [{}, {"margin": 0.1}, {"evaluation": "adaptive", "method": "auto"}, {"alternative": "less"}],
    ids=str,
)
def test_a_significant_search_goes_on_to_who_gains_more(how, tmp_path):
    alternative = how.get("alternative", "greater")
    sign, data = 1 if alternative == "greater" else -1, trial(1000, effect=0.4)
    data["y"] = sign * (data.y + 1.5 * data.w)
    result = fit(data, **SEARCH | how)
    direct = sigheterogeneity(FORMULA, data, treatment="w", alternative=alternative, **SEARCH)
    assert str(result.variation.summary()) == str(direct.summary())
    assert str(direct.rule).startswith("high: x1 >=")
    assert sign * direct.effect > 0.4
    assert "Who gains more: x1 >=" in str(result)
    assert "Most evidence, if effects vary: x1 (" in str(direct)
    assert "Covariance" not in str(direct)
    result.save(tmp_path / "fit")
    loaded = load(tmp_path / "fit")
    assert str(loaded) == str(result)
    assert loaded.variation.predict(data).equals(direct.predict(data))


def test_only_a_significant_search_asks_it():
    assert fit(trial(effect=0), **SEARCH).variation is None
    assert fit(trial()).variation is None
    assert "no difference was found" in str(
        fit(trial(effect=0).assign(y=lambda d: d.y + d.w), **SEARCH)
    )


def test_a_harmed_group_inside_the_subgroup_gets_a_warning():
    data = people(3000, "age >= 54", (0.8, -0.4))
    with pytest.warns(SigtestWarning, match=r"clearly harmed.*age < 5\d"):
        result = fit(data, "y ~ age + bmi", evaluation="adaptive", method="auto")
    assert str(result.rule) == "everyone"


@pytest.mark.parametrize("how", [{}, {"subgroup": "x1 > 0"}, {"evaluation": "sequential"}], ids=str)
def test_high_means_more_benefit_where_less_is_better(how):
    data = trial()
    up = sigheterogeneity(FORMULA, data, treatment="w", **how)
    down = sigheterogeneity(
        FORMULA, data.assign(y=-data.y), treatment="w", alternative="less", **how
    )
    assert str(down.rule) == str(up.rule)
    assert [down.effect, down.pvalue] == pytest.approx([-up.effect, up.pvalue])


def test_one_group_is_not_given_two_intervals():
    result = fit(people(1000, "age >= 54", (1.5, -1.5)), "y ~ age", **SEARCH)
    assert f"Who gains more: {result.rule} (" in str(result)
    assert "the table has both effects" in str(result)


def test_a_large_gain_for_all_is_not_trimmed_by_a_few_rows():
    for seed in range(4):
        data = trial(800, seed, effect=0).assign(y=lambda d: d.y + 1.5 * d.w)
        assert not 0.9 < fit(data, **SEARCH).share < 1

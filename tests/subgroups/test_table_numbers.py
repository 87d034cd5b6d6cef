"""The subgroup table's numbers, against statsmodels and against figures from R's coxph."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

from sigtest import sigsubgroup, subgroup_table

LIMITS = ["conf.low", "conf.high"]


def trial(n=900, seed=0, share=0.4):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": rng.choice([*"abc"], n), "x": rng.normal(size=n)})
    data["w"], gain = rng.binomial(1, share, n), 1 * (data.g == "c")
    data["y"] = data.x + 2 * gain + data.w * (0.3 + 0.4 * gain) + rng.normal(size=n)
    data["event"] = rng.binomial(1, 0.2 + 0.1 * gain + data.w * (0.05 + 0.15 * gain))
    data["count"] = rng.poisson(np.exp(0.5 * gain + data.w * (0.2 + 0.2 * gain)))
    death, loss = rng.exponential(np.exp(data.w * 0.5 * gain - gain)), rng.uniform(0, 4, n)
    data["t"], data["d"] = np.minimum(death, loss).round(2), 1 * (death <= loss)
    return data.assign(c=np.arange(n) // 10, size=rng.uniform(0.5, 2, n))


def table(formula, data, **arguments):
    found = subgroup_table(formula, data, treatment="w", **{"centering": None, **arguments})
    return found.tidy().iloc[1:], found.modifiers().set_index("variable")["p.value"]


def as_z(pvalue):
    return stats.norm.isf(float(pvalue) / 2)


def interaction(fit):
    return as_z(fit.wald_test(np.diff(np.eye(6)[3:], axis=0), use_f=False, scalar=True).pvalue)


def test_differences_are_those_of_least_squares_with_welchs_intervals():
    data = trial()
    rows, p = table("y ~ g", data)
    fit = smf.ols("y ~ 0 + g + g:w", data).fit(cov_type="HC2")
    np.testing.assert_allclose(rows.estimate, fit.params[3:])
    np.testing.assert_allclose(rows["std.error"], fit.bse[3:])
    np.testing.assert_allclose(rows[LIMITS], fit.conf_int()[3:], atol=0.015)
    assert as_z(p.g) == pytest.approx(interaction(fit), rel=0.06)
    by_arm = data.groupby(["w", "g"]).y
    np.testing.assert_allclose(rows["treated.mean"], by_arm.mean()[1])
    np.testing.assert_allclose(rows["control.rows"], by_arm.size()[0])


@pytest.mark.parametrize("assigned", ["clusters", "rows"])
def test_clusters_and_weights_are_those_of_weighted_least_squares(assigned):
    data, rng = trial(), np.random.default_rng(1)
    if assigned == "clusters":
        data["w"] = data.c % 2
    data["y"] += rng.normal(size=90)[data.c] * (1 + data.w) + 0.8 * data.w * (data.g == "a")
    rows, p = table("y ~ g", data, cluster="c", sample_weight="size")
    model = smf.wls("y ~ 0 + g + g:w", data, weights=data["size"])
    fit = model.fit(cov_type="cluster", cov_kwds={"groups": data.c})
    np.testing.assert_allclose(rows.estimate, fit.params[3:])
    np.testing.assert_allclose(rows["std.error"], fit.bse[3:], rtol=0.03)
    assert as_z(p.g) == pytest.approx(interaction(fit), rel=0.15)


def test_risk_ratios_have_the_intervals_of_miettinen_and_nurminen():
    data = trial()
    rows, p = table("event ~ g", data, scale="ratio")
    fit = smf.glm("event ~ 0 + g + g:w", data, family=sm.families.Poisson()).fit(cov_type="HC0")
    np.testing.assert_allclose(np.log(rows.estimate), fit.params[3:], atol=1e-7)
    assert as_z(p.g) == pytest.approx(interaction(fit), abs=0.15)
    counts = rows[["treated.events", "treated.rows", "control.events", "control.rows"]]
    limits = [confint_proportions_2indep(*x, "score", "ratio") for x in counts.to_numpy()]
    np.testing.assert_allclose(rows[LIMITS], limits, rtol=0.01)


def test_risk_differences_have_them_too():
    data = trial()
    rows, p = table("event ~ g", data)
    fit = smf.ols("event ~ 0 + g + g:w", data).fit(cov_type="HC2")
    np.testing.assert_allclose(rows.estimate, fit.params[3:])
    assert as_z(p.g) == pytest.approx(interaction(fit), abs=0.15)
    counts = rows[["treated.events", "treated.rows", "control.events", "control.rows"]]
    limits = [confint_proportions_2indep(*x, "newcomb") for x in counts.to_numpy()]
    np.testing.assert_allclose(rows[LIMITS], limits, atol=0.004)


def test_ratios_of_means_are_those_of_poisson_regression():
    data = trial()
    rows, p = table("count ~ g", data, scale="ratio")
    fit = smf.glm("count ~ 0 + g + g:w", data, family=sm.families.Poisson()).fit(cov_type="HC0")
    np.testing.assert_allclose(np.log(rows.estimate), fit.params[3:], atol=1e-7)
    np.testing.assert_allclose(rows["std.error"] / rows.estimate, fit.bse[3:], rtol=0.01)
    assert as_z(p.g) == pytest.approx(interaction(fit), abs=0.2)


def test_hazard_ratios_are_those_of_cox_with_a_stratum_for_each_level():
    data = trial()
    rows, p = table("Surv(t, d) ~ g", data, scale="ratio")
    arms = pd.get_dummies(data.g).mul(data.w, axis=0).to_numpy(float)
    fit = sm.PHReg(data.t, arms, data.d, strata=data.g, ties="efron").fit()
    np.testing.assert_allclose(np.log(rows.estimate), fit.params, atol=1e-6)
    np.testing.assert_allclose(np.log(rows[LIMITS]), fit.conf_int(), atol=0.02)
    wald = fit.wald_test(np.diff(np.eye(3), axis=0), use_f=False, scalar=True)
    assert as_z(p.g) == pytest.approx(as_z(wald.pvalue), rel=0.05)
    np.testing.assert_array_equal(rows["treated.events"], data[data.w == 1].groupby("g").d.sum())


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ g + x", {"strata": "g"}),
        ("y ~ g + x", {"propensity": "estimate"}),
        ("Surv(t, d) ~ g + x", {"horizon": 1.5}),
    ],
)
def test_the_rows_agree_with_subgroups_that_are_stated(formula, arguments):
    data, arguments = trial(500), {"treatment": "w", "centering": "linear", **arguments}
    rows = subgroup_table(formula, data, **arguments).tidy().set_index("level")
    everyone = sigsubgroup(formula, data, subgroup="everyone", **arguments)
    assert rows.estimate["everyone"] == pytest.approx(everyone.effect)
    np.testing.assert_allclose(rows[LIMITS].iloc[0], everyone.conf_int().loc["effect"])
    one = sigsubgroup(formula, data, subgroup="g == 'c'", **arguments)
    assert rows.estimate["c"] == pytest.approx(one.effect, abs=0.25 * one.se)
    assert rows["std.error"]["c"] == pytest.approx(one.se, rel=0.1)


@pytest.mark.parametrize("outcome", ["count", "Surv(t, d)"])
def test_a_propensity_undoes_confounding_on_the_ratio_scale(outcome):
    rng, data = np.random.default_rng(2), trial(3000)
    is_frail = data.x > 0
    data["p"] = np.where(is_frail, 0.8, 0.2)
    data["w"], data["count"] = rng.binomial(1, data.p), rng.poisson(1 + 2 * is_frail)
    data["t"], data["d"] = rng.exponential(1 / (1 + 2 * is_frail)), 1
    rows, _ = table(f"{outcome} ~ g", data, scale="ratio", propensity="p")
    np.testing.assert_allclose(rows.estimate, 1, atol=0.2)  # unweighted, they are near 1.8


def test_the_allowance_for_many_rows_follows_their_correlations():
    data = trial()
    data = data.assign(**{f"copy{k}": data.g for k in range(4)})
    alone = subgroup_table("y ~ g", data, treatment="w", centering=None)
    copies = subgroup_table("y ~ g + copy0 + copy1 + copy2", data, treatment="w", centering=None)

    def critical(found):
        row = found.tidy().iloc[1]
        return (row["simultaneous.high"] - row["simultaneous.low"]) / 2 / row["std.error"]

    # Three independent levels need 2.39, and a fourth would need 2.49.
    assert 2.39 < critical(alone) < 2.55
    assert critical(copies) == pytest.approx(critical(alone), abs=0.06)
    tests = copies.modifiers()
    np.testing.assert_allclose(tests["adj.p.value"], tests["p.value"], atol=0.002)
    apart = subgroup_table("y ~ g + x", data, treatment="w", centering=None).modifiers()
    best = apart.loc[apart["p.value"].idxmin()]
    assert best["adj.p.value"] == pytest.approx(2 * best["p.value"], rel=0.3)


def test_a_small_arm_without_events_does_not_look_precise():
    """None of 40 against 12 of 160 has p = 0.13 by Fisher's test, but z = 3.6 by its own errors."""
    w = np.tile(np.arange(200) < 40, 2)
    y = np.r_[np.arange(200) >= 188, (np.arange(200) < 5) | (np.arange(200) >= 188)]
    data = pd.DataFrame({"w": w, "y": y, "g": np.repeat([*"ab"], 200)})
    rows, p = table("y ~ g", data)
    assert rows["conf.high"].iloc[0] > 0
    assert p.g > 0.05
    ratio = table("y ~ g", data, scale="ratio")[0].iloc[0]
    assert np.isnan(ratio.estimate)
    assert ratio["conf.low"] == 0
    assert 1 < ratio["conf.high"] < 1.4


def test_a_long_tail_in_the_small_arm_widens_the_interval_on_its_side():
    data = trial(share=0.2).assign(y=np.random.default_rng(3).lognormal(size=900))
    rows, _ = table("y ~ g", data)
    assert (rows["conf.high"] - rows.estimate > 1.15 * (rows.estimate - rows["conf.low"])).all()


def test_few_clusters_in_a_level_have_few_degrees_of_freedom():
    data = trial(240).assign(w=lambda d: d.c % 2, few=lambda d: d.c < 6)
    row = table("y ~ few", data, cluster="c")[0].iloc[1]
    means = data[data.few].groupby(["w", "c"]).y.mean()
    welch = stats.ttest_ind(means[1], means[0], equal_var=False)
    assert row.estimate / row["std.error"] == pytest.approx(welch.statistic)
    assert row["conf.high"] - row["conf.low"] == pytest.approx(
        2 * stats.t.isf(0.025, 4) * row["std.error"]
    )


@pytest.mark.parametrize("outcome", ["count", "Surv(t, d)"])
def test_shrinking_keeps_a_clear_ratio_and_pools_a_constant_one(outcome):
    """The outcome's level differs by `x`, and so does the difference. The ratio differs by `g`."""
    rng, data = np.random.default_rng(4), trial(1500).assign(x=lambda d: d.x > 0)
    rate = (1 + 3 * data.x) * np.where(data.g == "c", 3.0, 1.5) ** data.w
    data["count"], data["t"], data["d"] = rng.poisson(rate), rng.exponential(1 / rate), 1
    arguments = {"treatment": "w", "centering": "linear", "scale": "ratio"}
    found = subgroup_table(f"{outcome} ~ x + g", data, **arguments)
    assert found.pvalue < 0.01
    assert found.modifiers().evidence[0] > 0.8
    assert found.modifiers().variable[0] == "g"
    own, shrunken = np.log(found.tidy().iloc[-1][["estimate", "shrunken"]].to_numpy(float))
    assert shrunken == pytest.approx(own, abs=0.15)
    rows = subgroup_table(f"{outcome} ~ x", data[data.g != "c"], **arguments).tidy()
    assert np.ptp(rows.shrunken[1:]) < 0.7 * np.ptp(rows.estimate[1:])
    assert (rows["shrunken.low"] < rows.shrunken).all()


def test_a_frail_group_with_the_same_hazard_ratio_is_no_heterogeneity():
    rng, data = np.random.default_rng(5), trial(4000).assign(x=lambda d: d.x > 0, d=1)
    data["t"] = rng.exponential(1 / (np.where(data.x, 8, 1) * 0.25**data.w))
    found = subgroup_table("Surv(t, d) ~ x", data, treatment="w", scale="ratio")
    assert found.pvalue > 0.01
    assert found.tidy().estimate[0] > 0.35
    np.testing.assert_allclose(found.tidy().shrunken[1:], 0.25, rtol=0.1)


def test_a_common_ratio_is_not_taken_to_vary_where_risks_differ_widely():
    """Centering each contrast by its share of the rows rejects in 17% of these."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(120):
        data = pd.DataFrame({"high": rng.random(800) < 0.4, "w": rng.permutation(800) % 2})
        data["y"] = 1 * (rng.random(800) < np.where(data.high, 0.9, 0.25))
        found = subgroup_table("y ~ high", data, treatment="w", scale="ratio", centering="mean")
        rejected.append((found.pvalue, found.modifiers()["p.value"].iloc[0]))
    overall, interaction = np.transpose(rejected)
    assert np.mean(overall < 0.05) < 0.1
    assert np.median(np.abs(overall - interaction)) < 0.1


def test_a_shrunken_ratio_lies_between_its_own_and_everyones():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.random(40_000) < 0.15, "w": 1 * (rng.random(40_000) < 0.9)})
    data["y"] = 1 * (rng.random(40_000) < 0.1 * np.where(data.g & (data.w == 1), 2.5, 1))
    rows = subgroup_table("y ~ g", data, treatment="w", scale="ratio", centering=None).tidy()
    everyone, rest, own = rows.estimate
    assert rest <= rows.shrunken[1] <= everyone
    assert 0.95 * own < rows.shrunken[2] <= own  # a z above 6 leaves little to shrink
    assert rows["shrunken.low"][2] < 2.5 < rows["shrunken.high"][2]


@pytest.mark.parametrize("variable", ["g", "x"])
def test_missing_values_keep_their_row_and_enter_no_test(variable):
    data = trial(2000)
    data["y"] = np.random.default_rng(1).normal(size=2000) + 2 * data.w * (data.index < 100)
    data[variable] = data[variable].mask(data.index < 100)
    arguments = {"treatment": "w", "centering": None}
    found, known = (subgroup_table(f"y ~ {variable}", x, **arguments) for x in (data, data[100:]))
    assert found.tidy().level.iloc[-1] == "missing"
    assert found.tidy()["conf.low"].iloc[-1] > 1
    own, expected = (x.modifiers()["p.value"].iloc[0] for x in (found, known))
    assert own == pytest.approx(expected, abs=0.02)
    assert found.pvalue > 0.05


def test_a_large_common_ratio_of_rare_events_is_not_taken_to_vary():
    """Draws that treat an event's row with the design's chance reject in 13% of these."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(60):
        data = pd.DataFrame({"x": rng.normal(size=500), "w": rng.permutation(500) % 2})
        data["y"] = 1 * (rng.random(500) < 0.025 * 8**data.w)
        data.loc[data.w.idxmin(), "y"] = 1
        found = subgroup_table("y ~ x", data, treatment="w", scale="ratio", centering="mean")
        rejected.append(found.pvalue < 0.05)
    assert np.mean(rejected) < 0.1

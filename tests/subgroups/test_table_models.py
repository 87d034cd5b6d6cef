"""The subgroup table with `model=`, against statsmodels and against naive matrix algebra.

r-wrapper/tests/testthat/test-table-models.R compares it with lm_robust, glm and coxph.
"""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit

from sigtest import SigtestError, SigtestWarning, subgroup_table

TERMS = {"adjust": "x + sex", "strata": "site"}


def trial(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": rng.choice([*"abc"], n), "sex": rng.choice([*"FM"], n)})
    data = data.assign(x=rng.normal(size=n), site=rng.integers(4, size=n), c=np.arange(n) % 60)
    data = data.assign(w=rng.binomial(1, 0.3 + 0.1 * data.site), years=rng.uniform(0.5, 2, n))
    predictor = 0.7 * data.x + 0.2 * data.site + data.w * (0.2 + 0.4 * (data.g == "c"))
    death = rng.exponential(np.exp(-predictor)).round(1)
    return data.assign(
        y=predictor + rng.normal(size=n),
        event=rng.binomial(1, expit(predictor - 0.5)),
        visits=rng.poisson(data.years * np.exp(predictor) * rng.exponential(size=n)),
        t=np.minimum(death, data.years),
        d=1 * (death <= data.years),
    )


def table(formula, data, model, **arguments):
    return subgroup_table(formula, data, treatment="w", model=model, **arguments)


def peer(model, rows, terms, is_clustered):
    """Return statsmodels' coefficients, their covariance and the residual degrees of freedom."""
    terms += " + x" + " + sex" * (rows.sex.nunique() > 1)
    if model == "cox":
        fit = smf.phreg(f"t ~ {terms}", rows, rows.d, strata=rows.site, ties="efron").fit()
        return pd.Series(fit.params, fit.model.exog_names), fit.cov_params(), 1e9
    terms += " + C(site)"
    if model == "linear":
        fit = smf.ols(f"y ~ {terms}", rows).fit(cov_type="HC2")
        return fit.params, fit.cov_params().to_numpy(), fit.df_resid
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows.c, "use_correction": False}}
    if model == "logistic":
        glm, usual = smf.glm(f"event ~ {terms}", rows, family=sm.families.Binomial()), {}
    else:
        glm = smf.glm(f"visits ~ {terms}", rows, family=sm.families.Poisson(), exposure=rows.years)
        usual = {"cov_type": "HC0"}
    fit = glm.fit(tol=1e-12, **(errors if is_clustered else usual))
    return fit.params, fit.cov_params().to_numpy(), 1e9


@pytest.mark.parametrize(
    ("model", "outcome", "cluster"),
    [
        ("linear", "y ~", None),
        ("logistic", "event ~", None),
        ("logistic", "event ~", "c"),
        ("poisson", "visits ~ offset(log(years)) +", None),
        ("poisson", "visits ~ offset(log(years)) +", "c"),
        ("cox", "Surv(t, d) ~", None),
    ],
)
def test_rows_and_interactions_are_those_of_statsmodels(model, outcome, cluster):
    data = trial()
    found = table(f"{outcome} g + sex", data, model, cluster=cluster, **TERMS)
    rows, link = found.tidy(), np.asarray if model == "linear" else np.log
    parts = [data, *(x for name in ("g", "sex") for _, x in data.groupby(name))]
    for part, row in zip(parts, rows.to_dict("records"), strict=True):
        values, covariance, degrees = peer(model, part, "w", cluster)
        k = values.index.get_loc("w")
        se = covariance[k, k] ** 0.5
        expected = values.w + np.array([0, -1, 1]) * stats.t.isf(0.025, degrees) * se
        ours = link([row["estimate"], row["conf.low"], row["conf.high"]])
        np.testing.assert_allclose(ours, expected, atol=1e-6)
        assert row["simultaneous.low"] < row["conf.low"] < row["conf.high"]
        if part is data:
            assert row["p.value"] == pytest.approx(
                2 * stats.t.sf(abs(values.w) / se, degrees), 1e-4
            )
    assert rows["p.value"][1:].isna().all()
    for name, pvalue in found.modifiers()[["variable", "p.value"]].to_numpy():
        values, covariance, degrees = peer(model, data, f"w * {name}", cluster)
        k = values.index.str.startswith("w:")
        wald = values[k] @ np.linalg.solve(covariance[np.ix_(k, k)], values[k])
        assert pvalue == pytest.approx(stats.f.sf(wald / k.sum(), k.sum(), degrees), 1e-4)


def test_a_clustered_linear_interaction_is_hotellings_approximate_test():
    data = trial(200).assign(c=np.random.default_rng(1).integers(25, size=200))
    found = table("y ~ g", data, "linear", cluster="c", sample_weight="years", **TERMS)
    model = smf.ols("y ~ w * g + x + sex + C(site)", data)
    x, weights = model.exog, data.years.to_numpy()
    loadings = np.linalg.solve(x.T * weights @ x, x.T * weights)
    maker = np.eye(len(x)) - x @ loadings
    loadings = loadings[[name.startswith("w:") for name in model.exog_names]]
    sums = []  # each cluster's adjusted sum, as a function of all outcomes
    for rows in data.groupby("c").indices.values():
        values, vectors = np.linalg.eigh(maker[rows] @ maker[rows].T)
        sums.append(loadings[:, rows] @ vectors / values**0.5 @ vectors.T @ maker[rows])
    covariance = sum(np.outer(a @ model.endog, a @ model.endog) for a in sums)
    wald = loadings @ model.endog @ np.linalg.solve(covariance, loadings @ model.endog)
    root = np.linalg.inv(np.linalg.cholesky(sum(a @ a.T for a in sums)))
    blocks = [root @ a @ b.T @ root.T for a in sums for b in sums]
    degrees = 6 / sum(np.trace(c @ c) + np.trace(c) ** 2 for c in blocks)
    expected = stats.f.sf(wald * (degrees - 1) / (2 * degrees), 2, degrees - 1)
    assert found.modifiers()["p.value"][0] == pytest.approx(expected)


def test_neither_the_seed_nor_the_other_variables_move_a_row():
    first = table("event ~ g", trial(), "logistic", **TERMS)
    second = table("event ~ g + x + years", trial(), "logistic", random_state=5, **TERMS)
    own = ["estimate", "std.error", "conf.low", "conf.high", "p.value"]
    pd.testing.assert_frame_equal(first.tidy()[own], second.tidy()[own][:4])
    assert first.modifiers()["p.value"][0] in set(second.modifiers()["p.value"])


def test_rows_without_a_covariate_are_counted_and_strata_with_one_arm_are_kept():
    data = trial()
    data.loc[:19, "x"] = np.nan
    data.loc[data.index[data.w == 1][-8:], "site"] = 9
    with pytest.warns(SigtestWarning, match="Dropped 20 rows .*'x' in 20"):
        found = table("y ~ g", data, "linear", **TERMS)
    assert found.tidy().rows[0] == 580
    assert found.tidy().estimate[0] == pytest.approx(peer("linear", data.dropna(), "w", None)[0].w)
    assert "Another 20 had first been excluded" in found.methods_text()
    with pytest.raises(SigtestError, match="missing in 20 rows"):
        table("y ~ g", data, "linear", missing="raise", **TERMS)


def test_a_level_that_separates_keeps_its_counts_and_stays_in_the_test():
    data = trial()
    data.loc[(data.g == "a") & (data.w == 1), "event"] = 0
    data.loc[data.g == "b", "event"] = 1 * (data.x > 0)
    found = table("event ~ g", data, "logistic", adjust="x")
    rows, text = found.tidy(), " ".join(str(found.summary()).split())
    assert list(rows.estimate.isna()) == [False, True, True, False]
    assert rows.rows[1:].sum() == len(data)
    assert "it has no events in one arm: 'g: a'" in text
    assert "it has outcomes that the model separates: 'g: b'" in text
    assert "score test" in text
    assert found.modifiers()["p.value"][0] < 1e-6


def test_a_stratum_without_events_does_not_keep_a_level_from_its_estimate():
    data = trial()
    data.loc[data.site == 0, "event"] = 0
    found = table("event ~ g", data, "logistic", **TERMS).tidy()
    others = table("event ~ g", data[data.site > 0], "logistic", **TERMS).tidy()
    np.testing.assert_allclose(found["conf.low"], others["conf.low"], 1e-6)


def test_pairs_enter_only_the_variance_of_an_odds_ratio():
    data = trial().sort_values("w")
    data = pd.concat([data[:200], data[-200:]]).assign(pair=np.arange(400) % 200)
    found = table("event ~ g", data, "logistic", strata="pair")
    clustered = table("event ~ g", data, "logistic", cluster="pair")
    np.testing.assert_allclose(found.tidy()["conf.low"], clustered.tidy()["conf.low"])
    assert "entered the variance as clusters" in found.methods_text()


def test_a_constant_odds_ratio_does_not_seem_to_vary_with_the_baseline_risk():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"frail": rng.random(8000) < 0.3, "w": rng.random(8000) < 0.75})
    data["event"] = rng.random(8000) < expit(4 * data.frail - 3.5 + 1.5 * data.w)
    found = table("event ~ frail", data, "logistic")
    assert found.pvalue > 0.01
    rows = found.tidy()
    assert rows["conf.high"][0] < np.exp(1.5)  # everyone's lies nearer to 1 than either level's
    assert (rows["shrunken.low"][1:] < np.exp(1.5)).all()
    assert (rows["shrunken.high"][1:] > np.exp(1.5)).all()


@pytest.mark.parametrize(
    ("outcome", "arguments"),
    [
        ("y", {"centering": "linear"}),
        ("event", {"model": "logistic"}),
        ("Surv(t, d)", {"scale": "ratio"}),
    ],
)
def test_the_joint_test_tells_a_modifier_from_its_proxy(outcome, arguments):
    rng = np.random.default_rng(0)
    x, noise, w = rng.normal(size=3000), rng.normal(size=3000), rng.integers(2, size=3000)
    data = {"x": x, "proxy": 0.8 * x + 0.6 * noise, "w": w, "y": w * x + rng.normal(size=3000)}
    death = rng.exponential(np.exp(-w * x / 2))
    data |= {"event": rng.random(3000) < expit(w * x), "t": death.clip(max=1), "d": death < 1}
    found = subgroup_table(f"{outcome} ~ x + proxy", data, treatment="w", **arguments)
    tests = found.modifiers().set_index("variable")
    assert tests["p.value"].max() < 1e-4
    assert tests["joint.p.value"].x < 1e-3 < 0.01 < tests["joint.p.value"].proxy


def test_the_joint_test_is_given_the_strata_but_not_a_variables_own_copy():
    data = trial(2000)
    data["y"] += data.w * data.site
    data["near"] = data.site + np.random.default_rng(1).normal(size=2000) > 1.5
    found = table("y ~ near + C(site) + g + I(g == 'a')", data, "linear", strata="site")
    tests = found.modifiers().set_index("variable")
    assert tests["p.value"].near < 1e-4 < 0.01 < tests["joint.p.value"].near
    assert tests["joint.p.value"].site < 1e-4
    assert np.isnan(tests["joint.p.value"]["I(g == 'a')"])


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ g", {"model": "logit"}, "Did you mean 'logistic'"),
        ("visits ~ g", {"model": "logistic"}, "needs an outcome of 0 and 1, but 'visits'"),
        ("y ~ g", {"model": "poisson"}, "never negative"),
        ("y ~ g", {"model": "cox"}, "needs a censored outcome"),
        ("Surv(t, d) ~ g", {"model": "linear"}, 'Use model="cox"'),
        ("event ~ g", {"model": "logistic", "scale": "difference"}, "gives a ratio"),
        ("event ~ g", {"model": "linear", "scale": "ratio"}, "gives a difference"),
        ("y ~ g", {"model": "linear", "centering": "forest"}, "Leave centering= out"),
        ("y ~ g", {"model": "linear", "propensity": "estimate"}, "sample_weight="),
        ("y ~ g + offset(x)", {"model": "linear"}, 'Only model="poisson"'),
        ("visits ~ g + offset(log(d))", {"model": "poisson"}, "The offset 'log\\(d\\)'"),
        ("visits ~ g + offset(x) + offset(t)", {"model": "poisson"}, "several offsets"),
        ("event ~ g", {"model": "logistic", "secondary_outcomes": "y"}, "secondary outcome 'y'"),
    ],
)
def test_a_model_that_does_not_suit_is_refused(formula, arguments, message):
    with pytest.raises(SigtestError, match=message):
        subgroup_table(formula, trial(200), treatment="w", **arguments)


def test_few_clusters_get_a_warning_and_wider_simultaneous_intervals():
    data = trial().assign(c=lambda x: x.index % 6 + 6 * x.w)
    with pytest.warns(SigtestWarning, match="only 12 clusters"):
        row = table("event ~ sex", data, "logistic", cluster="c").tidy().iloc[0]
    bonferroni = stats.norm.isf(0.025 / 3) * row["std.error"] / row.estimate
    assert np.log(row["simultaneous.high"] / row.estimate) > 1.1 * bonferroni


def test_each_secondary_outcome_has_its_own_rows_and_the_main_outcomes_cuts():
    data = trial()[["y", "event", "w", "x", "sex"]]
    data.loc[data.x > 1, "y"] = data.loc[:49, "event"] = np.nan
    found = table("y ~ .", data, "linear", secondary_outcomes=["event"])
    main, other = (x.reset_index() for _, x in found.tidy().groupby("outcome", sort=False))
    assert list(main.level) == list(other.level)
    assert set(main.variable) == {"everyone", "x", "sex"}
    assert (main.rows[0], other.rows[0]) == (data.y.count(), 550)
    fit = smf.ols("event ~ w * sex", data).fit(cov_type="HC2")
    assert other.estimate[other.level == "F"].item() == pytest.approx(fit.params.w)
    lines = [line.split() for line in str(found.summary()).splitlines()]
    k = next(k for k, line in enumerate(lines) if line[:3] == ["M", "minus", "F"])
    assert lines[k][-1] == f"{fit.params['w:sex[T.M]']:.3f}"
    assert lines[k + 1][-1] == f"({fit.bse['w:sex[T.M]']:.3f})"
    assert "event: Dropped 50 rows" in str(found.summary())
    assert list(found.modifiers().outcome) == ["y", "y", "event", "event"]
    assert len(found.summary().as_csv().splitlines()) == 1 + len(found.tidy())


@pytest.mark.parametrize(
    ("outcome", "scale"),
    [("y", None), ("event", None), ("visits", "ratio"), ("Surv(t, d)", "ratio")],
)
def test_everyones_pvalue_is_where_its_interval_ends_at_no_effect(outcome, scale):
    arguments = {"treatment": "w", "scale": scale, "centering": None}
    pvalue = subgroup_table(f"{outcome} ~ g", trial(200), **arguments).tidy()["p.value"][0]
    assert 1e-4 < pvalue < 0.5
    row = subgroup_table(f"{outcome} ~ g", trial(200), alpha=pvalue, **arguments).tidy().iloc[0]
    assert row["conf.low"] == pytest.approx(float(scale == "ratio"), abs=0.01)

"""The arguments margin, adjust, subgroup and secondary_outcomes."""

import duckdb
import numpy as np
import pytest
from helpers import assert_same, clustered, fit, trial

from sigtest import SigtestError, SigtestWarning, load, sigheterogeneity


def outcomes(result):
    return result._state.tested.details.outcomes


def reloaded(result, tmp_path):
    result.save(tmp_path / "a.sigtest")
    return load(tmp_path / "a.sigtest")


@pytest.mark.filterwarnings("ignore:Not testable")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("evaluation", ["holdout", "sequential", "simultaneous", "adaptive"])
def test_the_learner_aims_at_the_margin(sign, evaluation):
    data = trial(2000).assign(y=lambda d: sign * (d.y + 2 * d.w))  # effects of 1 and 3
    given = {"alternative": "greater" if sign > 0 else "less", "evaluation": evaluation}
    given["method"] = "auto" if evaluation == "adaptive" else "tree"
    result = fit(data, margin=2, **given)
    assert (result.predict(data) == (data.x1 > 0)).mean() > 0.85
    assert sign * result.effect == pytest.approx(3, abs=0.3)
    assert result.lift == pytest.approx(result.share * (result.effect - sign * 2))
    assert fit(data, margin=3.5, **given).pvalue > 0.05


@pytest.mark.parametrize("inference", ["normal", "randomization"])
def test_a_margin_moves_the_test_along_the_interval(inference):
    data = trial(200).assign(y=lambda d: np.exp(d.y / 2))
    plain = fit(data, subgroup="x1 > 0", inference=inference)
    low = plain.conf_int(0.1).loc["effect", 0]
    result = fit(data, subgroup="x1 > 0", inference=inference, margin=low)
    assert result.pvalue == pytest.approx(0.05, abs=0.003)
    assert (result.effect, result.se) == pytest.approx((plain.effect, plain.se))
    assert result.conf_int(0.1).loc["effect", 0] == pytest.approx(low, rel=0.01)
    for name, term in result._state.tested.details.terms().items():
        assert term.value == pytest.approx(plain._state.tested.details.terms()[name].value)


def test_adjusters_remove_noise_and_stay_out_of_the_rule(tmp_path):
    data, new = trial(), trial(seed=1)
    result = fit(data, "y ~ .", adjust="x1 + I(2 * x2)")
    assert result.rule.importance().index.tolist() == ["region"]
    adjusted, full = (
        fit(data, formula, method="all", **more)
        for formula, more in (("y ~ x1", {"adjust": ["x2", "region"]}), ("y ~ .", {}))
    )
    assert_same(adjusted, full)
    assert_same(fit(data, "y ~ x1", method="all", adjust="."), full)
    assert_same(reloaded(adjusted, tmp_path).test(new), full.test(new))
    assert len(fit(data, "y ~ x1", adjust="x2").predict(new[["x1"]])) == len(new)


@pytest.mark.parametrize(
    ("condition", "sql"),
    [
        ("x1 > 0", "x1 > 0"),
        ("-1 <= x1 < 1 and region = North", "x1 >= -1 and x1 < 1 and region = 'North'"),
        ("x1 > 0 | region %in% c('East', 'West')", "x1 > 0 or region in ('East', 'West')"),
        ("!(x1 > 0 & x2 < 0)", "not (x1 > 0 and x2 < 0)"),
        ("x1 < 0 or missing", "x1 < 0 or x1 is null"),
        ("region not in {North} and x1 is not missing", "region != 'North' and x1 is not null"),
        ("`is old` or abs(x2) > x1", '"is old" = 1 or abs(x2) > x1'),
        ("everyone", "true"),
    ],
)
def test_a_stated_subgroup_selects_what_sql_does(condition, sql, tmp_path):
    data = trial().assign(x1=lambda d: d.x1.mask(d.index % 7 == 0))
    data["is old"] = (data.index % 3 == 0).astype(int)
    result = reloaded(fit(data, "y ~ x2", subgroup=condition, centering="linear"), tmp_path)
    database = duckdb.connect()
    database.register("t", data)
    for where in (sql, result.rule.to_sql()):
        expected = database.sql(f"select coalesce({where}, false) as a from t").df().a
        assert result.predict(data).tolist() == expected.astype(int).tolist()
    assert (str(result.rule), result.nobs) == (condition, len(data))
    assert result.share == pytest.approx(expected.mean())


def test_a_stated_subgroup_is_tested_on_all_rows():
    data = clustered()
    result = fit(data, subgroup="x1 > 0", cluster="g")
    assert result.holdout.all()
    assert result.effect == pytest.approx(result.scores[data.x1 > 0].mean())
    both = sigheterogeneity(
        "y ~ x1 + x2 + region", data, treatment="w", subgroup="x1 > 0", cluster="g"
    )
    assert both.effect == pytest.approx(result._state.tested.details.difference.value)
    assert both.pvalue < 0.001


def with_others(data, seed=0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=len(data))
    return data.assign(a=data.x2 + noise + data.w * (data.x1 > 0), b=noise, c=noise + 1)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"evaluation": "sequential"},
        {"evaluation": "adaptive", "method": "auto"},
        {"subgroup": "x1 > 0"},
    ],
)
def test_secondary_outcomes_never_touch_the_rule(given):
    data = with_others(trial())
    result = fit(data, "y ~ .", secondary_outcomes=["a", "b", "c"], **given)
    assert_same(result, fit(data[["x1", "x2", "region", "w", "y"]], "y ~ .", **given))
    a, b, c = outcomes(result)
    assert a.adjusted_pvalue < 0.01
    assert a.effect.value == pytest.approx(1, abs=0.5)
    # Two copies of one outcome cost no more than one, where Holm's method would double p.
    assert b.pvalue <= b.adjusted_pvalue < c.pvalue + 0.07


def test_a_secondary_outcome_has_its_own_centering_and_rows(tmp_path):
    data, new = (with_others(trial(seed=seed), seed + 5) for seed in (0, 1))
    data.loc[::3, "a"] = new.loc[::4, "a"] = np.nan
    given = {"method": "all", "holdout": 0}
    result = reloaded(fit(data, secondary_outcomes="a", **given), tmp_path).test(new)
    alone, (found,) = fit(data, "a ~ x1 + x2 + region", **given).test(new), outcomes(result)
    assert (result.nobs, found.rows) == (600, alone.nobs)
    assert (found.effect.value, found.effect.se) == pytest.approx((alone.effect, alone.se))


def test_secondary_outcomes_of_heterogeneity_are_high_minus_low():
    data = with_others(trial()).assign(copy=lambda d: d.y)
    result = sigheterogeneity("y ~ x1 + x2", data, treatment="w", secondary_outcomes=["copy"])
    assert outcomes(result)[0].effect.value == pytest.approx(result.effect)


def test_a_secondary_outcome_that_one_arm_lacks_more_often_is_questioned():
    data = with_others(trial()).assign(a=lambda d: d.a.mask((d.w == 1) & (d.x2 > 0)), b=1.0)
    with pytest.warns(SigtestWarning, match="Missing values differ between arms.*'a'"):
        result = fit(data, secondary_outcomes=["a", "b"])
    assert np.isnan(outcomes(result)[1].adjusted_pvalue)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"margin": np.nan}, "margin must be a finite number"),
        ({"adjust": "x1"}, "'x1' cannot be both in the formula"),
        ({"adjust": "x3"}, "In adjust='x3'"),
        ({"adjust": "w"}, "The treatment 'w' is among the covariates"),
        ({"adjust": "y"}, "The outcome 'y' is among the covariates"),
        ({"adjust": "strata(region)"}, "must list covariates alone"),
        ({"adjust": "b", "centering": "mean"}, "uses no covariates"),
        ({"subgroup": "y > 0"}, "The outcome 'y' is among the covariates"),
        ({"subgroup": "w == 1"}, "The treatment 'w' is among the covariates"),
        ({"subgroup": "x1 > 99"}, "'x1 > 99' is the same in every row"),
        ({"subgroup": "x1"}, "neither true nor false"),
        ({"subgroup": "age > 3"}, "'age'"),
        ({"subgroup": "x1 >"}, "cannot be read as a condition"),
        ({"subgroup": "region == 'Nort'"}, "Did you mean 'North'"),
        ({"subgroup": "x1 > x1.median()"}, "depends on the other rows"),
        ({"subgroup": [True, False]}, "must be a condition as text"),
        ({"subgroup": "x1 > 0", "holdout": 0.3}, "subgroup= cannot be combined with holdout="),
        ({"subgroup": "x1 > 0", "max_depth": 2}, "cannot be combined with max_depth="),
        ({"secondary_outcomes": "x1"}, "also among the covariates"),
        ({"secondary_outcomes": "y"}, "also the main outcome"),
        ({"secondary_outcomes": "z"}, "secondary outcome 'z'"),
        ({"secondary_outcomes": "a", "evaluation": "cross"}, "tests no one subgroup"),
        ({"horizon": 3}, "horizon= cannot be combined with this outcome"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(SigtestError, match=message):
        fit(with_others(trial(200)), **given)

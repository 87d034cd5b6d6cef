"""Surv(time, event) through the entry functions."""

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, assert_same, fit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

from sigtest import SigtestError, SigtestWarning, load, sigheterogeneity

SURV = "Surv(time, died) ~ x1 + x2"


def censored(n=800, seed=0, dropout=0.3):
    """The treatment lowers the hazard where x1 > 0, and raises it elsewhere."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": rng.normal(size=n), "x2": rng.normal(size=n)})
    data["w"], data["site"] = rng.integers(0, 2, n), rng.integers(0, 4, n)
    death = rng.exponential(np.exp(0.5 * data.x2 + data.w * np.sign(data.x1)))
    leaving = np.minimum(rng.exponential(size=n) / (dropout or 1e-12), 3)
    return data.assign(time=np.minimum(death, leaving).round(2), died=death <= leaving)


@pytest.mark.parametrize("evaluation", ["holdout", "sequential", "simultaneous", "adaptive"])
@pytest.mark.parametrize(
    ("target", "outcome"), [("rmst", "pmin(time, 2)"), ("survival", "I(time > 2)")]
)
@pytest.mark.filterwarnings("ignore:.*clearly harmed")
def test_without_censoring_it_is_an_ordinary_outcome(target, outcome, evaluation):
    data = censored(dropout=0)
    given = {"evaluation": evaluation, "method": "auto" if evaluation == "adaptive" else "tree"}
    result = fit(data, SURV, horizon=2, target=target, **given)
    assert_same(result, fit(data, f"{outcome} ~ x1 + x2", **given))


@pytest.mark.parametrize("target", ["rmst", "survival"])
def test_without_covariates_it_is_kaplan_and_meiers(target):
    data, means = censored(), []
    for w in (1, 0):
        curve = SurvfuncRight(data.time[data.w == w], data.died[data.w == w])
        early = curve.surv_times <= 2
        heights = np.append(1, curve.surv_prob[early])
        area = heights @ np.diff([0, *curve.surv_times[early], 2])
        means.append(area if target == "rmst" else heights[-1])
    given = {"horizon": 2, "target": target}
    result = fit(data, "Surv(time, died) ~ 1", subgroup="everyone", **given)
    assert result.effect == pytest.approx(means[0] - means[1])
    arms = result._state.tested.details.arms[0]
    assert [arms.treated.mean, arms.control.mean] == pytest.approx(means)
    overall = fit(data, "Surv(time, died) ~ 1", **given)._state.tested.details.overall
    assert overall.value == pytest.approx(result.effect)


def test_holdout_times_change_neither_the_rule_nor_the_training_scores():
    data = censored()
    first = fit(data, SURV, horizon=2)
    held, changed = first.holdout, data.copy()
    changed.loc[held, ["time", "died"]] = censored(seed=1).loc[held, ["time", "died"]]
    second = fit(changed, SURV, horizon=2)
    assert first.rule == second.rule
    pd.testing.assert_series_equal(first.scores[~held], second.scores[~held], check_exact=True)
    assert first.effect != second.effect


@pytest.mark.parametrize(
    "given",
    [
        *({"method": method} for method in METHODS if method != "all"),
        {"strata": "site", "sample_weight": "size"},
        {"cluster": "g"},
        {"propensity": "estimate"},
        {"weighted": True},
        {"evaluation": "simultaneous"},
        {"evaluation": "adaptive", "method": "auto"},
        {"margin": 0.1},
        {"holdout": censored(seed=2).assign(size=1, g=0)},
    ],
    ids=lambda given: "-".join(given),
)
def test_it_finds_the_subgroup(given):
    data = censored(1200).assign(size=lambda d: 1 + d.site / 2, g=lambda d: d.index // 4)
    result = fit(data, SURV, horizon=2, **given)
    assert result.pvalue < 0.01
    assert np.corrcoef(result.predict(data), data.x1 > 0)[0, 1] > 0.6


def test_less_and_heterogeneity():
    data = censored()
    assert fit(data, SURV, horizon=2, alternative="less").effect < -0.2
    assert sigheterogeneity(SURV, data, treatment="w", horizon=2).pvalue < 0.01


@pytest.mark.parametrize(
    "outcome",
    [
        "Surv(time, code)",
        "Surv(time, code - 1)",
        "Surv(time, status == 'dead')",
        "survival::Surv(event = died, time = time, type = 'right')",
    ],
)
def test_spellings_of_the_event(outcome, tmp_path):
    data, new = (
        x.assign(code=x.died + 1, status=np.where(x.died, "dead", "alive"))
        for x in (censored(400), censored(400, seed=1))
    )
    fit(data, f"{outcome} ~ x1 + x2", horizon=2).save(tmp_path / "a.sigtest")
    result, expected = load(tmp_path / "a.sigtest"), fit(data, SURV, horizon=2)
    assert_same(result, expected)
    assert_same(result.test(new), expected.test(new))


@pytest.mark.parametrize("strata", [None, "site"])
def test_the_description_agrees_with_statsmodels(strata):
    data = censored().assign(g=lambda d: d.index // 4)
    result = fit(data, SURV, horizon=2, subgroup="x1 > 0", strata=strata)
    found, rows = result._state.tested.details.arms[0], data[data.x1 > 0]
    cox = PHReg(rows.time, rows[["w"]], rows.died, strata=rows.get(strata), ties="efron").fit()
    assert found.hazard_ratio.log.value == pytest.approx(cox.params[0])
    assert found.hazard_ratio.log.se == pytest.approx(cox.bse[0], rel=0.06)
    treated, curve = rows[rows.w == 1], found.treated.curve
    assert (found.treated.rows, found.treated.events) == (len(treated), treated.died.sum())
    assert curve.times[:: curve.ticks].tolist() == [0, 0.5, 1, 1.5, 2, 2.5, 3]
    assert curve.at_risk.tolist() == [(treated.time >= t).sum() for t in curve.times]
    expected = SurvfuncRight(treated.time, treated.died)
    assert curve.survival[curve.times == 1] == pytest.approx(
        expected.surv_prob[expected.surv_times <= 1][-1]
    )


@pytest.mark.parametrize(
    ("formula", "given", "message"),
    [
        (SURV, {"horizon": None}, "needs horizon=.*ends at 3 in control.*20 at risk at"),
        (SURV, {"horizon": 4}, "horizon=4 is past the follow-up of the control arm"),
        (SURV, {"horizon": -1}, "must be above 0"),
        (SURV, {"target": "median"}, "target='median' is not known"),
        (SURV, {"evaluation": "cross"}, "cannot be redrawn"),
        (SURV, {"inference": "randomization"}, "cannot be redrawn"),
        (SURV, {"treatment": None}, "A censored time is no score"),
        (SURV, {"cluster": "died"}, "cluster='died' is the outcome"),
        (SURV + " + died", {}, "The outcome 'died' is among the covariates"),
        ("Surv(time - 1, died) ~ x1", {}, "is negative in"),
        ("Surv(time + 5, died) ~ x1", {}, "no events before horizon=2"),
        ("Surv(time, site) ~ x1", {}, "holds 0, 1, 2, 3, but must be"),
        ("Surv(time, site > 9) ~ x1", {}, "has no events"),
        ("Surv(time, status) ~ x1", {}, 'Surv\\(time, status == "dead"\\)'),
        ("Surv(x2, time, died) ~ x1", {}, "delayed entry"),
        ("Surv(x2, time, type='interval2') ~ x1", {}, "only censoring on the right"),
        ("Surv(time) ~ x1", {}, "must have a time and an event"),
    ],
)
def test_refusals_of_censored_outcomes(formula, given, message):
    data = censored().assign(status=lambda d: np.where(d.died, "dead", "alive"))
    with pytest.raises(SigtestError, match=message):
        fit(data, formula, **{"horizon": 2, **given})


@pytest.mark.parametrize(
    ("cut", "expectation"),
    [
        (1.2, pytest.warns(SigtestWarning, match="chance of being followed to horizon=2")),
        (0.0, pytest.raises(SigtestError, match="no valid test is possible")),
    ],
)
def test_a_cohort_that_is_never_followed_to_the_horizon(cut, expectation):
    data = censored(2000).assign(late=lambda d: d.x2 > cut)
    end = np.where(data.late, np.random.default_rng(0).uniform(0.2, 1, len(data)), 3)
    data = data.assign(died=data.died & (data.time <= end), time=np.minimum(data.time, end))
    with expectation:
        fit(data, SURV + " + late", horizon=2)


def test_a_dask_frame_is_refused():
    import dask.dataframe as dd

    learned = fit(censored(200), SURV, horizon=1, holdout=0)
    with pytest.raises(SigtestError, match=r"A Surv\(\) outcome cannot be combined with a Dask"):
        learned.test(dd.from_pandas(censored(200, seed=1), npartitions=2))


@pytest.mark.parametrize("sample", range(4))
def test_the_seed_does_not_move_the_model_of_censoring_in_a_small_trial(sample):
    rng, n = np.random.default_rng(sample), 170
    data = pd.DataFrame(
        {"a": rng.normal(size=n), "b": rng.lognormal(size=n), "w": np.arange(n) % 2}
    )
    true, leaves = rng.exponential(3 * np.exp(-0.7 * data.a)), rng.uniform(0, 4.5, n)
    data = data.assign(time=np.minimum(true, leaves), died=true <= leaves)
    given = {"horizon": 3, "subgroup": "everyone", "centering": None}
    found = [fit(data, "Surv(time, died) ~ a + b", random_state=s, **given) for s in range(3)]
    assert len({x.effect for x in found}) == 1

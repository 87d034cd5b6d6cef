"""With few events, a margin and heterogeneity take the variance that the null implies."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.stats.proportion import score_test_proportions_2indep

from sigtest import SigtestWarning, sigheterogeneity
from sigtest.inference.events import Risks


def two_arms(treated, n1, control, n0):
    y = np.append(np.arange(n1) < treated, np.arange(n0) < control)
    return pd.DataFrame({"y": 1 * y, "w": np.repeat([1, 0], [n1, n0])})


def most_likely_variance(x0, n0, x1, n1, d):
    def loss(p):
        return -stats.binom.logpmf([x0, x1], [n0, n1], [p, p + d]).sum()

    bounds, options = (max(0, -d), min(1, 1 - d)), {"xatol": 1e-10}
    p = optimize.minimize_scalar(loss, bounds=bounds, options=options).x
    return p * (1 - p) / n0 + (p + d) * (1 - p - d) / n1


@given(st.integers(0, 40), st.integers(0, 25), st.floats(-0.9, 0.9))
def test_the_variance_is_that_of_the_most_likely_risks(x0, x1, d):
    risks = Risks(np.array([x0 / 40, x1 / 25]), np.array([40, 25]), 1.0)
    expected = most_likely_variance(x0, 40, x1, 25, d)
    assert risks.variance_if(d) == pytest.approx(expected, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize(
    ("counts", "margin"),
    [
        ((100, 100, 99, 100), -0.01),
        ((97, 100, 98, 100), -0.05),
        ((230, 240, 58, 60), -0.05),
        ((60, 150, 40, 150), 0.04),
    ],
)
@pytest.mark.parametrize("later", [None, "memory", "dask"])
def test_without_covariates_a_margin_gets_the_score_test(counts, margin, later):
    data, (x1, n1, x0, n0) = two_arms(*counts), counts
    result = fit(
        data,
        "y ~ 1",
        subgroup="everyone",
        margin=margin,
        inference="normal" if later == "dask" else "auto",
    )
    if later:
        result = result.test(dd.from_pandas(data, 3) if later == "dask" else data)
    z = (x1 / n1 - x0 / n0 - margin) / np.sqrt(most_likely_variance(x0, n0, x1, n1, margin))
    assert result.statistic == pytest.approx(z, rel=0.03)
    assert result.pvalue == pytest.approx(stats.norm.sf(result.statistic))
    peer = score_test_proportions_2indep(*counts, value=margin, alternative="larger")
    assert result.pvalue == pytest.approx(peer.pvalue, abs=0.02)
    assert result.conf_int(2 * result.pvalue).loc[:, 0].tolist() == pytest.approx(
        [margin, 0], abs=1e-6
    )


def test_the_interval_allows_for_few_events_without_a_margin_too():
    low, _ = fit(two_arms(100, 100, 99, 100), "y ~ 1", subgroup="everyone").conf_int().loc["effect"]
    assert low == pytest.approx(-0.028, abs=0.003)  # Miettinen and Nurminen's


def test_rare_counts_and_mean_times_are_made_of_events_too():
    data = two_arms(0, 100, 1, 100).assign(time=lambda d: 40 - 30 * d.y, died=lambda d: d.y)
    data.loc[:10, "time"] = 35
    survival = fit(data, "Surv(time, died) ~ 1", subgroup="everyone", horizon=36, margin=-0.26)
    data.loc[101, "y"] = 2
    counts = fit(data, "y ~ 1", subgroup="everyone", alternative="less", margin=-0.005)
    assert survival.statistic == pytest.approx(np.sqrt(2), abs=0.1)
    assert survival.pvalue > 0.05
    assert counts.pvalue > 0.05


def test_censoring_does_not_stand_in_for_events():
    rng, data = np.random.default_rng(0), trial(600)
    time = np.where((data.x1 > 0) & (rng.random(600) < 0.2), rng.uniform(0, 36, 600), 99)
    end = rng.uniform(12, 96, 600)
    data = data.assign(time=np.minimum(time, end), died=time < end)
    for target, margin in (("survival", -0.03), ("rmst", -1)):
        with pytest.warns(SigtestWarning, match="Not testable"):
            result = fit(
                data,
                "Surv(time, died) ~ x1",
                subgroup="x1 < 0",
                horizon=36,
                target=target,
                margin=margin,
            )
        assert result.pvalue == 1


def rare_harm(seed, added=0.0):
    data, rng = trial(600, seed), np.random.default_rng(seed)
    return data.assign(y=rng.binomial(1, 0.1 * stats.norm.cdf(data.x1) + added * data.w))


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_without_events_never_wins_a_search(seed):
    data = rare_harm(seed)
    result = fit(data, evaluation="simultaneous", margin=-0.05, alternative="less")
    assert data.y[result.predict(data) == 1].any()
    assert result.se > 0


def test_no_level_is_spent_on_a_region_with_few_events():
    data = rare_harm(0)
    assert "noisy" not in str(fit(data, evaluation="simultaneous").summary())
    result = fit(data, evaluation="simultaneous", margin=-0.05, alternative="less")
    assert "noisy" not in str(result.summary())


@pytest.mark.filterwarnings("ignore:The smaller group has only")
def test_a_group_with_few_events_does_not_look_precise_beside_another():
    data = pd.concat([two_arms(1, 60, 0, 60).assign(x=0), two_arms(60, 300, 39, 300).assign(x=1)])
    result = sigheterogeneity("y ~ x", data, treatment="w", subgroup="x == 1")
    common = (120 / 60 + 600 * 0.07) / 720
    variance = most_likely_variance(0, 60, 1, 60, common)
    variance += most_likely_variance(39, 300, 60, 300, common)
    assert result.statistic == pytest.approx((0.07 - 1 / 60) / np.sqrt(variance), rel=0.05)

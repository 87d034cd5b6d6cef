"""Pseudo-outcomes against R's survival package, the uncensored truth, and awkward data."""

import math
import tracemalloc

import numpy as np
import pytest
from helpers import as_features
from hypothesis import given
from hypothesis import strategies as st

from sigtest import SigtestError
from sigtest.design.assignment import Design
from sigtest.survival.cox import RiskSets
from sigtest.survival.follow_up import largest_horizons
from sigtest.survival.pseudo import pseudo_outcomes
from sigtest.survival.risks import cross_fit_risks, fit_risks

TARGETS = ["rmst", "survival"]


def run(time, event, treated, horizon, target="rmst", x=None, levels=(), fold_seed=None, **roles):
    n = len(time)
    features = as_features(np.empty((n, 0)) if x is None else x, levels)
    columns = (roles.get(name) for name in ("strata", "clusters", "weights"))
    design = Design.detect(n, treated, *columns)
    return pseudo_outcomes(time, event, features, design, horizon, target, fold_seed)


def censored(log_hazard, rng):
    """The frail also drop out sooner, so ignoring the covariates flatters the mean."""
    true, leaves = rng.exponential(size=(2, len(log_hazard))) / np.exp(log_hazard)
    leaves = 1.5 * leaves
    return np.minimum(true, leaves), true <= leaves, np.arange(len(true)) % 2 == 1, true


# From survival::survfit(Surv(time, event) ~ 1) in each arm, with i <- 0:199, arm <- i %% 2,
# time <- (i * 37) %% modulus and event <- (i * i) %% 7 < 2: the restricted mean and its standard
# error, then the survival and its standard error.
FROM_R = {
    (11, 8, 0): ((6.1384451191561, 0.282414), (0.52693187792399, 0.0622053)),
    (11, 8, 1): ((6.4873489621469, 0.24895), (0.46915304680107, 0.0662367)),
    (53, 40.5, 0): ((32.117411506158, 1.31708), (0.53957915063701, 0.0631069)),
    (53, 40.5, 1): ((32.469257942836, 1.28286), (0.51997113855128, 0.0649681)),
    (211, 170, 0): ((132.07431673506, 5.66676), (0.51275426338655, 0.0657407)),
    (211, 170, 1): ((131.68389832309, 5.57869), (0.49735634482729, 0.0637625)),
}


@pytest.mark.parametrize(("modulus", "horizon", "arm"), FROM_R)
def test_without_covariates_it_is_kaplan_meier(modulus, horizon, arm):
    i = np.arange(200)
    for target, (mean, se) in zip(TARGETS, FROM_R[modulus, horizon, arm], strict=True):
        values = run(i * 37 % modulus, i * i % 7 < 2, i % 2 == 1, horizon, target).values[arm::2]
        assert values.mean() == pytest.approx(mean, rel=1e-11)
        assert values.std() / 10 == pytest.approx(se, rel=0.005)


@given(
    st.lists(st.tuples(st.integers(0, 40), st.booleans(), st.integers(1, 5)), min_size=1),
    st.integers(1, 45),
)
def test_any_weighted_sample_gives_its_product_limit(rows, horizon):
    time, event, weights = map(np.array, zip(*rows, strict=True))
    hazards = [
        weights[event & (time == t)].sum() / max(weights[time >= t].sum(), 1)
        for t in range(horizon + 1)
    ]
    curve = np.cumprod(1 - np.array(hazards))
    for target, wanted in zip(TARGETS, (curve[:-1].sum(), curve[-1]), strict=True):
        found = run(time, event, np.ones(len(time), bool), horizon, target, weights=weights)
        assert np.average(found.values, weights=weights) == pytest.approx(wanted, abs=1e-9)


def test_without_censoring_before_the_horizon_the_outcome_is_untouched():
    rng = np.random.default_rng(0)
    true, x, treated = rng.integers(0, 6, 200), rng.normal(size=(200, 2)), np.arange(200) < 90
    time, event = np.minimum(true, 3), true <= 3
    for target, wanted in zip(TARGETS, (time, true > 3), strict=True):
        found = run(time, event, treated, 3, target, x)
        np.testing.assert_array_equal(found.values, wanted)
        assert np.all(found.weights == 1)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize(
    "cause", ["number", "step", "product", "category", "missing", "one of many", "stratum"]
)
def test_dropout_that_follows_the_prognosis_leaves_no_bias(cause, target):
    rng, n = np.random.default_rng(1), 8000
    x = rng.normal(size=(n, 60 if cause == "one of many" else 4))
    site = rng.integers(0, 5, n)
    x[:, 2], x[rng.random(n) < 0.4, 3] = rng.integers(0, 3, n), np.nan
    log_hazard = {
        "number": 0.7 * x[:, 0],
        "step": 1.5 * (x[:, 0] > 0.3) - 1,
        "product": 0.3 * x[:, 0] + 0.7 * x[:, 0] * x[:, 1],
        "category": 1.5 * (x[:, 2] == 1) - 1,
        "missing": 1.5 * np.isnan(x[:, 3]) - 1,
        "one of many": 0.7 * x[:, -1],
        "stratum": 1.5 * (site % 2) - 1,
    }[cause]
    time, event, treated, true = censored(log_hazard, rng)
    wanted = np.minimum(true, 1) if target == "rmst" else true > 1
    levels = [0, 0, 3] + [0] * (x.shape[1] - 3)
    errors = run(time, event, treated, 1, target, x, levels, strata=site).values - wanted
    se = errors.std() / math.sqrt(n)
    assert abs(errors.mean()) < 3 * se
    assert np.mean(run(time, event, treated, 1, target).values - wanted) > 4 * se


def test_a_clusters_own_outcomes_do_not_move_its_risks():
    rng = np.random.default_rng(2)
    x, clusters = rng.normal(size=(300, 50)), rng.integers(0, 30, 300)
    time, failed = np.arange(300.0), rng.random(300) < 0.6
    x[:, 0] += np.linspace(1, -1, 300)
    design = Design.detect(300, np.ones(300, bool), None, clusters, None)

    def risks(failed):
        kinds = [RiskSets(time, y, np.ones(300)) for y in (failed, ~failed)]
        return cross_fit_risks(kinds, as_features(x), design, np.random.default_rng(0))

    before, after = risks(failed), risks(failed ^ (clusters == 0))
    np.testing.assert_array_equal(before[:, clusters == 0], after[:, clusters == 0])
    assert np.mean(before != after) > 0.7


@pytest.mark.parametrize("fold_seed", [None, 5])
def test_it_keeps_to_each_arm_and_to_any_time_unit(fold_seed):
    rng = np.random.default_rng(3)
    x = rng.normal(size=(400, 2))
    time, event, treated, _ = censored(x[:, 0], rng)
    given = {"x": x, "fold_seed": fold_seed}
    first = run(time, event, treated, 1, **given).values
    changed = run(np.where(treated, time / 2, time), event, treated, 1, **given)
    np.testing.assert_array_equal(changed.values[~treated], first[~treated])
    np.testing.assert_allclose(run(365 * time, event, treated, 365, **given).values, 365 * first)
    assert not np.array_equal(run(time, event, treated, 1, x=x, fold_seed=0).values, first)


@pytest.mark.parametrize("fold_seed", [None, 0])
def test_an_early_weight_is_not_allowed_the_size_of_a_late_one(fold_seed):
    """Few last to the horizon. One row looks sure to drop out at once, but has the event."""
    rng, n = np.random.default_rng(6), 400
    x = np.append(3.9, rng.normal(size=n - 1))
    true, leaves = rng.exponential(6, n), np.minimum(rng.exponential(np.exp(-1.5 * x)), 3.1)
    true[0], leaves[0] = 0.5, 3
    time, event = np.minimum(true, leaves), true <= leaves
    leaving = np.flatnonzero(time > 2)[3:]
    time[leaving], event[leaving] = rng.uniform(2, 3, len(leaving)), False
    found = run(time, event, np.ones(n, bool), 3, x=x[:, None], fold_seed=fold_seed)
    assert found.weights[0] == pytest.approx(math.sqrt(n))
    assert found.weights.max() > 1.5 * math.sqrt(n)


def test_screened_terms_are_not_fitted_to_the_rows_that_they_score():
    rng = np.random.default_rng(7)
    failed, x = rng.random(200) < 0.6, rng.normal(size=(200, 200))
    sets = RiskSets(np.arange(200.0), failed, np.ones(200))
    (risks,) = fit_risks([sets], as_features(x), Design(200, np.ones(200, bool)))
    residuals = sets.observed - sets.expected(np.zeros(200))
    assert np.corrcoef(np.log(risks), residuals)[0, 1] < 0.25


@given(st.integers(0, 10**6), st.integers(2, 80), st.sampled_from([0, 0.05, 0.5, 0.95]))
def test_awkward_samples_give_finite_values(seed, n, share_of_events):
    rng = np.random.default_rng(seed)
    time, event = rng.integers(0, rng.choice([2, 5, 1000]), n), rng.random(n) < share_of_events
    x = np.column_stack([time, time, event, np.ones(n), np.full(n, np.nan), rng.standard_cauchy(n)])
    roles = {"clusters": np.arange(n) % rng.integers(1, n + 1), "weights": rng.lognormal(0, 2, n)}
    for target in TARGETS:
        found = run(time, event, rng.random(n) < 0.7, max(time.max(), 1), target, x, **roles)
        assert np.isfinite(found.values).all()
        assert np.all(found.weights >= 1)
        assert np.all((found.followed >= 0) & (found.followed <= 1))


def test_rows_that_could_never_reach_the_horizon_are_flagged():
    rng = np.random.default_rng(4)
    end, true = rng.uniform(1, 3, 1000), rng.exponential(3, 1000)
    found = run(np.minimum(true, end), true <= end, np.arange(1000) < 500, 2.5, x=end[:, None])
    assert np.all(found.followed[end < 2] < 0.05)
    assert np.all(found.followed[end > 2.8] > 0.5)
    assert np.mean(end < 2) < found.poorly_followed < np.mean(end < 2.6)


def test_memory_does_not_grow_with_rows_times_distinct_times():
    rng, n = np.random.default_rng(5), 50_000
    x = rng.normal(size=(n, 2))
    time, event, treated, _ = censored(0.5 * x[:, 0], rng)
    tracemalloc.start()
    run(time, event, treated, 1, x=x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 8 * n


def test_the_largest_horizon_is_the_last_time_unless_events_emptied_the_arm():
    time, treated = np.tile(np.arange(1.0, 31), 2), np.arange(60) >= 30
    event = np.where(treated, time > 5, time % 2 == 0)
    assert largest_horizons(time, event, treated) == (30, math.inf)
    assert largest_horizons(time, event, treated, at_risk=10) == (21, math.inf)
    assert largest_horizons(time, event, treated, at_risk=31)[0] == 0


def test_an_unknown_target_is_refused():
    with pytest.raises(SigtestError, match="Did you mean 'rmst'"):
        run(np.ones(2), np.ones(2), np.arange(2) == 1, 1, "rmts")

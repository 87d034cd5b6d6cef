"""Strata, clusters, weights and propensities, and the randomization test."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import METHODS, assert_same, fit, trial
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

from sigtest import SigtestError, SigtestWarning
from sigtest.data.design import Design, constant_within, renumber
from sigtest.data.split import draw_folds, draw_holdout, draw_sample, redraw_treatment
from sigtest.inference.randomization import Randomizer
from sigtest.kernels.criteria import SQUARE
from sigtest.learners.sample import score_stats
from sigtest.workers import Workers


def clustered(n=1500, clusters=120, seed=0):
    rng, data = np.random.default_rng(seed + 100), trial(n, seed, effect=0)
    data["g"] = rng.integers(0, clusters, n)
    data["w"] = rng.permutation(clusters)[data.g] % 2
    data["y"] += 0.5 * rng.normal(size=clusters)[data.g] + data.w * np.sign(data.x1)
    return data.assign(size=rng.uniform(0.5, 3, n))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("weight", [None, "size"])
@pytest.mark.parametrize("cluster", [None, "g"])
def test_standard_errors_equal_statsmodels(cluster, weight, weighted):
    data = clustered()
    result = fit(data, cluster=cluster, sample_weight=weight, weighted=weighted, inference="normal")
    held = data[result.holdout]
    a, scores, ones = result.predict(held), result.scores[held.index], np.ones(len(held))
    weights = held[weight] if weight else ones
    how = {"cov_type": result.cov_type, "cov_kwds": {"groups": held.g} if cluster else None}
    effect = sm.WLS(scores, ones, a * weights).fit(**how)
    lift = sm.WLS(a * scores, ones, weights).fit(**how, use_t=bool(cluster))
    np.testing.assert_allclose(result.params, [*effect.params, *lift.params])
    np.testing.assert_allclose(result.bse, [*effect.bse, *lift.bse])
    assert result.pvalue == pytest.approx(lift.pvalues.iloc[0] / 2, rel=1e-6, abs=0)


@pytest.mark.parametrize("method", METHODS)
def test_weights_times_ten_change_nothing_and_zero_weight_is_a_dropped_row(method):
    data, design = clustered(800, 80), {"cluster": "g", "sample_weight": "size", "method": method}
    data.loc[::7, "size"] = 0
    result = fit(data, **design)
    assert_same(fit(data.assign(size=10 * data["size"]), **design), result, rtol=1e-7)
    assert_same(fit(data[data["size"] > 0], **design), result)
    assert constant_within(result.holdout.to_numpy(), renumber(data.g[result.holdout.index]))


def test_weights_steer_the_rule():
    data = trial(2000, effect=0)
    heavy = np.arange(2000) % 4 == 0
    data["y"] += 2 * data.w * np.sign(data.x1) * np.where(heavy, 1, -1)
    weighted = fit(data.assign(size=np.where(heavy, 30, 1)), sample_weight="size")
    point = {"x1": [1.0], "x2": [0.0], "region": ["East"]}
    assert (fit(data).predict(point)[0], weighted.predict(point)[0]) == (0, 1)


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 3, 20]))
def test_splits_folds_samples_and_redraws_respect_the_design(seed, clusters, n_strata):
    rng = np.random.default_rng(seed)
    unit = renumber(rng.integers(0, 150, 500)) if clusters else np.arange(200)
    strata = renumber(rng.integers(0, n_strata, 200)[unit])
    treated = (rng.random(200) < 0.4)[unit]
    design = Design.detect(len(unit), treated, strata, unit if clusters else None, None)
    groups = unit if design.groups is None else design.groups
    held, redrawn = draw_holdout(design, 0.5, rng), redraw_treatment(design, None, rng)
    for part in (held, draw_folds(design, 5, rng), draw_sample(design, 1.0, True, rng)):
        assert constant_within(part, groups)
    units = pd.DataFrame({"s": strata, "w": treated, "held": held, "again": redrawn, "u": unit})
    assert constant_within(redrawn, unit)
    for _, stratum in units.drop_duplicates("u").groupby("s"):
        assert stratum.again.sum() == stratum.w.sum()
        if len(stratum) <= 12:
            assert stratum.held.nunique() == 1
        elif stratum.held.nunique() > 1:
            assert (stratum.groupby("w").held.agg(lambda x: abs(2 * x.sum() - len(x))) <= 1).all()


def test_the_learners_criterion_charges_a_cluster_its_robust_variance():
    scores, groups = np.array([1.0, 2, 3, 4, -4, 5]), np.array([0, 0, 0, 1, 1, 2])
    squares = score_stats(scores, Design(6, groups=groups))[:, SQUARE]
    np.testing.assert_allclose(np.bincount(groups, squares), [36, 32, 25])


def test_strata_set_the_propensity():
    data, rng = trial(1000, effect=0), np.random.default_rng(1)
    data["s"] = np.where(np.arange(1000) % 2, "high", "low")
    data["p"] = np.where(data.s == "high", 0.8, 0.2)
    data["w"] = rng.binomial(1, data.p)
    data["y"] += 10 * data.p
    result = fit(data, strata="s", centering=None, method="all")
    held = data[result.holdout]
    means = held.groupby(["s", "w"]).y.mean().unstack()
    assert result.effect == pytest.approx(
        np.average(means[1] - means[0], weights=held.groupby("s").size())
    )
    by_column = fit(data, propensity="p", centering=None).scores
    np.testing.assert_allclose(by_column, data.y * (data.w - data.p) / 0.16)
    assert fit(data, strata="s", method="all").se < 0.13  # the centering learns the baselines


def paired(n_pairs, seed=0):
    data, rng = trial(2 * n_pairs, seed, effect=0), np.random.default_rng(seed + 100)
    data["pair"] = np.arange(2 * n_pairs) // 2
    data["w"] = (rng.integers(0, 2, n_pairs)[data.pair] + data.index) % 2
    return data.assign(y=data.y + 5 * rng.normal(size=n_pairs)[data.pair] + 0.8 * data.w)


def test_matched_pairs_give_the_paired_t_test():
    data = paired(150)
    result = fit(data, strata="pair", method="all", centering=None)
    wide = data[result.holdout].pivot(index="pair", columns="w", values="y")
    peer = stats.ttest_rel(wide[1], wide[0], alternative="greater")
    np.testing.assert_allclose([result.statistic, result.pvalue], [peer.statistic, peer.pvalue])


def test_randomization_equals_enumerating_the_pairs():
    data = paired(20)
    result = fit(data, strata="pair", method="all", centering=None)
    wide = data[result.holdout].pivot(index="pair", columns="w", values="y")
    flips = np.array(list(itertools.product([1, -1], repeat=10))) * (wide[1] - wide[0]).to_numpy()
    exact = np.mean(stats.ttest_1samp(flips, 0, axis=1).statistic >= result.statistic - 1e-9)
    assert result.glance().inference[0] == "randomization"
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 1e4))


@pytest.mark.parametrize("kind", ["rows", "clusters", "chances"])
def test_randomization_equals_a_plain_simulation(kind):
    rng, data = np.random.default_rng(1), trial(160, effect=0).assign(size=lambda d: 1 + d.x2**2)
    data["g"] = np.arange(160) // (4 if kind == "clusters" else 1)
    data["p"] = expit(1 + data.x1) if kind == "chances" else 0.75
    data["w"] = (rng.random(160)[data.g] < data.p).astype(int)
    data["y"] = np.exp(data.y / 2) + 0.4 * data.w
    design = {"propensity": "p", "cluster": "g", "sample_weight": "size", "centering": None}
    pilot = trial().assign(p=0.5, g=range(600), size=1)
    learned = fit(pilot, holdout=0, inference="randomization", **design)
    result, a = learned.test(data), learned.predict(data).to_numpy()
    units, p, size = data.groupby("g").first(), data.p.to_numpy(), data["size"].to_numpy()
    draws = rng.permuted(np.tile(units.w, (20_000, 1)), axis=1)
    if kind == "chances":
        draws = rng.random(draws.shape) < p
    terms = a * (draws[:, data.g] - p) / (p * (1 - p)) * data.y.to_numpy()
    lift = terms @ size / size.sum()
    errors = ((terms - lift[:, None]) * size).reshape(20_000, len(units), -1).sum(axis=2)
    z = lift * size.sum() / np.sqrt((errors**2).sum(axis=1) * len(units) / (len(units) - 1))
    assert result.pvalue == pytest.approx(np.mean(z >= result.statistic), abs=0.02)


def test_redraws_stay_valid_when_the_small_arm_is_noisier():
    """Plain permutation rejects about 10% of these."""
    rng, w = np.random.default_rng(0), np.arange(100) >= 10
    design, chance, rejected = Design(100, w), np.full(100, 0.9), []
    for _ in range(2000):
        scores = np.where(w, 1 / 0.9, -10 * 5) * rng.normal(size=100)
        null = Randomizer(design, chance, "auto", 0.05, rng, Workers()).null(scores, 999)
        rejected.append(null.tail(scores.mean() / stats.sem(scores), 1) < 0.05)
    assert 0.035 < np.mean(rejected) < 0.065


def test_auto_uses_randomization_only_where_the_normal_reference_fails():
    def used(data, **arguments):
        return fit(data, method="all", **arguments).glance().inference[0]

    assert used(trial()) == "normal"
    assert used(trial(share=0.9).assign(y=lambda d: d.y > 2.3)) == "randomization"
    assert used(trial(share=0.8).assign(y=lambda d: np.exp(d.y))) == "randomization"
    assert used(clustered(clusters=30), cluster="g") == "randomization"
    assert used(clustered(clusters=200), cluster="g") == "t"


def confounded(n=3000):
    data, rng = trial(n, effect=0), np.random.default_rng(1)
    data["w"] = rng.binomial(1, expit(0.8 * data.x2))
    return data.assign(y=data.y + 0.5 * data.w)


@pytest.mark.parametrize("propensity", ["estimate", LogisticRegression()], ids=str)
def test_an_estimated_propensity_removes_confounding(propensity):
    naive = fit(confounded(), "y ~ x1", method="all")
    robust = fit(confounded(), method="all", propensity=propensity)
    assert naive.effect > 1
    assert abs(robust.effect - 0.5) < 3 * robust.se < 0.2


class KnownChance:
    def fit(self, x, w):
        return self

    def predict_proba(self, x):
        return np.column_stack([1 - expit(0.8 * x[:, 0]), expit(0.8 * x[:, 0])])


def test_the_doubly_robust_score_by_hand():
    data = confounded(400)
    result = fit(data, "y ~ x2", propensity=KnownChance(), centering=LinearRegression())
    train, held = data[~result.holdout], data[result.holdout]
    m0, m1 = (np.polyval(np.polyfit(arm.x2, arm.y, 1), held.x2) for _, arm in train.groupby("w"))
    p = expit(0.8 * held.x2)
    expected = m1 - m0 + held.w * (held.y - m1) / p - (1 - held.w) * (held.y - m0) / (1 - p)
    np.testing.assert_allclose(result.scores[held.index], expected)


def test_a_users_own_scores():
    data = trial()
    first = fit(data, max_depth=2, min_samples_leaf=30, min_gain=0.5)
    own = data.assign(y=first.scores)
    again = fit(
        own, treatment=None, holdout=first.holdout, max_depth=2, min_samples_leaf=30, min_gain=0.5
    )
    assert_same(again, first)


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"w": lambda d: d.x2 + d.x1 / 4 > 0}, {"propensity": "estimate"}, "Poor overlap"),
        ({}, {"propensity": 0.2}, "stated propensity averages 0.2"),
        ({"size": lambda d: 1 + 3 * d.w}, {"sample_weight": "size"}, "differ between the arms"),
        ({"s": lambda d: (d.index < 40) * d.w}, {"strata": "s"}, "only one arm"),
        ({"y": lambda d: d.y + d.w * np.where(d.x1 > 2, 50, -9)}, {}, "too small|Not testable"),
    ],
)
def test_warnings(change, arguments, message):
    with pytest.warns(SigtestWarning, match=message) as caught:
        result = fit(trial().assign(**change), **arguments)
    assert caught[0].filename.endswith("helpers.py")
    assert " ".join(str(caught[0].message).split()[:4]) in " ".join(str(result).split())


def test_a_subgroup_with_one_arm_is_not_testable():
    learned, new = fit(trial(), holdout=0), trial(seed=1)
    new["w"] = new.w.where(learned.predict(new) == 0, 1)
    with pytest.warns(SigtestWarning, match="Not testable"):
        result = learned.test(new)
    assert result.pvalue == 1
    assert np.isnan(result.effect)


def test_a_mask_that_splits_clusters_or_pairs_is_refused():
    for data, design in ((clustered(), {"cluster": "g"}), (paired(100), {"strata": "pair"})):
        with pytest.raises(SigtestError, match="splits clusters or small strata"):
            fit(data, holdout=data.x2 > 0, **design)

"""Normal, t and randomization, against enumeration and plain simulation."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import clustered, fit, paired, sample_of, trial
from scipy import stats
from scipy.special import expit

from sigtest import SigtestWarning
from sigtest.estimates.effects import RuleOnRows, group_effect
from sigtest.inference import many_rows, reference
from sigtest.inference.draws import DRAWS
from sigtest.inference.reference import bootstrap_statistics


def test_matched_pairs_give_the_paired_t_test():
    data = paired(150)
    result = fit(data, strata="pair", method="all", centering=None)
    wide = data[result.holdout].pivot(index="pair", columns="w", values="y")
    peer = stats.ttest_rel(wide[1], wide[0], alternative="greater")
    np.testing.assert_allclose([result.statistic, result.pvalue], [peer.statistic, peer.pvalue])


def test_randomization_equals_enumerating_the_pairs():
    data = paired(20)
    result = fit(data, strata="pair", method="all", centering=None, inference="randomization")
    wide = data[result.holdout].pivot(index="pair", columns="w", values="y")
    flips = np.array(list(itertools.product([1, -1], repeat=10))) * (wide[1] - wide[0]).to_numpy()
    exact = np.mean(stats.ttest_1samp(flips, 0, axis=1).statistic >= result.statistic - 1e-9)
    assert result.glance().inference[0] == "randomization"
    assert result.pvalue == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / 1e4))


@pytest.mark.parametrize("kind", ["rows", "clusters", "chances"])
def test_randomization_equals_a_plain_simulation(kind, monkeypatch):
    monkeypatch.setattr(reference, "widest", lambda redrawn, *_: redrawn)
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


def fixed_rule(y, w, inference="auto", seed=0, draws=DRAWS):
    """Test everyone, with no centering."""
    return RuleOnRows.everyone(sample_of(y, w, inference, seed)).calibrated("subgroup", draws)


def test_redraws_stay_valid_when_the_small_arm_is_noisier():
    """Plain permutation rejects about 10% of these."""
    rng, w = np.random.default_rng(0), np.arange(100) >= 10
    outcomes = np.where(w, 1, 5) * rng.normal(size=(1000, 100))
    rejected = [
        fixed_rule(y, w, seed=k, draws=999).pvalue(1) < 0.05 for k, y in enumerate(outcomes)
    ]
    assert 0.025 < np.mean(rejected) < 0.065


@pytest.mark.parametrize("seed", range(3))
def test_the_interval_ends_where_the_enumerated_test_of_that_effect_turns(seed):
    w = np.arange(14) < 10
    y = np.random.default_rng(seed).normal(size=14) + 5 * w
    effect = fixed_rule(y, w, "randomization")
    assert effect.null.source == "randomization"
    arms = np.array([np.isin(range(14), c) for c in itertools.combinations(range(14), 10)])
    factors, p = np.where(arms, 14 / 10, -14 / 4), 10 / 14

    def tail(t, sign):
        z = stats.ttest_1samp(factors * (y - t * (w - (1 - p))), 0, axis=1).statistic
        return np.mean(sign * z >= sign * z[0] - 1e-9)

    low, high = effect.interval(0.1)
    assert [tail(low, 1), tail(high, -1)] == pytest.approx([0.05, 0.05], abs=0.008)
    assert effect.pvalue(1) == pytest.approx(tail(0, 1), abs=0.001)


def test_a_large_effect_moves_the_interval_and_leaves_its_length():
    w = np.arange(200) < 160
    y = np.random.default_rng(0).lognormal(size=200)
    level = np.average(y, weights=np.where(w, 0.2 / 160, 0.8 / 40))
    none, large = (fixed_rule(y - level + t * (w - 0.2), w, "randomization") for t in (0, 50))
    np.testing.assert_allclose(np.array(large.interval(0.05)) - 50, none.interval(0.05), atol=1e-3)


def test_the_bootstrap_equals_a_plain_one():
    rng = np.random.default_rng(0)
    errors = rng.lognormal(size=(40, 2))
    errors -= errors.mean(axis=0)
    sample = sample_of(errors[:, 0])
    plain = stats.ttest_1samp(errors[rng.integers(40, size=(20_000, 40))], 0, axis=1).statistic
    found = bootstrap_statistics(errors, sample, 20_000).T
    for column in range(2):
        assert stats.ks_2samp(found[:, column], plain[:, column]).statistic < 0.02


@pytest.mark.parametrize(
    ("ratio", "treated", "by_arm_means"), [(3, 2, False), (3, 2, True), (1, 5, True)]
)
def test_a_long_tail_is_allowed_for(ratio, treated, by_arm_means):
    """The subgroup is a third of the rows. Redraws or Welch's test reject about 11% of these."""
    rng, w, rejected = np.random.default_rng(0), np.arange(300) % treated > 0, []
    for y in np.where(w, 1, ratio) * (rng.lognormal(size=(600, 300)) - np.exp(0.5)):
        sample = replace(sample_of(y, w, seed=len(rejected)), by_arm_means=by_arm_means)
        rejected.append(group_effect(1.0 * (np.arange(300) < 100), sample).pvalue(1) < 0.05)
    assert 0.025 < np.mean(rejected) < 0.07


def test_a_small_skewed_noisy_arm_gets_a_warning():
    data = trial(share=0.8, effect=0)
    data["y"] = np.where(data.w, 1, 3) * np.random.default_rng(1).lognormal(size=600)
    with pytest.warns(SigtestWarning, match="control arm is the smaller one"):
        fit(data, method="all")


def test_a_level_that_the_draws_cannot_reach_gets_no_verdict():
    with pytest.warns(SigtestWarning, match='cannot decide.*inference="normal"'):
        result = fit(trial(effect=2), alpha=5e-8, inference="randomization")
    assert "undecided" in str(result).lower()
    assert "not significant" not in str(result).lower()
    assert "99.99999%" in str(result)


def test_one_minus_the_coverage_need_not_be_exact():
    result = fit(trial(), inference="randomization")
    np.testing.assert_array_equal(result.conf_int(1 - 0.95), result.conf_int(0.05))


def test_the_papers_score_gets_randomization_only_where_the_normal_reference_fails():
    def used(data, **arguments):
        result = fit(data, method="all", centering=None, propensity=data.w.mean(), **arguments)
        return result.glance().inference[0]

    assert used(trial()) == "normal"
    assert used(trial(share=0.9).assign(y=lambda d: d.y > 2.3)) == "randomization"
    assert used(trial(share=0.8).assign(y=lambda d: np.exp(d.y))) == "randomization"
    assert used(clustered(clusters=30), cluster="g") == "randomization"
    assert used(clustered(clusters=200), cluster="g") == "t"


@pytest.mark.parametrize("kind", ["conversions", "purchases"])
def test_draws_on_the_largest_terms_equal_those_on_all(kind, monkeypatch):
    rng, w = np.random.default_rng(0), np.arange(6000) % 10 > 0
    y = (rng.random(6000) < 0.4) * (1.0 if kind == "conversions" else rng.lognormal(0, 2, 6000))
    monkeypatch.setattr(many_rows, "_KEPT", 300)
    monkeypatch.setattr(reference, "widest", lambda drawn, *_: drawn)
    quantiles = []
    for many in (5_000, np.inf):
        monkeypatch.setattr(reference, "MANY_GROUPS", many)
        scores = sample_of(y - y.mean(), w).scores.values  # which are resampled, not redrawn
        draws = [
            fixed_rule(*x, "randomization").null.draws for x in ((y - y.mean(), w), (scores, None))
        ]
        quantiles.append(np.quantile(draws, [0.025, 0.5, 0.975], axis=1))
    np.testing.assert_allclose(*quantiles, atol=0.15)
    assert (np.abs(quantiles[1][0] + quantiles[1][2]).max() > 0.3) == (kind == "purchases")

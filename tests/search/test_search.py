"""The search's kernels against brute force."""

import itertools
from dataclasses import replace
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from helpers import as_features, sample_of
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.estimates.effects import RuleOnRows
from sigtest.inference.draws import Redraws, Resamples
from sigtest.inference.estimate import Estimate, NullDistribution
from sigtest.kernels.lanes import LANES
from sigtest.kernels.search import Terms
from sigtest.models.base import predict
from sigtest.scores.weighted import weighted_scores
from sigtest.search.axes import Axis
from sigtest.search.calibration import Calibration
from sigtest.search.candidates import EITHER, ONE, SETS, Candidates
from sigtest.search.choice import Search
from sigtest.search.maxima import BinDraws, drawn_rows, replays
from sigtest.search.rules import ShortRule
from sigtest.search.sets import largest_of_sets, with_sets
from sigtest.search.statistics import row_terms, rule_statistics
from sigtest.tables.codes import renumber
from sigtest.workers import Workers


def case(seed, n=90):
    """A number with gaps, one with ties, and a category with gaps; and who is in each rule."""
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.normal(size=n), rng.poisson(2, n), rng.integers(0, 8, n)])
    x[rng.random((n, 3)) < [0.15, 0, 0.05]] = np.nan
    features = as_features(x, [0, 0, 8])
    candidates = Candidates.of(features, 2, range(3), 0.1).with_opposites()
    candidates = with_sets(candidates, rng.normal(size=n), np.ones(n))
    return rng, features, candidates, np.array([x.holds(features) for x in rules_of(candidates)])


def rules_of(candidates):
    return [
        ShortRule(candidates.conditions(k), x == EITHER) for k, x in enumerate(candidates.families)
    ]


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_each_rules_sums_are_those_of_the_rows_that_its_words_select(seed):
    rng, _, candidates, members = case(seed)
    values = rng.normal(size=(3, 90))
    np.testing.assert_allclose(candidates.sums(values, Workers()), values @ members.T, atol=1e-9)


@pytest.mark.parametrize("compared", [False, True])
@pytest.mark.parametrize("kind", ["redraws", "fixed variances", "clusters", "bootstrap"])
def test_each_familys_largest_z_equals_brute_force(kind, compared):
    rng, _, candidates, members = case(0)
    units = np.arange(90) // 3 if kind == "clusters" else None
    design = Design(90, np.arange(90) // 3 % 3 == 0, units=units, groups=units)
    values = rng.normal(size=90)
    draws = Resamples(90) if kind == "bootstrap" else Redraws.of(design, np.full(90, 1 / 3))
    drawn, owner = draws(7), np.arange(90) if units is None else units
    assert set(drawn.sum(axis=0)) == {90 if kind == "bootstrap" else len(drawn) // 3}

    share = members.mean(axis=1) * compared
    values = values / (1 + 5 * (kind == "fixed variances"))
    scale = (members.sum(axis=1) >= 9) * (share < 1) * rng.uniform(1, 2, len(members))
    weights, factors = members - share[:, None], drawn[owner] - 0.4
    plain = scale[:, None] * (weights @ (values[:, None] * factors))
    sums, squares, z = Terms.of(-0.4 * values, values, owner), None, plain
    floor = 1.5 * weights**2 @ values**2
    if kind != "fixed variances":
        squares = Terms.of(values**2, values**2, owner)
        variances = weights**2 @ (values[:, None] ** 2 * (1 + drawn[owner]))
        z = plain / np.sqrt(np.maximum(variances, floor[:, None]) + 1e-30)
    z = np.where(scale[:, None] > 0, np.abs(z) if compared else z, -np.inf)

    prior = rng.random(len(scale))
    rules = candidates.rules(scale, share, compared, prior, floor)
    found = candidates.largest(candidates.grid, drawn, sums, squares, rules)
    for family in set(candidates.families):
        expected = z[candidates.families == family].max(axis=0)
        np.testing.assert_allclose(found[family], expected, rtol=1e-3, atol=1e-3)
    assert found.shape == (len(candidates.shares) + 1, LANES)
    factors = (1 + 0.9 * z[scale > 0] ** 2 / 2 / 4096) ** 4096
    np.testing.assert_allclose(found[-1], prior[scale > 0] @ factors, rtol=0.01)
    found = candidates.squares(candidates.grid, drawn, sums, rules)
    np.testing.assert_allclose(found, (plain**2).sum(axis=1), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("compared", [False, True])
@pytest.mark.parametrize("size", [1, 2, 9])
def test_the_search_ranks_by_each_rules_robust_statistic(size, compared):
    rng, _, candidates, members = case(0, n=200)
    sample = sample_of(rng.lognormal(size=200), rng.random(200) < 0.4)
    groups = None if size == 1 else rng.permutation(200) // size
    design = replace(sample.design, groups=groups, weights=rng.uniform(0.5, 2, 200))
    sample = replace(sample, trial=replace(sample.trial, design=design))
    z = rule_statistics(candidates, sample, 20, 1, compared).z
    assert np.count_nonzero(z) > 200
    for rule in np.flatnonzero(z)[::15]:
        selected = 2.0 * members[rule] - 1 if compared else 1.0 * members[rule]
        expected = RuleOnRows.of(selected, sample).sums.lift().statistic
        if compared:  # the t statistic of the groups' sums, which is what the draws compute
            a, s = (
                x - np.average(x, weights=design.weights) for x in (selected, sample.scores.values)
            )
            expected = stats.ttest_1samp(design.group_sums(design.weights * a * s), 0).statistic
        assert z[rule] == pytest.approx(expected, abs=1e-4)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(2, 9))
def test_the_best_set_of_levels_in_each_draw_equals_brute_force(seed, levels):
    rng = np.random.default_rng(seed)
    sums, variances = rng.normal(size=(levels, 20)), rng.uniform(0.2, 5, (levels, 20))
    sets = np.array(list(itertools.product([0, 1], repeat=levels)))[1:]
    expected = (sets @ sums / np.sqrt(sets @ variances)).max(axis=0)
    mean = variances.mean(axis=1)
    bins = SimpleNamespace(codes=np.arange(levels), n_bins=levels)
    observed = SimpleNamespace(heterogeneity=False, fewest=1, budget=1.0)
    for covariance in (None, np.diag(mean)):
        draws = BinDraws(sums, variances, mean, 0 * mean, np.ones(levels), covariance)
        found = largest_of_sets(draws, bins, observed, np.ones(levels))
        np.testing.assert_allclose(found[expected > 0], expected[expected > 0])


@pytest.mark.parametrize(
    ("compared", "budget", "is_rare"),
    [(False, 1, False), (False, 0.3, False), (True, 1, False), (False, 1, True)],
)
def test_a_draw_gives_each_family_the_z_that_data_with_those_arms_would(compared, budget, is_rare):
    """The category has levels of a few rows, which neither may choose alone."""
    rng, n = np.random.default_rng(0), 400
    x = np.column_stack([rng.normal(size=n), rng.geometric(0.3, n).clip(max=12) - 1])
    features, treated = as_features(x, [0, 12]), np.arange(n) < 300
    y = rng.binomial(1, 0.08, n) * rng.lognormal(size=n) if is_rare else rng.normal(size=n)
    listed = Candidates.of(features, 2, range(2), 0.1)

    def searched(arms):
        sample = sample_of(y, arms)
        scores = weighted_scores(y, y.mean(), arms, np.full(n, 0.75))
        sample = replace(sample, plain_scores=scores)
        terms = row_terms(sample, 1, compared)
        candidates = with_sets(listed, terms, terms**2)
        return candidates, rule_statistics(candidates, sample, 40, 1, compared, budget), sample

    candidates, observed, sample = searched(treated)
    replay = replays(observed, sample)[0]
    arms = replay.draws(0)
    replay = replace(replay, draws=mock.MagicMock(return_value=arms, __len__=lambda _: n))
    drawn = replay.run(candidates, observed, sample, candidates.categories)
    weights = sample.design.row_weights
    sets = largest_of_sets(drawn.bins[0], listed.categories[0], observed, weights)
    expected = []
    for k in range(24):
        again, found, _ = searched(arms[:, k] > 0)
        z = np.abs(found.z) if compared else np.where(found.z != 0, found.z, -np.inf)
        expected.append([z[again.families == family].max() for family in (ONE, SETS)])
    z = replay.as_z(np.column_stack([drawn.largest[ONE], sets])[:24])
    if compared:  # the data are centered again under each assignment, and the draws are not
        np.testing.assert_allclose(z.mean(axis=0), np.mean(expected, axis=0), rtol=0.05)
    else:
        np.testing.assert_allclose(z, expected, rtol=1e-3, atol=1e-3)


def test_the_best_set_of_levels_in_the_data_equals_brute_force():
    rng = np.random.default_rng(0)
    levels = rng.choice(7, 400, p=rng.dirichlet(np.full(7, 3)))
    terms = rng.normal(size=7)[levels] * 0.3 + rng.normal(size=400) * (1 + levels / 3)
    candidates = Candidates.of(as_features(levels[:, None], [7]), 1, [], 0.1)
    candidates = with_sets(candidates, terms, terms**2)
    sets = np.array(list(itertools.product([0, 1], repeat=7)))[1:, levels]
    z = rule_statistics(candidates, sample_of(terms), 4, 1, False).z
    assert z.max() == pytest.approx(stats.ttest_1samp(sets * terms, 0, axis=1).statistic.max())


def test_a_rule_and_its_opposite_part_the_rows():
    _, features, candidates, members = case(1)
    rules = rules_of(candidates)
    for rule in range(1, len(members), 7):
        np.testing.assert_array_equal(predict(rules[rule].model(features), features), members[rule])
        model = rules[rule].model(features, 1.0, -1.0)
        np.testing.assert_array_equal(predict(model, features), 2 * members[rule] - 1)
        sizes = np.array(model.node_sizes(features))
        assert sizes[[node.value is not None for node in model.nodes]].sum() == 90


def test_cuts_are_round_and_never_a_single_precision_value():
    values = np.random.default_rng(0).integers(50, 70, 2000).astype(np.float32) / np.float32(10)
    features = as_features(values[:, None].astype(float))
    candidates = Candidates.of(features, 1, [], 0.1)
    for rule in np.flatnonzero(candidates.families == ONE):
        (condition,) = candidates.conditions(rule)
        cut = condition.low if np.isfinite(condition.low) else condition.high
        assert cut == round(cut, 2)
        np.testing.assert_array_equal(values >= np.float32(cut), values.astype(float) >= cut)


@pytest.mark.parametrize("sizes", [(1, 20, 1, 200, 10), (1, 20, 0, 200, 0)])
def test_the_adjusted_p_value_is_uniform_on_fresh_draws(sizes):
    rng = np.random.default_rng(0)

    def maxima(count):
        return np.array([rng.normal(size=(x, count)).max(axis=0, initial=-np.inf) for x in sizes])

    calibration, fresh = Calibration.of([maxima(4000)], np.array([4, 3, 2, 3, 8])), maxima(1000)
    searched = np.flatnonzero(sizes)
    nulls = {k: NullDistribution(draws=calibration.draws(k)) for k in searched}
    smallest = np.array([min(nulls[k].tail(z[k], 1) for k in searched) for z in fresh.T])
    for level in (0.05, 0.3, 0.8):
        assert np.mean(smallest < level) == pytest.approx(level, abs=0.1 * level**0.5)


@pytest.mark.parametrize("treated", [200, 320])
def test_a_rule_of_small_amounts_in_one_arm_has_the_quasi_poisson_variance(treated):
    rng, n = np.random.default_rng(0), 400
    w, inside = np.arange(n) < treated, np.arange(n) % 4 == 0
    y = rng.binomial(1, 0.15, n) * np.where(inside, 0.1 * w, rng.lognormal(size=n))
    region = Axis.of_region(inside, ())
    candidates = Candidates.of_everyone(n).adding([region], [(1, 0, ONE)])
    z = rule_statistics(candidates, sample_of(y, w), 10, 1, False).z[1]
    p, size = treated / n, np.sum(y**2) / y.sum()
    total = y[inside].sum()
    assert z == pytest.approx(total / p / np.sqrt(size * total / (p * (1 - p))), rel=0.01)


def with_a_wild_family(seed):
    """Everyone, and a family of 20 rules that has an enormous z in 3% of the draws."""
    rng = np.random.default_rng(seed)
    wild = np.where(rng.random(1999) < 0.03, rng.uniform(20, 100, 1999), 0)
    maxima = [rng.normal(size=1999), rng.normal(size=(20, 1999)).max(axis=0) + wild]
    return Calibration.of([np.array(maxima)], np.array([0.9, 0.1]))


def test_a_wild_family_takes_at_most_twice_its_share_of_the_level():
    everyone = NullDistribution(draws=with_a_wild_family(0).draws(0))
    assert everyone.tail(4.8, 1) <= 2 / 2000
    assert everyone.tail(stats.norm.isf(0.02), 1) < 0.02 * (0.9 + 2 * 0.1) / 0.9 + 0.006


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0, 120), st.floats(0, 120))
def test_of_two_rules_the_one_with_more_evidence_has_no_larger_p_value(seed, first, second):
    calibration, z = with_a_wild_family(seed), (first / 20, second)
    evidence = [calibration.evidence(z[k], k) for k in (0, 1)]
    p = [NullDistribution(draws=calibration.draws(k)).tail(z[k], 1) for k in (0, 1)]
    best = int(np.argmax(evidence))
    assert p[best] <= p[1 - best] + 1 / 2000 + 1e-12


def test_a_familys_p_value_is_the_share_of_its_draws_that_are_larger():
    draws = np.random.default_rng(0).lognormal(size=1999)
    calibration = Calibration.of([draws[None]], np.ones(1))
    levels = np.array([0.9, 0.5, 0.1])
    found = np.exp(-calibration.evidence(np.quantile(draws, 1 - levels), 0))
    np.testing.assert_allclose(found, levels, atol=0.002)


def search_of_rare_amounts(compared):
    rng, n = np.random.default_rng(0), 1000
    features = as_features(rng.normal(size=(n, 3)))
    sample = sample_of(rng.binomial(1, 0.03, n) * rng.lognormal(size=n), np.arange(n) < 700)
    candidates = Candidates.of(features, 2, range(3), 0.1)
    observed = rule_statistics(candidates, sample, 100, 1, compared)
    return Search.of(features, candidates, observed, sample)


@pytest.mark.parametrize(("compared", "largest"), [(False, 7), (True, 15)])
def test_a_resample_that_misses_a_rules_events_keeps_some_variance(compared, largest):
    search = search_of_rare_amounts(compared)
    assert "bootstrap" in search.source
    assert search.calibration.maxima.max() < largest


def test_the_p_value_is_that_of_the_searchs_z_whatever_the_estimates_own_statistic():
    search = search_of_rare_amounts(False)
    expected = NullDistribution(draws=search.calibration.draws(ONE)).tail(3.5, 1)
    assert 0.01 < expected < 0.9
    for se in (0.5, 1.0):
        assert search.adjusted(Estimate(3.5, se), ONE, z=3.5).pvalue(1) == expected


def test_a_sample_of_the_rows_keeps_the_variance_and_the_large_residuals():
    squares = np.random.default_rng(0).lognormal(0, 2, 100_000)
    rows, chances = drawn_rows(Design(100_000), squares, Context())
    assert len(rows) < 10_000
    assert np.argmax(squares) in rows
    assert np.sum(squares[rows] / chances) == pytest.approx(squares.sum(), rel=0.02)


def test_rows_without_a_partner_are_redrawn_too():
    """Held in their arms, they made one search in four reject with 50 levels and no effect."""
    rng = np.random.default_rng(0)
    kept = np.flatnonzero(rng.random(400) > 0.3)
    treated, y = kept % 2 > 0, rng.normal(size=len(kept))
    design = Design.detect(len(kept), treated, renumber(kept // 2), None, None)
    scores = weighted_scores(y, 0.0, treated, np.full(len(kept), 0.5))
    sample = replace(sample_of(y, treated), plain_scores=scores)
    sample = replace(sample, trial=replace(sample.trial, design=design))
    observed = rule_statistics(Candidates.of_everyone(len(kept)), sample, 10, 1, False)
    replay = replays(observed, sample)[0]
    arms = replay.draws(0, 2000)
    terms = replay.sums.base[:, None] + replay.sums.slope[:, None] * arms
    assert (np.abs(terms.mean(axis=1)) < 0.1 * terms.std(axis=1)).all()
    assert set((arms[:-1] + arms[1:])[np.diff(kept // 2) == 0].ravel()) == {1}

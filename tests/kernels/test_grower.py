"""The kernels against plain, slow versions of the same algorithms."""

import itertools
import math

import numpy as np
import pytest
from helpers import as_features
from hypothesis import given
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor

from sigtest.kernels import criteria, grower
from sigtest.kernels.criteria import Growth
from sigtest.models.base import predict
from sigtest.models.binned import bin_features
from sigtest.models.trees import grow, row_stats
from sigtest.rules.boxes import boxes_from_tree
from sigtest.workers import Workers


def z_of(assignment, scores):
    terms = assignment * scores
    return math.sqrt(len(terms)) * terms.mean() / terms.std() if terms.any() else 0.0


def contrast_of(assignment, scores):
    terms = (assignment - assignment.mean()) * scores
    return math.sqrt(len(terms)) * terms.mean() / terms.std() if terms.any() else 0.0


def candidate_splits(values):
    missing = np.isnan(values)
    for threshold in np.unique(values[~missing])[1:]:
        yield values < threshold
        if missing.any():
            yield (values < threshold) | missing
    if missing.any():
        yield ~missing


def slow_tree(x, scores, treated, growth, objective=z_of, labels=(0, 1)):
    """The significance tree, evaluating the whole assignment afresh for every candidate."""
    n = len(scores)
    assignment = np.full(n, float(scores.sum() > 0 and objective is not contrast_of))
    queue, leaves = [(np.arange(n), 0)], []
    pairs = sorted(itertools.permutations(labels, 2), key=lambda pair: -abs(pair[0] - pair[1]))
    while queue:
        rows, depth = queue.pop(0)
        current, best = objective(assignment, scores), (-math.inf,)
        for j in range(x.shape[1] * (depth < growth.max_depth)):
            for left in candidate_splits(x[rows, j]):
                children = rows[left], rows[~left]
                if any(
                    len(c) < growth.min_leaf
                    or min(treated[c].sum(), (~treated[c]).sum()) < growth.min_arm
                    for c in children
                ):
                    continue
                for pair in pairs:
                    candidate = assignment.copy()
                    candidate[children[0]], candidate[children[1]] = pair
                    if (value := objective(candidate, scores)) > best[0] + 1e-9:
                        best = value, candidate, children
        if best[0] - current >= max(growth.min_gain, 1e-9):
            assignment = best[1]
            queue += [(child, depth + 1) for child in best[2]]
        else:
            leaves.append(frozenset(rows.tolist()))
    return assignment, set(leaves)


def fast_tree(x, scores, treated, growth, levels=(), counts=None):
    features = as_features(x, levels)
    binned = bin_features(features, Workers())
    samples = np.ones((1, len(x)), np.uint8) if counts is None else counts[None]
    stats = row_stats(scores, scores**2, treated)
    return grow(binned, stats, growth, samples, np.random.default_rng(0)), binned, features


def random_case(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(20, 90)
    x = rng.normal(size=(n, rng.integers(1, 4))).round(rng.integers(0, 3))
    scores = rng.normal(size=n) * np.exp(x[:, 0] / 2) + x[:, -1] * rng.normal() + rng.normal() / 3
    x[rng.random(x.shape) < rng.choice([0, 0.2])] = np.nan
    sizes = (int(rng.integers(*span)) for span in ((1, 5), (1, 8), (0, 3)))
    return x, scores, rng.random(n) < 0.5, Growth(0, *sizes, float(rng.choice([0, 0.1, 0.5])))


@pytest.mark.parametrize("seed", range(150))
def test_tree_equals_the_slow_transcription(seed):
    x, scores, treated, growth = random_case(seed)
    expected, leaves = slow_tree(x, scores, treated, growth)
    grown, binned, features = fast_tree(x, scores, treated, growth)
    leaf = grown.leaves[0]
    np.testing.assert_array_equal(grown.labels[leaf], expected)
    assert {frozenset(np.flatnonzero(leaf == k).tolist()) for k in leaf} == leaves
    tree = grown.forest(binned, grown.labels)
    np.testing.assert_array_equal(predict(tree, features), expected)
    np.testing.assert_array_equal(predict(boxes_from_tree(tree, features), features), expected)


@pytest.mark.parametrize("seed", range(30))
def test_heterogeneity_tree_equals_the_slow_transcription(seed):
    x, scores, treated, growth = random_case(seed)
    scores, growth = scores - scores.mean(), growth._replace(criterion=criteria.CONTRAST)
    expected, _ = slow_tree(x, scores, treated, growth, contrast_of, (1, 0, -1))
    grown, _, _ = fast_tree(x, scores, treated, growth)
    np.testing.assert_array_equal(grown.labels[grown.leaves[0]], expected)


@pytest.mark.parametrize("seed", range(30))
def test_value_tree_equals_the_slow_transcription(seed):
    x, scores, treated, growth = random_case(seed)

    def value(assignment, scores):
        z = z_of(assignment, scores) * math.sqrt(50 / len(scores))
        chance = 0.5 * math.erfc((1.645 - z) / math.sqrt(2))
        return assignment @ scores * chance / np.linalg.norm(scores)

    growth = growth._replace(criterion=criteria.VALUE, test_rows=50.0, critical=1.645)
    expected, _ = slow_tree(x, scores, treated, growth, value)
    grown, _, _ = fast_tree(x, scores, treated, growth)
    np.testing.assert_array_equal(grown.labels[grown.leaves[0]], expected)


@pytest.mark.parametrize("seed", range(20))
def test_least_squares_tree_equals_scikit_learns(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(150, 3)).astype(np.float32), rng.uniform(0.5, 2, 150)
    y = x[:, 0] * x[:, 1] + rng.normal(size=150)
    binned = bin_features(as_features(x), Workers())
    growth, everyone = Growth(criteria.SQUARES, 4, 5), np.ones((1, 150))
    grown = grow(binned, row_stats(weights * y, weights), growth, everyone, rng)
    peer = DecisionTreeRegressor(max_depth=4, min_samples_leaf=5).fit(x, y, weights)
    np.testing.assert_allclose(grown.means[grown.leaves[0]], peer.predict(x))


@pytest.mark.parametrize("seed", range(20))
def test_a_category_splits_into_the_best_set_of_levels(seed):
    rng = np.random.default_rng(seed)
    level = rng.integers(0, 6, 1200)
    effects = rng.permutation([-2, -1, -0.5, 0.5, 1, 2])
    scores = effects[level] + rng.normal(size=1200) * rng.uniform(0.5, 3, 6)[level]
    grown, _, _ = fast_tree(level[:, None], scores, level >= 0, Growth(0, 1, 1), levels=[6])
    sets = itertools.product([0.0, 1.0], repeat=6)
    best = max(z_of(np.array(members)[level], scores) for members in sets)
    # Larger sets are charged a little for their number, so a near tie may go to a smaller one.
    assert z_of(grown.labels[grown.leaves[0]], scores) ** 2 > best**2 - math.log(20 / 6)


def test_a_noise_category_with_many_levels_does_not_hide_a_real_effect():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.integers(0, 200, 2000), rng.normal(size=2000)])
    scores = 0.2 * np.sign(x[:, 1]) + rng.normal(size=2000)
    grown, _, _ = fast_tree(x, scores, scores > 0, Growth(0, 1, 20), levels=[200, 0])
    assert grown.structure[0, grower.FEATURE] == 1


@pytest.mark.parametrize("seed", range(10))
def test_drawing_a_row_twice_equals_repeating_it(seed):
    x, scores, treated, growth = random_case(seed)
    counts = np.random.default_rng(seed).poisson(1, len(x)).astype(np.uint8)
    grown, binned, features = fast_tree(x, scores, treated, growth, counts=counts)
    rows = np.repeat(np.arange(len(x)), counts)
    expected, _ = slow_tree(x[rows], scores[rows], treated[rows], growth)
    labels = grown.labels[grown.leaves[0]]
    np.testing.assert_array_equal(labels[rows], expected)
    # Rows outside the sample are routed on bins exactly as new data are on values.
    np.testing.assert_array_equal(predict(grown.forest(binned, grown.labels), features), labels)


def test_coarse_search_still_finds_the_exact_cut():
    x = np.random.default_rng(0).permuted(np.tile(np.arange(1000.0), (3, 1)), axis=1).T
    scores = np.where(x[:, 2] >= 637, 1.0, -1.0)
    grown, binned, _ = fast_tree(x, scores, scores > 0, Growth(0, 1, 1, coarse_bins=16))
    tree = grown.forest(binned, grown.labels)
    assert (tree.feature[0], tree.threshold[0]) == (2, 636.5)


def test_random_thresholds_are_a_subset_of_all():
    x, scores, treated, growth = random_case(3)
    growth = growth._replace(max_depth=1, min_gain=0.0)
    found = {}
    for count in (0, 1, 1000):
        grown, _, _ = fast_tree(x, scores, treated, growth._replace(n_thresholds=count))
        found[count] = z_of(grown.labels[grown.leaves[0]], scores)
    assert found[1] < found[1000] == found[0]


@given(st.lists(st.floats(-1e9, 1e9) | st.just(math.nan), min_size=1), st.integers(2, 300))
def test_bins_agree_with_their_edges(values, most):
    values = np.array(values)
    binned = bin_features(as_features(values[:, None]), Workers(), most)
    expected = np.where(np.isnan(values), 0, np.searchsorted(binned.edges[0], values, "right") + 1)
    np.testing.assert_array_equal(binned.codes[0], expected)
    if len(distinct := np.unique(values[~np.isnan(values)])) <= most:
        assert len(np.unique(expected[expected > 0])) == len(distinct)


@pytest.mark.parametrize("drawn", [300, 5000])
def test_rows_outside_the_sample_change_no_split_and_reach_their_leaves(drawn):
    rng = np.random.default_rng(drawn)
    x = np.column_stack([rng.normal(size=(5000, 2)).round(1), rng.integers(0, 12, 5000)])
    scores = x[:, 0] * x[:, 1] + x[:, 2] % 3 - 1 + rng.normal(size=5000)
    x[rng.random(x.shape) < 0.1] = np.nan
    features = as_features(x, [0, 0, 12])
    binned, stats = bin_features(features, Workers()), row_stats(scores, np.ones(5000))
    growth, rows = Growth(criteria.SQUARES, 5, 10), np.sort(rng.permutation(5000)[:drawn])

    grown = grow(binned, stats, growth, np.isin(np.arange(5000), rows)[None], rng)
    alone = grow(binned.take(rows), stats[rows], growth, np.ones((1, drawn), bool), rng)
    np.testing.assert_array_equal(grown.structure, alone.structure)
    numbered = grown.forest(binned, np.arange(len(grown.values), dtype=float))
    assert np.isnan(numbered.threshold).any()
    np.testing.assert_array_equal(grown.leaves[0], numbered.evaluate(x.T.copy()))

"""The estimates that come from the six sums, against the plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigtest.design.assignment import Design
from sigtest.inference.groups import GROUPS
from sigtest.inference.sums import Sums
from sigtest.tables.codes import renumber


def case(seed, clustered, n=60):
    rng = np.random.default_rng(seed)
    a, s = rng.permutation(np.resize([-1, -0.5, 0, 0.3, 1], n)), rng.lognormal(size=n)
    groups = renumber(rng.integers(0, 15, n)) if clustered else np.arange(n)
    return a, s, rng.uniform(0.5, 2, n), groups


def robust_se(influence, groups):
    totals = np.bincount(groups, influence)
    return np.sqrt(len(totals) / (len(totals) - 1) * np.sum(totals**2))


def weighted_mean(values, weights):
    mean = np.average(values, weights=weights)
    return mean, weights * (values - mean) / weights.sum()


@given(st.integers(0, 10**6), st.booleans())
def test_every_estimate_and_its_standard_error(seed, clustered):
    a, s, w, groups = case(seed, clustered)
    sums = Sums.of_rows(a, s, Design(60, groups=groups if clustered else None, weights=w))
    high, low = a.clip(min=0), (-a).clip(min=0)
    centered = (a - np.average(a, weights=w)) * (s - np.average(s, weights=w))
    (top, top_errors), (bottom, bottom_errors) = (weighted_mean(s, w * x) for x in (high, low))
    pairs = [
        (sums.lift(), weighted_mean(high * s, w)),
        (sums.covariance(), weighted_mean(centered, w)),
        (sums.difference(), (top - bottom, top_errors - bottom_errors)),
    ]
    members = {"subgroup": high, "outside": 1 - high, "neutral": 1 - abs(a), "low": low}
    for name, weights in members.items():
        np.testing.assert_allclose(GROUPS[name].weights(a), weights)
        estimate = sums.ratio(GROUPS[name].score, GROUPS[name].mass)
        pairs.append((estimate, weighted_mean(s, w * weights)))
    for estimate, (value, influence) in pairs:
        assert estimate.value == pytest.approx(value)
        assert estimate.se == pytest.approx(robust_se(influence, groups))


def test_a_large_sample_of_equal_rows_gets_the_same_by_a_shorter_way():
    rng = np.random.default_rng(0)
    a, s = rng.integers(-1, 2, 10_000).astype(float), rng.lognormal(size=10_000)
    quick, plain = (Sums.of_rows(a, s, Design(10_000, weights=x)) for x in (None, np.ones(10_000)))
    np.testing.assert_allclose(quick.totals, plain.totals)
    np.testing.assert_allclose(
        quick.factor.T @ quick.factor, plain.factor.T @ plain.factor, atol=1e-7
    )


def test_parts_merge_to_the_whole_even_far_from_zero():
    a, s, _, _ = case(0, False)
    parts = [Sums.of_rows(a[k::3], s[k::3] + 1e9, Design(20)) for k in range(3)]
    everyone = Sums.merge(parts).ratio(GROUPS["everyone"].score, GROUPS["everyone"].mass)
    assert everyone.se == pytest.approx(s.std(ddof=1) / np.sqrt(60), rel=1e-5)

"""Each safeguard has a test here or beside it that fails without it.

benchmarks/safeguards.py measures what each is worth on whole trials.
"""

from dataclasses import replace

import numpy as np
import pytest
from helpers import fit, sample_of, trial
from scipy import stats

from sigtest.estimates.effects import RuleOnRows
from sigtest.evaluation import adaptive

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")


def skewed_controls(n=600, seed=0, ratio=3):
    data = trial(n, seed, effect=0)
    noise = np.random.default_rng(seed).lognormal(size=n) - np.exp(0.5)
    return data.assign(y=np.where(data.w, 1, ratio) * noise)


def critical_value(result):
    return result._state.tested.estimates.lift.null.critical(0.05, 1)


@pytest.mark.parametrize(
    ("ratio", "treated"), [(3, 150), (1.3, 150), (1, 210)], ids=["clearly", "a little", "unequal"]
)
def test_a_long_tail_in_unlike_arms_gets_twice_the_cornish_fisher_term(ratio, treated):
    w = np.arange(300) < treated
    quantiles = [stats.lognorm(1).ppf((np.arange(n) + 0.5) / n) for n in (treated, 300 - treated)]
    y = np.where(w, 1, ratio) * np.concatenate([x - x.mean() for x in quantiles])
    sample = sample_of(y, w)
    scores, z = sample.scores.values, stats.norm.isf(0.05)
    left = np.sum(scores[~w] ** 3) / np.sum(scores**2) ** 1.5
    found = RuleOnRows.everyone(sample).calibrated("subgroup").null.critical(0.05, 1)
    assert found >= z - 2 * left * (2 * z**2 + 1) / 6 - 0.02


@pytest.mark.parametrize(("ratio", "is_allowed_for"), [(1, False), (1.2, True), (3, True)])
def test_the_tails_of_equal_arms_cancel_unless_one_may_be_noisier(ratio, is_allowed_for):
    w, values = np.arange(300) < 150, stats.lognorm(1).ppf((np.arange(150) + 0.5) / 150)
    sample = sample_of(np.where(w, 1, ratio) * np.tile(values - values.mean(), 2) + 0.1 * w, w)
    null = RuleOnRows.everyone(replace(sample, by_arm_means=True)).calibrated("subgroup").null
    expected = 2 * stats.skew(values) * ratio**3 / (1 + ratio**2) ** 1.5 / np.sqrt(150)
    assert null.skewness[0] == pytest.approx(expected * is_allowed_for)


def test_the_search_pays_more_where_one_arm_has_a_long_tail():
    """Swapping residuals between the arms hides the skew, so only the bootstrap shows it."""
    data = skewed_controls()
    alike = data.assign(y=np.random.default_rng(0).normal(size=600))
    skewed, normal = (fit(x, evaluation="simultaneous").subgroups() for x in (data, alike))

    def reach(table):
        return ((table.estimate - table["conf.low"]) / table["std.error"]).mean()

    assert reach(skewed) > 1.15 * reach(normal)


def test_a_region_is_tested_with_the_tails_of_all_rows(monkeypatch):
    seen = []
    second_look = adaptive._second_look
    monkeypatch.setattr(
        adaptive, "_second_look", lambda *x: seen.append((x[-1], second_look(*x))) or seen[-1][1]
    )
    fit(trial(), evaluation="adaptive", method="auto")
    ((everyone, (region, _)),) = seen
    assert len(region.trial) < len(everyone.trial)
    assert region.tails is everyone.tails


def test_the_second_look_gets_back_what_the_first_could_have_spent():
    """Given the revealed rows, that is the chance that a hidden sum of mean zero tips the test."""
    y = np.random.default_rng(0).normal(size=400) + 0.1
    hidden = np.arange(400) >= 300
    sums = y[~hidden].sum() + np.random.default_rng(1).choice([-1, 1], (20_000, 100)) @ y[hidden]
    expected = np.mean(sums / np.sqrt(np.sum(y**2)) > stats.norm.isf(0.05))
    assert adaptive._spent(sample_of(y), hidden, 1) == pytest.approx(expected, abs=0.01)


def test_what_the_first_look_could_have_spent_raises_the_second_looks_share(monkeypatch):
    def share():
        return fit(
            trial(), evaluation="adaptive", method="auto"
        )._state.tested.estimates.lift.null.share

    monkeypatch.setattr(adaptive, "_spent", lambda *_: 0.01)
    assert share() == pytest.approx(0.55 + 0.01 / 0.05)

"""Heterogeneity and reference assignments."""

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import FORMULA, fit, trial
from scipy import stats

from sigtest import SigtestError, sigheterogeneity


def heterogeneity(data, **arguments):
    return sigheterogeneity(FORMULA, data, treatment="w", **arguments)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", ["tree", "forest", "plugin", "auto"])
def test_heterogeneity_equals_the_formulas_by_hand(method, weighted):
    data = trial(1000).assign(y=lambda d: d.y + 3 * d.w)
    result = heterogeneity(data, method=method, weighted=weighted, inference="normal")
    a, scores = result.predict(data)[result.holdout], result.scores[result.holdout]
    terms = (a - a.mean()) * (scores - scores.mean())
    z = terms.mean() / stats.sem(terms)
    high, low = (np.average(scores, weights=(sign * a).clip(lower=0)) for sign in (1, -1))
    expected = [terms.mean(), z, stats.norm.sf(z), high - low]
    np.testing.assert_allclose(
        [result.lift, result.statistic, result.pvalue, result.effect], expected
    )
    groups = result.tidy(secondary=True).set_index("term").estimate
    np.testing.assert_allclose(groups[["high", "low", "everyone"]], [high, low, scores.mean()])
    assert z > 4
    assert a.between(-1, 1).all()
    assert weighted or set(a) <= {-1, 0, 1}
    peer = sm.WLS(scores, np.column_stack([np.ones(len(a)), a > 0]), a.abs()).fit(cov_type="HC0")
    assert result.se == pytest.approx(peer.bse.iloc[1] * np.sqrt(500 / 499))


def test_noisy_rows_are_left_neutral():
    data, rng = trial(4000), np.random.default_rng(1)
    data["y"] += 20 * (data.region == "East") * rng.normal(size=4000)
    for method in ("tree", "plugin"):
        groups = heterogeneity(data, method=method, centering="mean").predict(data)
        assert (groups[data.region == "East"] == 0).mean() > 0.8
        assert (groups == np.sign(data.x1))[data.region != "East"].mean() > 0.8


def test_the_secondary_block_by_hand():
    data = trial()
    result = fit(data, inference="normal")
    a, scores = result.predict(data)[result.holdout], result.scores[result.holdout]
    rows = result.tidy(secondary=True).set_index("term")
    assert rows.estimate["everyone"] == pytest.approx(scores.mean())
    assert rows["std.error"]["everyone"] == pytest.approx(stats.sem(scores))
    assert rows.estimate["outside"] == pytest.approx(scores[a == 0].mean())
    terms = (a - a.mean()) * (scores - scores.mean())
    assert rows.statistic["heterogeneity"] == pytest.approx(terms.mean() / stats.sem(terms))


@pytest.mark.parametrize("how", [{}, {"weighted": True}, {"margin": 0.2}, {"reference": "all"}])
def test_the_effect_is_the_mean_of_the_subgroups_scores(how):
    data = trial(share=0.3)
    result = fit(data, **how)
    a = (result.predict(data) - ("reference" in how))[result.holdout]
    assert result.effect == pytest.approx(a @ result.scores[result.holdout] / a.abs().sum())


@pytest.mark.parametrize("method", ["tree", "plugin", "cate"])
@pytest.mark.parametrize("kind", ["all", "column", "result"])
def test_a_reference_is_beaten_by_the_difference_in_lift(kind, method):
    data = trial(2000).assign(now=lambda d: (d.x2 > 0).astype(int))
    earlier = fit(trial(seed=1, effect=0).assign(y=lambda d: d.y + 3 * d.w * np.sign(d.x2)))
    reference = {"all": "all", "column": "now", "result": earlier}[kind]
    before = {"all": 1, "column": data.now, "result": earlier.predict(data)}[kind]
    result = fit(data, reference=reference, method=method, inference="normal")
    after = result.predict(data)
    terms = ((after - before) * result.scores)[result.holdout]
    assert result.lift == pytest.approx(terms.mean())
    assert result.statistic == pytest.approx(terms.mean() / stats.sem(terms))
    assert result.effect == pytest.approx(terms.sum() / (after != before)[result.holdout].sum())
    assert result.share == pytest.approx(after[result.holdout].mean())
    assert result.pvalue < 1e-4
    assert (after == (data.x1 > 0)).mean() > 0.8


def test_everyone_and_weights_against_a_reference():
    data = trial(2000).assign(now=lambda d: d.x2 > 0)
    assert fit(data, reference="now", method="all").predict(data).all()
    chance = fit(data, reference="now", weighted=True).predict(data)
    assert chance[data.x1 > 0.3].mean() > 0.7 > 0.3 > chance[data.x1 < -0.3].mean()


def test_a_reference_learned_on_the_tested_rows_is_refused():
    data = trial()
    earlier = fit(data, "y ~ x2", min_gain=0)
    with pytest.raises(SigtestError, match="would now be tested"):
        fit(data, reference=earlier, random_state=1)
    assert fit(data, reference=earlier, holdout=earlier.holdout, random_state=1).nobs == 300

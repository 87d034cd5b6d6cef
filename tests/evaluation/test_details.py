"""The arms, the ratio, the overall effect, the difference and the further subgroups."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import clustered, fit, trial

from sigtest import SigtestWarning, load, sigheterogeneity


def details(result):
    return result._state.tested.details


def with_events(data):
    return data.assign(y=(data.y > 0.5).astype(int))


@pytest.mark.parametrize("weights", [None, "size"])
def test_counts_and_means_equal_pandas(weights):
    data = with_events(clustered())
    result = fit(data, cluster="g", sample_weight=weights)
    held = data[result.holdout].assign(inside=result.predict(data), mass=data.get(weights, 1.0))
    groups = {"subgroup": [1], "outside": [0], "everyone": [0, 1]}
    assert {x.group for x in details(result).arms} == set(groups)
    for found in details(result).arms:
        for arm, w in ((found.treated, 1), (found.control, 0)):
            rows = held[held.inside.isin(groups[found.group]) & (held.w == w)]
            assert (arm.rows, arm.events) == (len(rows), rows.y.sum())
            assert arm.mean == pytest.approx(np.average(rows.y, weights=rows.mass))


def test_the_ratio_and_the_overall_effect_agree_with_statsmodels():
    data = with_events(trial(4000, share=0.3)).assign(y=lambda d: np.maximum(d.y, d.w * (d.x2 > 0)))
    result = fit(data, method="all", centering=None, inference="normal")
    poisson = smf.glm("y ~ w", data[result.holdout], family=sm.families.Poisson())
    expected, ratio = poisson.fit(cov_type="HC1"), details(result).ratio
    assert ratio.value == pytest.approx(np.exp(expected.params["w"]))
    assert ratio.interval(0.05) == pytest.approx(np.exp(expected.conf_int().loc["w"]), rel=2e-3)
    expected, overall = smf.ols("y ~ w", data).fit(cov_type="HC1"), details(result).overall
    assert overall.value == pytest.approx(expected.params["w"])
    assert overall.se == pytest.approx(expected.bse["w"], rel=0.02)
    assert details(result).overall_rows == len(data)


def test_the_ratio_is_for_outcomes_that_are_never_negative():
    data = trial()
    assert details(fit(data)).ratio is None
    none_in_control = with_events(data).assign(y=lambda d: d.y * d.w)
    assert np.isnan(details(fit(none_in_control, method="all")).ratio.value)


def test_the_overall_effect_pools_a_second_frame():
    first, second = trial(500, share=0.3), trial(1500, seed=1, share=0.6)
    result = fit(first, holdout=second)
    assert details(result).overall_rows == 2000
    assert details(result).overall.value == pytest.approx(result.scores.mean(), abs=0.01)


def test_the_difference_is_an_interaction_of_the_scores():
    data = trial()
    result = fit(data)
    held = data.assign(s=result.scores, a=result.predict(data))[result.holdout]
    expected = smf.ols("s ~ a", held).fit(cov_type="HC1")
    assert details(result).difference.value == pytest.approx(expected.params["a"])
    assert details(result).difference.se == pytest.approx(expected.bse["a"], rel=0.01)


def test_the_leaves_divide_the_holdout():
    data = trial(2000).assign(y=lambda d: d.y + 2 * d.w * np.sign(d.x2))
    result = fit(data, "y ~ x1 + x2", max_depth=2)
    held, leaves = data.assign(s=result.scores)[result.holdout], result._state.tested.subgroups
    assert sum(leaf.rows for leaf in leaves) == len(held)
    for leaf in leaves:
        rows = held.query(leaf.label)
        assert (leaf.rows, leaf.selected) == (len(rows), result.predict(rows).mean())
        assert leaf.effect.value == pytest.approx(rows.s.mean())


def test_a_model_is_cut_into_fifths_from_the_top():
    data = trial(3000, effect=0).assign(y=lambda d: d.y + d.w * d.x1)
    fifths = fit(data, method="plugin")._state.tested.subgroups
    assert [x.label for x in fifths][::4] == ["top fifth", "bottom fifth"]
    assert all(abs(x.rows - 300) <= 30 for x in fifths)
    assert np.all(np.diff([x.effect.value for x in fifths]) < 0)


def test_a_rule_that_was_not_tested_has_no_arms_of_its_own():
    found = details(fit(with_events(trial()), evaluation="sequential"))
    assert [x.group for x in found.arms] == ["everyone"]
    assert found.overall_rows == 600
    assert found.ratio.interval(0.05)[0] > 1


def test_details_are_saved(tmp_path):
    result = sigheterogeneity("y ~ x1", with_events(trial()), treatment="w")
    result.save(tmp_path / "a.sigtest")
    again = details(load(tmp_path / "a.sigtest"))
    assert again.arms == details(result).arms
    assert again.overall.interval(0.05) == details(result).overall.interval(0.05)


def test_a_dask_frame_gives_the_same_details():
    import dask.dataframe as dd

    learned = fit(with_events(trial()), holdout=0, inference="normal", margin=0.1)
    new = with_events(trial(seed=1))
    eager, lazy = learned.test(new), learned.test(dd.from_pandas(new, npartitions=3))
    assert (lazy.effect, lazy.pvalue) == pytest.approx((eager.effect, eager.pvalue))
    assert details(lazy).arms == details(eager).arms
    for term in ("overall", "difference"):
        found, expected = (details(x).terms()[term].interval(0.05) for x in (lazy, eager))
        assert found == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*clearly harmed")
@pytest.mark.parametrize(("evaluation", "method"), [("simultaneous", "tree"), ("adaptive", "auto")])
def test_a_ratio_pays_for_the_choice_of_its_rule(evaluation, method):
    data = with_events(trial(2000)).assign(y=lambda d: d.y * (d.x1 > -0.5))
    result = fit(data, evaluation=evaluation, method=method)
    found, rows = details(result), data[result.holdout & (result.predict(data) == 1)]
    low, high = found.ratio.log.interval(0.05)
    assert (high - low) / (2 * found.ratio.log.se) > 2.1
    assert (found.arms[0].treated.events, found.overall_rows) == (rows.y[rows.w == 1].sum(), 2000)
    assert found.difference is None


@pytest.mark.parametrize("second_frame", [False, True])
def test_the_overall_effect_is_not_inflated_by_folds_that_divide_strata(second_frame):
    """Five units of a stratum in five folds: each fold's centering comes from the other arm."""
    size = 5 if second_frame else 10

    def blocks(seed):
        data = trial(12 * size, seed, effect=0).assign(s=lambda d: d.index // size)
        data["w"] = data.index % size < size // 2
        return data.assign(y=data.y + 100 * data.w)

    holdout = blocks(1) if second_frame else 0.5
    result = fit(blocks(0), strata="s", centering="mean", method="all", holdout=holdout)
    overall = result.tidy(secondary=True).set_index("term").estimate["overall"]
    assert overall == pytest.approx(100, rel=0.03)


def test_a_subgroup_without_events_has_no_interval():
    data = trial(1000).assign(y=lambda d: 1 * ((d.x1 > 0) & (d.x2 > 0.5)))
    with pytest.warns(SigtestWarning, match="no variation"):
        result = fit(data, subgroup="x1 < 0", centering="linear")
    assert result.pvalue == 1
    assert result.conf_int().isna().all(axis=None)
    terms = fit(data, subgroup="x1 >= 0", centering="linear").tidy(secondary=True)
    assert terms.set_index("term").estimate.reindex(["outside", "difference"]).isna().all()


@pytest.mark.parametrize("how", [{"subgroup": "everyone"}, {"evaluation": "simultaneous"}], ids=str)
def test_few_clusters_do_not_inflate_a_large_effect(how):
    """Out of fold, the mean of 20 clusters would add a nineteenth to it."""
    effects = []
    for seed in range(12):
        data = trial(400, seed, effect=0).assign(g=np.arange(400) // 20)
        data["w"] = np.random.default_rng(seed).permutation(20)[data.g] % 2
        result = fit(data.assign(y=data.y + 50 * data.w), cluster="g", centering="linear", **how)
        effects.append(result.effect)
    assert np.mean(effects) == pytest.approx(50, rel=0.02)

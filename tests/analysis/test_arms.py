import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import trial
from statsmodels.stats.multitest import multipletests

from sigtest import SigtestError, SigtestWarning, compare_arms, load, sigsubgroup

pytestmark = pytest.mark.filterwarnings("ignore:For the arm .* The subgroup has only")

QUICK = {"treatment": "arm", "control": "none", "centering": "linear"}


def four_arms(n=1200, clusters=None):
    """The call helps where x1 > 0, the letter a little everywhere, and the text nobody."""
    data, rng = trial(n, effect=0), np.random.default_rng(1)
    data["g"] = np.arange(n) % (clusters or n)
    data["arm"] = np.array(["none", "call", "letter", "text"])[data.g % 4]
    data["site"] = data.g // 16 % 5
    data["y"] += (data.arm == "call") * np.sign(data.x1) + 0.25 * (data.arm == "letter")
    return data.iloc[rng.permutation(n)]


def held_out(results):
    table = pd.concat([x.holdout for x in results.values()], axis=1)
    assert (table.nunique(axis=1) == 1).all()  # a control row has one role
    return table.bfill(axis=1).iloc[:, 0].astype(bool)


def test_each_arm_is_sigsubgroup_on_one_shared_split(tmp_path):
    data = four_arms()
    results = compare_arms("y ~ x1 + x2", data, **QUICK)
    assert list(results) == ["call", "letter", "text"]
    mask = held_out(results)
    assert (mask.groupby(data.arm).sum() == 150).all()
    for arm, result in results.items():
        alone = sigsubgroup("y ~ x1 + x2", data, treated=arm, holdout=mask, **QUICK)
        assert (str(alone.rule), alone.pvalue) == (str(result.rule), result.pvalue)
    table = results.tidy()
    np.testing.assert_allclose(
        table["adj.p.value"], multipletests(table["p.value"], method="holm")[1]
    )
    assert table.subgroup[0].startswith("x1 >= ")
    results["call"].save(tmp_path / "call.sigtest")
    assert "one of several arms" in str(load(tmp_path / "call.sigtest"))
    assert pickle.loads(pickle.dumps(results)).tidy().equals(table)


def test_one_arm_is_sigsubgroup_itself():
    data = four_arms()
    result = compare_arms("y ~ x1", data, treated="call", **QUICK)["call"]
    assert result.holdout.equals(sigsubgroup("y ~ x1", data, treated="call", **QUICK).holdout)


@pytest.mark.parametrize("blocks", ["site", "block"])
def test_the_split_keeps_clusters_and_small_blocks_whole(blocks):
    data = four_arms(clusters=240).assign(block=lambda x: x.g // 4)
    results = compare_arms("y ~ x1", data, cluster="g", strata=blocks, inference="normal", **QUICK)
    mask = held_out(results)
    assert mask.mean() == pytest.approx(0.5, abs=0.02)
    assert (mask.groupby(data.block if blocks == "block" else data.g).nunique() == 1).all()


def test_a_search_spends_a_share_of_the_level_on_each_arm():
    data, arguments = four_arms(), {"evaluation": "simultaneous", "objective": "value", **QUICK}
    results = compare_arms("y ~ x1", data, treated=["call", ["letter", "text"]], **arguments)
    alone = sigsubgroup("y ~ x1", data, treated="call", alpha=0.025, **arguments)
    assert list(results) == ["call", ("letter", "text")]
    assert str(results["call"].rule) == str(alone.rule)
    assert results.tidy()["adj.p.value"][0] == 2 * alone.pvalue


def test_the_summary_and_the_plot_name_the_arms():
    results = compare_arms("y ~ x1", four_arms(), **QUICK)
    summary = results.summary()
    assert "over all arms: call" in summary.as_text()
    assert all("letter" in x for x in (summary.as_html(), summary.as_latex(), summary.as_csv()))
    assert results.plot().get_yticklabels()[0].get_text().startswith("call: x1")
    assert "No rows were held out" in str(compare_arms("y ~ x1", four_arms(), holdout=0, **QUICK))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"control": "None"}, "control='None' is not a level.*Did you mean 'none'"),
        ({"control": None}, "needs treatment="),
        ({"treated": ["call", "mail"]}, "treated='mail' is not a level"),
        ({"treated": ["call", "none"]}, "both 'none'"),
        ({"treated": []}, "takes one level"),
        ({"treatment": "x2", "control": 0.0}, "is not a level"),
        ({"budgets": 0.1}, "Did you mean 'budget'"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(SigtestError, match=words):
        compare_arms("y ~ x1", four_arms(), **{**QUICK, **arguments})


@pytest.mark.parametrize("rows", [1, 3])
def test_an_arm_too_small_gets_a_row_and_a_note(rows):
    data = four_arms()
    data.iloc[:rows, data.columns.get_loc("arm")] = "visit"
    with pytest.warns(SigtestWarning, match="The arm visit has too few rows"):
        results = compare_arms("y ~ x1", data, **QUICK)
    others = compare_arms("y ~ x1", data, **QUICK, treated=["call", "letter", "text"])
    table = results.tidy()
    pd.testing.assert_frame_equal(table[:3], others.tidy(), check_dtype=False)
    assert table.iloc[3, :2].tolist() == ["visit", "not tested"]
    assert table.iloc[3, 2:].isna().all()
    for text in (str(results), results.summary().as_latex()):
        assert "visit has too few" in " ".join(text.split())
    with pytest.raises(SigtestError, match=r"For the arm 'visit'.*too small an arm"):
        compare_arms("y ~ x1", data, **QUICK, treated="visit")


def two_strata(allocations=((6, 2, 2), (2, 2, 6)), repeats=100, seed=0):
    """Both arms gain 1 in the first half and lose 1 in the second, which allocates otherwise."""
    rng, blocks = np.random.default_rng(seed), []
    for late, counts in enumerate(allocations):
        arms = np.repeat(["none", "a", "b"], counts)
        block = np.repeat(np.arange(repeats), len(arms)) + late * repeats
        blocks.append(pd.DataFrame({"arm": np.tile(arms, repeats), "late": late, "block": block}))
    data = pd.concat(blocks, ignore_index=True)
    noise, x = rng.normal(size=(2, len(data)))
    return data.assign(x=x, y=(data.arm != "none") * (1 - 2 * data.late) + 0.5 * noise)


def test_each_arms_effect_is_that_of_the_saturated_regression():
    data = two_strata()
    results = compare_arms("y ~ 1", data, subgroup="everyone", strata="late", **QUICK)
    means = data.groupby(["arm", "late"]).y.mean()
    for arm, result in results.items():
        assert result.effect == pytest.approx((means[arm] - means["none"]).mean(), abs=0.003)
    assert "the population of all arms" in results.methods_text()
    assert "to represent those of all arms" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    "given",
    [
        {"strata": "late", "method": "all"},
        {"strata": "late", "method": "all", "holdout": two_strata(seed=1)},
        {"strata": "late", "method": "all", "evaluation": "sequential"},
        {"strata": "late", "evaluation": "simultaneous", "max_depth": 1},
        {"strata": "block", "subgroup": "everyone"},
        {"propensity": "estimate", "subgroup": "everyone", "adjust": "late"},
    ],
)
def test_all_arms_have_one_population(given):
    for result in compare_arms("y ~ x", two_strata(), **QUICK, **given).values():
        assert abs(result._state.tested.details.overall.value) < 0.1  # by the pair's rows, a: 0.33


def test_small_blocks_with_two_allocations_have_one_population():
    data = two_strata([(2, 1, 1), (1, 1, 2)], repeats=250)
    results = compare_arms("y ~ 1", data, subgroup="everyone", strata="block", **QUICK)
    assert abs(results["a"].effect) < 0.1  # by the pair's rows: 0.2


def test_shares_that_differ_by_chance_change_nothing():
    data = four_arms().assign(site=lambda d: np.random.default_rng(0).integers(0, 5, len(d)))
    given = {"subgroup": "x1 > 0", "strata": "site", **QUICK}
    alone = sigsubgroup("y ~ x1", data, treated="call", **given)
    assert compare_arms("y ~ x1", data, **given)["call"].effect == alone.effect


def test_an_arm_that_some_strata_lack_is_said_to_have_another_population():
    data = two_strata([(2, 2, 2), (3, 3, 0)])
    with pytest.warns(SigtestWarning) as caught:
        compare_arms("y ~ 1", data, subgroup="everyone", strata="late", **QUICK)
    said = [str(x.message) for x in caught if "refers to the other strata" in str(x.message)]
    assert len(said) == 1
    assert "'b'" in said[0]

"""`assign_arms`: its rule, its numbers against independent ones, its files and its errors."""

import pickle
import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sigtest import SigtestError, SigtestWarning, assign_arms, load, sigsubgroup

ARMS = np.array(["none", "call", "letter"])
COST = {"call": 0.5, "letter": 0.2}


def trial(n=1800, seed=0, chances=(1 / 3, 1 / 3, 1 / 3)):
    """Calls help the young, and letters those in the north and the east."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 80, n),
            "region": rng.choice(["north", "south", "east", "west"], n),
            "arm": rng.choice(ARMS, n, p=chances),
        }
    )
    data["y"] = own(effects(data), data.arm) + rng.normal(size=n)
    return data.assign(held=np.arange(n) % 2 == 1, price=rng.uniform(0, 3, n))


def effects(data):
    letter = 1.0 * data.region.isin(["north", "east"])
    return np.array([0 * letter, 2.0 * (data.age < 40), letter])


def own(table, arms):
    return table[pd.Index(ARMS).get_indexer(arms), np.arange(len(arms))]


def fit(data, formula="y ~ age + region", **arguments):
    usual = {"treatment": "arm", "control": "none", "cost": COST, "centering": "mean"}
    return assign_arms(formula, data, **{**usual, **arguments})


@pytest.fixture(scope="module")
def found():
    return fit(trial(), holdout="held")


@pytest.mark.parametrize("method", ["tree", "auto"])
@pytest.mark.parametrize("budget", [None, 0.2, 0.45])
def test_it_earns_nearly_the_best_within_the_budget(method, budget):
    data = trial()
    arms = fit(data, method=method, budget=budget, holdout=0).predict(data)
    net = effects(data) - np.array([[0], [0.5], [0.2]])
    best = np.sort(net.max(axis=0))[::-1][: int((budget or 1) * len(data))].sum()
    assert (arms != "none").mean() <= (budget or 1)
    assert own(net, arms).sum() > 0.9 * best


def test_a_single_arm_has_welchs_test(found):
    held, table = trial().query("held"), found.tidy().query("term == 'single'").set_index("arm")
    for arm, cost in COST.items():
        samples = held.y[held.arm == arm] - cost, held.y[held.arm == "none"]
        welch = stats.ttest_ind(*samples, equal_var=False, alternative="greater")
        row = table.loc[arm]
        assert row.estimate == pytest.approx(samples[0].mean() - samples[1].mean())
        assert (row.statistic, row["p.value"]) == pytest.approx((welch.statistic, welch.pvalue))


@pytest.mark.parametrize("budget", [None, 0.3])
def test_the_gains_agree_with_plain_weighting_of_a_large_sample(budget):
    costs, chances = {"call": "price", "letter": 0.2}, (0.5, 0.2, 0.3)
    learned = fit(trial(chances=chances), cost=costs, budget=budget, holdout=0)
    new = trial(30_000, 1, chances)
    table, arms = learned.test(new).tidy(), learned.predict(new)
    paid = np.array([0 * new.price, new.price, 0 * new.price + 0.2])
    scores = np.array([(new.arm == x) / (new.arm == x).mean() * new.y for x in ARMS]) - paid
    last = table.iloc[-1]
    for net in (scores - scores[0], effects(new) - paid):
        single = last.share * net[list(ARMS).index(last.arm)].mean()
        expected = [own(net, arms).mean(), *net.mean(axis=1)[1:], own(net, arms).mean() - single]
        assert (np.abs(table.estimate - expected) < 3 * table["std.error"]).all()
    assert table["std.error"].max() < 0.03


def test_costs_that_vary_by_row_add_to_the_variance():
    data = trial().assign(price=lambda x: 30 * x.price)
    held = data.query("held")
    row = fit(data, cost="price", holdout="held").tidy().iloc[1]
    treated, control = held.y[held.arm == "call"], held.y[held.arm == "none"]
    assert row.estimate == pytest.approx(treated.mean() - control.mean() - held.price.mean())
    expected = np.sqrt(treated.sem() ** 2 + control.sem() ** 2 + held.price.sem() ** 2)
    assert row["std.error"] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("outcome", ["y", "I(y > 1)", "I(y * (y > 3))"])
@pytest.mark.parametrize("design", [{}, {"cluster": "g"}, {"sample_weight": "price"}])
def test_with_two_arms_the_gain_is_the_lift_of_the_same_subgroup(outcome, design):
    data = trial(1200).assign(g=np.arange(1200) % 60)
    data["arm"] = np.where(data.g % 4 < 2, "call", "none")
    data["y"] = own(effects(data), data.arm) + np.random.default_rng(1).normal(size=1200)
    learned = fit(data, f"{outcome} ~ age", cost=0.1, holdout="held", **design)
    held = data.query("held").assign(chosen=lambda x: learned.predict(x) == "call")
    arguments = {"treatment": "arm", "treated": "call", "subgroup": "chosen", "margin": 0.1}
    stated = sigsubgroup(f"{outcome} ~ 1", held, centering="mean", **arguments, **design)
    columns = ["estimate", "std.error", "conf.low", "conf.high"]
    expected = stated.tidy().set_index("term").loc["lift", columns]
    # The typical size of a rare amount is taken from the subgroup alone.
    tolerance = 0.02 * expected["std.error"] if "*" in outcome else 1e-9
    assert learned.tidy().loc[0, columns].tolist() == pytest.approx(list(expected), abs=tolerance)


def test_lower_outcomes_can_be_better(found):
    mirrored = fit(trial().assign(y=lambda x: -x.y), holdout="held", alternative="less")
    assert mirrored.rule == found.rule
    pd.testing.assert_frame_equal(mirrored.tidy(), found.tidy())


def test_the_hold_out_has_no_part_in_the_rule(found):
    data = trial()
    data.loc[data.held, "y"] = 50.0 * (data.arm == "letter") - data.y
    other = fit(data, holdout="held")
    assert other.rule == found.rule
    assert other.tidy().arm.iloc[-1] == found.tidy().arm.iloc[-1]


def test_one_arm_for_all_is_no_finding():
    data = trial().assign(y=lambda x: x.price + 5.0 * (x.arm == "call"))
    result = fit(data)
    assert str(result.rule) == "call: everyone"
    assert result.pvalue == 1
    assert "Nothing was found that beats call for all." in str(result)
    assert str(fit(data, cost=9).rule) == "none: everyone"


def test_exceeding_the_budget_on_new_rows_is_no_advantage():
    data = trial(3600).assign(y=lambda x: x.price + 20.0 * (x.arm == "call"))
    learned = fit(data[:1800], budget=0.3, holdout=0)
    new = data[1800:]
    new = new[(learned.predict(new) != "none") | new.held]
    tested = learned.test(new)
    assert tested.tidy().share.iloc[-1] == pytest.approx(tested.tidy().share.iloc[0])
    assert tested.pvalue > 0.05
    assert "against a budget of 30%" in " ".join(str(tested).split())


def test_arms_with_other_shares_in_each_stratum_are_not_confounded():
    data = pd.concat([trial(900, k, np.roll([0.6, 0.2, 0.2], k)).assign(site=k) for k in range(3)])
    data = data.reset_index(drop=True).assign(y=lambda x: x.y + 5 * x.site)
    truth = effects(data).mean(axis=1)[1:] - [0.5, 0.2]
    estimated = {"propensity": "estimate", "adjust": "C(site)", "centering": "linear"}
    for design in ({"strata": "site"}, estimated):
        rows = fit(data, **design).tidy().query("term == 'single'")
        assert (np.abs(rows.estimate - truth) < 3 * rows["std.error"]).all()
        assert rows["std.error"].max() < 0.13
    data.loc[:29, ["site", "arm"]] = 9, "call"
    with pytest.warns(SigtestWarning, match="30 rows in strata that lack an arm"):
        fit(data, strata="site", holdout=0)


def test_censoring_may_differ_between_the_arms(tmp_path):
    data, rng = trial(3000), np.random.default_rng(1)
    times = rng.exponential(np.exp(own(effects(data), data.arm)))
    ends = rng.exponential(np.where(data.arm == "call", 1.5, 6))
    data = data.assign(time=np.minimum(times, ends), event=times <= ends)
    result = fit(data, "Surv(time, event) ~ age + region", cost=0.05, horizon=1)
    means = np.exp(effects(data)) * (1 - np.exp(-np.exp(-effects(data))))
    net = means - means[0] - [[0], [0.05], [0.05]]
    truth, table = [own(net, result.predict(data)).mean(), *net.mean(axis=1)[1:]], result.tidy()[:3]
    assert (np.abs(table.estimate - truth) < 3 * table["std.error"]).all()
    assert truth[0] > 0.8 * net.max(axis=0).mean()
    result.save(tmp_path / "a.sigtest")
    assert str(load(tmp_path / "a.sigtest")) == str(result)


@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
@pytest.mark.parametrize("seed", range(4))
def test_sql_equals_predict_also_for_unseen_and_missing_values(seed):
    data = trial(seed=seed).astype({"age": float})
    if seed % 2:
        data.loc[::9, "region"], data.loc[::7, "age"] = None, np.nan
    names = {"none": 0, "call": 1, "letter": 2} if seed > 1 else {"call": "it's a call"}
    data["arm"] = [names.get(x, x) for x in data.arm]
    control, budget = names.get("none", "none"), 0.4 if seed == 2 else None
    result = fit(data, control=control, cost=0.3, budget=budget, holdout=0)
    regions = ["north", "south", "east", "west", "abroad", None]
    new = pd.DataFrame([(x, y) for x in (*range(15, 85), None) for y in regions])
    new.columns, query = ["age", "region"], f"SELECT {result.rule.to_sql()} FROM new"
    expected = result.predict(new).tolist()
    assert len(set(expected)) > 1
    assert [x for (x,) in duckdb.sql(query).fetchall()] == expected
    connection = sqlite3.connect(":memory:")
    new.to_sql("new", connection)
    assert [x for (x,) in connection.execute(query)] == expected
    connection.close()


@pytest.mark.parametrize("method", ["tree", "auto"])
def test_a_saved_assignment_is_whole(method, tmp_path):
    result = fit(trial(), cost={"call": "price", "letter": 0.2}, method=method, centering="linear")
    result.save(tmp_path / "a.sigtest")
    new = trial(600, 1)
    for again in (load(tmp_path / "a.sigtest"), pickle.loads(pickle.dumps(result))):
        assert (str(again), again.methods_text()) == (str(result), result.methods_text())
        pd.testing.assert_frame_equal(again.tidy(0.2), result.tidy(0.2))
        pd.testing.assert_series_equal(again.predict(new), result.predict(new))
        assert again.test(new).pvalue == result.test(new).pvalue


def test_a_model_follows_each_rows_cost():
    result = fit(trial(), cost={"call": "price", "letter": 0.2}, method="auto", holdout=0)
    new = pd.DataFrame({"age": 25, "region": "south", "price": [0.1, 4.0]}, index=[7, 3])
    assert result.predict(new).to_dict() == {7: "call", 3: "none"}
    with pytest.raises(SigtestError, match="cost 'price' is missing in 2 rows"):
        result.predict(new.assign(price=np.nan))
    with pytest.raises(SigtestError, match="no SQL form"):
        result.rule.to_sql()
    with pytest.raises(SigtestError, match="has not been valued"):
        result.tidy()


def test_the_reports_show_the_rule_and_the_gains(found):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    labels = {"age": "Age", "arm = call": "Phone"}
    summary, ax = found.summary(labels), found.plot(labels=labels)
    assert all("Phone: Age" in x for x in (str(summary), summary.as_html(), summary.as_latex()))
    assert f"{found.tidy().estimate[0]:.4f}"[:4] in summary.as_csv()
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(found.tidy().estimate[:3])
    assert found.rule.to_frame().arm.unique().tolist() == ["call", "letter", "none"]
    pyplot.close(ax.figure)


def test_arms_can_be_pooled_or_left_out():
    data = trial()
    pooled = fit(data, treated=[["call", "letter"]], cost=0.3)
    assert set(pooled.predict(data)) == {"call + letter", "none"}
    assert set(fit(data, treated="call", cost=0.3).predict(data)) == {"call", "none"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": {**COST, "leter": 1}}, "'leter', which is not an arm. Did you mean 'letter'"),
        ({"cost": {"call": 1}}, "no entry for 'letter'"),
        ({"cost": {**COST, "call": np.nan}}, "cost of 'call' must be a finite number"),
        ({"cost": "gaps"}, "cost 'gaps' is missing in 1 row"),
        ({"cost": "spent"}, "tells which arm a row was in"),
        ({"cost": "prize"}, "Did you mean 'price'"),
        ({"budget": 1.5}, "budget must be a share"),
        ({"budget": 0}, "budget must be a share"),
        ({"budget": 0.001}, "below the smallest rule"),
        ({"method": "forest"}, "Use one of 'tree', 'auto'"),
        ({"treatment": "rare", "cost": 0}, "arm 'visit' is too small: the training part has [78]"),
        ({"treated": ["call", ["call", "letter"]]}, "'call' in two arms"),
        ({"control": None}, "needs treatment=.* and control="),
    ],
)
def test_bad_input_is_named(arguments, message):
    data = trial(600)
    data["gaps"], data["spent"] = (
        data.price.mask(data.index == 0),
        data.price * (data.arm != "none"),
    )
    data["rare"] = data.arm.mask(data.index < 15, "visit")
    with pytest.raises(SigtestError, match=message):
        fit(data, **arguments)

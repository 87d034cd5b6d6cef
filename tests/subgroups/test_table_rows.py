"""Which rows a subgroup table has, and what it does with levels and input that give no number."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigtest import SigtestError, SigtestWarning, subgroup_table
from sigtest.subgroups.factors import Factor
from sigtest.tables.features import Feature, Features


def trial(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 80, n), "sex": rng.choice([*"FM"], n)})
    data["w"], data["event"] = np.arange(n) % 2, rng.binomial(1, 0.3, n)
    return data.assign(y=rng.normal(size=n), t=rng.exponential(size=n))


def table(formula, data, **arguments):
    return subgroup_table(formula, data, **{"treatment": "w", "centering": None, **arguments})


def factor(values, kind="number"):
    values = np.asarray(values)
    return Factor.of(Features((Feature("x", kind),), (values,), len(values)), 0)


def test_each_kind_of_term_has_its_levels():
    data = trial().assign(sex=lambda d: d.sex.mask(d.index < 50))
    rows = table("y ~ sex + I(age >= 65) + cut(age, [50, 65]) + sex:I(age < 40)", data).tidy()
    assert rows.groupby("variable", sort=False)["level"].agg(list).to_dict() == {
        "everyone": ["everyone"],
        "sex": ["F", "M", "missing"],
        "I(age >= 65)": ["False", "True"],
        "cut(age, [50, 65])": ["< 50", "50 to < 65", ">= 65"],
        "sex:I(age < 40)": ["F:False", "F:True", "M:False", "M:True", "missing"],
    }
    assert (rows.groupby("variable").rows.sum() == 600).all()
    assert rows.set_index("level").rows[">= 65"] == (data.age >= 65).sum()


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        (np.arange(20, 80), ("< 40", "40 to < 60", ">= 60")),
        ([0, 1, 1, np.nan], ("0", "1", "missing")),
        ([1, 2, 3] * 5, ("1", "2", "3")),
        ([0] * 900 + [*range(1, 101)], ("0", "1 to < 50", ">= 50")),
        (np.float32([0.1, 5.7, 5.7]), ("0.1", "5.7")),
        ([4, 4, np.nan], ("4", "missing")),
        ([1] * 100 + [0] + [1] * 200_000, ("0", "1")),
    ],
)
def test_numbers_are_cut_where_a_reader_would(values, levels):
    assert factor(values).levels == levels


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(-30, 300), min_size=2, max_size=80), st.sampled_from([1, 0.1, 1e3, 7e-5])
)
def test_every_row_is_where_its_levels_words_say(numbers, unit):
    values = np.array(numbers) * float(unit)
    found = factor(values)
    assert len(found.levels) <= 3
    for k, words in enumerate(found.levels):
        start = words.partition(" to ")[0]
        condition = f"x {words}" if words[0] in "<>" else f"x == {words}"
        condition = (
            f"({start} <= x) & (x {words.partition(' to ')[2]})" if start != words else condition
        )
        np.testing.assert_array_equal(found.codes == k, eval(condition, {"x": values}))


@pytest.mark.parametrize(
    ("outcome", "scale"),
    [("event", "difference"), ("event", "ratio"), ("Surv(t, event)", "ratio")],
)
def test_levels_that_show_nothing_keep_their_counts_and_stay_out_of_the_test(outcome, scale):
    data = trial()
    data.loc[:19, ["sex", "event"]] = "quiet", 0
    data.loc[20:39:2, "sex"] = "controls"
    data.loc[40:41, ["sex", "event"]] = [["two", 1], ["two", 0]]
    found = table(f"{outcome} ~ sex", data, scale=scale)
    rows = found.tidy().set_index("level")
    assert rows.loc[["quiet", "controls"], ["estimate", "shrunken"]].isna().all(axis=None)
    assert rows.loc[["quiet", "controls"], "conf.low"].isna().all()
    assert np.isnan(rows.loc["two", "conf.low"]) == (outcome != "event")  # a score interval exists
    assert rows.loc["controls", ["treated.rows", "control.rows"]].tolist() == [0, 10]
    text = " ".join(str(found).split())
    assert "has no events: 'sex: quiet'" in text
    assert "lacks an arm: 'sex: controls'" in text
    assert 0 < found.modifiers()["p.value"][0] <= 1


def test_a_variable_with_one_level_left_has_no_test():
    data = trial().assign(rare=lambda d: d.index == 0)
    tests = table("y ~ rare + sex", data).modifiers().set_index("variable")
    assert np.isnan(tests["p.value"]["rare"])
    assert tests["adj.p.value"]["sex"] == tests["p.value"]["sex"]


def test_hundreds_of_levels_each_get_a_row():
    data = trial(3000).assign(site=np.random.default_rng(1).integers(0, 700, 3000))
    found = table("y ~ C(site)", data)
    assert len(found.tidy()) == 1 + data.site.nunique()
    assert found.modifiers()["p.value"][0] > 0.01
    assert len(str(found).splitlines()) < 740
    with pytest.raises(SigtestError, match="Merge rare levels"):
        found.plot()


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ 1", {}, "needs a covariate"),
        ("y ~ bs(age, df=4)", {}, "age alone"),
        ("y ~ sex:age", {}, r"sex:I\(age >= 65\)"),
        ("y ~ sex", {"scale": "ratio"}, "never negative"),
        ("log1p(t) ~ sex", {"scale": "ratio"}, "is a logarithm"),
        ("I(event * w) ~ sex", {"scale": "ratio"}, "is 0 in one arm"),
        ("Surv(t, event * w) ~ sex", {"scale": "ratio"}, "no hazard ratio"),
        ("Surv(t, event) ~ sex", {}, "needs horizon="),
        ("y ~ sex", {"scale": "odds"}, "Use one of 'difference', 'ratio'"),
        ("y ~ sex", {"treatment": None}, "compares two arms"),
    ],
)
def test_what_has_no_table_is_refused(formula, arguments, message):
    with pytest.raises(SigtestError, match=message):
        table(formula, trial(), **arguments)


def test_a_hazard_ratio_says_which_arguments_it_did_not_use():
    arguments = {"scale": "ratio", "horizon": 1, "adjust": "age", "centering": "auto"}
    with pytest.warns(SigtestWarning, match="adjust= was not used"):
        assert "whatever the horizon" in str(table("Surv(t, event) ~ sex", trial(), **arguments))


def test_threads_change_nothing_and_the_callers_names_are_known():
    data, old = trial(), 60  # noqa: F841
    first = subgroup_table("y ~ sex + I(age > old)", data, treatment="w", n_jobs=1)
    second = subgroup_table("y ~ sex + I(age > old)", data, treatment="w", n_jobs=2)
    pd.testing.assert_frame_equal(first.tidy(), second.tidy())


@pytest.mark.parametrize("sign", [1, -1])
def test_the_rows_beside_a_shared_end_are_split_evenly(sign):
    data = trial(1000)
    data["spend"] = sign * data.t.mask(data.index < 620, 0)
    rows = subgroup_table("y ~ spend", data, treatment="w").tidy().rows.tolist()[1:]
    assert rows[::sign] == pytest.approx([620, 190, 190], abs=15)

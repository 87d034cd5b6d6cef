"""What the summary says, and the tables beside it."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial
from inputs import quick, refused
from statsmodels.iolib.summary2 import summary_col

from sigtest import load


def prose(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("alpha", [0.05, 0.000123456])
def test_no_line_of_a_null_result_reads_as_a_success(alpha):
    result = quick(trial(effect=0), method="all", alpha=alpha)
    assert result.pvalue > alpha
    (line,) = (x for x in str(result).splitlines() if "significant" in x)
    assert re.fullmatch(
        r"Result: not significant at the [\d.]+% level \(one-sided p = .*\)\.", line
    )


def test_z_is_explained_where_it_is_not_the_ratio():
    large, small = quick(trial(effect=8)), quick(trial(effect=0), method="all")
    assert large.effect / large.se > 1.1 * large.statistic
    assert "z is not effect / SE" in prose(large)
    assert small.effect / small.se == pytest.approx(small.statistic)
    assert "z is not" not in prose(small)


@pytest.mark.parametrize(
    ("shift", "used", "other"), [(-5, "greater", "less"), (5, "less", "greater")]
)
def test_a_clear_effect_in_the_other_direction_is_named(shift, used, other):
    result = quick(trial().assign(y=lambda d: d.y + shift * d.w), alternative=used)
    assert "No subgroup was found" in prose(result)
    assert f'alternative="{other}". Switching after seeing a result is a second' in prose(result)
    assert "Outside" not in prose(result)
    assert "alternative" not in result.summary().as_latex()


def test_a_rule_of_everyone_points_to_testing_on_all_rows():
    data = trial().assign(y=lambda d: d.y + 9 * d.w)
    assert 'next study, consider evaluation="simultaneous"' in prose(quick(data))
    assert "simultaneous" not in prose(quick(data, method="all")) + prose(quick(trial()))


@pytest.mark.parametrize("binary", [False, True])
def test_the_arms_equal_pandas_in_every_format(binary):
    data = trial(1500)
    data["y"] = (data.y > 0).astype(int) if binary else data.y
    result = quick(data)
    held = data.assign(group=result.predict(data))[result.holdout]
    expected = held.groupby(["group", "w"]).y.agg(["size", "mean", "sum"])[::-1]
    table = result.arms()
    assert list(table.group) == ["subgroup"] * 2 + ["outside"] * 2
    assert list(table.arm) == ["treated", "control"] * 2
    np.testing.assert_allclose(table.iloc[:, 2:], expected.iloc[:, : 2 + binary])
    summary = result.summary()
    latex = summary.as_latex().replace("$", "")
    for rows, mean, total in expected.itertuples(index=False):
        cell = f"{total}/{rows} (" if binary else f"{mean:.3f} ({rows})"
        assert all(cell in x for x in (summary.as_text(), summary.as_html(), latex))
    written = pd.read_csv(io.StringIO(summary.as_csv())).query("section == 'arms'")
    np.testing.assert_allclose(written[written.text.str.endswith("mean")].estimate, table["mean"])
    assert ("risk ratio" in str(result)) == binary


def test_the_difference_is_the_subgroup_minus_the_rest():
    result = quick(trial())
    terms = result.tidy(secondary=True).set_index("term").estimate
    assert terms["difference"] == pytest.approx(terms["effect"] - terms["outside"])
    assert re.search(rf"^Difference +{terms['difference']:.3f}", str(result), re.M)


def test_the_leaves_add_up():
    result = quick(trial())
    table = result.subgroups()
    assert table.rows.sum() == result.nobs
    (inside,) = table[table.selected == 1].itertuples()
    assert (inside.subgroup, inside.estimate) == (str(result.rule), result.effect)


def test_the_profile_of_other_columns():
    data = trial().assign(spend=np.arange(600.0), town=["a", "b", " "] * 200)
    result = quick(data, "y ~ x1 + x2")
    table, inside = result.profile(data, variables=["spend", "town"]), result.predict(data) == 1
    assert list(table.level) == ["", "a", "b", "(missing)"]
    assert table.subgroup[0] == pytest.approx(data.spend[inside].mean())
    assert table.outside[1] == pytest.approx((data.town[~inside] == "a").mean())
    assert list(result.profile(variables="x2").variable) == ["x2"]
    with refused("not 'spend'. Pass the rows"):
        result.profile(variables="spend")
    with refused("spent"):
        result.profile(data, variables="spent")


def test_tables_that_a_result_lacks_say_why():
    old = load(Path(__file__).parents[1] / "fixtures" / "v1-tree.sigtest")
    assert "saved in format 1, which kept no arms" in prose(old)
    for name in ("arms", "subgroups", "outcomes"):
        with refused("saved in format 1"):
            getattr(old, name)()
        with refused("No rows were held out"):
            getattr(quick(trial(), holdout=0), name)()
    with refused("secondary_outcomes="):
        quick(trial()).outcomes()
    with refused("no treatment column"):
        fit(trial(), treatment=None).arms()


def test_a_margin_an_adjuster_and_a_stated_subgroup_are_spelled_out():
    result = fit(trial(), "y ~ x1", subgroup="x1 < 0", margin=0.25, alternative="less", adjust="x2")
    text = prose(result)
    assert text.startswith("Test of a subgroup stated in advance")
    assert "in the subgroup is below -0.25." in text
    assert "distance from the margin" in text
    assert "also for x2, which the rule may not use" in text


def test_secondary_outcomes_in_every_format():
    data = trial().assign(**{"=twice": lambda d: 2 * d.y, "other": lambda d: d.x2**2})
    result = quick(data, secondary_outcomes=["=twice", "other"])
    table = result.outcomes().set_index("outcome")
    assert table.estimate["=twice"] == pytest.approx(2 * result.effect)
    assert (table["adj.p.value"] >= table["p.value"]).all()
    (line,) = (x for x in str(result).splitlines() if x.startswith("other"))
    assert line.split()[-2:] == [f"{table.loc['other', x]:.4f}" for x in ("p.value", "adj.p.value")]
    written = pd.read_csv(io.StringIO(result.summary().as_csv()))
    adjusted = written[written.text == "adjusted p"]
    assert list(adjusted["item"]) == ["'=twice", "other"]
    np.testing.assert_allclose(adjusted["p.value"], table["adj.p.value"])


def test_a_corrected_estimate_stands_beside_the_plain_one():
    result = fit(trial(effect=0.4), evaluation="simultaneous")
    plain = result.scores[result.predict(trial()) == 1].mean()
    (line,) = (x for x in str(result).splitlines() if x.startswith("Subgroup, as observed"))
    assert float(line.split()[3]) == pytest.approx(plain, abs=1e-3)
    assert result.effect < plain


def test_a_result_for_everyone_has_one_row_by_that_name():
    data = trial(effect=0).assign(y=lambda d: d.y + d.w)
    result = fit(data, evaluation="simultaneous")
    assert str(result.rule) == "everyone"
    for text in (str(result), result.summary().as_latex()):
        assert len(re.findall("^Everyone", text, re.M)) == 3  # tested, ordinary, and the arms
        assert "Subgroup" not in text
    assert [x.get_text() for x in result.plot().get_yticklabels()] == ["Everyone"]
    written = pd.read_csv(io.StringIO(result.summary().as_csv()))
    assert {"Subgroup", "Everyone, no search"} <= set(written["item"])
    assert list(summary_col([result]).tables[0].index[:3]) == ["effect", "", "Share selected"]
    assert list(result.params.index) == list(result.conf_int().index) == ["effect", "lift"]

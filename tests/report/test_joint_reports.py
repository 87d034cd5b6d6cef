"""What several arms, and a subgroup table, say to the reader of a paper."""

import itertools

import numpy as np
import pytest
from helpers import trial

from sigtest import SigtestError, compare_arms, sigsubgroup, subgroup_table

QUICK = {"treatment": "arm", "control": "none", "centering": "linear", "max_depth": 1}


@pytest.fixture(scope="module")
def data():
    rows, rng = trial(1800, effect=0), np.random.default_rng(1)
    rows["village"] = rows.index % 180
    rows["arm"] = np.array(["none", "cash", "advice"])[rows.village % 3]
    rows["took"] = (rows.arm != "none") & (rng.random(1800) < 0.7)
    rows["y"] += rows.took * (rows.arm == "cash") * (1 + 2 * (rows.x1 > 0))
    rows["ill"], rows["days"] = rng.integers(0, 2, 1800), rng.exponential(size=1800)
    rows.loc[:29, "y"] = np.nan
    return rows


def test_searched_arms_tell_how_they_were_analysed(data):
    design = {"cluster": "village", "received": "took", "evaluation": "simultaneous"}
    arms = compare_arms("y ~ x1", data, **QUICK, **design)
    latex, text = arms.summary().as_latex(), arms.methods_text(labels={"y": "income"})
    assert "Who gains more from cash: x1 >" in str(arms)
    for words in ("from cash", "clustered by village", "allow for the search", "through take-up"):
        assert words in latex
    assert "Missing: 10 (advice), 10 (cash), 10 (none)." in latex
    assert "each of 2 arms (advice, cash) against none on income" in text
    assert text.count("Standard errors are clustered") == text.count("Bonferroni's method") == 1
    assert text.index("advice, we first") < text.index("cash, we first") < text.index("Effects")
    assert "For cash, as the test rejected" in text
    assert "controlled at 2.5%" in arms["cash"].methods_text()


def test_the_shared_split_is_called_random_only_if_it_was(data):
    drawn = compare_arms("y ~ x1", data, **QUICK).methods_text()
    given = compare_arms("y ~ x1", data, **QUICK, holdout=data.x2 > 0).methods_text()
    assert "at random" in drawn
    assert "Holm's method" in drawn
    assert "at random" not in given


@pytest.mark.parametrize(
    ("outcome", "arguments", "expected"),
    [
        ("y", {"cluster": "village"}, {"Another 20", "clustering by village", "cross-fitted"}),
        ("ill", {"scale": "ratio", "centering": None}, {"risk ratio", "Miettinen"}),
        ("Surv(days, ill)", {"scale": "ratio"}, {"hazard ratio", "Efron"}),
        ("Surv(days, ill)", {"horizon": 1}, {"pseudo-outcomes", "cross-fitted"}),
    ],
)
def test_the_paragraph_of_a_table_has_just_what_was_done(data, outcome, arguments, expected):
    arms = {"treatment": "arm", "treated": "cash", "control": "none", "centering": "linear"}
    text = subgroup_table(f"{outcome} ~ x1 + x2", data, **arms | arguments).methods_text()
    possible = {"Another 20", "clustering by village", "cross-fitted", "risk ratio", "Miettinen"}
    possible |= {"hazard ratio", "Efron", "pseudo-outcomes"}
    assert {words for words in possible if words in text} == expected
    assert "2 variables (x1, x2)" in text
    assert "Romano, J. P." in text


def test_three_arms_lead_to_compare_arms(data):
    with pytest.raises(SigtestError, match=r"compare_arms\(\) tests each"):
        sigsubgroup("y ~ x1", data, treatment="arm")


def test_long_rules_leave_the_ticks_apart(data):
    small = data.assign(y=data.y / 25)
    arms = compare_arms("y ~ x1", small, **QUICK)
    ax = arms.plot(labels={"x1": "Spending in the twelve months before the offer"})
    ax.set_xlim(-0.009, 0.119)
    ax.figure.canvas.draw()
    boxes = [x.get_window_extent() for x in ax.get_xticklabels()]
    assert all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))


def test_one_arms_follow_up_is_not_shown_as_that_of_all(data):
    design = {"treatment": "arm", "control": "none", "centering": "mean", "horizon": 1}
    arms = compare_arms("Surv(days, ill) ~ x1", data, subgroup="everyone", **design)
    assert "Follow-up" in str(arms["cash"].summary())
    assert "Follow-up" not in str(arms)


def test_arms_give_the_effect_on_the_others_which_their_table_lacks(data):
    rows = data.assign(old=data.x1 > 0, y=data.y - (data.arm == "cash") * 1.5)
    arms = compare_arms("y ~ old", rows, **QUICK, evaluation="simultaneous")
    assert "the subgroup itself" in str(arms["cash"].summary())
    assert "that of the others" in " ".join(str(arms).split())

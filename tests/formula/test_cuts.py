"""cut() in a formula."""

import sqlite3

import numpy as np
import pandas as pd
import pytest

from sigtest import SigtestError, load, sigsubgroup
from sigtest.formula import cuts


def ages():
    rng = np.random.default_rng(0)
    age, w = rng.integers(20, 90, 600), rng.integers(0, 2, 600)
    y = w * np.where(age >= 65, 4, -4) + rng.normal(size=600)
    return pd.DataFrame({"age": age, "w": w, "y": y})


def test_a_cut_starts_its_range_and_the_outer_ranges_have_no_end():
    values = [-1e9, 49.9, 50, 65, 1e9]
    assert list(cuts.cut(values, [50, 65])) == ["< 50", "< 50", "50 to < 65", ">= 65", ">= 65"]
    assert list(cuts.cut(values, [-np.inf, 50, 65, np.inf], right=True).codes) == [0, 0, 0, 1, 2]
    assert list(cuts.cut(np.float32([5.6, 5.7]), [5.7], ["low", "high"])) == ["low", "high"]


@pytest.mark.parametrize("term", ["age, 3", "age, [65, 50]", "age, []", "age, [50], ['a']"])
def test_other_arguments_are_refused(term):
    with pytest.raises(SigtestError, match=r"cut\(\) (takes a list|needs 2)"):
        sigsubgroup(f"y ~ cut({term})", ages(), treatment="w")


def test_a_rule_on_cuts_is_saved_and_applies_to_new_rows(tmp_path):
    sigsubgroup("y ~ cut(age, [50, 65])", ages(), treatment="w").save(tmp_path / "rule")
    assert list(load(tmp_path / "rule").predict({"age": [64, 65, 120, np.nan]})[:3]) == [0, 1, 1]


def test_the_cut_of_pandas_keeps_its_meaning_where_it_was_imported():
    from pandas import cut  # noqa: F401

    result = sigsubgroup("y ~ cut(age, [0, 64, 99])", ages(), treatment="w")
    assert "(64, 99]" in str(result.rule)


@pytest.mark.parametrize(
    "term", ["[50, 65]", "[-np.inf, 49.5, 64, np.inf], right=True", "[65], ['young', \"o'ld\"]"]
)
def test_a_rule_on_cuts_has_sql(term):
    result = sigsubgroup(f"y ~ cut(age, {term})", ages(), treatment="w", centering="mean")
    rows, database = pd.DataFrame({"age": [*range(100), None]}), sqlite3.connect(":memory:")
    rows.to_sql("t", database)
    found = database.execute(f'select "index" from t where {result.rule.to_sql()}').fetchall()
    assert [x for (x,) in found] == list(range(65, 100))

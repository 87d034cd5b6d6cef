import sqlite3

import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial

from sigtest import load


def current(n=600):
    data = trial(n)
    return data.assign(now=(data.x2 > 0).astype(int), net=data.y - 0.4 * data.w)


@pytest.mark.parametrize("reference", ["all", "now"])
@pytest.mark.parametrize(
    "how", [{}, {"subgroup": "x1 > 0"}, {"evaluation": "simultaneous"}], ids=str
)
def test_against_a_reference_the_margin_is_a_cost_of_treating(reference, how):
    data, arguments = current(), {"reference": reference, "centering": "mean", **how}
    result = fit(data, "y ~ x1", margin=0.4, **arguments)
    net = fit(data, "net ~ x1", **arguments)
    assert (result.predict(data) == net.predict(data)).mean() > 0.98
    assert result.lift == pytest.approx(net.lift, abs=0.1 * net.bse["lift"])
    held = data[result.holdout]
    moves = result.predict(held) - (1 if reference == "all" else held.now)
    cost = 0.4 * moves.sum() / moves.abs().sum()
    assert result.effect == pytest.approx(result.lift / moves.abs().mean() + cost)


@pytest.mark.parametrize("reference", ["all", "now"])
def test_a_stated_subgroup_says_whom_to_treat(reference, tmp_path):
    data = current()
    data.loc[:20, "x1"] = np.nan
    result = fit(data, "y ~ x2", subgroup="x1 > 0", reference=reference, centering="linear")
    treats, before = (data.x1 > 0).astype(int), 1 if reference == "all" else data.now
    assert result.lift == pytest.approx(np.mean((treats - before) * result.scores))
    assert result.share == pytest.approx(treats.mean())
    assert result.pvalue < 0.001
    result.save(tmp_path / "rule.sigtest")
    again = load(tmp_path / "rule.sigtest")
    assert (again.predict(data) == treats).all()
    assert "x1 > 0" in str(again.summary())
    assert again.test(current(700)).pvalue < 0.001
    database = sqlite3.connect(":memory:")
    data.to_sql("rows", database)
    found = pd.read_sql(f'SELECT "index" FROM rows WHERE {again.rule.to_sql()}', database)
    database.close()
    assert found["index"].tolist() == data.index[treats == 1].tolist()


def test_dask_gives_the_same_effect_under_a_margin():
    dask = pytest.importorskip("dask.dataframe")
    arguments = {"reference": "now", "margin": 0.4, "centering": "mean", "inference": "normal"}
    result, new = fit(current(), method="cate", **arguments), current(800)
    lazy = dask.from_pandas(new, npartitions=2)
    assert result.test(lazy).effect == pytest.approx(result.test(new).effect)
    effects = result.predict(lazy, kind="effect").compute()
    np.testing.assert_allclose(effects, result.predict(new, kind="effect"))

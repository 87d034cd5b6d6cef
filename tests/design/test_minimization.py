"""Under minimization the effect is that of least squares with the factors, in every evaluation."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import fit

from sigtest import subgroup_table
from sigtest.analysis import prepare

EFFECT = 10.0  # so large that a bias of some percent is several standard errors


def minimized(seed=0, n=400, levels=(40, 2)):
    """Pocock and Simon's method: 9 in 10 go to the arm that lessens the factors' imbalance."""
    rng = np.random.default_rng(seed)
    codes = rng.integers(0, levels, (n, len(levels))) + np.cumsum([0, *levels[:-1]])
    surplus, w = np.zeros(sum(levels)), np.zeros(n, int)
    for i, own in enumerate(codes):
        w[i] = rng.random() < 0.5 - 0.4 * np.sign(surplus[own].sum())
        surplus[own] += 2 * w[i] - 1
    data = pd.DataFrame(np.char.add("level ", codes.astype(str))).add_prefix("f")
    y = rng.normal(0, 5, sum(levels))[codes].sum(axis=1) + EFFECT * w + rng.normal(size=n)
    return data.assign(x=rng.normal(size=n), w=w, y=y)


@pytest.mark.parametrize("design", [{}, {"n": 120, "levels": (3,) * 8}])
def test_everyones_effect_is_that_of_least_squares(design):
    data = minimized(**design)
    wanted = smf.ols("y ~ " + " + ".join(data.columns[:-1]), data).fit()
    found = fit(data, "y ~ .", subgroup="everyone")
    assert found.effect == pytest.approx(wanted.params["w"], abs=wanted.bse["w"])
    assert found.se < 1.5 * wanted.bse["w"]
    table = subgroup_table("y ~ .", data, treatment="w")
    assert table.tidy().estimate[0] == pytest.approx(wanted.params["w"], abs=wanted.bse["w"])


@pytest.mark.parametrize(
    "given",
    [
        {"method": "all"},
        {"method": "all", "evaluation": "sequential"},
        {"evaluation": "simultaneous", "max_depth": 1},
        {"subgroup": "x > 0"},
    ],
)
def test_no_evaluation_overstates_the_effect(given):
    fits = [fit(minimized(k), "y ~ .", centering="linear", **given) for k in range(8)]
    assert np.mean([x.effect for x in fits]) == pytest.approx(
        EFFECT, abs=0.3
    )  # unmended: 10.7 or more
    overall = [x._state.tested.details.overall.value for x in fits]
    assert np.mean(overall) == pytest.approx(EFFECT, abs=0.2)


def test_a_secondary_outcome_is_not_overstated_on_a_holdout():
    given = {"centering": "linear", "method": "all", "secondary_outcomes": ["z"]}
    fits = [fit(minimized(k).eval("z = y + x"), "y ~ f0 + f1", **given) for k in range(8)]
    assert np.mean([x.outcomes().estimate.iloc[-1] for x in fits]) == pytest.approx(EFFECT, abs=0.3)


def test_the_balance_does_not_change_a_holdouts_rule():
    data = minimized().assign(y=lambda d: d.y - 2 * EFFECT * d.w * (d.x < 0))
    found = fit(data, "y ~ .")
    with mock.patch.object(prepare, "is_balanced", return_value=False):
        unmended = fit(data, "y ~ .")
    assert str(found.rule) == str(unmended.rule)
    assert found.effect != unmended.effect

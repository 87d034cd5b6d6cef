"""With default arguments, no printed number contradicts the one beside it."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from sigtest import SigtestError, sigheterogeneity, subgroup_table

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
NUMBERS = ["estimate", "conf.low", "conf.high"]


@st.composite
def trials(draw):
    """A small trial of any kind whose outcome is never negative, and its design's arguments."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(80, 300))
    design = draw(st.sampled_from([{}, {"cluster": "g"}, {"strata": "s"}, {"sample_weight": "v"}]))
    data = pd.DataFrame({"x": rng.normal(size=n), "g": np.arange(n) % 30, "s": np.arange(n) % 3})
    share = draw(st.sampled_from([0.2, 0.5, 0.8]))
    units = data.g if "cluster" in design else data.index
    data["w"] = 1 * (rng.permutation(units.max() + 1)[units] < share * units.max())
    mean = np.exp(0.5 * data.x + draw(st.sampled_from([0, 0.5, 1, 2])) * data.w)
    outcomes = {
        "normal": 20 + mean + rng.normal(size=n),
        "skewed": mean * rng.lognormal(size=n),
        "binary": 1 * (rng.random(n) < mean / (1 + mean)),
        "rare": 1 * (rng.random(n) < 0.05 * mean),
        "amounts": (rng.random(n) < 0.06 * mean) * rng.lognormal(size=n),
    }
    data["y"] = outcomes[draw(st.sampled_from(list(outcomes)))]
    assume(data.groupby("w").y.sum().all())
    return data.assign(inside=rng.random(n) < 0.4, v=rng.uniform(0.5, 2, n)), design


def analyse(data, design, way):
    try:
        if way == "heterogeneity":
            return sigheterogeneity("y ~ x", data, treatment="w", subgroup="inside", **design)
        chosen = {"subgroup": "inside"} if way == "stated" else {"evaluation": way}
        return fit(data, "y ~ x", **chosen, **design)
    except SigtestError:  # too few units in an arm
        return assume(False)


@settings(max_examples=60)
@given(trials(), st.sampled_from(["stated", "holdout", "simultaneous", "heterogeneity"]))
def test_tests_intervals_and_ratios_agree(drawn, way):
    data, design = drawn
    result = analyse(data, design, way)
    assume(result.se > 0 and 1e-3 < result.pvalue < 0.4)
    for alpha in (0.99 * result.pvalue, 1.01 * result.pvalue):
        rows = result.tidy(secondary=True, alpha=2 * alpha).set_index("term")
        terms = rows.index.intersection(["observed", "effect", "lift"])
        assert ((rows["conf.low"][terms] > 0) == (alpha > result.pvalue)).all()
        if "ratio" in rows.index:
            assert (rows["conf.low"]["ratio"] > 1) == (alpha > result.pvalue)


@settings(max_examples=25)
@given(trials(), st.sampled_from(["stated", "holdout", "simultaneous"]))
def test_limits_are_within_the_outcomes_range(drawn, way):
    data, design = drawn
    result = analyse(data.assign(y=1 * (data.y > data.y.median())), design, way)
    rows = result.tidy(secondary=True, alpha=0.001).set_index("term")[NUMBERS]
    effects = rows.filter(["effect", "lift", "outside", "everyone", "overall"], axis=0).dropna()
    assert (effects.abs().max(axis=1) <= np.maximum(effects.estimate.abs(), 1)).all()
    assert not (rows.filter(["ratio"], axis=0) < 0).any(axis=None)


@settings(max_examples=25)
@given(trials(), st.sampled_from(["difference", "ratio"]))
def test_the_table_and_a_stated_subgroup_agree(drawn, scale):
    data, design = drawn
    stated = fit(data, "y ~ x + inside", subgroup="inside", **design).tidy(secondary=True)
    table = subgroup_table("y ~ x + inside", data, treatment="w", scale=scale, **design).tidy()
    terms, rows = (["ratio"], [-1]) if scale == "ratio" else (["effect", "outside"], [-1, -2])
    found, expected = table.iloc[rows][NUMBERS], stated.set_index("term").loc[terms, NUMBERS]
    assume(expected["conf.low"].notna().all())
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)

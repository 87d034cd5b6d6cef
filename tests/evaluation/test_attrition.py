"""Outcomes that are missing more often in one arm, even if only in a part of the trial."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import clustered, confounded, fit, paired

from sigtest import SigtestWarning, load, sigheterogeneity
from sigtest.checks import attrition

FORMULA = "y ~ poor + x"
QUICK = {"centering": "mean", "inference": "normal"}


def crossed(n=2000, seed=0):
    """No effect. Low outcomes go missing among the treated poor, and among the other controls."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "whole": rng.normal(size=n)})
    data["poor"], data["w"] = rng.integers(0, 2, (2, n))
    lost = (data.whole < 0) & (data.w == data.poor) & (rng.random(n) < 0.5)
    return data.assign(y=data.whole.mask(lost))


def warned(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SigtestWarning)
        result = run()
    return result, [str(x.message) for x in caught if x.category is SigtestWarning]


@pytest.mark.parametrize(
    "given",
    [
        {"inference": "normal"},
        {"subgroup": "poor == 1", "strata": "poor"},
        {"subgroup": "poor == 1", "propensity": "estimate"},
        {"evaluation": "simultaneous", "strata": "poor"},
        {"evaluation": "sequential", "inference": "normal"},
    ],
)
def test_attrition_within_the_subgroup_is_named_and_no_argument_is_advised(given):
    _, found = warned(lambda: fit(crossed(), FORMULA, centering="mean", **given))
    assert "differ between arms along 'poor':" in found[0]
    assert "differ between arms in the subgroup" in found[1]
    assert len(found) == 2
    assert not any("strata=" in message for message in found)


def test_the_strata_are_checked_though_no_covariate():
    with pytest.warns(SigtestWarning, match="along 'poor'"):
        fit(crossed(), "y ~ x", strata="poor", subgroup="everyone", **QUICK)


def test_secondary_outcomes_and_both_groups_of_heterogeneity_are_checked():
    given = {"treatment": "w", "subgroup": "poor == 1", "secondary_outcomes": ["y"], **QUICK}
    _, found = warned(lambda: sigheterogeneity("whole ~ poor + x", crossed(), **given))
    for where in ("along 'poor'", "in the high group", "in the low group"):
        assert any(f"{where}: for 'y'" in message for message in found)


def test_the_missing_are_shown_by_arm_and_saved(tmp_path):
    data = crossed()
    result, _ = warned(lambda: fit(data, FORMULA, subgroup="poor == 1", **QUICK))
    result.save(tmp_path / "a.sigtest")
    text = " ".join(str(load(tmp_path / "a.sigtest")).split())
    for rows in (data, data[data.poor == 1]):
        for arm, name in enumerate(("control", "treated")):
            lost = rows.y[rows.w == arm].isna()
            assert f"{lost.sum():,} of {len(lost):,} {name} ({lost.mean():.1%})" in text


def test_a_dask_frame_gives_the_same_counts_and_warnings(monkeypatch):
    dask = pytest.importorskip("dask.dataframe")
    monkeypatch.setattr("sigtest.distributed.attrition.MOST_ROWS", 500)
    first = fit(crossed(200).assign(y=lambda d: d.whole), FORMULA, subgroup="poor == 1", **QUICK)
    data = crossed(seed=1).sort_values(["w", "y"])
    lazy = dask.from_pandas(data, npartitions=9, sort=False)
    (here, expected), (there, found) = (warned(lambda x=x: first.test(x)) for x in (data, lazy))
    assert there._state.tested.details.losses == here._state.tested.details.losses
    assert found == expected != []


@pytest.mark.parametrize(
    ("data", "given"),
    [
        (clustered(), {"cluster": "g"}),
        (paired(300), {"strata": "pair", "propensity": 0.5}),
        (confounded(1500), {"propensity": "estimate"}),
    ],
)
def test_losses_that_follow_covariates_or_clusters_alone_are_not_questioned(data, given):
    lost = data.g % 3 == 0 if "g" in data else (data.x2 > 0) & (data.index % 3 > 0)
    data = data.assign(y=data.y.mask(lost))
    assert not warned(lambda: fit(data, "y ~ x1 + x2", subgroup="x1 > 0", **given, **QUICK))[1]


def test_nothing_is_checked_where_nothing_is_missing(monkeypatch):
    monkeypatch.delattr(attrition, "_Gaps")
    result = fit(crossed(200), "whole ~ poor + x", subgroup="poor == 1", **QUICK)
    assert "Missing" not in str(result)

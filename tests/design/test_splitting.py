"""Splits, folds and redraws keep to the design."""

import numpy as np
import pandas as pd
import pytest
from helpers import clustered, fit, paired, trial
from hypothesis import given
from hypothesis import strategies as st

from sigtest import SigtestError
from sigtest.design.assignment import Design
from sigtest.design.splitting import draw_folds, draw_holdout, draw_sample
from sigtest.inference.draws import Redraws
from sigtest.tables.codes import constant_within, renumber


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 3, 20]))
def test_splits_folds_samples_and_redraws_respect_the_design(seed, clusters, n_strata):
    rng = np.random.default_rng(seed)
    unit = renumber(rng.integers(0, 150, 500)) if clusters else np.arange(200)
    strata = renumber(rng.integers(0, n_strata, 200)[unit])
    treated = (rng.random(200) < 0.4)[unit]
    design = Design.detect(len(unit), treated, strata, unit if clusters else None, None)
    groups = unit if design.groups is None else design.groups
    held, redrawn = (
        draw_holdout(design, 0.5, rng),
        Redraws.of(design, design.treated_share())(seed, 1)[unit, 0],
    )
    for part in (held, draw_folds(design, 5, rng), draw_sample(design, 1.0, True, rng)):
        assert constant_within(part, groups)
    units = pd.DataFrame({"s": strata, "w": treated, "held": held, "again": redrawn, "u": unit})
    assert constant_within(redrawn, unit)
    for _, stratum in units.drop_duplicates("u").groupby("s"):
        assert stratum.again.sum() == stratum.w.sum()
        if len(stratum) <= 12:
            assert stratum.held.nunique() == 1
        elif stratum.held.nunique() > 1:
            assert (stratum.groupby("w").held.agg(lambda x: abs(2 * x.sum() - len(x))) <= 1).all()


def test_a_mask_that_splits_clusters_or_pairs_is_refused():
    for data, design in ((clustered(), {"cluster": "g"}), (paired(100), {"strata": "pair"})):
        with pytest.raises(SigtestError, match="splits clusters or small strata"):
            fit(data, holdout=data.x2 > 0, **design)


@pytest.mark.parametrize("count", [36, 48])
def test_a_few_small_strata_are_split_by_cluster(count):
    data, rng = trial(20 * count, effect=0), np.random.default_rng(1)
    data["g"] = np.arange(20 * count) // 20
    data["s"], data["w"] = data.g // 12, data.g % 2
    data["y"] += data.w + 0.3 * rng.normal(size=count)[data.g]
    result = fit(data, cluster="g", strata="s", method="all")
    held = data[result.holdout].drop_duplicates("g")
    assert set(held.groupby(["s", "w"]).size()) == {3}
    assert result.pvalue < 0.01
    assert result.statistic < 15

"""Ways to get an invalid p-value by accident, each of which must be refused or flagged."""

from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, fit, trial
from inputs import quick, refused

from sigtest import SigtestWarning, simulation
from sigtest.checks.overlap import checksum
from sigtest.errors import Notes, quietly, warn


@pytest.mark.parametrize(
    "copy",
    [
        lambda d: 2 - d.w,
        lambda d: np.where(d.w, d.region, "none"),
        lambda d: d.w * (1 + d.x2**2),
        lambda d: d.x2.where(d.w == 1),
    ],
    ids=["recoded", "arms", "dose", "missing in control"],
)
def test_a_copy_of_the_treatment_is_refused(copy):
    with refused("'group' tells exactly who was treated"):
        quick(trial().assign(group=copy), "y ~ .")


def test_a_copy_of_the_treatment_is_no_reference():
    with refused("'now' tells exactly"):
        quick(trial().assign(now=lambda d: 1 - d.w), reference="now")


def test_a_covariate_that_names_the_clusters_is_no_copy():
    data = trial().assign(g=np.arange(600) // 10)
    assert quick(data.assign(w=data.g % 2), "y ~ x1 + C(g)", cluster="g").nobs == 300


@pytest.mark.parametrize("binary", [False, True])
def test_the_training_data_is_recognized_in_any_order(binary):
    data = trial().assign(y=lambda d: d.y > 0 if binary else d.y)
    learned, shuffled = quick(data, holdout=0), data.sort_values("x2")
    for again in (shuffled, dd.from_pandas(shuffled, npartitions=3)):
        with pytest.warns(SigtestWarning, match="learned from"):
            learned.test(again)
    with refused("same data"):
        quick(data, holdout=shuffled)
    with pytest.warns(SigtestWarning, match="shares 400 of its rows"):
        quick(data[:400], holdout=data)
    for arguments in ({"data": shuffled}, {"data": trial(seed=1), "holdout": shuffled}):
        with refused("reference rule was learned"):
            quick(**arguments, formula="y ~ x2", reference=learned)


def test_muting_one_thread_leaves_the_others_warnings():
    with quietly(), ThreadPoolExecutor(1) as pool, pytest.raises(SigtestWarning, match="other"):
        pool.submit(warn, warn("muted") or "other").result()


def test_the_checksum_of_saved_files_does_not_change():
    frame = pd.DataFrame({"y": np.arange(40.0), "w": [0, 1] * 20, "x": [np.nan, 0.5, 2, -0.0] * 10})
    reader = quick(frame.assign(x=np.arange(40) % 3), "y ~ x", holdout=0)._state.trained.reader
    assert checksum(reader.read(frame, Notes())) == 1618415188182238942


def test_fresh_samples_of_discrete_data_raise_no_alarm():
    def coarse(seed):
        return (trial(400, seed)[["y", "x1", "w"]] > 0).astype(int)

    learned = quick(coarse(0), "y ~ x1", holdout=coarse(1))
    assert all("learned from" not in str(learned.test(coarse(seed))) for seed in range(1, 30))


def test_a_second_frame_with_the_same_clusters():
    data = trial().assign(g=np.arange(600) // 10)
    with pytest.warns(SigtestWarning, match="60 labels of 'g'"):
        quick(data[::2], holdout=data[1::2], cluster="g")


def test_a_stated_propensity_is_checked_on_later_samples():
    pilot, later = trial(), trial(seed=1, share=0.7)
    learned = quick(pilot, propensity=0.5, holdout=0)
    for analyse in (
        lambda: learned.test(later),
        lambda: learned.test(dd.from_pandas(later, npartitions=2)),
        lambda: quick(pilot, propensity=0.5, holdout=later),
    ):
        with pytest.warns(SigtestWarning, match="stated propensity averages 0.5"):
            analyse()


def test_skewed_scores_are_allowed_for_or_flagged():
    data = trial(800, share=0.85).assign(y=lambda d: d.y > 2.5)
    estimated = fit(data, method="all", propensity="estimate", centering="mean")
    assert "Miettinen and Nurminen" in estimated.methods_text()
    with pytest.warns(SigtestWarning, match="too skewed"):
        fit(trial(100).assign(y=lambda d: np.exp(2 * d.y)), FORMULA, treatment=None, method="all")


def test_a_reference_keeps_the_learners_settings():
    data = trial().assign(now=lambda d: d.x2 > 0)
    assert "max_depth=2" in str(quick(data, reference="now"))


def test_simulate_does_not_ignore_method():
    with refused("methods="):
        simulation.simulate(simulation.plane(), n=100, runs=1, method="all")

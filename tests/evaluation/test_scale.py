"""Other processes, a Dask cluster, read-only installs, and the paths that large data takes."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, assert_same, blocked, fit, numbers, trial

import sigtest
from sigtest import SigtestError, SigtestWarning, sigheterogeneity, simulation


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cluster": "g", "sample_weight": "size"},
        {"strata": "site", "weighted": True},
        {"strata": "pair", "cluster": "g"},
        {"strata": "pair"},
        {"strata": "site", "cluster": "g"},
        {"reference": "now", "propensity": 0.5},
        {"treatment": None, "cluster": "g"},
        {"heterogeneity": True, "cluster": "g"},
    ],
    ids=str,
)
@pytest.mark.parametrize("shift", [0, 3])
def test_a_dask_frame_gives_the_same_numbers(design, shift):
    arguments = {"treatment": "w", "holdout": 0, "inference": "normal", **design}
    function = sigheterogeneity if arguments.pop("heterogeneity", False) else sigtest.sigsubgroup
    learned, new = function(FORMULA, blocked(0), **arguments), blocked(1).sort_values("w")
    new["y"] += shift * (1 + new.site.astype(int))  # levels that the centering does not know
    lazy = dd.from_pandas(new.reset_index(drop=True), npartitions=4)
    here, there = learned.test(new), learned.test(lazy)
    pd.testing.assert_frame_equal(there.tidy(secondary=True), here.tidy(secondary=True), rtol=1e-9)
    pd.testing.assert_frame_equal(there.glance(), here.glance())
    assert str(there).split("\n=")[1] == str(here).split("\n=")[1]
    np.testing.assert_array_equal(learned.predict(lazy).compute(), learned.predict(new))


@pytest.mark.xdist_group("dask")
def test_dask_partitions_may_be_empty_or_hold_other_arms_and_new_levels(client):
    learned, new = fit(trial(), holdout=0, inference="normal"), trial(seed=1)
    new.loc[:299, "w"] = 2
    new.loc[590:, "region"] = "Centre"
    lazy = dd.from_pandas(new, npartitions=6)
    with pytest.warns(SigtestWarning, match="Centre"):
        here = learned.test(new[100:])
    with pytest.warns(SigtestWarning, match="Centre"):
        assert_same(learned.test(lazy.map_partitions(lambda part: part.loc[100:])), here)
    with pytest.raises(SigtestError, match="Dask"):
        fit(trial(), inference="randomization").test(lazy)


@pytest.mark.xdist_group("dask")
def test_simulations_and_redraws_run_on_the_cluster(client):
    def work():
        runs = simulation.simulate(simulation.plane(), n=100, runs=10, n_jobs=2)
        ways = ({"inference": "randomization"}, {"evaluation": "cross"})
        return runs, [numbers(fit(trial(200, effect=0.5), n_jobs=2, **way)) for way in ways]

    def tasks():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    with joblib.parallel_config(backend="sequential"):
        expected = work()
    before = tasks()
    with joblib.parallel_config(backend="dask"):
        found = work()
    assert tasks() >= before + 3
    pd.testing.assert_frame_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-12)


def in_worker(seed):
    return numbers(fit(trial(seed=seed), n_jobs=2, inference="randomization"))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
)
def test_workers(start):
    expected = in_worker(0)  # the parent has run threads before it forks
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.apply_async(in_worker, [0]).get(120) == expected


def test_an_install_with_no_writable_cache(tmp_path):
    # Files where numba wants folders stop root too, which permissions would not.
    shutil.copytree(
        Path(sigtest.__file__).parent,
        tmp_path / "sigtest",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for name in ("sigtest/kernels/__pycache__", "home"):
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    environment = {**os.environ, "HOME": home, "XDG_CACHE_HOME": home, "NUMBA_CACHE_DIR": ""}
    code = (
        "import sigtest, sys; from sigtest.simulation import plane; import numpy as np;"
        "data = plane()(200, np.random.default_rng(0));"
        "print(sigtest.__file__, sigtest.sigsubgroup('y ~ x1', data, treatment='w').nobs,"
        "sorted({'sklearn', 'statsmodels', 'matplotlib', 'dask'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == [str(tmp_path / "sigtest" / "__init__.py"), "100", "[]"]


def test_large_data_takes_bins_and_a_capped_centering():
    data = trial(240_000, effect=0.1)
    result = fit(data)
    assert (result.predict(data) == (data.x1 > 0)).mean() > 0.95
    assert result.scores.groupby(result.holdout).var().between(3.9, 4.1).all()

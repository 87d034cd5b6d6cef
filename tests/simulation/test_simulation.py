import joblib
import numpy as np
import pandas as pd
import pytest
from causaldata import black_politicians

from sigtest import SigtestError, sigsubgroup, simulation
from sigtest.evaluation import variation


def draw(design, n=40_000):
    return design(n, np.random.default_rng(0))


def test_three_regions():
    data = draw(simulation.three_regions())
    cells = data.groupby([data.x.astype(int), "w"]).y
    np.testing.assert_allclose(cells.mean(), [0, 0, 10, 12, 100, 101], atol=0.4)
    np.testing.assert_allclose(cells.std(), [5, 5, 10, 10, 1, 1], rtol=0.04)


def test_plane():
    data = draw(simulation.plane(1.5, idle=2))
    noise = (data.y - 1 - 0.1 * (data.x1 + data.x2) - 1.5 * data.x1 * data.w) / (data.x2 + 3)
    np.testing.assert_allclose([noise.mean(), noise.std()], [0, 1], atol=0.02)
    assert list(data) == ["x1", "x2", "x3", "x4", "w", "y", "effect"]


@pytest.fixture(scope="module")
def real():
    data = black_politicians.load_pandas().data
    covariates = data[["leg_black", "leg_senator", "totalpop"]].assign(
        south=data.south.map({0: "no", 1: "yes"}), urban=data.urbanpercent.mask(data.index % 9 == 0)
    )
    return covariates, data.treat_out, data.responded


def test_semisynthetic_binary(real):
    flat = draw(simulation.semisynthetic_binary(*real, strength=0, separation=1))
    np.testing.assert_allclose(flat.groupby("w").y.mean(), [0.269, 0.731], atol=0.015)
    data = draw(simulation.semisynthetic_binary(*real, strength=3))
    for _, part in data.groupby("leg_black"):
        gap = part.groupby("w").y.mean().diff()[1]
        assert gap == pytest.approx(part.effect.mean(), abs=0.07)
    assert data.effect.std() > 0.03


def test_semisynthetic_continuous(real):
    data = draw(simulation.semisynthetic_continuous(*real[:2]), len(real[0]))
    assert data.w.sum() == real[1].sum()  # the real rows, each once
    assert set(data.effect) <= {-2, 0, 2, 4}
    assert data.y.max() > 100


def test_the_runner_is_seeded_tidy_and_independent_of_its_workers():
    methods = {"all": {"method": "all"}, "stump": {"max_depth": 1}}
    arguments = {"n": [100, 600], "holdout": [0.3, 0.5], "runs": 6, "centering": "mean"}
    one, two = (
        simulation.simulate(simulation.plane(3), methods, n_jobs=k, **arguments) for k in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two)
    assert one.groupby(["method", "n", "holdout"]).size().tolist() == [6] * 8
    large = one.query("method == 'stump' and n == 600")
    assert ((large.estimate - large.truth).abs() < 4 * large["std.error"]).all()
    table = simulation.power(one).set_index(["method", "n", "holdout"]).power
    assert table["stump", 600, 0.5] == 1 > 0.5 > table["all", 600, 0.5]

    import matplotlib

    matplotlib.use("Agg")
    curves = simulation.plot_power(one).containers
    assert list(curves[0][0].get_ydata()) == list(table["all", :, 0.3])
    assert len(curves) == 4


def test_mistakes(real):
    with pytest.raises(SigtestError, match="function of"):
        simulation.simulate("plane", n=100)
    with pytest.raises(SigtestError, match="Did you mean 'tree'"):
        simulation.simulate(simulation.plane(), "tre", n=100, runs=1, n_jobs=1)
    with pytest.raises(SigtestError, match="treatment must hold a 0 or a 1"):
        simulation.semisynthetic_continuous(real[0], real[1] + 1)


def test_joblibs_setting_decides_the_processes():
    seen = []

    def design(n, rng):
        seen.append(n)  # another process would add to its own copy
        return simulation.three_regions()(n, rng)

    with joblib.parallel_config(n_jobs=1):
        simulation.simulate(design, "all", n=100, runs=10)
    assert len(seen) == 10


def test_a_simulated_search_stops_at_its_own_test(monkeypatch):
    monkeypatch.setattr(variation, "search_and_test", None)
    design, search = simulation.three_regions(), {"evaluation": "simultaneous"}
    runs = simulation.simulate(design, n=600, runs=1, n_jobs=1, **search)
    assert runs.significant.all()
    with pytest.raises(TypeError, match="not callable"):  # any other call goes on
        sigsubgroup("y ~ x", draw(design, 600), treatment="w", **search)

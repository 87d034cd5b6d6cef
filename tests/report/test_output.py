"""Summaries in every format, tables side by side, profiles and plots."""

import csv
import html
import io
import re
import shutil
import subprocess

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, fit, trial
from inputs import QUICK, quick, refused

from sigtest import sigheterogeneity, simulation

matplotlib.use("Agg")
from matplotlib import pyplot

NAME, OUTCOME = "50% & <b>x_1</b> $a_$", "=HYPERLINK(1)"
LEVELS = {"North": "\\input{x}", "South": "$5^$", "East": "~#" + "long" * 30, "West": "Zürich"}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def odd():
    data = trial(1500)
    data["y"] -= 3 * data.w * (data.region == "West")
    data = data.assign(region=data.region.map(LEVELS)).rename(columns={"x1": NAME, "y": OUTCOME})
    result = quick(data, f"`{OUTCOME}` ~ .")
    assert NAME in str(result.rule)
    assert LEVELS["North"] in str(result.rule)
    return result


def test_text_wraps_a_long_rule(odd):
    text = odd.summary().as_text()
    assert max(map(len, text.splitlines())) == 78
    assert re.sub(r"\s", "", str(odd.rule)) in re.sub(r"\s", "", text)


def test_html_keeps_names_as_text(odd):
    page = odd.summary().as_html()
    assert set(re.findall(r"</?(\w+)", page)) == {"table", "tr", "td", "th", "span"}
    assert str(odd.rule) in html.unescape(re.sub("<[^>]*>", "", page))


def test_csv_is_rectangular_exact_and_free_of_formulas(odd):
    text = odd.summary().as_csv()
    rows = list(csv.reader(io.StringIO(text), quoting=csv.QUOTE_NONNUMERIC))
    assert {len(row) for row in rows} == {9}
    assert not any(x.startswith(tuple("=+-@")) for row in rows for x in row if isinstance(x, str))
    (tested,) = (row for row in rows if row[0] == "test")
    assert tested[3:] == [
        odd.effect,
        odd.se,
        *odd.conf_int().loc["effect"],
        *odd.tidy().iloc[0, 3:5],
    ]


def test_latex_escapes_names(odd, tmp_path):
    table = odd.summary().as_latex()
    assert r"50\% \& \textless{}b\textgreater{}x\_1" in table
    assert r"\textbackslash{}input\{x\}" in table
    assert {len(re.findall(r"(?<!\\)&", line)) for line in table.splitlines()} == {0, 2, 5}
    assert not re.search(r"\\(makebox|parbox|multicolumn)", table)
    if shutil.which("pdflatex"):
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}\noindent"
        (tmp_path / "t.tex").write_text(start + table + r"\end{document}", encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "t.tex"]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        assert "Overfull" not in (tmp_path / "t.log").read_text(encoding="latin-1")


def test_side_by_side():
    from maketables import ETable
    from statsmodels.iolib.summary2 import summary_col

    results = [quick(trial()), quick(trial(), alternative="less")]
    table = summary_col(results, stars=True).tables[0]
    assert list(table.loc["effect"]) == [f"{x.effect:.4f}***" for x in results]
    assert list(table.loc["Test"]) == ["one-sided, greater", "one-sided, less"]
    rows = {
        label: list(map(cell, results)) for label, cell in results[0].default_model_infos.items()
    }
    latex = ETable(results, model_stats=[], custom_model_stats=rows).make("tex")
    assert all(f"{x.effect:.3f}" in latex and f"({x.se:.3f})" in latex for x in results)
    assert "one-sided, less" in latex


def test_the_profile_equals_group_means():
    data = trial(1000).assign(size=np.arange(1000) % 3 + 1.0)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.x2.round(1) * 100, unit="D")
    data.loc[::7, "x2"] = np.nan
    result = fit(data, FORMULA + " + day", method="forest", n_estimators=10, sample_weight="size")
    inside = result.predict(data) == 1
    for table, rows, weights in (
        (result.profile(), result.holdout, data["size"]),
        (result.profile(data), data.w >= 0, data["size"] ** 0),
    ):
        table = table.set_index(["variable", "level"])
        for side, members in (("subgroup", inside & rows), ("outside", ~inside & rows)):
            columns = {("x2", ""): data.x2, ("x2", "(missing)"): data.x2.isna()}
            for key, values in {**columns, ("region", "East"): data.region == "East"}.items():
                used = members & values.notna()
                mean = np.average(values[used], weights=weights[used])
                assert table.loc[key, side] == pytest.approx(mean)
    assert table.loc[("day", ""), "subgroup"] == data.day[inside].mean().round("s")
    assert re.search(r"mean x1: 0\.\d+ \(subgroup\), -0\.\d+ \(outside\)", str(result))
    assert result.rule.to_frame().variable[0] == "x1"
    with refused(r"profile\(data\)"):
        quick(data, holdout=0).profile()


def test_the_effects_plot_shows_the_intervals():
    result = quick(trial())
    ax = result.plot()
    names = [text.get_text() for text in ax.get_yticklabels()]
    assert names == ["Subgroup", "Outside subgroup", "Everyone, all rows"]
    table = result.tidy(secondary=True).set_index("term").loc[["effect", "outside", "overall"]]
    drawn = [line.get_xdata() for line in ax.lines[1::2]]
    np.testing.assert_allclose(drawn, table[["conf.low", "conf.high"]])


def test_the_tree_plot_counts_hold_out_rows():
    data = trial()
    result = quick(data)
    texts = [text.get_text() for text in result.plot("tree").texts]
    assert texts[0] == "Hold-out\n300 rows"
    assert f"{result.rule}\n{result.predict(data)[result.holdout].sum()} rows: subgroup" in texts


def test_the_rule_plot_shades_what_predict_selects():
    result, ax = quick(trial()), pyplot.subplots()[1]
    assert result.plot("rule", variables=["x2", "x1"], ax=ax) is ax
    mesh = ax.collections[-1]
    corners = mesh.get_coordinates()
    x2, x1 = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
    expected = result.predict(pd.DataFrame({"x1": x1, "x2": x2, "region": "East"}))
    np.testing.assert_array_equal(mesh.get_array().ravel(), expected)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x2", "x1")


@pytest.mark.parametrize("kind", ["effects", "subgroups", "tree", "rule", "importance"])
def test_every_plot_renders_for_every_kind_of_result(odd, kind):
    data = trial().assign(day=lambda d: pd.Timestamp("2020") + pd.to_timedelta(d.x1, unit="D"))
    results = [
        odd,
        sigheterogeneity(FORMULA, data, **QUICK, weighted=True),
        quick(data, "y ~ day", reference="all"),
        quick(data.assign(y=data.y - 9 * data.w)),  # nobody
    ]
    for result in results:
        figure = result.plot(kind).figure
        figure.canvas.draw()
        assert np.asarray(figure.canvas.buffer_rgba())[..., :3].min() < 100


def test_plots_that_cannot_be_drawn_say_what_can():
    forest = fit(trial(), method="forest", n_estimators=4, holdout=0)
    for arguments, pattern in (
        ({"kind": "tree"}, "not one tree"),
        ({}, "No rows were held out"),
        ({"kind": "rules"}, "Did you mean 'rule'"),
        ({"kind": "rule", "variables": "x11"}, "Did you mean 'x1'"),
        ({"kind": "rule", "variables": ["x1", "x1"]}, "two different"),
        ({"variables": "x1"}, "cannot be combined"),
        ({"kind": "subgroups"}, "No rows were held out"),
        ({"kind": "survival"}, "is for a censored outcome"),
    ):
        with refused(pattern):
            forest.plot(**arguments)
    assert not pyplot.get_fignums()


def test_power_curves():
    runs = pd.DataFrame({"method": "$_", "n": [9, 9, 5, 5], "holdout": 0.5})
    ax = simulation.plot_power(runs.assign(significant=[True, True, True, False]))
    ax.figure.canvas.draw()
    np.testing.assert_array_equal(np.array(ax.lines[0].get_data(), float), [[5, 9], [0.5, 1]])


def test_a_censored_outcome_has_its_horizon_events_and_curves():
    data, rng = trial(), np.random.default_rng(1)
    death, loss = rng.exponential(np.exp(data.w * np.sign(data.x1))), rng.uniform(0, 5, 600)
    data = data.assign(years=np.minimum(death, loss), died=death <= loss)
    result = fit(data, "Surv(years, died) ~ x1", horizon=2, subgroup="x1 > 0")
    own = data[(data.x1 > 0) & (data.w == 1)]
    for text in ("up to years = 2 (RMST).", "hazard ratio", "Events  RMST to 2 years"):
        assert text in str(result)
    assert re.search(rf"Treated +{len(own)} +{own.died.sum()} ", str(result))
    ax = result.plot("survival")
    ax.figure.canvas.draw()
    texts, ticks = [text.get_text() for text in ax.texts], ax.get_xticks()
    assert texts[: len(ticks)] == [str((own.years >= time).sum()) for time in ticks]
    first, second = ax.figure.axes
    assert [x.get_color() for x in first.lines] == [x.get_color() for x in second.lines]
    marks, censored = ax.lines[1].get_xdata(), own.years[~own.died].to_numpy()
    assert np.abs(np.subtract.outer(censored, np.array(marks))).min(axis=1).max() < 0.03
    times, curve = ax.lines[0].get_data()
    steps = 1 - own.sort_values("years").died / np.arange(len(own), 0, -1)
    expected = [steps[own.years <= time].prod() for time in times]
    np.testing.assert_allclose(curve, expected)
    assert "not (x1 > 0)" in " ".join(text.get_text() for text in result.plot("tree").texts)

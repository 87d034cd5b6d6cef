"""The subgroup table in each format, and its forest plot."""

import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

from sigtest import SigtestError, Summary, subgroup_table
from sigtest.report.subgroups.axis import choose_axis

pyplot.switch_backend("Agg")


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(20, 80, 800), "g": rng.choice(["=$a$", "<b>_"], 800)})
    data["arm"] = rng.choice(["drug", "placebo"], 800)
    data["y"] = rng.binomial(1, np.where((data.arm == "drug") & (data.age >= 65), 0.8, 0.3))
    data.attrs["variable_labels"] = {"y": "Remission"}
    arms = {"treatment": "arm", "treated": "drug", "control": "placebo"}
    return subgroup_table("y ~ g + cut(age, [50, 65])", data, scale="ratio", centering=None, **arms)


def test_the_text_has_the_numbers_of_tidy_under_the_readers_names(table):
    summary, row = table.summary(labels={"age": "Age (years)"}), table.tidy().iloc[-1]
    assert isinstance(summary, Summary)
    lines = [" ".join(line.split()) for line in str(summary).splitlines()]
    assert "Subgroup drug placebo Ratio 95% interval p adj. p" in lines
    assert "Age (years) <0.001 <0.001" in lines
    assert "Outcome: Remission" in lines
    (line,) = (x for x in lines if x.startswith(">= 65"))
    assert (
        f"{row['treated.events']}/{row['treated.rows']} ({100 * row['treated.mean']:.1f})" in line
    )
    assert line.endswith(f"{row.estimate:.2f} [{row['conf.low']:.2f}, {row['conf.high']:.2f}]")


def test_levels_stay_text_in_every_format(table):
    summary = table.summary()
    assert "&lt;b&gt;_" in table._repr_html_()
    assert r"=\$a\$" in summary.as_latex()
    read = pd.read_csv(io.StringIO(summary.as_csv()))
    assert "'=$a$" in list(read.level)
    np.testing.assert_allclose(read["simultaneous.low"], table.tidy()["simultaneous.low"])
    assert read["adj.p.value"].min() == pytest.approx(table.modifiers()["adj.p.value"].min())


@pytest.mark.parametrize("shrunken", [False, True])
def test_the_plot_has_every_row_on_a_log_axis_and_no_text_collides(table, shrunken):
    ax = table.plot(labels={"age": "Age (years)"}, title="Figure 2", shrunken=shrunken)
    assert (ax.get_xscale(), ax.get_title("left")) == ("log", "Figure 2")
    assert table.tidy().estimate[0] in [line.get_xdata()[0] for line in ax.lines]
    drawn = np.concatenate([np.asarray(x.get_offsets())[:, 0] for x in ax.collections])
    assert set(table.tidy().estimate[1:]) <= set(drawn)
    ax.figure.canvas.draw()
    texts = [*ax.texts, *ax.get_xticklabels(), ax.xaxis.label]
    assert {"Age (years)", "\u2003≥ 65", "<0.001"} <= {x.get_text() for x in texts}
    boxes = [Text.get_window_extent(x) for x in texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    pyplot.close(ax.figure)


def test_it_can_be_pickled_but_not_changed(table):
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    with pytest.raises(AttributeError):
        table.pvalue = 0


def test_limits_cut_intervals_off_with_arrowheads_and_labels_say_who_is_favoured(table):
    ax = table.plot(xlim=(0.9, 1.8), favours=("Placebo better", "Drug better"))
    rows = table.tidy()
    assert ax.get_xlim() == (0.9, 1.8)
    drawn = np.concatenate([np.asarray(x.get_offsets())[:, 0] for x in ax.collections])
    assert np.sum(drawn == 1.8) == np.sum(rows["conf.high"] > 1.8) > 0
    assert np.sum(drawn == 0.9) == np.sum(rows["conf.low"] < 0.9) > 0
    ax.figure.canvas.draw()
    texts = [*ax.texts, *ax.get_xticklabels(), ax.xaxis.label]
    boxes = {x.get_text(): Text.get_window_extent(x) for x in texts}
    assert all(box.count_overlaps(list(boxes.values())) == 1 for box in boxes.values())
    null = ax.transData.transform((1, 0))[0]
    assert boxes["← Placebo better"].x1 < null < boxes["Drug better →"].x0
    pyplot.close(ax.figure)
    for wrong in ({"xlim": (0, 2)}, {"xlim": (2, 3)}, {"xlim": 2}, {"favours": "ab"}):
        with pytest.raises(SigtestError, match=f"{next(iter(wrong))} must be two"):
            table.plot(**wrong)


@pytest.mark.parametrize(
    ("low", "high"), [(1.01, 1.03), (1.2, 3), (2, 40), (0.01, 0.7), (0.8, 1.1)]
)
def test_a_log_axis_has_a_tick_on_either_side_of_one(low, high):
    marks = pd.DataFrame({"kind": ["own"], "low": low, "estimate": low, "high": high})
    ticks, start, end = choose_axis(marks, True, None)
    assert start <= ticks[0] < 1 < ticks[-1] <= end
    assert 1 in ticks
    assert np.diff(np.log(ticks)).min() > 0.08 * np.log(end / start)


def test_the_unit_has_the_readers_name_and_a_paper_gets_no_shares(table):
    labels = {"rows": "patients"}
    summary, ax = table.summary(labels=labels), table.plot(labels=labels)
    drawn = " ".join(x.get_text() for x in ax.texts)
    pyplot.close(ax.figure)
    for text in (str(summary), summary.as_latex(), table.methods_text(labels), drawn):
        assert "patients" in text
        assert not re.search(r"\brows\b|observations", text)
    assert "Shares of the evidence" in str(summary)
    assert "evidence" not in summary.as_latex() + drawn


def test_the_notes_say_when_means_are_weighted_and_what_a_hazard_ratio_assumes():
    rng = np.random.default_rng(0)
    site, g = rng.integers(2, size=(2, 400))
    data = {"site": site, "g": g, "w": rng.binomial(1, 0.2 + 0.6 * site), "d": np.ones(400)}
    data["y"] = 3 * site + rng.exponential(size=400)

    def notes(outcome, **more):
        found = subgroup_table(f"{outcome} ~ g", data, treatment="w", strata="site", **more)
        return " ".join(found.summary().as_latex().split())

    assert "means weighted by one over the chance of the arm" in notes("y", centering="linear")
    assert "weighted" not in notes("y", model="linear")
    assert "hazards are proportional" in notes("Surv(y, d)", scale="ratio")
    assert "strongly prognostic" in notes("Surv(y, d)", model="cox")

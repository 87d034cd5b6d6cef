"""What goes into a paper: labels, the interval that matches the test, and the words around it."""

import re

import matplotlib
import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial
from inputs import refused
from scipy import stats

from sigtest import load
from sigtest.report.document import Style
from sigtest.report.labels import Labels
from sigtest.report.numbers import common_format
from sigtest.storage.old_notes import classified

matplotlib.use("Agg")
from matplotlib import pyplot

STATED = {"subgroup": "x1 > 0", "centering": "mean", "inference": "normal"}
LABELS = {"x1": "Dose & age", "y": "Pain", "w = 1": "Aspirin", "w = 0": "Placebo"}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def for_paper(result, **given):
    summary = result.summary(**given)
    return summary.as_latex(), summary._as_markdown()


def followed(n=400):
    data, rng = trial(n), np.random.default_rng(1)
    death, loss = rng.exponential(np.exp(data.w * 0.5)), rng.uniform(0, 5, n)
    return data.assign(years=np.minimum(death, loss), died=death <= loss, later=data.x2**2)


def with_z(z, **given):
    """Shift the treated outcomes until everyone's statistic is z."""
    data, given = trial(effect=0), {**STATED, "subgroup": "everyone", **given}
    first = fit(data, "y ~ 1", **given)
    return fit(data.assign(y=data.y + (z - first.statistic) * first.se * data.w), "y ~ 1", **given)


@pytest.mark.parametrize(("alpha", "level"), [(0.1, 95), (0.05, 95), (0.025, 95), (0.005, 99)])
def test_the_interval_matches_the_test_but_is_never_under_95(alpha, level):
    result = fit(trial(), alpha=alpha, **STATED)
    low, high = result.conf_int(1 - level / 100).loc["effect"]
    assert f"{level}% interval" in str(result)
    assert f"[{low:.3f}, {high:.3f}]" in str(result)
    assert list(result.plot().lines[1].get_xdata()) == pytest.approx([low, high])


@pytest.mark.parametrize(("z", "alternative"), [(1.8, "greater"), (-1.66, "less")])
def test_a_significant_result_whose_interval_includes_zero_gets_the_bound(z, alternative):
    result = with_z(z, alternative=alternative)
    expected = result.effect - np.sign(z) * stats.norm.isf(0.05) * result.se
    for text in (" ".join(str(result).split()), for_paper(result)[1]):
        (bound,) = re.findall(r"one-sided 95% \w+ bound, (\S+), excludes zero", text)
        assert float(bound) == pytest.approx(expected, rel=0.05)
    assert "bound" not in str(with_z(z + np.sign(z), alternative=alternative))


def test_no_number_prints_as_minus_zero():
    assert [common_format([1.0])(x) for x in (-0.001, -0.0, -0.01)] == ["0.00", "0.00", "-0.01"]


def test_labels_rename_columns_and_not_levels_or_functions():
    labels = Labels({"a": "Age", "log": "Timber", "sex": "Sex", "F": "Force", "my x": "X"})
    assert labels("log(a) > a_2 + `my x` and sex = F") == "log(Age) > a_2 + X and Sex = F"
    assert labels.condition('sex == "F" & log in {a, F}') == "Sex = F and Timber in {a, F}"


def test_labels_reach_every_format_and_plot_as_text():
    result = fit(trial(), centering="mean", max_depth=1)
    summary = result.summary(labels=LABELS)
    for text in (summary.as_text(), summary.as_html(), *for_paper(result, labels=LABELS)):
        assert all(name in text for name in ("Dose ", "Pain", "Aspirin", "Placebo"))
        assert "x1" not in text
    assert r"Dose \& age" in summary.as_latex()
    for kind in ("effects", "subgroups", "tree", "rule", "importance"):
        ax = result.plot(kind, labels=LABELS, title="Figure $1")
        texts = " ".join(x.get_text() for x in ax.findobj(matplotlib.text.Text))
        assert ax.get_title("left") == r"Figure \$1"
        assert "x1" not in texts
    assert str(result.rule).startswith("x1")
    with refused("labels must map"):
        result.summary(labels=["Age"])
    with refused("title must be text"):
        result.plot(title=1)


@pytest.mark.parametrize("key", ["variable_labels", "column_names_to_labels"])
def test_the_frames_own_labels_are_used_and_saved(key, tmp_path):
    data = trial().assign(w=lambda d: d.w.map({1: "Aspirin", 0: "Placebo"}))
    data.attrs[key] = {"x1": "Age at entry", "y": None}
    fit(data, treated="Aspirin", **STATED).save(tmp_path / "a.sigtest")
    result = load(tmp_path / "a.sigtest")
    assert "Age at entry > 0" in str(result)
    assert "Years > 0" in str(result.summary(labels={"x1": "Years"}))
    assert "Aspirin" in for_paper(result)[0]
    assert "Treated" not in for_paper(result)[0]


def test_a_survival_table_has_a_readers_words_and_four_lines_of_notes():
    data = followed().assign(g=lambda d: d.index // 4, size=lambda d: 1.0 + d.index % 2)
    data.loc[::40, "years"] = np.nan
    design = {"cluster": "g", "strata": "region", "sample_weight": "size"}
    given = {"horizon": 2, "target": "survival", "secondary_outcomes": ["later"], **design}
    result = fit(data, "Surv(years, died) ~ x1", **given, **{**STATED, "centering": "linear"})
    for text in for_paper(result):
        assert not re.search(r"Surv\(|years =|of chances|\brows\b|Seed|Centering", text)
        assert "survival at 2 years" in text
    latex, markdown = for_paper(result)
    assert len(markdown.split("\n\n")[-1]) < 4 * 82
    assert not re.search(r"\d, +\S*\d&#93;", markdown)  # Word would break an interval there
    edges = [
        set(np.cumsum(np.array(re.findall(r"hspace\*\{([\d.]+)", x), float)[::-1]).round(2))
        for x in latex.splitlines()
        if "hspace" in x
    ]
    assert edges[0] | edges[1] <= edges[2]

    used = data.dropna().sort_values("years")
    still_followed = np.cumprod(1 - ~used.died / np.arange(len(used), 0, -1))
    assert f"Median follow-up: {used.years[still_followed <= 0.5].iloc[0]:.3g} years" in latex
    controls = used[(used.x1 > 0) & (used.w == 0)]
    mean = np.average(controls.later, weights=controls["size"])
    assert result.outcomes()["control.mean"][0] == pytest.approx(mean)
    assert re.search(rf"later +{(used.x1 > 0).sum()} +{mean:.2f}", str(result))


def test_a_table_too_wide_for_word_gives_up_its_standard_errors():
    data = trial().assign(y=lambda d: d.y / 100, later=lambda d: d.x2 / 100)
    assert "| SE |" in for_paper(fit(trial(), **STATED))[1]
    latex, markdown = for_paper(fit(data, secondary_outcomes=["later"], **STATED))
    assert "| SE |" not in markdown
    assert "& SE &" in latex


def test_a_warning_stays_with_the_table_without_its_advice():
    data = trial().assign(w=lambda d: (d.x2 + np.random.default_rng(5).normal(size=600) > 0) * 1)
    with pytest.warns(match="strata="):
        result = fit(data, **STATED)
    for text in for_paper(result, labels={"x2": "Income"}):
        assert "Income" in text
        assert "the p-value may be wrong." in text.replace("$", "")
        assert "strata" not in text
    notes = ["It is not valid: pass a share.", "Dropped 3 rows.", "2 rows use 'rows'. Use less."]
    notes.append("It holds -9. If that is a code, write replace() first.")
    expected = ["It is not valid.", "2 observations use 'rows'.", "It holds -9."]
    assert Style(in_print=True).notes(map(classified, notes)) == expected


@pytest.mark.parametrize("layout", [None, "constrained", "later"])
def test_plots_side_by_side_stay_apart_and_take_a_later_title(layout):
    result = fit(followed(), "Surv(years, died) ~ x1", horizon=2, **STATED)
    figure, places = pyplot.subplots(
        1, 2, figsize=(10, 4), layout=layout if layout != "later" else None
    )
    left, right = result.plot(ax=places[0]), result.plot("survival", ax=places[1])
    left.set_title("Mine")
    right.set_title("Also mine", pad=20)
    if layout == "later":
        figure.tight_layout()
    figure.canvas.draw()
    assert [left.get_title(x) for x in ("left", "center")] == ["", "Mine"]
    assert 0 <= left.get_tightbbox().x0 < left.get_tightbbox().x1 <= right.get_tightbbox().x0


def test_the_rule_over_a_binary_covariate_is_a_bar_for_each_value():
    data = trial().assign(old=lambda d: (d.x1 > 0) * 1)
    bars = fit(data, "y ~ old", centering="mean", holdout=0).plot("rule").patches
    found = pd.Series({round(x.get_center()[0]): x.get_height() for x in bars}).sort_index()
    np.testing.assert_allclose(found, 100 * data.old.value_counts(normalize=True).sort_index())

"""Who is shown each kind of note, and what the notes of earlier releases become."""

import ast
import graphlib
import html
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import FORMULA, fit, trial

import sigtest
from sigtest import SigtestWarning, compare_arms, subgroup_table
from sigtest.analysis.arms import ArmAnalyses
from sigtest.errors import Notes
from sigtest.notes import Kind, Note
from sigtest.report.arms import arms_document
from sigtest.report.content import analysis_document
from sigtest.report.document import Style
from sigtest.report.labels import Labels
from sigtest.report.subgroups.summary import table_document
from sigtest.report.summary import Summary
from sigtest.report.wording import WORDINGS
from sigtest.storage.archive import dumps, loads
from sigtest.storage.old_notes import classified

QUICK = {"centering": "mean", "n_jobs": 1}
PAPERS = ("latex", "markdown")
REPORT = Path(sigtest.__file__).parent / "report"
NOTES = tuple(
    Note(kind, f"Fact{k}x of $1.", f"Python{k}x.", ("x1",), in_r=f"Rlang{k}x.")
    for k, kind in enumerate(Kind)
)


def formats(summary):
    found = {x: getattr(summary, f"as_{x}")() for x in ("text", "html", "latex", "csv")}
    found["markdown"] = summary._as_markdown()
    return {name: " ".join(html.unescape(text).split()) for name, text in found.items()}


def noted(holder, notes=NOTES):
    return replace(holder, trained=replace(holder.trained, notes=notes))


def three_arms():
    data = trial()
    return data.assign(arm=np.where(data.w == 0, "none", np.where(data.index % 2, "A", "B")))


@pytest.fixture(scope="module")
def reports():
    state = loads(dumps(noted(fit(trial(), **QUICK)._state)))
    states = compare_arms(FORMULA, three_arms(), treatment="arm", control="none", **QUICK)._found
    arms = ArmAnalyses({**states.states, "B": noted(states.states["B"])})
    table = subgroup_table(FORMULA, trial(), treatment="w", **QUICK)._record
    return {
        "analysis": partial(analysis_document, state),
        "arms": partial(arms_document, arms),
        "table": partial(table_document, noted(table), False),
    }


@pytest.mark.parametrize("is_r", [False, True])
@pytest.mark.parametrize("report", ["analysis", "arms", "table"])
def test_every_kind_of_note_reaches_its_readers_and_no_caveat_is_lost(reports, report, is_r):
    style = Style(Labels({"x1": "Age"}), is_r=is_r)
    for name, text in formats(Summary(reports[report], style)).items():
        for k, kind in enumerate(Kind):
            if report == "arms" and kind in (Kind.ONE_OF_SEVERAL, Kind.OTHER_ARMS):
                continue  # they are not true of the joint table, whose p-values allow for the arms
            if kind.bears_on_validity:
                is_shown = True
            elif name in PAPERS:
                is_shown = kind in (Kind.FOOTNOTE, Kind.LEGEND)
            else:
                is_shown = kind is not Kind.FOOTNOTE and (name != "csv" or report == "analysis")
            assert (f"Fact{k}x" in text) == is_shown, (name, kind)
            has_remedy = is_shown and name not in PAPERS
            assert (f"Python{k}x" in text) == (has_remedy and not is_r), (name, kind)
            assert (f"Rlang{k}x" in text) == (has_remedy and is_r), (name, kind)
        assert name not in PAPERS or re.search("Fact0x of .Age'", text)
        assert report != "arms" or "B: Fact0x" in text


def test_a_plain_text_is_a_caveat_that_is_printed_as_it_is():
    notes, text = Notes(), "Costs of $1 in $rows were dropped. Use others."
    with pytest.warns(SigtestWarning, match=re.escape(text)):
        notes.warn(text)
    notes.warn(text)
    assert Style(in_print=True).notes(notes) == Style(is_r=True).notes(notes) == [text]


@pytest.mark.parametrize(
    ("text", "kind", "in_print", "in_r"),
    [
        ("Dropped 1,200 rows with missing values ('y': 1,200).", Kind.DROPPED, None, ""),
        ("Left out 3 rows in other arms of 'arm'.", Kind.OTHER_ARMS, None, ""),
        (
            "'a$1' holds -9, far from its other values. If that is a code for a missing value, "
            "write replace([-9], np.nan) first: here it counts as a number.",
            Kind.CAVEAT,
            "'Pay' holds -9, far from its other values.",
            "replace(x, x %in% c(-9), NA)",
        ),
        (
            "The subgroup holds 40 rows that are clearly harmed, with an effect of -1: those with "
            "age < 5. Its average effect is no reason to treat them.",
            Kind.CAVEAT,
            "The subgroup holds 40 observations that are clearly harmed, with an effect of -1: "
            "those with Age < 5. Its average effect is no reason to treat them.",
            "",
        ),
        ("Something new. Pass it to test().", Kind.CAVEAT, "Something new.", "test_rule()"),
    ],
)
def test_the_note_of_an_old_file_keeps_its_words_and_gets_a_kind(text, kind, in_print, in_r):
    note, labels = classified(text), Labels({"a$1": "Pay", "age": "Age"})
    assert (str(note), note.kind) == (text, kind)
    assert Style(labels, in_print=True).notes([note]) == ([in_print] if in_print else [])
    assert in_r in note.for_analyst(is_r=True)


def test_unequal_losses_in_the_subgroup_and_a_bound_on_p_reach_every_format():
    data = trial(400, effect=3)
    for arm, lost in ((1, 18), (0, 6)):
        data.loc[data.index[(data.x1 > 0) & (data.w == arm)][:lost], "y"] = np.nan
    result = fit(data.assign(y=data.y - data.x2), "y ~ x1", evaluation="simultaneous", **QUICK)
    inside = data[result.predict(data) == 1]
    treated, control = (inside.y[inside.w == arm].isna().mean() for arm in (1, 0))
    for text in formats(result.summary()).values():
        assert f"for {treated:.0%} of treated and {control:.0%} of" in text.replace("\\", "")
        assert "is an upper bound" in text


def test_no_module_of_the_reports_imports_itself_through_others():
    def imports(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = (f"{node.module}.{x.name}" for x in node.names)
                yield from (x if x in paths else node.module for x in named)

    def name(path):
        parts = path.relative_to(REPORT.parents[1]).with_suffix("").parts
        return ".".join(parts).removesuffix(".__init__")

    paths = {name(path): path for path in REPORT.rglob("*.py")}
    graph = {module: set(imports(path)) & set(paths) for module, path in paths.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(paths) > 30


def test_only_one_file_of_the_reports_knows_the_evaluations_by_name():
    names = "|".join(WORDINGS)
    for path in REPORT.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        assert not re.search(rf"""evaluation (==|!=|in|not in) \(?["']({names})""", source), path

"""One version everywhere, and a summary that names the release behind its numbers."""

import re
from pathlib import Path

import pytest
from helpers import fit, trial

import sigtest

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", ["r-wrapper/DESCRIPTION", "CITATION.cff"])
def test_every_file_has_the_package_s_version(name):
    found = re.findall(r"^version: (.*)$", (ROOT / name).read_text("utf-8"), re.I | re.M)
    assert found == [sigtest.__version__]


def printed(result):
    return re.search(r"^Version: +(.*)$", str(result.summary()), re.M)[1]


def test_a_file_keeps_the_version_that_made_the_analysis(tmp_path, monkeypatch):
    result = fit(trial(), centering="mean", inference="normal")
    monkeypatch.setattr("sigtest.storage.archive.__version__", "9.9")
    result.save(tmp_path / "new")
    expected = f"sigtest {sigtest.__version__}"
    assert printed(result) == printed(sigtest.load(tmp_path / "new")) == expected


@pytest.mark.parametrize("name", ["v1-tree", "v2-stated"])
def test_older_files_name_their_release_also_when_saved_again(name, tmp_path):
    sigtest.load(ROOT / "tests" / "fixtures" / f"{name}.sigtest").save(tmp_path / "again")
    assert printed(sigtest.load(tmp_path / "again")) == "sigtest 0.1.0"


def test_an_old_rule_with_a_new_test_names_both():
    learned = fit(trial(), centering="mean", inference="normal", holdout=0)
    object.__setattr__(learned._state.trained, "version", "0.1.0")
    expected = f"sigtest 0.1.0 for the rule, and {sigtest.__version__} for the test"
    assert printed(learned.test(trial(seed=1))) == expected

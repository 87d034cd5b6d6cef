"""Python, the R package and rpy2 must agree. The R package's own tests are in r-wrapper/tests."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, blocks, fit, numbers, require_r, trial, unavailable

import sigtest
from sigtest import SigtestError

PACKAGE = Path(__file__).parents[2] / "r-wrapper"
COVARIATES = ["x1", "x2", "count", "flag", "region", "grade", "site"]
FORMULAS = [
    "y ~ .",
    "y ~ factor(count) + flag * x2 + region:site + grade",
    "I(y / 2) ~ poly(x1, 2) + scale(x2) + log(count) + I(x2^2)",
]
# R builds its own frame from text, so that no converter of ours stands on both sides.
READ = """
read_trial <- function(path) {
  data <- read.csv(path, na.strings = "")
  data[c("x1", "x2", "y")] <- data[c("x1", "x2", "y")] / 2^20
  data$grade <- ordered(data$grade, c("low", "middle", "high"))
  data$site <- factor(data$site, c("c", "a", "b"))
  data
}
report <- function(fit) {
  sprintf("%.17g", unlist(fit[c("effect", "se", "statistic", "pvalue", "lift", "share")]))
}
"""


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    require_r("reticulate", "generics")
    old = ["Rscript", "-e", "quit(status = packageVersion('reticulate') < '1.34')"]
    if sys.version_info >= (3, 12) and subprocess.run(old, capture_output=True).returncode:
        unavailable("this reticulate is too old for Python 3.12 or later")
    folder = tmp_path_factory.mktemp("library")
    command = ["R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "-l", folder, PACKAGE]
    subprocess.run(command, check=True, capture_output=True)
    return folder


@pytest.fixture
def rscript(library, tmp_path):
    def run(code):
        start = f".libPaths(c({library.as_posix()!r}, .libPaths()))\nlibrary(sigtest)\n"
        (tmp_path / "script.R").write_text(start + READ + code, encoding="utf-8")
        # rpy2 leaves these marks, which would make reticulate look for a Python around it.
        kept = {k: v for k, v in os.environ.items() if not k.endswith("_SESSION_INITIALIZED")}
        done = subprocess.run(
            ["Rscript", "script.R"],
            cwd=tmp_path,
            env={**kept, "RETICULATE_PYTHON": sys.executable},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr

    return run


@pytest.fixture(scope="module")
def r():
    require_r()
    # rpy2 puts R's folders first, where a later subprocess may find another Python's library.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LD_LIBRARY_PATH", os.environ.get("LD_LIBRARY_PATH", ""))
        try:
            from rpy2 import robjects
        except (ImportError, OSError, RuntimeError, ValueError) as error:
            unavailable(f"rpy2 is not usable ({error})")
    robjects.r(READ)
    return robjects.r


def gappy(path, seed=0):
    """Write a trial with NA in every type, where each NA changes the effect."""
    rng, data = np.random.default_rng(seed), trial(800, seed)
    data["count"] = pd.array(rng.integers(1, 6, 800), "Int64")
    data["flag"] = pd.array(rng.random(800) < 0.5, "boolean")
    data["region"] = data.region.replace("East", "NA")
    data["grade"] = pd.Categorical.from_codes(
        rng.integers(0, 3, 800), ["low", "middle", "high"], True
    )
    data["site"] = pd.Categorical.from_codes(rng.integers(0, 3, 800), ["c", "a", "b"])
    for name in COVARIATES:
        gaps = rng.random(800) < 0.15
        data[name] = data[name].mask(gaps)
        data["y"] += data.w * (gaps - 0.15) * 3
    data.loc[:4, "y"] = np.nan
    # Whole multiples of a power of two survive text exactly.
    real = ["x1", "x2", "y"]
    data[real] = (data[real] * 2**20).round()
    data.assign(flag=data.flag.map({True: "TRUE", False: "FALSE"})).to_csv(path, index=False)
    data[real] /= 2**20
    return data


def assert_reported(path, result):
    np.testing.assert_allclose(np.loadtxt(path), numbers(result), rtol=1e-10)


def test_r_gives_the_same_rule_and_numbers(rscript, tmp_path):
    data = gappy(tmp_path / "trial.csv")
    cases = [(formula, "sigsubgroup", "tree") for formula in FORMULAS]
    cases += [("y ~ .", "sigsubgroup", "forest"), ("y ~ .", "sigheterogeneity", "tree")]
    rscript(
        "".join(
            f"""fit <- {entry}({formula}, read_trial("trial.csv"), "w", method = "{method}",
                               random_state = 3)
            writeLines(fit$rule, "rule{i}")
            writeLines(report(fit), "numbers{i}")
            writeLines(sprintf("%.17g", fit$scores), "scores{i}")
            """
            for i, (formula, entry, method) in enumerate(cases)
        )
    )
    for i, (formula, entry, method) in enumerate(cases):
        analyse = getattr(sigtest, entry)
        result = analyse(formula, data, treatment="w", method=method, random_state=3)
        rule = str(result.rule).replace("x2 ** 2", "x2^2")
        assert (tmp_path / f"rule{i}").read_text().strip() == rule
        assert_reported(tmp_path / f"numbers{i}", result)
        np.testing.assert_allclose(np.loadtxt(tmp_path / f"scores{i}"), result.scores, atol=1e-10)


def test_files_go_both_ways(rscript, tmp_path):
    data, fresh = gappy(tmp_path / "trial.csv"), gappy(tmp_path / "fresh.csv", seed=1)
    formula = FORMULAS[2] + " + region + grade + flag"
    result = fit(data, formula)
    result.save(tmp_path / "python.sigtest")
    rscript(f"""
        write_sigtest(sigsubgroup({formula}, read_trial("trial.csv"), "w"), "r.sigtest")
        fit <- read_sigtest("python.sigtest")
        writeLines(format(predict(fit, read_trial("fresh.csv"))), "predicted")
        writeLines(report(test_rule(fit, read_trial("fresh.csv"))), "numbers")
    """)
    np.testing.assert_array_equal(np.loadtxt(tmp_path / "predicted"), result.predict(fresh))
    assert_reported(tmp_path / "numbers", result.test(fresh))
    loaded = sigtest.load(tmp_path / "r.sigtest")
    pd.testing.assert_series_equal(loaded.predict(fresh), result.predict(fresh))
    np.testing.assert_allclose(numbers(loaded.test(fresh)), numbers(result.test(fresh)), 1e-10)


@pytest.mark.parametrize("formula", FORMULAS)
def test_rpy2_gives_the_same_rule_and_numbers(r, tmp_path, formula):
    data = gappy(tmp_path / "trial.csv")
    frame = r["read_trial"](str(tmp_path / "trial.csv"))
    result, expected = fit(frame, formula), fit(data, formula)
    assert_same(result, expected, rtol=1e-10)
    np.testing.assert_array_equal(result.predict(frame), expected.predict(data))


def test_rpy2_columns_keep_their_meaning(r):
    from rpy2.robjects import default_converter, numpy2ri

    from sigtest.tables.frames import as_frame

    source = r("""data.frame(
        row.names = c("a", "b"), whole = c(1L, NA), flag = c(FALSE, NA), text = c("NA", NA),
        level = factor(c("x", NA), c("y", "x")), day = as.Date(c("2020-02-29", NA)),
        time = as.POSIXct(c("2020-01-01 12:00", NA), "Asia/Tokyo"),
        span = as.difftime(c(1.5, NA), units = "hours"), scaled = scale(c(1, NA), 0, 2))""")
    with (default_converter + numpy2ri.converter).context():
        frame = as_frame(source)
    times = [pd.Timestamp("2020-02-29"), pd.Timestamp("2020-01-01 12:00", tz="Asia/Tokyo")]
    assert frame.loc["a"].tolist() == [1, False, "NA", "x", *times, pd.Timedelta("90min"), 0.5]
    assert frame.loc["b"].isna().all()
    assert list(frame.level.cat.categories) == ["y", "x"]


def test_the_manuals_rpy2_example_runs(r):
    (code,), namespace = blocks(PACKAGE.parent / "docs" / "r.md", "python"), {}
    exec(code, namespace)
    assert namespace["result"].nobs == 1000
    assert "age" in str(namespace["result"].rule)


def test_other_r_objects_are_refused(r):
    with pytest.raises(SigtestError, match="not a data frame"):
        fit(r("matrix(1:4, 2)"))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_standard_errors_match_estimatr(r, clustered, weighted):
    require_r("estimatr")
    from rpy2.robjects import FloatVector

    data = trial(1200).assign(school=np.arange(1200) // 10)
    if clustered:
        data["w"] = data.school % 2
        data["y"] = data.x2 + np.sign(data.x1) * data.w + np.sin(data.school)
    result = fit(
        data, cluster="school" if clustered else None, weighted=weighted, inference="normal"
    )
    held = result.holdout
    columns = result.scores[held], result.predict(data)[held], data.school[held]
    expected = r("""function(score, rule, school, clustered) {
        robust <- function(y, weights) {
          fit <- if (clustered) {
            estimatr::lm_robust(y ~ 1, weights = weights, clusters = school, se_type = "stata")
          } else {
            estimatr::lm_robust(y ~ 1, weights = weights, se_type = "HC1")
          }
          c(fit$coefficients, fit$std.error)
        }
        c(robust(score, rule), robust(rule * score, rep(1, length(score))))
    }""")(*(FloatVector(column.to_numpy(float)) for column in columns), clustered)
    ours = [result.effect, result.se, result.lift, result.bse["lift"]]
    np.testing.assert_allclose(ours, list(expected), rtol=1e-10)


def test_to_r_works_in_this_session_and_in_another(r, library, rscript, tmp_path):
    data, fresh = gappy(tmp_path / "trial.csv"), gappy(tmp_path / "fresh.csv", seed=1)
    result = fit(data, FORMULAS[2] + " + region + flag")
    r["library"]("sigtest", **{"lib.loc": str(library), "character.only": True})
    made, frame = result.to_r(), r["read_trial"](str(tmp_path / "fresh.csv"))

    assert made.rx2("rule")[0] == str(result.rule)
    assert list(made.rx2("scores")) == result.scores.tolist()
    assert list(r["predict"](made, frame)) == result.predict(fresh).tolist()
    assert list(r["tidy"](made).rx2("std.error")) == result.bse.tolist()
    assert r["test_rule"](made, frame).rx2("pvalue")[0] == result.test(fresh).pvalue

    r["saveRDS"](made, str(tmp_path / "fit.rds"))
    rscript('writeLines(report(test_rule(readRDS("fit.rds"), read_trial("fresh.csv"))), "numbers")')
    assert_reported(tmp_path / "numbers", result.test(fresh))


def test_to_r_refuses_a_function_of_the_callers(r):
    def fold(x):
        return abs(x)

    result = sigtest.sigsubgroup("y ~ x1 + fold(x2)", trial(), treatment="w")
    with pytest.raises(SigtestError, match="fold"):
        result.to_r()

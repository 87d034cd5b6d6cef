"""Small simulated trials that many tests share."""

import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from sigtest import sigsubgroup
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.inference.sample import Sample
from sigtest.scores.base import Scores
from sigtest.scores.weighted import weighted_scores
from sigtest.tables.features import Feature, Features

FORMULA = "y ~ x1 + x2 + region"
METHODS = ["tree", "forest", "submodular", "plugin", "auto", "all", "cate", "classifier"]


def trial(n=600, seed=0, effect=1.0, share=0.5):
    """The treatment helps where x1 > 0 and harms elsewhere; x2 predicts the outcome."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "x1": rng.normal(size=n),
            "x2": rng.normal(size=n),
            "region": rng.choice(["North", "South", "East", "West"], n),
            "w": (rng.random(n) < share).astype(int),
        }
    )
    frame["y"] = frame.x2 + effect * np.sign(frame.x1) * frame.w + rng.normal(size=n)
    return frame


def clustered(n=1500, clusters=120, seed=0):
    rng, data = np.random.default_rng(seed + 100), trial(n, seed, effect=0)
    data["g"] = rng.integers(0, clusters, n)
    data["w"] = rng.permutation(clusters)[data.g] % 2
    data["y"] += 0.5 * rng.normal(size=clusters)[data.g] + data.w * np.sign(data.x1)
    return data.assign(size=rng.uniform(0.5, 3, n))


def paired(n_pairs, seed=0):
    data, rng = trial(2 * n_pairs, seed, effect=0), np.random.default_rng(seed + 100)
    data["pair"] = np.arange(2 * n_pairs) // 2
    data["w"] = (rng.integers(0, 2, n_pairs)[data.pair] + data.index) % 2
    return data.assign(y=data.y + 5 * rng.normal(size=n_pairs)[data.pair] + 0.8 * data.w)


def confounded(n=3000):
    data, rng = trial(n, effect=0), np.random.default_rng(1)
    data["w"] = rng.binomial(1, expit(0.8 * data.x2))
    return data.assign(y=data.y + 0.5 * data.w)


def fit(data, formula=FORMULA, **arguments):
    return sigsubgroup(formula, data, **{"treatment": "w", **arguments})


def sample_of(y, w=None, inference="auto", seed=0):
    """Score an outcome without centering, or take it as the score."""
    design = Design(len(y), w)
    scores = Scores(y) if w is None else weighted_scores(y, 0.0, w, design.treated_share())
    rows = Trial(np.arange(len(y)), y, Features((), (), len(y)), design)
    return Sample(rows, scores, Context(seed).stage(0), inference)


def observed(result, alpha=0.05):
    """Return the row of `tidy` whose interval inverts the test, which a shrunken one's does not."""
    rows = result.tidy(alpha, secondary=True).set_index("term")
    return rows.loc["observed" if "observed" in rows.index else "effect"]


def numbers(result):
    return [result.effect, result.se, result.statistic, result.pvalue, result.lift, result.share]


def assert_same(first, second, rtol=1e-9):
    assert str(first.rule) == str(second.rule)
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=rtol)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def as_features(matrix, levels=()):
    """Wrap a matrix. `levels` gives a count for each categorical column, else 0."""
    levels = list(levels) or [0] * matrix.shape[1]
    columns = tuple(
        Feature(f"x{j}", "category" if k else "number", tuple(range(k)))
        for j, k in enumerate(levels)
    )
    return Features(columns, tuple(np.array(matrix.T, dtype=float)), len(matrix))


def unavailable(reason):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{reason}, and in CI nothing may be skipped", pytrace=False)
    pytest.skip(reason)


def require_r(*packages):
    if not shutil.which("Rscript"):
        unavailable("R is not installed")
    for package in packages:
        check = f"quit(status = !nzchar(system.file(package = '{package}')))"
        if subprocess.run(["Rscript", "-e", check], capture_output=True).returncode:
            unavailable(f"the R package {package} is not installed")


def blocked(seed):
    """Clusters and pairs that are scattered over the rows, and so over the partitions."""
    data, rng = trial(1200, seed, effect=0), np.random.default_rng(seed + 50)
    data["g"] = rng.permutation(1200) // 5
    data["w"], data["pair"], data["site"] = data.g % 2, data.g // 2, (data.g // 2 % 3).map(str)
    data["y"] += data.w * np.sign(data.x1)
    data.loc[::50, "y"] = np.nan
    return data.assign(size=rng.uniform(1, 2, 1200), now=data.x2 > 0, g=data.g.map("c{}".format))

"""Small simulated trials that many tests share."""

import re

import numpy as np
import pandas as pd

from sigtest import sigsubgroup
from sigtest.data.features import Feature, Features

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


def fit(data, formula=FORMULA, **arguments):
    return sigsubgroup(formula, data, **{"treatment": "w", **arguments})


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

"""Oversized input is refused at once, and large real input works."""

import cProfile
import pstats
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from inputs import encode, quick, read, refused

from sigtest.tables import limits

NAMES = [f"x{j}" for j in range(2000)]


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, len(NAMES))), columns=NAMES)
    w = np.arange(120) % 2
    y = 20 * w * np.sign(frame.x1999) + rng.normal(size=120)
    return pd.concat([frame, pd.DataFrame({"w": w, "y": y})], axis=1)


@pytest.fixture(scope="module")
def calls_for_a_long_formula(wide):
    with cProfile.Profile() as work:
        read(f"y ~ {added(300)}", wide)
    return pstats.Stats(work).total_calls


def added(count):
    return f"({' + '.join(NAMES[:count])})"


OVERSIZED = {
    "all pairs": ".^2",
    "dot by dot": ".:.",
    "many dots": "+".join("." * 4000),
    "wide product": f"{added(100)}:{added(100)}",
    "chain of stars": "*".join(NAMES[:40]),
    "high power": f"{added(30)}^30",
    "huge power": f"{added(3)}^{'9' * 5000}",
    "tower of powers": "I(x1^9^9^9)",
    "deep brackets": "(" * 5000 + "x1" + ")" * 5000,
    "deep calls": "log(" * 100 + "x1" + ")" * 100,
    "long sum": "+".join(["x1"] * 60_000),
    "long difference": "-".join(["x1"] * 60_000),
    "long interaction": ":".join(["x1"] * 60_000),
    "long term": "I(" + "+".join(["x1"] * 20_000) + ")",
    "long chain in a term": "I(x1" + "+1" * 900 + ")",
    "long text": "x1" + " " * limits.MAX_FORMULA_LENGTH,
    "high degree": "poly(x1, 1000000)",
    "computed size": "bs(x1, df=10^6)",
    "many knots": "cr(x1, knots=np.linspace(-1, 1, 5000))",
    "product of bases": "poly(x1, 20):poly(x2, 20):poly(x3, 20)",
}


@pytest.mark.parametrize("kind", OVERSIZED)
def test_an_oversized_formula_is_refused_at_once(wide, calls_for_a_long_formula, kind):
    """Refusing takes at most ten times the function calls of reading 300 sound terms."""
    with cProfile.Profile() as work, refused("limit") as caught:
        read(f"y ~ {OVERSIZED[kind]}", wide)
    assert pstats.Stats(work).total_calls < 10 * calls_for_a_long_formula
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize("terms", [".", " + ".join(NAMES)], ids=["dot", "names"])
def test_two_thousand_columns_work(wide, terms):
    result = quick(wide, f"y ~ {terms}", centering="mean", max_depth=1)
    assert str(result.rule).startswith("x1999 >=")
    assert len(result.rule.importance()) == 2000


def test_large_interactions_within_the_limit_work(wide):
    assert read(f"y ~ {added(40)}^2", wide)[1].shape[1] == 40 + 40 * 39 // 2
    assert read("y ~ " + "*".join(NAMES[:8]), wide)[1].shape[1] == 2**8 - 1


def test_the_limit_on_levels():
    rows = np.arange(5000)
    frame = pd.DataFrame({"y": rows, "a": rows % 1000, "b": rows % 1001, "state": rows % 50})
    assert read("y ~ C(a)", frame)[1].a.nunique() == limits.MAX_LEVELS
    assert read("y ~ C(state):C(a)", frame)[1]["state:a"].nunique() == 1000
    with refused("'b' has 1,001 levels", "limit is 1,000", "Merge"):
        read("y ~ C(b)", frame)
    with refused("'a:state' has 3,000 levels", "limit"):
        read("y ~ C(a):C(state)", frame.assign(state=rows // 1000 % 3))


def test_many_levels_times_many_rows_is_refused_before_allocating():
    rows = np.arange(400_000)
    frame = pd.DataFrame({"y": rows / 2, "x": rows / 3, "g": rows % 1000})
    reader, _ = read("y ~ x:C(g)", frame.iloc[:1000])
    for use in (lambda: read("y ~ x:C(g)", frame), lambda: encode(reader, frame)):
        tracemalloc.start()
        try:
            with refused("1,000 columns for 400,000 rows", "limit"):
                use()
            assert tracemalloc.get_traced_memory()[1] < 100e6
        finally:
            tracemalloc.stop()

"""Whatever the frame, an analysis gives a valid result or a `SigtestError`."""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from inputs import NUMBERS, read

from sigtest import SigtestError, SigtestWarning, sigheterogeneity, sigsubgroup
from sigtest.tables.frames import spelled

START = pd.Timestamp("2020-01-01")
WORDS = ["a", "b c", "", "missing", "é", "1", "A", "x, y", "<b>", '"']

COLUMNS = {
    **NUMBERS,
    "text": lambda x: (3 * x).astype(int).map(lambda k: WORDS[k % len(WORDS)]),
    "string": lambda x: x.round().map("level {:.0f}".format).astype("string"),
    "category": lambda x: x.round().astype("category"),
    "ordered": lambda x: pd.cut(x, [-9, -1, 0, 1, 9]),
    "date": lambda x: START + pd.to_timedelta(x * 400, unit="D"),
    "zoned": lambda x: START.tz_localize("Europe/Paris") + pd.to_timedelta(x.round(), unit="h"),
    "duration": lambda x: pd.to_timedelta(x, unit="s"),
    "constant": lambda x: x * 0,
    "empty": lambda x: x * np.nan,
}
UNUSABLE = {
    "infinite": lambda x: x.mask(x > 1, np.inf),
    "mixed": lambda x: x.astype(object).mask(x > 1, "?"),
    "identifier": lambda x: x.map("id{}".format),
}
TERMS = ["{0}"] * 4 + ["C({0})", "scale({0})", "is.na({0})", "{0}:{1}", "{0}*{1}", "poly({0}, 2)"]
DESIGNS = {
    "strata": lambda rng, n, size: np.arange(n) // size,
    "cluster": lambda rng, n, size: (np.arange(n) // size).astype(str),
    "sample_weight": lambda rng, n, size: rng.integers(0, 4, n) ** float(size % 7),
    "propensity": lambda rng, n, size: np.full(n, 1 / (size + 1)),
}
METHODS = [
    {"method": "tree"},
    {"method": "tree", "weighted": True},
    {"method": "forest", "n_estimators": 5},
    {"method": "submodular"},
    {"method": "all"},
]


@st.composite
def analyses(draw):
    """Draw the arguments of an analysis, and a later frame of the same kinds."""

    def one(values):
        return draw(st.sampled_from(list(values)))

    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = st.text(max_size=4).filter(lambda name: name not in ("y", "w"))
    names = draw(st.lists(names, min_size=1, max_size=3, unique=True))
    kinds = {name: ({**COLUMNS, **UNUSABLE}[one([*COLUMNS] * 2 + [*UNUSABLE])]) for name in names}
    kinds["y"] = NUMBERS[one(NUMBERS)]
    gaps = {name: one([0, 0, 0, 0.1, 0.6]) for name in (*kinds, "w")}
    sizes = {role: one([1, 2, 5, 30]) for role in DESIGNS if draw(st.integers(0, 3)) == 3}
    share, block = one([0.5, 0.5, 0.15]), one([1, sizes.get("cluster", 1)])

    def build(n):
        w = pd.Series(np.repeat(rng.random(n) < share, block)[:n]).astype(int)
        base = rng.normal(size=n)
        columns = {"w": w, "y": kinds["y"](pd.Series(rng.normal(size=n)) / 2 + w * np.sign(base))}
        for name in names:
            columns[name] = kinds[name](pd.Series(base))
            base = rng.normal(size=n)
        for name, gap in gaps.items():
            if gap:
                values = columns[name].astype(object) if columns[name].dtype == bool else None
                columns[name] = (columns[name] if values is None else values).mask(
                    rng.random(n) < gap
                )
        columns |= {role: DESIGNS[role](rng, n, size) for role, size in sizes.items()}
        return pd.DataFrame(columns).set_axis(rng.integers(0, 50, n))

    terms = [one(TERMS).format(spelled(name), spelled(names[0])) for name in names]
    arguments = {
        "formula": "y ~ " + one([".", " + ".join(terms)]),
        "data": build(one([120, 120, 120, 60, 60, 40, 21, 3])),
        "centering": one(["linear", "mean", "auto", None]),
        "inference": one(["normal", "auto"]),
        **{role: role for role in sizes},
        **one(METHODS),
    }
    signed = arguments["method"] in ("tree", "forest") and draw(st.booleans())
    return sigheterogeneity if signed else sigsubgroup, arguments, build(one([60, 12, 1]))


def assert_valid(result):
    assert 0 <= result.pvalue <= 1
    assert np.isfinite(result.scores).all()
    assert np.isfinite(result.lift) or result.pvalue == 1
    assert result.nobs == result.holdout.sum()
    assert str(result.summary()).strip()


def check(entry, arguments, later):
    frames = arguments["data"], later
    copies = [frame.copy() for frame in frames]
    try:
        result = entry(**arguments, treatment="w", n_jobs=1)
    except SigtestError:
        result = None
    else:
        assert_valid(result)
        used = frames[0].dropna(subset=["y", "w"])
        for frame in (used, later):
            with suppress(SigtestError):
                predicted = result.predict(frame)
                assert predicted.index.equals(frame.index)
                assert predicted.between(-1, 1).all()
        with suppress(SigtestError):
            assert_valid(result.test(later))
    for frame, copy in zip(frames, copies, strict=True):
        pd.testing.assert_frame_equal(frame, copy)
    return result is not None


def test_a_valid_result_or_a_clear_error():
    analysed = []

    @settings(max_examples=30)
    @given(analyses())
    def attempt(analysis):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", SigtestWarning)
            analysed.append(check(*analysis))

    attempt()
    assert 0.25 < np.mean(analysed) < 1


PIECES = [*"+-*/:^~()[]{}.,|!`'\" 012", "a", "b", "g", "y", "I(", "C(", "log(", "bs(", "%in%", "=="]


def test_any_text_is_a_formula_or_a_clear_error():
    frame = pd.DataFrame({"y": np.arange(9.0), "a": np.arange(1, 10), "b": 2.5, "g": [*"xyz"] * 3})
    accepted = set()

    @settings(max_examples=150)
    @given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join))
    @example("log(a)")
    def attempt(text):
        for formula in (f"y ~ {text}", f"{text} ~ a"):
            with suppress(SigtestError):
                assert read(formula, frame)[1].index.size <= len(frame)
                accepted.add(formula)

    attempt()
    assert "y ~ log(a)" in accepted
    assert 1 < len(accepted) < 100

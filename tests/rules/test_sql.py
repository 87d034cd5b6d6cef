"""The printed rule, its SQL and `predict` select the same rows."""

import csv
import operator
import re
import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial
from hypothesis import given, settings
from hypothesis import strategies as st
from inputs import NUMBERS, QUICK, quick, refused

from sigtest import SigtestWarning, sigheterogeneity, sigsubgroup
from sigtest.rules.thresholds import threshold_between

NAMES = ["50% & <b>x_1</b>", 'say "hi"', "it's; DROP TABLE t", "größe", "select", "a.b c"]
LEVELS = ["O'Neil", 'a "b"', "x, y", "", "=1+1", "missing", "{é}", "a:b", "NULL", "\\"]
COLUMNS = {
    **{kind: NUMBERS[kind] for kind in ("float", "float32", "ties", "tiny")},
    "offset": lambda x: x + 1e9,
    "Int64": NUMBERS["Int64"],
    "indicator": lambda x: (x > 0).astype(float),
    "count": lambda x: (2 * x).round(),
    "boolean": lambda x: (x > 0).astype("boolean"),
    "text": lambda x: (3 * x).astype(int).map(lambda k: LEVELS[k % len(LEVELS)]),
    "ordered": lambda x: pd.cut(x, [-9, -1, -0.5, 0, 0.5, 1, 9], labels=[*"fedcba"]),
    "date": lambda x: pd.Timestamp("2020-01-01") + pd.to_timedelta((x * 400).round(), unit="D"),
}
SIGNS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge}


def by_sql(frame, condition):
    with closing(sqlite3.connect(":memory:")) as database:
        frame.reset_index(drop=True).to_sql("t", database, index_label="row")
        rows = [row for (row,) in database.execute(f"SELECT row FROM t WHERE {condition}")]
    return np.isin(np.arange(len(frame)), rows)


def by_words(frame, text):
    """Read the rule as a person would, knowing only the frame."""
    names = [name for name in NAMES if name in frame]
    for i, name in enumerate(names):
        text = text.replace(name, f"@{i}")
    if text.startswith("everyone except "):
        left_out = text.removeprefix("everyone except ")
        if left_out.endswith(" (each or missing)"):
            parts = left_out.removesuffix(" (each or missing)").split(" and ")
            left_out = " and ".join(f"{part} or missing" for part in parts)
        return ~by_words(frame, left_out)
    selected = np.full(len(frame), text == "everyone")
    for line in text.splitlines() if "@" in text else ():
        inside = np.ones(len(frame), bool)
        for part in line.removeprefix("or ").split(" and "):
            part = part.strip("()")
            values = frame[names[int(re.search(r"@(\d)", part)[1])]]
            gaps, holds = values.isna().to_numpy(), np.zeros(len(frame), bool)
            holds[gaps] = part.endswith(("or missing", "is missing"))
            holds[~gaps] = meets(values[~gaps], part.removesuffix(" or missing"))
            inside &= holds
        selected |= inside
    return selected


def meets(values, words):
    if words.endswith(" missing"):
        return words.endswith("not missing")
    if values.dtype.kind in "if" and (point := re.fullmatch(r"@\d (!?)= (.*)", words)):
        return ((values == float(point[2])) != bool(point[1])).to_numpy(bool)
    if listed := re.fullmatch(r"@\d (?:= (.*)|in \{(.*)\})", words):
        levels = next(csv.reader([listed[1] or listed[2]], skipinitialspace=True))
        return values.astype(str).isin(levels).to_numpy()
    kind = {"M": pd.Timestamp, "O": str}.get(values.dtype.kind, float)
    parts = [values if x[0] == "@" else x for x in re.split(r" (<=|>=|<) ", words)]
    sides = [kind(x) if isinstance(x, str) else x for x in parts[::2]]
    holds = [SIGNS[sign](*sides[i : i + 2]) for i, sign in enumerate(parts[1::2])]
    return np.all(holds, axis=0)


@settings(max_examples=80)
@given(
    st.dictionaries(st.sampled_from(NAMES), st.sampled_from(list(COLUMNS)), min_size=1, max_size=3),
    st.integers(0, 2**32),
    st.sampled_from([0, 0, 0.2]),
    st.sampled_from(
        [{"min_gain": 0, "max_depth": 4}, {"method": "submodular"}, {"method": "classifier"}]
    ),
)
def test_words_sql_and_predict_agree(kinds, seed, gap, options):
    rng = np.random.default_rng(seed)

    def build(gap):
        raw = {name: pd.Series(rng.normal(size=300)).clip(-8, 8) for name in kinds}
        frame = pd.DataFrame({name: COLUMNS[kinds[name]](x) for name, x in raw.items()})
        frame, w = frame.mask(rng.random(frame.shape) < gap), rng.integers(0, 2, 300)
        return frame.assign(w=w, y=w * np.sin(3 * sum(raw.values())) + rng.normal(size=300) / 3)

    first, later = build(gap), build(0.2)
    for name in (name for name in kinds if kinds[name] in ("indicator", "count")):
        later[name] += rng.choice([0, 0, 0.3, 0.7, 1], 300)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SigtestWarning)
        result = quick(first, "y ~ .", min_samples_leaf=5, holdout=0, **options)
        for frame in (first, later):
            predicted = result.predict(frame).to_numpy() == 1
            np.testing.assert_array_equal(by_sql(frame, result.rule.to_sql()), predicted)
            # The words do not say that an unseen level counts as missing.
            known = frame.copy()
            for name in (name for name in kinds if kinds[name] == "text"):
                known[name] = frame[name].where(frame[name].isin(set(first[name]) - {""}))
            np.testing.assert_array_equal(by_words(known, str(result.rule)), predicted)


def gappy(seed):
    data, rng = trial(500, seed), np.random.default_rng(seed + 9)
    data = data.assign(k=rng.integers(-5, 9, 500), j=rng.integers(1, 4, 500), flag=data.x2 > 0)
    data["town"] = rng.choice(["a:b", "it's", "7"], 500)
    data["when"] = pd.Timestamp("2021-03-01", tz="Asia/Tokyo") + pd.to_timedelta(data.k, unit="h")
    for name in ("x1", "region", "when"):
        data[name] = data[name].mask(rng.random(500) < 0.15)
    return data


@pytest.mark.parametrize(
    "term",
    [
        *("log(j)", "I(-x1^2 + exp(x2))", "I(k / j)", "I(k % 3)", "I(k // j)", "scale(x1)"),
        *("center(sqrt(abs(x1)))", "pmax(x1, x2)", "np.log1p(j)", "C(k)", "is.na(x1)", "when"),
        *("I((x1 > 0) & (x2 > 0))", "I(~(x1 > 0) | flag)", "I(flag + (x1 < cut))"),
        *("ifelse(is.na(x1), 0, x1)", "x1.fillna(0)", "pmax(ifelse(k < 0, NA, k), 2)"),
        *('I(region != "East")', 'region.isin(["East", "West"])', "I(is.na(x1) + (x1 != 0))"),
        *("x1:x2", "x1:region", "x1:flag", "region:town", "C(j):flag", "town:I(x1 > 0)"),
    ],
)
@pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")
def test_transformed_terms(term):
    cut = 0.25  # noqa: F841
    first, later = gappy(0), gappy(1)
    later.loc[:20, "region"] = "Centre"
    options = {"min_gain": 0, "min_samples_leaf": 5, "max_depth": 4, "holdout": 0}
    for sign in (1, -1):  # so that the missing rows are in once, and out once
        data = first.assign(y=sign * first.w * np.random.default_rng(0).normal(size=500))
        result = sigheterogeneity(f"y ~ {term}", data, **QUICK, **options)
        for frame in (first, later):
            predicted = result.predict(frame)
            assert predicted.nunique() > 1
            for group, value in (("high", 1), ("neutral", 0), ("low", -1)):
                selected = by_sql(frame, result.rule.to_sql(group))
                np.testing.assert_array_equal(selected, predicted == value)


def test_weights_and_references():
    data, later = trial(800).assign(now=lambda d: d.x2 > 0), trial(seed=1)
    later["now"] = (later.x2 > 0).astype(int)
    earlier = quick(trial(seed=2), "y ~ x2 + region", min_gain=0, holdout=0)
    ways = [{"weighted": True, "reference": x} for x in (None, "now")]
    ways += [{"reference": x} for x in ("all", "now", earlier)]
    for result in (quick(data, **way) for way in ways):
        selected = by_sql(later, result.rule.to_sql())
        np.testing.assert_array_equal(selected, result.predict(later) > 0)
        assert 0.3 < selected.mean() < 0.9


def test_the_condition_can_be_joined_with_others():
    data = trial(2000).assign(y=lambda d: d.w * np.where((d.x1 > 0.5) | (d.x2 > 0.5), 3, -3))
    result = quick(data.assign(y=data.y + np.sin(np.arange(2000))))
    assert len(result.rule.to_frame()) == 2
    assert not by_sql(data, result.rule.to_sql() + " AND 1 = 0").any()


def test_what_sql_cannot_say_is_refused():
    data = trial().assign(wait=lambda d: pd.to_timedelta(d.x1, unit="D"))
    for term in ("bs(x1, df=4)", "round(x1, 1)", "wait", "scale(data=x1)"):
        with refused(re.escape(term), "predict"):
            quick(data, f"y ~ {term}").rule.to_sql()
    with refused("may be text or a number"):
        quick(data, 'y ~ ifelse(x1 > 0, "1", "0"):region').rule.to_sql()
    with refused("no SQL form"):
        fit(data, method="forest", n_estimators=4).rule.to_sql()
    with refused("sigheterogeneity"):
        sigsubgroup("y ~ x1", data, **QUICK).rule.to_sql("high")


@given(st.integers(-(10**5), 10**5), st.integers(2, 3000), st.integers(-6, 6))
def test_a_threshold_is_the_shortest_decimal(start, width, exponent):
    def digits(text):
        return len(text.lstrip("-").strip("0"))

    below, above = (float(f"{k}e{exponent}") for k in (start, start + width))
    found = threshold_between(below, above, "number")
    assert below < found < above
    shortest = min(digits(str(k)) for k in range(start + 1, start + width))
    assert digits(f"{found:.12e}".partition("e")[0].replace(".", "")) == shortest


def test_exp_is_never_asked_for_what_a_float_cannot_hold():
    """PostgreSQL aborts at an overflow or an underflow, as this function does."""

    def strict_exp(x):
        with np.errstate(over="raise"):
            return float(np.exp(x)) or 1 / 0

    learned = fit(trial(), "y ~ I(exp(x1) > 1)", centering="mean")
    new = pd.DataFrame({"x1": [-1e4, -745.1, -1, 1, 709.78, 1e4]})
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_function("EXP", 1, strict_exp)
        new.to_sql("t", database, index_label="row")
        rows = database.execute(f"SELECT row FROM t WHERE {learned.rule.to_sql()}").fetchall()
    assert [row for (row,) in rows] == np.flatnonzero(learned.predict(new)).tolist() == [3, 4, 5]


def test_sqlite_s_datetime_mends_times_stored_with_a_t():
    data = trial()
    data["seen"] = pd.Timestamp("2024-03-01 12:00") + pd.to_timedelta((data.x1 * 99).round(), "min")
    learned = fit(data, "y ~ seen", centering="mean")
    stored = data.assign(seen=data.seen.dt.strftime("%Y-%m-%dT%H:%M:%S"))
    condition = learned.rule.to_sql().replace('"seen"', 'datetime("seen")')
    assert by_sql(stored, condition).tolist() == (learned.predict(data) > 0).tolist()

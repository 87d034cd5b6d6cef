"""A rule that is stated as it prints selects the rows that the rule does."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import fit, trial
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sigtest import SigtestError, SigtestWarning, load, sigheterogeneity
from sigtest.errors import Notes, quietly
from sigtest.formula.conditions import parse_condition
from sigtest.formula.encoder import learn_encoder
from sigtest.formula.parsing import parse_formula
from sigtest.models.base import predict
from sigtest.rules.boxes import Box, BoxRule, Condition, Node
from sigtest.rules.policy import Policy
from sigtest.rules.stated import stated_rule
from sigtest.rules.thresholds import threshold_between

QUICK = {"centering": "mean", "inference": "normal"}
AWKWARD = [
    *("18-24", "4.2", "007", "unknown", "missing", "everyone", "x", "g", "True", "not", "-1", "a"),
    *("don't know", 'say "no"', "'a'", "a, b", "{a}", "a)", "(a", "a (b)", "a or b", "a or", " a"),
    *("< 50", ">= 65", "a <= b", "a & b", "a|b", "a\\b", "a\nb", "a:b", "`a`", "Zürich", "50%"),
]
TERMS = [
    *("x", "`net income`", "`a:b`", "`is it > 3?`", "g", "grade", "stars", "flag", "day", "time"),
    *(
        "wait",
        "C(k)",
        "C(day)",
        "log(`net income`)",
        "I(x > 0)",
        "I((x > 0) & (k < 3))",
        "{x + k}",
        "{x > k}",
        "{(x > 0) | (k < 3)}",
    ),
    *(
        "cut(k, [1, 2, 3, 4])",
        "g:flag",
        "C(k):flag",
        "x:k",
        "flag:x",
        "g:x",
        "scale(x)",
        "C(k):C(z)",
    ),
    *("poly(x, 2)", "bs(k, df=3)", "day.dt.month", "ifelse(x > 0, 'a b', 'c')", "z"),
]


def awkward_frame(levels, rng, n=80):
    k = rng.integers(0, 6, n)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=n) * 10.0 ** rng.integers(-7, 7),
            "net income": rng.uniform(1, 9, n),
            "a:b": rng.integers(-5, 5, n),
            "is it > 3?": rng.integers(0, 2, n),
            "g": rng.choice(np.array(levels, dtype=object), n),
            "grade": pd.Categorical.from_codes(rng.integers(0, 6, n), levels, ordered=True),
            "stars": pd.Categorical(rng.integers(0, 6, n), [5, 4, 3, 2, 1, 0], ordered=True),
            "flag": pd.array(rng.random(n) < 0.5, dtype="boolean"),
            "day": pd.Timestamp("2020-01-05") + pd.to_timedelta(20 * k, "D"),
            "time": pd.Timestamp("2020-01-05", tz="Asia/Tokyo")
            + pd.to_timedelta(rng.integers(0, 10**5, n), "s"),
            "wait": pd.to_timedelta(rng.integers(-(10**5), 10**6, n), "s"),
            "k": k,
            "z": rng.integers(0, 2, n),
        }
    )
    return frame.mask(rng.random(frame.shape) < 0.1)


def random_condition(features, j, rng):
    feature, values = features.columns[j], features.column(j)
    has_gaps, present = np.isnan(values).any(), np.unique(values[~np.isnan(values)])
    missing = bool(has_gaps and rng.random() < 0.4)
    if feature.categorical:
        count = len(feature.levels)
        size = int(rng.integers(not missing, count + (has_gaps and not missing)))
        first = int(rng.integers(0, count - size + 1))
        levels = np.sort(rng.permutation(count)[:size]) if rng.random() < 0.5 else range(size)
        levels = [first + k for k in levels] if isinstance(levels, range) else levels.tolist()
        return Condition(j, levels=tuple(levels), missing=missing)
    places = np.sort(rng.choice(len(present) - 1, min(2, len(present) - 1), replace=False))
    cuts = [threshold_between(present[k], present[k + 1], feature.kind) for k in places]
    ranges = [(-math.inf, cuts[0]), (cuts[0], math.inf), *[tuple(cuts)] * (len(cuts) == 2)]
    ranges += [(math.inf, math.inf)] if missing else [(-math.inf, math.inf)] * int(has_gaps)
    return Condition(j, *ranges[rng.integers(len(ranges))], missing=missing)


@settings(max_examples=50, deadline=None, derandomize=True, phases=[Phase.generate])
@given(
    st.lists(st.sampled_from(AWKWARD), min_size=6, max_size=6, unique=True),
    st.integers(0, 2**32 - 1),
    st.sampled_from([[1], [2], [1, 1], [1, 1, 1], [2, 1], [3, 2, 3], [3] * 5]),
)
def test_any_readable_rule_selects_the_same_rows_when_stated(levels, seed, sizes):
    rng = np.random.default_rng(seed)
    frame, terms = awkward_frame(levels, rng), rng.choice(TERMS, sum(sizes), replace=False)
    with quietly():
        parsed = parse_formula("k ~ " + " + ".join(terms), frame, (), {})
        encoder, features = learn_encoder(parsed.terms, frame, Notes())
        varied = [j for j, x in enumerate(features.arrays) if pd.Series(x).nunique() > 1]
        picks = np.split(rng.permutation(varied)[: sum(sizes)], np.cumsum(sizes)[:-1])
        boxes = [Box(tuple(random_condition(features, int(j), rng) for j in x), 1.0) for x in picks]
        rule = BoxRule(tuple(boxes), (Node(-1, None),))
        text = "\n".join(Policy(encoder, rule, False, False, np.zeros(0)).lines())
        stated = parse_condition(text, frame, {})
        again, values = learn_encoder([(x,) for x in stated.comparisons], frame, Notes())
    found = predict(stated_rule(stated, again), values)
    assert found.tolist() == rule.evaluate(features.block(slice(0, len(frame)))).tolist(), text


def banded(seed=0):
    data = trial(seed=seed)
    data["g"] = np.resize(["18-24", "4.2", "unknown", "it's 65+"], len(data))
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.index % 11, "D")
    return data.assign(k=data.index % 40, now=(data.index % 3 == 0).astype(int))


@pytest.mark.parametrize(
    ("condition", "levels"),
    [
        ("g in {18-24, unknown}", ["18-24", "unknown"]),
        ("g in [4.2, 'unknown']", ["4.2", "unknown"]),
        ("g %in% c(4.2, unknown)", ["4.2", "unknown"]),
        ("g = 18-24 | g == it's 65+", ["18-24", "it's 65+"]),
        ("g not in {4.2,unknown}", ["18-24", "it's 65+"]),
        ("g = 4.2 or missing", ["4.2"]),
    ],
)
def test_levels_that_look_like_arithmetic_are_levels(condition, levels):
    data = banded()
    result = fit(data, "y ~ x2", subgroup=condition, **QUICK)
    assert result.predict(data).tolist() == data.g.isin(levels).tolist()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("g in {18-25, unknown}", "'18-25' is no level of 'g'. Did you mean '18-24'"),
        ("g in [18-24, 'unknown']", "'18 - 24' is no level of 'g'"),
        ("gg in {18-24}", "'gg' is not a column"),
        ("g = not known", "'not known' is no level"),
        ("k in {18-24, 30}", "a range as in 18 <= age <= 24"),
        ("k in {'18', 30}", "no value of 'k', which holds numbers"),
        ("x1 > 0 and x2 > 0 or missing", "Bracket the one that it belongs to"),
        ("weight 0.5: x1 > 0", "does not state one group"),
        ("high: x1 > 0\nlow: x1 < 0", "for sigheterogeneity"),
    ],
)
def test_what_cannot_be_matched_is_refused(condition, message):
    with pytest.raises(SigtestError, match=message):
        fit(banded(), "y ~ x2", subgroup=condition, **QUICK)


def with_effect(seed):
    data = banded(seed)
    helped = (data.g != "18-24") & (data.day >= "2020-01-04") | (data.x1 > 1)
    data["y"] = 3 * data.w * np.where(helped, 1, -1) + data.x2
    return data.assign(x1=data.x1.mask(data.index % 13 == 0))


@pytest.mark.parametrize(
    "given", [{}, {"max_depth": 4}, {"reference": "all"}, {"reference": "now"}], ids=str
)
def test_a_learned_rule_is_stated_on_new_data(given, tmp_path):
    learned, new = fit(with_effect(0), "y ~ g + day + x1", **QUICK, **given), with_effect(1)
    for subgroup in (learned.rule, str(learned.rule)):
        result = fit(new, "y ~ x2", subgroup=subgroup, **QUICK)
        assert result.predict(new).equals(learned.predict(new))
    result.save(tmp_path / "rule")
    assert load(tmp_path / "rule").predict(new).equals(learned.predict(new))
    assert str(result.rule) == str(learned.rule)


def test_high_and_low_groups_are_stated():
    data, new, given = with_effect(0), with_effect(1), {"treatment": "w", **QUICK}
    learned = sigheterogeneity("y ~ g + day + x1", data, **given)
    first = sigheterogeneity("y ~ x2", new, subgroup="x1 > 0", **given)
    for earlier in (learned, first):
        result = sigheterogeneity("y ~ x2", new, subgroup=earlier.rule, **given)
        assert result.predict(new).equals(earlier.predict(new))
        assert result.rule == earlier.rule


def test_a_rule_is_questioned_on_its_own_data_and_where_its_words_change_meaning():
    learned = fit(trial(), "y ~ scale(x1)", **QUICK)
    with pytest.warns(SigtestWarning, match="was learned from, so the p-value is not valid"):
        fit(trial(), "y ~ x2", subgroup=learned.rule, **QUICK)
    shifted = trial(seed=1).assign(x1=lambda x: x.x1 + 1)
    with pytest.raises(SigtestError, match=r"differ from its predictions.*test\(\)"):
        fit(shifted, "y ~ x2", subgroup=learned.rule, **QUICK)

"""What a formula's terms compute, on the first data and on new data."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import METHODS, assert_same, trial
from inputs import QUICK, encode, quick, read, refused

from sigtest import SigtestError, sigsubgroup


def sample(seed):
    frame = trial(120, seed, effect=2.0)
    return frame.assign(
        k=(frame.x2 * 2).round().astype(int),
        pos=np.exp(frame.x1),
        gap=frame.x1.mask(frame.x2 > 1),
        flag=frame.x2 > 0,
        grade=pd.cut(frame.x1, [-9, -1, 0, 9], labels=["low", "mid", "high"]),
        town=frame.region.mask(frame.x2 > 1),
        **{"visit.date": pd.Timestamp("2020") + pd.to_timedelta(frame.index * 9, unit="D")},
    )


FIRST, LATER = sample(0), sample(1)


def doubled(values):
    return 2 * values


def assert_values(found, expected):
    found, expected = (pd.Series(np.asarray(x, dtype=object)) for x in (found, expected))
    assert found.isna().tolist() == expected.isna().tolist()
    assert found.dropna().tolist() == pytest.approx(expected.dropna().tolist())


VALUES = {
    "log(pos)": lambda f: f.x1,
    "log(pos, 2)": lambda f: f.x1 / math.log(2),
    "np.log1p(pos)": lambda f: np.log1p(f.pos),
    "sqrt(pos)": lambda f: f.pos**0.5,
    "round(x1, digits=1)": lambda f: f.x1.round(1),
    "center(gap)": lambda f: f.gap - FIRST.gap.mean(),
    "scale(gap)": lambda f: (f.gap - FIRST.gap.mean()) / FIRST.gap.std(),
    "I(center(x1) - center(x2))": lambda f: f.x1 - FIRST.x1.mean() - f.x2 + FIRST.x2.mean(),
    "I(k^2)": lambda f: f.k * f.k,
    "I(-k^2 + 1)": lambda f: 1 - f.k * f.k,
    "{x1 / 2}": lambda f: f.x1 / 2,
    "I((x1 > 0) + (x2 > 0))": lambda f: 1 * (f.x1 > 0) + 1 * (f.x2 > 0),
    "I(-flag)": lambda f: -1 * f.flag,
    "I(gap > 0)": lambda f: (f.gap > 0).astype(object).mask(f.gap.isna()),
    "is.na(gap)": lambda f: f.gap.isna(),
    "I(~is.na(gap))": lambda f: f.gap.notna(),
    "I(is.na(x1) | (gap > 0))": lambda f: (f.gap > 0).astype(object).mask(f.gap.isna()),
    "ifelse(is.na(gap), 0, gap)": lambda f: f.gap.fillna(0),
    "ifelse(k == 1, NA, k)": lambda f: f.k.mask(f.k == 1),
    'ifelse(flag, NA, "a ~ b.^")': lambda f: np.where(f.flag, None, "a ~ b.^"),
    'town.fillna("none")': lambda f: f.town.fillna("none"),
    'region.isin(["East"])': lambda f: f.region == "East",
    "region.str.lower()": lambda f: f.region.str.lower(),
    'I(grade > "low")': lambda f: f.x1 > -1,
    "visit.date.dt.year": lambda f: f["visit.date"].dt.year,
    "C(k > 0)": lambda f: f.k > 0,
    "x1:gap": lambda f: f.x1 * f.gap,
    "flag:x1": lambda f: f.flag * f.x1,
    "town:flag": lambda f: f.town + ":" + f.flag.astype(str),
}


@pytest.mark.parametrize("term", VALUES)
def test_a_term_has_its_value_on_any_rows(term):
    reader, features = read(f"y ~ {term}", FIRST)
    assert_values(features.squeeze(axis=1), VALUES[term](FIRST))
    later = LATER.assign(grade=LATER.grade.astype(str))
    assert_values(encode(reader, later).iloc[:, 0], VALUES[term](LATER))
    for row in (LATER.x1.argmax(), LATER.x2.argmax()):  # the second has the gaps
        assert_values(encode(reader, LATER.iloc[[row]]).iloc[0], [VALUES[term](LATER)[row]])


@pytest.mark.parametrize("term", ["poly(gap, 3)", "bs(gap, df=4)", "cr(gap, df=4)"])
def test_a_basis_is_fixed_by_the_first_data(term):
    formulaic = pytest.importorskip("formulaic")
    reader, features = read(f"y ~ {term}", FIRST)
    expected = formulaic.model_matrix(f"0 + {term}", FIRST[["gap"]].dropna())
    np.testing.assert_allclose(features.dropna(), expected, atol=1e-12)
    assert features.isna().all(axis=1).equals(FIRST.gap.isna())
    for row in (0, FIRST.x2.argmax()):
        np.testing.assert_allclose(encode(reader, FIRST.iloc[[row]]), features.iloc[[row]])
    assert np.isfinite(encode(reader, pd.DataFrame({"gap": [-50.0, 50.0]}))).all(axis=None)


@pytest.mark.parametrize("function", ["C", "factor", "as.factor"])
def test_numbers_as_levels(function):
    _, features = read(f"y ~ k + {function}(k)", FIRST)
    assert list(features) == ["k", "C(k)"]
    assert features["C(k)"].cat.categories.tolist() == sorted(set(FIRST.k))


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("x1 * x2", "x1 x2 x1:x2"),
        ("(x1 + x2 + k)^2 - x1:k", "x1 x2 k x1:x2 x2:k"),
        ("flag / x1", "flag flag[True]:x1"),
        ("x1 %in% flag", "flag flag[True]:x1"),
        ("grade:x1", "grade[low]:x1 grade[mid]:x1 grade[high]:x1"),
        ("region * flag", "region flag region:flag"),
        ("x1 + x1 - 1", "x1"),
        ("0 + x1", "x1"),
        (".", "x1 x2 region k pos gap flag grade town visit.date"),
        (". - x1 - w - `visit.date` - (gap + pos + town + grade)", "x2 region k flag"),
        (" + ".join(["x1", "k"] * 30) + " - x1 + x2", "k x2"),
        ("1", ""),
    ],
)
def test_the_algebra_of_terms(terms, names):
    assert sorted(read(f"y ~ {terms}", FIRST)[1]) == sorted(names.split())


def test_a_category_times_a_number_gives_a_column_for_each_level():
    first = FIRST.assign(x1=FIRST.x1.mask(FIRST.town == "East", 0))
    reader, _ = read("y ~ town:x1", first)
    for frame in (first, LATER, LATER.iloc[:1]):
        features = encode(reader, frame)
        for level in ("East", "North", "South", "West"):
            expected = (frame.x1 * (frame.town == level)).mask(frame.town.isna())
            assert_values(features[f"town[{level}]:x1"], expected)


def test_crossed_levels_that_spell_alike_stay_apart():
    frame = FIRST.assign(a=np.where(FIRST.flag, "p:q", "p"), b=np.where(FIRST.flag, "r", "q:r"))
    assert read("y ~ a:b", frame)[1]["a:b"].nunique() == 2


def test_the_dot_leaves_out_every_column_with_another_role():
    rows = np.arange(120)
    frame = FIRST[["x1", "x2", "w", "pos"]].assign(
        s=rows % 2, c=rows // 2 * 10 + rows % 2, u=1.0, p=0.5, h=rows < 60, r=rows % 3 == 0
    )
    roles = {"strata": "s", "cluster": "c", "sample_weight": "u", "propensity": "p", "holdout": "h"}
    result = quick(frame, "log(pos) ~ .", **roles)
    assert sorted(result.rule.importance().index) == ["r", "x1", "x2"]


@pytest.mark.parametrize(
    ("outcome", "values"),
    [
        ("log(pos)", lambda f: f.x1),
        ("I(y - x2)", lambda f: f.y - f.x2),
        ("I(y > 0)", lambda f: f.y > 0),
        ("I(~(y > 0))", lambda f: f.y <= 0),
        ("scale(y)", lambda f: (f.y - FIRST.y.mean()) / FIRST.y.std()),
    ],
)
def test_a_transformed_outcome(outcome, values):
    result = quick(FIRST, f"{outcome} ~ x1 + x2")
    expected = quick(FIRST.assign(z=values(FIRST)), "z ~ x1 + x2")
    assert_same(result, expected)
    assert_same(result.test(LATER), expected.test(LATER.assign(z=values(LATER))))


def test_a_missing_text_outcome_is_not_a_non_event():
    assert len(quick(FIRST, 'I(town == "East") ~ x1').scores) == FIRST.town.count() < 120


@pytest.mark.parametrize("terms", ["1", "I(x1 > 99)"])
@pytest.mark.parametrize(
    "options",
    [
        {"max_depth": 2},
        *({"method": method, "centering": "auto"} for method in METHODS),
    ],
)
def test_without_covariates_the_subgroup_is_everyone(terms, options):
    frame = FIRST.assign(y=FIRST.x2 + 3 * FIRST.w)
    result = quick(frame, f"y ~ {terms}", **options)
    assert str(result.rule) == "everyone"
    assert result.predict(LATER[[]]).tolist() == [1] * 120


def test_the_callers_names_are_used_and_pickled():
    cuts, scale = [0.25], 3  # noqa: F841
    formula = "y ~ doubled(x1) + I(x2 * scale > cuts[0] * math.pi) + k.map(lambda v: v > cuts[0])"
    result = sigsubgroup(formula, FIRST, **QUICK, max_depth=1)
    assert str(result.rule).startswith("doubled(x1) >=")
    before = result.test(LATER)
    cuts[0] = 99
    for again in (result, pickle.loads(pickle.dumps(result))):
        assert_same(again.test(LATER), before)
        assert again.predict(LATER).equals(result.predict(LATER))


def test_whose_name_wins():
    assert_values(read("y ~ I(x1 * k)", FIRST, k=0)[1].squeeze(), FIRST.x1 * FIRST.k)
    assert_values(read("y ~ scale(x1)", FIRST, scale=doubled)[1].squeeze(), 2 * FIRST.x1)
    assert_values(read("y ~ log(pos)", FIRST, log=math.log)[1].squeeze(), FIRST.x1)


@pytest.mark.parametrize("name", ["frame", "context", "request", "notes", "code"])
def test_our_own_variables_are_not_visible(name):
    with refused(f"'{name}' is not a column"):
        sigsubgroup(f"y ~ I(x1 + {name})", FIRST, **QUICK)


@pytest.mark.parametrize(
    "term",
    ["I(x1 - x1.mean())", "I(x1 > x1.median())", "x1.rank()", "pd.qcut(x1, 4)", "I(x1 + vector)"],
)
def test_a_term_that_depends_on_other_rows_is_refused(term):
    with refused("depends on the other rows", "as a column"):
        read(f"y ~ {term}", FIRST, pd=pd, vector=FIRST.x2.to_numpy())


REFUSALS = {
    "y ~ I(!flag)": "Write ~",
    "y ~ I(x1 > 0 && flag)": "Write & between",
    "y ~ I(k > 0 & k < 3)": "Bracket each condition",
    "y ~ I(x1 > 0 and flag)": r"\(a > 0\) & \(b > 0\)",
    "y ~ I(k %% 2)": "x % 2",
    "y ~ I(k %/% 2)": "x // 10",
    'y ~ I(region %in% c("East"))': "isin",
    "y ~ d$x1": "name alone",
    "y ~ as.numeric(k)": r"astype\(float\)",
    "y ~ ns(x1, 3)": r"cr\(x",
    "y ~ I(x1 - mean(x1))": r"center\(x\)",
    "y ~ x1 + (1 | region)": "cluster=",
    "y ~ x1 + x1^2": r"I\(x1\^2\)",
    "y ~ (x1 + x2)^k": "whole number",
    "y ~ C(region, Sum)": r"Write C\(x\)",
    "y ~ log(x1)": r"'log\(x1\)' is undefined in \d+ rows",
    "y ~ I(1 / k)": "infinite",
    "y ~ log(region)": r"'log\(region\)' cannot be computed",
    "y ~ x1.sum()": "one value for each row",
    "y ~ visit.date:x1": "multiplies dates",
    "y ~ lag(x1)": "'lag', which is not defined",
    "y ~ regoin": "Did you mean 'region'",
    "y ~ . - regoin": "Did you mean 'region'",
    "y ~ x1 x2": "`x1` and `x2`",
    "y ~ region.str.strip().str.lower()": r"inside I\(\)",
    "y ~ (x1": "cannot be parsed",
    "y ~ x1 + w": "treatment 'w' is among the covariates",
    "y ~ x1:w": "treatment 'w' is among the covariates",
    "y ~ I(2 * y)": "outcome 'y' is among the covariates",
    "log(pos) ~ pos": "among the covariates",
    "w ~ x1": "both the outcome and the treatment",
    "y - x2 ~ x1": r"I\(after - before\)",
    "y + x2 ~ x1": "exactly one outcome",
    "y^2 ~ x1": "exactly one outcome",
    "poly(y, 2) ~ x1": "several columns",
    "~ x1": "needs an outcome",
    "y ~ x1 ~ x2": "one ~",
    "": "needs an outcome",
}


@pytest.mark.parametrize("formula", REFUSALS)
def test_a_wrong_formula_is_told_what_to_write(formula):
    with refused(REFUSALS[formula]):
        quick(FIRST, formula)


def test_the_remedy_for_an_offset_gives_the_difference_of_rates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.uniform(1, 5, 200), "w": np.arange(200) % 2})
    data["y"] = rng.poisson(data.time * (1 + data.w))
    with pytest.raises(SigtestError, match=r"I\(y / time\), with sample_weight='time'"):
        sigsubgroup("y ~ offset(log(time))", data, treatment="w")
    result = sigsubgroup(
        "I(y / time) ~ 1", data, treatment="w", sample_weight="time", subgroup="everyone"
    )
    totals = data.groupby("w").sum()
    assert result.effect == pytest.approx((totals.y / totals.time).diff()[1], rel=0.01)

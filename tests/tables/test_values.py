"""Awkward values in outcome, treatment, covariates and design columns."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, trial
from inputs import assert_like_clean, pair, quick, read, refused

from sigtest import SigtestWarning


@pytest.fixture
def clean():
    return pair()


def words(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize(
    ("dtype", "gap"), [(float, np.nan), (object, None), ("Float64", pd.NA), ("string", pd.NA)]
)
def test_an_effect_only_where_a_covariate_is_missing_is_found(clean, dtype, gap):
    for frame in clean:
        values = frame.region if dtype == "string" else frame.x2.round().clip(-1, 1)
        frame["z"] = values.astype(dtype).mask(frame.x1 > 0, gap)
    result = quick(clean[0], "y ~ z", max_depth=1)
    assert str(result.rule) == "z is missing"
    assert len(result.holdout) == result.test(clean[1]).nobs == 300
    np.testing.assert_array_equal(result.predict(clean[1]), clean[1].x1 > 0)


@pytest.mark.parametrize("names", [["y"], ["w"], ["x1", "x2", "region", "w", "y"]])
def test_incomplete_rows_are_dropped_before_the_split_and_counted(clean, names):
    def padded(frame):
        extra = frame.iloc[:6].assign(x1=np.inf, w=[0, 1] * 3).set_axis(np.arange(6) * 40 + 0.5)
        return pd.concat([frame, extra.drop(columns=names)]).sort_index()

    expected, result = quick(clean[0]), quick(padded(clean[0]))
    tested = result.test(padded(clean[1]))
    assert_same(result, expected)
    assert_same(tested, expected.test(clean[1]))
    for found in (result, tested):
        assert "Dropped 6 rows" in words(found)
        assert found.scores.index.tolist() == list(range(300))
    with refused("6 rows", f"'{names[-1]}' in 6", 'missing="drop"'):
        quick(padded(clean[0]), missing="raise")


def test_unequal_loss_is_warned_of(clean):
    lossy = clean[1].assign(y=clean[1].y.mask((clean[1].w == 1) & (clean[1].x2 > 0.5)))
    for use in (quick, quick(clean[0]).test):
        with pytest.warns(SigtestWarning, match="differ between arms.*0.0% of control"):
            assert "differ between arms" in words(use(lossy))


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e200])
@pytest.mark.parametrize("name", ["y", "x2"])
def test_infinite_values_are_refused(clean, name, value):
    result = quick(clean[0])
    clean[1].loc[3, name] = value
    for use in [quick, result.test] + [result.predict] * (name != "y"):
        with refused(f"'{name}' is infinite", "1 of its rows", "NaN"):
            use(clean[1])


@pytest.mark.parametrize("stray", ["1,5", "1,200", "12%", ".", "n/a", "about 3", "#DIV/0!"])
@pytest.mark.parametrize("name", ["y", "x2"])
def test_numbers_read_as_text_show_the_culprit(clean, name, stray):
    result = quick(clean[0])
    clean[1][name] = clean[1][name].round(1).astype(str).mask(clean[1].index == 7, stray)
    for use in [quick, result.test] + [result.predict] * (name != "y"):
        with refused(f"'{name}'", f"not numbers: '{stray}'\\.", "na_values"):
            use(clean[1])


@pytest.mark.parametrize(
    ("term", "dtype"), [("z", "category"), ("log(z)", object), ("I(z + z)", object)]
)
def test_numbers_read_as_text_never_become_categories(clean, term, dtype):
    text = clean[0].x2.abs().round(1).astype(str).str.replace(".", ",")
    with refused("'z'", "'0,1'", "decimal="):
        quick(clean[0].assign(z=text.astype(dtype)), f"y ~ {term}")


@pytest.mark.parametrize(
    ("levels", "term", "dtype"),
    [
        (["0", "1", "2", "3+"], "z", object),
        (["", "1", "2", ">8"], "z", object),
        (["01", "02", "03"], "z", object),
        ([f"{5 * i}-{5 * i + 4}" for i in range(15)], "z", object),
        ([f"site {i}" for i in range(20)], "z", object),
        ([f"{i}{room}" for i in range(1, 6) for room in "abcd"], "z", object),
        ([f"{i:05}" for i in range(20)], "z", "category"),
        ([f"{i:05}" for i in range(20)], "C(z)", object),
    ],
)
def test_codes_are_categories(clean, levels, term, dtype):
    frame = clean[0].assign(z=pd.Series(np.resize(levels, 300)).astype(dtype))
    assert read(f"y ~ {term}", frame)[1].z.astype(object).fillna("").tolist() == frame.z.tolist()


@pytest.mark.parametrize("twin", ["north", "North ", " NORTH"])
def test_a_level_typed_two_ways_is_warned_of(clean, twin):
    clean[0].loc[:40, "region"] = clean[0].region.replace("North", twin)
    for formula in ("y ~ x1 + region", 'y ~ x1 + I(region == "North")'):
        with pytest.warns(SigtestWarning, match=f"'region' differ only in case.*'{twin}'"):
            assert "kept apart" in words(quick(clean[0], formula))
    with pytest.warns(SigtestWarning, match="'region' differ only in case"):
        quick(clean[0], "y ~ x1", strata="region")
    _, features = read("y ~ I(region.str.strip().str.lower())", clean[0])
    assert features.iloc[:, 0].nunique() == 4


def coded(control, treated):
    return lambda frame: frame.assign(w=frame.w.map({0: control, 1: treated}))


def test_an_arm_typed_two_ways_is_refused(clean):
    first, later = map(coded("placebo", "drug"), clean)
    result = quick(first, treated="drug")
    with refused("'w'", "'Drug', 'drug'", "same way"):
        result.test(coded("placebo", "Drug")(clean[1]))
    later.loc[0, "w"] = "Drug "
    for use in (lambda frame: quick(frame, treated="drug"), result.test):
        with refused("'w'", "'Drug ', 'drug'", "str.strip"):
            use(later)


@pytest.mark.parametrize(
    ("control", "treated"),
    [(1, 2), (2, 1), ("No", "Yes"), ("placebo", "drug"), ("0", "1"), (-1, 1)],
)
def test_other_codings_need_naming(clean, control, treated):
    change = coded(control, treated)
    with refused(repr(control), repr(treated), "treated= and control="):
        quick(change(clean[0]))
    assert_like_clean(clean, change, treated=treated)
    assert_same(quick(change(clean[0]), control=control), quick(clean[0]))


def test_a_third_arm_is_left_out_and_counted(clean):
    def with_third(frame):
        return pd.concat([frame, frame.iloc[:30].assign(w=2)], ignore_index=True)

    for named in ({}, {"treated": 1}):
        with refused("0, 1, 2", "treated= and control="):
            quick(with_third(clean[0]), **named)
    result = quick(with_third(clean[0]), treated=1, control=0)
    tested = result.test(with_third(clean[1]))
    assert_same(result, quick(clean[0]))
    assert_same(tested, result.test(clean[1]))
    for found in (result, tested):
        assert "Left out 30 rows in other arms" in words(found)


def test_arms_that_do_not_exist(clean):
    with refused("'Drug'", "Did you mean 'drug'"):
        quick(coded("placebo", "drug")(clean[0]), treated="Drug")
    with refused("both 1"):
        quick(clean[0], treated=1, control=1)
    with refused("'w'", "'a', 'b'", "same way"):
        quick(clean[0]).test(coded("a", "b")(clean[1]))


@pytest.mark.parametrize(("name", "event"), [("y", "yes"), ("the`end", 'z "q" \\')])
def test_a_text_outcome_is_shown_how_to_write_it(clean, name, event):
    frame = clean[0].drop(columns="y").assign(**{name: np.where(clean[0].y > 0, event, "no")})
    with refused(f"'{name}' is text") as caught:
        quick(frame, f"Q({name!r}) ~ x1")
    advice = str(caught.value).partition("as in ")[2].replace("...", "x1")
    assert name != "y" or advice == 'I(y == "yes") ~ x1'
    assert_same(quick(frame, advice), quick(clean[0].assign(y=clean[0].y > 0), "y ~ x1"))


@pytest.mark.parametrize(
    ("change", "patterns"),
    [
        (lambda f: f[f.w == 1], ("'w' has only one arm",)),
        (lambda f: f.assign(y=3), ("'y' is constant", "Check")),
        (lambda f: f.iloc[:8], ("8 usable rows", "more data")),
        (lambda f: f.assign(y=np.nan), ("usable rows",)),
        (lambda f: f.assign(y=pd.Timestamp("2020")), ("'y' gives dates", "Subtract")),
    ],
)
def test_degenerate_trials_are_refused(clean, change, patterns):
    for use in (quick, quick(clean[0]).test):
        with refused(*patterns):
            use(change(clean[1]))


@pytest.mark.parametrize("value", [1.5, "same", True, np.nan, None, pd.NaT])
def test_an_idle_covariate_is_ignored_with_a_note(clean, value):
    result = quick(clean[0].assign(idle=value), "y ~ .")
    assert_same(result.test(clean[1]), quick(clean[0]).test(clean[1]))
    assert "constant or wholly missing: 'idle'" in words(result)


def test_a_text_identifier_is_named(clean):
    frame = clean[0].assign(**{"patient id": [f"P{i}" for i in range(300)]})
    with refused("'patient id' looks like an identifier", r"y ~ \. - `patient id`"):
        quick(frame, "y ~ .")
    assert_same(quick(frame, "y ~ . - `patient id`"), quick(clean[0]))


def test_a_category_of_200_levels_can_carry_the_rule():
    frame = trial(3000, effect=0)
    code = np.arange(3000) % 200
    frame["town"] = [f"town{k}" for k in code]
    frame["y"] += np.where(code % 2, 6, -6) * frame.w
    result = quick(frame, "y ~ x1 + town", max_depth=1)
    assert str(result.rule).startswith("town in {")
    assert np.mean(result.predict(frame) == code % 2) > 0.9


def test_a_rare_dummy_can_carry_the_rule():
    frame = trial(2000, effect=0).assign(rare=(np.arange(2000) % 100 < 3).astype(int))
    frame["y"] += np.where(frame.rare, 5, -0.5) * frame.w
    result = quick(frame, "y ~ .", max_depth=1)
    np.testing.assert_array_equal(result.predict(frame), frame.rare)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1e-6,
        lambda x: x * 1e12,
        lambda x: x + 1e12,
        lambda x: x.round(),
        lambda x: x.clip(lower=0).astype("float32"),
        lambda x: 1 + (x > 0) * 2.0**-52,
    ],
)
def test_the_printed_rule_selects_the_predicted_rows(clean, change):
    frames = [frame.assign(x1=change(frame.x1)) for frame in clean]
    result = quick(frames[0], "y ~ x1", max_depth=1)
    name, sign, cut = str(result.rule).split()
    assert (name, sign) == ("x1", ">=")
    for frame in (*frames, pd.DataFrame({"x1": np.nextafter(float(cut), [-np.inf, float(cut)])})):
        np.testing.assert_array_equal(result.predict(frame), frame.x1 >= float(cut))


@pytest.mark.parametrize("change", [lambda y: y + 1e6, lambda y: y * 1e-6])
def test_the_outcomes_units_do_not_matter(clean, change):
    first, later = (frame.assign(y=change(frame.y)) for frame in clean)
    expected, result = quick(clean[0], centering="auto"), quick(first, centering="auto")
    assert str(result.rule) == str(expected.rule)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=1e-5, abs=0)
    assert result.test(later).statistic == pytest.approx(expected.test(clean[1]).statistic)


def test_a_stratum_with_one_arm_is_left_out(clean):
    def with_island(frame):
        return pd.concat([frame, frame.iloc[:20].assign(region="Isle", w=1)], ignore_index=True)

    expected = quick(clean[0], "y ~ x1", strata="region")
    with pytest.warns(SigtestWarning, match="20 rows.*'region'.*'Isle'"):
        result = quick(with_island(clean[0]), "y ~ x1", strata="region")
    with pytest.warns(SigtestWarning, match="20 rows.*'region'.*'Isle'"):
        tested = result.test(with_island(clean[1]))
    assert_same(result, expected)
    assert_same(tested, expected.test(clean[1]))


@pytest.mark.parametrize("value", [0.0, 1.0, 50.0])
def test_a_certain_assignment_is_refused(clean, value):
    first, later = (frame.assign(p=0.5) for frame in clean)
    later.loc[4, "p"] = value
    for use in (lambda frame: quick(frame, propensity="p"), quick(first, propensity="p").test):
        with refused("'p'", "1 row", "remove"):
            use(later)


@pytest.mark.parametrize("arm", [0, 1])
def test_a_subgroup_lacking_an_arm_is_not_testable(clean, arm):
    result = quick(clean[0], holdout=0)
    later = clean[1][(result.predict(clean[1]) == 0) | (clean[1].w == arm)]
    for use in (result.test, lambda frame: quick(clean[0], holdout=frame)):
        with pytest.warns(SigtestWarning, match="Not testable"):
            found = use(later)
        assert found.pvalue == 1
        assert "not testable" in words(found).lower()


def test_every_way_to_give_a_holdout_agrees(clean):
    frame = clean[0].assign(late=np.arange(300) >= 150)
    expected = quick(frame, "y ~ .", holdout="late")
    assert expected.holdout.tolist() == frame.late.tolist()
    for mask in (frame.late.to_numpy(), frame.late.astype(int).tolist(), frame.late[::-1]):
        assert_same(quick(frame, holdout=mask), expected)
    with refused("another index", "to_numpy"):
        quick(frame, holdout=frame.late.set_axis(frame.index + 1))
    with refused("'x1' must be True or False"):
        quick(frame, holdout="x1")


def test_assigned_clusters_must_lie_within_strata(clean):
    rows = np.arange(300)
    frame = clean[0].assign(school=rows // 6, w=rows // 6 % 2, block=rows // 2)
    with refused("'block' varies within clusters of 'school'", "unique"):
        quick(frame, strata="block", cluster="school")

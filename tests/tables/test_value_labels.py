"""A labelled column gives the result of its plain equivalent, or advice on how to get that."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import fit, numbers, trial
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from sigtest import SigtestError, SigtestWarning, subgroup_table
from sigtest.tables.labels import STATA, variable_labels
from sigtest.tables.rframes import RVector, to_series

QUICK = {"centering": "linear", "inference": "normal"}
WORDS = ["low", "18-24", "don't know", "a, b", "Zürich", "2 or more", "(none)"]


def from_stata(data, labels, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels, version=118)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


def from_haven(values, labels, **attributes):
    def text(words):
        return RVector("character", np.array(words, dtype=object))

    codes = RVector("double", np.array(list(labels), float), {"names": text([*labels.values()])})
    others = {name: RVector("double", np.array(x, float)) for name, x in attributes.items()}
    given = {"class": text(["haven_labelled"]), "labels": codes, **others}
    return to_series(RVector("double", np.array(values, float), given), len(values))


@settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.permutations(WORDS), st.integers(0, 99), st.sampled_from(["stata", "spss"]))
def test_a_labelled_column_gives_the_plain_result_in_every_role(words, seed, source):
    rng, plain = np.random.default_rng(seed), trial(300, seed).drop(columns="region")
    plain = plain.assign(event=(plain.y > 0) * 1.0, k=rng.integers(1, 4, 300))
    plain["k"] = plain.k.mask(plain.index % 25 == 0)
    labels = {
        "event": {0: words[0], 1: words[1]},
        "w": {0: words[2], 1: words[3]},
        "k": dict(enumerate(words[4:], 1)),
    }
    if source == "stata":
        data = from_stata(plain, labels)
    else:
        columns = {x: from_haven(plain[x].fillna(8), labels[x], na_values=[8]) for x in labels}
        data = plain.assign(**columns)
    calls = [
        (f"I(event == {words[1]!r}) ~ x1", "event ~ x1", {}, {}),
        ("y ~ C(k)", "y ~ C(k)", {"subgroup": "everyone"}, {"subgroup": "everyone"}),
        (f"y ~ x1 + I(k == {words[5]!r})", "y ~ x1 + I(k == 2)", {}, {}),
        ("y ~ x1", "y ~ x1", {"strata": "k"}, {"strata": "k"}),
        ("y ~ x2", "y ~ x2", {"subgroup": f"k != {words[4]!r}"}, {"subgroup": "k != 1"}),
    ]
    for formula, plain_formula, own, others in calls:
        found = fit(data, formula, treated=words[3], **QUICK, **own)
        assert numbers(found) == pytest.approx(
            numbers(fit(plain, plain_formula, **QUICK, **others))
        )


def test_a_label_never_merges_codes_or_hides_one():
    series = from_haven([1, 2, 3, 4], {1: "A", 2: "A", 3: "B", 4: ""})
    assert series.tolist() == ["A (1)", "A (2)", "B", "4"]


def test_a_scale_with_one_stata_label_gets_advice_that_works():
    plain = trial().assign(age=np.resize(np.arange(18, 91), 600))
    labels = {"age": {90: "90 or older"}}
    data, advice = from_stata(plain, labels), "convert_categoricals=False"
    with pytest.warns(SigtestWarning, match=f"'age' holds numbers.*'90 or older'.*{advice}"):
        fit(data, "y ~ x1 + age", **QUICK)
    for formula, given_too in (
        ("y ~ log(age)", {}),
        ("age ~ x1", {}),
        ("y ~ x1", {"sample_weight": "age"}),
    ):
        with pytest.raises(SigtestError, match=advice):
            fit(data, formula, **given_too)
    stated = fit(data, "y ~ x2", subgroup="age >= 65", **QUICK)
    assert stated.predict(data).tolist() == (plain.age >= 65).tolist()
    mended = from_stata(plain, labels, convert_categoricals=False)
    assert len(subgroup_table("y ~ age", mended, treatment="w").tidy()) == 4


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        ({"years": "Follow-up (days)"}, []),
        ({"fuYrs": "Days of follow-up"}, []),
        ({"years": "Follow-up (days)", "days": "Follow-up (days)"}, ["days"]),
        ({"income": "Income", "logged": "Income"}, ["income"]),
        ({"age_years": "Age at day 0", "time": "Days to death"}, ["age_years", "time"]),
    ],
)
def test_a_label_that_was_copied_from_another_column_is_not_used(labels, kept):
    frame = pd.DataFrame(columns=list(labels))
    frame.attrs[STATA] = labels
    assert list(variable_labels(frame, labels)) == kept

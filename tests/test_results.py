import copy
import pickle

import numpy as np
import pytest
from helpers import FORMULA, assert_same, fit, trial


@pytest.fixture(scope="module")
def result():
    return fit(trial())


def test_statsmodels_members(result):
    assert result.params.to_dict() == {"effect": result.effect, "lift": result.lift}
    assert result.bse["effect"] == result.se
    assert result.effect / result.se == pytest.approx(result.statistic)
    share_variance = result.share * (1 - result.share) / 299
    variance = (result.share * result.se) ** 2 + result.effect**2 * share_variance
    assert result.bse["lift"] ** 2 == pytest.approx(variance)
    assert list(result.tvalues) == [result.statistic] * 2
    assert list(result.pvalues) == [result.pvalue] * 2
    assert (result.nobs, result.cov_type) == (300, "HC2")
    assert (result.model.endog_names, result.model.formula) == ("y", FORMULA)
    assert result.lift == pytest.approx(result.effect * result.share)


def test_tidy_and_glance(result):
    tidy = result.tidy(alpha=0.1).set_index("term")
    assert list(tidy) == ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]
    np.testing.assert_array_equal(tidy[["conf.low", "conf.high"]], result.conf_int(0.1))
    assert list(result.tidy(secondary=True).term[2:]) == [
        "everyone",
        "outside",
        "heterogeneity",
        "overall",
        "difference",
    ]
    row = result.glance().iloc[0]
    assert (row["p.value"], row["nobs"], row["method"]) == (result.pvalue, 300, "tree")


def test_results_are_immutable(result):
    with pytest.raises(AttributeError):
        result.pvalue = 0
    scores, params = result.scores, result.params
    scores.iloc[0] = params.iloc[0] = 123
    assert 123 not in (result.scores.iloc[0], result.params.iloc[0])


def test_results_do_not_follow_later_changes_to_the_frame():
    y = np.random.default_rng(0).normal(size=100)
    data = trial(100)
    data["y"] = y
    result = fit(data, treatment=None, holdout=0)
    data.loc[:, "y"] = 0.0
    assert result.scores.std() > 0.5


def test_pickle_and_copy(result):
    for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        assert str(twin) == str(result)
        assert_same(twin.test(trial(seed=1)), result.test(trial(seed=1)))


def test_the_summary_reads_from_the_finding_to_the_settings(result):
    text = str(result.summary())
    parts = [str(result.rule), "Result: significant", f"{result.effect:.4f}", "Outside"]
    parts += ["Difference", "Everyone", "Treated", "600: 300 training", "Centering", "Seed"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)
    assert max(map(len, text.splitlines())) <= 78
    assert len(text.splitlines()) <= 30
    assert repr(result) == text
    assert result._repr_html_() == result.summary().as_html()


def test_predict_needs_only_covariates_and_keeps_the_index(result):
    new = trial(50, seed=2).drop(columns=["y", "w"]).set_axis(range(100, 0, -2))
    selected = result.predict(new)
    assert selected.index.equals(new.index)
    assert list(selected) == list(new.eval(str(result.rule)).astype(int))

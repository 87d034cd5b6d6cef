"""The ratio of a logged outcome, and arms that unequal chances confound."""

import numpy as np
import pytest
from helpers import fit, trial

QUICK = {"subgroup": "x1 > 0", "centering": "mean", "inference": "normal"}


def weeks(seed=0):
    return trial(400, seed).assign(weeks=lambda d: np.exp(d.y + 9), before=lambda d: np.exp(d.x2))


def rows(result):
    return result.tidy(secondary=True).set_index("term")[["estimate", "conf.low", "conf.high"]]


@pytest.mark.parametrize(
    "outcome",
    [
        *("np.log(weeks)", "log2(weeks)", "log10(weeks)", "log(weeks, 3)", "log(weeks / 52)"),
        *("log1p(weeks - 1)", "I(100 * log(weeks))", "I(log(weeks) - log(7 + 0 * before))"),
    ],
)
def test_the_ratio_of_a_logged_outcome_has_no_unit_and_no_base(outcome):
    natural, result = (fit(weeks(), f"{x} ~ x1", **QUICK) for x in ("log(weeks)", outcome))
    np.testing.assert_allclose(rows(result).loc["ratio"], np.exp(rows(natural).loc["effect"]))
    assert "ratio of geometric means" in str(result)


@pytest.mark.parametrize("given", [("simultaneous", "tree"), ("adaptive", "auto")])
def test_it_allows_for_the_rules_choice_as_the_effect_does(given):
    given = dict(zip(("evaluation", "method"), given, strict=True))
    found = rows(fit(weeks(), "log2(weeks) ~ x1", centering="mean", margin=0.1, **given))
    np.testing.assert_allclose(
        found.loc["ratio"], 2 ** found.loc["observed" if "observed" in found.index else "effect"]
    )


def test_a_column_that_r_computed_is_known_by_its_name():
    data = weeks().assign(**{"log10(own(weeks))": lambda d: np.log10(d.weeks)})
    found = rows(fit(data, "`log10(own(weeks))` ~ x1", **QUICK))
    np.testing.assert_allclose(found.loc["ratio"], 10 ** found.loc["effect"])


def test_other_functions_of_a_logarithm_have_no_ratio_of_means():
    assert "ratio" not in rows(fit(weeks(), "sqrt(log(weeks)) ~ x1", **QUICK)).index
    assert "risk ratio" in str(fit(weeks(), "I(log(weeks) > 9) ~ x1", **QUICK))


@pytest.mark.parametrize(
    ("given", "is_confounded"),
    [({"propensity": "p"}, True), ({"strata": "frail"}, True), ({"strata": "region"}, False)],
)
def test_plain_means_are_called_confounded_where_the_chances_differ(given, is_confounded):
    dask = pytest.importorskip("dask.dataframe")

    def sample(seed):
        data = weeks(seed).assign(frail=lambda d: d.x2 > 0, p=lambda d: 0.2 + 0.6 * d.frail)
        return data.assign(w=np.random.default_rng(seed + 9).binomial(1, data.p))

    result = fit(sample(0), "log(weeks) ~ x1", **given, **QUICK)
    lazy = result.test(dask.from_pandas(sample(1), npartitions=2))
    assert ["confounded" in str(x) for x in (result, lazy)] == [is_confounded] * 2
    np.testing.assert_allclose(rows(lazy).loc["ratio"], np.exp(rows(lazy).loc["effect"]))

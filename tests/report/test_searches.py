"""What is printed after a search, against a reference, and for several arms."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, fit, observed, trial
from scipy import stats
from statsmodels.iolib.summary2 import summary_col

from sigtest import SigtestWarning, compare_arms, load, sigheterogeneity

SEARCH = {"evaluation": "simultaneous", "centering": "linear", "n_jobs": 1}
LIMITS = ["conf.low", "conf.high"]


def printed(result, label):
    line = next(x for x in str(result).splitlines() if x.startswith(label) and "[" in x)
    return [float(x.strip("[],")) for x in line.removeprefix(label).split()]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_observed_and_the_shrunken_estimate_each_have_their_own_row(sign, tmp_path):
    data = trial(effect=0.4).assign(y=lambda d: sign * d.y)
    result = fit(data, alternative="greater" if sign > 0 else "less", **SEARCH)
    plain, limits = observed(result), result.conf_int().loc["effect"].tolist()
    assert plain.estimate == pytest.approx(result.scores[result.predict(data) == 1].mean())
    expected = plain[["estimate", "std.error", *LIMITS, "statistic", "p.value"]].tolist()
    assert printed(result, "Subgroup, as observed") == pytest.approx(expected, abs=0.006)
    expected = [result.effect, result.se, *limits]
    assert printed(result, "To expect in a new trial") == pytest.approx(expected, abs=1e-3)
    near, far = limits[::sign]
    posterior = result.effect - sign * stats.norm.isf(0.025) * result.se
    assert 0.025 < result.pvalue < 0.25  # so the 95% limit reaches zero, and the 50% one is free
    assert near == 0 < sign * posterior
    near = result.conf_int(0.5).loc["effect"].tolist()[::sign][0]
    assert near == pytest.approx(result.effect - sign * stats.norm.isf(0.25) * result.se)
    assert sign * far >= sign * plain[LIMITS].tolist()[::sign][1]
    assert result.bse["lift"] == pytest.approx(result.share * result.se)
    assert result.statistic == plain.statistic
    written = pd.read_csv(io.StringIO(result.summary().as_csv())).set_index("item").estimate
    assert written["observed"] == pytest.approx(plain.estimate)
    result.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(load(tmp_path / "fit").conf_int(), result.conf_int())


def test_a_failed_search_leads_with_that_and_marks_its_candidate_in_every_plot():
    data = trial(effect=0).assign(time=lambda d: np.exp(d.y - 0.3 * d.w), died=True)
    result = fit(data, "Surv(time, died) ~ x1 + region", horizon=2, **SEARCH)
    assert result.pvalue > 0.05
    assert 0 < result.share < 1
    first, second = str(result).splitlines()[2:4]
    assert first.startswith("Result: not significant")
    overall = result.tidy(secondary=True).set_index("term").estimate["overall"]
    assert float(second.split()[5].strip(",")) == pytest.approx(overall, abs=0.006)
    for text in (result.summary().as_latex(), result.summary()._as_markdown()):
        assert text.index("not significant") < text.index("no finding")
    for kind in ("effects", "survival", "tree", "rule", "importance"):
        assert "no finding" in " ".join(result.plot(kind).get_title("left").split())
    assert result.plot().get_yticklabels()[0].get_text() == "Everyone"


def test_a_failed_search_for_heterogeneity_points_to_the_table():
    result = sigheterogeneity(FORMULA, trial(effect=0), treatment="w", **SEARCH)
    assert "subgroup_table()" in str(result)
    assert "Most evidence" not in str(result)


def test_against_a_reference_it_gives_the_gain_per_head_and_the_reversed_sign():
    result = fit(trial().assign(now=lambda d: d.x2 > 0), reference="now", centering="mean")
    expected = [result.lift, result.bse["lift"], *result.conf_int().loc["lift"]]
    assert printed(result, "Gain per head") == pytest.approx(expected, abs=1e-3)
    for text in (str(result), result.summary().as_latex()):
        assert "For those whom the reference treats" in " ".join(text.split())


def test_several_arms_take_labels_and_have_a_budget_each():
    data = trial().assign(arm=lambda d: np.where(d.w == 0, "C", np.where(d.index % 2, "A", "B")))
    result = compare_arms(FORMULA, data, treatment="arm", control="C", budget=0.3, centering="mean")
    labels = {"arm = A": "Coupon", "arm = C": "Nothing"}
    summary = result.summary(labels=labels)
    for text in (str(summary), summary.as_latex(), result.methods_text(labels)):
        assert all(x in " ".join(text.split()) for x in ("Coupon", "Nothing", "for each arm"))
    assert result.plot(labels=labels).get_yticklabels()[0].get_text().startswith("Coupon")


def test_each_searched_arm_has_its_observed_and_its_shrunken_estimate():
    data = trial().assign(arm=lambda d: np.where(d.w == 0, "C", np.where(d.index % 2, "A", "B")))
    data.loc[0, "arm"] = "tiny"
    with pytest.warns(SigtestWarning, match="tiny"):
        result = compare_arms("y ~ x1", data, treatment="arm", control="C", **SEARCH)
    written = pd.read_csv(io.StringIO(result.summary().as_csv())).iloc[0]
    assert written["observed.low"] == pytest.approx(observed(result["A"])["conf.low"])
    assert printed(result, "A ")[1] == pytest.approx(observed(result["A"]).estimate, abs=1e-3)
    assert printed(result, "  to expect in a new trial")[0] == pytest.approx(
        result["A"].effect, abs=1e-3
    )


def test_an_event_that_is_an_expression_leaves_no_code_in_a_paper():
    data = trial().assign(AVAL=lambda d: np.exp(d.y), CNSR=lambda d: (d.index % 9 == 0) * 1)
    result = fit(data, "Surv(AVAL, CNSR == 0) ~ x1", horizon=1, subgroup="x1 > 0")
    assert "Outcome: Time to event." in result.summary().as_latex()
    assert "CNSR" not in result.methods_text()


def test_a_stated_split_calls_undecided_rows_unknown():
    data = trial().assign(x1=lambda d: d.x1.mask(d.index < 60))
    result = sigheterogeneity(FORMULA, data, treatment="w", subgroup="x1 > 0", centering="mean")
    assert "Condition unknown" in str(result)
    assert "Neutral" not in str(result)


def test_latex_keeps_a_leading_star_and_gives_pandoc_its_headers():
    result = fit(trial(), secondary_outcomes=["x2"], formula="y ~ x1", centering="mean")
    latex = result.summary(labels={"x2": "*Later"}).as_latex()
    assert "{*}Later &" in latex
    if shutil.which("pandoc"):
        command = ["pandoc", "-f", "latex", "-t", "plain"]
        text = subprocess.run(command, input=latex, capture_output=True, text=True, check=True)
        assert "to 0." not in text.stdout
        assert "95% CI" in text.stdout


def test_summary_col_warns_if_it_would_not_say_that_stars_are_one_sided():
    result, rows = fit(trial(), centering="mean"), {"N": lambda x: x.nobs}
    with pytest.warns(SigtestWarning, match="one-sided"):
        summary_col([result], stars=True, info_dict=rows)
    table = summary_col([result], stars=True, info_dict={**result.default_model_infos, **rows})
    assert "one-sided" in str(table)

"""What a subgroup's stability prints and draws, and the standard errors of a profile."""

import io
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import clustered, fit, trial
from matplotlib.figure import Figure

pytestmark = pytest.mark.filterwarnings("ignore::sigtest.SigtestWarning")


def test_the_summary_and_the_plot_count_the_rules_of_a_loop():
    data = trial(200, effect=0.3)
    result, *others = (
        fit(data, "y ~ x1 + x2", max_depth=1, centering="linear", random_state=k) for k in range(11)
    )
    found = result.stability(data, 10)
    forms = Counter(re.sub(r" -?[\d.]+$", "", str(x.rule)) for x in others)
    assert len(forms) > 1
    for form, count in forms.items():
        assert re.search(rf"^ +{10 * count}%: {form}", str(found), re.M)
    cuts = [float(str(x.rule).split()[-1]) for x in others if "x1" in str(x.rule)]
    row = found.tidy().set_index("variable").loc["x1"]
    assert row.frequency == len(cuts) / 10
    assert row["cut.median"] == sorted(cuts)[(len(cuts) - 1) // 2]

    table = pd.read_csv(io.StringIO(found.summary().as_csv())).set_index("item")
    assert table.estimate["Median effect"] == pytest.approx(
        np.nanmedian([x.effect for x in others])
    )
    assert table["p.value"]["Combined"] == pytest.approx(found.pvalue)
    assert "only if it was chosen in advance" in found.summary().as_latex()
    assert "Age" in found.summary({"x1": "Age"}).as_html()

    ax = found.plot(ax=Figure().subplots(), labels={"x1": "Age"}, title="Mine")
    bars = dict(zip((x.get_text() for x in ax.get_yticklabels()), ax.patches, strict=False))
    assert bars["Age"].get_width() == pytest.approx(10 * len(cuts))
    assert ax.get_title("left") == "Mine"


def test_cuts_of_dates_are_dates_and_a_model_has_none():
    data = trial(300, effect=2)
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta((100 * data.x1).round(), unit="D")
    cut = fit(data, "y ~ day + x2").stability(data, 3).tidy()["cut.median"][0]
    assert abs(cut - pd.Timestamp("2020-01-01")) < pd.Timedelta(days=20)
    found = fit(data, method="forest", n_estimators=10).stability(data, 2)
    assert found.tidy().iloc[0].tolist()[:2] == ["x1", 1]
    assert found.tidy()["cut.median"].isna().all()
    assert "100%: some, chosen by a model *" in str(found)


def test_only_a_rule_from_a_split_points_to_its_stability():
    data, line = trial(200), "The rule depends on the split. stability(data) shows how much."
    result = fit(data)
    assert line in str(result).splitlines()
    assert "stability" not in result.summary().as_latex()
    others = fit(data, subgroup="x1 > 0"), fit(data, holdout=0), fit(data, method="all")
    assert not any("stability" in str(x) for x in (*others, result.test(trial(100, 1))))


def test_the_errors_of_a_profile_are_welchs():
    data = trial(400)
    data.loc[::7, "x2"] = np.nan
    result = fit(data)
    table = result.profile().set_index(["variable", "level"])["std.error"]
    held = data[result.holdout]
    columns = {("x2", ""): held.x2, ("x2", "(missing)"): held.x2.isna()}
    for key, values in {**columns, ("region", "East"): held.region == "East"}.items():
        errors = values.astype(float).groupby(result.predict(held)).sem()
        assert table[key] == pytest.approx(np.hypot(*errors))


def test_the_errors_of_a_profile_allow_for_clusters_and_weights():
    data = clustered(1200, 120)
    data["x2"] += 3 * np.random.default_rng(0).normal(size=120)[data.g]
    data["x1"] = np.random.default_rng(1).normal(size=120)[data.g]
    data["y"] += 3 * data.w * np.sign(data.x1)
    result = fit(data, cluster="g", sample_weight="size")
    data["inside"] = result.predict(data)
    for table, rows in (
        (result.profile(), data[result.holdout]),
        (result.profile(data), data.assign(size=1.0)),
    ):
        model = smf.wls("x2 ~ inside", rows, weights=rows["size"])
        expected = model.fit(cov_type="cluster", cov_kwds={"groups": rows.g}).bse["inside"]
        assert table["std.error"][1] == pytest.approx(expected, rel=0.03)

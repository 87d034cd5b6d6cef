"""The hazard ratio and the curves against R's survival package."""

import io
import itertools
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import fit, require_r

SURV = "Surv(time, died) ~ x"
DESIGNS = {"strata": "site", "cluster": "village", "sample_weight": "size", "propensity": "p"}
CASES = [x for k in range(5) for x in itertools.combinations(DESIGNS, k)]


def tied(n=500, seed=0, effect=0.5, chances=(0.5, 0.5)):
    """Times in whole years. The frail die sooner, and have the second chance of treatment."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "frail": rng.integers(0, 2, n)})
    data["site"], data["village"] = data.index % 3, data.index % 60
    data["size"], data["p"] = rng.uniform(0.5, 2, n), np.array(chances)[data.frail]
    data["w"] = rng.binomial(1, data.p)
    death = rng.exponential(4 * np.exp(effect * data.w - 1.2 * data.frail))
    leaving = rng.uniform(1, 12, n)
    return data.assign(time=np.ceil(np.minimum(death, leaving)), died=(death <= leaving) * 1)


def in_r(data, lines):
    require_r("survival")
    code = "library(survival); d <- read.csv('stdin');" + ";".join(lines)
    given = {"input": data.to_csv(), "capture_output": True, "text": True, "check": True}
    return np.loadtxt(io.StringIO(subprocess.run(["Rscript", "-e", code], **given).stdout))


def subgroup_arms(data, **design):
    result = fit(data, SURV, horizon=3, subgroup="x > -1", centering="mean", **design)
    return result._state.tested.details.arms[0]


@pytest.mark.filterwarnings("ignore:The arm can be predicted")
def test_the_hazard_ratio_and_its_robust_error_are_those_of_coxph():
    data, lines = tied(chances=(0.4, 0.6)), []
    for case in CASES:
        terms = "w" + " + strata(site)" * ("strata" in case)
        terms += " + cluster(village)" * ("cluster" in case)
        weights = "size" if "sample_weight" in case else "1 + 0 * x"
        weights = f"({weights})" + " / ifelse(w == 1, p, 1 - p)" * ("propensity" in case)
        model = f"Surv(time, died) ~ {terms}, d[d$x > -1, ], {weights}, robust = TRUE"
        lines.append(f"f <- coxph({model}); cat(sprintf('%.12f', c(coef(f), f$var^0.5)), '\\n')")
    for case, expected in zip(CASES, in_r(data, lines), strict=True):
        found = subgroup_arms(data, **{name: DESIGNS[name] for name in case}).hazard_ratio.log
        np.testing.assert_allclose([found.value, found.se], expected, rtol=1e-6, err_msg=case)


@pytest.mark.parametrize("design", [{"propensity": "p"}, {"strata": "frail"}])
def test_the_curves_are_weighted_where_the_chance_of_treatment_varies(design):
    data = tied(chances=(0.2, 0.8))
    if "strata" in design:
        data["p"] = data.groupby("frail").w.transform("mean")
    curves = "survfit(Surv(time, died) ~ w, d[d$x > -1, ], weights = 1 / ifelse(w == 1, p, 1 - p))"
    expected = in_r(data, [f"cat(sprintf('%.12f', summary({curves}, times = 2)$surv))"])
    found = subgroup_arms(data, **design)
    ours = [x.curve.survival[x.curve.times == 2][0] for x in (found.control, found.treated)]
    np.testing.assert_allclose(ours, expected)


@pytest.mark.parametrize(
    "given",
    [
        {"propensity": "p"},
        {"propensity": "estimate"},
        {"propensity": "p", "evaluation": "sequential"},
        {"propensity": "p", "evaluation": "simultaneous", "max_depth": 1},
        {"propensity": "p", "evaluation": "adaptive", "method": "auto"},
        {"strata": "frail", "subgroup": "everyone"},
    ],
)
def test_unequal_chances_do_not_pass_for_an_effect(given):
    data = tied(2000, effect=0, chances=(0.2, 0.8))
    given = given if {"evaluation", "subgroup"} & set(given) else {**given, "method": "all"}
    result = fit(data, "Surv(time, died) ~ frail", horizon=3, centering="linear", **given)
    for arms in result._state.tested.details.arms:
        assert arms.treated.mean == pytest.approx(arms.control.mean, abs=0.25)  # unweighted: 0.45
        if arms.hazard_ratio:  # unweighted: 0.6
            assert abs(arms.hazard_ratio.log.value) < 3 * arms.hazard_ratio.log.se < 0.55

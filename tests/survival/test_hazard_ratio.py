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


def with_shares():
    return tied(chances=(0.2, 0.8)).assign(p=lambda d: d.groupby("frail").w.transform("mean"))


@pytest.fixture(scope="module")
def in_r():
    """Each case's log hazard ratio and its error, and then both arms' weighted curves at 2."""
    require_r("survival")
    lines = ["library(survival); d <- read.csv('stdin'); d <- d[d$x > -1, ]"]
    lines += ["say <- function(x) cat(sprintf('%.12f', x), '\\n')"]
    by_chance = "ifelse(w == 1, p, 1 - p)"
    for case in CASES:
        terms = "w" + " + strata(site)" * ("strata" in case)
        terms += " + cluster(village)" * ("cluster" in case)
        weights = "size" if "sample_weight" in case else "(1 + 0 * x)"
        weights += f" / {by_chance}" * ("propensity" in case)
        model = f"coxph(Surv(time, died) ~ {terms}, d, {weights}, robust = TRUE)"
        lines.append(f"f <- {model}; say(c(coef(f), f$var^0.5))")
    curves = f"survfit(Surv(time, died) ~ w, d, weights = 1 / {by_chance})"
    lines.append(f"say(summary({curves}, times = 2)$surv)")
    given = {"input": with_shares().to_csv(), "capture_output": True, "text": True, "check": True}
    run = subprocess.run(["Rscript", "-e", ";".join(lines)], **given)
    return np.loadtxt(io.StringIO(run.stdout))


def subgroup_arms(**design):
    result = fit(with_shares(), SURV, horizon=3, subgroup="x > -1", centering="mean", **design)
    return result._state.tested.details.arms[0]


def test_the_hazard_ratio_and_its_robust_error_are_those_of_coxph(in_r):
    for case, expected in zip(CASES, in_r[:-1], strict=True):
        found = subgroup_arms(**{name: DESIGNS[name] for name in case}).hazard_ratio.log
        np.testing.assert_allclose([found.value, found.se], expected, rtol=1e-6, err_msg=case)


@pytest.mark.parametrize("design", [{"propensity": "p"}, {"strata": "frail"}])
def test_the_curves_are_weighted_where_the_chance_of_treatment_varies(in_r, design):
    found = subgroup_arms(**design)
    ours = [x.curve.survival[x.curve.times == 2][0] for x in (found.control, found.treated)]
    np.testing.assert_allclose(ours, in_r[-1])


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


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_a_search_widens_the_hazard_ratio_toward_no_effect(alternative):
    data, sign = tied(effect=0), 1 if alternative == "greater" else -1
    data["time"] *= np.exp(sign * data.w * np.sign(data.x))
    search = {"evaluation": "simultaneous", "max_depth": 1, "alternative": alternative}
    result = fit(data, SURV, horizon=3, centering="mean", **search)
    row = result.tidy(secondary=True).set_index("term").loc["hazard.ratio"]
    errors = np.log([row["conf.low"] / row.estimate, row["conf.high"] / row.estimate])
    away, toward = np.abs(errors[::sign]) / (row["std.error"] / row.estimate)
    assert sign * np.log(row.estimate) < 0
    assert away == pytest.approx(1.96, abs=0.02)
    assert toward > 2.3

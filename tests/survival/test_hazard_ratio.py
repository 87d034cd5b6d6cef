"""The hazard ratio and the curves against R's survival package."""

import io
import itertools
import subprocess

import numpy as np
import pandas as pd
import pytest
from helpers import fit, require_r
from statsmodels.duration.hazard_regression import PHReg

import sigtest
from sigtest.design.assignment import Design
from sigtest.design.censoring import FollowUp
from sigtest.estimates.hazards import ROBUST, CoxModel, hazard_ratio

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
        robust = "TRUE" if set(case) - {"strata"} else "FALSE"
        model = f"coxph(Surv(time, died) ~ {terms}, d, {weights}, robust = {robust})"
        lines.append(f"f <- {model}; say(c(coef(f), f$var^0.5))")
    curves = f"survfit(Surv(time, died) ~ w, d, weights = 1 / {by_chance})"
    lines.append(f"say(summary({curves}, times = 2)$surv)")
    given = {"input": with_shares().to_csv(), "capture_output": True, "text": True, "check": True}
    run = subprocess.run(["Rscript", "-e", ";".join(lines)], **given)
    return np.loadtxt(io.StringIO(run.stdout))


def subgroup_arms(**design):
    result = fit(with_shares(), SURV, horizon=3, subgroup="x > -1", centering="mean", **design)
    return result._state.tested.details.arms[0]


def test_the_hazard_ratio_and_its_error_are_those_of_coxph(in_r):
    for case, expected in zip(CASES, in_r[:-1], strict=True):
        found = subgroup_arms(**{name: DESIGNS[name] for name in case}).hazard_ratio.log
        assert found.value == pytest.approx(expected[0], rel=1e-6), case
        correction = 0.03 if set(case) - {"strata"} else 1e-6
        assert -1e-6 < found.se / expected[1] - 1 < correction, case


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


COLUMNS = ["estimate", "std.error", "conf.low", "conf.high"]


def in_both(data, **design):
    """Return the hazard ratio where g is "a" in the summary and the table, and their methods."""
    formula = "Surv(time, died) ~ g"
    stated = fit(data, formula, horizon=3, subgroup="g == 'a'", **design)
    table = sigtest.subgroup_table(formula, data, treatment="w", scale="ratio", **design)
    rows = (
        stated.tidy(secondary=True).set_index("term").loc["hazard.ratio"],
        table.tidy().set_index("level").loc["a"],
    )
    return [x[COLUMNS].to_numpy(float) for x in rows], [stated.methods_text(), table.methods_text()]


def in_blocks(n=480, seed=0):
    rng = np.random.default_rng(seed)
    data = tied(n, seed).assign(g=rng.choice(list("abcd"), n), block=np.arange(n) // 4)
    data["w"] = rng.permuted(np.tile([0, 0, 1, 1], (n // 4, 1)), axis=1).ravel()
    data["centre"] = np.where(data.block < 5, data.block + 3, data.block % 3)
    return data


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({}, "the model's own standard error"),
        ({"strata": "site"}, "is stratified by site. Its interval is Wald's"),
        ({"strata": "centre"}, "is stratified by centre. Its interval is Wald's"),
        ({"strata": "block"}, "not stratified by block"),
        ({"cluster": "village"}, "Bell and McCaffrey (2002)"),
        ({"sample_weight": "size"}, "Lin and Wei 1989"),
    ],
)
def test_the_summary_and_the_table_give_one_hazard_ratio_and_describe_it(design, words):
    (stated, tabulated), texts = in_both(in_blocks(), **design)
    np.testing.assert_allclose(stated, tabulated, rtol=1e-6)
    assert all(words in text for text in texts)


def test_blocks_enter_only_the_variance():
    data = in_blocks()
    (found, _), _ = in_both(data, strata="block")
    rows = data[data.g == "a"]
    cox = PHReg(rows.time, rows[["w"]], rows.died, ties="efron").fit()
    assert np.log(found[0]) == pytest.approx(cox.params[0])
    assert np.log(found[3] / found[2]) == pytest.approx(np.ptp(cox.conf_int()), rel=0.15)


def test_blocks_with_unequal_shares_do_not_pass_for_an_effect():
    data = in_blocks(2000).assign(g="a", frail=lambda d: d.block % 2, died=1)
    data["w"] = (data.index % 4 < 1 + 2 * data.frail) * 1
    data["time"] = np.random.default_rng(0).exponential(3 * np.exp(-1.5 * data.frail))
    data.loc[:99, "g"] = "b"
    (found, _), _ = in_both(data, strata="block")
    assert found[2] < 1 < found[3]  # unweighted: 1.8


def test_a_small_level_has_the_interval_of_coxph():
    require_r("survival")
    script = """library(survival); d <- subset(pbc, !is.na(trt))
    write.csv(with(d, data.frame(time, died = (status == 2) * 1, w = 2 - trt, ascites)))"""
    run = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    data = pd.read_csv(io.StringIO(run.stdout))
    data = data.assign(time=data.time / 365.25, g=np.where(data.ascites, "a", "b"))
    # coxph(Surv(time, status == 2) ~ I(trt == 1), pbc, subset = ascites == 1)
    for found in in_both(data)[0]:
        np.testing.assert_allclose(found[[0, 2, 3]], [0.53180971, 0.22676842, 1.2471824], rtol=1e-6)


def of_clusters(seed, clusters=12):
    rng = np.random.default_rng(seed)
    codes = np.repeat(
        np.arange(clusters), np.ceil(20 * rng.lognormal(0, 0.7, clusters)).astype(int)
    )
    death = rng.exponential(rng.lognormal(0, 0.7, clusters)[codes])
    leaving = rng.uniform(0, 3, len(codes))
    follow_up = FollowUp(np.minimum(death, leaving), death < leaving, 1.0, "rmst")
    design = Design.detect(len(codes), codes % 2 == 0, None, codes, None)
    return CoxModel(follow_up, design, np.ones(len(codes)), (ROBUST,))


def test_the_interval_covers_with_twelve_uneven_clusters_and_a_frailty():
    limits = np.array([hazard_ratio(of_clusters(seed)).log.interval(0.05) for seed in range(500)])
    assert 0.93 <= np.mean((limits[:, 0] < 0) & (limits[:, 1] > 0)) <= 0.975  # uncorrected: 0.89


def test_an_arm_of_one_cluster_has_no_interval():
    found = hazard_ratio(of_clusters(0, clusters=3)).log
    assert np.isfinite(found.value)
    assert np.isnan(found.interval(0.05)).all()


def test_the_rows_information_adds_up_to_that_of_the_model():
    data = tied()
    follow_up = FollowUp(data.time.to_numpy(), data.died.to_numpy(bool), 1.0, "rmst")
    design = Design(len(data), data.w.to_numpy(bool), data.site.to_numpy())
    found = hazard_ratio(CoxModel(follow_up, design, np.ones(len(data)), ()))
    cox = PHReg(data.time, data[["w"]], data.died, strata=data.site, ties="efron").fit()
    assert found.information.sum() == pytest.approx(cox.bse[0] ** -2)
    assert found.residuals.sum() == pytest.approx(0, abs=1e-8)

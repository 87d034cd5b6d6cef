"""Data that contradict the stated design get a warning or an error, and sound data do not."""

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, as_features, fit, paired, trial
from inputs import quick, refused
from scipy.special import expit

from sigtest import SigtestWarning
from sigtest.design.assignment import Design
from sigtest.design.balance import balanced_terms


def said(data, *arguments, **options):
    with pytest.warns(SigtestWarning) as caught:
        quick(data, *arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", [int, str, bool])
def test_a_covariate_that_predicts_the_arm(kind):
    data, late = trial(), np.arange(600) >= 480
    data["w"] = np.random.default_rng(1).binomial(1, np.where(late, 0.9, 0.5))
    data["wave"] = late.astype(kind)
    assert "predicted from 'wave'" in said(data, "y ~ .")
    assert quick(data, FORMULA + " + wave", strata="wave").nobs == 300


@pytest.mark.parametrize("arms", [3, 8])
def test_dummies_that_copy_the_treatment_together(arms):
    arm = np.arange(600) % arms
    dummies = {f"arm{k}": 1 * (arm == k) for k in range(1, arms)}
    with refused("Together, 'arm1', 'arm2'", "Leave them out"):
        quick(trial().assign(w=arm > 0, **dummies), "y ~ .")


def test_a_covariate_that_settles_a_binary_outcome():
    data = trial(2000).assign(y=lambda d: 1 * (d.y > 3))
    assert "'amount' tells exactly" in said(data.assign(amount=data.y * np.exp(data.x2)), "y ~ .")


@pytest.mark.parametrize("evaluation", ["holdout", "sequential"])
def test_a_centering_that_absorbs_the_effect(evaluation):
    data = trial(effect=0).assign(y=lambda d: d.y + 0.5 * d.w)
    data["later"] = data.y + 0.3 * data.x1
    assert "far from the plain difference" in said(data, "y ~ later", evaluation=evaluation)


@pytest.mark.parametrize(("binary", "copied"), [(False, 300), (False, 40), (True, 300)])
def test_rows_that_stand_twice(binary, copied):
    data = trial(300).assign(y=lambda d: d.y > 0 if binary else d.y, id=range(300))
    doubled = pd.concat([data, data[:copied]], ignore_index=True)
    assert f"{copied} of the {300 + copied} rows repeat" in said(doubled)
    assert quick(doubled, cluster="id").nobs > 100


@pytest.mark.parametrize("seed", range(10))
def test_rows_that_repeat_by_chance(seed):
    data = trial(400, seed, effect=3, share=0.7).round().assign(y=lambda d: d.y > 1)
    assert quick(data).nobs == 200


def test_a_stated_propensity_is_checked_in_each_part_and_stratum():
    late = np.arange(600) >= 300
    data = trial().assign(late=late, w=np.random.default_rng(1).binomial(1, 0.3 + 0.4 * late))
    assert "treated in the hold-out" in said(data, propensity=0.5, holdout="late")
    assert "between strata of 'late'" in said(data, propensity=0.5, strata="late")


def test_a_product_that_the_estimated_propensity_misses():
    data, rng = trial(1000, effect=0), np.random.default_rng(1)
    data["w"] = rng.binomial(1, 0.2 + 0.6 * expit(2 * data.x1 * data.x2))
    data["y"] = data.x1 * data.x2 + rng.normal(size=1000)
    assert "still differ in 'x1:x2'" in said(data, propensity="estimate")
    mended = fit(data, "y ~ x1 * x2", propensity="estimate", method="all")
    assert abs(mended.effect) < 3 * mended.se


@pytest.mark.parametrize("seed", range(3))
def test_levels_learned_from_blocks_are_no_leak(seed):
    data = trial(720, seed).assign(s=np.arange(720) // 20, w=1 * (np.arange(720) % 5 > 0))
    data["y"] = np.random.default_rng(seed).binomial(1, 0.4 + 0.3 * data.w)
    assert fit(data, strata="s", centering="linear").effect > 0


@pytest.mark.parametrize(("size", "treated"), [(2, 1), (6, 2), (15, 7)])
def test_blocks_that_are_written_as_fixed_effects(size, treated):
    data = trial().assign(block=np.arange(600) // size, w=np.arange(600) % size < treated)
    data["y"] += 5 * data.w + np.random.default_rng(0).normal(0, 3, 300)[data.block]
    full, data = data, data.drop(index=range(0, 600, 97))
    given = {"subgroup": "everyone", "centering": "linear"}
    found, stratified = fit(data, adjust="C(block)", **given), fit(full, strata="block", **given)
    assert "name them as strata=" in " ".join(str(found.summary()).split())
    assert found.effect == pytest.approx(stratified.effect, abs=found.se)


@pytest.mark.parametrize("role", ["strata", "cluster"])
def test_blocks_that_are_stated_may_be_covariates_too(role):
    assert quick(paired(150), FORMULA + " + C(pair)", **{role: "pair"}).nobs == 150


@pytest.mark.parametrize("share", [0.1, 0.5, 0.65])
@pytest.mark.parametrize("size", [2, 3, 10])
def test_small_levels_without_blocking_are_no_blocks(share, size):
    rng = np.random.default_rng(size)
    levels = as_features(np.arange(120.0)[:, None] // size, [120 // size])
    designs = [Design(120, rng.random(120) < share) for _ in range(200)]
    assert not any(balanced_terms(levels, design, 1e-4) for design in designs)
    assert sum(bool(balanced_terms(levels, design, 0.01)) for design in designs) <= 5


def test_the_covariate_from_after_treatment_is_named_first():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(2000, 12))).add_prefix("x")
    data["w"] = rng.integers(0, 2, 2000)
    data["visits"] = data.w + rng.normal(size=2000)
    data["y"] = data.visits + data.x0 + rng.normal(size=2000)
    assert "whether one of 'visits'," in said(data, "y ~ .", centering="linear")


@pytest.mark.parametrize("kind", ["two values", "continuous", "wrong in the middle"])
def test_treated_shares_are_checked_along_the_stated_propensity(kind):
    data, rng = trial(3000, effect=0), np.random.default_rng(5)
    stated = {
        "two values": rng.choice([0.2, 0.6], 3000, p=[0.25, 0.75]),
        "continuous": rng.uniform(0.35, 0.65, 3000),
        "wrong in the middle": rng.choice([0.2, 0.5, 0.8], 3000),
    }[kind]
    actual = np.where(stated == 0.5, 0.35, stated + 0.075) if "middle" in kind else 0.5
    given = {"propensity": "p", "subgroup": "everyone", "centering": "mean"}
    with pytest.warns(SigtestWarning, match="does not follow the stated propensity 'p'"):
        fit(data.assign(p=stated, w=(rng.random(3000) < actual) * 1), "y ~ x1", **given)
    sound = fit(data.assign(p=stated, w=(rng.random(3000) < stated) * 1), "y ~ x1", **given)
    assert "does not follow" not in str(sound)

"""Effects in a noisy minority, and in a category with many uneven levels."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_features

from sigtest import sigsubgroup
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.learners.support.categories import clearest_category
from sigtest.learners.support.moments import fit_moments
from sigtest.learners.support.variance import capped_by_noisy_rows, fit_variance, has_noisy_minority
from sigtest.learners.training import Goal, TrainingSet
from sigtest.models.base import predict


def training_set(matrix, scores, levels=()):
    return TrainingSet(as_features(matrix, levels), scores, Design(len(scores)), Goal(), Context())


def test_quiet_rows_do_not_inflate_the_variance_of_a_noisy_minority():
    ratios = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, noisy, w = rng.normal(size=(900, 5)), rng.random(900) < 0.1, rng.random(900) < 2 / 3
        risk = np.where(noisy, 0.4 + 0.33 * w, 0.98)
        residuals = (rng.random(900) < risk) - np.where(noisy, 0.51, 0.98) + 0.003 * x[:, 0]
        scores = residuals * np.where(w, 1.5, -3)
        training = training_set(np.column_stack([x, noisy]), scores)
        raw = fit_variance(training)
        fits = raw, capped_by_noisy_rows(raw, training)
        ratios.append([x.out_of_fold[noisy].mean() / np.mean(scores[noisy] ** 2) for x in fits])
    before, after = np.array(ratios).T
    assert before.max() > 2
    assert after.max() < 1.5
    assert after.min() > 0.5


def test_quiet_rows_do_not_set_the_effect_of_a_noisy_minority():
    shares = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(1400, 6))
        noisy = x[:, 0] > 1.28
        scores = np.where(noisy, 1 + 4 * rng.normal(size=1400), 0.8 * rng.normal(size=1400))
        training = training_set(x, scores)
        effects = predict(fit_moments(training).estimate(training), training.features)
        shares.append(effects[noisy].mean() / scores[noisy].mean())
    assert np.mean(shares) > 0.6


def test_even_noise_is_not_capped():
    rng = np.random.default_rng(0)
    training = training_set(rng.normal(size=(800, 3)), rng.standard_t(4, 800))
    variance = fit_variance(training)
    assert capped_by_noisy_rows(variance, training) is variance


def uneven_levels(n, rng):
    shares = 1 / np.arange(1, 61) ** 1.2
    return rng.choice(60, n, p=shares / shares.sum())


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"smooth": True}])
def test_the_value_in_uneven_levels_is_found(options):
    earned = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        level, w = uneven_levels(6000, rng), rng.integers(0, 2, 6000)
        effect = 0.4 * np.isin(level, [1, 3, 5, 8, 13, 21, 28, 34, 42, 50, 55])
        data = pd.DataFrame({"country": level.astype(str), "x": rng.random(6000), "w": w})
        data["country"], data["y"] = "c" + data.country, w * effect + rng.normal(size=6000)
        found = sigsubgroup(
            "y ~ .",
            data,
            treatment="w",
            margin=0.12,
            objective="value",
            centering="mean",
            **options,
        )
        earned.append(np.mean(found.predict(data) * (effect - 0.12)) / np.mean(0.7 * effect))
    assert np.mean(earned) > 0.6


def test_one_outlier_in_a_small_level_is_no_evidence():
    rng = np.random.default_rng(0)
    level, scores = uneven_levels(5000, rng), rng.normal(size=5000)
    scores[np.flatnonzero(level == 59)[0]] = 40
    training = training_set(level[:, None], scores, [60])
    assert clearest_category(training, scores, np.ones(5000)).log_odds < 0


@pytest.mark.parametrize("is_apart", [False, True])
def test_the_tail_of_a_smoothly_rising_noise_is_no_noisy_minority(is_apart):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, 3))
    noise = np.where(x[:, 0] > 1.28, 4, 1) if is_apart else np.exp(x[:, 0] / 2)
    variance = fit_variance(training_set(x, noise * rng.normal(size=1500)))
    assert has_noisy_minority(variance) == is_apart

"""The built-in regressions, against least squares."""

import numpy as np
import pytest
from helpers import as_features

from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.models import steps
from sigtest.models.base import predict
from sigtest.models.regression import Regressions
from sigtest.workers import Workers


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(-1, 1, (500, 3)), rng.uniform(0.5, 2, 500)
    y = x @ [1, -2, 3] + 0.1 * rng.normal(size=500)
    return Regressions(as_features(x), Design(500), Context()), x, y, weights


def test_the_mean_leaves_each_fold_out(case):
    rows, _, y, weights = case
    others = [np.average(y[rows.folds != k], weights=weights[rows.folds != k]) for k in rows.folds]
    np.testing.assert_allclose(rows.mean(y, weights).out_of_fold, others)


def test_with_a_clear_signal_the_linear_model_is_weighted_least_squares(case):
    rows, x, y, weights = case
    matrix, root = np.column_stack([np.ones(500), x]), np.sqrt(weights)
    expected = matrix @ np.linalg.lstsq(matrix * root[:, None], y * root, rcond=None)[0]
    found = predict(rows.linear(y, weights).model, rows.features)
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_the_additive_model_is_the_same_from_pairs_of_bins_as_from_rows(monkeypatch):
    rng = np.random.default_rng(0)
    x, folds = rng.integers(0, 8, (2000, 4)).astype(float), np.arange(2000) % 5
    y, precision = x[:, 0] - 2 * (x[:, 1] > 4) + rng.normal(size=2000), rng.uniform(0.5, 2, 2000)
    arguments = as_features(x), y, precision, folds, Workers()
    by_pairs = steps.fit_steps(*arguments)
    monkeypatch.setattr(steps, "_PAIRS_PER_ROW", 0)
    np.testing.assert_allclose(by_pairs.out_of_fold, steps.fit_steps(*arguments).out_of_fold)
    assert np.corrcoef(by_pairs.out_of_fold, y)[0, 1] > 0.85

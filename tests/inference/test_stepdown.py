"""The step-down, against cases whose answer is known."""

import numpy as np
import pytest
from helpers import sample_of
from scipy.stats import multivariate_normal, norm

from sigtest.inference.stepdown import step_down


@pytest.mark.parametrize("rows", [1_000, 20_000])
@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_it_agrees_with_the_largest_of_correlated_normals(rows, correlation):
    covariance = correlation + (1 - correlation) * np.eye(4)
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, rows)
    errors = (errors - errors.mean(axis=0)) * [1, 1e6, 1e-6, 1]
    sample = sample_of(np.zeros(rows))
    pvalues = np.array([0.2, 1e-12, 0.02, 0.06])

    def any_below(p, count):
        limits = np.full(count, norm.isf(p / 2))
        return 1 - multivariate_normal(cov=covariance[:count, :count], seed=0).cdf(
            limits, lower_limit=-limits
        )

    adjusted = step_down(pvalues, errors, sample)
    assert adjusted[1] == 4e-12
    assert adjusted[[2, 3, 0]] == pytest.approx(
        [any_below(0.02, 3), any_below(0.06, 2), 0.2], rel=0.1
    )

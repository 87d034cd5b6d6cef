"""Mistakes in the call get an error that names the cause and the remedy."""

import numpy as np
import pytest
from helpers import FORMULA, fit, trial
from sklearn.linear_model import LogisticRegression

from sigtest import SigtestError, sigheterogeneity, sigsubgroup


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"formula": "y ~ x1 + regoin"}, "'regoin' is not a column.*Did you mean 'region'"),
        ({"treatment": "W"}, "'W' is not a column.*Did you mean 'w'"),
        ({"max_dept": 2}, "'max_dept' is not an argument.*Did you mean 'max_depth'"),
        ({"seed": 2}, "Did you mean 'random_state'"),
        ({"method": "trees"}, "Did you mean 'tree'"),
        ({"alternative": "two-sided"}, "'greater', 'less'"),
        ({"centering": "lasso"}, "'forest', 'linear'"),
        ({"centering": LogisticRegression()}, "Pass a regressor"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": 0.95}, "above 0.5"),
        ({"holdout": 1}, "no share"),
        ({"holdout": 0.01}, "Too few rows: the hold-out has 6"),
        ({"holdout": [True, False]}, "one value for each of the 600 rows"),
        ({"holdout": "x1"}, "'x1' must be True or False"),
        ({"propensity": 1.0}, "between 0 and 1"),
        ({"propensity": np.full(600, 0.5)}, "a column name"),
        ({"max_depth": 2.5}, "whole number"),
        ({"min_gain": -1}, "0 or more"),
        ({"weighted": "yes"}, "True or False"),
        ({"random_state": None}, "whole number"),
        ({"n_jobs": 0}, "cannot be 0"),
        ({"treatment": "region", "formula": "y ~ x1"}, "'East', 'North'.*treated= and control="),
        ({"treated": 2}, "not a level"),
        ({"cluster": [1]}, "column name"),
        ({"reference": "w"}, "reference='w' is the treatment"),
        ({"strata": "y"}, "strata='y' is the outcome"),
        ({"strata": ["region", "y"]}, "is the outcome"),
        ({"treated": [0, 1], "control": 0}, "are both 0"),
        ({"formula": "log(abs(y) * (y > 0)) ~ x1"}, "outcome.*infinite.*log1p"),
        ({"reference": 3}, "reference must be"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(SigtestError, match=message):
        fit(trial(), **arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "all", "weighted": True},
        {"method": "all", "max_depth": 2},
        {"method": "tree", "n_estimators": 10},
        {"method": "forest", "reoptimize": True},
        {"method": "cate", "objective": "value"},
        {"method": "submodular", "weighted": True},
        {"reoptimize": True, "weighted": True},
        {"objective": "value", "weighted": True},
        {"objective": "value", "planned_size": 100},
        {"evaluation": "cross", "inference": "normal"},
        {"evaluation": "cross", "propensity": "estimate"},
        {"evaluation": "sequential", "holdout": 0.3},
        {"inference": "randomization", "treatment": None},
        {"propensity": 0.5, "treatment": None},
        {"centering": "forest", "treatment": None},
        {"centering": None, "propensity": "estimate"},
    ],
    ids=str,
)
def test_unsupported_combinations_are_refused_by_name(arguments):
    with pytest.raises(SigtestError, match="cannot be combined") as caught:
        fit(trial(), **arguments)
    assert all(name in str(caught.value) for name in arguments)


@pytest.mark.parametrize(
    "arguments", [{"margin": 0.1}, {"reference": "all"}, {"method": "cate"}], ids=str
)
def test_what_does_not_apply_to_heterogeneity_is_refused(arguments):
    with pytest.raises(SigtestError, match="cannot be combined"):
        sigheterogeneity(FORMULA, trial(), treatment="w", **arguments)


def test_one_arm_few_rows_and_swapped_arguments():
    with pytest.raises(SigtestError, match="'w' has only one arm"):
        fit(trial().assign(w=1))
    with pytest.raises(SigtestError, match="Too few rows"):
        fit(trial(8))
    with pytest.raises(SigtestError, match="formula comes first"):
        sigsubgroup(trial(), FORMULA, treatment="w")


def test_whole_numbers_may_be_floats():
    assert str(fit(trial(), random_state=3.0, max_depth=2.0)) == str(
        fit(trial(), random_state=3, max_depth=2)
    )

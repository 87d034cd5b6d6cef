"""Every path ends in `finish`, and so treats the same trouble in the same way."""

import warnings
from contextlib import contextmanager
from functools import partial
from unittest import mock

import dask.dataframe as dd
import numpy as np
import pytest
from helpers import fit, trial

from sigtest import SigtestError, SigtestWarning
from sigtest.evaluation import adaptive, cross
from sigtest.learners.registry import Learner
from sigtest.learners.training import LearnerOutput
from sigtest.models.region import Region
from sigtest.rules.boxes import Condition
from sigtest.scores.weighted import weighted_scores
from sigtest.search.candidates import ONE
from sigtest.search.choice import Search, Winner
from sigtest.search.rules import ShortRule

HIGH_X1 = ShortRule((Condition(0, low=1.0),))
PATHS = ["holdout", "second frame", "new", "dask", "stated"]
PATHS += ["sequential", "cross", "adaptive", "simultaneous"]


class _Fixed(Region):
    """A region with one cut, which stands for the rule x1 >= 1."""

    def __init__(self):
        vars(self).update(cuts=np.zeros(1))

    def needs(self):
        return {0}

    def evaluate(self, block):
        return 1.0 * (block[0] >= 1)


@contextmanager
def always_choosing_high_x1():
    def rule(features):
        return HIGH_X1.model(features)

    def shrink(shrinker):
        return _Fixed(), shrinker.guide.features.column(0) < 1

    with (
        mock.patch.object(Learner, "__call__", lambda _, rows: LearnerOutput(rule(rows.features))),
        mock.patch.object(Learner, "in_bulk", False),
        mock.patch.multiple(cross, _ONE_BY_ONE=(2, 19), _IN_THE_TAIL=2, _FIRST_REDRAWS=9),
        mock.patch.object(Search, "best", return_value=Winner(HIGH_X1, ONE, 1.0)),
        mock.patch.object(adaptive.Shrinker, "shrink", shrink),
    ):
        yield


def analyse(path, draw, outcome="y", **arguments):
    """Test the subgroup x1 >= 1 on one path. Return the result and its warnings."""
    arguments |= {"formula": f"{outcome} ~ x1 + x2", "centering": "linear", "n_jobs": 1}
    own = {"second frame": {"holdout": draw(1)}, "stated": {"subgroup": "x1 >= 1"}}
    own |= {"adaptive": {"evaluation": path, "method": "auto"}}
    own |= {later: {"holdout": 0} for later in ("new", "dask")}
    with always_choosing_high_x1(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SigtestWarning)
        result = fit(draw(0), **own.get(path, {"evaluation": path}), **arguments)
        if path in ("new", "dask"):
            result = result.test(dd.from_pandas(draw(1), 3) if path == "dask" else draw(1))
    return result, " ".join(str(warning.message) for warning in caught)


def without_events(seed):
    data = trial(1200, seed, effect=0)
    return data.assign(y=1 * ((data.y > 0.5) & (data.x1 < 1)))


def without_follow_up(seed):
    data, rng = trial(1200, seed, effect=0), np.random.default_rng(seed + 50)
    time = rng.exponential(4, 1200)
    end = np.where(data.x1 >= 1, rng.uniform(0.5, 1, 1200), rng.uniform(1.5, 9, 1200))
    return data.assign(time=np.minimum(time, end), died=time < end)


@pytest.mark.parametrize("path", PATHS)
def test_trouble_gets_the_same_treatment_on_every_path(path):
    result, said = analyse(path, without_events)
    assert "Not testable: the subgroup has no variation" in said
    assert result.pvalue == 1
    assert result.conf_int().isna().all(axis=None)

    if path in ("dask", "cross", "stated"):  # two take no censoring, and the user chose the third
        with pytest.raises(SigtestError, match=r"Surv\(\) outcome cannot|past the follow-up"):
            analyse(path, without_follow_up, "Surv(time, died)", horizon=2)
    else:
        result, said = analyse(path, without_follow_up, "Surv(time, died)", horizon=2)
        assert "Not testable: the subgroup is not followed to the horizon" in said
        assert result.pvalue == 1

    # A level that the centering lacks is taken from the rows tested.
    def error_with(level, **arguments):
        with mock.patch("sigtest.scores.weighted.weighted_scores", off_by(level)):
            return analyse(path, partial(trial, 1200, effect=0), **arguments)[0].se

    assert error_with(5) == pytest.approx(error_with(0), rel=0.03)
    assert error_with(0.28) == pytest.approx(error_with(5))
    # The paper's estimator takes it only where that removes 10% of the variance, and here it is 7%.
    small, large = (error_with(level, propensity=0.5) for level in (0.28, 5))
    assert (small == pytest.approx(large, rel=0.01)) == (path not in ("cross", "simultaneous"))


def off_by(level):
    return lambda outcome, centering, *rest: weighted_scores(outcome, centering - level, *rest)

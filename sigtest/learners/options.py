"""The learners' options. None means that the learner chooses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

from sigtest.errors import SigtestError, brief, check_choice, check_flag, check_whole, is_number
from sigtest.kernels.criteria import Growth
from sigtest.learners.training import TrainingSet

_LEAST = {
    "max_depth": 0,
    "min_samples_leaf": 1,
    "min_samples_arm": 0,
    "n_thresholds": 1,
}
_MOST_TREES = 100_000
_SMALLEST_LEAF = 5  # rows; fewer give no usable variance

T = TypeVar("T")


@dataclass(frozen=True)
class Shape:
    """A tree's depth, its smallest leaf as a share of the budget, and its least gain in z."""

    depth: int
    leaf: float
    gain: float


@dataclass(frozen=True)
class Options:
    """What the user fixed."""

    max_depth: int | None = None
    min_samples_leaf: int | None = None
    min_samples_arm: int | None = None
    min_gain: float | None = None
    n_thresholds: int | None = None
    max_features: int | float | str | None = None
    n_estimators: int | None = None
    bootstrap: bool | None = None
    smooth: bool | None = None
    reoptimize: bool | None = None
    train_centering: str | None = None

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> Options:
        """Check the values of options whose names are known."""
        return cls(**{k: _check(k, value) for k, value in given.items() if value is not None})

    def growth(self, training: TrainingSet, shape: Shape, share: float = 1.0) -> Growth:
        """Fill what the user left open from a shape, for a tree on a share of the rows."""
        goal, design = training.goal, training.design
        leaf = max(round(shape.leaf * share * goal.budget * len(training)), _SMALLEST_LEAF)
        leaf, arm = _either(self.min_samples_leaf, leaf), 0
        if design.treated is not None:
            # By default a leaf holds two rows of each arm, or two average clusters' worth.
            per_unit = design.length / design.stratum_counts[:, 0].sum()
            arm = _either(self.min_samples_arm, min(round(2 * per_unit), leaf // 2))
        return Growth(
            criterion=goal.criterion,
            max_depth=_either(self.max_depth, shape.depth),
            min_leaf=leaf,
            min_arm=arm,
            min_gain=float(_either(self.min_gain, shape.gain)),
            n_thresholds=self.n_thresholds or 0,
            max_features=self.feature_count(len(training.features.columns)),
            test_rows=float(goal.test_rows or 0),
            critical=goal.critical,
        )

    def used(self, growth: Growth) -> dict[str, object]:
        """List the settings for the summary: the tree's size, and whatever the user set."""
        size = {"max_depth": growth.max_depth, "min_samples_leaf": growth.min_leaf}
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {**size, "min_gain": growth.min_gain, **given}

    def feature_count(self, n_features: int) -> int:
        """Return how many features a node may try; 0 for all."""
        if isinstance(self.max_features, str):
            return max(math.isqrt(n_features), 1)
        if isinstance(self.max_features, float):
            return max(int(self.max_features * n_features), 1)
        return self.max_features or 0


OPTION_NAMES = tuple(option.name for option in fields(Options))


def _either(given: T | None, default: T) -> T:
    return default if given is None else given


def _check(name: str, value: Any) -> Any:
    if name == "n_estimators":
        return check_whole(name, value, 1, _MOST_TREES)
    if name in _LEAST:
        return check_whole(name, value, _LEAST[name])
    if name == "train_centering":
        return check_choice(name, value, ("none", "mean"))
    if name == "min_gain":
        if not is_number(value) or not 0 <= value < math.inf:
            raise SigtestError(f"min_gain must be a number of 0 or more, not {brief(value)}.")
        return float(value)
    if name != "max_features":
        return check_flag(name, value)
    if isinstance(value, str) and value == "sqrt":
        return value
    if isinstance(value, float) and 0 < value <= 1:
        return float(value)
    return check_whole('max_features (other than "sqrt" or a share)', value, 1)

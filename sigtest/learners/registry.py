"""The methods by name, and what each of them supports."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import SigtestError, check_choice, listing
from sigtest.learners.methods.auto import learn_auto
from sigtest.learners.methods.baselines import learn_all, learn_cate, learn_classifier
from sigtest.learners.methods.custom import learn_custom
from sigtest.learners.methods.forest import learn_forest
from sigtest.learners.methods.plugin import learn_plugin
from sigtest.learners.methods.submodular import MOST_LEVELS, learn_submodular
from sigtest.learners.methods.tree import learn_tree, trees_in_sequence
from sigtest.learners.options import OPTION_NAMES, Options
from sigtest.learners.support.budget import by_price
from sigtest.learners.support.switching import learn_by_side
from sigtest.learners.training import LearnerOutput, TrainingSet
from sigtest.scores.base import ipw_factor
from sigtest.state import Plan

WEIGHTED, HETEROGENEITY, VALUE = "weighted=True", "sigheterogeneity", 'objective="value"'
BUDGET = "budget="
_SIZE = ("max_depth", "min_samples_leaf")
_GROWTH = (*_SIZE, "min_samples_arm", "min_gain", "n_thresholds", "max_features", "smooth")


@dataclass(frozen=True)
class _Method:
    learn: Callable[[TrainingSet, Options], LearnerOutput]
    options: tuple[str, ...] = ()
    goals: tuple[str, ...] = (WEIGHTED, HETEROGENEITY, VALUE, BUDGET)


_METHODS = {
    "tree": _Method(learn_tree, (*_GROWTH, "reoptimize", "train_centering")),
    "forest": _Method(learn_forest, (*_GROWTH, "n_estimators", "bootstrap", "train_centering")),
    "submodular": _Method(learn_submodular, _SIZE, (VALUE, BUDGET)),
    "plugin": _Method(learn_plugin),
    "auto": _Method(learn_auto),
    "all": _Method(learn_all, (), ()),
    "cate": _Method(learn_cate, _SIZE, (BUDGET,)),
    "classifier": _Method(learn_classifier, (*_SIZE, "train_centering"), (BUDGET,)),
}


@dataclass(frozen=True)
class Learner:
    """A method with its options. `by_side` is set if the last feature is a reference."""

    name: str
    learn: Callable[[TrainingSet, Options], LearnerOutput]
    options: Options
    by_side: bool = False
    has_budget: bool = False

    def __call__(self, training: TrainingSet) -> LearnerOutput:
        """Learn a rule."""
        if self.has_budget and self.learn not in (learn_tree, learn_plugin, learn_auto):
            return by_price(lambda x: self.learn(x, self.options), self._prepared(training))
        if not self.by_side:
            return self.learn(self._prepared(training), self.options)
        # "Everyone" differs from the reference only where that does not treat.
        sides = (0,) if self.learn is learn_all else (0, 1)
        selective = self.learn not in (learn_all, learn_cate, learn_classifier)
        return learn_by_side(replace(self, by_side=False), training, sides, selective)

    @property
    def in_bulk(self) -> bool:
        """Whether `learn_in_bulk` applies."""
        return self.learn is learn_tree and not (
            self.options.smooth or self.by_side or self.has_budget
        )

    def learn_in_bulk(self, training: TrainingSet, orders: Array) -> Array:
        """For each order of folds, give each row the value of a rule from the earlier folds."""
        return trees_in_sequence(self._prepared(training), self.options, orders)

    def _prepared(self, training: TrainingSet) -> TrainingSet:
        outcome, p = training.outcome, training.propensities
        if not self.options.train_centering or outcome is None or p is None:
            return training
        center = np.mean(outcome) if self.options.train_centering == "mean" else 0.0
        return training.rescored((outcome - center) * ipw_factor(training.design.arms, p))


def choose_learner(
    method: object, given: Mapping[str, object], plan: Plan, has_arms: bool
) -> Learner:
    """Check the method, its options and the goal against each other."""
    if hasattr(method, "fit") and not isinstance(method, type):
        name = type(method).__name__
        chosen = _Method(partial(learn_custom, method), (), (WEIGHTED, HETEROGENEITY, BUDGET))
    else:
        name = check_choice("method", method, _METHODS, ", or a learner object with a fit method")
        chosen = _METHODS[name]
    options = Options.checked(given)
    if options.reoptimize:
        chosen = replace(chosen, goals=(HETEROGENEITY, VALUE, BUDGET))
    what = f"method={name!r}" + " and reoptimize=True" * bool(options.reoptimize)
    for option in (option for option in OPTION_NAMES if given.get(option) is not None):
        if option not in chosen.options:
            takes = f"takes {listing(chosen.options, 20)}" if chosen.options else "takes no options"
            raise SigtestError(f"{option}= cannot be combined with method={name!r}, which {takes}.")
        if not has_arms and option in ("min_samples_arm", "train_centering"):
            raise SigtestError(f"{option}= cannot be combined with treatment=None. Leave it out.")
    for asked, wanted in (
        (WEIGHTED, plan.weighted),
        (HETEROGENEITY, plan.heterogeneity),
        (VALUE, plan.objective == "value"),
        (BUDGET, plan.budget < 1),
    ):
        if wanted and asked not in chosen.goals:
            able = [key for key, other in _METHODS.items() if asked in other.goals]
            raise SigtestError(f"{asked} cannot be combined with {what}. Use {listing(able)}.")
    if name == "submodular" and (options.max_depth or 0) > MOST_LEVELS:
        raise SigtestError(
            f"max_depth is at most {MOST_LEVELS} for {what}, which makes 4**max_depth cells."
        )
    return Learner(name, chosen.learn, options, has_budget=plan.budget < 1)

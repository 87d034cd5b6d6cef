"""The methods by name, and what each of them supports."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sigtest.errors import SigtestError, check_choice, listing
from sigtest.kernels.compiler import Array
from sigtest.learners.auto import learn_auto
from sigtest.learners.baselines import learn_all, learn_cate, learn_classifier
from sigtest.learners.custom import learn_custom
from sigtest.learners.forest import learn_forest
from sigtest.learners.options import OPTION_NAMES, Options
from sigtest.learners.plugin import learn_plugin
from sigtest.learners.sample import Goal, Learned, Sample
from sigtest.learners.submodular import MOST_LEVELS, learn_submodular
from sigtest.learners.switching import learn_by_side
from sigtest.learners.tree import learn_tree, trees_in_sequence
from sigtest.scores.scorer import contrast

WEIGHTED, SIGNED, VALUE = "weighted=True", "sigheterogeneity", 'objective="value"'
_SIZE = ("max_depth", "min_samples_leaf")
_GROWTH = (*_SIZE, "min_samples_arm", "min_gain", "n_thresholds", "max_features", "smooth")


@dataclass(frozen=True)
class _Method:
    learn: Callable[[Sample, Options], Learned]
    options: tuple[str, ...] = ()
    goals: tuple[str, ...] = (WEIGHTED, SIGNED, VALUE)


_METHODS = {
    "tree": _Method(learn_tree, (*_GROWTH, "reoptimize", "train_centering")),
    "forest": _Method(learn_forest, (*_GROWTH, "n_estimators", "bootstrap", "train_centering")),
    "submodular": _Method(learn_submodular, _SIZE, (VALUE,)),
    "plugin": _Method(learn_plugin),
    "auto": _Method(learn_auto),
    "all": _Method(learn_all, (), ()),
    "cate": _Method(learn_cate, _SIZE, ()),
    "classifier": _Method(learn_classifier, (*_SIZE, "train_centering"), ()),
}


@dataclass(frozen=True)
class Learner:
    """A method with its options. `by_side` is set if the last feature is a reference."""

    name: str
    learn: Callable[[Sample, Options], Learned]
    options: Options
    by_side: bool = False

    def __call__(self, sample: Sample) -> Learned:
        """Learn a rule."""
        if not self.by_side:
            return self.learn(self._prepared(sample), self.options)
        # "Everyone" differs from the reference only where that does not treat.
        sides = (0,) if self.learn is learn_all else (0, 1)
        selective = self.learn not in (learn_all, learn_cate, learn_classifier)
        return learn_by_side(replace(self, by_side=False), sample, sides, selective)

    @property
    def in_bulk(self) -> bool:
        """Whether `learn_in_bulk` applies."""
        return self.learn is learn_tree and not (self.options.smooth or self.by_side)

    def learn_in_bulk(self, sample: Sample, orders: Array) -> Array:
        """For each order of folds, give each row the value of a rule from the earlier folds."""
        return trees_in_sequence(self._prepared(sample), self.options, orders)

    def _prepared(self, sample: Sample) -> Sample:
        treated, outcome, chance = sample.design.treated, sample.outcome, sample.propensity
        if not self.options.train_centering or treated is None or outcome is None or chance is None:
            return sample
        center = np.mean(outcome) if self.options.train_centering == "mean" else 0.0
        return sample.rescored((outcome - center) * contrast(treated, chance))


def choose_learner(method: Any, given: Mapping[str, Any], goal: Goal, has_arms: bool) -> Learner:
    """Check the method, its options and the goal against each other."""
    if hasattr(method, "fit") and not isinstance(method, type):
        name = type(method).__name__
        chosen = _Method(partial(learn_custom, method), (), (WEIGHTED, SIGNED))
    else:
        name = check_choice("method", method, _METHODS, ", or a learner object with a fit method")
        chosen = _METHODS[name]
    options = Options.checked(given)
    if options.reoptimize:
        chosen = replace(chosen, goals=(SIGNED, VALUE))
    what = f"method={name!r}" + " and reoptimize=True" * bool(options.reoptimize)
    for option in (option for option in OPTION_NAMES if given.get(option) is not None):
        if option not in chosen.options:
            takes = f"takes {listing(chosen.options, 20)}" if chosen.options else "takes no options"
            raise SigtestError(f"{option}= cannot be combined with method={name!r}, which {takes}.")
        if not has_arms and option in ("min_samples_arm", "train_centering"):
            raise SigtestError(f"{option}= cannot be combined with treatment=None. Leave it out.")
    for asked, wanted in (
        (WEIGHTED, goal.weighted),
        (SIGNED, goal.signed),
        (VALUE, goal.test_rows),
    ):
        if wanted and asked not in chosen.goals:
            able = [key for key, other in _METHODS.items() if asked in other.goals]
            raise SigtestError(f"{asked} cannot be combined with {what}. Use {listing(able)}.")
    if name == "submodular" and (options.max_depth or 0) > MOST_LEVELS:
        raise SigtestError(
            f"max_depth is at most {MOST_LEVELS} for {what}, which makes 4**max_depth cells."
        )
    return Learner(name, chosen.learn, options)

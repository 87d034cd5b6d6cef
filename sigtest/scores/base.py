"""What every kind of score offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sigtest.arrays import Array
from sigtest.context import Context
from sigtest.design.assignment import Design
from sigtest.design.trial import Trial
from sigtest.models.base import Model
from sigtest.scores.centering import Centering
from sigtest.scores.propensity import Propensity
from sigtest.scores.strata import large_strata
from sigtest.survival.pseudo import PseudoOutcomes
from sigtest.tables.columns import Level


def ipw_factor(treated: Array | bool, p: Array) -> Array:
    """Return W / p - (1 - W) / (1 - p), which turns a residual into a score (paper, 3.1)."""
    return 1 / per_effect(treated, p)


def per_effect(treated: Array | bool, p: Array) -> Array:
    """Return W - (1 - p): what an effect of 1 adds to a residual, and so adds 1 to the score."""
    return np.asarray(p - np.logical_not(treated))


def is_binary(outcome: Array) -> bool:
    """Tell whether the outcome takes at most two values."""
    return bool(np.all((outcome == outcome.min()) | (outcome == outcome.max())))


@dataclass(frozen=True)
class Scores:
    """One number for each row whose mean, given the covariates, is the effect.

    `values` is `ipw_factor` times `residuals`. Where treatment does nothing, a row's residual
    is the same in either arm, so it is what a redraw of the assignment holds fixed. Scores
    that the user computed have neither residuals nor propensities. Doubly robust scores also
    have the `effects` that their outcome models expect. Where `pseudo`-outcomes stand in for
    censored ones, a residual `depends_on_arm`, and no redraw can hold it fixed.
    `own_share` is what a residual lost because the common intercept left the row's own unit out.
    """

    values: Array
    residuals: Array | None = None
    propensities: Array | None = None
    effects: Array | None = None
    pseudo: PseudoOutcomes | None = None
    depends_on_arm: bool = False
    own_share: Array | None = None

    @property
    def can_redraw(self) -> bool:
        """Whether the scores under another assignment are known, if treatment does nothing."""
        return self.residuals is not None and not self.depends_on_arm

    def of_pseudo_outcomes(self, pseudo: PseudoOutcomes | None) -> Scores:
        """Record the pseudo-outcomes that these are the scores of, if there are any."""
        return replace(self, pseudo=pseudo, depends_on_arm=pseudo is not None)

    def with_propensities(self, treated: Array, p: Array) -> Scores:
        """Weight the same residuals by other propensities."""
        assert self.residuals is not None
        return replace(self, values=ipw_factor(treated, p) * self.residuals, propensities=p)

    def outcome_of(self, trial: Trial) -> Array:
        """Return the outcome that these scores of the trial were made from."""
        return trial.outcome if self.pseudo is None else self.pseudo.values

    def take(self, rows: Array) -> Scores:
        """Select rows by position."""
        arrays: dict[str, Any] = {
            name: x[rows] for name, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays, pseudo=self.pseudo and self.pseudo.take(rows))

    def times(self, factor: Array | float) -> Scores:
        """Multiply the outcome, as to reverse its sign."""
        residuals = None if self.residuals is None else factor * self.residuals
        own_share = None if self.own_share is None else factor * self.own_share
        values = factor * self.values
        return replace(self, values=values, residuals=residuals, effects=None, own_share=own_share)

    def minus_effect(self, effect: float, design: Design) -> Scores:
        """Take a constant effect out of the treated outcomes, and out of their centering."""
        if not effect:
            return self
        residuals, p = self.residuals, self.propensities
        effects = None if self.effects is None else self.effects - effect
        if residuals is not None and p is not None:
            residuals = residuals - effect * per_effect(design.arms, p)
        return replace(self, values=self.values - effect, residuals=residuals, effects=effects)


@dataclass(frozen=True)
class Recipe:
    """The user's choices for the scores.

    With `blind`, the centering ignores who was treated, so that it stays the same under every
    redraw of the assignment, if everyone's effect is the `boundary`. With `offsets`, the models
    are fitted to the outcome minus these, and do not learn the strata's levels. For
    `common_mean`, see `Regressions`. Scores `for_learning` a rule cross-fit the models of a
    censored time as well. If the assignment `is_balanced` on covariates, any other centering is
    fitted to the outcome less the estimated effect.
    """

    centering: Centering
    propensity: Propensity
    blind: bool = False
    offsets: Array | None = None
    boundary: float = 0.0
    common_mean: bool = False
    for_learning: bool = False
    is_balanced: bool = False

    def strata_and_target(self, trial: Trial) -> tuple[tuple[Level, ...], Array]:
        """Return the strata whose levels the outcome models learn, and what they are fitted to."""
        if self.offsets is None:
            return large_strata(trial), trial.outcome
        return (), trial.outcome - self.offsets


@dataclass(frozen=True)
class Scorer(ABC):
    """What was learned from the training outcomes, ready to score other rows.

    Attributes
    ----------
    models
        The outcome models. Each kind says what they are.
    strata
        The levels that the models know as their last feature.
    description
        The centering in a few words, for the summary.
    """

    kind: ClassVar[str]

    models: tuple[Model, ...]
    propensity: Propensity
    strata: tuple[Level, ...]
    description: str

    @classmethod
    @abstractmethod
    def applies(cls, trial: Trial, recipe: Recipe) -> bool:
        """Tell whether this kind of score suits the trial."""

    @classmethod
    @abstractmethod
    def fit(cls, trial: Trial, recipe: Recipe, context: Context) -> tuple[Scorer, Scores]:
        """Fit the models, and score the same rows out of fold."""

    @abstractmethod
    def score(self, trial: Trial, context: Context) -> Scores:
        """Score rows that the models were not fitted on."""

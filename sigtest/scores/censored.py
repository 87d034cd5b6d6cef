"""The score for a censored time: the usual one, of a pseudo-outcome that stands in for it."""

from __future__ import annotations

from dataclasses import replace

from sigtest.context import Context
from sigtest.design.trial import Trial
from sigtest.scores.base import Recipe, Scorer, Scores
from sigtest.scores.doubly_robust import DoublyRobustScorer
from sigtest.scores.propensity import Propensity
from sigtest.scores.weighted import WeightedScorer
from sigtest.survival.pseudo import PseudoOutcomes, pseudo_outcomes


class CensoredScorer(Scorer):
    """Its models are those of the weighted or the doubly robust score.

    The models of censoring are fitted to whichever rows are scored, so that a hold-out's times
    never reach the training rows, and a later sample may be followed up differently.
    """

    kind = "censored"

    @classmethod
    def applies(cls, trial: Trial, recipe: Recipe) -> bool:
        """Tell whether the outcome is censored."""
        return trial.follow_up is not None

    @classmethod
    def fit(cls, trial: Trial, recipe: Recipe, context: Context) -> tuple[Scorer, Scores]:
        """Center the pseudo-outcomes."""
        complete, pseudo = completed(trial, context.seed if recipe.for_learning else None)
        scorer, scores = _usual(recipe.propensity).fit(complete, recipe, context)
        return cls(**vars(scorer)), scores.of_pseudo_outcomes(pseudo)

    def score(self, trial: Trial, context: Context) -> Scores:
        """Center these rows' own pseudo-outcomes by the training rows' models."""
        complete, pseudo = completed(trial)
        scorer = _usual(self.propensity)(**vars(self))
        return scorer.score(complete, context).of_pseudo_outcomes(pseudo)


def completed(trial: Trial, fold_seed: int | None = None) -> tuple[Trial, PseudoOutcomes | None]:
    """Put pseudo-outcomes in the outcome's place, unless it was seen in every row."""
    follow_up = trial.follow_up
    if follow_up is None or follow_up.is_complete:
        return trial, None
    time, event, horizon = follow_up.time, follow_up.event, follow_up.horizon
    pseudo = pseudo_outcomes(
        time, event, trial.covariates, trial.design, horizon, follow_up.target, fold_seed
    )
    return replace(trial, outcome=pseudo.values), pseudo


def _usual(propensity: Propensity) -> type[Scorer]:
    return DoublyRobustScorer if propensity.estimated else WeightedScorer

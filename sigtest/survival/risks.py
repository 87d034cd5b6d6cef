"""Each row's relative risks of the event and of censoring, from penalized Cox models."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.assignment import Design
from sigtest.design.splitting import draw_folds
from sigtest.models.linear import VALUE, Linear, linear_basis
from sigtest.models.regression import N_FOLDS
from sigtest.survival.cox import Expansion, RiskSets
from sigtest.survival.shapes import INDICATOR_SCALE, Shapes, choose_shapes
from sigtest.tables.features import Features

_MOST_ROWS = 10_000  # that one model is fitted on; on twice as many, two folds are enough
_FEWEST_FAILURES = 5  # with fewer, all rows get the same risk
_MOST_TERMS = 40  # beyond this, each fold keeps those most related to either kind of failure
_LIGHT_PENALTY = 2.0  # a prior standard deviation of 0.7 for a standardized log hazard ratio
_PENALTIES = np.logspace(1, 6, 21)  # from nearly as light, to leaving the terms out
_UNDERSMOOTH = 0.3  # of the penalty that predicts best: shrinkage biases the mean, noise does not
_LEAST_Z = 2.0  # for a term to stand out, however few there are
_SHAPED_TERMS = 2  # of each model: its strongest, which may also bend, step and interact
_MOST_LOG_RISK = 6.0  # a hazard 400 times the usual one is an extrapolation


def fit_risks(kinds: Sequence[RiskSets], features: Features, design: Design) -> Array:
    """Return relative risks, as kinds of failure by rows, that are the same for every seed.

    They come from one fit, in which a row that stayed long lowers its own risk of censoring, and
    so its weight. Of very many rows it takes some at even steps. Terms that were screened on the
    same rows would overfit, so very many terms are cross-fitted instead, over fixed folds.
    """
    basis = _basis(features)
    if len(basis.slope) > _MOST_TERMS:
        return cross_fit_risks(kinds, features, design, np.random.default_rng(0))
    some = np.linspace(0, len(features) - 1, min(len(features), _MOST_ROWS)).round().astype(np.intp)
    return _risks(kinds, basis, features, [(some, np.arange(len(features)))])


def cross_fit_risks(
    kinds: Sequence[RiskSets], features: Features, design: Design, rng: np.random.Generator
) -> Array:
    """Return relative risks, as kinds of failure by rows. No row's own group informs its risk."""

    def splits() -> Iterator[tuple[Array, Array]]:
        folds = draw_folds(design, N_FOLDS if len(features) < 2 * _MOST_ROWS else 2, rng)
        for fold in np.unique(folds):
            own, others = np.flatnonzero(folds == fold), np.flatnonzero(folds != fold)
            if len(others) > _MOST_ROWS:
                others = np.sort(rng.choice(others, _MOST_ROWS, replace=False))
            yield others, own

    return _risks(kinds, _basis(features), features, splits() if design.n_groups > 1 else [])


def _basis(features: Features) -> Linear:
    basis = linear_basis(features)
    return replace(basis, scale=np.where(basis.level == VALUE, basis.scale, INDICATOR_SCALE))


def _risks(
    kinds: Sequence[RiskSets],
    basis: Linear,
    features: Features,
    splits: Iterable[tuple[Array, Array]],
) -> Array:
    """Fit models to the first rows of each split, and predict the second."""
    log_risks = np.zeros((len(kinds), len(features)))
    for training, new in splits if len(basis.slope) else []:
        fitted = [
            k for k, kind in enumerate(kinds) if kind.failed[training].sum() >= _FEWEST_FAILURES
        ]
        if fitted:
            sets = [kinds[k].take(training) for k in fitted]
            log_risks[np.ix_(np.array(fitted), new)] = _fit_and_predict(
                sets, basis, features.take(training), features.take(new)
            )
    return np.exp(log_risks.clip(-_MOST_LOG_RISK, _MOST_LOG_RISK))


def _fit_and_predict(
    kinds: Sequence[RiskSets], basis: Linear, training: Features, new: Features
) -> Array:
    """Fit a Cox model for each kind, and return the log risks of the new rows.

    Bias comes from what both models get wrong, so a term or shape that stands out in either
    is penalized lightly in both (double selection).
    """
    basis = _screen(kinds, basis, training)
    terms = np.hstack([_terms(basis, training, span) for span in training.spans()])
    starts = [kind.expand(terms, np.zeros(len(terms))) for kind in kinds]
    own_penalties, own_strong = zip(*map(_choose_penalties, starts), strict=True)
    penalties = np.min(own_penalties, axis=0)
    slopes = np.array([k.maximize(terms, penalties, x) for k, x in zip(kinds, starts, strict=True)])

    shapes = Shapes.around(sorted({j for own in own_strong for j in own[:_SHAPED_TERMS]}), terms)
    chosen: list[int] = []
    if len(candidates := shapes.evaluate(terms)):
        observed = np.array([kind.observed for kind in kinds])
        expected = np.array([k.expected(x) for k, x in zip(kinds, slopes @ terms, strict=True)])
        chosen = choose_shapes(candidates, terms, observed, expected)
    if chosen:
        terms = np.vstack([terms, candidates[chosen]])
        penalties = np.append(penalties, np.full(len(chosen), _LIGHT_PENALTY))
        slopes = np.pad(slopes, ((0, 0), (0, len(chosen))))
        for k, kind in enumerate(kinds):
            slopes[k] = kind.maximize(terms, penalties, kind.expand(terms, slopes[k]))

    def log_risks(span: slice) -> Array:
        block = _terms(basis, new, span)
        block = np.vstack([block, shapes.evaluate(block)[chosen]]) if chosen else block
        # The folds share one baseline hazard, so their risks must have the same center.
        return np.asarray(slopes @ (block - terms.mean(axis=1, keepdims=True)))

    return np.hstack([log_risks(span) for span in new.spans()])


def _terms(basis: Linear, features: Features, span: slice) -> Array:
    return basis.terms(features.block(span, sorted(basis.needs())))


def _screen(kinds: Sequence[RiskSets], basis: Linear, features: Features) -> Linear:
    """Keep the terms whose score statistics rank highest for some kind of failure."""
    if len(basis.slope) <= _MOST_TERMS:
        return basis
    residuals = np.column_stack([k.observed - k.expected(np.zeros(len(features))) for k in kinds])
    scores, squares = np.zeros((len(basis.slope), len(kinds))), np.zeros(len(basis.slope))
    for span in features.spans():
        block = features.block(span, sorted(basis.needs()))
        for start in range(0, len(squares), _MOST_TERMS):
            some = np.arange(start, min(start + _MOST_TERMS, len(squares)))
            terms = basis.select(some).terms(block)
            scores[some] += terms @ residuals[span]
            squares[some] += np.sum(terms**2, axis=1)
    strength = scores**2 / (squares + _LIGHT_PENALTY)[:, None]
    ranks = (-strength).argsort(axis=0, kind="stable").argsort(axis=0).min(axis=1)
    return basis.select(np.sort(ranks.argsort(kind="stable")[:_MOST_TERMS]))


def _choose_penalties(at: Expansion) -> tuple[Array, list[int]]:
    """Penalize lightly the terms that stand out from chance, and the rest as the data suggest.

    One ridge penalty for all would shrink the few covariates that drive dropout along with the
    many that do not, and leave their bias in. Both choices use the quadratic expansion of the
    likelihood at zero: forward selection by score tests, then the best marginal likelihood.
    The terms that stand out are returned too, the strongest first.
    """
    information, score = at.information, at.score
    needed = max(2 * math.log(len(score)), _LEAST_Z**2)
    weak, strong = np.ones(len(score), dtype=bool), []
    while weak.any():
        variance = np.diag(information).clip(min=0) + _LIGHT_PENALTY
        z_squared = weak * score**2 / variance
        j = int(z_squared.argmax())
        if z_squared[j] < needed:
            break
        weak[j] = False
        strong.append(j)
        explained = information[j] / variance[j]
        score = score - explained * score[j]
        information = information - np.outer(explained, information[j])

    spectrum, vectors = np.linalg.eigh(information[np.ix_(weak, weak)])
    spectrum, rotated, tried = spectrum.clip(min=0), score[weak] @ vectors, _PENALTIES[:, None]
    evidence = np.sum(rotated**2 / (spectrum + tried) - np.log1p(spectrum / tried), axis=1)
    return np.where(weak, _UNDERSMOOTH * _PENALTIES[evidence.argmax()], _LIGHT_PENALTY), strong

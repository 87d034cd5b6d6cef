"""Question outcomes that are missing more often in one arm, anywhere.

If treatment has no part in who is lost, being lost is like a covariate, and so is its product with
any other. Each is then balanced between the arms, among the rows as they were enrolled.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.design.balance import covariate_terms, unbalanced
from sigtest.design.groups import columns_of
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes
from sigtest.inference.groups import GROUPS
from sigtest.models.base import predict
from sigtest.notes import Kind, Note
from sigtest.rules.policy import Policy, rule_features
from sigtest.scores.propensity import Propensity
from sigtest.scores.strata import large_strata, with_strata
from sigtest.state import Loss, TrainedAnalysis

#: The checks look at no more lost rows than this, and no more others.
MOST_ROWS = 20_000
_FALSE_ALARMS = 0.0003  # of each of three checks: everyone, the covariates, the rule's groups
_WHERE = {"everyone": "", "subgroup": " in the subgroup"}


@dataclass(frozen=True)
class _Gaps:
    """An outcome's rows, which of them are `lost`, and the `few` that are checked at a `level`."""

    name: str
    trial: Trial
    lost: Array
    few: Array
    propensity: Propensity
    level: float

    def differ(self, terms: Iterable[tuple[str, Array]]) -> list[str]:
        """Name the terms, each some weights by the few rows, where the arms lose unequally."""
        trial, lost = self.trial.take(self.few), self.lost[self.few].astype(float)
        p = self.propensity.known(trial)
        if self.propensity.estimated:  # the covariates may then cause both the arm and the loss
            p, expected = _fitted(trial, np.array([trial.design.arms, lost]))
            lost = lost - expected

        def products(weights: Array) -> Array:
            means = np.abs(weights) @ lost / np.abs(weights).sum(axis=1).clip(1e-12)
            return np.asarray(weights * (lost - means[:, None]))

        return unbalanced(((name, products(x)) for name, x in terms), trial.design, p, self.level)

    def check_groups(self, groups: dict[str, Array], known: Iterable[Loss], notes: Notes) -> bool:
        """Warn of each group whose arms lose different shares, and tell whether there is one."""
        found = self.differ((name, x[None, self.few] * 1.0) for name, x in groups.items())
        for name in found:
            own = Loss.of(name, groups[name], self.lost, self.trial.design.arms)
            treated, control = next((x for x in known if x.group == name), own).shares
            notes.warn(
                _unequal_loss(
                    f"{_WHERE.get(name, f' in the {name} group')}: for $1, {treated:.1%} of "
                    f"treated and {control:.1%} of control $rows were dropped.",
                    self.name,
                )
            )
        return bool(found)


def _unequal_loss(how: str, *columns: str) -> Note:
    fact = (
        f"Missing values differ between arms{how} The remaining $rows may no longer be comparable"
    )
    return Note(
        Kind.ATTRITION,
        f"{fact}, and no argument repairs that.",
        "Recover the missing values, or see whether the finding survives filling them with poor "
        "outcomes for the treated and good ones for the controls.",
        columns,
        in_print=f"{fact}.",
    )


def _terms(trial: Trial) -> Iterator[tuple[str, Array]]:
    """Give the covariates and the strata a few centered columns each."""
    terms = covariate_terms(with_strata(trial, large_strata(trial)))
    return ((name, x - x.mean(axis=1, keepdims=True)) for name, x in terms if len(x))


def _fitted(trial: Trial, targets: Array) -> Array:
    matrix = np.vstack([np.ones(len(trial)), *(x for _, x in _terms(trial))]).T
    return np.asarray(matrix @ np.linalg.lstsq(matrix, targets.T, rcond=None)[0]).T.clip(0, 1)


def _gaps(trial: Trial, reader: Reader, propensity: Propensity) -> Iterator[_Gaps]:
    """Yield the main outcome and then the secondary ones, if they have missing values."""
    if trial.design.treated is None:
        return
    outcomes = [(trial.enrolled, trial.enrolled.outcome)] if trial.enrolled else []
    names = [reader.outcome_name] * len(outcomes) + [*reader.secondary_outcomes]
    outcomes += [(trial, values) for values in trial.secondary]
    found = [(x, rows, np.isnan(y)) for x, (rows, y) in zip(names, outcomes, strict=True)]
    found = [(name, rows, lost) for name, rows, lost in found if lost.any()]
    for name, rows, lost in found:
        rng, sides = np.random.default_rng(0), map(np.flatnonzero, (lost, ~lost))
        few = np.sort(np.concatenate([rng.permutation(x)[:MOST_ROWS] for x in sides]))
        yield _Gaps(name, rows, lost, few, propensity, _FALSE_ALARMS / len(found))


def check_attrition(
    trial: Trial, reader: Reader, propensity: Propensity, notes: Notes, known: Iterable[Loss] = ()
) -> None:
    """Warn if the arms lose different shares of their rows, or different kinds of rows.

    If the trial is a sample of a larger one, `known` has that one's counts.
    """
    for gaps in _gaps(trial, reader, propensity):
        if gaps.check_groups({"everyone": np.ones(len(gaps.lost), bool)}, known, notes):
            continue
        if found := gaps.differ(_terms(gaps.trial.take(gaps.few))):
            own = {feature.name for feature in gaps.trial.covariates.columns}
            name = found[0] if found[0] in own else ":".join(columns_of(reader.roles.strata))
            notes.warn(
                _unequal_loss(
                    " along $1: for $2, the treated lost other kinds of $rows than the controls.",
                    name,
                    gaps.name,
                )
            )


def check_group_attrition(
    trained: TrainedAnalysis, trial: Trial, notes: Notes, known: Iterable[Loss] = ()
) -> None:
    """Warn if the arms lose different shares of a group that is tested."""
    tested = ("high", "low") if trained.plan.heterogeneity else ("subgroup",)
    for gaps in _gaps(trial, trained.reader, trained.scorer.propensity):
        groups = _members(trained.policy, tested, gaps.trial)
        gaps.check_groups({k: x for k, x in groups.items() if not x.all()}, known, notes)


def count_losses(trained: TrainedAnalysis, enrolled: Trial) -> tuple[Loss, ...]:
    """Count the rows that lack a value that the test needs, in everyone and each group."""
    lost, treated = np.isnan(enrolled.outcome), enrolled.design.arms
    groups = _members(trained.policy, trained.plan.groups, enrolled)
    groups = {"everyone": np.ones(len(lost), bool), **groups}
    return tuple(Loss.of(name, members, lost, treated) for name, members in groups.items())


def _members(policy: Policy, groups: tuple[str, ...], trial: Trial) -> dict[str, Array]:
    """Mark the rows of each group, unless the lost rows' covariates could not be read."""
    features = rule_features(trial, policy.reference)
    if len(features.columns) < len(policy.features):
        return {}
    selected = predict(policy.model, features)
    return {name: GROUPS[name].weights(selected) > 0 for name in groups}

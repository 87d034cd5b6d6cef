"""Repeat an analysis many times, and compare each run's rule with the printed one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.context import DESCRIBE, Context
from sigtest.errors import SigtestError, check_whole, quietly
from sigtest.models.base import predict
from sigtest.rules.boxes import BoxRule
from sigtest.rules.policy import Policy, rule_features
from sigtest.rules.profile import importance
from sigtest.stability.forms import Form, Use, count_forms, count_uses, overlap, used_features
from sigtest.stability.restore import restore
from sigtest.stability.runs import Run, runner
from sigtest.state import AnalysisState
from sigtest.tables.features import Features
from sigtest.workers import Workers

_MOST_RUNS = 100_000


@dataclass(frozen=True)
class Assessment:
    """What the runs found. All but `pvalues` describe the runs that did not fail.

    Attributes
    ----------
    membership
        For each row used, the mean over the runs of its weight in the subgroup. For
        heterogeneity the subgroup is the high group, and against a reference the switched rows.
    overlaps, unrelated
        Each run's overlap with the printed subgroup, and that of unrelated ones of their sizes.
    everyone, nobody
        The runs that selected all rows alike, or none. `forms` has the other readable rules.
    pvalues, effects
        Of each split. Without splits they are empty. A run that failed has the p-value 1.
    failures
        The error of each run that failed.
    """

    state: AnalysisState
    membership: pd.Series
    overlaps: Array
    unrelated: Array
    uses: list[Use]
    forms: list[Form]
    everyone: int
    nobody: int
    pvalues: Array
    effects: Array
    failures: list[str]

    @property
    def runs(self) -> int:
        """The number of runs that gave a rule."""
        return len(self.overlaps)

    @property
    def overlap(self) -> float:
        """The median overlap."""
        return float(np.median(self.overlaps))

    @property
    def pvalue(self) -> float:
        """Twice the median p-value, which is valid however the splits depend on each other."""
        return min(2 * float(np.median(self.pvalues)), 1.0) if len(self.pvalues) else math.nan

    @property
    def significant(self) -> float:
        """The share of the splits whose own test rejects."""
        return float(np.mean(self.pvalues < self.state.trained.plan.alpha))

    @property
    def effect(self) -> float:
        """The median effect, over the splits that had a subgroup to estimate it in."""
        known = self.effects[~np.isnan(self.effects)]
        return float(np.median(known)) if len(known) else math.nan


@dataclass(frozen=True)
class _Described:
    """A run with its subgroup among all rows. Only a readable rule is kept: models are large."""

    members: Array
    used: set[int]
    rule: BoxRule | None
    pvalue: float
    effect: float


def assess(state: AnalysisState, data: object, runs: object, workers: Workers) -> Assessment:
    """Make the runs. Run k has the seed of the analysis plus k."""
    count = check_whole("runs", runs, 2, _MOST_RUNS)
    study, policy = restore(state, data, workers), state.trained.policy
    features = rule_features(study.trial, policy.reference)
    with quietly():
        run = runner(state, study)

    def attempt(k: int) -> _Described | str:
        context = Context(study.plan.seed + k)
        try:
            with quietly():
                return _describe(run(context), policy, features, context)
        except SigtestError as error:
            return str(error)

    printed, total = predict(policy.model, features, workers).clip(min=0), np.zeros(len(features))
    done, failures, agreement = [], [], []
    for found in workers.map(attempt, range(1, count + 1), "Repeating the analysis"):
        if isinstance(found, str):
            failures.append(found)
            continue
        total += found.members
        agreement.append(_agreement(found.members, printed))
        done.append(replace(found, members=np.empty(0)))
    if not done:
        raise SigtestError(f"All {count:,} runs of stability() failed. The first: {failures[0]}")

    overlaps, unrelated, everyone, nobody = np.array(agreement).T
    is_proper = everyone + nobody == 0
    rules = [x.rule for x in compress(done, is_proper) if x.rule is not None]
    tests = [(x.pvalue, x.effect) for x in done] + [(1.0, math.nan)] * len(failures)
    pvalues, effects = np.array(tests).T if state.trained.is_split else np.empty((2, 0))
    index = study.frame.index[study.trial.rows]
    return Assessment(
        state=replace(state, rows=None, variation=None),
        membership=pd.Series(total / len(done), index=index, name="membership"),
        overlaps=overlaps,
        unrelated=unrelated,
        uses=count_uses([x.used for x in done], rules, features),
        forms=count_forms(rules, policy.model),
        everyone=int(everyone.sum()),
        nobody=int(nobody.sum()),
        pvalues=pvalues,
        effects=effects,
        failures=failures,
    )


def _describe(run: Run, policy: Policy, features: Features, context: Context) -> _Described:
    model = run.model
    rule = model if isinstance(model, BoxRule) else None
    policy = replace(policy, model=model)
    if rule is None:
        rng = context.stage(DESCRIBE).rng
        policy = replace(policy, importance=importance(model, features, rng))
    members = predict(model, features).clip(min=0)
    return _Described(members, used_features(policy), rule, run.pvalue, run.effect)


def _agreement(members: Array, printed: Array) -> tuple[float, float, bool, bool]:
    """Return the overlap, that of unrelated subgroups, and whether all or none are selected."""
    shuffled = np.random.default_rng(0).permutation(members)
    is_all, is_none = bool(members.min() == members.max() > 0), not members.any()
    return overlap(members, printed), overlap(shuffled, printed), is_all, is_none

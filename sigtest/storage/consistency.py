"""Check that the parts of a loaded analysis fit together, so that using it cannot crash."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from sigtest.assignment_state import AssignmentState
from sigtest.design.censoring import HAZARD, TARGETS
from sigtest.design.groups import columns_of
from sigtest.design.treatment import pooled
from sigtest.design.trial import Reader
from sigtest.formula.encoder import HOLDINGS, Encoder, used_columns
from sigtest.formula.variables import Variable
from sigtest.learners.options import OPTION_NAMES
from sigtest.models.base import Model
from sigtest.models.trees import Forest
from sigtest.rules.assignment import BestArm
from sigtest.rules.boxes import BoxRule, Condition
from sigtest.rules.policy import Policy
from sigtest.rules.stated import StatedPolicy
from sigtest.state import AnalysisState, Details
from sigtest.tables.columns import CATEGORY, DATE, DURATION, NUMBER, ORDERED
from sigtest.tables.features import Feature


def check_state(state: AnalysisState, forests: Iterable[Forest]) -> None:
    """Raise ValueError, naming the problem, unless all is sound."""
    trained = state.trained
    for forest in forests:
        _check_forest(forest)
    require(trained.reader.encoder.features == trained.policy.encoder.features, "features differ")
    _check_policy(trained.policy)
    _check_reader(trained.reader)
    if given := trained.arguments:
        is_sound = set(given.options) <= set(OPTION_NAMES) and len(given.checksums) > 1
        require(is_sound and 0 < given.alpha <= 0.5, "the arguments are not those of an analysis")
    names, scorers = trained.reader.secondary_outcomes, trained.secondary_scorers
    require(len(names) == len(scorers), "a secondary outcome has no centering")
    require(bool(trained.reader.censoring) == (trained.scorer.kind == "censored"), "scores differ")
    n_covariates = sum(len(encoder.features) for encoder in trained.reader.encoders)
    n_covariates -= len(trained.reader.rule_only)
    for scorer in (trained.scorer, *scorers):
        require(trained.reader.roles.strata or not scorer.strata, "the strata have no column")
        for model in scorer.models:
            _check_model(model, n_covariates + bool(scorer.strata))
    if state.tested and state.tested.details:
        _check_curves(state.tested.details)
    roles, features = trained.reader.roles, trained.policy.features
    groups = [columns_of(x) for x in (roles.strata, roles.cluster) if x is not None]
    arms = [pooled(roles.arms.treated), pooled(roles.arms.control)] if roles.arms else []
    require(all(groups) and all(arms), "a part of the design is empty")
    for row in state.tested.profile_rows if state.tested else ():
        require(0 <= row.feature < len(features), "the profile has an unknown feature")
        require(row.level is not None or not features[row.feature].categorical, "a level is lost")


def check_assignment(state: AssignmentState, forests: Iterable[Forest]) -> None:
    """Do the same for an assignment of several arms."""
    check_state(AnalysisState(state.trained, None, None), forests)
    policy, model = state.policy, state.policy.model
    counts = {len(policy.arms), len(policy.costs), len(policy.gains)}
    counts |= {len(state.tested.arms)} if state.tested else set()
    counts |= {len(model.gains)} if isinstance(model, BestArm) else set()
    require(len(counts) == 1 and len(policy.arms) > 1, "the numbers of arms differ")
    require(isinstance(model, BestArm | BoxRule), "the rule gives no arms")
    given = {box.value for box in model.boxes} if isinstance(model, BoxRule) else set()
    require({*given, policy.best_single} <= set(range(len(policy.arms))), "an arm is unknown")
    require(len(state.trained.scorer.models) == 1, "the centering is misshapen")
    for gain in policy.gains:
        _check_model(gain, len(policy.encoder.features))


def _check_reader(reader: Reader) -> None:
    for encoder in reader.encoders:
        _check_encoder(encoder)
    for variable in reader.outcomes:
        _check_variable(variable)
    if censoring := reader.censoring:
        is_sound = censoring.target in TARGETS and 0 < censoring.horizon < np.inf
        is_sound |= censoring.target == HAZARD  # of a subgroup table that R holds
        require(is_sound and reader.roles.arms, "the censored outcome is incomplete")


def _check_curves(details: Details) -> None:
    if gain := details.gain:
        shapes = {x.shape for x in (gain.shares, gain.lifts, gain.errors)}
        require(shapes == {(gain.shares.size or -1,)}, "a curve is misshapen")
    for curve in (arm.curve for x in details.arms for arm in (x.treated, x.control) if arm.curve):
        shapes = {x.shape for x in (curve.times, curve.survival, curve.at_risk)}
        shapes |= set() if curve.censored is None else {curve.censored.shape}
        require(shapes == {(curve.times.size,)} and curve.ticks > 0, "a curve is misshapen")


def _check_variable(variable: Variable) -> None:
    require(variable.columns, "a term has no column")


def _check_encoder(encoder: Encoder) -> None:
    for feature in encoder.features:
        require(feature.kind in (NUMBER, DATE, DURATION, CATEGORY, ORDERED), "a type is unknown")
        require(feature.categorical == bool(feature.levels), "levels do not fit their type")
        sound = [0 <= i < len(encoder.variables) and k >= 0 for i, k, _ in feature.parts]
        require(sound and all(sound), "a feature is made of an unknown term")
    for variable in encoder.variables:
        _check_variable(variable)
    require(all(source.holds in HOLDINGS for source in encoder.sources), "a type is unknown")
    needed = used_columns(encoder.features, encoder.variables)
    require(needed <= {source.name for source in encoder.sources}, "a column is not listed")


def _check_policy(policy: Policy) -> None:
    _check_encoder(policy.encoder)
    require(policy.importance.shape == (len(policy.features),), "importances do not fit")
    treats = policy.treats if isinstance(policy, StatedPolicy) else None
    for model in filter(None, (policy.model, policy.effect, treats)):
        _check_model(model, len(policy.features))
        if isinstance(model, BoxRule):
            conditions = [part for box in model.boxes for part in box.conditions]
            for condition in conditions + [x.condition for x in model.nodes if x.condition]:
                _check_condition(condition, policy.features)
    if policy.reference and policy.reference.rule:
        _check_policy(policy.reference.rule)


def _check_condition(condition: Condition, features: Sequence[Feature]) -> None:
    require(0 <= condition.feature < len(features), "a condition reads an unknown feature")
    feature = features[condition.feature]
    known = all(0 <= k < len(feature.levels) for k in condition.levels or ())
    require(known and feature.categorical == (condition.levels is not None), "a level is unknown")


def _check_model(model: Model, n_features: int) -> None:
    require(model.needs() <= set(range(n_features)), "a model reads an unknown feature")
    with np.errstate(all="ignore"):
        values = model.evaluate(np.tile([np.nan, -1e100, 0, 1e100], (n_features, 1)))
    require(np.isfinite(values).all(), "a model gives no number")
    if isinstance(model, BoxRule):
        require(all(root.condition is None for root in model.nodes[:1]), "a tree has no root")
        for place, node in enumerate(model.nodes[1:], 1):
            require(0 <= node.parent < place and node.condition, "a tree's links are broken")


def _check_forest(forest: Forest) -> None:
    """Make sure that the compiled kernel, which checks no bounds, stays inside the arrays."""
    size, inner = len(forest.left), np.flatnonzero(forest.left)
    expected = Forest.empty(size, 8 * forest.members.shape[1] - 1)
    for found, wanted in zip(vars(forest).values(), vars(expected).values(), strict=True):
        require((found.dtype, found.shape) == (wanted.dtype, wanted.shape), "a tree is misshapen")
    children = forest.left[inner]
    sound = forest.members.shape[1] and ((inner < children) & (children < size - 1)).all()
    require(sound, "a tree's links are broken")


def require(condition: object, problem: str) -> None:
    """Report damage."""
    if not condition:
        raise ValueError(problem)

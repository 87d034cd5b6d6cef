"""Read the data as a trial, check it, and hand it to the evaluation."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from sigtest.analysis.request import Request, evaluation_of
from sigtest.checks.assignment import is_balanced
from sigtest.checks.duplicates import check_identifiers, may_identify
from sigtest.checks.identity import column_checksums
from sigtest.checks.overlap import as_read_by, checksum
from sigtest.checks.restated import check_restated, names_of
from sigtest.checks.sample import check_first_sample, usable
from sigtest.context import Context
from sigtest.design.groups import columns_of, grouping
from sigtest.design.reading import Additions, Terms, read_first, reader_of_design
from sigtest.design.treatment import choose_arms
from sigtest.design.trial import Reader, Roles, Trial, read_outcomes
from sigtest.distributed.analysis import analyse_lazily, check_settings
from sigtest.distributed.partitions import Partitions, naming_conversions
from sigtest.errors import Notes, SigtestError, is_number
from sigtest.evaluation.study import Settings, Study
from sigtest.formula.conditions import StatedCondition, parse_condition
from sigtest.formula.encoder import Encoder
from sigtest.formula.parsing import may_use
from sigtest.rules.policy import Reference, with_reference
from sigtest.rules.rule import Rule
from sigtest.scores.propensity import ESTIMATE
from sigtest.state import AnalysisState, Arguments
from sigtest.tables.conversion import Wanted
from sigtest.tables.frames import as_frame, column, is_lazy, is_table
from sigtest.workers import Workers

_DESIGN_ROLES = ("strata", "cluster", "sample_weight")


def analyse(request: Request, workers: Workers, variables: Mapping[str, object]) -> AnalysisState:
    """Learn a rule and test it. `variables` are the caller's, which the formula may use."""
    settings = request.settings()
    context = Context(settings.plan.seed, workers)
    if is_lazy(request.data):
        return _analyse_lazily(request, settings, context, variables)
    return evaluation_of(settings.plan).run(prepare(request, settings, context, variables))


def prepare(
    request: Request,
    settings: Settings,
    context: Context,
    variables: Mapping[str, object],
    roles: Roles | None = None,
) -> Study:
    """Read and check the trial. `roles` are given if it is a sample of a larger one."""
    read = read_study(request, settings, context, variables, roles)
    frame, reader, stated, notes = read.frame, read.reader, read.stated, context.notes
    reference, propensity = settings.reference, settings.recipe.propensity
    is_repeatable = roles is None and stated is None
    if stated and isinstance(request.subgroup, Rule):
        check_restated(request.subgroup, stated, reader, read.trial, frame, notes)
    whole = with_reference(read.trial, reference, frame, notes)
    keeps_all = request.additions().is_regression  # whose slopes use strata with one arm too
    trial = usable(whole, reader, propensity, "data", context.muted().notes if keeps_all else notes)
    check_first_sample(trial, reader, propensity, reference, notes)
    check_identifiers(frame, trial, reader, notes)
    if not propensity.estimated and is_balanced(trial, notes):
        settings = replace(settings, recipe=replace(settings.recipe, is_balanced=True))
    if keeps_all:
        return Study(settings, frame, reader, whole, read.checksum, context, stated)
    # A stated group has its own intercept, so that only the formula's covariates adjust its
    # estimate, as in the subgroup table. Models of censoring or propensity may need the others.
    if stated and settings.plan.by_arm_means and not (settings.is_censored or propensity.estimated):
        roles, own = roles or _roles(request, frame), request.additions()
        reserved = _reserved(settings)
        _, terms, _ = reader_of_design(request.formula, frame, roles, reserved, variables, own)
        added = _beyond(terms, reader.encoder)
        reader, trial = replace(reader, rule_only=added), replace(trial, rule_only=added)
    arguments = _arguments(request, settings, frame, trial) if is_repeatable else None
    return Study(settings, frame, reader, trial, read.checksum, context, stated, arguments)


def read_study(
    request: Request,
    settings: Settings,
    context: Context,
    variables: Mapping[str, object],
    roles: Roles | None = None,
    also: Sequence[str] = (),
) -> Study:
    """Read the trial without checking its rows. The columns in `also` have other roles."""
    if isinstance(request.data, str) and is_table(request.formula):
        raise SigtestError("The formula comes first and the data second. Swap the two arguments.")
    wanted = _wanted(request, settings)
    frame = as_frame(request.data, wanted=lambda name: name in also or wanted(name))
    stated, additions = _additions(request, settings, frame, variables)
    roles, notes = roles or _roles(request, frame), context.notes
    reserved = [*_reserved(settings), *also]
    reader, trial = read_first(request.formula, frame, roles, reserved, variables, notes, additions)
    _check_roles_differ(reader, settings.reference)
    return Study(settings, frame, reader, trial, checksum(trial), context, stated)


def _arguments(
    request: Request, settings: Settings, frame: pd.DataFrame, trial: Trial
) -> Arguments:
    """Record the call. The user's models are copied, since they may be changed afterwards."""
    options, earlier = vars(settings.learner.options), settings.earlier
    return Arguments(
        options={name: value for name, value in options.items() if value is not None},
        learner=None if isinstance(request.method, str) else copy.deepcopy(request.method),
        centering=copy.deepcopy(request.centering),
        holdout=float(request.holdout) if is_number(request.holdout) else None,
        planned_size=settings.planned_size,
        alpha=settings.plan.alpha,
        all_arms=settings.all_arms,
        checksums=column_checksums(trial),
        reference_saw_data=earlier is not None and as_read_by(frame, earlier) in earlier.checksums,
    )


def _beyond(terms: Terms, encoder: Encoder) -> tuple[int, ...]:
    """Return the positions of the features that these terms do not give."""
    known = {(x.columns, x.code) for term in terms for x in term}
    firsts = (encoder.variables[feature.parts[0][0]] for feature in encoder.features)
    return tuple(j for j, x in enumerate(firsts) if (x.columns, x.code) not in known)


def _analyse_lazily(
    request: Request, settings: Settings, context: Context, variables: Mapping[str, object]
) -> AnalysisState:
    """Check the call against the names and the arms of a Dask data frame, and hand it over."""
    check_settings(settings)
    data = Partitions.of(request.data, _wanted(request, settings), context.workers)
    with naming_conversions(data.meta):
        roles = _roles(request, data.outline(request.treatment))
    additions = request.additions()  # a stated subgroup needs the levels, so the sample reads it
    reader, *_ = reader_of_design(
        request.formula, data.meta, roles, _reserved(settings), variables, additions
    )
    _check_roles_differ(reader, settings.reference)
    read_outcomes(reader, data.meta, Notes())  # names any column that is not there

    def prepare_sample(sample: pd.DataFrame) -> Study:
        return prepare(replace(request, data=sample), settings, context, variables, roles)

    return analyse_lazily(data, reader, settings, context, prepare_sample)


def _additions(
    request: Request, settings: Settings, frame: pd.DataFrame, variables: Mapping[str, object]
) -> tuple[StatedCondition | None, Additions]:
    text, heterogeneity = settings.plan.subgroup, settings.plan.heterogeneity
    stated = None if text is None else parse_condition(text, frame, variables, heterogeneity)
    return stated, replace(request.additions(), comparisons=stated.comparisons if stated else ())


def _reserved(settings: Settings) -> list[str]:
    """List the columns of the hold-out and of the reference, which a dot leaves out."""
    named = (settings.holdout, settings.reference and settings.reference.column)
    return [name for name in named if isinstance(name, str)]


def _wanted(request: Request, settings: Settings) -> Wanted:
    """Tell, before anything is parsed, which columns the analysis may read."""
    reference, additions = settings.reference, request.additions()
    names = {*_reserved(settings), *_named_columns(request)}
    names |= reference.names() if reference else set()
    names |= names_of(request.subgroup) if isinstance(request.subgroup, Rule) else set()
    names |= settings.earlier.reader.names() if settings.earlier else set()
    names |= {*additions.secondary_outcomes, *filter(None, [additions.received])}
    texts = [request.formula, *filter(None, (additions.adjust, settings.plan.subgroup))]
    return lambda x: x in names or may_identify(x) or any(may_use(text, x) for text in texts)


def _named_columns(request: Request) -> list[str]:
    single = (request.treatment, request.sample_weight, request.propensity)
    groups = (grouping(request.strata, "strata"), grouping(request.cluster, "cluster"))
    return [x for x in single if isinstance(x, str)] + [x for g in groups for x in columns_of(g)]


def _roles(request: Request, frame: pd.DataFrame) -> Roles:
    arms, propensity = None, request.propensity
    if request.sample_weight is not None:
        column(frame, request.sample_weight, "sample_weight column")
    if request.treatment is not None:
        arms = choose_arms(frame, request.treatment, request.treated, request.control)
    return Roles(
        arms=arms,
        strata=grouping(request.strata, "strata"),
        cluster=grouping(request.cluster, "cluster"),
        sample_weight=request.sample_weight,
        propensity=propensity if isinstance(propensity, str) and propensity != ESTIMATE else None,
        missing=request.missing,
    )


def _check_roles_differ(reader: Reader, reference: Reference | None) -> None:
    roles = reader.roles
    taken: dict[tuple[str | None, ...], str] = {x.columns: "outcome" for x in reader.outcomes}
    taken[roles.arms.name if roles.arms else None,] = "treatment"
    given = {role: getattr(roles, role) for role in (*_DESIGN_ROLES, "propensity")}
    for role, group in {**given, "reference": reference and reference.column}.items():
        for name in (name for name in columns_of(group) if (name,) in taken):
            raise SigtestError(
                f"{role}={name!r} is the {taken[name,]}. Name a column that was fixed before "
                "treatment was assigned."
            )

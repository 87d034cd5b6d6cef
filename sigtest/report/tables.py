"""An analysis as data frames."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.groups import columns_of
from sigtest.design.trial import Roles
from sigtest.errors import Notes, SigtestError, brief, listing
from sigtest.models.base import predict
from sigtest.report.lines import shown_arms
from sigtest.report.quantities import Facts
from sigtest.rules.policy import compare_sides
from sigtest.rules.profile import profile_error, profile_means
from sigtest.state import TERMS, AnalysisState, Details, Subgroup
from sigtest.tables.codes import renumber
from sigtest.tables.columns import read_column
from sigtest.tables.features import Feature
from sigtest.tables.frames import as_frame, column
from sigtest.workers import Workers

_BROOM = ["estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"]


def tidy(state: AnalysisState, alpha: float, secondary: bool) -> pd.DataFrame:
    """Return one row for each estimate."""
    found, sign, rows = state.terms(secondary), state.trained.plan.sign, []
    further = Facts(state.trained, state.tested).estimates if secondary and state.tested else {}
    for term, estimate in {**found, **further}.items():
        test = (
            (state.statistic, state.pvalue)
            if term in (*TERMS, "observed")
            else (math.nan, math.nan)
        )
        if term == "heterogeneity":
            test = found[term].statistic, found[term].pvalue(sign)
        rows.append((term, estimate.value, estimate.se, *test, *estimate.interval(alpha)))
    return pd.DataFrame(rows, columns=["term", *_BROOM])


def arms(state: AnalysisState) -> pd.DataFrame:
    """Return one row for each arm of each group."""
    groups = shown_arms(_details(state, "arms"))
    if not groups:
        raise SigtestError("This result has no arms to show, because it has no treatment column.")
    rows = [
        (group.group, name, arm.rows, arm.mean, arm.events)
        for group in groups
        for name, arm in (("treated", group.treated), ("control", group.control))
    ]
    table = pd.DataFrame(rows, columns=["group", "arm", "rows", "mean", "events"])
    return table if table.events.notna().any() else table.drop(columns="events")


def further_subgroups(state: AnalysisState) -> tuple[Subgroup, ...]:
    """Return the further subgroups, or say why there are none."""
    _details(state, "subgroups")
    if state.tested is None or not state.tested.subgroups:
        raise SigtestError(
            "This result has no further subgroups. They come from a learned rule that is tested on "
            "a hold-out or a new sample in memory, or from sigsubgroup with "
            'evaluation="simultaneous".'
        )
    return state.tested.subgroups


def subgroups(state: AnalysisState, alpha: float) -> pd.DataFrame:
    """Return one row for each further subgroup."""
    found, sign, rows = further_subgroups(state), state.trained.plan.sign, []
    for subgroup in found:
        x = subgroup.effect
        test = x.statistic, math.nan if math.isnan(x.statistic) else x.pvalue(sign)
        rows.append((subgroup.label, subgroup.rows, x.value, x.se, *test, *x.interval(alpha)))
    table = pd.DataFrame(rows, columns=["subgroup", "rows", *_BROOM])
    selected = [x.selected for x in found]
    return table if None in selected else table.assign(selected=np.array(selected))


def outcomes(state: AnalysisState, alpha: float) -> pd.DataFrame:
    """Return one row for each secondary outcome."""
    found, rows = _details(state, "secondary outcomes").outcomes, []
    if not found:
        raise SigtestError(
            "This analysis has no secondary outcomes. Name their columns in secondary_outcomes=."
        )
    for outcome in found:
        x = outcome.effect
        test = x.statistic, outcome.pvalue
        rows.append((outcome.name, outcome.rows, x.value, x.se, *test, *x.interval(alpha)))
    table = pd.DataFrame(rows, columns=["outcome", "rows", *_BROOM])
    table.insert(6, "adj.p.value", [x.adjusted_pvalue for x in found])
    table["control.mean"] = np.array([x.control_mean for x in found], dtype=float)
    return table


def _details(state: AnalysisState, what: str) -> Details:
    if state.tested is None:
        raise SigtestError(f"No rows were held out, so there are no {what} to show. Call test().")
    if state.tested.details is None:
        raise SigtestError(
            f"This result was saved in format 1, which kept no {what}. Run the analysis again, "
            "or call test() on a new sample."
        )
    return state.tested.details


def glance(state: AnalysisState) -> pd.DataFrame:
    """Return the analysis in one row."""
    trained, tested = state.trained, state.tested
    effect, lift = state.terms().values()
    row = {
        "estimate": effect.value,
        "std.error": effect.se,
        "statistic": state.statistic,
        "p.value": state.pvalue,
        "lift": lift.value,
        "share": state.share,
        "nobs": state.nobs,
        "nobs.train": trained.training.rows,
        "method": trained.method,
        "alternative": trained.plan.alternative,
        "evaluation": tested.evaluation if tested else "none",
        "inference": tested.estimates.lift.null.name if tested else "none",
        "se.type": state.cov_type,
        "seed": trained.plan.seed,
    }
    return pd.DataFrame([row])


def profile(
    state: AnalysisState, data: object, variables: object, workers: Workers
) -> pd.DataFrame:
    """Return one row for each number, level and share of missing values."""
    policy, tested = state.trained.policy, state.tested
    features, wanted = policy.features, _names(variables)
    own = {feature.name for feature in features}
    further = [name for name in wanted or () if name not in own]
    if data is not None:
        roles = state.trained.reader.roles
        names = {*policy.names(), *further, *columns_of(roles.cluster)}
        frame = as_frame(data, wanted=names.__contains__)
        table, _ = policy.read(frame, Notes())
        selected = predict(policy.model, table, workers)
        for name in further:
            found = read_column(column(frame, name, "variable"), name).without_blanks()
            table = table.with_column(Feature(name, found.kind, found.levels), found.values)
        features = table.columns
        weights, clusters = np.ones(len(table)), _clusters(roles, frame)
        profile_rows = compare_sides(policy, table, selected, weights, groups=clusters)
    elif further:
        raise SigtestError(
            f"The result holds only the formula's covariates, and not {listing(further)}. Pass "
            "the rows to describe too, as in profile(data)."
        )
    elif tested is None or (policy.features and not tested.profile_rows):
        raise SigtestError("No rows in memory were tested. Pass some, as in profile(data).")
    else:
        profile_rows = tested.profile_rows
    rows = [
        (
            features[x.feature].name,
            x.level or "",
            *profile_means(x, features),
            x.standardized,
            profile_error(x, features),
        )
        for x in profile_rows
    ]
    if wanted is not None:
        rows = [row for name in wanted for row in rows if row[0] == name]
    return pd.DataFrame(rows, columns=["variable", "level", *policy.sides, "std.diff", "std.error"])


def _clusters(roles: Roles, frame: pd.DataFrame) -> Array | None:
    """Number the frame's clusters, if it has their columns. A row without a label stands alone."""
    if not set(columns_of(roles.cluster)) <= set(frame.columns):
        return None
    if (found := roles.read_groups(frame, "cluster", Notes())) is None:
        return None
    return renumber(
        np.where(found.missing, len(found.levels) + np.arange(len(frame)), found.values)
    )


def _names(variables: object) -> list[str] | None:
    if variables is None:
        return None
    names = list(variables) if isinstance(variables, list | tuple | pd.Index) else [variables]
    if not names or not all(isinstance(name, str) for name in names):
        raise SigtestError(
            f"variables must be a column's name or a list of names, not {brief(variables)}."
        )
    return list(dict.fromkeys(map(str, names)))

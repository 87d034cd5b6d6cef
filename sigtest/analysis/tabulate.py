"""Check the arguments of a subgroup table, and prepare its trial like any other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sigtest.analysis.prepare import prepare
from sigtest.analysis.request import Request
from sigtest.context import Context
from sigtest.design.censoring import HAZARD, RMST
from sigtest.design.reading import Additions
from sigtest.errors import SigtestError, check_choice
from sigtest.evaluation.study import DEFAULT_HOLDOUT
from sigtest.formula.censored import is_censored
from sigtest.notes import Kind, Note
from sigtest.state import TrainedAnalysis
from sigtest.subgroups.table import Findings, tabulate
from sigtest.workers import Workers

#: With these, the other arguments are those of a test of everyone.
_OF_EVERYONE = {
    "subgroup": "everyone",
    "method": "tree",
    "weighted": False,
    "holdout": DEFAULT_HOLDOUT,
    "evaluation": "holdout",
    "inference": "auto",
}


class _HazardRequest(Request):
    def additions(self) -> Additions:
        """Read all of the follow-up."""
        return replace(super().additions(), horizon=None, target=HAZARD)


def analyse_table(
    arguments: Mapping[str, Any], variables: Mapping[str, object]
) -> tuple[TrainedAnalysis, Findings]:
    """Make the table. `variables` are the caller's, which the formula may use."""
    given = {**arguments, **_OF_EVERYONE}
    is_ratio = check_choice("scale", given.pop("scale"), ("difference", "ratio")) == "ratio"
    if given["treatment"] is None:
        raise SigtestError("A subgroup table compares two arms. Name their column as treatment=.")
    by_hazards = is_ratio and is_censored(given["formula"])
    request = (_HazardRequest if by_hazards else Request).of(given, heterogeneity=False)
    settings = request.settings()
    context = Context(settings.plan.seed, Workers.from_arguments(request.n_jobs, request.progress))
    if by_hazards:
        _note_unused(request, settings.recipe.propensity.estimated, context)
    return tabulate(prepare(request, settings, context, variables), is_ratio)


def _note_unused(request: Request, models_propensity: bool, context: Context) -> None:
    if request.horizon is not None or request.target != RMST:
        context.notes.append("Hazard ratios are over all follow-up, whatever the horizon.")
    if request.adjust is not None and not models_propensity:
        context.notes.warn(
            Note(
                Kind.CAVEAT,
                "Hazard ratios are not adjusted for covariates, so adjust= was not used.",
                'Give a category as strata=, or use scale="difference".',
                in_print="Hazard ratios are not adjusted for covariates.",
            )
        )

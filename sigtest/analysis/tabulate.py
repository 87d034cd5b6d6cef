"""Check the arguments of a subgroup table, and prepare its trial like any other."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sigtest.analysis.prepare import prepare
from sigtest.analysis.request import Request
from sigtest.context import Context
from sigtest.design.censoring import HAZARD, RMST
from sigtest.design.reading import Additions
from sigtest.errors import SigtestError, about, check_choice, is_number, quietly, warn
from sigtest.evaluation.base import conflict
from sigtest.evaluation.study import DEFAULT_HOLDOUT, Study
from sigtest.formula.censored import is_censored
from sigtest.formula.parsing import parse_formula, with_outcome
from sigtest.notes import Kind, Note
from sigtest.state import TrainedAnalysis
from sigtest.subgroups.regression.protocol import Protocol, complete_cases
from sigtest.subgroups.regression.rows import COX, LINEAR, MODELS, POISSON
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


@dataclass(frozen=True)
class _TableRequest(Request):
    """The request for one outcome. A dot leaves out the columns of the `other_outcomes`."""

    scale: Any = None
    model: Any = None
    other_outcomes: tuple[str, ...] = ()

    @property
    def is_ratio(self) -> bool:
        return bool(self.scale == "ratio" or self.model not in (None, LINEAR))

    @property
    def by_hazards(self) -> bool:
        return self.is_ratio and is_censored(self.formula)

    def additions(self) -> Additions:
        """For hazard ratios, read all of the follow-up."""
        is_regression = self.model is not None
        found = replace(
            super().additions(), reserved=self.other_outcomes, is_regression=is_regression
        )
        return replace(found, horizon=None, target=HAZARD) if self.by_hazards else found


def analyse_table(
    arguments: Mapping[str, Any], variables: Mapping[str, object]
) -> tuple[TrainedAnalysis, Findings]:
    """Make the table. `variables` are the caller's, which the formula may use."""
    request = _TableRequest.of({**arguments, **_OF_EVERYONE}, heterogeneity=False)
    assert isinstance(request, _TableRequest)
    _check(request)
    study, protocol = _prepare(request, variables)
    trained, findings = tabulate(study, request.is_ratio, protocol)
    names, secondary = study.reader.secondary_outcomes, []
    others = (*names, *(name for x in study.reader.outcomes for name in x.columns))
    for name in names:
        own = replace(request, formula=with_outcome(request.formula, name), other_outcomes=others)
        own = replace(own, secondary_outcomes=None, horizon=None, target=RMST)
        with about(f"For the secondary outcome {name!r}: "), quietly():
            further, protocol = _prepare(own, variables)
            analysis, found = tabulate(further, own.is_ratio, protocol, study.trial.features)
        secondary.append(replace(found, outcome=name))
        added = [replace(x, about=name) for x in analysis.notes if x not in study.context.notes]
        trained = replace(trained, notes=(*trained.notes, *added))
        for note in (x for x in added if x.kind.bears_on_validity):
            warn(str(note))
    reader = replace(trained.reader, secondary_outcomes=())  # the findings have them
    return replace(trained, reader=reader), replace(findings, secondary=tuple(secondary))


def _prepare(
    request: _TableRequest, variables: Mapping[str, object]
) -> tuple[Study, Protocol | None]:
    settings = request.settings()
    context = Context(settings.plan.seed, Workers.from_arguments(request.n_jobs, request.progress))
    if request.by_hazards:
        _note_unused(request, settings.recipe.propensity.estimated, context)
    study = prepare(request, settings, context, variables)
    if request.model is None:
        return study, None
    offset = parse_formula(request.formula, study.frame, (), variables, takes_offset=True).offset
    protocol = Protocol(request.model, offset)
    return complete_cases(study, protocol), protocol


def _check(request: _TableRequest) -> None:
    if request.treatment is None:
        raise SigtestError("A subgroup table compares two arms. Name their column as treatment=.")
    if request.scale is not None:
        check_choice("scale", request.scale, ("difference", "ratio"))
    if request.model != POISSON and re.search(r"[~+]\s*offset\s*\(", str(request.formula)):
        raise SigtestError(
            'Only model="poisson" takes an offset, and gives rate ratios. With another model, '
            "give the term as a covariate in adjust=."
        )
    if request.model is None:
        return
    model = f'model="{check_choice("model", request.model, MODELS, ", or leave it out")}"'
    gives = "difference" if request.model == LINEAR else "ratio"
    if request.scale not in (None, gives):
        remedy = f"That model gives a {gives}. Leave one of the two out."
        raise conflict(model, f'scale="{request.scale}"', remedy)
    if is_censored(request.formula) and request.model != COX:
        raise conflict(model, "a Surv() outcome", 'Use model="cox", or leave model= out.')
    if request.model == COX and not is_censored(request.formula):
        raise SigtestError(f"{model} needs a censored outcome, as in Surv(time, event) ~ sex.")
    if request.model == COX and request.secondary_outcomes is not None:
        remedy = "Those are single columns, not censored times. Make a table for each."
        raise conflict(model, "secondary_outcomes=", remedy)
    if not (isinstance(request.centering, str) and request.centering == "auto"):
        remedy = "The model's covariates are those of adjust=, and no others. Leave centering= out."
        raise conflict(model, "centering=", remedy)
    if not (request.propensity is None or is_number(request.propensity)):
        remedy = (
            "Give the groups with one chance of treatment as strata=, or one over the chance of "
            "each row's arm as sample_weight=."
        )
        raise conflict(model, "a propensity that varies", remedy)


def _note_unused(request: _TableRequest, models_propensity: bool, context: Context) -> None:
    if request.horizon is not None or request.target != RMST:
        context.notes.append("Hazard ratios are over all follow-up, whatever the horizon.")
    if request.adjust is not None and not models_propensity and request.model is None:
        context.notes.warn(
            Note(
                Kind.CAVEAT,
                "Hazard ratios are not adjusted for covariates, so adjust= was not used.",
                'Use model="cox" to adjust them.',
                in_print="Hazard ratios are not adjusted for covariates.",
            )
        )

"""Check that a model suits the trial, and choose its strata, clusters and variance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.outcome import read_outcome
from sigtest.errors import Notes, SigtestError, counted
from sigtest.estimates.arms import shares_differ
from sigtest.estimates.hazards import POOLED, ROBUST, STRATIFIED, baseline_strata
from sigtest.evaluation.study import Study
from sigtest.formula.variables import Variable
from sigtest.notes import Kind, Note, caveat
from sigtest.subgroups.regression.rows import COX, LINEAR, LOGISTIC, POISSON, Rows, model_matrix
from sigtest.tables.codes import renumber

_FEW_CLUSTERS = 50


@dataclass(frozen=True)
class Protocol:
    """The `model` that the user named, and its `offset`."""

    model: str
    offset: Variable | None = None

    def offsets(self, study: Study) -> Array:
        """Return each row's offset, which is NaN where it is missing."""
        if self.offset is None:
            return np.zeros(len(study.trial))
        frame = study.frame[list(self.offset.columns)].iloc[study.trial.rows]
        try:
            return read_outcome(self.offset, frame, Notes(), True, None)[0]
        except SigtestError as error:
            raise SigtestError(
                f"The offset {self.offset.name!r} must be a finite number in every row. Leave out "
                "the rows without any time at risk, and write it as in offset(log(time))."
            ) from error


def complete_cases(study: Study, protocol: Protocol) -> Study:
    """Drop the rows that lack a term of the model, as the standard tools do, and count them."""
    trial, gaps = study.trial, {}
    if trial.adjusters is not None:
        columns = enumerate(trial.adjusters.columns)
        gaps = {x.name: np.isnan(trial.adjusters.column(j)) for j, x in columns}
    if protocol.offset is not None:
        gaps[protocol.offset.name] = np.isnan(protocol.offsets(study))
    lost = np.any([np.zeros(len(trial), bool), *gaps.values()], axis=0)
    if not lost.any():
        return study
    where = ", ".join(f"{name!r} in {gap.sum():,}" for name, gap in gaps.items() if gap.any())
    count = counted(int(lost.sum()), "row")
    kept = trial.take(np.flatnonzero(~lost))
    if study.reader.roles.missing == "raise" or min(kept.design.arm_units()) < 2:
        raise SigtestError(
            f"Terms of the model are missing in {count} ({where}). Fill them, or take those "
            "terms out."
        )
    fact = "Dropped $count with missing values in the model's terms ($text)."
    study.context.notes.warn(Note(Kind.DROPPED, fact, text=where, rows=int(lost.sum())))
    return replace(study, trial=kept)


def model_rows(study: Study, protocol: Protocol) -> tuple[Rows, tuple[str, ...]]:
    """Set the regression up. Also return which of `STRATIFIED`, `POOLED` and `ROBUST` it is."""
    trial, design, model = study.trial, study.trial.design, protocol.model
    outcome = trial.outcome_or_event.astype(float)
    _check_outcome(model, outcome, study.reader.outcome_name)
    labels = study.reader.roles.read_groups(study.frame, "cluster", Notes())
    clusters = None if labels is None else renumber(labels.values[trial.rows])
    strata, is_pooled = _strata(study, model)
    clusters = design.groups if is_pooled else clusters
    is_robust = model in (LINEAR, POISSON) or clusters is not None or design.weights is not None
    if model != LINEAR and clusters is not None and (count := clusters.max() + 1) < _FEW_CLUSTERS:
        study.context.notes.warn(
            caveat(
                f"With only {count} clusters, this model's usual robust errors are too small, and "
                "so are its p-values.",
                "The simultaneous intervals and the adjusted p-values allow for that, as does the "
                "whole table without model=.",
            )
        )
    rows = Rows(
        model,
        outcome / outcome.mean() if model == POISSON else outcome,  # its unit changes no ratio
        design.arms,
        model_matrix(trial.adjusters, len(trial)),
        np.array(design.row_weights),
        protocol.offsets(study),
        trial.follow_up.time if trial.follow_up else None,
        strata,
        clusters,
        is_robust,
    )
    applies = {STRATIFIED: strata is not None, POOLED: is_pooled, ROBUST: is_robust}
    return rows, tuple(name for name, holds in applies.items() if holds)


def _strata(study: Study, model: str) -> tuple[Array | None, bool]:
    """Return the strata that the model has, and whether small ones enter only the variance.

    An intercept for each pair would square an odds ratio, and a baseline hazard for each block
    would leave a level few rows to compare. Pooling is safe if all were treated at one rate.
    """
    design = study.trial.design
    strata, is_pooled = baseline_strata(design)
    if model in (LINEAR, POISSON) or not is_pooled:
        return design.strata, False
    if not shares_differ(*design.stratum_counts.T):
        return strata, True
    if model == COX:
        return design.strata, False
    raise SigtestError(
        f"The strata of {study.reader.roles.strata!r} are small, so an intercept for each would "
        "bias the odds ratio, and they were treated at different rates, so they cannot be pooled. "
        'Use model="poisson" for risk ratios or model="linear" for risk differences.'
    )


def _check_outcome(model: str, outcome: Array, name: str) -> None:
    if model == LOGISTIC and len(others := outcome[(outcome != 0) & (outcome != 1)]):
        raise SigtestError(
            f'model="logistic" needs an outcome of 0 and 1, but {name!r} has values such as '
            f'{others[0]:g}. Say what the event is, as in I(y > 0), or use model="linear" or '
            'model="poisson".'
        )
    if model == POISSON and outcome.min() < 0:
        raise SigtestError(
            f'model="poisson" needs an outcome that is never negative, but {name!r} goes down to '
            f'{outcome.min():g}. Use model="linear".'
        )

"""The sentences on the Cox model behind a hazard ratio."""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.estimates.hazards import BY_PROPENSITY, POOLED, ROBUST, STRATIFIED
from sigtest.report.labels import Labels, grouped_by
from sigtest.state import TrainedAnalysis


def cox_model(traits: tuple[str, ...], trained: TrainedAnalysis, labels: Labels) -> Iterator[str]:
    """Give the strata, the weights and the variance of the model behind a hazard ratio."""
    strata = grouped_by(trained.reader.roles.strata, labels)
    if STRATIFIED in traits and POOLED in traits:
        yield f"That model is stratified by {strata}, with the small strata taken as one."
    elif STRATIFIED in traits:
        yield f"That model is stratified by {strata}."
    elif POOLED in traits:
        yield f"That model is not stratified by {strata}, because those strata are small."
    if BY_PROPENSITY in traits:
        yield "In it, observations were weighted by the inverse probability of their arm."
    if ROBUST in traits:
        yield (
            "Its standard error is robust (Lin and Wei 1989), with a small-sample correction and "
            "degrees of freedom after Bell and McCaffrey (2002)."
        )
    else:
        yield "Its interval is Wald's, with the model's own standard error."

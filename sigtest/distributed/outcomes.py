"""The secondary outcomes of a Dask data frame, from their totals."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from sigtest.arrays import Array
from sigtest.context import TEST, stream
from sigtest.distributed.totals import LazyTotals
from sigtest.errors import Notes
from sigtest.inference.draws import DRAWS
from sigtest.inference.estimate import Estimate
from sigtest.inference.groups import GROUPS
from sigtest.inference.stepdown import normal_draws, step_down_with
from sigtest.inference.sums import Sums
from sigtest.inference.tally import EXPOSED, FIRST, MASS, TOTAL
from sigtest.notes import caveat
from sigtest.state import SecondaryOutcome, TrainedAnalysis


def secondary_outcomes(
    trained: TrainedAnalysis, totals: dict[str, LazyTotals], together: Sums | None, notes: Notes
) -> tuple[SecondaryOutcome, ...]:
    """Estimate each effect, or high minus low, and adjust the p-values for each other.

    An outcome with too few rows has no `totals`. The others stand side by side in `together`.
    """
    term, found = "difference" if trained.plan.heterogeneity else "subgroup", {}
    for name in trained.reader.secondary_outcomes:
        found[name] = SecondaryOutcome(name, 0, Estimate(), math.nan, math.nan)
        if name in totals:
            found[name] = _estimate(name, totals[name], term)
        if not found[name].effect.se > 0 and not trained.policy.selects_nobody:
            notes.append(caveat("$1 has too few values, or no variation, to be tested.", "", name))
    tested = [name for name in totals if found[name].effect.se > 0]
    if together is not None and len(tested) > 1:
        factors = dict(zip(totals, np.hsplit(together.factor, len(totals)), strict=True))
        errors = np.column_stack([factors[x] @ _error(totals[x].sums, term) for x in tested])
        draws = normal_draws(errors, DRAWS, stream(trained.plan.seed, TEST, 2))
        adjusted = step_down_with(np.array([found[x].pvalue for x in tested]), draws)
        for name, pvalue in zip(tested, adjusted.tolist(), strict=True):
            found[name] = replace(found[name], adjusted_pvalue=pvalue)
    return tuple(found.values())


def _estimate(name: str, totals: LazyTotals, term: str) -> SecondaryOutcome:
    effect, sides = totals.calibrated(term), totals.sides(term)
    pvalue = effect.two_sided_pvalue if effect.se > 0 else math.nan
    columns = [EXPOSED, FIRST] if totals.chances_differ else [MASS, TOTAL]
    mass, total = np.sum([side.counts[columns, 0] for side in sides], axis=0)
    rows = sum(side.size.rows for side in sides)
    return SecondaryOutcome(
        name, rows, effect, pvalue, pvalue, float(total / mass) if mass else None
    )


def _error(sums: Sums, term: str) -> Array:
    """Return the combination of the six sums that is the estimate's error, by the delta method."""

    def in_group(name: str) -> Array:
        score, mass = GROUPS[name].score, GROUPS[name].mass
        return np.asarray((score - sums.mean(score, mass) * mass) / (sums.totals @ mass))

    return in_group("high") - in_group("low") if term == "difference" else in_group(term)

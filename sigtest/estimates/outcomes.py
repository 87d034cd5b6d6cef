"""The tested subgroup's effect on other outcomes, which never touch the rule."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.errors import Notes
from sigtest.estimates.arms import control_mean
from sigtest.estimates.effects import RuleOnRows
from sigtest.inference.draws import DRAWS
from sigtest.inference.estimate import Estimate
from sigtest.inference.sample import Sample
from sigtest.inference.stepdown import step_down
from sigtest.notes import caveat
from sigtest.state import SecondaryOutcome


@dataclass(frozen=True)
class OtherOutcome:
    """The rows that have an outcome: their positions, and their sample if they are enough."""

    name: str
    positions: Array
    sample: Sample | None


@dataclass(frozen=True)
class OtherOutcomes:
    """The secondary outcomes of the `main` sample's rows, and the rule's values for these rows."""

    outcomes: list[OtherOutcome]
    main: Sample
    selected: Array

    def estimate(
        self,
        heterogeneity: bool,
        carried_over: Callable[[Estimate, Array], tuple[Estimate, Array]],
        by_scores: bool,
        notes: Notes,
    ) -> list[SecondaryOutcome]:
        """Estimate each effect, or high minus low, and adjust the p-values for each other.

        `carried_over` allows for the choice of the rule, as `Choice.carried_over` does. The
        estimator is that of the main outcome, which may be `by_scores`.
        """
        trial, found, errors = self.main.trial, [], {}
        name, groups = (
            ("difference", ("high", "low")) if heterogeneity else ("subgroup", ("subgroup",))
        )
        for k, own in enumerate(self.outcomes):
            selected = self.selected[own.positions]
            rule = own.sample and RuleOnRows.of(selected, own.sample, groups, by_scores)
            effect, pvalue = rule.calibrated(name, DRAWS) if rule else Estimate(), math.nan
            if rule and effect.se > 0:
                terms = np.zeros(len(trial))
                terms[own.positions] = rule.contrast(name).terms(rule.row_scores, effect.value)
                effect, errors[k] = carried_over(effect, trial.design.group_sums(terms))
                pvalue = effect.two_sided_pvalue
            elif self.selected.any():
                notes.append(
                    caveat("$1 has too few values, or no variation, to be tested.", "", own.name)
                )
            rows = int(np.count_nonzero(selected))
            mean = control_mean(np.abs(selected), own.sample) if own.sample else None
            found.append(SecondaryOutcome(own.name, rows, effect, pvalue, pvalue, mean))
        if errors:
            pvalues = np.array([found[k].pvalue for k in errors])
            adjusted = step_down(pvalues, np.column_stack(list(errors.values())), self.main.plain)
            for k, pvalue in zip(errors, adjusted.tolist(), strict=True):
                found[k] = replace(found[k], adjusted_pvalue=pvalue)
        return found

"""Search short rules on all rows, and pay for the search with a simultaneous critical value.

The list of rules depends on the covariates and on arm-blind residuals only, and every one is
tried. That is why the claim holds for whichever rule is chosen, as it would not after a greedy
search.
"""

from __future__ import annotations

from collections.abc import Iterator

from sigtest.errors import SigtestError
from sigtest.evaluation.base import Evaluation, conflict
from sigtest.evaluation.blind import BlindScores
from sigtest.evaluation.listing import DEEPEST, SIMULTANEOUS, Listing, search_and_test
from sigtest.evaluation.study import Settings, Study
from sigtest.evaluation.variation import with_variation
from sigtest.state import AnalysisState

_OPTIONS = ("max_depth", "min_samples_leaf")
_GROUPS_TO_SEARCH = 12  # with fewer clusters or pairs, draws cannot pay for any search


class Simultaneous(Evaluation):
    """Certifies a short readable rule, and uses every row for that."""

    name = SIMULTANEOUS
    needs_level = True

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Refuse what has no fixed list of rules."""
        learner, plan = settings.learner, settings.plan
        if learner.name != "tree":
            other = "adaptive" if learner.name in ("auto", "plugin") else "holdout"
            remedy = f'It searches short rules. Use method="tree", or evaluation="{other}".'
            yield conflict(self.argument, f"method={learner.name!r}", remedy)
        if plan.weighted:
            remedy = 'Its rules are in or out. Use evaluation="holdout" for weights.'
            yield conflict(self.argument, "weighted=True", remedy)
        if plan.inference == "normal":
            remedy = 'The largest of many statistics is not normal. Use inference="auto".'
            yield conflict(self.argument, 'inference="normal"', remedy)
        for name, value in vars(learner.options).items():
            if value is not None and name not in _OPTIONS:
                remedy = "It tries every rule, and takes only max_depth and min_samples_leaf."
                yield conflict(self.argument, f"{name}=", remedy)
        if (depth := learner.options.max_depth) is not None and not 1 <= depth <= DEEPEST:
            remedy = 'Use 1 or 2 conditions, or evaluation="holdout" for deeper trees.'
            yield conflict(self.argument, f"max_depth={depth}", remedy)
        yield from super().conflicts(settings)

    def run(self, study: Study) -> AnalysisState:
        """Search, choose, and test the chosen rule on the same rows."""
        self.require_groups(study, _GROUPS_TO_SEARCH, "State one rule in advance instead.")
        context = study.context.with_new_notes()
        listing = Listing.of(study, BlindScores.of(study, context))
        return with_variation(
            study, search_and_test(study, listing, context), listing.blind, listing
        )

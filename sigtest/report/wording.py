"""How a report speaks of each evaluation. No other part of a report knows them by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from sigtest.evaluation.sequential import N_FOLDS, Sequential
from sigtest.report import origins
from sigtest.state import TestResult, TrainedAnalysis

Words = Callable[[TrainedAnalysis, TestResult], str]


@dataclass(frozen=True)
class Wording:
    """The facts and words of one evaluation. Texts are formatted with the names that they use.

    Attributes
    ----------
    methods
        The sentences of the methods paragraph on where the rule came from, given its covariates.
    explanation, footnote, of_arms
        The same for the analyst, under a table in a paper, and under a table of several arms.
    use_of_rows
        Which of the `training` and `tested` rows were used for what.
    tested_rows, sample_name
        As in "40 of 300 hold-out rows", and at the root of a drawn tree.
    everyone
        The label of the tested estimate, if the rule selects everyone.
    learner
        What learns the rule, if not the `method`.
    in_each_draw
        What was done again in each draw of the null distribution.
    tests_printed_rule
        Whether the printed rule is the one that was tested.
    tests_whole_subgroup
        Whether every row of the sample that meets the rule was tested.
    adds_rows
        Whether the rows tested come on top of the training rows, and are not among them.
    is_later_sample
        Whether they came after the analysis.
    chooses_on_tested_rows
        Whether the rule was sought in the sample that tests it, so that it may be no finding.
    is_search
        Whether the rule is the best of a list, all of which was tested on the same rows.
    """

    methods: Callable[[TrainedAnalysis, TestResult, str], Iterable[str]]
    explanation: Words = lambda trained, tested: ""
    footnote: str = ""
    of_arms: str = ""
    use_of_rows: str = "all tested"
    tested_rows: str = "{rows}"
    sample_name: str = "All rows"
    everyone: str = "Everyone"
    learner: str = ""
    in_each_draw: str = ""
    tests_printed_rule: bool = True
    tests_whole_subgroup: bool = True
    adds_rows: bool = False
    is_later_sample: bool = False
    chooses_on_tested_rows: bool = False
    is_search: bool = False

    @property
    def is_split(self) -> bool:
        """Whether one sample was divided into training rows and a hold-out."""
        return self.adds_rows and not self.is_later_sample


_LEARNED_ELSEWHERE = "The rule was learned on {training:,} other {rows}."
_SEQUENTIAL = Wording(
    origins.folds_methods,
    lambda trained, tested: origins.ALONG_THE_WAY,
    footnote="The estimate averages over rules learned in sequence.",
    of_arms="The rules were refitted on all rows, and were not themselves tested.",
    use_of_rows=f"{N_FOLDS} folds, each tested with the rule from those before",
    tests_printed_rule=Sequential.tests_printed_rule,
)
WORDINGS = {
    "holdout": Wording(
        origins.holdout_methods,
        footnote=_LEARNED_ELSEWHERE,
        of_arms="Each rule was learned on one part of the data, and tested on the other.",
        use_of_rows="{training:,} training, {tested:,} hold-out",
        tested_rows="hold-out {rows}",
        sample_name="Hold-out",
        everyone="Everyone, hold-out",
        adds_rows=True,
    ),
    "new": Wording(
        origins.new_sample_methods,
        footnote=_LEARNED_ELSEWHERE,
        use_of_rows="{training:,} training, {tested:,} in a new sample",
        tested_rows="new {rows}",
        sample_name="New sample",
        adds_rows=True,
        is_later_sample=True,
    ),
    "stated": Wording(
        lambda trained, tested, covariates: (),
    ),
    "simultaneous": Wording(
        origins.search_methods,
        origins.search_explanation,
        footnote="The tested interval and p allow for a search of {rules:,} rules.",
        of_arms="Each subgroup's interval and p allow for the search that found it.",
        learner="a search of short rules",
        in_each_draw=", in each of which the search was repeated",
        chooses_on_tested_rows=True,
        is_search=True,
    ),
    "adaptive": Wording(
        origins.adaptive_methods,
        origins.adaptive_explanation,
        footnote="The tested interval and p allow for an adaptive search.",
        of_arms="Each subgroup's interval and p allow for the search that found it.",
        use_of_rows="{others:,} learned from, {tested:,} never revealed",
        tested_rows="{rows} never revealed",
        learner="an adaptive search",
        tests_whole_subgroup=False,
        chooses_on_tested_rows=True,
    ),
    "sequential": _SEQUENTIAL,
    "cross": replace(
        _SEQUENTIAL,
        methods=origins.orders_methods,
        explanation=origins.orders_explanation,
        use_of_rows=f"{N_FOLDS} folds, tested in sequence in several orders",
        in_each_draw=", in each of which the rules were learned again",
    ),
}


def wording(tested: TestResult) -> Wording:
    """Return the words for a test, be it an evaluation's, a stated rule's or a later sample's."""
    return WORDINGS[tested.evaluation]

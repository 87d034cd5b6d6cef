"""What every evaluation offers: its refusals, its run, and its words in the summary."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from sigtest.errors import SigtestError
from sigtest.evaluation.study import DEFAULT_HOLDOUT, Settings, Study
from sigtest.state import AnalysisState, Counts, TestResult, TrainedAnalysis


def conflict(first: str, second: str, remedy: str) -> SigtestError:
    """Build the error for two arguments that exclude each other."""
    return SigtestError(f"{first} cannot be combined with {second}. {remedy}")


class Wording:
    """How the summary speaks of a test. The defaults suit a test of the printed rule."""

    #: Whether the printed rule is the one that was tested.
    tests_printed_rule: ClassVar[bool] = True
    #: Whether the rows tested come on top of the training rows, and are not among them.
    adds_rows: ClassVar[bool] = False
    #: As in "40 of 300 hold-out rows", and at the root of a drawn tree.
    tested_rows: ClassVar[str] = "rows"
    sample_name: ClassVar[str] = "All rows"

    def describe_rows(self, training: Counts, tested: Counts) -> str:
        """Say which rows were used for what."""
        return "all tested"

    def describe_size(self, tested: TestResult) -> str:
        """Say how large the subgroup is."""
        rows, total = tested.estimates.sizes["subgroup"].rows, tested.counts.rows
        return f"{rows:,} of {total:,} {self.tested_rows} ({rows / total:.0%})"

    def notes(self, trained: TrainedAnalysis, tested: TestResult) -> list[str]:
        """Say what a reader must know to read the numbers."""
        return []


class Evaluation(Wording, ABC):
    """One way to learn a rule and test it. It alone decides which rows are seen when."""

    #: The value of the argument `evaluation`.
    name: ClassVar[str]

    @property
    def argument(self) -> str:
        """The argument as a user writes it."""
        return f'evaluation="{self.name}"'

    def conflicts(self, settings: Settings) -> Iterator[SigtestError]:
        """Yield what cannot be combined with this evaluation. The first is raised."""
        if not settings.holds_out(DEFAULT_HOLDOUT):
            remedy = "It tests on every row in turn. Leave holdout out."
            yield conflict(self.argument, "holdout=", remedy)

    def require_groups(self, study: Study, fewest: int, remedy: str) -> None:
        """Refuse a trial with too few independent groups."""
        if (groups := study.trial.design.n_groups) < fewest:
            raise SigtestError(
                f"{self.argument} needs {fewest} independent clusters or strata, and the data has "
                f"{groups}. {remedy}"
            )

    @abstractmethod
    def run(self, study: Study) -> AnalysisState:
        """Learn a rule and test it."""

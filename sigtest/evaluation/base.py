"""What every evaluation offers: its refusals and its run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from sigtest.errors import SigtestError
from sigtest.evaluation.study import DEFAULT_HOLDOUT, Settings, Study
from sigtest.state import AnalysisState


def conflict(first: str, second: str, remedy: str) -> SigtestError:
    """Build the error for two arguments that exclude each other."""
    return SigtestError(f"{first} cannot be combined with {second}. {remedy}")


class Evaluation(ABC):
    """One way to learn a rule and test it. It alone decides which rows are seen when."""

    #: The value of the argument `evaluation`.
    name: ClassVar[str]
    #: Whether it looks for a rule that passes the test, and so must be told the level first.
    needs_level: ClassVar[bool] = False
    #: Whether the printed rule is the one that is tested.
    tests_printed_rule: ClassVar[bool] = True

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

"""What `assign_arms` leaves behind. Arms are numbered from 0, the control."""

from __future__ import annotations

from dataclasses import dataclass

from sigtest.inference.estimate import Estimate
from sigtest.notes import Note
from sigtest.rules.assignment import ArmPolicy
from sigtest.state import Counts, TrainedAnalysis
from sigtest.version import __version__


@dataclass(frozen=True)
class ArmValue:
    """One arm on the tested rows.

    Attributes
    ----------
    rows
        Those that the trial gave this arm.
    share
        Of the rows, by weight, to which the assignment gives it.
    for_all, for_recipients
        Its mean net gain over the control: in all rows, and in those to which it is assigned.
    """

    rows: int
    share: float
    for_all: Estimate
    for_recipients: Estimate


@dataclass(frozen=True)
class AssignmentValue:
    """The assignment's net gain per head `over_control`, and `over_single`, which is the test.

    The best single arm is given at random to `single_share` of the rows.
    """

    over_control: Estimate
    over_single: Estimate
    single_share: float
    arms: tuple[ArmValue, ...]
    counts: Counts
    is_new_sample: bool
    notes: tuple[Note, ...]
    version: str = __version__


@dataclass(frozen=True)
class AssignmentState:
    """What was learned, and its value if it was tested."""

    trained: TrainedAnalysis
    tested: AssignmentValue | None

    @property
    def policy(self) -> ArmPolicy:
        """The assignment."""
        assert isinstance(self.trained.policy, ArmPolicy)
        return self.trained.policy

    @property
    def pvalue(self) -> float:
        """Of the test that it beats the best single arm."""
        return self.tested.over_single.pvalue(1) if self.tested else float("nan")

"""A trial with any number of arms, and what each arm costs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.treatment import Arm, Arms, pooled
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError, counted
from sigtest.tables.codes import constant_within
from sigtest.tables.columns import Level, read_numbers
from sigtest.tables.frames import column

#: A number, or the name of a column.
Cost = float | str


def arm_label(arm: Arm) -> Level:
    """Return an arm's level, or for pooled levels one text that names them all."""
    return " + ".join(map(str, arm)) if isinstance(arm, tuple) else arm


def read_cost(frame: pd.DataFrame, name: str, rows: Array | slice = slice(None)) -> Array:
    """Read a column of costs, which these rows must all have."""
    values = read_numbers(column(frame, name, "cost column"), name, "cost column")[rows]
    if gaps := int(np.isnan(values).sum()):
        raise SigtestError(
            f"The cost {name!r} is missing in {counted(gaps, 'row')}. Fill in what the arm would "
            "cost for every row, whichever arm the row was in."
        )
    return values


@dataclass(frozen=True)
class ArmsTrial:
    """The rows of all arms. Arms are numbered from 0, which is the control.

    Attributes
    ----------
    trial
        Its design has all arms but the control as treated.
    codes
        The arm of each row of the frame, or -1.
    costs
        What each arm would cost, by arm and then by row.
    """

    trial: Trial
    codes: Array
    costs: Array

    @classmethod
    def of(
        cls,
        trial: Trial,
        frame: pd.DataFrame,
        name: str,
        arms: Sequence[Arm],
        costs: Sequence[Cost],
    ) -> ArmsTrial:
        """Read the arms from the column `name`, and their costs."""
        codes = np.full(len(frame), -1, np.int8)
        for k, arm in enumerate(arms[1:], 1):
            found = Arms(name, arm, pooled(arms[0])).read(frame)
            codes[found == 0], codes[found == 1] = 0, k
        table = np.empty((len(arms), len(trial)))
        for k, cost in enumerate(costs):
            table[k] = read_cost(frame, cost, trial.rows) if isinstance(cost, str) else cost
        design = trial.design
        if design.units is not None and not constant_within(codes[trial.rows], design.units):
            trial = replace(trial, design=replace(design, units=None))
        return cls(trial, codes, table)

    @property
    def arm(self) -> Array:
        """Each row's arm."""
        return np.asarray(self.codes[self.trial.rows])

    @property
    def count(self) -> int:
        """The number of arms, with the control."""
        return len(self.costs)

    def take(self, rows: Array) -> ArmsTrial:
        """Select rows by position."""
        return replace(self, trial=self.trial.take(rows), costs=self.costs[:, rows])

    def pair(self, k: int) -> tuple[Array, Trial]:
        """Return the positions of the rows of one arm and of the control, and their trial."""
        arm = self.arm
        rows = np.flatnonzero((arm == 0) | (arm == k))
        trial = self.trial.take(rows)
        if (enrolled := trial.enrolled) is not None:
            own = np.flatnonzero(np.isin(self.codes[enrolled.rows], (0, k)))
            trial = replace(trial, enrolled=enrolled.take(own))
        return rows, trial

    def units(self) -> Array:
        """Count the assignment units, by stratum and then by arm."""
        design = self.trial.design
        strata = np.zeros(design.length, np.intp) if design.strata is None else design.strata
        cells = (strata * self.count + self.arm)[design.unit_rows]
        return np.bincount(cells, None, (strata.max() + 1) * self.count).reshape(-1, self.count)

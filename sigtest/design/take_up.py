"""Read who took the treatment, where the arms only say who was offered it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import SigtestError, counted, listing
from sigtest.formula.parsing import Formula
from sigtest.tables.columns import read_numbers
from sigtest.tables.frames import column


def read_take_up(frame: pd.DataFrame, name: str, rows: Array) -> Array:
    """Return 0 or 1 for each of these rows."""
    role = "take-up column"
    values = read_numbers(column(frame, name, role), name, role)[rows].astype(float)
    if missing := int(np.isnan(values).sum()):
        raise SigtestError(
            f"received={name!r} is missing in {counted(missing, 'row')}. Leaving them out would "
            "select on what followed the offer. Fill them, with 0 where the treatment could not "
            "be had."
        )
    if len(other := np.unique(values[(values != 0) & (values != 1)])):
        raise SigtestError(
            f"received={name!r} must be 0 or 1, but holds {listing(other.tolist(), 4)}. Recode it "
            "as 1 for the rows that took the treatment, and 0 for the others."
        )
    return np.asarray(values)


def check_take_up_role(name: str | None, covariates: list[str], formula: Formula) -> None:
    """Refuse take-up as a covariate, or as the outcome itself."""
    if name in covariates:
        raise SigtestError(
            f"received={name!r} is among the covariates, which must date from before treatment. "
            "Remove it from them."
        )
    if formula.outcome.columns == (name,):
        raise SigtestError(
            f"received={name!r} is also the outcome. To test take-up, leave received= out."
        )

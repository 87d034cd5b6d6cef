"""Divide the data into training rows and hold-out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.splitting import draw_holdout
from sigtest.design.trial import Reader, Roles, Trial
from sigtest.errors import SigtestError, brief, is_number, listing
from sigtest.tables.codes import constant_within
from sigtest.tables.columns import read_column
from sigtest.tables.frames import column


def holdout_mask(
    holdout: Any, frame: pd.DataFrame, trial: Trial, reader: Reader, rng: np.random.Generator
) -> Array:
    """Mark the held-out rows of the trial, from a share, a column's name or a mask."""
    if is_number(holdout):
        if not 0 <= holdout < 1:
            raise SigtestError(f"holdout={holdout} is no share. Use a number from 0 to below 1.")
        return draw_holdout(trial.design, holdout, rng) if holdout else np.zeros(len(trial), bool)
    mask, groups = marked_rows(holdout, frame, trial), trial.design.groups
    if groups is not None and not constant_within(mask, groups):
        raise splits_groups(holdout, reader.roles)
    return mask


def marked_rows(holdout: Any, frame: pd.DataFrame, trial: Trial) -> Array:
    """Read a column or a mask in the rows of the trial."""
    found = read_column(_as_series(holdout, frame), "holdout")
    mask = found.as_numbers()[trial.rows] if found.holds in ("booleans", "numbers") else None
    if mask is None or not np.isin(mask, (0, 1)).all():
        raise SigtestError(
            f"{_name(holdout)} must be True or False in every row. Recode it and fill gaps."
        )
    return np.asarray(mask == 1)


def splits_groups(holdout: Any, roles: Roles) -> SigtestError:
    """Build the error for a column or a mask that parts rows which must stay together."""
    together = listing(x for x in (roles.cluster, roles.strata) if x is not None)
    return SigtestError(
        f"{_name(holdout)} splits clusters or small strata of {together}, so the hold-out would "
        "not be independent of the training rows. Hold out whole ones, or pass a share."
    )


def _name(holdout: Any) -> str:
    return f"The holdout column {holdout!r}" if isinstance(holdout, str) else "The holdout mask"


def _as_series(holdout: Any, frame: pd.DataFrame) -> pd.Series:
    if isinstance(holdout, str):
        return column(frame, holdout, "holdout column")
    if np.ndim(holdout) != 1 or len(holdout) != len(frame):
        raise SigtestError(
            "holdout must be a share, the name of a boolean column, a boolean mask with one value "
            f"for each of the {len(frame):,} rows, or a second data frame, not {brief(holdout)}."
        )
    if not isinstance(holdout, pd.Series):
        return pd.Series(np.asarray(holdout))
    if holdout.index.equals(frame.index):
        return holdout
    if holdout.index.is_unique and frame.index.isin(holdout.index).all():
        return holdout.reindex(frame.index)
    raise SigtestError(
        "The holdout mask has another index than the data. Pass mask.to_numpy() to match rows "
        "by position."
    )

"""Read an R data frame that arrives through rpy2."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sigtest.errors import SigtestError


def from_r(data: Any, argument: str) -> pd.DataFrame:
    """Convert an R data frame."""
    raise SigtestError(f"{argument} is an R object. Convert it to a pandas frame first.")

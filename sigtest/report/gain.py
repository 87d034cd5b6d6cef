"""The gain curve as a data frame."""

from __future__ import annotations

import pandas as pd

from sigtest.errors import SigtestError
from sigtest.inference.estimate import NullDistribution
from sigtest.state import AnalysisState


def gain_table(state: AnalysisState, alpha: float) -> pd.DataFrame:
    """Return one row for each share treated. The band holds for all rows at once."""
    state.trained.policy.effect_model()
    tested = state.tested
    if tested is None or tested.details is None or (curve := tested.details.gain) is None:
        raise SigtestError(
            "A gain curve needs rows in memory that the learner has not seen. Fit with "
            'evaluation="holdout" and a hold-out, or call test() on a new sample. For a Dask '
            "data frame, call compute() first."
        )
    pointwise = NullDistribution.large_sample(tested.counts.groups).critical(alpha / 2, 1)
    reach = max(curve.worst.critical(alpha, 1), pointwise) * curve.errors
    return pd.DataFrame(
        {
            "share": curve.shares,
            "estimate": curve.lifts,
            "std.error": curve.errors,
            "conf.low": curve.lifts - reach,
            "conf.high": curve.lifts + reach,
            "random": curve.shares * curve.lifts[-1],
        }
    )

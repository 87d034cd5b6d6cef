"""A subgroup's stability as R holds it, with all that printing and plotting need."""

from __future__ import annotations

from functools import partial

import pandas as pd

from sigtest.interop.documents import write_chart, write_document
from sigtest.interop.wire import Message, times_as_numbers, write_table
from sigtest.report.labels import labels_for
from sigtest.report.plots.stability import stability_chart
from sigtest.report.stability import CUTS, stability_document, tidy_stability
from sigtest.stability.assess import assess
from sigtest.state import AnalysisState
from sigtest.workers import Workers


def write_stability(
    state: AnalysisState, frame: pd.DataFrame, runs: object, labels: object, workers: Workers
) -> Message:
    """Make the runs, and pack what they found. `rows` count through the frame from 1."""
    names = labels_for(state.trained, labels)
    found = assess(state, frame, runs, workers)
    return {
        "overlap": found.overlap,
        "pvalue": found.pvalue,
        "membership": found.membership.tolist(),
        "rows": found.membership.index.tolist(),
        "tidy": write_table(times_as_numbers(tidy_stability(found), CUTS)),
        "tables": write_document(partial(stability_document, found), names),
        "chart": write_chart(stability_chart(found, labels)),
    }

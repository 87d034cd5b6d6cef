"""What the guards of a subgroup ask for, counted in all levels of a variable at once."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.design.trial import Trial
from sigtest.inference import tally
from sigtest.inference.cells import Cells
from sigtest.inference.tally import Tally, follow_up_marks
from sigtest.scores.base import Scores


def level_tallies(cells: Cells, trial: Trial, scores: Scores) -> list[Tally]:
    """Count each level's rows, units and follow-up, and find the range of its outcomes."""
    design, y, count = cells.design, trial.known_outcome, cells.count
    counts = np.zeros((len(tally.COLUMNS), 2, count))
    counts[tally.ROWS] = counts[tally.UNITS] = cells.rows
    if design.units is not None:
        places = pd.unique(design.units.astype(np.int64) * 2 * count + cells.places)
        counts[tally.UNITS].flat = np.bincount(places % (2 * count), None, 2 * count)
    if scores.pseudo:
        marks = follow_up_marks(trial, scores)
        counts[tally.LOST : tally.EXPOSED] = [cells.by_cell(x) for x in marks]
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(lowest, cells.codes, y)
    np.maximum.at(highest, cells.codes, y)
    return [Tally(counts[..., k], lowest[k], highest[k], (0, 0)) for k in range(count)]

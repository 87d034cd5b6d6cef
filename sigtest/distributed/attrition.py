"""Count a Dask data frame's missing outcomes, and check them on a sample of its rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.checks.attrition import MOST_ROWS, check_attrition, check_group_attrition, count_losses
from sigtest.design.trial import Trial
from sigtest.distributed.partitions import Partitions, stacked
from sigtest.errors import Notes, quietly
from sigtest.state import Loss, TrainedAnalysis


def check_losses(trained: TrainedAnalysis, data: Partitions, notes: Notes) -> tuple[Loss, ...]:
    """Warn of unequal attrition, and return the counts if any row was lost."""
    parts = [
        {x.group: x for x in part} for part in data.each("Counting losses", _count, trained) if part
    ]
    names = [name for name in parts[0] if all(name in part for part in parts)]
    losses = tuple(sum((x[name] for x in parts[1:]), parts[0][name]) for name in names)
    everyone = losses[0]
    if not (lost := everyone.treated_lost + everyone.control_lost):
        return ()
    chances = MOST_ROWS / lost, MOST_ROWS / (everyone.treated + everyone.control - lost)
    with quietly():
        trial = trained.read(stacked(data.each("Sampling", _sample, trained, chances)), Notes())
    check_attrition(trial, trained.reader, trained.scorer.propensity, notes, losses)
    check_group_attrition(trained, trial, notes, losses)
    return losses


def _enrolled(trained: TrainedAnalysis, frame: pd.DataFrame) -> Trial | None:
    arms = trained.reader.roles.arms
    if arms is None or not arms.occurs_in(frame):
        return None
    trial = trained.read(frame, Notes())
    return trial.enrolled or trial


def _count(frame: pd.DataFrame, trained: TrainedAnalysis) -> tuple[Loss, ...]:
    rows = _enrolled(trained, frame)
    return count_losses(trained, rows) if rows else ()


def _sample(
    frame: pd.DataFrame, trained: TrainedAnalysis, chances: tuple[float, float]
) -> pd.DataFrame:
    """Keep each lost row with the first chance, and each other row with the second."""
    if not (rows := _enrolled(trained, frame)):
        return frame.iloc[:0]
    draws = np.random.default_rng(len(rows)).random(len(rows))
    return frame.iloc[rows.rows[draws < np.where(np.isnan(rows.outcome), *chances)]]

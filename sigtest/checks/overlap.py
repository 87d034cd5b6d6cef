"""Notice when a rule is about to be tested on rows that it was learned from."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.design.labels import row_labels
from sigtest.design.trial import Reader, Trial
from sigtest.errors import Notes, SigtestError, counted, quietly
from sigtest.notes import caveat
from sigtest.state import TrainedAnalysis

MODULUS = 2**64
REUSED_ROWS = (
    "The reference rule was learned on rows that would now be tested, so the p-value would not "
    "be valid."
)
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def _row_hashes(trial: Trial) -> Array:
    """Hash each row's outcome, arm and three of its features. Saved files rely on every bit."""
    count = len(trial.features.columns)
    shown = sorted({0, count // 2, count - 1}) if count else []
    hashes = np.ones(len(trial), np.uint64)
    if trial.design.treated is not None:
        hashes += trial.design.treated
    for span in trial.features.spans():
        part = hashes[span]
        for values in (trial.outcome[span], *trial.features.block(span, shown)[shown]):
            # NaN and zero each have more than one pattern of bits.
            part ^= (np.fmax(values, -np.inf) + 0.0).view(np.uint64)
            mixed(part)
    return hashes


def mixed(hashes: Array) -> Array:
    """Spread each bit of these 64-bit integers over the others, in place."""
    for _ in range(2):
        hashes ^= hashes >> _HALF
        hashes *= _ODD
    return hashes


def checksum(trial: Trial) -> int:
    """Add up the rows' hashes, so that neither order nor partitions matter.

    It is 0, for unknown, without features: two samples of a binary outcome are then often alike.
    """
    return int(_row_hashes(trial).sum()) if trial.features.columns else 0


def check_new_sample(trained: TrainedAnalysis, found: int, notes: Notes) -> None:
    """Warn if the checksum is that of the rule's own data."""
    if found and found in trained.checksums:
        notes.warn(
            caveat(
                "These are the data that the rule was learned from, so the p-value is not valid.",
                "Pass a fresh sample to test().",
                in_r="Pass a fresh sample to test_rule().",
            )
        )


def check_separate(
    reader: Reader, frames: list[pd.DataFrame], trials: list[Trial], notes: Notes
) -> None:
    """Check that a second frame shares neither rows nor clusters with the training frame."""
    train, held = map(_row_hashes, trials)
    if trials[0].features.columns and train.sum() == held.sum():
        raise SigtestError("holdout is the same data as data. Pass a separate sample, or a share.")
    shared = int(np.isin(held, train).sum())
    by_chance = (1 + len(train) - len(np.unique(train))) * max(len(held) / len(train), 1)
    what = f"{shared:,} of its rows" if shared > 10 * by_chance else ""
    if (name := reader.roles.cluster) and not what:
        first, second = (_clusters(reader, *part) for part in zip(frames, trials, strict=True))
        what = f"{counted(len(first & second), 'label')} of {name!r}" if first & second else ""
    if what:
        notes.warn(
            caveat(
                "The holdout frame shares $text with the training data. If they are the same "
                "units, the p-value is not valid.",
                "Pass a separate sample, or a share.",
                text=what,
            )
        )


def _clusters(reader: Reader, frame: pd.DataFrame, trial: Trial) -> set[str]:
    return set(row_labels(reader, frame, trial)["cluster"].unique())


def check_reference(earlier: TrainedAnalysis | None, frame: pd.DataFrame, *parts: Trial) -> None:
    """Refuse to test on the rows that a reference rule was learned from.

    `parts` are the frame's training rows and hold-out; without them all of it is tested.
    """
    if earlier is None:
        return
    whole, training = earlier.checksums
    if not (found := as_read_by(frame, earlier)) or found not in earlier.checksums:
        return
    if parts:
        train, held = (as_read_by(frame.iloc[part.rows], earlier) for part in parts)
        if train == training or (held and held == (whole - training) % MODULUS):
            return
    raise SigtestError(
        f"{REUSED_ROWS} Pass holdout=earlier.holdout to reuse its split, or use new data."
    )


def as_read_by(frame: pd.DataFrame, trained: TrainedAnalysis) -> int:
    """Return the checksum that an earlier analysis would give these rows."""
    with quietly():
        try:
            return checksum(trained.reader.read(frame, Notes()))
        except SigtestError:  # without its columns, this cannot be its data
            return 0

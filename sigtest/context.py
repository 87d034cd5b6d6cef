"""What every stage of an analysis carries along: its randomness, its workers and its notes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sigtest.errors import Notes
from sigtest.notes import Note
from sigtest.workers import Workers

# The stages that draw random numbers. People register their seeds, so these numbers are fixed.
SPLIT, CENTER, LEARN, DESCRIBE, TEST = range(5)
CENSORING = 100
COMPLIERS, GAIN = 200, 201


def stream(seed: int, *purpose: int) -> np.random.Generator:
    """Return a generator of its own for each purpose, so that stages do not shift each other."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=purpose))


class _Muted(Notes):
    def warn(self, note: Note | str) -> None:
        """Drop the warning."""


@dataclass(frozen=True)
class Context:
    """The user's seed, the workers, the notes for the summary, and the stage's generator."""

    seed: int = 0
    workers: Workers = field(default_factory=Workers)
    notes: Notes = field(default_factory=Notes)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def stage(self, *purpose: int) -> Context:
        """Start a stage, whose random numbers depend only on the seed and the purpose."""
        return replace(self, rng=stream(self.seed, *purpose))

    def with_new_notes(self) -> Context:
        """Start a separate list of notes, as a test does: a later test replaces them."""
        return replace(self, notes=Notes())

    def muted(self) -> Context:
        """Return the context for a side calculation, whose warnings would only confuse."""
        return replace(self, notes=_Muted())

    def on_one_thread(self) -> Context:
        """Return the context for work that is itself one of many parallel tasks."""
        return replace(self, workers=Workers())

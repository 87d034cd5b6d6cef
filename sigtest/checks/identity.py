"""Tell whether a frame holds the very data of an earlier analysis, in any order of its rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sigtest.arrays import Array
from sigtest.checks.overlap import mixed
from sigtest.design.trial import Trial
from sigtest.errors import SigtestError, counted, listing

_SMALL_KEY = np.uint64(44)  # leaves 20 bits, whose sums are exact as floats


def column_checksums(trial: Trial) -> tuple[int, ...]:
    """Return the number of rows, and a checksum of each column that the analysis reads.

    Each value is multiplied by a hash of its row's outcome and arm, so that moving values
    between rows changes the sum.
    """
    arms = False if trial.design.treated is None else trial.design.treated
    keys = mixed(mixed(_bits(trial.outcome)) + arms + np.uint64(1)) | np.uint64(1)
    return (len(trial), *(int(_bits(values) @ keys) for _, values in _columns(trial, keys)))


def check_same_data(trial: Trial, expected: tuple[int, ...]) -> None:
    """Refuse a trial whose `column_checksums` are not the expected ones."""
    found = column_checksums(trial)
    # The last may be that of a reference, which the search for who gains more does not have.
    if found == (expected := expected[: len(found)]):
        return
    names = [name for name, _ in _columns(trial, np.ones(len(trial), np.uint64))]
    if found[0] != expected[0]:
        cause = f"it has {counted(found[0], 'usable row')}, and the analysis had {expected[0]:,}"
    elif found[1] != expected[1] or len(found) != len(expected):
        cause = "its outcomes or arms differ"
    else:
        changed = (x for x, a, b in zip(names, found[1:], expected[1:], strict=True) if a != b)
        cause = f"its values of {listing(changed)} differ"
    raise SigtestError(
        f"data is not the frame of the analysis: {cause}. Pass the frame that was analysed, "
        "whole and unchanged. To try the rule on other rows, test it on them."
    )


def _columns(trial: Trial, keys: Array) -> Iterator[tuple[str, Array]]:
    """Yield names and values. A stratum or cluster is known by its rows, and not by its code."""
    yield "outcome", trial.outcome
    covariates, design = trial.features.beside(trial.adjusters), trial.design
    for j, feature in enumerate(covariates.columns):
        yield feature.name, covariates.column(j)
    others = {
        "event": None if trial.follow_up is None else trial.follow_up.event,
        "sample_weight": design.weights,
        "propensity": trial.propensity,
    }
    for name, codes in (("strata", design.strata), ("cluster", design.groups)):
        others[name] = None if codes is None else np.bincount(codes, keys >> _SMALL_KEY)[codes]
    others["reference"] = trial.reference
    yield from ((name, values) for name, values in others.items() if values is not None)


def _bits(values: Array) -> Array:
    """Return the bits in single precision, which rounding in a computed term does not change."""
    with np.errstate(over="ignore"):
        single = np.fmax(values.astype(np.float32), -np.inf) + 0.0  # one NaN, and one zero
    return np.asarray(single.view(np.uint32).astype(np.uint64))

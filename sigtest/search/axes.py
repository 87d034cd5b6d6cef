"""The conditions that the search tries on one covariate. They depend on its values alone."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sigtest.arrays import Array
from sigtest.models.binned import bin_codes
from sigtest.rules.boxes import Condition
from sigtest.rules.thresholds import threshold_between
from sigtest.tables.columns import CATEGORY, NUMBER
from sigtest.tables.features import Feature, Features

_SAMPLE_ROWS = 50_000  # cuts are quantiles of this many rows
_ROUNDING = 0.02  # a cut may move past this share of the rows to reach a rounder number
_TAIL_ROWS, _OUTERMOST = 250, 1 / 128  # a cut may leave this few rows beyond it, and this share
_MANY_GAPS = 0.03  # with fewer missing values, "or missing" would only repeat a condition

#: A run of bins from a start to before a stop, and whether it is negated.
Run = tuple[int, int, int]


def nested_quantiles(steps: int, rows: int, smallest: float) -> Array:
    """Return the multiples of 1 / steps, a power of two, and then halve the tails.

    No cut is outside the eighths, unless there are many rows or the `smallest` rule is smaller.
    """
    outermost = max(min(1 / 8, _TAIL_ROWS / rows, smallest * 1.25), _OUTERMOST)
    lower = np.union1d(np.arange(1, steps // 2 + 1) / steps, 0.5 ** np.arange(3, 8))
    lower = lower[lower >= (outermost if steps > 4 else 1 / 4)]
    return np.union1d(lower, 1 - lower)


@dataclass(frozen=True)
class Axis:
    """Each row's bin, the runs of bins to try, and what a run means."""

    codes: Array
    n_bins: int
    runs: tuple[Run, ...]
    meaning: Callable[[Run], tuple[Condition, ...]]

    @classmethod
    def of_region(cls, inside: Array, conditions: tuple[Condition, ...]) -> Axis:
        """Make an axis with the one run that is this region."""
        return cls(inside.astype(np.uint8), 2, ((1, 2, 0),), lambda _: conditions)


@dataclass(frozen=True)
class Bins:
    """A covariate in a few bins, of which the first holds its missing values.

    `edges` lie between the bins of an ordered covariate. `levels` lists each bin's levels.
    """

    position: int
    codes: Array
    edges: Array
    levels: tuple[tuple[int, ...], ...] | None
    is_ordered: bool
    missing: float

    @classmethod
    def of(cls, features: Features, j: int, quantiles: Array, also: Sequence[float] = ()) -> Bins:
        """Cut a covariate near these quantiles, or give as many of its levels a bin each.

        An ordered one is `also` cut at these values.
        """
        feature, values = features.columns[j], features.column(j)
        sample = values[:: math.ceil(len(values) / _SAMPLE_ROWS)]
        present, levels = np.sort(sample[~np.isnan(sample)]), None
        missing = float(np.isnan(values).mean())
        if feature.kind == CATEGORY:
            counts = np.bincount(present.astype(int), minlength=len(feature.levels))
            order = np.argsort(-counts, kind="stable").tolist()
            common, rest = sorted(order[: len(quantiles)]), sorted(order[len(quantiles) :])
            levels = (*((k,) for k in common), *([tuple(rest)] if rest else []))
            table = np.zeros(len(feature.levels) + 1, np.uint8)
            for code, members in enumerate(levels, 1):
                table[list(members)] = code
            codes = table[np.nan_to_num(values, nan=-1).astype(int)]
            return cls(j, codes, np.empty(0), levels, False, missing)
        edges = _with_more(_cuts(present, quantiles, feature), also, present)
        if feature.categorical:
            places = edges.searchsorted(np.arange(len(feature.levels)), "right")
            levels = tuple(
                tuple(np.flatnonzero(places == k).tolist()) for k in range(len(edges) + 1)
            )
        return cls(j, bin_codes(values, edges).astype(np.uint8), edges, levels, True, missing)

    @property
    def n_bins(self) -> int:
        """The number of bins, with that for missing values."""
        return 1 + (len(self.edges) + 1 if self.levels is None else len(self.levels))

    def single_conditions(self) -> Axis:
        """Try each side of each cut, or each level and all but it; and being missing or not."""
        end = self.n_bins
        if self.is_ordered:
            runs = [run for cut in range(2, end) for run in ((1, cut, 0), (cut, end, 0))]
            if self.missing >= _MANY_GAPS:
                runs += [(start, stop, 1) for start, stop, _ in runs]
        else:
            runs = [(code, code + 1, 0) for code in range(1, end)]
            if end > 3 or self.missing >= _MANY_GAPS:
                runs += [(start, stop, 1) for start, stop, _ in runs]
        if self.missing >= _MANY_GAPS:
            runs += [(1, end, 0), (1, end, 1)]
        return self._axis(runs)

    def intervals(self) -> Axis:
        """Try what lies between two cuts, which takes two conditions on the same covariate."""
        cuts = range(2, self.n_bins) if self.is_ordered else ()
        return self._axis([(start, stop, 0) for start, stop in itertools.combinations(cuts, 2)])

    def prefixes(self, order: Array) -> Axis:
        """Try the first few of these bins, which are sets of levels."""
        places = np.argsort(order).astype(np.uint8)

        def meaning(run: Run) -> tuple[Condition, ...]:
            codes = sorted(order[: run[1]].tolist())
            return (self._holding([k for k in codes if k], 0 in codes),)

        runs = tuple((0, stop, 0) for stop in range(1, self.n_bins))
        return Axis(places[self.codes], self.n_bins, runs, meaning)

    def _axis(self, runs: list[Run]) -> Axis:
        return Axis(self.codes, self.n_bins, tuple(runs), lambda run: (self._condition(run),))

    def _condition(self, run: Run) -> Condition:
        start, stop, negated = run
        codes = [k for k in range(1, self.n_bins) if (start <= k < stop) != bool(negated)]
        return self._holding(codes, bool(negated))

    def _holding(self, codes: list[int], or_missing: bool) -> Condition:
        missing = bool(or_missing and self.missing)
        if self.levels is not None:
            levels = tuple(sorted(level for k in codes for level in self.levels[k - 1]))
            return Condition(self.position, levels=levels, missing=missing)
        bounds = [-math.inf, *self.edges.tolist(), math.inf]
        low, high = (bounds[codes[0] - 1], bounds[codes[-1]]) if codes else (math.inf, math.inf)
        return Condition(self.position, low, high, missing=missing)


def _cuts(ordered: Array, quantiles: Array, feature: Feature) -> Array:
    """Return short thresholds near the quantiles, or between all values if there are few."""
    steps = np.flatnonzero(ordered[1:] > ordered[:-1]) + 1
    kind = NUMBER if feature.categorical else feature.kind
    if len(steps) <= len(quantiles):
        return np.array([_between(ordered, step, kind) for step in steps.tolist()])
    # The nearest place where the values rise, and the values a little to either side of it.
    wanted = quantiles * len(ordered)
    after = steps.searchsorted(wanted).clip(1, len(steps) - 1)
    is_nearer = wanted - steps[after - 1] < steps[after] - wanted
    step = max(np.diff(quantiles), default=1.0)
    room = np.minimum(np.minimum(quantiles, 1 - quantiles) / 6, step / 2)
    slacks = (room.clip(max=_ROUNDING) * len(ordered)).astype(int)
    cuts = {}
    for place, slack in zip(steps[after - is_nearer].tolist(), slacks.tolist(), strict=True):
        below = ordered[max(place - 1 - slack, 0)]
        above = ordered[min(place + slack, len(ordered) - 1)]
        cut = _roundest(float(below), float(above), kind)
        step = int(ordered.searchsorted(cut))
        # A value in single precision, such as 5.7, may lie just below the cut that it prints as.
        if math.isclose(ordered[step - 1], cut, rel_tol=1e-6):
            cut = _between(ordered, step, kind)
        cuts[step] = cut
    return np.unique(list(cuts.values()))


def _with_more(cuts: Array, more: Sequence[float], ordered: Array) -> Array:
    """Add cuts, which replace those that part the values in the same place."""
    return np.union1d(cuts[~np.isin(ordered.searchsorted(cuts), ordered.searchsorted(more))], more)


def _between(ordered: Array, step: int, kind: str) -> float:
    return threshold_between(float(ordered[step - 1]), float(ordered[step]), kind)


def _roundest(below: float, above: float, kind: str) -> float:
    """Return a number with few digits between two others. It may equal a value of the data."""
    if kind == NUMBER:
        first = -math.floor(math.log10(max(abs(below), abs(above)))) - 1
        for digits in range(first, first + 8):
            if below < (value := round((below + above) / 2, digits) + 0.0) < above:
                return value
    return threshold_between(below, above, kind)

"""Run work on each partition of a Dask data frame. Only this file imports Dask."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sigtest.errors import SigtestError, quietly
from sigtest.rules.policy import Policy
from sigtest.tables import limits
from sigtest.tables.conversion import Wanted
from sigtest.tables.frames import as_frame, column
from sigtest.workers import Workers

T = TypeVar("T")
_COMPARED_ROWS = 1000  # of a partition, to see that it comes back in the same order
_ABOUT_TEXT = re.compile(r"\btext\b|'True'|identifier")


@dataclass(frozen=True)
class _Step:
    work: Callable[..., Any]
    shared: tuple[object, ...]
    own: Sequence[object] | None


@dataclass(frozen=True)
class Partitions:
    """The partitions of some columns, cut in the same way for every pass over them.

    `meta` is an empty frame with all columns, and `columns` are those that are read from the
    `source`. The `steps` that are planned run as one task for each partition, so that no rows wait
    in between.
    """

    parts: list[Any]
    meta: pd.DataFrame
    source: Any
    columns: list[Any]
    workers: Workers
    steps: tuple[_Step, ...] = ()

    @classmethod
    def of(cls, data: Any, wanted: Wanted, workers: Workers) -> Partitions:
        """Keep the columns that are wanted, so that no others are read from a file."""
        columns = [x for x in data.columns if wanted(str(x))]
        # Dask's full optimization would join small partitions, depending on the columns read.
        parts = list(data[columns].simplify().to_delayed(optimize_graph=False))
        return cls(parts, as_frame(data._meta), data, columns, workers).map(as_frame)

    def map(
        self, work: Callable[..., Any], *shared: object, own: Sequence[object] | None = None
    ) -> Partitions:
        """Plan `work(part, *shared)`, with each partition's `own` value as the last argument."""
        return replace(self, steps=(*self.steps, _Step(work, shared, own)))

    def _tasks(self) -> list[Any]:
        from dask.delayed import delayed

        # Sent once, and not with every task.
        shared = delayed([(step.work, step.shared) for step in self.steps], traverse=False)
        tasks = []
        for k, part in enumerate(self.parts):
            own = [() if step.own is None else (step.own[k],) for step in self.steps]
            tasks.append(delayed(_run)(part, shared, own))
        return tasks

    def each(
        self,
        label: str,
        work: Callable[..., T],
        *shared: object,
        own: Sequence[object] | None = None,
        keep: bool = False,
    ) -> list[T]:
        """Do that work now, under a progress bar with this label.

        With `keep`, the results stay on a cluster's workers, and serve only as `own` values.
        """
        from dask.base import compute, get_scheduler
        from dask.callbacks import Callback

        tasks = self.map(work, *shared, own=own)._tasks()
        client = getattr(get_scheduler(), "__self__", None)
        with naming_conversions(self.meta):
            if client is not None:
                from distributed import as_completed

                futures = client.compute(tasks)
                for future in self.workers.track(as_completed(futures), len(tasks), label):
                    if (error := future.exception()) is not None:
                        raise error
                found: list[Any] = futures if keep else client.gather(futures)
                return found
            keys = {task.key for task in tasks}
            bar = self.workers.track(keys, len(keys), label)
            with Callback(posttask=lambda key, *_: key in keys and next(bar, None)):
                found = list(compute(*tasks))
            list(bar)  # which closes it
            return found

    def outline(self, treatment: Any) -> pd.DataFrame:
        """Return a frame with every column, and a row for each level of the treatment."""
        if treatment is None:
            return self.meta
        column(self.meta, treatment, "treatment")
        levels = stacked(self.each("Finding the arms", _levels, treatment))
        return levels.reindex(columns=self.meta.columns)

    def as_series(self, name: str, dtype: type, work: Callable[[pd.DataFrame, int], Any]) -> Any:
        """Plan `work(part, number)`, which gives a value for each row, on the source itself."""
        columns = self.columns

        def on_columns(part: pd.DataFrame, number: int) -> Any:
            with quietly():
                return work(as_frame(part[columns]), number)

        return _lined_up(self.source, on_columns, name, dtype)


def _lined_up(data: Any, work: Callable[[pd.DataFrame, int], Any], name: str, dtype: Any) -> Any:
    """Make a series that Dask pairs with the frame row by row.

    A series from any other source it would align by the index, which starts again in each
    partition of most files.
    """
    from dask.dataframe import map_partitions

    # For frame[series], Dask's optimizer would move the filter before an earlier sort or filter,
    # which hands other rows to `work`, or read the file again into other partitions. It does
    # neither if the frame has two further uses: a filter that keeps every row, and a column.
    first = data[data.columns[0]]
    rows = data[first.isna() | first.notnull()]
    meta = pd.Series(index=data._meta.index, name=name, dtype=dtype)
    return map_partitions(_OnPartition(work, name), rows, first, meta=meta)


class _OnPartition:
    """A plain callable, which Dask passes on without looking inside."""

    def __init__(self, work: Callable[[pd.DataFrame, int], Any], name: str) -> None:
        self.work, self.name = work, name

    def __call__(self, part: pd.DataFrame, _: pd.Series, partition_info: Any = None) -> pd.Series:
        values = np.asarray(self.work(part, partition_info["number"]))
        return pd.Series(values, index=part.index, name=self.name)


def fingerprint(frame: pd.DataFrame) -> int:
    """Hash a partition's length and some of its rows, so that their order matters."""
    some = frame.iloc[:: len(frame) // _COMPARED_ROWS + 1].select_dtypes(exclude=object)
    return int(pd.util.hash_pandas_object(some.reset_index(drop=True).assign(_=len(frame))).sum())


def _levels(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    return frame[name].drop_duplicates().head(limits.MAX_LEVELS).to_frame()


def _run(part: Any, steps: list[tuple[Any, Any]], own: list[tuple[object, ...]]) -> Any:
    with quietly():  # a worker's warnings would reach nobody, so they travel back as notes
        for (work, shared), last in zip(steps, own, strict=True):
            part = work(part, *shared, *last)
    return part


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Put rows of several partitions together, with the union of their categories."""
    from dask.dataframe.dispatch import concat

    filled = [frame for frame in frames if len(frame)] or frames[:1]
    return concat([frame.reset_index(drop=True) for frame in filled]).reset_index(drop=True)


@contextmanager
def naming_conversions(frame: pd.DataFrame) -> Iterator[None]:
    """Add to an error about text that Dask itself may have made the text."""
    try:
        yield
    except SigtestError as error:
        texts = (x for x, dtype in frame.dtypes.items() if isinstance(dtype, pd.StringDtype))
        name = next((x for x in texts if repr(x) in str(error)), None)
        if name is None or not _ABOUT_TEXT.search(str(error)):
            raise
        raise SigtestError(
            f"{error} Dask turns columns of Python objects into text. If {name!r} held booleans, "
            'decimals or dates, call dask.config.set({"dataframe.convert-string": False}) before '
            "you make the frame."
        ) from None


def predict_lazily(policy: Policy, data: Any, is_effect: bool = False) -> Any:
    """Apply the rule, or the model of the effect, to each partition."""
    if is_effect:
        policy.effect_model()  # refuse now, and not when the result is computed
    apply = policy.effects if is_effect else policy.series

    def predict(part: pd.DataFrame, number: int) -> pd.Series:
        with naming_conversions(part):
            return apply(as_frame(part))

    dtype = float if is_effect or policy.weighted else "int64"
    return _lined_up(data, predict, "effect" if is_effect else "subgroup", dtype)

"""Threads and progress bars for long work."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from sigtest.errors import SigtestError, check_flag, check_whole

T = TypeVar("T")
R = TypeVar("R")

# Work that ends sooner than this never shows a bar under progress="auto".
_QUIET_SECONDS = 2.0
_SERIAL_ROWS = 20_000


@dataclass(frozen=True)
class Workers:
    """How work is shared out. Results never depend on it."""

    threads: int = 1
    progress: bool | str = False

    @classmethod
    def from_arguments(cls, n_jobs: Any, progress: Any) -> Workers:
        """Check the user's `n_jobs` and `progress`. None follows `joblib.parallel_config`."""
        from joblib import cpu_count
        from joblib.parallel import get_active_backend

        n_jobs = get_active_backend()[1] if n_jobs is None else n_jobs
        jobs = -1 if n_jobs is None else check_whole("n_jobs", n_jobs, -1024, 1024)
        if jobs == 0:
            raise SigtestError("n_jobs cannot be 0. Give a number of threads, or -1 for all.")
        if jobs < 0:
            jobs = max(cpu_count() + 1 + jobs, 1)
        if not (isinstance(progress, str) and progress == "auto"):
            progress = check_flag('progress (other than "auto")', progress)
        return cls(jobs, progress)

    def for_rows(self, rows: int) -> Workers:
        """Do without threads for passes over so few rows that they cost more than they save."""
        return self if rows > _SERIAL_ROWS else replace(self, threads=1)

    def map(self, work: Callable[[T], R], items: Sequence[T], label: str = "") -> Iterator[R]:
        """Yield `work(item)` in order, computed on threads. A label asks for a bar."""
        results = self._threaded(work, items)
        return self.track(results, len(items), label) if label else results

    def _threaded(self, work: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
        if self.threads == 1 or len(items) < 2:
            yield from map(work, items)
            return
        # A pool for each call: a lasting one would be dead in a forked child.
        pool = ThreadPoolExecutor(min(self.threads, len(items)))
        try:
            yield from pool.map(work, items)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def distribute(self, work: Callable[[T], R], items: Sequence[T], prefer: str) -> Iterator[R]:
        """Yield `work(item)` in order through joblib, whose backend the user may choose."""
        from joblib import Parallel, delayed
        from joblib.parallel import get_active_backend

        streams = get_active_backend(prefer=prefer)[0].supports_return_generator
        parallel = Parallel(
            self.threads, prefer=prefer, return_as="generator" if streams else "list"
        )
        # Dask's backend hangs on a function that cannot be hashed; a partial always can.
        task = delayed(partial(work))
        yield from parallel(task(item) for item in items)

    def track(self, results: Iterable[R], total: int, label: str) -> Iterator[R]:
        """Pass results through, with a progress bar if one is wanted."""
        automatic = self.progress == "auto"
        if not self.progress or (automatic and not _watched()):
            return iter(results)
        from tqdm import tqdm

        delay = _QUIET_SECONDS if automatic else 0
        return iter(tqdm(results, total=total, desc=label, delay=delay, leave=False))


def _watched() -> bool:
    """Tell whether a person is likely to see standard error."""
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())

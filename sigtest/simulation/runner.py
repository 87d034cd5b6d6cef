"""Run many simulated analyses in parallel."""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sigtest.api import sigsubgroup
from sigtest.context import stream
from sigtest.errors import SigtestError, check_share, check_whole, quietly, warn
from sigtest.evaluation.registry import EVALUATIONS
from sigtest.evaluation.variation import first_question_only
from sigtest.simulation.designs import Design
from sigtest.tables.frames import as_frame
from sigtest.workers import Workers

_BATCH = 5  # runs in one task


def simulate(
    design: Design,
    methods: str | Iterable[str] | Mapping[str, Mapping[str, Any]] = "tree",
    *,
    n: int | Iterable[int],
    holdout: float | Iterable[float] = 0.5,
    runs: int = 200,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **arguments: Any,
) -> pd.DataFrame:
    """Draw trials from a design and analyse each with `sigsubgroup`.

    All methods see the same trials and the same splits. Runs go through joblib, so
    ``joblib.parallel_config`` can send them to a cluster; the results stay the same.

    Parameters
    ----------
    design : callable
        ``design(n, rng)`` returns a frame with the outcome `y`, the treatment `w`, covariates
        and, optionally, the true `effect` of each row, which the methods do not see.
    methods : str, list of str, or dict
        Method names, or a dict from labels to arguments of `sigsubgroup`.
    n : int or list of int
        The trial's size, training rows and hold-out together.
    holdout : float or list of float
        The share held out. Methods that evaluate on every row do not use it.
    runs : int
        The number of trials of each size.
    random_state : int
        The seed.
    n_jobs : int, optional
        The number of processes. By default that of ``joblib.parallel_config``, or all cores.
        A design that cannot be pickled, such as an R function, runs in this process alone.
    progress : bool or "auto"
        Show a progress bar.
    **arguments
        For every call of `sigsubgroup`, such as `alpha`, `cluster` or `formula`.

    Returns
    -------
    pandas.DataFrame
        One row for each method, `n`, `holdout` and `run`, with estimate, std.error, conf.low
        and conf.high (95%), statistic, p.value, significant, share, and `truth`: the true
        effect among the tested rows that the rule selects.

    Examples
    --------
    >>> from sigtest.simulation import simulate, three_regions
    >>> simulate(three_regions(), ["all", "tree"], n=400, runs=3, n_jobs=1).shape
    (6, 13)
    """
    if not callable(design):
        raise SigtestError("design must be a function of (n, rng), such as three_regions().")
    sizes = [check_whole("n", size, 1) for size in _several(n)]
    shares = [check_share("holdout", share) for share in _several(holdout)]
    seed = check_whole("random_state", random_state, 0, 2**63 - 1)
    count = check_whole("runs", runs, 1)
    study = _Study(design, _labelled(methods, arguments), shares, seed)
    workers = Workers.from_arguments(n_jobs, progress)
    if workers.threads > 1 and not _can_travel(study):
        if n_jobs is not None:
            warn("The design or a method cannot be pickled, so all runs use this process.")
        workers = replace(workers, threads=1)
    batches = [
        (size, range(i, min(i + _BATCH, count))) for size in sizes for i in range(0, count, _BATCH)
    ]
    done = workers.track(
        workers.distribute(study, batches, "processes"), len(batches), "Simulating"
    )
    return pd.DataFrame([row for batch in done for row in batch])


def _can_travel(study: _Study) -> bool:
    """Tell whether joblib can pickle it. A function of R's, for one, cannot leave its process."""
    from joblib import wrap_non_picklable_objects

    try:
        pickle.dumps(wrap_non_picklable_objects(study))
    except Exception:  # what is raised depends on the object
        return False
    return True


def _several(values: Any) -> list[Any]:
    several = (
        [values] if isinstance(values, str) or not isinstance(values, Iterable) else list(values)
    )
    if not several:
        raise SigtestError("methods, n and holdout each need at least one value.")
    return several


def _labelled(methods: Any, common: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if "method" in common or "data" in common:
        raise SigtestError("simulate takes no method= or data=. Use methods= and the design.")
    if not isinstance(methods, Mapping):
        methods = {
            x if isinstance(x, str) else type(x).__name__: {"method": x} for x in _several(methods)
        }
    labelled = {}
    for label in _several(methods):
        if not isinstance(methods[label], Mapping):
            raise SigtestError(f'methods[{label!r}] must be a dict, such as {{"method": "tree"}}.')
        labelled[label] = {"formula": "y ~ .", "treatment": "w", **common, **methods[label]}
    return labelled


@dataclass(frozen=True)
class _Study:
    design: Design
    methods: dict[str, dict[str, Any]]
    shares: list[float]
    seed: int

    def __call__(self, batch: tuple[int, range]) -> list[dict[str, Any]]:
        size, rows = batch[0], []
        for run in batch[1]:
            rng = stream(self.seed, size, run)
            data = as_frame(self.design(size, rng), "The design's result").reset_index(drop=True)
            fixed = {"random_state": int(rng.integers(2**31)), "n_jobs": 1, "progress": False}
            for label, arguments in self.methods.items():
                splits = (
                    arguments.get("evaluation", "holdout") == "holdout"
                    and "holdout" not in arguments
                )
                outcome: dict[str, Any] = {}
                for share in self.shares:
                    if splits or not outcome:
                        outcome = _analyse(
                            data, {**fixed, **arguments, **({"holdout": share} if splits else {})}
                        )
                    rows.append(
                        {"method": label, "n": size, "holdout": share, "run": run, **outcome}
                    )
        return rows


def _analyse(data: pd.DataFrame, arguments: dict[str, Any]) -> dict[str, Any]:
    from joblib import parallel_config

    # The runs are what is spread out, so a run's redraws stay on its own worker.
    # Among many runs some have tiny subgroups; their rows in the result show it.
    with quietly(), first_question_only(), parallel_config(backend="sequential"):
        result = sigsubgroup(data=data.drop(columns="effect", errors="ignore"), **arguments)
        truth = math.nan
        evaluation = EVALUATIONS[arguments.get("evaluation", "holdout")]
        plain = evaluation.tests_printed_rule and not arguments.get("reference")
        if "effect" in data and plain and result.share > 0:
            held = data.loc[result.holdout.index[result.holdout]]
            weights = result.predict(held) * held.get(arguments.get("sample_weight"), 1)
            truth = float(np.average(held["effect"], weights=weights))
    low, high = result.conf_int().loc["effect"]
    return {
        "estimate": result.effect,
        "std.error": result.se,
        "conf.low": low,
        "conf.high": high,
        "statistic": result.statistic,
        "p.value": result.pvalue,
        "significant": result.pvalue < arguments.get("alpha", 0.05),
        "share": result.share,
        "truth": truth,
    }

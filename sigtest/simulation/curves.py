"""Power from simulated runs, as a table and as curves."""

from __future__ import annotations

from typing import Any

import pandas as pd

from sigtest.errors import SigtestError, check_choice, listing
from sigtest.report.plots.canvas import axes, label

_KEYS = ["method", "n", "holdout"]


def power(runs: pd.DataFrame) -> pd.DataFrame:
    """Summarize simulated runs.

    Parameters
    ----------
    runs : pandas.DataFrame
        The result of `simulate`.

    Returns
    -------
    pandas.DataFrame
        For each method, `n` and `holdout`: the `power`, its Monte Carlo `std.error`, and the
        number of `runs`.
    """
    if absent := [name for name in (*_KEYS, "significant") if name not in runs]:
        raise SigtestError(f"runs lacks the columns {listing(absent)}. Pass simulate()'s result.")
    table = runs.groupby(_KEYS, sort=False)["significant"].agg(power="mean", runs="size")
    table.insert(1, "std.error", (table["power"] * (1 - table["power"]) / table["runs"]) ** 0.5)
    return table.reset_index()


def plot_power(runs: pd.DataFrame, x: str | None = None, ax: Any = None) -> Any:
    """Draw a power curve for each method, with two Monte Carlo standard errors.

    Parameters
    ----------
    runs : pandas.DataFrame
        The result of `simulate`.
    x : {"n", "holdout"}, optional
        The horizontal axis. By default `n`, unless only `holdout` varies.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = power(runs)
    varies = {name: table[name].nunique() > 1 for name in ("n", "holdout")}
    x = x or ("holdout" if varies["holdout"] and not varies["n"] else "n")
    other = "holdout" if check_choice("x", x, ("n", "holdout")) == "n" else "n"
    ax = axes(ax, 7, 4)
    for (method, value), rows in table.groupby(["method", other], sort=False):
        name = label(f"{method}, {other} = {value}" if varies[other] else method, 30)
        curve = rows.sort_values(x)
        errors = 2 * curve["std.error"]
        ax.errorbar(curve[x], curve["power"], errors, marker="o", capsize=2, label=name)
    ax.set(
        xlabel="Rows in the trial" if x == "n" else "Share held out", ylabel="Power", ylim=(0, 1.02)
    )
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax

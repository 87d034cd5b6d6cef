"""The object that `compare_arms` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from sigtest.analysis.arms import ArmAnalyses
from sigtest.errors import check_share, listing
from sigtest.report.arms import arms_chart, arms_document, tidy_arms
from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.methods import arms_methods_text
from sigtest.report.plots.effects import draw_forest
from sigtest.report.summary import Summary
from sigtest.results import Results
from sigtest.workers import Workers


class ArmResults(Mapping[Any, Results]):
    """A mapping from each treated arm to its `Results` against the control."""

    def __init__(self, found: ArmAnalyses, workers: Workers) -> None:
        self._found = found
        self._results = {arm: Results(state, workers) for arm, state in found.states.items()}

    def __getitem__(self, arm: Any) -> Results:
        """Return one arm's results, whose p-value does not allow for the other arms."""
        if arm not in self._results:
            raise KeyError(f"{arm!r} is not among the treated arms, {listing(self._results)}.")
        return self._results[arm]

    def __iter__(self) -> Iterator[Any]:
        """Go through the treated arms."""
        return iter(self._results)

    def __len__(self) -> int:
        """Count the treated arms."""
        return len(self._results)

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row for each arm.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each interval.

        Returns
        -------
        pandas.DataFrame
            The `arm`, its `subgroup` in words, broom's columns for the effect there, and
            `adj.p.value`, which allows for all the arms.
        """
        return tidy_arms(self._found, check_share("alpha", alpha))

    def summary(self, labels: Mapping[str, str] | None = None) -> Summary:
        """Return the table of results.

        Parameters
        ----------
        labels : dict, optional
            The names to show for columns or terms.

        Returns
        -------
        Summary
            Prints as text, displays as HTML in a notebook, and converts to LaTeX and CSV.
        """
        style = Style(labels_for(self._found.first.trained, labels))
        return Summary(partial(arms_document, self._found), style)

    def methods_text(self, labels: Mapping[str, str] | None = None) -> str:
        """Return the methods paragraph for all arms, followed by its references.

        Parameters
        ----------
        labels : dict, optional
            As in `summary`.
        """
        return arms_methods_text(self._found, labels_for(self._found.first.trained, labels))

    def plot(
        self, *, ax: Any = None, labels: Mapping[str, str] | None = None, title: str | None = None
    ) -> Any:
        """Draw each arm's effect in its subgroup and in everyone, with matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        labels : dict, optional
            The names to show for columns or terms.
        title : str, optional
            In place of the plot's own; ``""`` for none.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_forest(arms_chart(self._found, labels, title), ax)

"""The object that `Results.stability` returns."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.plots.stability import draw_stability, stability_chart
from sigtest.report.stability import stability_document, tidy_stability
from sigtest.report.summary import Summary
from sigtest.stability.assess import Assessment


class Stability:
    """How much a learned subgroup changes with the split or the sample.

    You get one from `Results.stability`. For heterogeneity the subgroup is the high group, and
    against a reference it is the switched rows.
    """

    def __init__(self, found: Assessment) -> None:
        self._found = found

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def overlap(self) -> float:
        """The median over the runs of the rows in both subgroups, over the rows in either.

        One subgroup is the run's, and the other the printed one.
        """
        return self._found.overlap

    @property
    def membership(self) -> pd.Series:
        """For each row used, the share of runs that select it; with weights, its mean weight."""
        return self._found.membership.copy()

    @property
    def pvalue(self) -> float:
        """After a split, twice the median p-value, for the claim that some subgroup benefits.

        For heterogeneity the claim is that effects vary. It counts as the test only if it was
        chosen in advance. Without a split it is NaN.
        """
        return self._found.pvalue

    def tidy(self) -> pd.DataFrame:
        """Return one row for each variable, the most frequent first.

        Returns
        -------
        pandas.DataFrame
            The `variable`, the `frequency` of the rules that use it, and the quartiles of its cut:
            `cut.q1`, `cut.median` and `cut.q3`. Of several cuts in one rule, that nearest the
            variable's median counts. A model has no cuts, and uses the variables that it names.
        """
        return tidy_stability(self._found)

    def summary(self, labels: Mapping[str, str] | None = None) -> Summary:
        """Return the most frequent rules and variables, and what the splits' tests say.

        Parameters
        ----------
        labels : dict, optional
            The names to show for columns or terms.

        Returns
        -------
        Summary
            Prints as text, displays as HTML in a notebook, and converts to LaTeX and CSV.
        """
        style = Style(labels_for(self._found.state.trained, labels))
        return Summary(partial(stability_document, self._found), style)

    def plot(
        self, *, ax: Any = None, labels: Mapping[str, str] | None = None, title: str | None = None
    ) -> Any:
        """Draw how often each rule and each variable was chosen, with matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default a new figure.
        labels : dict, optional
            As in `summary`.
        title : str, optional
            In place of the plot's own; ``""`` for none.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return draw_stability(stability_chart(self._found, labels, title), ax)

"""The object that `assign_arms` returns."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from sigtest.assignment_state import AssignmentState
from sigtest.checks.duplicates import may_identify
from sigtest.context import Context
from sigtest.errors import check_share
from sigtest.evaluation.assignment import value_on_new_rows
from sigtest.report.assignment import assignment_document, tidy_assignment
from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.methods.assignment import assignment_methods_text
from sigtest.report.plots.assignment import assignment_chart, draw_assignment
from sigtest.report.summary import Summary
from sigtest.rules.assignment import ArmRule
from sigtest.rules.rule import Rule
from sigtest.storage import archive
from sigtest.tables.frames import as_frame
from sigtest.workers import Workers


class Assignment:
    """Which arm each row gets, and what that is worth. You get one from `assign_arms`.

    A gain is net of costs, and is positive if it is good, also with ``alternative="less"``.
    """

    def __init__(self, state: AssignmentState, workers: Workers) -> None:
        self._state, self._workers = state, workers

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def rule(self) -> Rule:
        """The assignment. It prints in words, and for a tree ``to_sql()`` gives a CASE."""
        return ArmRule(self._state.policy)

    @property
    def pvalue(self) -> float:
        """Of the one-sided test that it beats the best single arm; NaN if nothing was held out."""
        return self._state.pvalue

    def predict(self, data: Any) -> pd.Series:
        """Give each row its arm.

        Parameters
        ----------
        data : DataFrame
            It needs the columns that the rule reads. For ``"auto"`` those include any costs.

        Returns
        -------
        pandas.Series
            Levels of the treatment, with the index of `data`. Pooled levels are joined by " + ".
        """
        names = self._state.policy.names()
        return self._state.policy.series(as_frame(data, wanted=lambda name: name in names))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the net gains per head.

        Parameters
        ----------
        alpha : float
            One minus the coverage of each interval.

        Returns
        -------
        pandas.DataFrame
            The `term` is ``"assignment"`` for its gain over the control, ``"single"`` for that of
            each `arm` if all get it, and ``"difference"`` for the assignment's gain over the best
            single `arm`. `share` is that of the rows that get any arm but the control. The other
            columns are broom's, with one-sided p-values.

        Raises
        ------
        SigtestError
            If nothing was held out.
        """
        return tidy_assignment(self._state, check_share("alpha", alpha))

    def test(self, data: Any) -> Assignment:
        """Value the same assignment on a new sample from a trial of the same arms.

        Parameters
        ----------
        data : DataFrame
            Rows that had no part in learning it, with the same columns as before.

        Returns
        -------
        Assignment
            With the gains and the test of the new rows.
        """
        trained, workers = self._state.trained, self._workers
        names = trained.reader.names() | trained.policy.names()
        frame = as_frame(data, wanted=lambda name: name in names or may_identify(name))
        state = value_on_new_rows(trained, frame, Context(trained.plan.seed, workers))
        return Assignment(state, workers)

    def summary(self, labels: Mapping[str, str] | None = None) -> Summary:
        """Return the table of results.

        Parameters
        ----------
        labels : dict, optional
            The names to show for columns or terms. A key such as ``"arm = 1"`` names an arm.

        Returns
        -------
        Summary
            Prints as text, displays as HTML in a notebook, and converts to LaTeX and CSV.
        """
        style = Style(labels_for(self._state.trained, labels))
        return Summary(partial(assignment_document, self._state), style)

    def methods_text(self, labels: Mapping[str, str] | None = None) -> str:
        """Return the methods paragraph for this very analysis, followed by its references.

        Parameters
        ----------
        labels : dict, optional
            As in `summary`.
        """
        return assignment_methods_text(self._state, labels_for(self._state.trained, labels))

    def plot(
        self, *, ax: Any = None, labels: Mapping[str, str] | None = None, title: str | None = None
    ) -> Any:
        """Draw who gets what, and what that earns beside each single arm, with matplotlib.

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
        chart = assignment_chart(self._state, labels_for(self._state.trained, labels))
        return draw_assignment(chart.titled(title), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that is needed to print, predict and test to a file, for `load`.

        Parameters
        ----------
        path : str or Path
            The file to write or replace. It holds no rows and no code.

        Raises
        ------
        SigtestError
            If the result depends on a model or a function of your own. Pickle it instead.
        """
        archive.save(self._state, path)

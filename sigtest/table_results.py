"""The object that `subgroup_table` returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from sigtest.errors import check_flag
from sigtest.report.document import Style
from sigtest.report.labels import labels_for
from sigtest.report.methods.table import table_methods_text
from sigtest.report.subgroups import record
from sigtest.report.subgroups.forest import draw_table, forest_chart
from sigtest.report.subgroups.sheet import DIGITS
from sigtest.report.subgroups.summary import table_document
from sigtest.report.summary import Summary


@dataclass(frozen=True, repr=False, eq=False)
class SubgroupTable:
    """The effect in each level of some variables, and tests of whether it varies. It is immutable.

    You get one from `subgroup_table`. It holds nothing about single rows, and can be pickled.
    """

    _record: record.Record

    def __repr__(self) -> str:
        """Show the summary."""
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def pvalue(self) -> float:
        """The p-value of one test that the effect varies with any of the variables."""
        return self._record.findings.pvalue

    def tidy(self) -> pd.DataFrame:
        """Return everyone's row, and then one for each level of each variable.

        Returns
        -------
        pandas.DataFrame
            The `variable`, its `level` and that level's `rows`. For each arm, as in
            `treated.rows`, its rows, any `events`, and its `mean` unless the outcome is censored;
            the summary says if that is weighted. Then `estimate`, `std.error`, `conf.low` and
            `conf.high`; `simultaneous.low` and `simultaneous.high`, which hold for all rows at
            once; and `shrunken`, `shrunken.low` and `shrunken.high`, which borrow from the other
            rows. Everyone's row has a two-sided `p.value`, and every row its `outcome`: secondary
            ones follow the main one. What a level cannot show is NaN, and the summary says why.
        """
        return record.tidy(self._record)

    def modifiers(self) -> pd.DataFrame:
        """Return a row for each variable, the strongest first.

        Returns
        -------
        pandas.DataFrame
            The `variable`, the `p.value` of its interaction with the treatment, an `adj.p.value`
            that allows for all variables, and its share of the `evidence` that the effect varies.
            The shares add up to 1, and so mean little unless `pvalue` is small. The
            `joint.p.value` tests its interaction given those of the other variables and of the
            strata. With secondary outcomes there is also the `outcome`.
        """
        return record.modifiers(self._record)

    def summary(
        self, *, labels: Mapping[str, str] | None = None, shrunken: bool = False
    ) -> Summary:
        """Return the table, to print or to export as HTML, LaTeX or CSV.

        Parameters
        ----------
        labels : mapping, optional
            Display names for columns, or for whole terms. ``{"rows": "patients"}`` names the unit.
        shrunken : bool
            Add the shrunken estimates.

        Returns
        -------
        Summary
            Its CSV has every column of `tidy` and `modifiers`.
        """
        names = labels_for(self._record.trained, labels)
        build = partial(table_document, self._record, check_flag("shrunken", shrunken))
        return Summary(build, Style(names, DIGITS))

    def methods_text(self, labels: Mapping[str, str] | None = None) -> str:
        """Return the methods paragraph for this table, followed by its references.

        Parameters
        ----------
        labels : dict, optional
            As in `summary`.
        """
        return table_methods_text(self._record, labels_for(self._record.trained, labels))

    def plot(
        self,
        *,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        shrunken: bool = False,
        xlim: tuple[float, float] | None = None,
        favours: tuple[str, str] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the forest plot of the main outcome. It needs matplotlib.

        Parameters
        ----------
        labels : mapping, optional
            As in `summary`.
        title : str, optional
            By default the outcome.
        shrunken : bool
            Add the shrunken estimates.
        xlim : pair of float, optional
            The ends of the axis. An interval that runs beyond one gets an arrowhead.
        favours : pair of str, optional
            The labels below the axis, to the left and to the right of no effect, as in
            ``("Drug better", "Placebo better")``.
        ax : matplotlib Axes, optional
            For the forest itself, with the columns of text to either side of it. By default a new
            figure of the right size.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the forest.
        """
        names, shrunken = labels_for(self._record.trained, labels), check_flag("shrunken", shrunken)
        return draw_table(forest_chart(self._record, names, shrunken, title, xlim, favours), ax)

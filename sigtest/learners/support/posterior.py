"""The posterior mean of the effect, given the rows that have been revealed so far.

It is fitted again after every cut of the adaptive evaluation, so it must be quick, and sound on
a few dozen rows. The effect is a constant, plus a few single effects of one covariate each (a
line, a parabola, a step or a level), plus many small slopes. Nothing is cross-validated. Instead
the prior puts effects at the size where the analysis matters: just detectable on all rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sigtest.arrays import Array
from sigtest.models.binned import Binned, RowBins
from sigtest.models.steps import shape_dictionary

# The prior, in units of z on all rows.
_CONSTANT_MEAN, _CONSTANT_SD = 1.5, 2.0
_SINGLE_SD = 3.0
_FIRST_ODDS, _LATER_ODDS = 2.0, (0.5, 0.25)  # that each single effect is there
_SLOPES_SD = np.array([0.0, 2.5, 4.0, 8.0, 30.0])  # of all slopes together
_SLOPES_PRIOR = np.array([0.5, 0.2, 0.25, 0.04, 0.01])
_SWEEPS = 2  # rounds of refitting each part given the others
_MOST_SLOPES = 300  # their cost grows with the cube
_BLOCK_ROWS = 20_000


@dataclass(frozen=True)
class Shapes:
    """The candidate shapes, which depend on no arm.

    Attributes
    ----------
    by_bin, means, scales
        Shapes by bins. Less its mean and over its scale, a shape has a z as its coefficient.
    lines
        The shapes that get a slope.
    """

    rows: RowBins
    precision: Array
    by_bin: sparse.csr_matrix
    means: Array
    scales: Array
    prior: Array
    lines: Array

    @classmethod
    def of(cls, binned: Binned, precision: Array, weights: Array) -> Shapes:
        """Prepare the shapes. `weights` are the covariates' prior chances of mattering."""
        rows = RowBins.of(binned)
        by_bin, prior, owner, is_line = shape_dictionary(binned)
        shares = rows.totals(precision) / precision.sum()
        means = by_bin @ shares
        variances, prior = by_bin.multiply(by_bin) @ shares - means**2, prior * weights[owner]
        kept = np.flatnonzero((variances > 1e-9) & (prior > 0))
        prior, scales = prior[kept], np.sqrt(variances[kept] * precision.sum())
        lines = np.flatnonzero(is_line[kept])
        lines = np.sort(lines[np.argsort(-prior[lines], kind="stable")[:_MOST_SLOPES]])
        prior = prior / (prior.sum() or 1.0)
        return cls(rows, precision, by_bin[kept], means[kept], scales, prior, lines)

    def moments(self, rows: RowBins, values: Array) -> Array:
        """Return the sum over these rows of each standardized shape times the values."""
        sums = self.by_bin @ rows.totals(values)
        return np.asarray((sums - self.means * values.sum()) / self.scales)

    def table(self, coefficients: Array, constant: float = 0.0) -> Array:
        """Add shapes up into one value for each bin, with the constant in the first covariate's."""
        slopes = coefficients / self.scales
        table = self.by_bin.T @ slopes
        table[: self.rows.starts[1]] += constant - slopes @ self.means
        return np.asarray(table)


class Posterior:
    """Takes in rows as they are revealed. The constant is integrated out of every part."""

    def __init__(self, shapes: Shapes) -> None:
        self.shapes, self.rows, self.target = shapes, np.empty(0, np.intp), np.empty(0)
        self.prior_mean = _CONSTANT_MEAN / np.sqrt(shapes.precision.sum())
        self.products = np.zeros((len(shapes.lines),) * 2)

    def reveal(self, rows: Array, scores: Array) -> None:
        """Add rows with their scores."""
        shapes, lines = self.shapes, self.shapes.lines
        self.rows = np.append(self.rows, rows)
        self.target = np.append(self.target, scores - self.prior_mean)
        for start in range(0, len(rows), _BLOCK_ROWS):
            some = rows[start : start + _BLOCK_ROWS]
            raw = shapes.rows.take(some).indicators() @ shapes.by_bin[lines].T
            values = (raw.toarray() - shapes.means[lines]) / shapes.scales[lines]
            self.products += (values.T * shapes.precision[some]) @ values

    def effect_table(self) -> Array:
        """Return the posterior mean, as a value for each bin of each covariate."""
        shapes = self.shapes
        rows, precision = shapes.rows.take(self.rows), shapes.precision[self.rows]
        total = precision.sum() + shapes.precision.sum() / _CONSTANT_SD**2  # of the constant
        sums = shapes.moments(rows, precision)
        raw_squares = shapes.by_bin.multiply(shapes.by_bin) @ rows.totals(precision)
        about_means = shapes.means * (shapes.means * precision.sum() + 2 * sums * shapes.scales)
        information = ((raw_squares - about_means) / shapes.scales**2 - sums**2 / total).clip(min=0)
        of_lines = sums[shapes.lines]
        spectrum, vectors = np.linalg.eigh(self.products - np.outer(of_lines, of_lines) / total)

        parts = [_FIRST_ODDS, None, *_LATER_ODDS]  # None stands for the slopes
        coefficients, residuals = np.zeros((len(parts), len(sums))), self.target.copy()
        fitted = np.zeros((len(parts), len(residuals)), np.float32)
        for k, odds in list(enumerate(parts)) * _SWEEPS if len(sums) else ():
            residuals += fitted[k]
            moments = shapes.moments(rows, precision * (residuals - precision @ residuals / total))
            if odds is None:
                slopes = _slopes(moments[shapes.lines] @ vectors, spectrum.clip(min=0))
                coefficients[k, shapes.lines] = vectors @ slopes
            else:
                coefficients[k] = _single_effect(moments, information, odds * shapes.prior)
            fitted[k] = rows.values(shapes.table(coefficients[k]))
            residuals -= fitted[k]
        return shapes.table(
            coefficients.sum(axis=0), self.prior_mean + precision @ residuals / total
        )


def _single_effect(moments: Array, information: Array, prior_odds: Array) -> Array:
    """Average over which one shape is at work, if any (Wang and others 2020)."""
    # A far larger effect than the prior expects widens the prior.
    shrunk = moments / (information + 1 / _SINGLE_SD**2)
    prior_variance = max(_SINGLE_SD**2, shrunk[np.argmax(shrunk * moments)] ** 2 / 4)
    variances = 1 / (information + 1 / prior_variance)
    log_bayes = (moments**2 * variances + np.log(variances / prior_variance)) / 2
    top = max(log_bayes.max(), 0.0)
    odds = prior_odds * np.exp(log_bayes - top)
    return np.asarray(odds / (odds.sum() + np.exp(-top)) * moments * variances)


def _slopes(moments: Array, spectrum: Array) -> Array:
    """Average ridge regressions over the slopes' size, along the eigenvectors of their products."""
    variances = _SLOPES_SD[:, None] ** 2 / max(len(spectrum), 1)
    shrunk = variances / (1 + variances * spectrum)
    log_bayes = (shrunk * moments**2 - np.log1p(variances * spectrum)).sum(axis=1) / 2
    odds = _SLOPES_PRIOR * np.exp(log_bayes - log_bayes.max())
    return np.asarray(odds @ shrunk * moments / odds.sum())

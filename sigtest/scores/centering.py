"""Predict the outcome from covariates, so that subtracting the prediction removes noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sigtest.arrays import Array
from sigtest.design.splitting import draw_sample
from sigtest.errors import check_choice
from sigtest.models.base import Blend, CrossFit, predict
from sigtest.models.estimators import weight_keyword
from sigtest.models.foreign import cross_fit
from sigtest.models.regression import Regressions

_MOST_ROWS = 100_000  # more no longer make the built-in centering noticeably better
_KEPT_GROUPS = 100  # a sample of the rows keeps this many clusters, however large they are


@dataclass(frozen=True)
class Centering:
    """A built-in centering by `name`, "none", or the user's own `regressor`."""

    name: str = "auto"
    regressor: object = None

    @classmethod
    def from_argument(cls, centering: object) -> Centering:
        """Refuse what is neither a built-in choice nor a model."""
        if centering is None:
            return cls("none")
        # A stack has no predict of its own until it is fitted, but its class does.
        predicts = hasattr(centering, "predict") or hasattr(type(centering), "predict")
        if isinstance(centering, type) or not predicts or not hasattr(centering, "fit"):
            other = ", None, or an instance of a scikit-learn regressor"
            names = ("auto", "forest", "linear", "mean")
            return cls(check_choice("centering", centering, names, other))
        return cls(type(centering).__name__, centering)

    def fit(self, rows: Regressions, target: Array, weights: Array) -> tuple[CrossFit, str]:
        """Fit by weighted least squares, and describe the fit in a few words."""
        if self.regressor is not None:
            fit = rows.by_folds(cross_fit(self.regressor, rows, target, weights), target, weights)
            return fit, self.name + (
                "" if weight_keyword(self.regressor) else " (takes no weights)"
            )
        if self.name == "none":
            return CrossFit(Blend(0.0), np.zeros(len(target))), self.name
        if len(target) <= _MOST_ROWS or self.name == "mean":
            return self._built_in(rows, target, weights)

        share = max(_MOST_ROWS / len(target), min(_KEPT_GROUPS / rows.design.n_groups, 1.0))
        some = np.flatnonzero(draw_sample(rows.design, share, False, rows.context.rng))
        fit, description = self._built_in(rows.take(some), target[some], weights[some])
        values = predict(fit.model, rows.features, rows.context.workers)
        values[some] = fit.out_of_fold
        return replace(fit, out_of_fold=values), description

    def _built_in(self, rows: Regressions, target: Array, weights: Array) -> tuple[CrossFit, str]:
        if self.name != "auto":
            return getattr(rows, self.name)(target, weights), self.name
        fit, shares = rows.best_blend(target, weights)
        parts = dict.fromkeys(part for key in shares for part in key.split(" plus "))
        return fit, f"auto ({' and '.join(parts)})"

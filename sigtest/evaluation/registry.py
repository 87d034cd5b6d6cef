"""The evaluations by name."""

from __future__ import annotations

from sigtest.evaluation.adaptive import Adaptive
from sigtest.evaluation.base import Evaluation
from sigtest.evaluation.cross import Cross
from sigtest.evaluation.holdout import Holdout
from sigtest.evaluation.sequential import Sequential
from sigtest.evaluation.simultaneous import Simultaneous

EVALUATIONS: dict[str, Evaluation] = {
    evaluation.name: evaluation
    for evaluation in (
        Holdout(),
        Simultaneous(),
        Adaptive(),
        Sequential(),
        Cross(),
    )
}

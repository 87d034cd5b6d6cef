"""Hand a result to the R session that rpy2 embeds."""

from __future__ import annotations

import atexit
import functools
from typing import Any

import numpy as np

from sigtest.errors import SigtestError, warn
from sigtest.interop.bridge import call
from sigtest.interop.fits import write_fit
from sigtest.state import AnalysisState
from sigtest.workers import Workers

_FINISH = """function(fit, labels, bridge) {
  if (length(labels)) names(fit$holdout) <- names(fit$scores) <- labels
  if (!is.null(fit[["variation"]])) class(fit$variation) <- "sigtest"
  options(sigtest.embedded_bridge = bridge)
  structure(fit, class = "sigtest")
}"""


def to_r(state: AnalysisState, workers: Workers) -> Any:
    """Return the object that the R package would have made, as an rpy2 list."""
    try:
        from rpy2 import rinterface, robjects
    except (ImportError, OSError, RuntimeError, ValueError) as error:
        raise SigtestError(
            f"to_r() needs R and rpy2, which could not be loaded ({error}). Install R, and then "
            'the extra "r": in a checkout, pip install ".[r]".'
        ) from error
    fit, rows = write_fit(state, workers), state.rows
    labels = [] if rows is None else [str(label) for label in rows.index]
    if not rinterface.baseenv["requireNamespace"]("sigtest", quietly=True)[0]:
        warn(
            "The R package sigtest is not installed, so R will treat this object as a plain "
            "list. Install it from the folder r-wrapper to print, tidy and predict with it."
        )
    made = rinterface.evalr(_FINISH)(_to_sexp(fit), _to_sexp(labels), _bridge())
    return robjects.ListVector(made)


@functools.cache
def _bridge() -> Any:
    """Give the R package a way back into this Python, so that it need not start reticulate."""
    from rpy2 import rinterface

    atexit.register(_bridge.cache_clear)  # rpy2 cannot release it once Python is shutting down
    return rinterface.rternalize(_answer)


def _answer(*arguments: Any) -> Any:
    try:
        return _to_sexp(call(*map(_from_sexp, arguments)))
    except Exception as error:  # rpy2 would only print it, and return NULL to R
        return _to_sexp({"error": f"{type(error).__name__}: {error}"})


def _to_sexp(value: Any) -> Any:
    """Convert as reticulate does: a dict to a list, and a list of scalars to a vector."""
    from rpy2 import rinterface

    if value is None:
        return rinterface.NULL
    if isinstance(value, bytearray):
        if not value:
            return rinterface.ByteSexpVector([])
        return rinterface.ByteSexpVector.from_memoryview(memoryview(value))
    if isinstance(value, dict):
        made = rinterface.ListSexpVector([_to_sexp(item) for item in value.values()])
        made.names = rinterface.StrSexpVector(list(value))
        return made
    items = value if isinstance(value, list) else [value]
    for kind, vector in (
        (str, rinterface.StrSexpVector),
        (bool, rinterface.BoolSexpVector),
        (int, rinterface.IntSexpVector),
    ):
        if all(isinstance(item, kind) for item in items):
            return vector(items)
    return rinterface.FloatSexpVector(items)


def _from_sexp(value: Any) -> Any:
    """Convert what the R package sends: lists, scalars, raw vectors and NULL."""
    from rpy2 import rinterface

    if value.typeof == rinterface.RTYPES.NILSXP:
        return None
    if value.typeof == rinterface.RTYPES.RAWSXP:
        return bytearray(np.asarray(value).tobytes()) if len(value) else bytearray()
    if value.typeof != rinterface.RTYPES.VECSXP:
        return value[0]
    items = [_from_sexp(item) for item in value]
    return dict(zip(value.names, items, strict=True)) if "names" in value.list_attrs() else items

"""What the plots share: a figure, colours that print well in grey, and safe labels."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sigtest.arrays import Array
from sigtest.errors import SigtestError, brief

Axes: TypeAlias = Any  # matplotlib is an extra, so its types are not imported

BLUE, ORANGE, GREY, LIGHT = "#1f5fa8", "#c8551b", "#6b6b6b", "#bdbdbd"
_BETWEEN = 0.13  # panels, as a share of each


@dataclass(frozen=True)
class Chart:
    """All that a plot shows, as tidy tables and texts. matplotlib and ggplot2 both draw it."""

    tables: dict[str, pd.DataFrame]
    texts: dict[str, str]

    def titled(self, title: object) -> Chart:
        """Put the user's title, if there is one, in place of ours."""
        if title is None:
            return self
        if not isinstance(title, str):
            raise SigtestError(f'title must be text, or "" for none, not {brief(title)}.')
        return Chart(self.tables, {**self.texts, "title": title})


def require_matplotlib() -> None:
    """Say how to get matplotlib if it is missing."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError("Plots need matplotlib. Run: pip install matplotlib") from error


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    """Return the user's axes, or those of a new figure with this size in inches."""
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    elif not hasattr(ax, "spines"):
        raise SigtestError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def room(ax: Axes | None, width: float) -> float:
    """Return the inches across that a plot may fill with all its texts: `width` in a new figure."""
    if ax is None or not hasattr(ax, "spines"):
        return width
    inches = float(ax.bbox.width / ax.figure.dpi)
    return inches * (1.15 if len(ax.figure.axes) > 1 else 1.25)


def refilled(text: str, inches: float, points: float) -> str:
    """Wrap a text again, for this much room."""
    return label(text, max(int(inches * 72 / (0.54 * points)), 12), 6)


def set_title(ax: Axes, text: str, points: float = 10, left: float = 0, pad: float = 6) -> None:
    """Start a title so many points `left` of the axes. A later title, anywhere, replaces it."""
    from matplotlib.transforms import ScaledTranslation

    title = ax.set_title(text, loc="left", fontsize=points, pad=pad)
    shift = ScaledTranslation(-left / 72, 0, ax.figure.dpi_scale_trans)
    title.set_transform(title.get_transform() + shift)
    ax.set_title = partial(_retitle, ax, pad)


def set_note(ax: Axes, text: str, points: float = 8, left: float = 0) -> None:
    """Write under the label of the horizontal axis, from so many points `left` of the axes."""
    where = (ax.transAxes, ax.xaxis.label), "offset points"
    ax.annotate(
        text, (0, 0), (-left, -5), *where, va="top", size=points, color=GREY, annotation_clip=False
    )


def _retitle(ax: Axes, pad: float, /, *args: Any, **options: Any) -> Any:
    del ax.set_title
    ax.set_title("", loc="left")
    return ax.set_title(*args, **{"pad": pad, **options})


def has_layout(ax: Axes) -> bool:
    """Tell whether the figure finds room for its texts by itself."""
    engine = ax.figure.figure.get_layout_engine()
    return engine is not None and "PlaceHolder" not in type(engine).__name__


def keep_inside(*panels: Axes) -> None:
    """Fit axes side by side into the place of the first, with all their texts.

    The place may change later, as by `tight_layout`.
    """
    first = panels[0]
    own, whole = first.get_window_extent(), first.get_tightbbox(for_layout_only=True)
    texts = np.array([own.min - whole.min, whole.max - own.max]) / first.figure.dpi
    free = 0.07 * own.size / first.figure.dpi  # the usual gap between subplots takes some
    for k, panel in enumerate(panels):
        panel.set_axes_locator(_Inset(first, (texts - free).clip(min=0), k, len(panels)))


@dataclass(frozen=True)
class _Inset:
    """Places the k-th of some panels within `margins`, in inches, of the `host`'s own place."""

    host: Axes
    margins: Array
    k: int
    count: int

    def get_subplotspec(self) -> object:
        return self.host.get_subplotspec()

    def __call__(self, ax: Axes, renderer: object) -> object:
        from matplotlib.transforms import Bbox

        place, figure = self.host.get_position(original=True), self.host.figure
        margins = self.margins * figure.dpi / figure.bbox.size
        margins = margins * np.minimum(0.85 * place.size / margins.sum(axis=0).clip(min=1e-9), 1)
        (x, y), (width, height) = place.min + margins[0], place.size - margins.sum(axis=0)
        step = width / (self.count - _BETWEEN)
        return Bbox.from_bounds(x + self.k * step, y, (1 - _BETWEEN) * step, height)


def wrapped(text: object, width: int = 60, lines: int = 3) -> str:
    """Wrap and shorten a name."""
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", str(text))
    wrapper = textwrap.TextWrapper(width, max_lines=lines, placeholder=" …")
    wrapper.wordsep_re = re.compile(r"(\s+|(?<=[._])(?=[^\W\d]))")  # also inside long.names
    return wrapper.fill(plain)


def literal(text: str) -> str:
    """Keep matplotlib from reading mathematics into a text."""
    return text.replace("$", r"\$")


def label(text: object, width: int = 60, lines: int = 3) -> str:
    """Wrap a name for matplotlib."""
    return literal(wrapped(text, width, lines))


def tint(value: float, depth: float = 0.35) -> tuple[float, ...]:
    """Return the background for a rule's value: white for 0, blue for 1 and orange for -1."""
    from matplotlib.colors import to_rgb

    strength = depth * abs(value)
    return tuple(1 - strength * (1 - part) for part in to_rgb(BLUE if value > 0 else ORANGE))

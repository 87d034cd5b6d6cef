"""Letters beyond ASCII in LaTeX."""

import pytest
from helpers import trial
from inputs import quick

from sigtest.report.render.latex_escapes import escape_latex


@pytest.mark.parametrize(
    ("text", "escaped"),
    [
        ("Hà Nội", r"Hà N\d{\^{o}}i"),
        ("ΔHb", r"$\Delta$Hb"),
        ("CO₂ ≠ 0", r"CO\textsubscript{2} $\neq$ 0"),
        ("größe", "größe"),
    ],
)
def test_letters_that_pdflatex_lacks_are_built(text, escaped):
    assert escape_latex(text) == escaped


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("Kęty", r"% Needs \usepackage[T1]{fontenc}"),
        ("«a»", r"% Needs \usepackage[T1]{fontenc}"),
        ("東京", "% Needs XeLaTeX or LuaLaTeX"),
        ("ΔHb", r"\noindent"),
    ],
)
def test_the_preamble_is_stated(name, start):
    result = quick(trial().rename(columns={"x1": name}), "y ~ .")
    assert result.summary().as_latex().startswith(start)

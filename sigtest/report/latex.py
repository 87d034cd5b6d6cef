"""Make any text safe for LaTeX, with no package and under the default font encoding."""

from __future__ import annotations

import re
import unicodedata

_SYMBOLS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    ">=": r"$\geq$",
    "<=": r"$\leq$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",
    "]": "{]}",
    "--": "-{}-{}",
    "≥": r"$\geq$",
    "≤": r"$\leq$",
    "\u2212": "$-$",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_SYMBOLS |= {chr(0x3B1 + i): f"$\\{x}$" if x != "o" else x for i, x in enumerate(_GREEK.split())}
_SPECIAL = re.compile("|".join(map(re.escape, _SYMBOLS)) + r"|[\x00-\x1f\x7f]")
_LONG_WORD = re.compile(r"(\S{30})(?=\S)")


def escape_latex(text: str) -> str:
    """Escape text, and let very long words break. Other scripts need a Unicode engine."""
    pieces = _LONG_WORD.sub("\\1\u200b", unicodedata.normalize("NFC", text)).split("\u200b")
    escaped = (_SPECIAL.sub(lambda match: _SYMBOLS.get(match[0], " "), x) for x in pieces)
    return r"\allowbreak{}".join(escaped)

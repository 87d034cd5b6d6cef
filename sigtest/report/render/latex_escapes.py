"""Make any text safe for LaTeX, and say what it needs in the preamble."""

from __future__ import annotations

import re
import unicodedata

_SYMBOLS = {
    **{char: "\\" + char for char in "&%$#_{}"},
    ">=": r"$\geq$",
    "<=": r"$\leq$",
    "!=": r"$\neq$",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "*": "{*}",  # which, like a bracket, the end of a row before it would take for its own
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
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS |= {
    chr(0x391 + i): f"$\\{x}$" if len(x) > 1 else x for i, x in enumerate(_CAPITALS.split())
}
_MATHS = "neq approx infty in sim equiv surd sum leftrightarrow Delta prime"
_SYMBOLS |= {
    char: f"$\\{x}$" for char, x in zip("≠≈∞∈\u223c≡√∑↔∆\u2032", _MATHS.split(), strict=True)
}
_SYMBOLS |= {"\u02bb": "`", "\u02bc": "'", "Ħ": r"\rlap{--}H", "ħ": r"$\hbar$"}
_ACCENTS = {
    **{
        mark: f"\\{command}{{%s}}"
        for mark, command in zip(
            "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c"
            "\u0323\u0327\u0328\u0331",
            "`'^~=u.\"rHvdckb",
            strict=True,
        )
    },
    # Vietnamese has a horn and a hook, which the usual fonts lack.
    "\u031b": r"%s\kern-0.15em{'}\kern-0.1em{}",
    "\u0309": r"\leavevmode\vbox{\offinterlineskip\halign{\hfil#\hfil\cr\tiny?\cr %s\cr}}",
}
# What pdflatex reads as it stands, and the part of that which needs the T1 encoding.
_KNOWN = re.compile(
    "[ -~\xa0-ĥĨ-ķĹ-ľŁ-ňŊ-ťŨ-žȘ-ț\u2013\u2014\u2018-\u201a“-„†-•…‰\u2039\u203a€№™←-↓]"
)
_NEEDS_T1 = re.compile(r"[«»ÐðÞþĄąĐđĘęĮįŊŋŲų\u201a„\u2039\u203a]|\\k\{")
_PIECE = re.compile(r">=|<=|!=|--|.[\u0300-\u036f]*", re.DOTALL)
_LONG_WORD = re.compile(r"(\S{30})(?=[^\s\u0300-\u036f])")


def escape_latex(text: str) -> str:
    """Escape text, and let very long words break. Other scripts need a Unicode engine."""
    pieces = _LONG_WORD.sub("\\1\u200b", unicodedata.normalize("NFC", text)).split("\u200b")
    return r"\allowbreak{}".join(_PIECE.sub(lambda match: _escape(match[0]), x) for x in pieces)


def preamble_comment(latex: str) -> str:
    """Return a comment line that states what escaped text needs beyond booktabs, if anything."""
    if _KNOWN.sub("", latex).strip("\n"):
        return "% Needs XeLaTeX or LuaLaTeX, and a font that has all its characters.\n"
    needs = _NEEDS_T1.search(latex)
    return "% Needs \\usepackage[T1]{fontenc} in the preamble.\n" if needs else ""


def _escape(piece: str) -> str:
    if piece in _SYMBOLS or _KNOWN.fullmatch(piece):
        return _SYMBOLS.get(piece, piece)
    if unicodedata.category(piece[0]) in ("Cc", "Zs", "Zl", "Zp"):
        return " "
    base, *marks = list(unicodedata.normalize("NFD", piece))
    if marks and (base.isascii() or base in _SYMBOLS) and all(x in _ACCENTS for x in marks):
        text = _SYMBOLS.get(base, base)
        # An accent is centred on a bare letter, so the horn and marks below come last.
        for mark in sorted(marks, key=lambda x: -unicodedata.combining(x)):
            text = _ACCENTS[mark] % text
        return text
    plain = unicodedata.normalize("NFKC", piece)
    if plain == piece:
        return piece
    form = unicodedata.decomposition(piece[0]).partition(" ")[0]
    wrap = {"<super>": r"\textsuperscript{%s}", "<sub>": r"\textsubscript{%s}"}.get(form, "%s")
    return wrap % escape_latex(plain.replace("\u2044", "/"))

"""R's spellings in a formula: those that carry over, and what to write for the others."""

from __future__ import annotations

import ast
import re

from sigtest.errors import SigtestError, brief

RESPELLED = {"as.factor": "factor", "is.na": "isna"}

LOGIC = "(a > 0) & (b > 0), with | for or, ~ for not, and x.isin([...]) for in"

_OPERATORS = {
    "&&": "& between bracketed conditions, as in I((a > 0) & (b > 0))",
    "||": "| between bracketed conditions, as in I((a > 0) | (b > 0))",
    "%%": "%, as in I(x % 2)",
    "%/%": "//, as in I(x // 10)",
    "!": "~, as in I(~(x > 0))",
    "$": "the column's name alone",
}
_STATISTIC = "center(x) or scale(x), or the number itself"
_FUNCTIONS = {
    "as.numeric": "x.astype(float)",
    "as.double": "x.astype(float)",
    "as.integer": "x.astype(int)",
    "as.logical": "I(x != 0)",
    "as.character": "C(x)",
    "as.ordered": "x alone, since numbers are split in order",
    "ordered": "x alone, since numbers are split in order",
    "relevel": "C(x), since rules have no reference level",
    "interaction": "a:b",
    "c": "a list, as in [1, 2]",
    "ns": "cr(x, df=3)",
    "s": "cr(x, df=3)",
    "min": "pmin(a, b)",
    "max": "pmax(a, b)",
    "Surv": "it alone on the left of the ~, as in Surv(time, event) ~ x",
    "offset": "a count with offset(log(time)) as the rate I(y / time), with sample_weight='time', "
    "or use subgroup_table(model='poisson'). Write any other outcome as I(y - x)",
    **dict.fromkeys(("mean", "median", "sd", "quantile"), _STATISTIC),
}


def check_operators(bare: str, text: str) -> None:
    """Refuse R's operators. `bare` is the formula without its column names and strings."""
    if found := re.search(r"&&|\|\||%/?%|!(?!=)|\$", bare):
        raise SigtestError(
            f"The formula {brief(text)} uses R's {found[0]}. Write {_OPERATORS[found[0]]}. "
            "A column name with such symbols goes in `backticks`."
        )
    if re.search(r"""%in%\s*(c\(|\[|0)""", bare):
        raise SigtestError(
            f"The formula {brief(text)} uses R's %in% to match values. Write x.isin([1, 2])."
        )
    if found := re.search(r"(?<![\w.])(?:as|is)\.[\w.]+(?=\s*\()", bare):
        raise unknown_function(found[0], text)


def unknown_function(name: str, term: str) -> SigtestError:
    """Build the error for a call of something that is not defined."""
    remedy = (
        "Use a transform such as log, sqrt, scale, C or I, a numpy function such as np.log1p, "
        "or compute a column."
    )
    if name in _FUNCTIONS:
        remedy = f"Write {_FUNCTIONS[name]}."
    return SigtestError(f"{brief(term)} calls {name!r}, which is not defined. {remedy}")


def check_precedence(node: ast.AST, term: str) -> None:
    """Refuse `a > 0 & b > 0`, which Python reads as `a > (0 & b) > 0`."""
    for part in ast.walk(node):
        for side in (part.left, *part.comparators) if isinstance(part, ast.Compare) else ():
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                raise SigtestError(
                    f"In the term {brief(term)}, & and | bind more tightly than a comparison. "
                    "Bracket each condition, as in I((a > 0) & (b > 0))."
                )

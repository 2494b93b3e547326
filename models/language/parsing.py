"""Text such as "52/3 per year" becomes a tree of arithmetic. It is never executed."""

import ast
import re
from functools import lru_cache

import numpy as np

from .. import limits
from ..errors import InputError, shorten, unknown
from .units import UNITS, YEARS_IN

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),%−×]))"
)
_SIGNS = {"^": "**", "−": "-", "×": "*"}
_YEAR, _MONTH, _DAY = r"(19|20|21)\d\d", r"(0?[1-9]|1[0-2])", r"[0-3]?\d"
_DATE = re.compile(rf"{_YEAR}[-/]{_MONTH}[-/]{_DAY}|{_DAY}[-/]{_DAY}[-/]{_YEAR}|{_YEAR}-0[1-9]")


def _as_python(text: str) -> tuple[str, list[str]]:
    """Spell out units and percentages, and number the names, so that `lambda` is a name too.

    "beta / 6 months" becomes "n0 / (6.0*n1)", with the names beta and months. The brackets make a
    unit bind to its number before any division.
    """
    pieces: list[str] = []
    names: list[str] = []
    position = 0
    after_number = False
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise InputError(f"cannot read {shorten(text)} from {shorten(text[position:])} on")
        position = token.end()
        word = token[0].strip()
        if token["number"]:
            # A number past the largest float would be spelt `inf`, which Python reads as a name.
            pieces.append(repr(min(float(word), np.finfo(float).max.item())))
        elif word.lower() == "per":
            pieces.append("/")
        elif after_number and word == "%":
            pieces[-1] = f"({pieces[-1]}/100.0)"
        elif after_number and token["name"]:
            if word.lower() not in UNITS:
                problem = unknown("unit", word, YEARS_IN)
                raise InputError(f"{problem} (in {shorten(text)}; a product needs a *)")
            pieces[-1] = f"({pieces[-1]}*n{len(names)})"
        else:
            pieces.append(f"n{len(names)}" if token["name"] else _SIGNS.get(word, word))
        if token["name"]:
            names.append(word)
        after_number = bool(token["number"])
    return " ".join(pieces), names


@lru_cache(maxsize=4096)
def parse(text: str) -> tuple[ast.expr, list[str]]:
    """The tree, and the names in it."""
    limits.within(len(text), limits.EXPRESSION_LENGTH, "characters in an expression")
    if _DATE.fullmatch(text.strip()):
        raise InputError(
            f"{shorten(text)} would be read as arithmetic, not as a date. Give run.start, and "
            "write the date as a year: 2030.5 is the beginning of July 2030"
        )
    source, names = _as_python(text.strip())
    try:
        tree = ast.parse(source, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"cannot read {shorten(text)} as a number or as arithmetic") from None
    if isinstance(tree, ast.Tuple) and tree.elts:
        raise InputError(f"{shorten(text)} has a comma; write 1.5 and 1500, not 1,5 and 1,500")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names[int(node.id.removeprefix("n"))]
    return tree, names


def terms_of(node: ast.expr) -> tuple[ast.expr, list[ast.BinOp]]:
    """The first term of a + b + c, and the steps after it. Python nests a long sum too deeply."""
    steps = []
    while isinstance(node, ast.BinOp):
        steps.append(node)
        node = node.left
    return node, steps[::-1]

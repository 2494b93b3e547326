"""A scenario's names and arithmetic as LaTeX."""

import ast
import re
from collections.abc import Collection
from typing import NamedTuple

from ..language.parsing import parse, terms_of
from ..language.units import UNITS

SUM, PRODUCT, ATOM = range(3)  # how tightly a piece binds
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "zeta",
    "eta",
    "theta",
    "iota",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "xi",
    "pi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "psi",
    "omega",
]
_SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SIGNS = {ast.Add: "+", ast.Sub: "-"}


class Latex(NamedTuple):
    latex: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.latex if self.binding >= binding else rf"\left({self.latex}\right)"


def escaped(text: str) -> str:
    """A user's words, which LaTeX must show and never obey."""
    return re.sub(
        r"[\\~^{}$&#_%]", lambda sign: _SPECIAL.get(sign[0], "\\" + sign[0]), " ".join(text.split())
    )


def _word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    return word if len(word) == 1 and word.isascii() else rf"\mathrm{{{escaped(word)}}}"


def symbol(name: str) -> str:
    """After a letter, Greek or Latin, and an underscore comes a subscript."""
    head, _, rest = name.partition("_")
    if rest and (head in _GREEK or len(head) == 1):
        return f"{_word(head)}_{{{_word(rest)}}}"
    return _word(name)


def _number(value: float) -> Latex:
    digits, _, power = f"{value:.10g}".partition("e")
    return Latex(rf"{digits} \times 10^{{{int(power)}}}", PRODUCT) if power else Latex(digits)


def product(*factors: Latex) -> Latex:
    kept = [factor for factor in factors if factor.latex != "1"]
    if len(kept) < 2:
        return kept[0] if kept else Latex("1")
    text = kept[0].within(PRODUCT)
    for factor in kept[1:]:
        shown = factor.within(PRODUCT)
        text += (r" \cdot " if shown[0].isdigit() else r" \, ") + shown
    return Latex(text, PRODUCT)


def quotient(above: Latex, below: Latex) -> Latex:
    return Latex(rf"\frac{{{above.latex}}}{{{below.latex}}}", PRODUCT)


def _call(name: str, arguments: list[Latex]) -> Latex:
    inside = ", ".join(argument.latex for argument in arguments)
    return Latex(rf"\sqrt{{{inside}}}" if name == "sqrt" else rf"\{name}\left({inside}\right)")


def _combined(operator: ast.operator, left: Latex, right: Latex) -> Latex:
    match operator:
        case ast.Mult():
            return product(left, right)
        case ast.Div():
            return quotient(left, right)
        case ast.Pow():
            return Latex(f"{{{left.within(ATOM)}}}^{{{right.latex}}}", PRODUCT)
    return Latex(f"{left.latex} {_SIGNS[type(operator)]} {right.within(PRODUCT)}", SUM)


def typeset(amount: float | str, declared: Collection[str]) -> Latex:
    """`declared` are the names that are not units, whatever they look like."""
    if not isinstance(amount, str):
        return _number(amount) if amount >= 0 else Latex(f"-{_number(-amount).latex}", SUM)

    def piece(node: ast.expr) -> Latex:
        match node:
            case ast.Constant(value=float(value)):
                return _number(value)
            case ast.Name(id=name):
                is_unit = name not in declared and name.lower() in UNITS
                return Latex(rf"\text{{{name}}}" if is_unit else symbol(name))
            case ast.UnaryOp(op=ast.USub()):
                return Latex(f"-{piece(node.operand).within(PRODUCT)}", SUM)
            case ast.UnaryOp():
                return piece(node.operand)
            case ast.BinOp():
                first, steps = terms_of(node)
                combined = piece(first)
                for step in steps:
                    combined = _combined(step.op, combined, piece(step.right))
                return combined
            case ast.Call(func=ast.Name(id=name)):
                return _call(name, [piece(argument) for argument in node.args])
        raise AssertionError("the amount has been checked")

    return piece(parse(amount)[0])

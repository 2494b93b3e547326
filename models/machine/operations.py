"""The code for each operation of a formula."""

import operator
from collections.abc import Callable

from .vectors import Vector

# As in `formula.OPERATIONS`. Adding 0 turns −0 into 0, so that a division by zero has one answer.
ON_VECTORS: dict[str, Callable[..., Vector]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": lambda top, bottom: top / (bottom + 0),
    "divide_or_zero": lambda top, bottom: (~bottom.equals(0)).choose(top / bottom, 0),
    "power": lambda base, exponent: (base + 0).call("pow", exponent),
    "minimum": lambda left, right: ((left < right) | left.is_nan()).choose(left, right),
    "maximum": lambda left, right: ((left > right) | left.is_nan()).choose(left, right),
    "negative": lambda operand: operand * -1,
    **{
        function: lambda operand, function=function: operand.call(function)
        for function in ("exp", "log", "sqrt", "sin", "cos")
    },
}

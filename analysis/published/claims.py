"""A paper's claim, and the verdict that follows from comparing it with our value."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

Tables = dict[str, pd.DataFrame]
MATCHES, ONCE_CORRECTED, FAILS = "matches", "matches once corrected", "does not reproduce"


@dataclass(frozen=True)
class Claim:
    """`tolerance` is absolute: half a unit in the last published digit, unless the claim is loose.

    With a `correction`, `computed` is the corrected model's value and `as_printed` the printed
    one's, or NaN if that cannot be solved. `otherwise` is shown only if the values disagree.
    """

    claim: str
    published: float
    computed: float
    tolerance: float
    otherwise: str = ""
    correction: str = ""
    as_printed: float = math.nan

    def _agrees(self, value: float) -> bool:
        return abs(value - self.published) <= self.tolerance

    def row(self) -> dict[str, Any]:
        verdict, reason = MATCHES, ""
        if not self._agrees(self.computed):
            verdict, reason = FAILS, self.otherwise or "The values differ by more than allowed."
        elif self.correction and not self._agrees(self.as_printed):
            verdict, reason = ONCE_CORRECTED, self.correction
        numbers = ("published", "computed", "as_printed", "tolerance")
        values = {name: float(getattr(self, name)) for name in numbers}
        return {"claim": self.claim} | values | {"verdict": verdict, "reason": reason}


def stacked(
    column: str, values: Iterable[Any], make: Callable[[Any], pd.DataFrame]
) -> pd.DataFrame:
    """One table from a table for each value, with the value in a column of its own."""
    return pd.concat([make(value).assign(**{column: value}) for value in values], ignore_index=True)

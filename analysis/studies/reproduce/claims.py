"""A paper's claim, and the verdict that follows from comparing it with our value."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Tables = dict[str, pd.DataFrame]
MATCHES = "matches"
WRONG_FORMULA = "reproduces, though the formula is wrong"
CONTRADICTED = "contradicted by the paper's own equations"
UNEXPLAINED = "not reproduced, cause unknown"
VERDICTS = (MATCHES, WRONG_FORMULA, CONTRADICTED, UNEXPLAINED)
YES_OR_NO = "yes or no"
_SOLVER_ERROR = 1e-6


class Published(NamedTuple):
    """What a paper gives, how far ours may lie from it, and what that distance rests on."""

    value: float
    tolerance: float
    basis: str


TRUE = Published(1, 0, YES_OR_NO)


def printed(digits: str) -> Published:
    """A number as the paper prints it, good to half a unit in its last digit."""
    last_place = int(Decimal(digits).as_tuple().exponent)
    return Published(float(digits), 10.0**last_place / 2, "digits")


def exactly(value: float) -> Published:
    """The value of a formula or theorem, which leaves room only for our solvers' error."""
    return Published(value, _SOLVER_ERROR, "exact")


@dataclass(frozen=True)
class Claim:
    """`source` is the section, figure or table, and `note` is shown whatever the verdict.

    Where a formula is wrong, `correction` says how, `computed` is the corrected formula's value
    and `as_printed` the printed one's. `proof` derives `computed` from the paper's own equations.
    """

    source: str
    claim: str
    published: Published
    computed: float
    note: str = ""
    proof: str = ""
    correction: str = ""
    as_printed: float = math.nan

    def _agrees(self, value: float) -> bool:
        return abs(value - self.published.value) <= self.published.tolerance

    def _judge(self) -> tuple[str, str]:
        agrees = self._agrees(self.computed)
        # A wrong formula matters only if correcting it changes whether the claim holds.
        if self.correction and agrees != self._agrees(self.as_printed):
            return WRONG_FORMULA, self.correction
        if agrees:
            return MATCHES, ""
        if self.proof:
            return CONTRADICTED, self.proof
        reason = "" if self.note else "The values differ by more than the tolerance."
        return UNEXPLAINED, reason

    def row(self) -> dict[str, Any]:
        verdict, reason = self._judge()
        return {
            "claim": f"{self.source}: {self.claim}",
            "published": float(self.published.value),
            "computed": float(self.computed),
            "as_printed": float(self.as_printed),
            "tolerance": float(self.published.tolerance),
            "verdict": verdict,
            "reason": f"{reason} {self.note}".strip(),
            "source": self.source,
            "tolerance_basis": self.published.basis,
        }


def stacked(
    column: str, values: Iterable[Any], make: Callable[[Any], pd.DataFrame]
) -> pd.DataFrame:
    """One table from a table for each value, with the value in a column of its own."""
    return pd.concat([make(value).assign(**{column: value}) for value in values], ignore_index=True)


def settling_time(path: pd.Series, level: float, within: float) -> float:
    """The first time from which a path stays `within` of `level`; NaN if it ends outside."""
    outside = np.flatnonzero(np.abs(path.to_numpy() - level) > within)
    first = outside[-1] + 1 if len(outside) else 0
    return float(path.index.to_numpy()[first]) if first < len(path) else math.nan

"""Azizi and others' (2017) SIS model over continuous risk, cut into classes.

Risk is partners a year. Equation numbers are the paper's.
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from .. import limits
from ..errors import InputError, located
from ..language.expressions import AmountKind, measure
from ..language.spec import Amount, Whole
from ..schema.parameters import Values
from ..table import Array
from .base import Family


class RiskClasses(NamedTuple):
    risk: Array
    width: Array  # of the stretch of risk, times the part of its people that the class holds
    share: Array  # of the population
    use: Array  # the share of acts in which a member wants a condom


def harmonic_mean(first: Array, other: Array) -> Array:
    """0 where either is 0, which is the limit from every direction."""
    return 2 * first * other / np.where(first + other > 0, first + other, 1)


def hat(risk: Array, partner: Array) -> Array:
    """2.4: the density of preferred partners' risk, with half-width sqrt(risk)."""
    return np.maximum(np.sqrt(risk) - np.abs(partner - risk), 0) / risk


def wanted_use(risk: Array, most: float, half: float) -> Array:
    """2.10: wanted condom use rises with risk towards `most`, and is half of that at `half`."""
    return most * risk / (half + risk)


class Risk(Family):
    """The `[risk]` table. The built-in scenario `condoms` explains each key."""

    key = "risk"

    lowest: Amount
    highest: Amount
    exponent: Amount
    preference: Amount
    acts: Amount
    per_act: Amount
    per_condom_act: Amount
    recovery: Amount
    turnover: Amount
    most_use: Amount
    half_use: Amount
    mean_use: Amount
    size: Amount
    infected: Amount = 0
    condom_use: Literal["NCU", "SCU", "FCU", "RCU"] = "RCU"
    match_mean: StrictBool = False
    negotiation: Literal["low", "high"] = "low"
    users_mix: StrictBool = True
    rescale: StrictBool = False
    cells: Annotated[Whole, Field(ge=1)] = 200
    step: Amount | None = None

    def number(self, key: str, kind: AmountKind, values: Values) -> float:
        with located(key):
            value = float(measure(getattr(self, key), kind, values))
            if value == 0 and key in ("lowest", "step", "size"):
                raise InputError("must be above 0")
        return value

    def _grid(self, values: Values) -> tuple[Array, Array, Array]:
        """Each class's risk, its width, and its share of people under the power law."""
        low, high = (self.number(key, "rate", values) for key in ("lowest", "highest"))
        if high <= low:
            raise InputError("must be above risk.lowest", "highest")
        step = 0 if self.step is None else self.number("step", "rate", values)
        # The trace keeps `highest` on the grid where rounding would drop it.
        count = (high - low) / step + 1 + 1e-9 if step else self.cells
        limits.within(np.floor(count), limits.COMPARTMENTS // 2, "risk classes")
        if step:
            risk, width = low + step * np.arange(int(count)), np.full(int(count), step)
        else:
            edges = np.geomspace(low, high, self.cells + 1)
            risk, width = np.sqrt(edges[:-1] * edges[1:]), np.diff(edges)
        people = (risk / low) ** -self.number("exponent", "number", values) * width
        if people.min() < 1e-30 * people.sum():
            raise InputError("leaves the riskiest classes with nobody", "exponent")
        return risk, width, people / people.sum()

    def top_use(self, values: Values) -> float:
        """α: as given, or with `match_mean` the one at which people average `mean_use`."""
        if not self.match_mean:
            return self.number("most_use", "probability", values)
        risk, _, share = self._grid(values)
        reach = float(share @ wanted_use(risk, 1, self.number("half_use", "rate", values)))
        mean = self.number("mean_use", "probability", values)
        if mean > reach:
            raise InputError(f"RCU averages at most {reach:.4g}, at α = 1", "mean_use")
        return mean / reach

    def risk_classes(self, values: Values) -> RiskClasses:
        if not self.users_mix and self.condom_use != "SCU":
            problem = 'needs risk.condom_use = "SCU", the only one that has users and non-users'
            raise InputError(problem, "users_mix")
        risk, width, share = self._grid(values)
        mean = self.number("mean_use", "probability", values)
        if self.condom_use == "RCU":
            half = self.number("half_use", "rate", values)
            return RiskClasses(risk, width, share, wanted_use(risk, self.top_use(values), half))
        if self.condom_use == "SCU" and 0 < mean < 1:
            # Each class is split in two: those who never want a condom, and those who always do.
            split = np.repeat([1 - mean, mean], len(risk))
            use = np.repeat([0, 1], len(risk))
            risk, width, share = np.tile([risk, width, share], 2)
            return RiskClasses(risk, width * split, share * split, use)
        return RiskClasses(
            risk, width, share, np.full(len(risk), 0.0 if self.condom_use == "NCU" else mean)
        )

    def classes(self, values: Values) -> dict[str, float]:
        people = self.risk_classes(values).share * self.number("size", "number", values)
        return {str(index + 1): size for index, size in enumerate(people)}

    def prevalence(self, values: Values) -> Array:
        return np.full(
            len(self.risk_classes(values).risk), self.number("infected", "probability", values)
        )

    def partnerships(self, values: Values) -> Array:
        """2.3 to 2.6: yearly partnerships between each two classes, per head of population."""
        risk, width, share, use = self.risk_classes(values)
        eligible = np.ones((len(risk), len(risk)), bool)
        if not self.users_mix:
            eligible = use[:, None] == use
        # Each class draws all its partners from the people who are eligible for it.
        biased = hat(risk[:, None], risk) * width * eligible / (eligible @ share)[:, None]
        if self.rescale:
            biased /= biased.sum(axis=1, keepdims=True)
        offered = risk * share * eligible
        proportionate = offered / offered.sum(axis=1, keepdims=True)
        preference = self.number("preference", "probability", values)
        chosen = preference * biased + (1 - preference) * proportionate
        wanted = (risk * share)[:, None] * chosen
        # Two classes want different numbers of partnerships with each other, and compromise.
        return harmonic_mean(wanted, wanted.T)

    def per_partner(self, values: Values) -> Array:
        """2.8 to 2.13: the chance of transmission in a partnership between each two classes."""
        risk, _, _, use = self.risk_classes(values)
        # Everyone wants the same acts a year, so those with more partners have fewer with each.
        wanted = self.number("acts", "rate", values) * self.number("lowest", "rate", values) / risk
        acts = harmonic_mean(wanted[:, None], wanted)
        if self.negotiation == "low":
            used = harmonic_mean(use[:, None], use)
        else:
            used = 1 - harmonic_mean(1 - use[:, None], 1 - use)
        protected = self.number("per_condom_act", "probability", values)
        unprotected = self.number("per_act", "probability", values)
        return 1 - (1 - protected) ** (used * acts) * (1 - unprotected) ** ((1 - used) * acts)

    def rates(self, values: Values) -> tuple[Array, Array]:
        share = self.risk_classes(values).share
        recovery = np.full(len(share), self.number("recovery", "rate", values))
        contacts = self.partnerships(values) * self.per_partner(values) / share
        return contacts, recovery

    def leaving(self, values: Values) -> float:
        return self.number("turnover", "rate", values)

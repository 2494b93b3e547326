"""Hethcote and Yorke's (1984) SIS model in any number of subpopulations."""

from typing import Self

import numpy as np
from pydantic import model_validator

from ..errors import InputError, located, require_known
from ..language.expressions import AmountKind, measure
from ..language.spec import Amount, Spec
from ..schema.parameters import Values
from ..table import Array
from .base import Family


class Subpopulation(Spec):
    """`reaches` is a column of the general contact matrix, and replaces proportionate mixing."""

    people: Amount
    duration: Amount
    activity: Amount | None = None
    transmission: Amount | None = None
    reaches: dict[str, Amount] | None = None
    prevalence: Amount = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reaches is None and (self.activity is None or self.transmission is None):
            raise InputError("give 'activity' and 'transmission', or else 'reaches'")
        return self


class CoreGroups(Family):
    key = "subpopulations"

    members: dict[str, Subpopulation]

    @property
    def proportionate(self) -> bool:
        return all(group.reaches is None for group in self.members.values())

    def column(self, key: str, kind: AmountKind, values: Values) -> Array:
        """One key's value in each subpopulation."""
        amounts = []
        for name, group in self.members.items():
            with located(f"{name}.{key}"):
                amounts.append(measure(getattr(group, key), kind, values))
                if key in ("people", "duration") and amounts[-1] == 0:
                    raise InputError("must be above 0")
        return np.array(amounts, float)

    def classes(self, values: Values) -> dict[str, float]:
        return dict(zip(self.members, self.column("people", "number", values), strict=True))

    def prevalence(self, values: Values) -> Array:
        return self.column("prevalence", "probability", values)

    def activity_shares(self, values: Values) -> Array:
        """Each subpopulation's share of all encounters: b in the chapter."""
        total = self.column("activity", "rate", values) * self.column("people", "number", values)
        return total / (total.sum() or 1)

    def _contact_matrix(self, values: Values) -> Array:
        """Yearly adequate contacts with each row's subpopulation, by one case in each column's."""
        if self.proportionate:
            adequate = self.column("activity", "rate", values)
            adequate *= self.column("transmission", "probability", values)
            return np.outer(self.activity_shares(values), adequate)
        names, matrix = list(self.members), np.zeros((len(self.members),) * 2)
        for column, (name, group) in enumerate(self.members.items()):
            with located(f"{name}.reaches"):
                if group.reaches is None:
                    raise InputError("give this for every subpopulation or for none")
                for other, rate in group.reaches.items():
                    require_known("subpopulation", other, names)
                    matrix[names.index(other), column] = measure(rate, "rate", values)
        return matrix

    def rates(self, values: Values) -> tuple[Array, Array]:
        return self._contact_matrix(values), 1 / self.column("duration", "duration", values)

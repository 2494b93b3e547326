"""Models whose compartments and rows follow from a formula, too many to write out by hand."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..language.spec import Spec
from ..schema.parameters import Values
from ..table import Array, Row


class Family(Spec):
    """SIS in classes that people never leave. Class c has the compartments S_c and I_c."""

    key: ClassVar[str]  # of the table that declares it

    def classes(self, values: Values) -> dict[str, float]:
        """People in each class."""
        raise NotImplementedError

    def prevalence(self, values: Values) -> Array:
        """The share of each class that is infected at time 0."""
        raise NotImplementedError

    def rates(self, values: Values) -> tuple[Array, Array, float]:
        """Yearly: contacts with class i by one case in class j, recovery by class, turnover."""
        raise NotImplementedError

    def people(self, values: Values) -> dict[str, float]:
        found = {}
        for (name, size), share in zip(
            self.classes(values).items(), self.prevalence(values), strict=True
        ):
            found |= {f"S_{name}": size - size * share, f"I_{name}": size * share}
        return found

    def rows(self, values: Values, extra: int) -> Iterator[Row]:
        """The classes' rows, in a table that has `extra` compartments after theirs."""
        sizes = np.array(list(self.classes(values).values()))
        contacts, recovery, turnover = self.rates(values)
        # Contacts aimed at class i are shared among its members, not among everyone.
        weights = np.zeros((len(sizes), 2 * len(sizes) + extra))
        weights[:, 1 : 2 * len(sizes) : 2] = contacts * (sizes.sum() / sizes)[:, None]
        for place, rate in enumerate(recovery):
            susceptible, infected = 2 * place, 2 * place + 1
            yield Row("infection", susceptible, [infected], 1.0, weights=weights[place])
            yield Row("recovery", infected, [susceptible], rate)
            for source in (susceptible, infected):
                yield Row("turnover", source, [susceptible], turnover, replaces=True)

"""Published models whose strata, and the mixing among them, follow from a formula."""

from collections.abc import Collection
from typing import ClassVar

import numpy as np

from ..language.spec import Spec
from ..layout import Layout, Selection
from ..mixing import Preference
from ..schema.events import Event
from ..schema.parameters import Values
from ..schema.strata import FactorValues
from ..table import Array


class Family(Spec):
    """SIS in classes that people never leave. Class c has the compartments S_c and I_c."""

    key: ClassVar[str]  # of the table that declares it

    def classes(self, values: Values) -> dict[str, float]:
        """People in each class."""
        raise NotImplementedError

    def prevalence(self, values: Values) -> Array:
        """The share of each class that is infected at time 0."""
        raise NotImplementedError

    def rates(self, values: Values) -> tuple[Array, Array]:
        """Yearly: contacts with class i by one case in class j, and recovery by class."""
        raise NotImplementedError

    def leaving(self, values: Values) -> float:
        """The yearly rate at which people are replaced by susceptible ones."""
        return 0.0

    def people(self, values: Values) -> dict[str, float]:
        people = {}
        for (name, size), share in zip(
            self.classes(values).items(), self.prevalence(values), strict=True
        ):
            people |= {f"S_{name}": size - size * share, f"I_{name}": size * share}
        return people

    def parts(self, values: Values, others: Collection[str]) -> dict[str, Selection]:
        """Its compartments, beside `others` that the user adds, which may be named S or I."""
        base = {name: f"{name}_" if name in others else name for name in ("S", "I")}
        return {
            f"{name}_{level}": Selection(base[name], {self.key: level})
            for level in self.classes(values)
            for name in base
        }

    def factor(self, values: Values) -> FactorValues:
        """The classes as the levels of a factor."""
        classes = self.classes(values)
        sizes = np.array(list(classes.values()))
        contacts, recovery = self.rates(values)
        # `contacts` are those that a case makes, and mixing wants those that a person receives.
        received = contacts * sizes / sizes[:, None]
        return FactorValues(
            shares=dict(zip(classes, sizes / sizes.sum(), strict=True)),
            parameters={"recovery": dict(zip(classes, recovery, strict=True))},
            preference=Preference.by_matrix(received, np.ones(received.shape, bool)),
        )

    def events(self, layout: Layout, values: Values) -> list[Event]:
        susceptible, infected = layout.bases[:2]
        everyone, leaving = [susceptible, infected], self.leaving(values)
        return [
            Event(name="infection", source=susceptible, to=infected, rate=1, by=[infected]),
            Event(name="recovery", source=infected, to=susceptible, rate="recovery"),
            Event(name="turnover", source=everyone, to=susceptible, rate=leaving, replace=True),
        ]

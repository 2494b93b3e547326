"""Parameters that differ between the levels of a factor."""

from collections.abc import Iterator, Mapping

from ..errors import InputError, located
from ..language.expressions import Quantity, evaluate
from ..layout import Levels
from ..schema.parameters import Values, resolve
from ..schema.strata import FactorValues


class AtLevels(Mapping[str, Quantity]):
    """The value of every name for someone at some levels. `shared` has the other names."""

    def __init__(self, factors: Mapping[str, FactorValues], levels: Levels, shared: Values) -> None:
        self._factors, self._levels, self._shared = factors, levels, shared
        self._factor_of = {name: key for key, one in factors.items() for name in one.parameters}

    def __getitem__(self, name: str) -> Quantity:
        if name not in self._factor_of:
            return self._shared[name]
        factor = self._factor_of[name]
        if factor not in self._levels:
            raise InputError(
                f"{name!r} differs by {factor}, and there is no one level of {factor} here; write "
                "this once for each level, with a value of its own"
            )
        return evaluate(self._factors[factor].parameters[name][self._levels[factor]], self)

    def __iter__(self) -> Iterator[str]:
        return iter([*self._factor_of, *self._shared])

    def __len__(self) -> int:
        return len(self._factor_of) + len(self._shared)


def check_values(factors: Mapping[str, FactorValues], shared: Values) -> None:
    """Work out each value once, so that a fault is named where it is, even if nothing uses it."""
    first = {
        name: by_level[factor.levels[0]]
        for factor in factors.values()
        for name, by_level in factor.parameters.items()
    }
    for key, factor in factors.items():
        for level in factor.levels if factor.parameters else ():
            own = {name: by_level[level] for name, by_level in factor.parameters.items()}
            try:
                resolve(first | own, {}, shared)
            except InputError as error:
                owner = next((one for one in factors if error.key in factors[one].parameters), key)
                with located(f"strata.{owner}.parameters"):
                    raise

"""A parameter that follows a table of values through time."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, located
from ..formula import Array, Curve
from ..language.expressions import Kind, Quantity, evaluate, measure
from ..language.from_file import FromFile
from ..language.spec import Amount


class Interpolated(FromFile):
    """Straight lines between `values` at `times`, and level beyond them. `every` repeats them.

    >>> Interpolated(times=[0, "6 months"], values=[1, 3], every="1 year").values
    [1, 3]
    """

    times: Sequence[Amount] = ()
    values: Sequence[Amount] = ()
    every: Amount | None = None
    kind: Kind = "number"
    about: str = ""

    def _values(self) -> tuple[Array, float | None]:
        """The numbers, and their dimension."""
        with located("values"):
            if "kind" in self.model_fields_set:
                return np.array([measure(value, self.kind) for value in self.values], float), None
            found = [evaluate(value, {}) for value in self.values]
            powers = {quantity.time_power for quantity in found if quantity.time_power}
            if len(powers) > 1 or not all(np.isscalar(quantity.value) for quantity in found):
                raise InputError("give numbers of one kind, such as rates or durations")
        return np.array([quantity.value for quantity in found], float), next(iter(powers), None)

    def quantity(self) -> Quantity:
        if self.file is not None and not self.times:
            raise InputError("a Model reads no files; use a Scenario, or give the values", "file")
        if len(self.times) != len(self.values) or len(self.times) < 2:
            raise InputError("give two or more `times`, and as many `values`")
        with located("times"):
            times = np.array([measure(time, "duration") for time in self.times], float)
            if np.any(np.diff(times) <= 0):
                raise InputError("must rise")
        values, power = self._values()
        if self.every is None:
            return Quantity(Curve(times, values), power)
        with located("every"):
            return Quantity(_repeating(times, values, measure(self.every, "duration")), power)


def _repeating(times: Array, values: Array, every: float) -> Curve:
    """The last point is joined to the first of the next cycle."""
    if np.isclose(times[-1] - times[0], every) and np.isclose(values[-1], values[0]):
        times, values = times[:-1], values[:-1]
    if times[-1] - times[0] >= every:
        raise InputError("must be longer than the span of `times`, or they must end as they began")
    cycle = np.unique([0, *times % every, every])
    return Curve(cycle, np.interp(cycle, times, values, period=every), float(every))

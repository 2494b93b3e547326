"""Who is who in a user's network: their group, age, activity and state at time 0."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..compiled import Placement
from ..errors import InputError, located, require_known, shorten
from ..language.expressions import measure
from ..language.units import UNITS
from ..networks.graph_values import instant
from ..networks.network import Network, days_since_1970
from ..schema.parameters import Values
from ..table import OUTSIDE, Array

REST = "rest"
_LARGEST_ATTRIBUTE = 1e6


def _sides(network: Network, between: Sequence[str]) -> Array:
    if not between:
        return np.zeros(len(network.labels), np.int64)
    given = network.attribute("group", "sex")
    with located("contacts.between"):
        if given is None:
            raise InputError("the network's people need a `group` or `sex` attribute for this")
        names = [name.lower() for name in between]
        for value in set(given):
            require_known("group in the network", str(value).lower(), names)
    return np.array([names.index(str(value).lower()) for value in given])


def place(
    network: Network,
    initial: Mapping[str, Any],
    sides: Array,
    between: Sequence[str],
    values: Values,
) -> Placement:
    """[initial] on a network, where each compartment has a list of labels, a number or the rest."""
    side = _sides(network, between)
    state = np.full(len(side), OUTSIDE)
    people = np.zeros(len(initial))
    rest: dict[int, int] = {}  # for each side, the compartment that takes whoever is left
    for index, (name, given) in enumerate(initial.items()):
        with located(f"initial.{name}"):
            if isinstance(given, list):
                for label in given:
                    person = network.place_of(label)
                    if state[person] != OUTSIDE or side[person] != sides[index]:
                        raise InputError(
                            f"{shorten(label)} is listed twice, or is in the other group"
                        )
                    state[person] = index
                people[index] = len(given)
            elif given != REST:
                people[index] = measure(given, "number", values)
                if people[index] % 1:
                    raise InputError("on a network this is a whole number of people")
            elif rest.setdefault(sides[index], index) != index:
                raise InputError('only one compartment of a group can take the "rest"')
    for group, size in enumerate(np.bincount(side, minlength=max(len(between), 1))):
        left = size - people[sides == group].sum()
        if left < 0 or (left and group not in rest):
            who = f"{between[group]} people" if between else "people"
            problem = f"this holds {size - left:,.0f} {who}, but the network has {size:,}"
            raise InputError(f'{problem}; set one compartment to "rest"', "initial")
        people[rest.get(group, 0)] += left
    return Placement(side, state, people)


def numbers_of(network: Network, name: str) -> Array | None:
    """Each person's value of a numeric attribute, if the network has it."""
    given = network.attribute(name)
    if given is None:
        return None
    for label, value in zip(network.labels, given, strict=True):
        try:
            valid = 0 <= float(value) < _LARGEST_ATTRIBUTE
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(
                f"the {name} of {shorten(label)} is {shorten(value)}, not a number", "contacts"
            )
    return np.array(given, float)


def contact_years(network: Network, times: Array, unit: str | None, start: Any) -> Array:
    """A network's starts or ends in years, from `start` or else from 0 or the first date."""
    assert network.times is not None
    origin = 0.0
    if unit is None and not network.dated:
        raise InputError('say what the times count, such as "days"', "time_unit")
    unit = "days" if network.dated or unit is None else unit.lower()
    with located("time_unit"):
        require_known("unit", unit, UNITS)
    try:
        if network.dated:
            first = network.times.min(initial=np.inf)
            origin = first if start is None else float(days_since_1970(instant(start)))
        elif start is not None:
            origin = float(start)
    except (TypeError, ValueError):
        raise InputError(
            f"expected a time like the file's, got {shorten(start)}", "start"
        ) from None
    # A spell may be under way at time 0, or over by then.
    under_way = network.until is not None and start is not None
    if not np.isfinite(origin) and start is not None:
        raise InputError(f"expected a time like the file's, got {shorten(start)}", "start")
    if not under_way and not np.all(times >= origin):
        raise InputError(
            "some contacts come before time 0; set this to the first one's time", "start"
        )
    return (times - origin) * UNITS[unit]

"""Who is who in a user's network: their group, levels, age and activity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, located, require_known, shorten
from ..language.units import UNITS
from ..layout import Layout
from ..networks.graph_values import instant
from ..networks.network import Network, days_since_1970
from ..schema.strata import Factor
from ..table import Array

REST = "rest"
NO_LEVEL = -1  # as in `Layout.level_numbers`
_LARGEST_ATTRIBUTE = 1e6


def _as_text(value: Any) -> str:
    """A blank is empty, and 9.0 is "9"."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _levels(network: Network, name: str, given: Sequence[Any], layout: Layout) -> Array:
    levels, texts = layout.factors[name], [_as_text(value) for value in given]
    number = {level.lower(): place for place, level in enumerate(levels)}
    number |= {level: place for place, level in enumerate(levels)}
    if (layout.level_numbers(name) == NO_LEVEL).any():  # as with a strain, for the uninfected
        number[""] = NO_LEVEL
    for label, text in zip(network.labels, texts, strict=True):
        if text not in number and text.lower() not in number:
            problem = f"is {shorten(text)}" if text else "is blank"
            raise InputError(
                f"the {name} of {shorten(label)} {problem}, but the levels of strata.{name} are "
                f"{shorten(list(levels))}. Give everyone one of those, or rename the column if "
                "it means something else",
                "contacts",
            )
    return np.array([number[text if text in number else text.lower()] for text in texts])


def given_levels(
    network: Network, strata: Mapping[str, Factor], layout: Layout
) -> dict[str, Array]:
    """Each person's level of each factor for which an attribute is named."""
    columns = {name: network.attribute(name.lower()) for name in strata}
    return {
        name: _levels(network, name, given, layout)
        for name, given in columns.items()
        if given is not None
    }


def given_sides(
    network: Network, between: Sequence[str], levels: Mapping[str, Array], layout: Layout
) -> Array:
    if not between:
        return np.zeros(len(network.labels), np.int64)
    if (factor := layout.levels.get(between[1], "")) in levels:
        return (levels[factor] == layout.factors[factor].index(between[1])).astype(np.int64)
    given = network.attribute("group", "sex")
    with located("contacts.between"):
        if given is None:
            raise InputError("the network's people need a `group` or `sex` attribute for this")
        names = [name.lower() for name in between]
        for value in set(given):
            require_known("group in the network", str(value).lower(), names)
    return np.array([names.index(str(value).lower()) for value in given])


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

"""Who is who in a given network, and where they start, from [initial] and their levels.

A cell is a side of `contacts.between` together with a level of each factor that the network gives.
Every person and every compartment is in one cell, and people start in a compartment of their own.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..compiled import Placement
from ..declaration import Declaration
from ..errors import InputError, located, require_known, shorten
from ..language.expressions import measure
from ..language.units import UNITS
from ..layout import Layout
from ..networks.graphs import instant
from ..networks.network import Network, days_since_1970
from ..schema.parameters import Values
from ..schema.strata import PRINTED_ROUNDING, Factor, FactorValues
from ..table import OUTSIDE, Array
from .factors import factor_values

_ROUNDING = 1e-6  # of a person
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
    number = {level.lower(): index for index, level in enumerate(levels)}
    number |= {level: index for index, level in enumerate(levels)}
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


def _given_levels(
    network: Network, strata: Mapping[str, Factor], layout: Layout
) -> dict[str, Array]:
    """Each person's level of each factor for which an attribute is named."""
    columns = {name: network.attribute(name.lower()) for name in strata}
    return {
        name: _levels(network, name, given, layout)
        for name, given in columns.items()
        if given is not None
    }


def _given_sides(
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
        origin = np.nan
    if not np.isfinite(origin) and start is not None:
        raise InputError(f"expected a time like the file's, got {shorten(start)}", "start")
    # A spell may be under way at time 0, or over by then.
    under_way = network.until is not None and start is not None
    if not under_way and not np.all(times >= origin):
        raise InputError(
            "some contacts come before time 0; set this to the first one's time", "start"
        )
    return (times - origin) * UNITS[unit]


class Cells(NamedTuple):
    of_person: Array
    of_compartment: Array

    @classmethod
    def of(cls, side: Array, levels: Mapping[str, Array], sides: Array, layout: Layout) -> "Cells":
        """`side` and `levels` are per person, and `sides` is per compartment."""
        cell = np.concatenate([side, sides])
        for name, level in levels.items():
            both = np.concatenate([level, layout.level_numbers(name)]) - NO_LEVEL
            cell = np.unique(cell * (both.max() + 1) + both, return_inverse=True)[1]
        return cls(cell[: len(side)], cell[len(side) :])

    @property
    def sizes(self) -> Array:
        return np.bincount(self.of_person, minlength=self.of_compartment.max() + 1)

    def totals(self, people: Array) -> Array:
        """From people per compartment."""
        return np.bincount(self.of_compartment, people, len(self.sizes))


class _Placing:
    def __init__(
        self,
        network: Network,
        model: Declaration,
        sides: Array,
        values: Values,
        levels: Mapping[str, Array],
    ) -> None:
        self._network, self._model, self._values = network, model, values
        self._layout, self._sides = model.layout, sides
        self._factors: Mapping[str, FactorValues] = factor_values(model.strata, values)
        self._levels = levels
        self._side = _given_sides(network, model.contacts.between, self._levels, model.layout)
        self._cells = Cells.of(self._side, self._levels, sides, model.layout)
        self._state = np.full(len(self._side), OUTSIDE)
        self._people = np.zeros(len(sides))

    def _in_words(self, person: int) -> str:
        """The person's cell, as in "male, north"."""
        between, factors = self._model.contacts.between, self._layout.factors
        words = [between[int(self._side[person])]] if between else []
        for name, level in self._levels.items():
            words.append([*factors[name], f"no {name}"][int(level[person])])
        return ", ".join(dict.fromkeys(words))

    def _free(self) -> Array:
        return self._cells.sizes - self._cells.totals(self._people)

    def _split(self, key: str) -> Array:
        """Per compartment: its share of those in its cell whom an entry of [initial] takes."""
        settled = {*self._layout.destination(key).levels, *self._levels}
        shares = np.zeros(len(self._people))
        for compartment in self._layout.members(key):
            levels = self._layout.part(compartment).levels
            shares[compartment] = math.prod(
                self._factors[name].shares[levels[name]] for name in levels.keys() - settled
            )
        in_cell = self._cells.totals(shares)[self._cells.of_compartment]
        return shares / np.where(in_cell > 0, in_cell, 1)

    def _require_compartments(self) -> None:
        for person in np.flatnonzero(~np.isin(*self._cells))[:1]:
            label = shorten(self._network.labels[person])
            problem = f"no compartment is for people like {label} ({self._in_words(person)})"
            raise InputError(problem, "contacts")

    def _require_declared_shares(self) -> None:
        """Shares that would have split an entry of [initial] must be those of the network."""
        for name, level in self._levels.items():
            splits = any(
                name in self._layout.factors_of(base) and name not in named
                for base, named in map(self._layout.destination, self._model.initial)
            )
            if not (splits and isinstance(self._model.strata[name].levels, Mapping)):
                continue
            shares = self._factors[name].shares
            counts = np.bincount(level[level != NO_LEVEL], minlength=len(shares))
            total = counts.sum()
            for (label, share), count in zip(shares.items(), counts, strict=True):
                if abs(share * total - count) > max(PRINTED_ROUNDING * total, 0.5):
                    raise InputError(
                        f"{label!r} has a share of {share:.1%} here, but {count:,} of {total:,} "
                        "people in the network. Give the network's shares, or only a list of the "
                        "levels, or name the levels in [initial]",
                        f"strata.{name}.levels",
                    )

    def _place_listed(self, key: str, labels: list) -> None:
        compartments = np.flatnonzero(self._split(key))
        for label in labels:
            person = self._network.index_of(label)
            in_cell = compartments[
                self._cells.of_compartment[compartments] == self._cells.of_person[person]
            ]
            if self._state[person] != OUTSIDE:
                raise InputError(f"{shorten(label)} is listed twice")
            if not len(in_cell):
                words = self._in_words(person)
                raise InputError(f"{shorten(label)} is in another group or level ({words})")
            if len(in_cell) > 1:
                raise InputError(f"name one compartment, such as {self._layout.names[in_cell[0]]}")
            self._state[person] = in_cell[0]
            self._people[in_cell[0]] += 1

    def _place_counted(self, counts: Mapping[str, float]) -> None:
        """At random among those still free. Entries with fewer cells to draw on go first."""
        splits = {key: self._split(key) for key in counts}
        reach = {key: self._cells.totals(split) > 0 for key, split in splits.items()}
        breadth = {key: int(cells.sum()) for key, cells in reach.items()}
        for _, keys in groupby(sorted(counts, key=breadth.__getitem__), breadth.__getitem__):
            free = np.maximum(self._free(), 0)
            for key in keys:
                pool = free * reach[key] if free @ reach[key] else reach[key]
                share = (pool / pool.sum())[self._cells.of_compartment]
                self._people += counts[key] * share * splits[key]

    def _place_rest(self, keys: list[str]) -> None:
        free = np.maximum(self._free(), 0)[self._cells.of_compartment]
        taken = np.zeros(len(self._people))
        for key in keys:
            taken += self._split(key)
            if self._cells.totals(taken).max() > 1 + _ROUNDING:
                problem = 'only one compartment of a group can take the "rest"'
                raise InputError(problem, f"initial.{key}")
        self._people += free * taken

    def _require_everyone_once(self, has_rest: bool) -> None:
        cells, free = self._cells, self._free()
        for cell in np.flatnonzero(np.abs(free) > _ROUNDING)[:1]:
            held, size = cells.totals(self._people)[cell], cells.sizes[cell]
            example = self._layout.names[int(np.argmax(cells.of_compartment == cell))]
            who = f"people at the levels of {example}"
            if self._levels and not has_rest and abs(free.sum()) > _ROUNDING:
                who, held, size = "people", self._people.sum(), cells.sizes.sum()
            elif size or not self._levels:
                words = self._in_words(int(np.argmax(cells.of_person == cell))) if size else ""
                who = f"{words} people".strip()
            remedy = 'set one compartment to "rest"' if held < size else "give fewer"
            raise InputError(
                f"this holds {held:,.10g} {who}, but the network has {size:,}; {remedy}", "initial"
            )

    def placement(self) -> Placement:
        self._require_compartments()
        self._require_declared_shares()
        counts, rest = {}, []
        for key, given in self._model.all_initial.items():
            with located(f"initial.{key}"):
                if isinstance(given, list):
                    self._place_listed(key, given)
                elif given == REST:
                    rest.append(key)
                else:
                    counts[key] = measure(given, "number", self._values)
                    if counts[key] % 1:
                        raise InputError("on a network this is a whole number of people")
        self._place_counted(counts)
        self._place_rest(rest)
        self._require_everyone_once(bool(rest))
        return Placement(self._side, self._state, self._people, self._levels)


def placement_of(network: Network, model: Declaration, sides: Array, values: Values) -> Placement:
    """Each entry of [initial] is a list of labels, a number of people, or the rest."""
    with model.needed_to_run():
        levels = _given_levels(network, model.strata, model.layout)
        return _Placing(network, model, sides, values, levels).placement()
    # A stored result whose columns disagree with its strata was run without them.
    return _Placing(network, model, sides, values, {}).placement()

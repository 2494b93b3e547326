"""A declared event becomes a row for each source and outcome, in every stratum."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, located, shorten
from ..formula import Formula, value_at
from ..formulas.rate_parts import case_counts
from ..language.expressions import AmountKind, checked, measure, names_in, require_total_of_one
from ..layout import Layout, Levels
from ..schema.events import Event
from ..schema.parameters import Values
from ..schema.strata import FactorValues
from ..table import OUTSIDE, Array
from .factors import AtLevels, per_compartment

# Chances that vary must add up to 1 at these times, with about these many in each compartment.
_TRIAL_TIMES = np.append(0, np.geomspace(0.013, 170, 40))[:, None]
_TRIAL_PEOPLE = np.array([1, 7, 90, 1300, 45_000])[:, None]


class Destinations:
    """Where an event takes a person among strata: which levels are kept, and which drawn."""

    def __init__(self, layout: Layout, factors: Mapping[str, FactorValues]) -> None:
        self._layout, self._factors = layout, factors
        self._has_entry = any(factor.entry for factor in factors.values())

    def _choices(self, name: str, held: Levels, newcomer: bool) -> Mapping[str, Any]:
        """The levels of one factor that the person may end up at, with their chances."""
        factor = self._factors.get(name)
        if factor and factor.entry and (newcomer or name not in held):
            return factor.entry
        if name in held:
            return {held[name]: 1.0}
        if factor is None:
            raise InputError(f"name the level of {name} too")
        return factor.shares

    def _of_one(
        self, to: str, source: int, caught: Levels, newcomer: bool
    ) -> list[tuple[int, Any]]:
        base, named = self._layout.destination(to, source)
        held = {} if source == OUTSIDE else self._layout.part(source).levels
        given = {**caught, **named}
        factors = self._layout.factors_of(base)
        if not given and not (newcomer and self._has_entry) and list(held) == factors:
            return [(self._layout.index_of(base, held), 1.0)]  # the usual case: every level is kept
        choices = [
            {given[name]: 1.0} if name in given else self._choices(name, held, newcomer)
            for name in factors
        ]
        return [
            (
                self._layout.index_of(base, dict(zip(factors, levels, strict=True))),
                math.prod(chances[level] for chances, level in zip(choices, levels, strict=True)),
            )
            for levels in product(*choices)
        ]

    def of(
        self, to: Sequence[str], source: int, caught: Levels, replaces: bool
    ) -> Iterator[tuple[list[int], Any]]:
        """Each list of compartments that `to` can come to, with its chance.

        `caught` is the infector's strain. The names after the first are births.
        """
        if len(to) == 1:
            ways = self._of_one(to[0], source, caught, replaces)
            return (([index], chance) for index, chance in ways)
        each = [
            self._of_one(name, source, caught, newcomer=replaces or index > 0)
            for index, name in enumerate(to)
        ]
        return (
            ([index for index, _ in outcome], math.prod(chance for _, chance in outcome))
            for outcome in product(*each)
        )


class Row(NamedTuple):
    """An amount is a number, an array over a grid of parameter values, or a `Formula`."""

    name: str
    source: int
    products: list[int]
    chance: Any  # of this outcome, which the next three already include
    rate: Any
    per_partner: Any  # None if not given, as is the next
    per_act: Any
    replaces: bool
    event: int
    # These are for a contact event.
    infectors: Array | None  # per compartment: whether it takes part, even if its weight is now 0
    weights: Array | None
    mixes: bool  # whether contacts follow the mixing of the strata


class _Amounts(NamedTuple):
    """An event's numbers for someone at given levels."""

    rate: Any
    per_partner: Any
    per_act: Any
    outcomes: list[tuple[Sequence[str], Any]]  # the names in `to`, with their chance


def _rate_of(event: Event, values: Values) -> Any:
    """The well-mixed rate, which is 0 for an event that acts only along partnerships."""
    if event.rate is not None:
        with located("rate"):
            return checked(event.rate, "rate", values).value
    if event.duration is None:
        return 0.0
    with located("duration"):
        years = checked(event.duration.mean, "duration", values).value
        if not isinstance(years, Formula) and np.min(years) < 1 / limits.RATE:
            raise InputError(f"a duration must be above 0; {shorten(event.duration.mean)} is not")
        return 1 / years


def _optional(event: Event, key: str, kind: AmountKind, values: Values) -> Any:
    with located(key):
        given = getattr(event, key)
        return None if given is None else checked(given, kind, values).value


def _outcomes(event: Event, values: Values, compartments: int) -> list[tuple[Sequence[str], Any]]:
    if not isinstance(event.to, Mapping):
        return [(event.to, 1.0)]
    chances = {}
    for name, amount in event.to.items():
        with located(f"to.{name}"):
            chances[name] = checked(amount, "probability", values).value
    total = sum(chances.values())
    if isinstance(total, Formula):
        people = _TRIAL_PEOPLE * np.linspace(1, 2, compartments)
        with np.errstate(all="ignore"):  # the last axis is left for a grid of parameters
            total = value_at(total, _TRIAL_TIMES[..., None], people[:, None])
    with located("to"):
        require_total_of_one(total, "probabilities", 1e-9)
    return [([name], chance) for name, chance in chances.items()]


def _amounts(event: Event, values: Values, compartments: int) -> _Amounts:
    numbers = _Amounts(
        rate=_rate_of(event, values),
        per_partner=_optional(event, "per_partner", "rate", values),
        per_act=_optional(
            event, "per_act" if event.per_contact is None else "per_contact", "probability", values
        ),
        outcomes=_outcomes(event, values, compartments),
    )
    amounts = [numbers.rate, numbers.per_act, *(chance for _, chance in numbers.outcomes)]
    if event.timed and any(isinstance(amount, Formula) for amount in amounts):
        raise InputError("only an event with an exponential duration can vary with time or counts")
    if event.per_contact is not None and any(isinstance(value, Formula) for value in amounts[1:]):
        raise InputError("the chances of a timed contact cannot vary with time or counts")
    return numbers


def _names_in(event: Event) -> set[str]:
    """Those that `_amounts` looks up. A fault in the text is left for it to name in its place."""
    chances = event.to.values() if isinstance(event.to, Mapping) else ()
    along = event.per_partner, event.per_act, event.per_contact
    amounts = [event.rate, event.duration and event.duration.mean, *along, *chances]
    return {
        name for amount in amounts if isinstance(amount, str) for name in re.findall(r"\w+", amount)
    }


class RowBuilder:
    """`values` has the parameters and the counts. `shape` is that of any grid of parameters."""

    def __init__(
        self,
        layout: Layout,
        infected: Array,
        factors: Mapping[str, FactorValues],
        values: Values,
        shape: tuple[int, ...],
    ) -> None:
        self._layout, self._infected, self._factors = layout, infected, factors
        self._values, self._shape = values, shape
        self._destinations = Destinations(layout, factors)
        self._strains = [name for name, factor in factors.items() if factor.strains]
        self._with_parameters = [name for name, factor in factors.items() if factor.parameters]
        self._by_level = {name for factor in factors.values() for name in factor.parameters}

    def values_at(self, levels: Levels) -> Values:
        return AtLevels(self._factors, levels, self._values) if self._factors else self._values

    def _weights(self, event: Event) -> tuple[Array, Array]:
        """Per compartment: whether `by` names it, and how infectious it is at its own levels."""
        named = np.zeros(len(self._layout.names), bool)
        weights = np.zeros((*self._shape, len(named)))
        for name, amount in event.by.items():
            for compartment in self._layout.members(name):
                weight = measure(
                    amount, "number", self.values_at(self._layout.part(compartment).levels)
                )
                if named[compartment] and np.any(weights[..., compartment] != weight):
                    raise InputError(f"{self._layout.names[compartment]!r} is given two weights")
                named[compartment], weights[..., compartment] = True, weight
        if event.mixing:
            by_factor = {name: factor.infectiousness for name, factor in self._factors.items()}
            weights = weights * per_compartment(self._layout, by_factor)
        return named, weights

    def _by_strain(self, named: Array, strains: Sequence[str]) -> list[tuple[Levels, Array]]:
        """Each strain has its own force of infection, and so its own rows."""
        members = defaultdict(lambda: np.zeros(len(named), bool))
        for compartment in np.flatnonzero(named).tolist():
            levels = self._layout.part(compartment).levels
            strain = tuple((name, levels[name]) for name in strains if name in levels)
            members[strain][compartment] = True
        return [(dict(strain), infectors) for strain, infectors in members.items()]

    def _strains_caught(self, event: Event, source: int) -> list[str]:
        """The factors of strains that the person takes from an infector. A case keeps their own."""
        layout = self._layout
        entered = {layout.destination(name, source).base for name in event.to}
        if self._infected[source]:
            gained = {factor for base in entered for factor in layout.factors_of(base)}
            gained -= set(layout.part(source).levels)
            return [name for name in self._strains if name in gained]
        infects = any(self._infected[layout.members(str(base))].any() for base in entered)
        return self._strains if infects else []

    def _levels_for(self, event: Event, source: int, caught: Levels) -> Levels:
        """Whose parameters apply: the person's own levels, with the strain that is being caught."""
        if source != OUTSIDE:
            return {**self._layout.part(source).levels, **caught}
        if len(event.to) > 1:
            return {}
        return self._layout.destination(next(iter(event.to)), source).levels

    def _sources(self, event: Event) -> list[int]:
        with located("from"):
            sources = [
                compartment for name in event.source for compartment in self._layout.members(name)
            ]
        return list(dict.fromkeys(sources)) if event.source else [OUTSIDE]

    def _require_one_duration(self, event: Event) -> None:
        """An agent's timer goes on running when the person changes level, so it has one law."""
        if event.duration and event.timed and self._by_level & set(names_in(event.duration.mean)):
            problem = "only an exponential duration can differ by level; write an event for each"
            raise InputError(problem, "duration")

    def _require_known_strain(self, event: Event, source: int, rate: Any) -> None:
        """Without `by` there is no infector, so the shares would decide the strain of each case."""
        if not (self._strains and source != OUTSIDE and case_counts(rate, self._infected)):
            return
        strains = set(self._strains_caught(event, source))
        for name in event.to:
            base, named = self._layout.destination(name, source)
            if strains & set(self._layout.factors_of(base)) - set(named):
                raise InputError(
                    "a rate that counts cases cannot say whose strain is caught; name the cases "
                    'in `by`, such as rate = "beta" with by = ["I"], or name the strain in `to`'
                )

    def of(self, event: Event, position: int = OUTSIDE) -> Iterator[Row]:
        """`position` is the event's place among those that the user declared."""
        self._require_one_duration(event)
        named = weights = None
        if event.by:
            with located("by"):
                named, weights = self._weights(event)
        known: dict[Any, _Amounts] = {}
        differs_by = self._with_parameters if self._by_level & _names_in(event) else []
        for source in self._sources(event):
            with located("to"):
                infections = [({}, named)]
                if named is not None and self._strains:
                    infections = self._by_strain(named, self._strains_caught(event, source))
            for caught, infectors in infections:
                with located("to"):
                    levels = self._levels_for(event, source, caught)
                key = tuple(levels.get(name) for name in differs_by)
                if key not in known:
                    known[key] = _amounts(event, self.values_at(levels), len(self._layout.names))
                rate, per_partner, per_act, outcomes = known[key]
                if named is None:
                    self._require_known_strain(event, source, rate)
                own_weights = None if weights is None else weights * infectors
                for to, chance in outcomes:
                    with located("to"):
                        ways = self._destinations.of(to, source, caught, event.replace)
                    # Outcomes compete, each at its share of the event's rate.
                    for products, share in ways:
                        part = chance * share
                        yield Row(
                            name=event.name,
                            source=source,
                            products=products,
                            chance=part,
                            rate=rate * part,
                            per_partner=None if per_partner is None else per_partner * part,
                            per_act=None if per_act is None else per_act * part,
                            replaces=event.replace,
                            event=position,
                            infectors=infectors,
                            weights=own_weights,
                            mixes=event.mixing and infectors is not None,
                        )

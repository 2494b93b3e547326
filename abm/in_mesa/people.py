"""Many people at once: their attributes as arrays, and one entry into the loop to act on all."""

from collections.abc import Iterator
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ...models.errors import InputError, located, require_known, shorten
from ...models.model import Model
from ...models.schema.people import TRAITS
from ...models.table import Array
from ..agents import commands
from .person import Person, PersonViews, checked_trait


def _read_only(values: Array) -> Array:
    """It is a copy, so writing to it would silently change nobody."""
    values.flags.writeable = False
    return values


def _checked_traits(trait: str, amounts: Array, model: Model) -> Array:
    """As `checked_trait` for each. NaN stands for a value that stays as it is."""
    if amounts.dtype.kind not in "fiu":
        each = amounts.tolist()
        return np.array(
            [np.nan if one is None else checked_trait(trait, one, model) for one in each]
        )
    given = amounts[~np.isnan(amounts)] if trait == "condom_use" else amounts
    for extreme in (given.min(), given.max()) if len(given) else ():
        checked_trait(trait, extreme.item(), model)
    return amounts


class People:
    """Some of a model's people, with the attributes of `Person` as arrays.

    Index it as an array to take some of them. Acting on it is the same as acting on each in turn.

    >>> from fadeout.abm import Epidemic
    >>> from fadeout.scenarios import load
    >>> model = Epidemic(load("school"), seed=1)
    >>> people = model.people
    >>> people[people.state == "If"].state = "Ef"
    >>> model.counts["If"]
    0
    """

    __slots__ = ("_addresses", "_views")

    def __init__(self, views: PersonViews, slots: Array, identities: Array | None = None) -> None:
        self._views = views
        self._addresses = slots, views.run.identities(slots) if identities is None else identities

    def __len__(self) -> int:
        return len(self._addresses[0])

    def __repr__(self) -> str:
        return f"<{len(self):,} people>"

    def __iter__(self) -> Iterator[Person]:
        return iter([self._views.at(slot) for slot in self._slots.tolist()])

    @overload
    def __getitem__(self, index: int | np.integer) -> Person: ...
    @overload
    def __getitem__(self, index: slice | Array | list[int] | list[bool]) -> "People": ...
    def __getitem__(self, index: Any) -> "Person | People":
        if isinstance(index, str):
            raise InputError(f"read this as people.{index}, or a trait as people.get({index!r})")
        slots, identities = (part[index] for part in self._addresses)
        if np.ndim(slots) > 1:
            raise InputError("expected a mask, indices or a slice, with one axis")
        chosen = People(self._views, np.atleast_1d(slots), np.atleast_1d(identities))
        return chosen if np.ndim(slots) else next(iter(chosen))

    @property
    def present(self) -> Array:
        """False for those who have left the population."""
        slots, identities = self._addresses
        return _read_only(self._views.run.identities(slots) == identities)

    @property
    def _slots(self) -> Array:
        slots, identities = self._addresses
        if not (present := self.present).all():
            raise self._views.run.has_left(int(identities[~present][0]))
        return slots

    def _for_each(self, given: Any) -> Array:
        # Text and None keep their types, where NumPy would make text of any numbers beside them.
        values = np.asarray(given)
        values = np.asarray(given, object) if values.dtype.kind == "U" else values
        if values.shape not in ((), (len(self),)):
            raise InputError(f"expected one value, or {len(self):,}; got {shorten(given)}")
        return values

    @property
    def label(self) -> Array:
        run, identities = self._views.run, self._addresses[1]
        if run.model.compiled.agents.network is None:
            return _read_only(identities.copy())
        return _read_only(np.fromiter(map(run.label, identities.tolist()), object, len(self)))

    def _by_compartment(self, values: ArrayLike) -> Array:
        compartments = np.asarray(self._views.run.columns.compartment)[self._slots]
        return _read_only(np.asarray(values)[compartments])

    @property
    def state(self) -> Array:
        return self._by_compartment(self._views.run.compartment_names)

    @state.setter
    def state(self, compartments: ArrayLike) -> None:
        run = self._views.to_change()
        names, which = np.unique(self._for_each(compartments).astype(str), return_inverse=True)
        numbers = np.array([run.compartment_number(name) for name in names.tolist()], int)
        run.act_on_each(commands.MOVE, self._slots, numbers[which])

    @property
    def infected(self) -> Array:
        return self._by_compartment(self._views.run.columns.is_infected)

    def _attribute(self, name: str) -> Array:
        return _read_only(self._views.run.traits(self._slots)[name])

    @property
    def age(self) -> Array:
        return self._attribute("age")

    @property
    def activity(self) -> Array:
        return self._attribute("activity")

    @property
    def active(self) -> Array:
        return self._attribute("active")

    @property
    def educated(self) -> Array:
        return self._attribute("educated")

    @educated.setter
    def educated(self, values: ArrayLike) -> None:
        flags = self._for_each(values).astype(bool)
        self._views.to_change().act_on_each(commands.EDUCATE, self._slots, flags)

    def get(self, trait: str) -> Array:
        """As `Person.get`, with NaN for the usual `condom_use`."""
        require_known("trait", trait, TRAITS)
        traits = np.asarray(self._views.run.columns.traits)
        return _read_only(traits[self._slots, TRAITS.index(trait)])

    def set(
        self,
        *,
        susceptibility: ArrayLike | None = None,
        infectiousness: ArrayLike | None = None,
        partner_rate: ArrayLike | None = None,
        condom_use: ArrayLike | None = None,
    ) -> None:
        """As `Person.set`, with one value for all or one for each. A NaN `condom_use` is not set.

        Every value is checked before any is set.
        """
        given = susceptibility, infectiousness, partner_rate, condom_use
        values, run = np.full((len(self), len(TRAITS)), np.nan), self._views.to_change()
        for trait, (name, amounts) in enumerate(zip(TRAITS, given, strict=True)):
            if amounts is not None:
                with located(name):
                    each = np.atleast_1d(self._for_each(amounts))
                    values[:, trait] = _checked_traits(name, each, run.model)
        index, traits = np.nonzero(~np.isnan(values))
        run.act_on_each(commands.SET_TRAIT, self._slots[index], traits, values[index, traits])

    def _joined_to(self, sexual: bool) -> "tuple[Array, People]":
        index, slots = self._views.run.columns.partners_of_each(self._slots, sexual)
        return index, People(self._views, slots)

    @property
    def partners(self) -> "tuple[Array, People]":
        """Indices into these people, and their partners: one entry for each partner of each."""
        return self._joined_to(sexual=True)

    @property
    def friends(self) -> "tuple[Array, People]":
        """As `partners`, for the kinds that are not sexual."""
        return self._joined_to(sexual=False)

    def test(self) -> Array:
        """True for those who are positive."""
        return self._views.to_treat().act_on_each(commands.TEST, self._slots) != 0

    def treat(self) -> None:
        self._views.to_treat().act_on_each(commands.TREAT, self._slots)

    def count(self, name: str) -> None:
        run = self._views.run
        run.act_on_each(commands.COUNT, self._slots, run.counted_column(name))

    def remove(self) -> None:
        """Take them out of the population, with nobody in their places."""
        slots = self._addresses[0][self.present]
        slots = slots[np.sort(np.unique(slots, return_index=True)[1])]
        self._views.remove(slots)

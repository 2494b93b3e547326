"""What a user declares of a model: its keys, and the checks that need no numbers."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from . import limits
from .errors import InputError, located, require_known
from .families.base import Family
from .families.core_groups import CoreGroups, Subpopulation
from .families.risk import Risk
from .language.expressions import RESERVED, names_in
from .language.spec import (
    Amount,
    Names,
    Spec,
    item_key,
    parsed_by,
    plain_value,
    to_amount,
    to_list,
    to_names,
)
from .layout import Layout, Selection
from .schema.calendar import Calendar
from .schema.contacts import Contacts, Partnership
from .schema.events import Change, Event
from .schema.parameters import Definition, Parameter, Values, check_name, schedule
from .schema.people import Act, Activity, Behaviour, Condoms, People
from .schema.programmes import Action, Care, Education, Notification, Programme, Screening
from .schema.splitting import Splitting
from .schema.strata import Factor

# Columns of the results, which therefore cannot name compartments.
_COLUMNS = {"engine", "run", "time", "prevalence", "incidence", "extinct", "probability"}


def _to_members(value: Any) -> Any:
    """A number of people; or on a network, a list of labels or "rest"."""
    value = plain_value(value)
    if isinstance(value, list | tuple | np.ndarray):
        return list(to_list(value))
    return to_amount(value)


def _to_infections(value: Any) -> Any:
    """In a list, each infection is the one level or compartment of that name."""
    return value if isinstance(value, Mapping) else {name: [name] for name in to_names(value)}


class Declaration(Spec):
    infected: Names = ()
    infections: Annotated[dict[str, Names], BeforeValidator(_to_infections)] = {}
    prevalent: Names | None = None
    population: Amount | None = None
    parameters: dict[str, Definition] = {}
    initial: dict[str, Annotated[Any, parsed_by(_to_members)]] = {}
    groups: dict[str, Names] = {}
    strata: dict[str, Factor] = {}
    labels: dict[str, str] = {}
    counted: Names = ()  # by the rules of a subclass of `Epidemic`
    events: Sequence[Event] = ()
    contacts: Contacts = Contacts()
    changes: Sequence[Change] = ()
    subpopulations: dict[str, Subpopulation] = {}
    risk: Risk | None = None
    people: People = People()
    activity: Activity | None = None
    partnerships: dict[str, Partnership] = {}
    condoms: Condoms | None = None
    acts: dict[str, Act] = {}
    behaviour: Sequence[Behaviour] = ()
    education: Sequence[Education] = ()
    screening: Sequence[Screening] = ()
    programmes: Sequence[Programme] = ()
    testing: Care = Care()
    notification: Notification | None = None

    @model_validator(mode="after")
    def _check_declared(self) -> Self:
        if self.subpopulations and self.risk:
            raise InputError("give [subpopulations] or [risk], not both")
        if self.strata and self.family:
            raise InputError(f"[{self.family.key}] makes strata of its own; give it or [strata]")
        if sum(factor.cohorts is not None for factor in self.strata.values()) > 1:
            raise InputError("only one factor can have `cohorts`", "strata")
        self._check_parameters_by_level()
        if not self.all_initial:
            raise InputError("list the compartments and their people, such as S = 990", "initial")
        declared = self.family or self.infections or "infected" in self.model_fields_set
        if not declared and any(event.by for event in self.events):
            raise InputError('this key is required, such as ["I"], above any [table]', "infected")
        limits.within(len(self.changes), limits.CHANGES, "dated changes")
        limits.within(len(self.all_initial), limits.COMPARTMENTS, "compartments")
        with located("initial"):
            for name in self.all_initial:
                check_name(name, "compartment", _COLUMNS)
        self._check_infections()
        for index, event in enumerate(self.events):
            if event.act is not None:
                with located(item_key("events", index, event.name) + ".act"):
                    if not self.acts:
                        raise InputError(f"declare it, as in [acts.{event.act}]")
                    require_known("act", event.act, self.acts)
        listed = {f"groups.{name}": members for name, members in self.layout.groups.items()}
        listed |= {"prevalent": self.prevalent or ()}
        for key, members in listed.items():
            with located(key):
                self.layout.mask(members)
        return self

    def _check_infections(self) -> None:
        limits.within(len(self.infections), limits.INFECTIONS, "infections")
        if self.infections and self.family:
            raise InputError(f"[{self.family.key}] has one infection", "infections")
        for name, listed in self.infections.items():
            with located(f"infections.{name}"):
                check_name(name, "group", _COLUMNS)
                if not listed:
                    raise InputError("list the levels or compartments of those who have it")
                is_taken = self.layout.selection(name) is not None and list(listed) != [name]
                if is_taken or name in self.groups:
                    raise InputError("a compartment, level or group has this name; choose another")

    def _check_parameters_by_level(self) -> None:
        taken = dict.fromkeys(self.parameters, "[parameters]")
        for key, factor in self.strata.items():
            for name in factor.parameters:
                with located(f"strata.{key}.parameters"):
                    check_name(name, "parameter", RESERVED)
                    if name in taken:
                        raise InputError(f"{name!r} is given in {taken[name]} too")
                taken[name] = f"[strata.{key}]"
        by_level = taken.keys() - self.parameters.keys()
        if not by_level:
            return
        for name, given in self.parameters.items():
            with located(f"parameters.{name}"):
                for other in names_in(given.value if isinstance(given, Parameter) else given):
                    if other in by_level:
                        raise InputError(
                            f"{other!r} differs by level, so use it in the event's own rate, or "
                            f"among the parameters of {taken[other]}"
                        )

    def needed_to_run(self) -> AbstractContextManager[None]:
        """Put this around a refusal that a release did not make, so that its results still open."""
        return nullcontext()

    def runnable(self) -> Self:
        """Itself, having made any refusal that `needed_to_run` put off."""
        return self

    @cached_property
    def calendar(self) -> Calendar:
        """A scenario has its own, from [run]."""
        return Calendar()

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in the order of every table of results."""
        return self.layout.names

    @cached_property
    def layout(self) -> Layout:
        if self.strata:
            splitting = Splitting(list(self.initial), self.strata, self.all_infected)
            parts, factors = splitting.parts(list(self.groups)), splitting.levels
        elif self.family:
            parts = self.family.parts(self._first_values, self.initial)
            factors = {self.family.key: list(self.family.classes(self._first_values))}
        else:
            parts, factors = {}, {}
        if not self.strata:
            parts |= {name: Selection(name, {}) for name in self.initial if name not in parts}
        return Layout(
            parts, factors, self.infections | self.groups, self.labels, [*self.infections]
        )

    @property
    def _first_values(self) -> Values:
        """The parameters of time 0, for a family, whose compartments are not known without them."""
        return schedule(self.parameters, (), {}, {}, Calendar())[0]

    @cached_property
    def family(self) -> Family | None:
        """The formula that generates compartments and rows, if there is one."""
        return CoreGroups(members=self.subpopulations) if self.subpopulations else self.risk

    @cached_property
    def generated_people(self) -> dict[str, float]:
        if self.family is None:
            return {}
        with located(self.family.key):
            return self.family.people(self._first_values)

    @property
    def all_initial(self) -> dict[str, Any]:
        """[initial], after any compartments that the family generates."""
        return self.generated_people | self.initial

    @property
    def all_infected(self) -> list[str]:
        """`infected`, after a family's own. Its classes have a susceptible and an infected part."""
        listed = [name for names in self.infections.values() for name in names]
        return [*list(self.generated_people)[1::2], *self.infected, *listed]

    @property
    def all_programmes(self) -> list[Programme]:
        return [*self.screening, *self.education, *self.programmes]

    def has_programme_to(self, *actions: Action) -> bool:
        return any(programme.action in actions for programme in self.all_programmes)

    @property
    def treats(self) -> bool:
        """Whether anyone can be tested or treated other than by an event."""
        follows_up = self.notification or self.testing.retest_after
        return bool(follows_up) or self.has_programme_to("test", "treat")

    @property
    def has_spells(self) -> bool:
        """Whether timed contacts are partnerships that last from a start to an end."""
        graph = self.contacts.graph
        if self.contacts.kind != "timed" or graph is None or graph.until is None:
            return False
        return all(event.per_contact is None for event in self.events)

"""The people and contacts of a network that the user gives."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from ....models.compiled import AgentInputs
from ....models.compiling.placement import Cells
from ....models.errors import Unsupported
from ....models.table import Array
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, records
from ...run_spec import RunSpec
from ..inputs import GivenContact, Node

_ROUNDING = 0.01  # of a person

Made = TypeVar("Made")


def made_once(make: Callable[[AgentInputs], Made]) -> Callable[[AgentInputs], Made]:
    """A study lays out one large network several times. What this gives must not be written to.

    Only the latest model's is kept, and only while that model lives.
    """
    kept = WeakKeyDictionary[AgentInputs, Made]()

    @wraps(make)
    def made(agents: AgentInputs) -> Made:
        if (result := kept.get(agents)) is None:
            kept.clear()
            result = kept[agents] = make(agents)
        return result

    return made


def has_timed_contacts(agents: AgentInputs) -> bool:
    return agents.given is not None and agents.given.contact_years is not None


def has_spells(agents: AgentInputs) -> bool:
    """Whether the timed contacts last from a start to an end."""
    return agents.given is not None and agents.given.spell_end_years is not None


def cells_of(spec: RunSpec) -> Cells:
    """For a given network."""
    compiled = spec.model.compiled
    layout, placement = compiled.layout, compiled.agents.placement
    levels = placement.levels
    if spec.outbreak is not None:  # a strain, say, goes with the cases that are cleared
        uninfected = ~compiled.table.infected
        levels = {
            name: level
            for name, level in levels.items()
            if (layout.level_numbers(name)[uninfected] >= 0).any()
        }
    cells = Cells.of(placement.side, levels, compiled.sides, layout)
    if levels and np.abs(cells.totals(spec.start) - cells.sizes).max() > _ROUNDING:
        raise Unsupported(
            f"the network gives each person's {' and '.join(levels)}, but the numbers at those "
            'levels would change before a case arrives. Set extinction.start = "initial", with no '
            "run.burn_in, or rename the column"
        )
    return cells


def named_compartments(spec: RunSpec) -> Array:
    """Per person of a given network: where [initial] lists them, or else NONE."""
    compiled = spec.model.compiled
    named, declared = compiled.agents.placement.state, compiled.agents.placement.people
    if spec.outbreak is None:
        return named
    # Index cases take the place of the listed cases. The others stay, unless events have had time
    # to move them.
    is_unchanged = np.abs(spec.start - declared) < _ROUNDING
    stays = ~compiled.table.infected & (is_unchanged | (not spec.has_settled))
    stays &= np.bincount(named[named != NONE], minlength=len(stays)) < spec.start + _ROUNDING
    return np.where(stays[named], named, NONE)


def given_nodes(spec: RunSpec) -> Records[Node]:
    agents = spec.model.compiled.agents
    if agents.given is None:
        return records(Node, 0)
    nodes = records(Node, len(agents.given.network.labels))
    nodes["cell"] = cells_of(spec).of_person
    nodes["compartment"] = named_compartments(spec)
    nodes["age"] = np.nan if agents.given.ages is None else agents.given.ages
    nodes["activity"] = NONE if agents.class_of is None else agents.class_of
    return nodes


@made_once
def given_contacts(agents: AgentInputs) -> Records[GivenContact]:
    """Under random mixing, a network gives only its people."""
    given = agents.given
    if given is None or not agents.kinds:
        return records(GivenContact, 0)
    contacts = records(GivenContact, len(given.network.ends))
    contacts["person"] = given.network.ends
    contacts["weight"] = given.network.weights
    if given.contact_years is not None:
        contacts["time"] = given.contact_years
    if given.spell_end_years is not None:
        contacts["until"] = given.spell_end_years
        contacts = contacts[contacts["until"] >= 0]
    return contacts


@made_once
def most_edges(agents: AgentInputs) -> int:
    """The most partners that one person can have at once."""
    if agents.given:
        return int(np.bincount(agents.given.network.ends.ravel(), minlength=1).max())
    return sum(kind.max_partners for kind in agents.features[0].partnerships.values())

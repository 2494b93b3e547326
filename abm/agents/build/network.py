"""The people and contacts of a network that the user gives."""

import numpy as np

from ....models.compiled import AgentInputs, GivenNetwork
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, records
from ...run_spec import RunSpec
from ..inputs import GivenContact, Node


def has_timed_contacts(agents: AgentInputs) -> bool:
    return agents.given is not None and agents.given.contact_years is not None


def has_spells(agents: AgentInputs) -> bool:
    """Whether the timed contacts last from a start to an end."""
    return agents.given is not None and agents.given.spell_end_years is not None


def given_nodes(spec: RunSpec) -> Records[Node]:
    agents = spec.model.compiled.agents
    if agents.given is None:
        return records(Node, 0)
    nodes = records(Node, len(agents.given.network.labels))
    nodes["side"] = agents.given.placement.side
    # Index cases come into the infection-free state, whoever was named as infected.
    nodes["compartment"] = agents.given.placement.state if spec.outbreak is None else NONE
    nodes["age"] = np.nan if agents.given.ages is None else agents.given.ages
    nodes["activity"] = NONE if agents.class_of is None else agents.class_of
    return nodes


def given_contacts(given: GivenNetwork | None) -> Records[GivenContact]:
    if given is None:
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


def most_edges(agents: AgentInputs) -> int:
    """The most partners that one person can have at once."""
    if agents.given:
        return int(np.bincount(agents.given.network.ends.ravel(), minlength=1).max())
    return sum(kind.max_partners for kind in agents.features[0].partnerships.values())

"""The partnership graph as one of Mesa's spaces, which Mesa's own visualisation can draw."""

import inspect
from collections.abc import Callable, Sequence
from random import Random
from typing import Any, Generic, TypeVar

import networkx as nx
from mesa.discrete_space import Network

Value = TypeVar("Value")

# From 3.5 a network lays itself out unless told not to. That is slow, and drawing does it again.
_NO_LAYOUT: dict[str, Any] = (
    {"layout": None} if "layout" in inspect.signature(Network).parameters else {}
)


class ReplaceableProperty(Generic[Value]):
    """A property that gives way to assignment, so that a subclass may use the name for its own."""

    def __init__(self, read: Callable[[Any], Value]) -> None:
        self._read = read
        self.__doc__ = read.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return self._read(instance)


class PartnershipSpace(Network):
    """A cell for each person. They are numbered from 0, since Mesa draws by those numbers."""

    def __init__(self, graph: nx.Graph, people: Sequence[Any], random: Random) -> None:
        """`people` are in the order of the graph's nodes."""
        numbered = nx.freeze(nx.convert_node_labels_to_integers(graph))
        super().__init__(numbered, random=random, **_NO_LAYOUT)
        self.cell_at: dict[int, Any] = {}  # by slot in the run's arrays
        for number, person in enumerate(people):
            self[number].add_agent(person)
            self.cell_at[person.run_address.slot] = self[number]

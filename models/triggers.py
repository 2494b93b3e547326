"""Changes that the state sets off, as solvers read them.

A run under them has a copy of its dated periods for each *mode*, which is a set of such changes
that are in force. The copies follow one another in one list, and the first has none in force.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .errors import Unsupported
from .formula import OPERATIONS, Array, Count, Formula, Operation, value_at

MOST_AT_ONCE = 100  # switches on one date, past which they are taken to have no end
WindowKey = tuple[str, float]


@dataclass(frozen=True, eq=False)
class Window(Formula):
    """How many events of some kind there have been in the last so many years."""

    events: str  # infections, tests, diagnoses, a programme's count, or "NAME events"
    years: float
    weights: Array  # per row of the table

    @property
    def key(self) -> WindowKey:
        return self.events, self.years


class Trigger(NamedTuple):
    """Each condition is a formula that is above 0 where it holds."""

    name: str
    when: Formula
    revert_when: Formula | None
    mode: int  # what it adds to the number of the mode while in force; 0 if it sets nothing
    move: int | None  # which of the table's moves it makes

    @property
    def conditions(self) -> list[Formula]:
        return [self.when] if self.revert_when is None else [self.when, self.revert_when]

    def over(self, compartments: Callable[..., Array], rows: Callable[..., Array]) -> "Trigger":
        """For another table, given how weights by compartment and by row carry over to it."""

        def carried(node: Any) -> Any:
            if isinstance(node, Operation):
                return Operation(node.name, tuple(map(carried, node.operands)))
            if isinstance(node, Window):
                return replace(node, weights=rows(node.weights))
            return Count(compartments(node.weights)) if isinstance(node, Count) else node

        return self._replace(when=carried(self.when), revert_when=carried(self.revert_when))


def windows_in(triggers: Iterable[Trigger]) -> dict[WindowKey, Window]:
    conditions = (condition for trigger in triggers for condition in trigger.conditions)
    nodes = (node for condition in conditions for node in condition.nodes())
    return {node.key: node for node in nodes if isinstance(node, Window)}


def margin(condition: Any, people: Array, recent: Mapping[WindowKey, Any]) -> Any:
    """The value of a condition's formula. `recent` has the events in each window."""
    if isinstance(condition, Operation):
        operands = (margin(operand, people, recent) for operand in condition.operands)
        return OPERATIONS[condition.name](*operands)
    if isinstance(condition, Window):
        return recent[condition.key]
    return value_at(condition, 0.0, people)


class TriggerHistory(NamedTuple):
    """What one change has done in a run. The last three count from time 0."""

    in_force: bool = False
    times: int = 0  # that it was set off
    first: float = float("nan")  # the date of the first of those
    years: float = 0.0  # in force


@dataclass(frozen=True)
class Memory:
    """All that the changes need to know of a run's past, for it to go on from a date."""

    histories: Mapping[str, TriggerHistory] = field(default_factory=dict)  # by name
    windows: Mapping[WindowKey, Any] = field(default_factory=dict)  # in the solver's own form
    is_whole: bool = False  # whether the run has only just begun, so that no event is missing

    def of_window(self, key: WindowKey) -> Any:
        """None for one that is empty."""
        if key not in self.windows and not self.is_whole:
            raise Unsupported(
                f"a change counts the {key[0]} from before it is brought in, and nothing has kept "
                "them; put the change in the scenario itself, and alter a parameter that it names"
            )
        return self.windows.get(key)


def endless_switching(name: str, date: float) -> Unsupported:
    return Unsupported(
        f"the change {name!r} begins and ends without pause in year {date:.4g}; leave a gap "
        "between its `when` and its `revert_when`"
    )

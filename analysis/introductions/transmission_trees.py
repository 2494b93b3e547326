"""Introductions among agents, each with its first cases and how many were infected when."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...abm.agents.graph.lineage import CASES_PER_RUN
from ...abm.ensemble import Ensemble
from ...abm.events.codes import TOOK_OFF
from ...models.errors import Unsupported
from ...models.table import Array
from .runs import Outcome, outcomes

_COUNTS = 200  # of the infected, in a run that has outgrown its record of cases


class Tree(NamedTuple):
    """The cases of a run in order, with all that happened to them up to the time `until`."""

    began: Array
    ended: Array  # infinite if it had not
    infector: Array  # the place of an earlier case; below 0 for one that was introduced
    until: float

    def first(self, cases: int) -> "Tree":
        """As it stood when the next case began."""
        if len(self.began) <= cases:
            return self
        until, ended = float(self.began[cases]), self.ended[:cases]
        ended = np.where(ended <= until, ended, np.inf)
        return Tree(self.began[:cases], ended, self.infector[:cases], until)

    def infected(self, times: Array) -> Array:
        begun = np.searchsorted(self.began, times, "right")
        return begun - np.searchsorted(np.sort(self.ended), times, "right")


class Story(NamedTuple):
    outcome: Outcome
    was_stopped: bool  # before the horizon, with people still infected
    cases: int  # in all, with those that were introduced
    tree: Tree  # of the first of them
    # The number infected at each of its changes while the tree lasts, and at intervals after that.
    times: Array
    infected: Array

    @classmethod
    def of(
        cls, ensemble: Ensemble, ending: Array, tree: Tree, later: Array, infected: Array
    ) -> "Story":
        """`ending` is an array of one. The `later` times follow the tree's, up to the end."""
        times = np.unique(np.concatenate([[0], tree.began, tree.ended]))
        times = times[(times <= tree.until) & (times < later[0])]
        return cls(
            Outcome(outcomes(ensemble, ending)[0]),
            bool(ending["status"][0] == TOOK_OFF),
            _cases(ensemble, ending),
            tree,
            np.append(times, later),
            np.append(tree.infected(times), infected).astype(int),
        )

    @property
    def years(self) -> float:
        """For which it was followed."""
        return float(self.times[-1])

    def line(self, corners: int) -> tuple[Array, Array]:
        """To be drawn, with no more corners than this: as steps, or else as a sample of them."""
        times, infected = self.times, self.infected
        if 2 * len(times) <= corners and self.cases == len(self.tree.began):
            return np.repeat(times, 2)[1:], np.repeat(infected, 2)[:-1]
        # Closer together at first, where paths part.
        wanted = self.years * np.linspace(0, 1, corners - 1) ** 1.5
        kept = np.union1d(np.searchsorted(times, wanted, "right") - 1, [infected.argmax()])
        return times[kept], infected[kept]


def _cases(ensemble: Ensemble, ending: Array) -> int:
    return int(ending["cases"][0]) + sum(group.number for group in ensemble.spec.cases)


def one_by_one(ensemble: Ensemble) -> Ensemble:
    """Each run has a starting population of its own, so that they are independent.

    A live run can then take the same path.
    """
    if ensemble.has_custom_rules:
        raise Unsupported("single introductions are not shown under a subclass of Epidemic")
    if ensemble.block == 1 and not ensemble.may_record:
        return ensemble
    return replace(ensemble, block=1, may_record=False, _idle=[])


def _counted_again(ensemble: Ensemble, number: int, times: Array) -> Array:
    """The same run, for the number infected at these times."""
    again = replace(ensemble, times=np.append(times, ensemble.times[-1]))
    _, output = again.run(number, 1, with_paths=True)
    infected = output.counts[0] @ ensemble.spec.periods[0].table.infected
    return np.delete(infected, -2)  # its last event counts, even if it fell on a time of reporting


def stories(ensemble: Ensemble, first: int, count: int) -> Iterator[Story]:
    ensemble = one_by_one(ensemble)
    endings, cases = ensemble.trace(first, count)
    traced = np.split(cases, np.cumsum(endings["traced"])[:-1])
    for index in np.flatnonzero(outcomes(ensemble, endings) != Outcome.VOID).tolist():
        ending, record = endings[index : index + 1], traced[index]
        years = float(ending["time"][0])
        tree = Tree(record["began"], record["ended"], record["infector"], years)
        if len(record) < CASES_PER_RUN:
            later = np.array([years])
            infected = tree.infected(later)
        else:  # nothing after its last case is in the record, not even the ends of earlier ones
            tree = tree._replace(until=float(tree.began[-1]))
            later = np.linspace(tree.until, years, _COUNTS)
            infected = _counted_again(ensemble, first + index, later)
        yield Story.of(ensemble, ending, tree, later, infected)

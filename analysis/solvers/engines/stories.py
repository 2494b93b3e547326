"""Introductions among agents, each told in full: its cases, and how many were infected when."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....abm.ensemble import Ensemble
from ....models.table import Array
from ..extinction_runs import Outcome, outcomes


class Story(NamedTuple):
    outcome: Outcome
    years: float  # until it was decided
    # For each case, in order.
    began: Array
    ended: Array  # infinite if it had not
    infector: Array  # the place of an earlier case; below 0 for one that was introduced

    def path(self) -> tuple[Array, Array]:
        """The times at which the number infected changed, and the number from each on."""
        times = np.concatenate([self.began, self.ended[np.isfinite(self.ended)]])
        order = np.argsort(times, kind="stable")
        return times[order], np.cumsum(np.where(order < len(self.began), 1, -1))


def stories(ensemble: Ensemble, first: int, count: int) -> Iterator[Story]:
    """Each has a starting population of its own, so that they are independent."""
    endings, cases = replace(ensemble, block=1).trace(first, count)
    each = np.split(cases, np.cumsum(endings["traced"])[:-1])
    for ending, outcome, own in zip(endings, outcomes(ensemble, endings), each, strict=True):
        if outcome != Outcome.VOID:
            years = float(ending["time"])
            yield Story(Outcome(outcome), years, own["began"], own["ended"], own["infector"])

"""What one kind of run needs: its periods, how it starts and when it stops."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..models.errors import Unsupported
from ..models.introduction import Cases, Introduce, introduced, require_room
from ..models.model import Model, Period
from ..models.steady import infection_free, without_importation
from ..models.table import OUTSIDE, Array


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    periods: Sequence[Period]
    start: Array  # expected people per compartment; fractions are settled by chance in each run
    cases: Sequence[Cases] = ()
    # With an outbreak level, a run stops on reaching it or on having no infected people.
    outbreak: int | None = None


def trajectory_plan(model: Model) -> Plan:
    return Plan(model, model._periods, model._start)


def introduction_plan(model: Model, introduce: Introduce, outbreak: int) -> Plan:
    """Cases in the infection-free steady state, under the parameters of time 0."""
    first = model._periods[0]
    state = infection_free(first.table, model._start)
    cases = introduced(first.table, introduce)
    require_room(cases, state)
    if model._network and not all(OUTSIDE not in group.sources for group in cases):
        raise Unsupported("nobody in the network can catch the infection that is introduced")
    periods = [replace(first, table=without_importation(first.table))]
    return Plan(model, periods, state, cases, outbreak)

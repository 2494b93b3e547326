"""What one kind of run needs: its periods, how it starts and when it stops."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..models.compiled import Period
from ..models.errors import Unsupported
from ..models.model import Model
from ..models.table import OUTSIDE, Array
from ..models.theory.index_cases import Cases, Introduce, TakeOff, introduced, require_room
from ..models.theory.infection_paths import without_importation
from ..models.theory.without_infection import free_at_time_0


@dataclass(frozen=True, eq=False)
class RunSpec:
    model: Model
    periods: Sequence[Period]
    start: Array  # expected people per compartment; fractions are settled by chance in each run
    cases: Sequence[Cases] = ()
    # With this, a run stops on taking off or on having no infected people.
    outbreak: TakeOff | None = None


def trajectory_spec(model: Model) -> RunSpec:
    return RunSpec(model, model.compiled.periods, model.compiled.start)


def introduction_spec(
    model: Model, introduce: Introduce, outbreak: TakeOff, with_changes: bool = False
) -> RunSpec:
    """Cases in the infection-free steady state. The parameters stay those of time 0 by default."""
    first = model.invaded.periods[0]
    state = free_at_time_0(first.table, model.invaded.start)
    cases = introduced(first.table, introduce, state)
    require_room(cases, state)
    if model.compiled.agents.network and any(OUTSIDE in group.sources for group in cases):
        raise Unsupported("nobody in the network can catch the infection that is introduced")
    periods = [replace(one, table=without_importation(one.table)) for one in model.invaded.periods]
    if not with_changes:
        # Put off for ever, not dropped, so that both kinds of run agree up to the first change.
        periods[1:] = [replace(period, start=math.inf) for period in periods[1:]]
        periods = [replace(one, table=replace(one.table, moves=())) for one in periods]
    return RunSpec(model, periods, state, cases, outbreak)

"""Runs that share one history, and go their own ways on their dates."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ..models.model import Model
from ..models.table import Array
from .ensemble import Ensemble, Segment
from .events.moves import JUST_BEFORE_0
from .live_run import LiveRun
from .output import Output
from .own_rules import Commission, run_with_rules
from .run_spec import Parting, RunSpec, carried_over, trajectory_spec


def _ensemble(model: Model, engine: str, times: Array, seed: int) -> Ensemble:
    return Ensemble(trajectory_spec(model), engine, times, seed, detailed=True)


def parted_counts(
    comparator: Model, partings: Sequence[Parting], times: Array, seed: int, runs: range
) -> list[Output]:
    """Every arm is run in legs between the dates, and each leg has the same random numbers."""
    dates = sorted({float(times[0]), *(parting.date for parting in partings)})
    stretches = list(pairwise([*dates, times[-1]]))

    def legs(ensemble: Ensemble, counts: Array, first: int) -> list[Output]:
        found: list[Output] = []
        for number, (since, until) in enumerate(stretches[first:], first + 1):
            own = times[(times >= since) & (times <= until)]
            segment = Segment(own, since, found[-1].counts[:, -1] if found else counts, number)
            found.append(ensemble.run_segment(segment, runs.start, len(runs))[1])
        return found

    shared = _ensemble(comparator, "counts", times, seed)
    until_the_first = Segment(np.array([dates[0] or JUST_BEFORE_0]), shared.spec.since)
    history = legs(
        shared, shared.run_segment(until_the_first, runs.start, len(runs))[1].counts[:, 0], 0
    )
    outputs = [shared.as_declared(reduce(Output.followed_by, history))]
    for model, date, *_ in partings:
        own, first = _ensemble(model, "counts", times, seed), dates.index(date)
        names = shared.table_as_run.compartments, own.table_as_run.compartments
        counts = carried_over(history[first].counts[:, 0], *names)
        outputs.append(own.as_declared(reduce(Output.followed_by, legs(own, counts, first))))
    return outputs


def _longest_look_back(partings: Sequence[Parting]) -> float:
    notifications = (arm.model.compiled.agents.features[0].notification for arm in partings)
    return max((one.look_back for one in notifications if one), default=0.0)


def _one_run(
    spec: RunSpec, partings: Sequence[Parting], times: Array, seed: int, run: int
) -> list[Output]:
    columns = [
        _ensemble(model, "agents", times, seed).columns
        for model in (spec.model, *(parting.model for parting in partings))
    ]
    if spec.model.defaults.epidemic:
        # Its steps need not end on a date, so each arm lives through the same history again.
        commission = Commission(spec, seed, run)
        return [
            run_with_rules(
                commission, times[times >= (parting.date if parting else 0)], own, parting
            ).reported
            for parting, own in zip([None, *partings], columns, strict=True)
        ]
    shared = LiveRun(spec.model, seed, run, spec=spec)
    shared.report_at(times, columns[0])
    outputs = [shared.reported] * len(columns)
    for place, (model, date, *_) in sorted(enumerate(partings, 1), key=lambda pair: pair[1].date):
        shared.advance_to(date)
        arm = copy.deepcopy(shared)
        arm.report_at(times[:0], columns[place])
        arm.take_over(model)
        arm.report_at(times[times >= date], columns[place])
        arm.advance_to(times[-1])
        outputs[place] = arm.reported
    shared.advance_to(times[-1])
    return outputs


def parted_agents(
    comparator: Model, partings: Sequence[Parting], times: Array, seed: int, runs: range
) -> list[Output]:
    """Each arm is a copy of the comparator's run, taken over on its date."""
    spec = replace(trajectory_spec(comparator), remembered=_longest_look_back(partings))
    by_run = [_one_run(spec, partings, times, seed, run) for run in runs]
    return [
        Output(np.array([one.lines for one in arm]), arm[0].columns).from_first()
        for arm in zip(*by_run, strict=True)
    ]

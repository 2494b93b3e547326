"""Runs that share one history, and go their own ways on their dates."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from ..models.model import Model
from ..models.programmes import rules_of
from ..models.table import Array
from ..models.triggers import Memory
from ..ode.timeline import JUST_BEFORE_0
from .custom_rules import RunRequest, has_rules, run_with_rules
from .ensemble import Ensemble, RunSegment
from .live_run import LiveRun
from .output import Output
from .run_spec import Fork, RunSpec, carried_over, trajectory_spec
from .shared_starts import SharedStarts


def _ensemble(model: Model, engine: str, times: Array, seed: int) -> Ensemble:
    return Ensemble(trajectory_spec(model), engine, times, seed, detailed=True)


def forked_counts(
    comparator: Model, forks: Sequence[Fork], times: Array, seed: int, runs: range
) -> list[Output]:
    """Every arm is run in segments between the dates, and each has the same random numbers."""
    dates = sorted({float(times[0]), *(fork.date for fork in forks)})
    stretches = list(pairwise([*dates, times[-1]]))

    def segments(ensemble: Ensemble, counts: Array, first: int) -> list[Output]:
        parts, memories = [], remembered[first]
        for number, (since, until) in enumerate(stretches[first:], first + 1):
            within = times[(times >= since) & (times <= until)]
            segment = RunSegment(within, since, counts, number, memories)
            _, output = ensemble.run_segment(segment, runs.start, len(runs))
            parts.append(output)
            counts, memories = output.counts[:, -1], output.memories
        return parts

    shared = _ensemble(comparator, "counts", times, seed)
    until_the_first = RunSegment(np.array([dates[0] or JUST_BEFORE_0]), shared.spec.since)
    _, at_the_first = shared.run_segment(until_the_first, runs.start, len(runs))

    def memories_after(output: Output, date: float) -> list[Memory]:
        memories = output.memories or [Memory()] * len(runs)
        return [replace(memory, is_whole=date == shared.spec.since) for memory in memories]

    remembered = [memories_after(at_the_first, dates[0])]
    history = segments(shared, at_the_first.counts[:, 0], 0)
    remembered += map(memories_after, history, dates[1:])
    outputs = [shared.as_declared(reduce(Output.followed_by, history))]
    for fork in forks:
        arm = _ensemble(fork.model, "counts", times, seed)
        first = dates.index(fork.date)
        names = shared.table_as_run.compartments, arm.table_as_run.compartments
        counts = carried_over(history[first].counts[:, 0], *names)
        outputs.append(arm.as_declared(reduce(Output.followed_by, segments(arm, counts, first))))
    return outputs


def _longest_look_back(forks: Sequence[Fork]) -> float:
    features = (arm.model.compiled.agents.features[0] for arm in forks)
    return max((rule.look_back for values in features for rule in rules_of(values)), default=0.0)


def _one_run(
    spec: RunSpec, forks: Sequence[Fork], times: Array, seed: int, run: int, starts: SharedStarts
) -> list[Output]:
    columns = [
        _ensemble(model, "agents", times, seed).columns
        for model in (spec.model, *(fork.model for fork in forks))
    ]
    if has_rules(spec.model):
        # Its steps need not end on a date, so each arm lives through the same history again.
        request = RunRequest(spec, seed, run, starts=starts)
        outputs = [run_with_rules(request, times[times >= 0], columns[0]).reported]
        for fork, arm_columns in zip(forks, columns[1:], strict=True):
            arm = run_with_rules(request, times[times >= fork.date], arm_columns, fork)
            outputs.append(arm.reported)
        return outputs
    # An arm cannot follow a recording, and must keep in step with the comparator.
    shared = LiveRun(spec.model, seed, run, spec=spec, may_record=False)
    shared.report_at(times, columns[0])
    outputs = [shared.reported] * len(columns)
    for index, fork in sorted(enumerate(forks, 1), key=lambda pair: pair[1].date):
        shared.advance_to(fork.date)
        arm = copy.deepcopy(shared)
        arm.report_at(times[:0], columns[index])
        arm.take_over(fork.model)
        arm.report_at(times[times >= fork.date], columns[index])
        arm.advance_to(times[-1])
        outputs[index] = arm.reported
    shared.advance_to(times[-1])
    return outputs


def forked_agents(
    comparator: Model, forks: Sequence[Fork], times: Array, seed: int, runs: range
) -> list[Output]:
    """Each arm is a copy of the comparator's run, taken over on its date."""
    spec = replace(trajectory_spec(comparator), remembered=_longest_look_back(forks))
    starts = SharedStarts()
    by_run = [_one_run(spec, forks, times, seed, run, starts) for run in runs]
    return [
        Output(np.array([output.lines for output in arm]), arm[0].columns).from_first()
        for arm in zip(*by_run, strict=True)
    ]

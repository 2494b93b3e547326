"""What one kind of run needs: its periods, how it starts and when it stops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..models.compiled import Period, in_stages
from ..models.errors import Unsupported
from ..models.formulas.long_term import with_a_past
from ..models.index_cases import Cases, Introduce, TakeOff, introduced, require_room
from ..models.model import Model
from ..models.schema.values import Features
from ..models.stages.staging import Stages
from ..models.table import OUTSIDE, Array
from ..ode.introduction import before_introduction, introduction_periods, invaded, people_met
from ..ode.resident import resident_of


class Settling(NamedTuple):
    """A resident strain that `agents` runs by itself before time 0."""

    resident: Array  # per compartment
    years: float | None  # None if they are to follow from the model's rates


Change = tuple[float, Mapping[str, Any]]  # the arguments of `Model.changed_from`


class Fork(NamedTuple):
    """A model that takes over another's run."""

    model: Model
    date: float
    # `model` is `base` with the settings of `change` from its date on.
    base: Model
    change: Change

    def after(self, changes: Sequence[Change]) -> Model:
        """The model, in a run in which a user's rules have made these changes so far."""
        if not changes:
            return self.model
        model = self.base
        for years, settings in (*changes, self.change):
            if settings:
                model = model.changed_from(years, settings)
        return model


@dataclass(frozen=True, eq=False)
class RunSpec:
    model: Model
    periods: Sequence[Period]
    start: Array  # expected people per compartment; fractions are settled by chance in each run
    cases: Sequence[Cases] = ()
    # With this, a run stops on taking off or on having no infected people.
    outbreak: TakeOff | None = None
    settling: Settling | None = None
    since: float = 0.0  # when the run begins: below 0 if it has a burn-in
    remembered: float = 0.0  # years of past partners that agents keep for a model to come
    stages: Stages | None = None  # if `periods`, `start` and `cases` are over hidden stages

    @property
    def features(self) -> Sequence[Features]:
        """For each of the periods."""
        model = self.model
        features = (
            model.in_every_mode if self.since < 0 else model.compiled.in_every_mode
        ).features
        return features[: len(self.periods)]

    @property
    def has_settled(self) -> bool:
        """Whether it starts from a population with a past, in which timers are under way."""
        if self.cases:
            return self.model.arrives_in == "steady" or self.model.calendar.burn_in > 0
        return self.outbreak is not None

    @property
    def rounding_turns(self) -> Array:
        if self.stages is None:
            return self.model.rounding_turns(self.start)
        return self.stages.each(self.model.rounding_turns(self.stages.summed(self.start)))


def trajectory_spec(model: Model) -> RunSpec:
    periods = model.in_every_mode.periods
    return RunSpec(model, periods, model.compiled.start, since=periods[0].start)


def carried_over(people: Array, before: Sequence[str], after: Sequence[str]) -> Array:
    """From a last axis of one model's hidden states, by their names, to one of another's."""
    index_of = {name: index for index, name in enumerate(after)}
    if lost := [name for name in before if name not in index_of]:
        raise Unsupported(
            f"the people in {lost[0]!r} would have nowhere to be from that date on; keep the "
            "compartments and the shapes of durations as they are"
        )
    result = np.zeros((*people.shape[:-1], len(after)))
    result[..., [index_of[name] for name in before]] = people
    return result


def introduction_spec(model: Model, introduce: Introduce, outbreak: TakeOff) -> RunSpec:
    """Cases in the population that they arrive in, with no other source of infection."""
    first = invaded(model).periods[0]
    state = before_introduction(model)
    cases = introduced(first.table, introduce, state)
    require_room(cases, state)
    if model.compiled.agents.network and any(OUTSIDE in group.sources for group in cases):
        raise Unsupported("nobody in the network can catch the infection that is introduced")
    return RunSpec(model, introduction_periods(model), state, cases, outbreak)


def for_model(spec: RunSpec, model: Model) -> RunSpec:
    """The same kind of run, of a model that takes it over."""
    if spec.outbreak is None:
        return replace(trajectory_spec(model), remembered=spec.remembered)
    return replace(spec, model=model, periods=introduction_periods(model))


def with_stages(spec: RunSpec) -> RunSpec:
    """The same runs for `counts`, which has no timers. The stages start as agents' timers do."""
    stages = Stages([period.table for period in spec.periods])
    if not stages.splits:
        return spec
    if spec.cases:
        start = people_met(spec.model, stages)
    else:
        start = stages.under_way(spec.start) if spec.outbreak else stages.at_start(spec.start)
    periods, cases = in_stages(spec.periods, stages), stages.cases(spec.cases)
    return replace(spec, periods=periods, start=start, cases=cases, stages=stages)


def as_declared(spec: RunSpec) -> RunSpec:
    """The same runs for `agents`, which follows programmes by their rules and not by rows."""
    if not spec.model.compiled.followed:
        return spec
    periods = [period.declared for period in spec.periods]
    return replace(spec, model=spec.model.with_declared_tables(), periods=periods)


def with_numbered_rows(spec: RunSpec) -> RunSpec:
    """The same runs, with each row of the table an event of its own."""
    names = tuple(f"{name} ({row + 1})" for row, name in enumerate(spec.periods[0].table.names))
    periods = [
        replace(period, table=replace(period.table, names=names, programme_names=frozenset()))
        for period in spec.periods
    ]
    return replace(spec, periods=periods)


def with_settling(spec: RunSpec, years: float | None = None) -> RunSpec:
    """The same introduction, into a population in which the resident has first been run."""
    first, *later = spec.periods
    resident = resident_of(spec.model.compiled.table, spec.model.defaults.resident)
    periods = [replace(first, table=with_a_past(first.table)), *later]
    return replace(spec, periods=periods, settling=Settling(resident, years))

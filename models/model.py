"""A model: what was declared, together with the compiled form that solvers read."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from . import limits
from .compiled import CompiledModel, Period, Stretches, by_mode
from .compiling.checks import check_features
from .compiling.compile_model import compile_model
from .compiling.partner_scale import default_scale
from .compiling.periods import features_with_burn_in, with_burn_in
from .declaration import Declaration
from .errors import located
from .formula import value_at
from .groups import Groups
from .index_cases import Introduce
from .rounding import rounding_turns
from .schema.events import Change
from .schema.values import Features
from .table import Array

Start = Literal["steady", "initial"]  # the population that introduced cases arrive in


class Defaults(NamedTuple):
    """What a run or a theory takes when its caller does not say. A scenario has its own."""

    seed: int = 1
    every: float = 1 / 12  # the reporting interval, in years
    until: float = math.inf
    introduce: Introduce = 1
    start: Start | None = None
    resident: Sequence[str] = ()
    epidemic: Callable[..., Any] | None = None  # a user's Mesa model, to make each run of agents


class Model(Declaration):
    """Everything a solver needs to know. Times are in years and rates per year.

    >>> from fadeout.models import Event
    >>> sis = Model(
    ...     infected=["I"],
    ...     parameters={"beta": 3},
    ...     initial={"S": 990, "I": 10},
    ...     events=[
    ...         Event(name="infection", source="S", to="I", rate="beta", by=["I"]),
    ...         Event(name="recovery", source="I", to="S", duration="6 months"),
    ...     ],
    ... )
    >>> sis.compartments, sis.values()
    (('S', 'I'), {'beta': 3.0})
    """

    @cached_property
    def compiled(self) -> CompiledModel:
        """What solvers read. It is made as the model is checked, so reading it cannot fail."""
        return compile_model(self)

    @cached_property
    def whole_run(self) -> Sequence[Period]:
        """The periods of a trajectory: those of any burn-in, and then `compiled.periods`."""
        return with_burn_in(self, self.compiled, self.compiled.periods, {})

    @cached_property
    def whole_run_features(self) -> Sequence[Features]:
        """For each of those periods."""
        return features_with_burn_in(self, self.compiled, self.whole_run)

    @property
    def in_every_mode(self) -> Stretches:
        """Both of those, with a copy for each set of changes that the state may have set off."""
        triggered = self.compiled.triggered
        return triggered[1] if triggered else Stretches(self.whole_run, self.whole_run_features)

    def with_declared_tables(self) -> Self:
        """For a solver that follows programmes by itself, and so must not meet their rows too."""
        compiled, copied = self.compiled, copy.copy(self)
        periods = tuple(period.declared for period in compiled.periods)
        vars(copied)["compiled"] = replace(compiled, periods=periods)
        return copied

    def partner_scale(self, people: Array | None = None) -> float:
        """The factor from an event's well-mixed rate to its default hazard per partner.

        `people` are those whom cases are introduced into, in place of [initial].
        """
        return default_scale(self, self.compiled, self.compiled.start if people is None else people)

    def rounding_turns(self, people: Array) -> Array:
        """The order in which a run that starts from these people rounds their fractions."""
        return rounding_turns(self.compiled.table, self.compiled.sides, list(self.initial), people)

    @cached_property
    def result_groups(self) -> Groups:
        """The levels and groups by which results are given."""
        strains = [name for name, factor in self.strata.items() if factor.strains]
        return Groups(self.compiled.table, self.compiled.prevalent, strains)

    @model_validator(mode="after")
    def _check_compiled(self) -> Self:
        compiled = self.compiled
        with self.needed_to_run():
            check_features(self, compiled)
            in_burn_in = len(self.whole_run_features) - len(compiled.periods)
            with located("run.burn_in"):
                limits.within(in_burn_in - 1, limits.CHANGES, "dated changes", "shorten it")
        return self

    @property
    def defaults(self) -> Defaults:
        return Defaults()

    @property
    def arrives_in(self) -> Start:
        """A population that is declared with no case in it is the one that cases arrive in."""
        has_cases = self.compiled.start[self.compiled.table.infected].any()
        return self.defaults.start or (
            "steady" if has_cases or self.defaults.resident else "initial"
        )

    @property
    def has_changes(self) -> bool:
        """Whether the values of time 0 leave out any change, or a programme's dates."""
        return bool(self.changes) or self.compiled.has_programme_dates

    def changed_from(self, years: float, settings: Mapping[str, Any]) -> Self:
        """With parameters that take new values so many years after time 0."""
        change = Change(at=f"{years!r} years", set=dict(settings))
        return self.model_copy(update={"changes": [*self.changes, change]})

    def to_introduce(self, given: Introduce | None) -> Introduce:
        return self.defaults.introduce if given is None else given

    def values(self, time: float = 0, in_force: Collection[str] = ()) -> dict[str, float]:
        """The parameters in force at a time, in years or per year. Counts are those of time 0.

        `in_force` names any changes that the state has set off.
        """
        mode = sum(trigger.mode for trigger in self.compiled.triggers if trigger.name in in_force)
        periods = by_mode(self.in_every_mode.periods)[mode] if mode else self.whole_run
        begun = [period for period in periods if period.start <= time] or periods[:1]
        with np.errstate(all="ignore"):
            return {
                name: float(value_at(quantity.value, time, self.compiled.start))
                for name, quantity in begun[-1].values.items()
            }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self.to_dict() == other.to_dict()

    __hash__ = None

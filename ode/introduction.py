"""The model that introduced cases meet, and the people whom they arrive among."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import TypeVar

from ..models.compiled import CompiledModel, Period, in_stages
from ..models.errors import Unsupported
from ..models.infection_paths import without_importation
from ..models.model import Model, Start
from ..models.stages.staging import Stages
from ..models.table import Array
from .equilibria import uninfected
from .resident import with_resident
from .without_infection import follow, free_by_stage

T = TypeVar("T")


def _cached(function: Callable[[Model], T]) -> Callable[[Model], T]:
    """The result is kept in the model, as a `cached_property` is, since a model has no hash."""

    @wraps(function)
    def cached(model: Model) -> T:
        if function.__name__ not in (cache := vars(model)):
            cache[function.__name__] = function(model)
        return cache[function.__name__]

    return cached


@_cached
def invaded(model: Model) -> CompiledModel:
    """What solvers read for an introduction. It is `model.compiled`, unless there is a resident."""
    resident = model.defaults.resident
    return with_resident(model.compiled, resident) if resident else model.compiled


@_cached
def introduction_periods(model: Model) -> Sequence[Period]:
    """Those of `invaded`, in which the introduced cases are the only source of infection."""
    if model.defaults.resident and model.compiled.triggers:
        raise Unsupported(
            "a resident cannot be settled under changes that the state sets off; use `simulate`, "
            "and bring the invader in by a dated move"
        )
    periods = invaded(model).in_every_mode.periods
    return [replace(period, table=without_importation(period.table)) for period in periods]


def people_met(model: Model, stages: Stages, start: Start | None = None) -> Array:
    """By stage: the people that introduced cases arrive among, after any burn-in."""
    compiled, is_steady = invaded(model), (start or model.arrives_in) == "steady"
    if model.defaults.resident:
        return free_by_stage(stages, compiled.start) if compiled.has_rates else compiled.start
    if is_steady:
        people = free_by_stage(stages, compiled.start)
    else:
        people = stages.at_start(uninfected(compiled.table, compiled.start))
    past = [period for period in model.whole_run if period.start < 0]
    if not past or (is_steady and len(past) == 1 and not past[0].table.moves):
        return people
    # The stages of the burn-in may not be those asked for.
    earlier = Stages([without_importation(period.table) for period in past])
    is_alike = earlier.table.compartments == stages.table.compartments
    people = people if is_alike else earlier.under_way(stages.summed(people))
    _, people = follow(in_stages(past, earlier), past[0].start, 0.0, people)
    return people if is_alike else stages.under_way(earlier.summed(people))


@_cached
def stages_before_introduction(model: Model) -> Array:
    """As `before_introduction`, for each of the stages of `invaded`."""
    return people_met(model, invaded(model).stages)


@_cached
def before_introduction(model: Model) -> Array:
    """The people in each compartment when cases are introduced, under random mixing.

    With no well-mixed rates, a resident's level is unknown, and it has that of [initial].
    """
    return invaded(model).stages.summed(stages_before_introduction(model))

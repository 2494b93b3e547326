"""The compile step as a whole, and the population that a model starts with."""

from collections.abc import Sequence

import numpy as np

from .. import limits
from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..language.expressions import measure
from ..schema.parameters import Values
from ..table import Array
from . import node_attributes
from .agent_inputs import agent_inputs, agents_only, given_network
from .periods import periods_of


def starting_people(model: Declaration, values: Values) -> Array:
    """People per compartment at time 0, where no network says who is who."""
    counts = []
    for name, amount in model.all_initial.items():
        with located(f"initial.{name}"):
            if isinstance(amount, list) or amount == node_attributes.REST:
                raise InputError('labels and "rest" need a network; see contacts.kind')
            counts.append(measure(amount, "number", values))
    people = np.stack(np.broadcast_arrays(*counts), axis=-1).astype(float)
    if model.population is not None:
        with located("population"):
            if not np.all(people.sum(axis=-1) > 0):
                raise InputError("cannot scale [initial], which holds nobody")
            size = np.asarray(measure(model.population, "number", values))[..., None]
            people = people * size / people.sum(axis=-1, keepdims=True)
    limits.within(people.sum(axis=-1).max(), limits.PEOPLE, "people")
    return people


def _sides(model: Declaration) -> Array:
    """Per compartment: 1 if it is in the second group of `contacts.between`, and otherwise 0."""
    between: Sequence[str] = model.contacts.between
    if not between:
        return np.zeros(len(model.compartments), dtype=np.int64)
    with located("contacts.between"):
        for group in between:
            require_known("group", group, model.groups)
        first, second = (model.groups[group] for group in between)
        for name in model.compartments:
            if (name in first) == (name in second):
                raise InputError(f"compartment {name!r} must be in exactly one of the groups")
    return np.isin(model.compartments, second).astype(np.int64)


def compile_model(model: Declaration) -> CompiledModel:
    periods = periods_of(model, {})
    first = periods[0]
    sides = _sides(model)
    given = given_network(model, sides, first.values)
    start = given.placement.people if given else starting_people(model, first.values)
    prevalent = first.table.infected
    if model.prevalent is not None:
        prevalent = np.isin(model.compartments, model.prevalent)
    return CompiledModel(
        periods=tuple(periods),
        start=start,
        sides=sides,
        prevalent=prevalent,
        has_rates=all(event.rate is not None or event.duration for event in model.events),
        agents_only=tuple(agents_only(model)),
        family=model.family,
        agents=agent_inputs(model, periods, given),
    )

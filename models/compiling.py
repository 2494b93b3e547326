"""From what a user declared to what solvers read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import limits, node_attributes
from .agent_inputs import agent_inputs, agents_only, given_network
from .compiled import CompiledModel, Period
from .declaration import Declaration
from .errors import InputError, located, require_known
from .expressions import measure
from .schema.contacts import pairing
from .schema.parameters import Values, schedule
from .table import Array, Table, build_table


def _table(model: Declaration, values: Values) -> Table:
    rows, infected = [], list(model.infected)
    if family := model.family:
        generated = model.generated_people
        # Each class has a susceptible compartment, and then an infected one.
        infected = [*list(generated)[1::2], *infected]
        with located(family.key):
            if family.people(values) != generated:
                raise InputError("the sizes of the classes cannot change on a date")
            rows = list(family.rows(values, len(model.compartments) - len(generated)))
    return build_table(model.compartments, infected, model.events, values, rows)


def periods_of(model: Declaration, grid: Mapping[str, Any]) -> list[Period]:
    """`grid` replaces some parameters by arrays, which gives the tables leading axes."""
    periods = []
    for start, values in schedule(model.parameters, model.changes, grid):
        try:
            table = _table(model, values)
            periods.append(Period(start, values, table, pairing(model.contacts, values)))
        except InputError as error:
            when = f" (after the change at {start:g} years)" if start else ""
            raise type(error)(error.problem + when, error.key) from None
    return periods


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
        periods=periods,
        start=start,
        sides=sides,
        prevalent=prevalent,
        has_rates=all(event.rate is not None or event.duration for event in model.events),
        agents_only=agents_only(model),
        family=model.family,
        agents=agent_inputs(model, periods, given),
    )

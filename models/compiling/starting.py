"""The people that a model starts with."""

import math
from typing import Any

import numpy as np

from .. import limits
from ..declaration import Declaration
from ..errors import InputError, located
from ..language.expressions import measure
from ..schema.parameters import Values
from ..table import Array
from .factors import factor_values
from .placement import REST


def _names_people(amount: Any) -> bool:
    return isinstance(amount, list) or (isinstance(amount, str) and amount == REST)


def initial_by_compartment(model: Declaration, values: Values) -> dict[str, Any]:
    """[initial] for every compartment. Each entry is split by the levels that it does not name."""
    if not model.strata:
        return model.all_initial
    layout, factors = model.layout, factor_values(model.strata, values)
    initial: dict[str, Any] = dict.fromkeys(layout.names, 0.0)
    for key, amount in model.initial.items():
        with located(f"initial.{key}"):
            members, named = layout.members(key), layout.destination(key).levels
            people = measure(amount, "number", values)
            for compartment in members:
                name, levels = layout.names[compartment], layout.part(compartment).levels
                shares = [
                    factors[factor].shares[levels[factor]]
                    for factor in levels
                    if factor not in named
                ]
                initial[name] = initial[name] + people * math.prod(shares)
    return initial


def starting_people(model: Declaration, values: Values) -> Array:
    """People per compartment at time 0, where no network says who is who."""
    for name, amount in model.initial.items():
        if _names_people(amount):
            problem = 'labels and "rest" need a network; see contacts.kind'
            raise InputError(problem, f"initial.{name}")
    counts = []
    for name, amount in initial_by_compartment(model, values).items():
        with located(f"initial.{name}"):
            counts.append(measure(amount, "number", values))
    people = np.stack(np.broadcast_arrays(*counts), axis=-1).astype(float)
    if model.population is not None:
        with located("population"):
            if not np.all(people.sum(axis=-1) > 0):
                raise InputError("cannot scale [initial], which holds nobody")
            size = np.asarray(measure(model.population, "number", values))[..., None]
            if np.any(size < 1):
                with model.needed_to_run():
                    raise InputError("must be at least 1")
            people = people * size / people.sum(axis=-1, keepdims=True)
    limits.within(people.sum(axis=-1).max(), limits.PEOPLE, "people")
    return people

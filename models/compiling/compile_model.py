"""The compile step as a whole."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..compiled import CompiledModel, Stretches
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..infection_paths import transmissions
from ..table import OUTSIDE, Array
from .agent_inputs import agent_inputs, given_network, person_level
from .memoryless import memories_needed
from .periods import (
    features_with_burn_in,
    periods_of,
    starting_from,
    with_burn_in,
    with_programmes_in,
    with_triggers,
)
from .programme_checks import check_programmes
from .starting import starting_people


def _sides(model: Declaration) -> Array:
    """Per compartment: 1 if it is in the second group of `contacts.between`, and otherwise 0."""
    between: Sequence[str] = model.contacts.between
    if not between:
        return np.zeros(len(model.compartments), dtype=np.int64)
    with located("contacts.between"):
        for group in between:
            require_known("group", group, model.layout.groups)
        first, second = (model.layout.groups[group] for group in between)
        for name in model.compartments:
            if (name in first) == (name in second):
                raise InputError(f"compartment {name!r} must be in exactly one of the groups")
    return np.isin(model.compartments, second).astype(np.int64)


def _with_programmes(model: Declaration, compiled: CompiledModel) -> CompiledModel:
    """With those that need no memory in its tables."""
    if not model.all_programmes:
        return compiled
    try:
        check_programmes(model, compiled)
        periods = with_burn_in(model, compiled, compiled.periods, {})
        dated = Stretches(periods, features_with_burn_in(model, compiled, periods))
        whole_run = compiled.triggered[1] if compiled.triggered else dated
        memories = memories_needed(model, compiled, whole_run)
    except InputError:  # which `check_features` raises in its turn, unless it is a stored result's
        return compiled
    pairs = zip(model.all_programmes, memories, strict=True)
    # With no well-mixed rates, rows could serve only the population without infection.
    if not any(compiled.has_rates or programme.move for programme, memory in pairs if not memory):
        return compiled
    compiled = replace(compiled, memories=memories)
    periods = with_programmes_in(model, compiled, compiled.periods)
    agents = agent_inputs(model, periods, compiled.agents.given)
    return with_triggers(model, replace(compiled, periods=tuple(periods), agents=agents))


def compile_model(model: Declaration) -> CompiledModel:
    periods = periods_of(model, {})
    first = periods[0]
    sides = _sides(model)
    given = given_network(model, sides, first.values)
    start = given.placement.people if given else starting_people(model, first.values)
    # A pure branching model needs nobody, since its cases are added.
    if not (start.any() or OUTSIDE in first.table.source) and len(transmissions(first.table)):
        with model.needed_to_run():
            raise InputError("this holds nobody, and nobody arrives", "initial")
    prevalent = first.table.infected
    if model.prevalent is not None:
        prevalent = model.layout.mask(model.prevalent)
    compiled = CompiledModel(
        periods=tuple(starting_from(periods, start)),
        start=start,
        sides=sides,
        prevalent=prevalent,
        has_rates=all(event.rate is not None or event.duration for event in model.events),
        person_level=tuple(person_level(model)),
        family=model.family,
        agents=agent_inputs(model, periods, given),
    )
    return _with_programmes(model, with_triggers(model, compiled))

"""Partners from outside the population: how many there are, and what they carry."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..compiled import CompiledModel
from ..declaration import Declaration
from ..errors import InputError, located
from ..language.expressions import measure
from ..schema.contacts import Partnership
from ..schema.parameters import Values
from ..table import CONSTANT, OUTSIDE, Array
from .factors import SHARE_ROUNDING
from .partner_levels import kinds_by_level
from .sexual_contacts import contact_rows


class Outsiders(NamedTuple):
    """Those of one kind of partnership. Each is in one condition, and the first is uninfected."""

    share: float  # of the partnerships that people begin
    chances: Array  # of each condition
    compartments: Array  # condition by their partner's compartment: what they count as, or OUTSIDE


def _compartments_met(model: Declaration, members: Array) -> list[int]:
    """For each compartment: the member on the side that it seeks, and at its own levels."""
    layout, between = model.layout, model.contacts.between
    side = layout.mask(between[:1])
    # An outsider has only the infection or site that is named, whatever their partner has.
    members = members & (layout.carried == min(layout.carried[members], default=0))
    met = []
    for compartment in range(len(members)):
        sought = members & (side != side[compartment]) if between else members
        alike = layout.most_alike(compartment, np.flatnonzero(sought).tolist())
        if len(alike) > 1:
            first, second = (layout.names[index] for index in alike[:2])
            raise InputError(
                f"an infected outsider could be in {first!r} or {second!r}; give the share in "
                f'each, such as {{ {first} = "5%" }}'
            )
        met.append(alike[0] if alike else OUTSIDE)
    return met


def _outsiders(model: Declaration, kind: Partnership, values: Values) -> Outsiders:
    layout, given = model.layout, kind.outside_prevalence
    infected = layout.mask(model.all_infected)
    with located("outside"):
        share = measure(kind.outside or 0, "probability", values)
    with located("outside_prevalence"):
        named = given.items() if isinstance(given, Mapping) else [(None, given or 0)]
        chances, compartments = [], [[OUTSIDE] * len(infected)]
        for name, amount in named:
            members = infected if name is None else layout.mask([name])
            if not infected[members].all():
                raise InputError(f"{name!r} is not infected")
            chances.append(measure(amount, "probability", values))
            compartments.append(_compartments_met(model, members))
        if sum(chances) > 1 + SHARE_ROUNDING:
            raise InputError("these shares add up to more than 1")
    return Outsiders(share, np.array([1 - sum(chances), *chances]), np.array(compartments))


def outsiders_of(model: Declaration, values: Values) -> dict[str, Outsiders]:
    """For each kind that has any."""
    outsiders = {}
    for name, kind in model.partnerships.items():
        if kind.outside is not None and model.contacts.kind == "partnerships":
            with located(f"partnerships.{name}"):
                outsiders[name] = _outsiders(model, kind, values)
    return outsiders


def check_outsiders(model: Declaration, compiled: CompiledModel) -> None:
    for period in compiled.periods:
        for name in outsiders_of(model, period.values):
            rates = kinds_by_level(model, period.values)[name]
            along = contact_rows(model, compiled).along
            clashes = {
                "contacts.same_sex": model.contacts.same_sex,
                'a matrix that holds "contacts"': not np.allclose(rates.sought, rates.form),
                "a `per_act` or `per_partner` that varies with time or counts": (
                    period.table.partner_formula[along] != CONSTANT
                ).any(),
            }
            for clash in filter(clashes.get, clashes):
                raise InputError(f"this cannot go with {clash}", f"partnerships.{name}.outside")

"""A contact event that a partner from outside the population sets off."""

from ...kernel.indexed_sets import NONE, set_of
from ...kernel.jit import out_of_line
from ...kernel.random import uniform
from ..codes import PAIRING, SUSCEPTIBILITY
from ..state import AgentState, compartment_of
from .condom_negotiation import negotiate, passes_conduct
from .outsiders import contact_bound
from .transitions import fire


@out_of_line
def outside_contact(state: AgentState, outsider: int) -> None:
    """It was proposed at its bound. The outsider behaves as their partner does, with no traits."""
    inputs, period = state.inputs, state.sampler.now.period
    person, which = outsider // inputs.constants.outside_places, set_of(state.outsiders, outsider)
    source, kind = compartment_of(state, person), inputs.outside.conditions[period, which].kind
    by = inputs.outside.compartments[period, which, source]
    if by == NONE or state.totals.burning_in:
        return
    acts, risk = negotiate(state, kind, person, person)
    stream = state.sampler.streams[PAIRING]
    mark = uniform(stream) * contact_bound(state, which)
    for index in range(inputs.compartments[source].first_row, inputs.compartments[source].end_row):
        row = inputs.rows_by_source[index]
        rule = inputs.rows[row]
        if rule.contact == NONE:
            continue
        hazard = inputs.row_hazard[period, kind, rule.contact, by]
        if state.totals.has_traits and state.sampler.rows[row].infects:
            hazard *= state.traits[person, SUSCEPTIBILITY]
        mark -= hazard * acts * risk if rule.sexual else hazard
        if mark < 0:
            if passes_conduct(state, kind, row, person, person, stream):
                fire(state, row, person, NONE)
            return

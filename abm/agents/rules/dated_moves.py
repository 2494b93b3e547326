"""A move on a date, among agents. All who move are chosen before the first of them does."""

from ...events.codes import START_STREAM
from ...events.moves import draw_move
from ...kernel.indexed_sets import NONE, pick_without_replacement
from ...kernel.jit import compiled
from ..state import AgentState, compartment_of
from .transitions import fire


@compiled
def _choose_movers(state: AgentState) -> None:
    sampler, chosen, from_source = state.sampler, 0, 0
    draw_move(sampler)
    move, stream = sampler.moves[sampler.now.move], sampler.streams[START_STREAM]
    for index in range(move.first_row, move.end_row):
        move_row = sampler.move_rows[index]
        source = sampler.rows[move_row.row].source
        if move_row.first_of_source:
            from_source = 0
        if source != sampler.now.outside:
            for _ in range(move_row.taken):
                person = pick_without_replacement(state.by_compartment, source, from_source, stream)
                state.movers[chosen] = person
                chosen += 1
                from_source += 1
    state.totals.next_mover = 0
    state.totals.move_row = move.first_row
    state.totals.moving = True


@compiled
def move_next_person(state: AgentState) -> bool:
    """Whether the move that is due is complete. One at a time, so that the run can pause."""
    sampler, totals = state.sampler, state.totals
    if not totals.moving:
        _choose_movers(state)
    while totals.move_row < sampler.moves[sampler.now.move].end_row:
        move_row = sampler.move_rows[totals.move_row]
        if move_row.taken > 0:
            move_row.taken -= 1
            person, source = NONE, sampler.rows[move_row.row].source
            if source != sampler.now.outside:
                person = int(state.movers[totals.next_mover])
                totals.next_mover += 1
            # A user's callback may have moved the person since they were chosen.
            if person == NONE or compartment_of(state, person) == source:
                fire(state, move_row.row, person, NONE)
            return False
        totals.move_row += 1
    totals.moving = False
    return True

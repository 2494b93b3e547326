"""Partnerships that the user gives with a start and an end. They are in order of start."""

from ...events.status import RUNNING
from ...kernel.indexed_sets import NONE, home
from ...kernel.jit import compiled
from ..codes import MEETING, PARTING
from ..queue import schedule
from ..state import World
from .partnerships import end_partnership, start_partnership


@compiled
def _begin(world: World, index: int) -> None:
    spell = world.rules.edges[index]
    one, other = int(spell.person[0]), int(spell.person[1])
    if home(world.states, one) == NONE or home(world.states, other) == NONE:
        return
    link = start_partnership(world, 0, one, other, spell.weight)
    if spell.until > world.mixer.now.time:
        world.link_ends[link] = spell.until
        schedule(world, spell.until, PARTING, link)
    else:
        end_partnership(world, link)


@compiled
def _await(world: World, index: int) -> None:
    if index < len(world.rules.edges):
        schedule(world, world.rules.edges[index].time, MEETING, index)


@compiled
def begin_spell(world: World, index: int) -> None:
    _await(world, index + 1)
    _begin(world, index)


@compiled
def begin_first_spells(world: World) -> None:
    """Those under way at time 0 belong to the starting population."""
    edges, index = world.rules.edges, 0
    while index < len(edges) and edges[index].time <= 0 and world.mixer.now.status == RUNNING:
        _begin(world, index)
        index += 1
    _await(world, index)

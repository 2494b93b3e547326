"""The arrays that hold one run of the agent model, and how they grow and are copied."""

import math
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, float64, int8, int16, int32, int64

from ...models import limits
from ..events.arrays import Mixer, make_mixer
from ..kernel.indexed_sets import Sets, copy_sets, make_sets
from ..kernel.jit import record_of, records
from ..kernel.random import make_streams
from ..run_spec import RunSpec
from . import codes as layout
from .build.rules import Rules, make_rules, mixed_rates

LOG_ROOM = 1 << 16
_LINE = 64  # bytes in a cache line


class World(NamedTuple):
    mixer: Mixer
    rules: Rules
    dice: Any
    orders: Any  # settings, and requests from Python
    wanted: Any  # per column of the tallies: IGNORED, LOGGED or WATCHED
    log: Any
    saved: Any  # a copy of the arena, when runs share a starting population
    arena: Any  # the bytes of all that follows
    totals: Any
    tallies: Any  # stratum by column
    levels: Any
    demand: Any
    pairing: Any  # running sums of rates: for each kind, parting and then each pool's proposals
    people: Any
    timers: Any
    links: Any
    link_ends: Any  # when each ends, if that is not left to a rate
    roll: Sets  # people's places: VACANT or IN_USE
    states: Sets  # people by compartment, with what else each change of state needs
    seekers: Sets  # a person and a kind for which they have room, by cell
    ties: Sets  # links by kind
    exposed: Sets  # links along which something may happen, by level of hazard
    past: Any
    agenda: Any


class _Sizes(NamedTuple):
    people: int
    links: int
    past: int
    agenda: int  # beyond what one step can add


def _people(count: int) -> Any:
    return records(
        count,
        identity=int64,
        born=float64,
        last_past=int64,  # the number of their latest entry in `past`
        considered=int64,  # the last search for partners that found them
        first_end=int32,
        caught_from=int32,
        caught=int16,
        partners=(int16, limits.KINDS),
        **dict.fromkeys(["activity", "band", "pool", "flags", "settled", "steps", "teacher"], int8),
        active=bool,
    )


def _changing(rules: Rules, sizes: _Sizes, columns: int, timers: int, burst: int) -> list[Any]:
    fixed, kinds, (people, links, past, agenda) = rules.fixed, rules.kinds.shape[1], sizes
    counters = (
        "identities people_used links_used levels_used vacant_link scheduled remembered searches"
    )
    flags = dict.fromkeys(["warming", "size_changed", "pairing_changed"], bool)
    sides, forming = int(rules.states["side"].max()) + 1, int(fixed["forming_kinds"])
    shaped = rules.waits["shape"][0, rules.kinds["wait"][0]].any()
    pair = (int32, 2)
    return [
        records(
            1,
            **dict.fromkeys(counters.split(), int64),
            couple_years=(float64, limits.KINDS),
            **flags,
        ),
        np.zeros((sides * fixed["bands"] * fixed["classes"], columns), int64),
        records(layout.HAZARD_LEVELS, bound=float64, slot=int64),
        np.zeros(forming * fixed["pools"] * (fixed["bands"] + 1) * (fixed["classes"] + 1)),
        np.zeros(forming * (fixed["pools"] + 1)),
        _people(people),
        np.zeros((people * bool(timers), timers)),
        # A link has two ends, numbered 2 * link and 2 * link + 1, each in its person's list.
        records(
            links,
            person=pair,
            next=pair,
            previous=pair,
            weight=float32,
            kind=int16,
            misses=int8,
            low=bool,
        ),
        np.zeros(links if shaped or fixed["spells"] else 0),
        make_sets(2, people),
        make_sets(
            len(rules.states) - 1, people, low_links=int32, stratum=int16, ever_infected=bool
        ),
        make_sets(rules.cells.shape[1], people << int(fixed["kind_bits"]) if forming else 0),
        make_sets(kinds, links),
        make_sets(layout.HAZARD_LEVELS - 1, links),
        records(past, time=float64, identity=(int64, 2), earlier=(int64, 2), person=pair),
        records(agenda + burst, time=float64, order=int64),
    ]


def _arrays_in(parts: Any) -> Iterator[Any]:
    for part in parts:
        yield from part if isinstance(part, Sets) else [part]


def _bytes(count: int) -> Any:
    block = np.zeros(count + _LINE, np.uint8)
    return block[-block.ctypes.data % _LINE :][:count]


def _in_one_block(parts: list[Any]) -> tuple[Any, list[Any], list[int]]:
    """Zeroed arrays of the same shapes, side by side, so that one copy saves them all."""
    arrays = list(_arrays_in(parts))
    starts = np.cumsum([0, *(math.ceil(array.nbytes / _LINE) * _LINE for array in arrays[:-1])])
    arena = _bytes(starts[-1] + arrays[-1].nbytes)
    views = (
        arena[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
        for start, array in zip(starts, arrays, strict=True)
    )
    packed = [
        Sets(*(next(views) for _ in part)) if isinstance(part, Sets) else next(views)
        for part in parts
    ]
    return arena, [packed[0][0], *packed[1:]], starts.tolist()


def _make_log(sizes: _Sizes, wanted: Any) -> Any:
    # Room for a round in which everyone is tested, treated and names every partner.
    entries = LOG_ROOM + 5 * sizes.people + 3 * sizes.links + 2 * sizes.past
    return records(
        entries if wanted.any() else 0,
        time=float64,
        identity=(int64, 2),
        place=(int32, 2),
        **dict.fromkeys(["what", "before", "after"], int32),
    )


def _allocate(
    mixer: Mixer, rules: Rules, dice: Any, orders: Any, wanted: Any, sizes: _Sizes
) -> World:
    timers = (layout.TIMED_EVENTS + int(rules.fixed["timed_events"])) * bool(orders["timers"])
    notices = 2 * (sizes.links + sizes.past) * bool(rules.fixed["steps"])
    orders["burst"] = notices + timers * sizes.people + len(rules.rounds) + 16
    parts = _changing(rules, sizes, len(wanted), timers, int(orders["burst"]))
    arena, parts, starts = _in_one_block(parts)
    orders["small_bytes"], orders["saved_bytes"] = starts[5], 0
    log = _make_log(sizes, wanted)
    saved = _bytes(len(arena) * (orders["block"] > 1))
    return World(mixer, rules, dice, orders, wanted, log, saved, arena, *parts)


def _most_at_once(spells: Any) -> int:
    ended = np.searchsorted(np.sort(spells["until"]), spells["time"])
    return int(np.max(np.arange(1, len(spells) + 1) - ended, initial=0))


def _first_sizes(plan: RunSpec, rules: Rules, people: int) -> _Sizes:
    """Generous guesses, since running out means starting the run again."""
    model, fixed = plan.model, rules.fixed
    links, yearly = len(rules.edges) * (not fixed["timed_contacts"]), 0.0
    if fixed["spells"]:
        links = _most_at_once(rules.edges)
    for kind in model.compiled.agents.features[0].partnerships.values():
        gaining = kind.form * float(
            model.compiled.agents.levels.level @ model.compiled.agents.levels.share
        )
        held = min(kind.max_partners, gaining / (kind.ending + 2 * fixed["leaving"] + 1e-9), 3)
        links += int(held * people * 0.55 + 3 * math.sqrt(held * people))
        yearly += min(gaining, held * (kind.ending + 1)) * people / 2
    past = min(yearly * fixed["look_back"], 1e7) + 4 * fixed["most_links"] + 4
    past = 1 << int(past).bit_length() if fixed["look_back"] else 0
    return _Sizes(people, links + 4, past, (4 + int(fixed["timed_events"])) * people + links)


def make_world(plan: RunSpec, block: int = 1, wanted: Any = None) -> World:
    """Runs share a start in blocks of `block`. With `wanted`, the run is logged and editable."""
    model, rules = plan.model, make_rules(plan)
    people = math.ceil(plan.start.sum()) + sum(group.number for group in plan.cases)
    limits.within(people - 1, limits.AGENTS, "agents", "use the `counts` solver")
    mixer = make_mixer(
        plan, mixed_rates(plan, rules), limits.AGENTS, layout.PROGRAMMES + len(rules.aimed)
    )
    # A programme's stream goes by its name, so adding another leaves it alone.
    names = [f"{type(one).__name__} {one.name}" for one in (*model.screening, *model.education)]
    mixer.streams["salt"][layout.PROGRAMMES :] = [
        zlib.crc32(f"{name} {names[:place].count(name)}".encode())
        for place, name in enumerate(names)
    ]
    dice = make_streams(layout.DICE)
    dice["salt"] += layout.PROGRAMMES
    counters = "origin saved_block saved_bytes small_bytes burst logged action person argument kind"
    orders = record_of(
        **dict.fromkeys(counters.split(), 0),
        block=block,
        timers=bool(
            wanted is not None or model.compiled.agents_only or rules.fixed["timed_contacts"]
        ),
    )
    if wanted is None:
        wanted = np.zeros(len(column_names(plan)), np.int8)
    sizes = _first_sizes(plan, rules, people + 2 * mixer.products.shape[1] + 2)
    sizes = sizes if orders["timers"] else sizes._replace(agenda=1)
    return _allocate(mixer, rules, dice, orders, wanted, sizes)


def column_names(plan: RunSpec) -> list[str]:
    """What the log calls each column of the tallies."""
    ties = [
        f"{kind} {verb}" for kind in plan.model.compiled.agents.kinds for verb in ("begins", "ends")
    ]
    return [*layout.LOG_NAMES, *ties, *plan.periods[0].table.event_names]


def _sizes_of(world: World) -> _Sizes:
    spare = len(world.agenda) - int(world.orders["burst"])
    return _Sizes(len(world.people), len(world.links), len(world.past), spare)


def _sizes_needed(world: World, sizes: _Sizes) -> _Sizes:
    totals, fixed = world.totals, world.rules.fixed
    ahead = totals["remembered"] + fixed["most_links"] + 1
    since = world.mixer.now["time"] - fixed["look_back"]
    short = (
        totals["people_used"] + world.mixer.products.shape[1] >= sizes.people,
        totals["links_used"] + 1 >= sizes.links,
        0 < sizes.past < ahead and world.past["time"][ahead % sizes.past] >= since,
        totals["scheduled"] >= sizes.agenda,
    )
    return _Sizes(*(size * (1 + bool(full)) for size, full in zip(sizes, short, strict=True)))


def with_room(world: World) -> World:
    """The same world, with twice the space for anything that is running out."""
    sizes = _sizes_of(world)
    needed = _sizes_needed(world, sizes)
    if needed == sizes:
        return world
    limits.within(max(needed[1:]), 20 * limits.AGENTS, "partnerships or timers at once")
    larger = _allocate(world.mixer, world.rules, world.dice, world.orders, world.wanted, needed)
    larger.arena[: world.orders["small_bytes"]] = world.arena[: world.orders["small_bytes"]]
    for name in World._fields[World._fields.index("people") :]:
        old, new = getattr(world, name), getattr(larger, name)
        if isinstance(old, Sets):
            copy_sets(old, new)
        else:
            new[: len(old)] = old
    if sizes.past:
        last = int(world.totals["remembered"])
        numbers = np.arange(max(last - sizes.past, 0), last) + 1
        larger.past["time"] = -np.inf
        larger.past[numbers % needed.past] = world.past[numbers % sizes.past]
    return larger


def essentials(world: World) -> World:
    """All that `copy_world` reads, for pickling. It shares the world's arrays, and cannot run."""
    return world._replace(arena=None, log=world.log[: world.orders["logged"]])


def _copied(part: Any) -> Any:
    """A copy of an array, a record, or a named tuple of these, of the same type to Numba."""
    if isinstance(part, tuple):
        return type(part)(*map(_copied, part))
    if isinstance(part, np.void):
        return np.array([part], part.dtype)[0]
    return part.copy(order="K") if isinstance(part, np.ndarray) else part


def copy_world(world: World) -> World:
    """A world that shares no memory with this one, and goes on exactly as it would.

    Copying field by field would not do: the arrays after `arena` must stay views of it.
    """
    split = World._fields.index("arena")
    old_parts = [np.array([world.totals]), *world[split + 2 :]]
    arena, parts, starts = _in_one_block(old_parts)
    old_bytes = (array.reshape(-1).view(np.uint8) for array in _arrays_in(old_parts))
    for start, content in zip(starts, old_bytes, strict=True):
        arena[start : start + len(content)] = content
    copy = World._make([*map(_copied, essentials(world)[:split]), arena, *parts])
    log = _make_log(_sizes_of(world), world.wanted)
    log[: len(copy.log)] = copy.log
    return copy._replace(log=log)

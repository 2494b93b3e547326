"""How large the arrays of an `AgentState` are, and how they are made, enlarged and copied."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...models import limits
from ...models.compiled import windows_of
from ...models.table import Array
from ..events.build import make_sampler
from ..events.memory import with_longer_rings
from ..events.sampler import EventSampler
from ..kernel.arena import aligned_bytes, copied, in_one_block
from ..kernel.distributions import NEVER
from ..kernel.indexed_sets import NONE, Sets, copy_sets, make_sets
from ..kernel.random import Stream, make_streams
from ..kernel.records import Numbers, Records, blank, packed, records
from ..run_spec import RunSpec, as_declared
from . import codes
from .build.assemble import make_inputs
from .build.programmes import stream_salts
from .build.transitions import rows_along_partnerships, rows_that_infect, well_mixed_rates
from .graph.edge_sampler import OCTAVES
from .graph.lineage import make_lineage
from .inputs import GivenContact, Inputs
from .outcomes import LOG_ROOM, column_names
from .queue import PAGE
from .recording import no_reader, no_recording
from .state import (
    AgentState,
    ArenaLayout,
    Command,
    Edge,
    HazardBin,
    Log,
    LogCursor,
    LogEntry,
    Occupant,
    PastContact,
    PersonRecord,
    Places,
    QueueEntry,
    SavedStart,
    StateOptions,
    Totals,
    Wheel,
    WheelHand,
)

_IN_ARENA = AgentState._fields[AgentState._fields.index("totals") :]
_GROWING = AgentState._fields[AgentState._fields.index("people") :]
_LARGEST_ARRAY = 20 * limits.AGENTS
_SPARE_QUEUE_ENTRIES = 16  # for the indices before the root, and the next timed contact

# First guesses. They cost time or memory if they are wrong, and change no result.
_MOST_PARTNERS_EACH = 3
_EDGES_PER_PARTNER = 0.55  # a half, and a tenth more
_SPARE_DEVIATIONS = 3
_LONGEST_HISTORY = 1e7
_RUNNING_TIMERS_EACH = 4  # besides timed events


class Sizes(NamedTuple):
    people: int
    edges: int
    history: int
    queue: int  # beyond the margin for what one event can add
    wheel: int  # pages


def _most_at_once(spells: Records[GivenContact]) -> int:
    begun = np.arange(1, len(spells) + 1)
    ended = np.searchsorted(np.sort(spells["until"]), spells["time"])
    return int(np.max(begun - ended, initial=0))


def _ends_are_queued(inputs: Inputs) -> bool:
    """Whether any partnership's end is known from its start."""
    durations = inputs.waits["distribution"][0, inputs.kinds["wait"][0]]
    return bool((durations != NEVER).any() or inputs.constants.spells)


def _first_sizes(spec: RunSpec, inputs: Inputs, people: int, with_timers: bool) -> Sizes:
    """Generous guesses, since running out means starting the run again."""
    agents, constants = spec.model.compiled.agents, inputs.constants
    if constants.spells:
        edges = _most_at_once(inputs.contacts)
    else:
        edges = 0 if constants.timed_contacts else len(inputs.contacts)
    ended_yearly = 0.0
    for kind in agents.features[0].partnerships.values():
        gaining = kind.form * float(agents.levels.level @ agents.levels.share)
        losing = kind.ending + 2 * constants.leaving + 1e-9  # never 0
        held = min(kind.max_partners, gaining / losing, _MOST_PARTNERS_EACH)
        partners = held * people
        edges += int(partners * _EDGES_PER_PARTNER + _SPARE_DEVIATIONS * math.sqrt(partners))
        ended_yearly += min(gaining, held * (kind.ending + 1)) * people / 2
    history = 0
    if constants.remembered:
        in_reach = min(ended_yearly * constants.remembered, _LONGEST_HISTORY)
        history = 1 << int(in_reach + 4 * (constants.most_edges + 1)).bit_length()
    queue = 1
    if with_timers:
        queue = (_RUNNING_TIMERS_EACH + constants.timed_events) * people + edges
    elif _ends_are_queued(inputs):
        queue = people + edges  # those that were cut short stay queued too
    if any(features.curves for features in spec.features):
        queue += len(spec.periods) + 2  # for the ends of their windows
    return Sizes(people, edges + 4, int(history), int(queue), wheel=int(queue) // (2 * PAGE) + 1)


def _most_set_off(inputs: Inputs, sizes: Sizes) -> int:
    """How many offers one round can set off: to everyone, or across every edge both ways."""
    followers = np.asarray(inputs.followers)
    of_partners = inputs.programmes["partners"][0, followers[followers != NONE]]
    return int(np.where(of_partners, 2 * (sizes.edges + sizes.history), sizes.people).sum())


def _log_entries(inputs: Inputs, sizes: Sizes, options: StateOptions) -> Records[LogEntry]:
    if not options.with_log:
        return records(LogEntry, 0)
    # Room for a round in which everyone is served, tested, diagnosed and treated.
    return records(
        LogEntry, LOG_ROOM + 4 * sizes.people + 3 * sizes.edges + _most_set_off(inputs, sizes)
    )


def _empty_wheel(pages: int) -> Wheel:
    slots = 1 << (2 * pages).bit_length()
    latest, earlier = np.zeros(slots, np.int32), np.zeros(pages, np.int32)
    return Wheel(blank(WheelHand), latest, earlier, records(QueueEntry, pages * PAGE))


def allocate(
    sampler: EventSampler,
    inputs: Inputs,
    streams: Records[Stream],
    options: StateOptions,
    log_level: Numbers[int],
    sizes: Sizes,
) -> AgentState:
    """A state whose arena and log are empty."""
    constants = inputs.constants
    sides = int(inputs.compartments["side"].max()) + 1
    kinds, cells = np.shape(inputs.kinds)[1], np.shape(inputs.cells)[1]
    forming, bands, classes = constants.forming_kinds, constants.bands, constants.classes
    markets = constants.circles * forming * constants.pools
    outsider_sets = np.shape(inputs.outside.conditions)[1]
    of_programmes = len(inputs.programme_timers) if options.with_timers else 0
    others = codes.TIMED_EVENTS + constants.timed_events if options.with_timers else 0
    timers = others + of_programmes
    # One round can set every timer of everyone, besides those of the offers that it sets off.
    offers = _most_set_off(inputs, sizes) if options.with_timers else 0
    queue_margin = offers + timers * sizes.people + len(inputs.rounds) + _SPARE_QUEUE_ENTRIES
    has_movers = len(sampler.moves) or constants.has_capacities
    has_traits = options.is_live or constants.draws_traits
    loose = AgentState(
        sampler=sampler,
        inputs=inputs,
        streams=streams,
        options=options,
        command=blank(Command),
        log=Log(log_level, _log_entries(inputs, sizes, options), blank(LogCursor)),
        lineage=make_lineage(),
        recording=no_recording(),
        reader=no_reader(),
        layout=blank(ArenaLayout),
        snapshot=blank(SavedStart),
        saved=aligned_bytes(0),
        arena=aligned_bytes(0),
        totals=blank(Totals),
        tallies=np.zeros((sides * bands * classes, len(log_level)), np.int64),
        places=records(Places, len(inputs.eligible)),
        hazard_bins=records(HazardBin, OCTAVES + 1),
        partner_supply=np.zeros(markets * (bands + 1) * (classes + 1)),
        pairing_sums=np.zeros(forming * (constants.pools + 1)),
        wheel=_empty_wheel(sizes.wheel),
        people=records(PersonRecord, sizes.people),
        timers=np.zeros((sizes.people if timers else 0, timers)),
        timer_notes=np.zeros((sizes.people if timers else 0, of_programmes), np.int32),
        traits=np.zeros((sizes.people if has_traits else 0, len(inputs.trait_laws))),
        movers=np.zeros(sizes.people if has_movers else 0, np.int32),
        edges=records(Edge, sizes.edges),
        edge_end_times=np.zeros(sizes.edges if _ends_are_queued(inputs) else 0),
        edge_begin_times=np.zeros(sizes.edges if options.is_live else 0),
        slots=make_sets(2, sizes.people),
        by_compartment=make_sets(sampler.now.outside, sizes.people, Occupant),
        available=make_sets(cells, sizes.people << constants.kind_bits if forming else 0),
        outsiders=make_sets(outsider_sets, sizes.people * constants.outside_places),
        edges_by_kind=make_sets(kinds, sizes.edges),
        discordant=make_sets(OCTAVES, sizes.edges),
        partner_history=records(PastContact, sizes.history),
        queue=records(QueueEntry, sizes.queue + queue_margin),
    )
    arena = in_one_block({name: getattr(loose, name) for name in _IN_ARENA}, with_contents=False)
    layout = ArenaLayout(
        header_bytes=arena.starts[_GROWING[0]],
        queue_margin=queue_margin,
        queue_start=arena.starts["queue"],
    )
    is_saved = options.block > 1 and not options.from_recording
    saved = aligned_bytes(len(arena.block) if is_saved else 0)
    return loose._replace(layout=packed(layout), saved=saved, arena=arena.block, **arena.parts)


def sampler_for(spec: RunSpec, inputs: Inputs) -> EventSampler:
    processes = codes.PROGRAMMES + len(spec.model.all_programmes)
    rates, along = well_mixed_rates(spec, inputs), rows_along_partnerships(spec, inputs.row_hazard)
    curves = [list(features.curves.values()) for features in spec.features]
    sampler = make_sampler(spec, rates, limits.AGENTS, processes, along, curves)
    sampler.streams["salt"][codes.PROGRAMMES :] = stream_salts(spec.model)
    sampler.rows["infects"] = rows_that_infect(spec.model)
    sampler.rows["personal"] = sampler.rows["infects"] | inputs.rows["sexual"]
    for index, (events, _) in enumerate(windows_of(spec.periods)):
        if events in codes.OUTCOMES:  # tests and diagnoses, of which rows are only a part
            sampler.windows[index].outcome = codes.OUTCOMES.index(events)
        elif events in (counts := list(spec.model.compiled.programme_counts)):
            first = len(column_names(spec.model)) - len(counts)
            sampler.windows[index].outcome = first + counts.index(events)
    return sampler


def make_state(spec: RunSpec, block: int = 1, log_level: Array | None = None) -> AgentState:
    """Runs share a start in blocks of `block`. With a `log_level`, the run takes commands too."""
    spec = as_declared(spec)
    inputs = make_inputs(spec)
    return state_for(spec, sampler_for(spec, inputs), inputs, block, log_level)


def state_for(
    spec: RunSpec,
    sampler: EventSampler,
    inputs: Inputs,
    block: int,
    log_level: Array | None = None,
    from_recording: bool = False,
) -> AgentState:
    people = math.ceil(spec.start.sum()) + sum(group.number for group in spec.cases)
    limits.within(people - 1, limits.AGENTS, "agents", "use the `counts` engine")
    streams = make_streams(codes.UNCLOCKED_STREAMS)
    streams["salt"] += codes.PROGRAMMES  # past the salts of the streams with clocks
    # A command can test or educate anyone, whatever the model itself does.
    is_live = log_level is not None
    with_timers = bool(inputs.constants.uses_timers) or is_live
    if log_level is None:
        log_level = np.full(len(column_names(spec.model)), codes.IGNORED, np.int8)
    with_log = bool(log_level.any())
    options = StateOptions(
        block=block,
        first_run=0,
        with_timers=with_timers,
        with_log=with_log,
        is_live=is_live,
        from_recording=from_recording,
    )
    room_for_births = 2 * (int(sampler.now.most_products) + 1)
    people += room_for_births
    if from_recording and not is_live:
        queue = _RUNNING_TIMERS_EACH * people
        sizes = Sizes(people, edges=2, history=0, queue=queue, wheel=people // PAGE + 1)
    else:
        sizes = _first_sizes(spec, inputs, people, with_timers)
    return allocate(sampler, inputs, streams, packed(options), log_level, sizes)


def sizes_of(state: AgentState) -> Sizes:
    queue = len(state.queue) - int(state.layout.queue_margin)
    history, wheel = len(state.partner_history), len(state.wheel.earlier)
    return Sizes(len(state.people), len(state.edges), history, queue, wheel)


def _sizes_needed(state: AgentState, sizes: Sizes) -> Sizes:
    """The tests are those on which the rules pause the run."""
    totals, constants, now = state.totals, state.inputs.constants, state.sampler.now
    people, edges, history, queue, wheel = sizes
    if totals.people_used + now.most_products >= people:
        people *= 2
    if totals.edges_used + 1 >= edges:
        edges *= 2
    ahead = totals.past_contacts + constants.most_edges + 1
    since = now.time - constants.remembered
    if 0 < history < ahead and state.partner_history[ahead % history].time >= since:
        history *= 2
    if totals.queued + state.wheel.hand.parked >= queue:
        queue *= 2
    return Sizes(people, edges, history, queue, wheel)


def _spread_history(old: AgentState, new: AgentState) -> None:
    """An entry's index in the ring is its number modulo the length, which may have changed."""
    last, length = int(old.totals.past_contacts), len(old.partner_history)
    numbers = np.arange(max(last - length, 0), last) + 1
    new.partner_history["time"] = -np.inf
    new.partner_history[numbers % len(new.partner_history)] = old.partner_history[numbers % length]


def copy_growing(state: AgentState, larger: AgentState, but: Collection[str] = ()) -> None:
    """The arrays that grow, apart from those that are named."""
    for name in _GROWING:
        old, new = getattr(state, name), getattr(larger, name)
        if name in but:
            continue
        if isinstance(old, Sets):
            copy_sets(old, new)
        else:
            new[: len(old)] = old[: len(new)]  # another model's queue may have a smaller margin
    if len(state.partner_history):
        _spread_history(state, larger)


def with_room(state: AgentState) -> AgentState:
    """The same state, with twice the space for anything that is running out. Its log is empty."""
    state = state._replace(sampler=with_longer_rings(state.sampler))
    sizes = sizes_of(state)
    needed = _sizes_needed(state, sizes)
    if needed == sizes:
        return state
    largest = max(needed.edges, needed.history, needed.queue)
    limits.within(largest, _LARGEST_ARRAY, "partnerships or timers at once")
    larger = allocate(
        state.sampler, state.inputs, state.streams, state.options, state.log.level, needed
    )
    header = slice(state.layout.header_bytes)
    larger.arena[header] = state.arena[header]
    copy_growing(state, larger)
    # The command may be under way.
    return larger._replace(command=state.command, recording=state.recording, reader=state.reader)


def essentials(state: AgentState) -> AgentState:
    """All that `copy_state` reads, for pickling. It shares the state's arrays, and cannot run."""
    written = state.log.entries[: state.log.cursor.written]
    return state._replace(arena=aligned_bytes(0), log=state.log._replace(entries=written))


def blank_like(state: AgentState) -> AgentState:
    """A state of the same model and sizes, in which to start a run. They share any saved start."""
    parts = state._asdict()
    arena = in_one_block({name: parts.pop(name) for name in _IN_ARENA}, with_contents=False)
    entries = _log_entries(state.inputs, sizes_of(state), state.options)
    parts["log"] = Log(copied(state.log.level), entries, blank(LogCursor))
    parts["arena"] = arena.block
    for name in parts.keys() - {"log", "arena", "saved", "snapshot"}:
        parts[name] = copied(parts[name])
    return AgentState(**parts, **arena.parts)


def copy_state(state: AgentState) -> AgentState:
    """A state that shares no memory with this one, and goes on exactly as it would.

    Copying field by field would not do: the arrays after `arena` must stay views of it.
    """
    parts = essentials(state)._asdict()
    arena = in_one_block({name: parts.pop(name) for name in _IN_ARENA}, with_contents=True)
    copy = AgentState(**{name: copied(part) for name, part in parts.items()}, **arena.parts)
    entries = _log_entries(state.inputs, sizes_of(state), state.options)
    entries[: len(copy.log.entries)] = copy.log.entries
    return copy._replace(arena=arena.block, log=copy.log._replace(entries=entries))

"""A user's network made ready to run: no self-loops, no repeated edges, and contacts in order."""

from dataclasses import replace
from itertools import pairwise
from typing import NoReturn

import numpy as np

from ..errors import InputError
from ..table import Array
from .network import Network

_BATCH = 100_000  # contacts
NoteCounts = dict[str, int]  # how many there are of each thing that a note should report


def _take(network: Network, edges: Array) -> Network:
    arrays = {name: getattr(network, name) for name in ("ends", "weights", "times", "until")}
    taken = {name: array.take(edges, axis=0) for name, array in arrays.items() if array is not None}
    return replace(network, **taken)


def _pair_keys(ends: Array) -> Array:
    """One number for each edge, the same for the same two people in either order."""
    first, second = ends.T
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def _is_new(ordered: Array) -> Array:
    """Whether each entry differs from the one before it."""
    new = np.ones(len(ordered), bool)
    new[1:] = ordered[1:] != ordered[:-1]
    return new


def _refuse_weights(network: Network, edge: int, how: str) -> NoReturn:
    problem = f"{network.pair_text(edge)} are joined {how}, with different weights"
    raise InputError(f'{problem}; set this to "sum" or "first"', "repeated")


def _fate(repeated: str | None) -> str:
    return "whose weights were added" if repeated == "sum" else "which count once"


def _static(network: Network, repeated: str | None) -> tuple[Network, NoteCounts]:
    keys = _pair_keys(network.ends)
    if network.weights is None:
        keys.sort()
        order, weights = None, np.ones(len(keys))
    else:
        order = np.argsort(keys, kind="stable")
        keys, weights = keys[order], network.weights[order]
    new = _is_new(keys)
    if repeated is None and order is not None and (differing := _is_new(weights) & ~new).any():
        _refuse_weights(network, order[differing].min(), "more than once")
    weights = np.bincount(np.cumsum(new) - 1, weights) if repeated == "sum" else weights[new]
    keys = keys[new]
    ends = np.empty((len(keys), 2), np.int32)
    ends[:, 0], ends[:, 1] = keys >> 32, keys & 0xFFFFFFFF  # undoes `_pair_keys`
    counts = {f"repeated edge(s), {_fate(repeated)}": len(new) - len(keys)}
    if network.times is not None:
        counts["time(s), which a static network ignores"] = len(new)
    return replace(network, ends=ends, weights=weights, times=None, until=None), counts


def _in_order(network: Network) -> Network:
    assert network.times is not None
    if np.all(network.times[1:] >= network.times[:-1]):
        return network
    return _take(network, np.argsort(network.times, kind="stable"))


def _instants(network: Network) -> tuple[Network, NoteCounts]:
    network = _in_order(replace(network, until=None))
    assert network.times is not None
    # A batch at a time, to spare memory. Each cut falls between two moments.
    cuts = np.searchsorted(network.times, network.times[::_BATCH])
    repeats = 0
    for first, last in pairwise([*cuts, len(network.times)]):
        keys, times = _pair_keys(network.ends[first:last]), network.times[first:last]
        repeats += int(np.sum(~(_is_new(keys[np.lexsort((keys, times))]) | _is_new(times))))
    return network, {"repeated contact(s), each of which counts": repeats}


def _reach(pair_is_new: Array, until: Array) -> Array:
    """For spells in order of pair and start, the latest end so far among those of the pair."""
    values, rank = np.unique(until, return_inverse=True)
    # Lifting each pair's ranks above the last pair's makes one running maximum restart at each.
    offset = np.cumsum(pair_is_new) * len(values)
    return values[np.maximum.accumulate(rank + offset) - offset]


def _stretches(
    times: Array, until: Array, weights: Array, repeated: str | None
) -> tuple[Array, Array, Array]:
    """One pair's overlapping spells, cut wherever the weight changes. The first given is first."""
    cuts = np.unique(np.concatenate([times, until]))
    level = np.zeros(len(cuts) - 1)
    for spell in reversed(range(len(times))):
        span = slice(*np.searchsorted(cuts, [times[spell], until[spell]]))
        level[span] = weights[spell] + (level[span] if repeated == "sum" else 0)
    changes = np.flatnonzero(_is_new(level))
    return cuts[changes], cuts[np.append(changes[1:], -1)], level[changes]


def _runs(network: Network) -> tuple[Array, Array, Array]:
    """The spells in order of pair and start, whether each begins a run, and each run's end.

    A run is a spell and all that overlap it, directly or through others.
    """
    assert network.times is not None
    assert network.until is not None
    keys = _pair_keys(network.ends)
    order = np.lexsort((network.until, network.times, keys))
    new = _is_new(keys[order])
    reach = _reach(new, network.until[order])
    new[1:] |= network.times[order[1:]] >= reach[:-1]
    return order, new, reach[np.append(new[1:], True)]


def _disjoint(network: Network, repeated: str | None) -> tuple[Network, int]:
    """With no two spells of one pair overlapping; and how many overlapped an earlier one."""
    times, until, weights = network.times, network.until, network.weights
    assert times is not None
    assert until is not None
    assert weights is not None
    order, new, run_ends = _runs(network)
    bounds, run = np.flatnonzero(np.append(new, True)), np.cumsum(new) - 1
    overlapping = np.flatnonzero(~new & (until > times)[order])
    uneven = overlapping
    if repeated != "sum":
        uneven = uneven[weights[order[uneven]] != weights[order[bounds[run[uneven]]]]]
    if repeated is None and len(uneven):
        _refuse_weights(network, order[uneven].min(), "by spells that overlap")
    to_cut = np.unique(run[uneven])
    whole = np.delete(order[new], to_cut)
    parts = [(whole, times[whole], np.delete(run_ends, to_cut), weights[whole])]
    for first, beyond in zip(bounds[to_cut], bounds[to_cut + 1], strict=True):
        given = np.sort(order[first:beyond])
        cut = _stretches(times[given], until[given], weights[given], repeated)
        parts.append((np.full(len(cut[0]), given[0]), *cut))
    edges, starts, stops, levels = map(np.concatenate, zip(*parts, strict=True))
    merged = replace(network, ends=network.ends[edges], times=starts, until=stops, weights=levels)
    return merged, len(overlapping)


def _spells(network: Network, repeated: str | None) -> tuple[Network, NoteCounts]:
    """In order of start, and such that a pair has one link at a time."""
    merged, overlapping = _disjoint(network, repeated)
    assert merged.times is not None
    assert merged.until is not None
    counts = {
        f"overlapping spell(s) of one pair, {_fate(repeated)}": overlapping,
        "spell(s) of no length, which pass nothing on": int(np.sum(network.until == network.times)),
        "spell(s) with no end, which last to the end of the run": int(np.isinf(merged.until).sum()),
    }
    return _take(merged, np.lexsort((merged.until, merged.times))), counts


def cleaned(network: Network, timed: bool, repeated: str | None, spells: bool = False) -> Network:
    """Without self-loops; with repeated edges merged, or contacts in order. Notes say so."""
    if timed and network.times is None:
        raise InputError("timed contacts need a time column", "file")
    loops = network.ends[:, 0] == network.ends[:, 1]
    clean = _take(network, np.flatnonzero(~loops)) if loops.any() else network
    if timed and clean.weights is None:
        clean = replace(clean, weights=np.ones(len(clean.ends)))
    if not timed:
        clean, changes = _static(clean, repeated)
    elif not len(clean.ends):
        changes = {}
    else:
        clean, changes = _spells(clean, repeated) if spells else _instants(clean)
    linked = np.zeros(len(clean.labels), bool)
    linked[clean.ends] = True
    counts = {
        "self-loop(s), which were dropped": int(loops.sum()),
        **changes,
        "isolated people, who stay in N": int(np.sum(~linked)),
    }
    said = "; ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return replace(clean, notes=(*network.notes, f"The network has {said}.")) if said else clean

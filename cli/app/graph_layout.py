"""Whom of a run's people to draw, and where, so that they move little from one step to the next."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...abm.live_run import LiveRun
from ...models.table import Array

MOST_DRAWN = 260
_SHAPE = np.array([2.0, 1.0])  # the picture's width and height
_ROUNDS, _FIRST_ROUNDS = 14, 60  # of pushing and pulling, for one picture
# Distances, where 1 is that between neighbours if everyone were evenly spread.
_ELBOW_ROOM, _PARTNER_DISTANCE, _INFECTOR_DISTANCE = 1.15, 0.45, 1.7
_PUSH, _PARTNER_PULL, _INFECTOR_PULL = 0.25, 0.45, 0.1  # the share of a gap closed in one round
_INFECTED_MOBILITY = 0.25  # so that the eye can follow a case, while partners come to them


class Snapshot(NamedTuple):
    """People are numbered by their row here."""

    positions: Array  # across and up, from 0 to 1
    compartments: Array
    partnerships: Array  # a row for each pair
    infections: Array  # the same, from infector to infected
    population: int


def _with_partners(run: LiveRun, slots: Iterable[int]) -> dict[int, list[int]]:
    """Each of these people, followed by all who are linked to them, until there are enough."""
    chosen: dict[int, list[int]] = {}
    for first in slots:
        waiting = deque([first])
        while waiting and len(chosen) < MOST_DRAWN:
            slot = waiting.popleft()
            if slot not in chosen:
                chosen[slot] = run.partners(slot)
                waiting += chosen[slot]
        if len(chosen) >= MOST_DRAWN:
            break
    return chosen


def _pairs(pairs: Iterable[tuple[int, int]]) -> Array:
    return np.array(list(pairs), int).reshape(-1, 2)


def _towards(positions: Array, pairs: Array, distance: float) -> Array:
    """For each person, the moves that would put each of their pairs that far apart, added up."""
    apart = positions[pairs[:, 1]] - positions[pairs[:, 0]]
    lengths = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), 1e-9)
    gaps, moves = apart * (1 - distance / lengths), np.zeros_like(positions)
    np.add.at(moves, pairs[:, 0], gaps)
    np.add.at(moves, pairs[:, 1], -gaps)
    return moves


def _pull(positions: Array, pairs: Array, distance: float) -> Array:
    """As a mean, or someone with many links would overshoot."""
    links = np.maximum(np.bincount(pairs.ravel(), minlength=len(positions)), 1)
    return _towards(positions, pairs, distance) / links[:, None]


def _settled(snapshot: Snapshot, mobility: Array, rounds: int) -> Array:
    positions = snapshot.positions * _SHAPE
    unit = np.sqrt(_SHAPE.prod() / len(positions))
    for _ in range(rounds):
        close = KDTree(positions).query_pairs(_ELBOW_ROOM * unit, output_type="ndarray")
        moves = _PUSH * _towards(positions, close, _ELBOW_ROOM * unit)
        moves += _PARTNER_PULL * _pull(positions, snapshot.partnerships, _PARTNER_DISTANCE * unit)
        moves += _INFECTOR_PULL * _pull(positions, snapshot.infections, _INFECTOR_DISTANCE * unit)
        positions = np.clip(positions + mobility[:, None] * moves, 0, _SHAPE)
    return positions / _SHAPE


class GraphLayout:
    def __init__(self) -> None:
        self._positions: dict[int, Array] = {}  # by identity, for those in the last picture
        self._random = np.random.default_rng(0)  # for the picture only
        self._last: tuple[float, Snapshot] | None = None

    def snapshot(
        self, run: LiveRun, focus: Array | None = None, infections: Mapping[int, int] | None = None
    ) -> Snapshot:
        """A fair sample; or first those in the `focus` compartments, and their infectors."""
        if self._last is None or self._last[0] != run.years:
            self._last = run.years, self._arranged(run, focus, infections or {})
        return self._last[1]

    def _arranged(
        self, run: LiveRun, focus: Array | None, infections: Mapping[int, int]
    ) -> Snapshot:
        slots, names = run.slots, run.model.compiled.table.compartments
        number_of = {name: number for number, name in enumerate(names)}
        # Slots are filled a compartment at a time, so their order would not be a fair one.
        order = np.random.default_rng(0).permutation(slots.max(initial=0) + 1)
        order = order[np.isin(order, slots)]
        first: list[int] = []
        if focus is not None:
            first = [slot for slot in order.tolist() if focus[number_of[run.state(slot)]]]
            first += slots[np.isin(run.identities(slots), list(infections.values()))].tolist()
        chosen = _with_partners(run, [*first, *order.tolist()])
        row_of = {slot: row for row, slot in enumerate(chosen)}
        identities = run.identities(np.array(list(chosen), int)).tolist()
        row_by_identity = {identity: row for row, identity in enumerate(identities)}
        compartments = np.array([number_of[run.state(slot)] for slot in chosen], int)
        partnerships = _pairs(
            (row_of[slot], row_of[partner])
            for slot, partners in chosen.items()
            for partner in partners
            if partner in row_of and slot < partner
        )
        passed_on = _pairs(
            (row_by_identity[source], row_by_identity[person])
            for person, source in infections.items()
            if person in row_by_identity and source in row_by_identity
        )
        positions = self._starting_positions(identities, np.concatenate([partnerships, passed_on]))
        snapshot = Snapshot(positions, compartments, partnerships, passed_on, len(slots))
        if not identities:
            return snapshot
        mobility = np.ones(len(positions))
        if focus is not None:
            mobility[focus[compartments]] = _INFECTED_MOBILITY
            if not self._positions:
                positions[0] = 0.5  # the first case begins in the middle
        positions = _settled(snapshot, mobility, _ROUNDS if self._positions else _FIRST_ROUNDS)
        self._positions = dict(zip(identities, positions, strict=True))
        return snapshot._replace(positions=positions)

    def _starting_positions(self, identities: list[int], links: Array) -> Array:
        """Someone new to the picture appears beside a person to whom they are linked."""
        positions = self._random.random((len(identities), 2))
        nudges = self._random.normal(0, 0.02, positions.shape)
        is_placed = [identity in self._positions for identity in identities]
        for row in np.flatnonzero(is_placed):
            positions[row] = self._positions[identities[row]]
        for first, second in links.tolist():
            old, new = (second, first) if is_placed[second] else (first, second)
            if not is_placed[new]:
                positions[new] = positions[old] + nudges[new]
                is_placed[old] = is_placed[new] = True
        return positions

"""A given network's edges or timed contacts, as the one chapter of a recording."""

import math

import numpy as np

from ...models.compiled import AgentInputs
from ...models.table import Array
from ..agents.build.network import given_contacts, has_timed_contacts, made_once
from ..agents.recording import HUB, STATIC, TIMED, Link, Page, Recording, Spell, no_recording
from ..kernel.records import records

_END_BITS = 32


def _weight_so_far(weights: Array, degrees: Array) -> Array:
    """`Recording.weight_so_far`."""
    is_of_hub, degrees = np.repeat(degrees >= HUB, degrees), degrees[degrees >= HUB]
    sums = np.append(0, np.cumsum(weights[is_of_hub], dtype=np.longdouble))
    so_far = np.zeros(len(weights))
    so_far[is_of_hub] = sums[1:] - np.repeat(sums[np.cumsum(degrees) - degrees], degrees)
    return so_far


@made_once
def recorded_contacts(agents: AgentInputs) -> Recording:
    """An edge is a spell that never ends, and a timed contact one with no length."""
    assert agents.network is not None
    contacts, people = given_contacts(agents), len(agents.network.labels)
    holders = contacts["person"].ravel()
    # Sorting one number for each is several times as fast as a stable sort.
    ends = np.sort(holders.astype(np.int64) << _END_BITS | np.arange(len(holders))).astype(np.int32)
    degrees = np.bincount(holders, minlength=people)
    pages = records(Page, 1, people + 1)
    pages["stay"], pages["spell"][0, 1:] = np.arange(people + 1), np.cumsum(degrees)
    spells = records(Spell, len(ends))
    spells["partner"] = partners = holders[ends ^ 1]
    recording = no_recording()._replace(
        chapter_ends=np.full(1, math.inf), pages=pages, spells=spells
    )
    recording.contents.people, recording.contents.chapters = people, 1
    if has_timed_contacts(agents):
        recording.contents.contacts = TIMED
        spells["begin"] = spells["until"] = contacts["time"][ends >> 1]
        return recording._replace(contact_ends=ends)
    recording.contents.contacts = STATIC
    spells["begin"], spells["until"] = -math.inf, math.inf
    links = records(Link, len(ends))
    links["partner"], links["weight"] = partners, contacts["weight"].astype(np.float32)[ends >> 1]
    return recording._replace(links=links, weight_so_far=_weight_so_far(links["weight"], degrees))

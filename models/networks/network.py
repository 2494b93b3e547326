"""A user's own network or list of timed contacts, with people numbered from 0."""

import hashlib
import json
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import limits
from ..errors import InputError, shorten, unknown
from ..language.frozen import FrozenDict, FrozenList
from ..table import Array

# Format 2 adds `until`, and dates among labels and attributes. A network with neither is saved as
# format 1, so that its digest stays the same.
FORMATS = (1, 2)
_DATES = {"fadeout_datetime": datetime, "fadeout_date": date}


def _plain(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    for tag, kind in _DATES.items():
        if isinstance(value, kind):
            return {tag: value.isoformat()}
    return value.item() if isinstance(value, np.generic) else str(value)


def _revived(table: dict[str, Any]) -> Any:
    for tag, kind in _DATES.items():
        if len(table) == 1 and isinstance(table.get(tag), str):
            return kind.fromisoformat(table[tag])
    return table


def _hashable(label: Any) -> Hashable:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def kept_name(name: str, taken: Collection[str], others: Collection[str]) -> str:
    """A user's attribute becomes `given_state`, say, where a result has a `state` of its own."""
    kept = name
    while kept in taken or (kept != name and kept in others):
        kept = f"given_{kept}"
    return kept


def number_people(sources: Any, targets: Any, listed: Any) -> tuple[Any, Array]:
    """The labels, `listed` first and then in order of appearance, and each edge's two indices.

    Labels come and go as a pandas Index.
    """
    import pandas as pd

    codes, labels = listed.append([sources, targets]).factorize()
    if (codes < 0).any():
        raise InputError("a source or a target is missing")
    # That numbered all sources before any target, so number again, edge by edge.
    by_edge = codes[len(listed) :].reshape(2, -1).T
    codes, order = pd.factorize(np.append(codes[: len(listed)], by_edge))
    return labels.take(order), codes[len(listed) :].reshape(-1, 2)


def _kind_of(values: Any) -> str:
    return getattr(getattr(values, "dtype", None), "kind", "")


def days_since_1970(dates: Any) -> Array:
    return (np.array(dates, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "D")


def _numbers(values: Any, what: str) -> Array:
    """With NaN for a missing value."""
    if _kind_of(values) == "m" or (_kind_of(values) == "M" and what == "weight"):
        raise InputError(f"every {what} must be a number, not a date or a length of time")
    if _kind_of(values) == "M":
        return days_since_1970(values)
    try:
        return np.array(values if _kind_of(values) else list(values), float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"every {what} must be a number: {error}") from None


def _complete(values: Any, what: str) -> Array | None:
    if values is None:
        return None
    numbers = _numbers(values, what)
    if not np.all(np.isfinite(numbers)) or (what == "weight" and np.any(numbers < 0)):
        raise InputError(f"a {what} is missing, infinite or negative")
    return numbers


def _endings(until: Any, times: Any) -> Array | None:
    if until is None:
        return None
    if times is None:
        raise InputError("contacts that have an end also need a start")
    endings = _numbers(until, "end")
    missing = np.isnan(endings)
    if (_kind_of(until) == "M") != (_kind_of(times) == "M") and not missing.all():
        raise InputError("the starts and the ends must both be dates, or both be numbers")
    endings[missing] = np.inf
    return endings


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    labels: list[Hashable]
    ends: Array  # edge by 2
    weights: Array | None = None
    times: Array | None = None  # as given; in days since 1970 if `dated`
    dated: bool = False
    attributes: dict[str, list[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    from_file: bool = False
    has_header: bool = False  # whether the columns' own names gave their roles
    reading: Any = None  # how it was made from a graph given in Python
    until: Array | None = None  # each contact's end, like `times`; infinite if it has none

    def __post_init__(self) -> None:
        for array in (self.ends, self.weights, self.times, self.until):
            if array is not None:
                array.flags.writeable = False
        attributes = {name: FrozenList(values) for name, values in self.attributes.items()}
        vars(self).update(labels=FrozenList(self.labels), attributes=FrozenDict(attributes))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Network) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<network of {len(self.labels):,} people and {len(self.ends):,} edges>"

    @classmethod
    def from_arrays(
        cls,
        labels: Iterable[Hashable],
        ends: Any,
        *,
        weights: Any = None,
        times: Any = None,
        until: Any = None,
        attributes: Mapping[str, Iterable[Any]] | None = None,
        notes: Sequence[str] = (),
    ) -> "Network":
        """`ends` has a row for each edge, with two indices in `labels`.

        `times` and `until` are both numbers or both datetime64, in UTC if they had zones. A
        missing `until` means that the contact goes on. Each attribute has a value, or None, for
        each label.
        """
        labels, ends = list(labels), np.asarray(ends).reshape(-1, 2)
        if not labels:
            raise InputError("the network has nobody in it")
        limits.within(len(labels), limits.AGENTS, "people")
        if ends.size and (
            ends.dtype.kind not in "iu" or ends.min() < 0 or ends.max() >= len(labels)
        ):
            raise InputError("an edge has an end that is not among the people")
        network = cls(
            labels,
            ends.astype(np.int32),
            weights=_complete(weights, "weight"),
            times=_complete(times, "time"),
            until=_endings(until, times),
            dated=_kind_of(times) == "M",
            attributes={name: list(values) for name, values in (attributes or {}).items()},
            notes=tuple(notes),
        )
        _require_consistent(network)
        return network

    def pair_text(self, edge: int) -> str:
        """An edge's two people, for a message."""
        return " and ".join(shorten(self.labels[end]) for end in self.ends[edge])

    @cached_property
    def as_json(self) -> bytes:
        arrays = {name: getattr(self, name) for name in ("ends", "weights", "times")}
        if self.until is not None:
            arrays["until"] = np.where(np.isinf(self.until), np.array(None), self.until)
        content = {
            name: None if value is None else value.tolist() for name, value in arrays.items()
        }
        content |= {
            name: getattr(self, name) for name in ("labels", "dated", "attributes", "notes")
        }
        text = json.dumps(content, default=_plain)
        later = self.until is not None or any(f'{{"{tag}": ' in text for tag in _DATES)
        return f'{{"fadeout_network": {2 if later else 1}, {text[1:]}'.encode()

    @classmethod
    def from_json(cls, text: str) -> "Network":
        try:
            given = json.loads(text, object_hook=_revived)
            if given["fadeout_network"] not in FORMATS:
                raise ValueError("it has a later format")
            labels = list(map(_hashable, given["labels"]))
            if len(set(labels)) < len(labels):
                raise ValueError("a person is listed twice")
            parts = {name: given[name] for name in ("weights", "times", "attributes", "notes")}
            network = cls.from_arrays(labels, given["ends"], until=given.get("until"), **parts)
            return replace(network, dated=bool(given["dated"]))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"this is not a network that fadeout saved ({error})") from None

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.as_json).hexdigest()

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        exact = {label: index for index, label in enumerate(self.labels)}
        as_text = {str(label): index for label, index in exact.items() if type(label) is not str}
        return as_text | exact if as_text else exact

    def index_of(self, label: Hashable) -> int:
        """A file's labels are text, so 7 finds "7"; it does not find "007"."""
        for form in (_hashable(label), str(label)):
            if form in self._index:
                return self._index[form]
        problem = unknown("person", label, [str(known) for known in self.labels[:5000]])
        raise InputError(f"{shorten(label)} is not in the network: {problem}")

    def attribute(self, *names: str) -> list[Any] | None:
        """The first of these node attributes that there is, in any letter case."""
        known = {str(name).lower(): values for name, values in self.attributes.items()}
        return next((known[name] for name in names if name in known), None)


def _require_consistent(network: Network) -> None:
    for array in (network.weights, network.times, network.until):
        if array is not None and array.shape != (len(network.ends),):
            raise InputError("weights, times and ends must be one for each edge")
    if any(len(values) != len(network.labels) for values in network.attributes.values()):
        raise InputError("an attribute must have one value for each person")
    if network.until is not None and (backwards := network.until < network.times).any():
        pair = network.pair_text(int(backwards.argmax()))
        raise InputError(f"a contact of {pair} ends before it starts")

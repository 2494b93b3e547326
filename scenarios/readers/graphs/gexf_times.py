"""When a GEXF file's edges exist, and with what weight, as the GEXF 1.3 primer defines it.

Each edge becomes one plain edge for each stretch of time in which it has one weight.
"""

import copy
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import pairwise
from math import inf
from typing import NamedTuple
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

from ....models.errors import shorten
from ....models.networks.identities import Ask

_TIME_KEYS = ("start", "startopen", "end", "endopen", "timestamp", "timestamps", "intervals")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DAY = 86_400  # seconds


class Span(NamedTuple):
    """Up to `end` but not including it, unless it is an instant."""

    start: float
    end: float

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end or time == self.start

    def within(self, others: "list[Span]") -> "Iterator[Span]":
        for other in others:
            start = max(self.start, other.start)
            if self.holds(start) and (other.holds(start) or self.end == start == other.end):
                yield Span(start, min(self.end, other.end))


ALWAYS = Span(-inf, inf)


class _Clock:
    """Times as numbers, with dates as seconds since 1970."""

    def __init__(self, graph: Element) -> None:
        self.discrete = graph.get("timeformat") in ("integer", "int", "long")
        self.zone = graph.get("timezone")
        self.kinds: set[str] = set()
        self.earliest = inf

    def extent(self, text: str) -> Span:
        """A date lasts for its day, and a whole number until the next. Others are instants."""
        text = text.strip()
        if _DATE.match(text):
            moment = datetime.fromisoformat(text)
            if self.zone and not moment.tzinfo and not _DATE.fullmatch(text):
                moment = moment.replace(tzinfo=ZoneInfo(self.zone))
            kind = "dates with a zone" if moment.tzinfo else "dates"
            time = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
            length = _DAY if _DATE.fullmatch(text) else 0
        else:
            kind, time, length = "numbers", float(text), int(self.discrete)
        if abs(time) < inf:
            self.kinds.add(kind)
            self.earliest = min(self.earliest, time)
        if len(self.kinds) > 1:
            raise ValueError(f"it mixes {' and '.join(sorted(self.kinds))}")
        return Span(time, time + length)

    def text(self, time: float) -> str:
        if "numbers" in self.kinds:
            return repr(time)
        moment = datetime.fromtimestamp(time, UTC)
        return (moment.replace(tzinfo=None) if "dates" in self.kinds else moment).isoformat()

    def _interval(self, keys: dict[str, str]) -> Span:
        """Both bounds are included, unless they are the open ones of GEXF 1.2."""
        given = {key: self.extent(keys[key]) for key in _TIME_KEYS[:4] if keys.get(key)}
        start = given["startopen"].end if "startopen" in given else given.get("start", ALWAYS).start
        end = given["endopen"].start if "endopen" in given else given.get("end", ALWAYS).end
        if end < start or ("end" in given and given["end"].start < start):
            raise ValueError(f"{keys.get('end') or keys['endopen']} comes before its start")
        return Span(start, end)

    def spans(self, element: Element) -> list[Span]:
        if spells := [*element.findall("{*}spells/*"), *element.findall("{*}slices/*")]:
            return [span for spell in spells for span in self.spans(spell)]
        if stamps := element.get("timestamp") or element.get("timestamps"):
            return [self.extent(stamp) for stamp in stamps.strip("<[]> ").split(",")]
        if intervals := element.get("intervals"):
            bounds = (pair.strip("<[]> ").split(",") for pair in intervals.split(";"))
            return [self._interval({"start": start, "end": end}) for start, end in bounds]
        return [self._interval(element.attrib)]


Weighted = tuple[Span, str | None]


def _stretches(spell: Span, weights: list[Weighted]) -> list[Weighted]:
    """Cut wherever the weight changes. Where two weights overlap, the later to begin holds."""
    cuts = {time for span, _ in weights for time in span if spell.start < time < spell.end}
    latest_first = sorted(weights, key=lambda entry: entry[0])[::-1]
    stretches: list[Weighted] = []
    for start, end in pairwise([spell.start, *sorted(cuts), spell.end]):
        covering = (value for span, value in latest_first if span.start <= start <= end <= span.end)
        weight = next(covering, None)
        if stretches and stretches[-1][1] == weight:
            start = stretches.pop()[0].start
        stretches.append((Span(start, end), weight))
    return stretches


def _plain_edge(edge: Element, weight_values: list[Element]) -> Element:
    plain = copy.copy(edge)
    plain.attrib = {key: value for key, value in edge.items() if key not in _TIME_KEYS}
    plain[:] = [copy.copy(holder) for holder in edge.findall("{*}attvalues")]
    for holder in plain:
        holder[:] = [value for value in holder if value not in weight_values]
    return plain


def _weighted_spans(
    edge: Element, values: list[Element], limits: list[list[Span]], clock: _Clock
) -> list[Weighted]:
    weights = [(span, value.get("value")) for value in values for span in clock.spans(value)]
    spells = clock.spans(edge)
    for limit in limits:
        spells = [part for spell in spells for part in spell.within(limit)]
    stretches = [stretch for spell in spells for stretch in _stretches(spell, weights)]
    # What has no start has no weight yet, before the file's first time.
    before_all = (Span(-inf, clock.earliest), None)
    return [stretch for stretch in stretches if not (values and stretch == before_all)]


def split_edges(graph: Element, timed: bool, ask: Ask) -> None:
    """Rewrites the edges in place. A ValueError says that their times cannot be read."""
    clock, weight_ids, default = _Clock(graph), {"weight"}, None
    for attribute in graph.iterfind("{*}attributes[@class='edge']/*"):
        if "weight" in (attribute.get("title", "").lower(), attribute.get("id")):
            weight_ids.add(attribute.get("id", ""))
            default = attribute.findtext("{*}default")
    # An edge exists only while the network does, and both its people.
    whole = clock.spans(graph) if timed else [ALWAYS]
    present = {node.get("id"): clock.spans(node) for node in graph.iterfind(".//{*}node") if timed}
    for element in graph.iterfind(".//{*}edges//*"):
        clock.spans(element)  # to find the earliest time
    pieces: dict[Element, list[tuple[Element, Span]]] = {}
    for holder in graph.iterfind(".//{*}edges"):
        pieces[holder] = []
        for edge in holder:
            values = edge.findall("{*}attvalues/*")
            values = [value for value in values if value.get("for") in weight_ids]
            otherwise = default if values else edge.get("weight", default)
            people = edge.get("source"), edge.get("target")
            limits = [whole, *(present.get(person, [ALWAYS]) for person in people)]
            for span, weight in _weighted_spans(edge, values, limits, clock):
                if values and weight is None and not timed:
                    continue
                plain = _plain_edge(edge, values)
                if weight := weight or otherwise:
                    plain.set("weight", weight)
                elif values:
                    ask(
                        f"the edge of {' and '.join(map(shorten, people))} has a weight for only "
                        "part of its life. Give the attribute a <default>, such as 0"
                    )
                pieces[holder].append((plain, span))
    # With no start, a spell begins with the network.
    beginning = min(clock.earliest, 0 if "numbers" in clock.kinds else inf)
    for holder, edges in pieces.items():
        holder[:] = [edge for edge, _ in edges]
        for edge, span in edges if clock.kinds else ():
            edge.set("start", clock.text(max(span.start, beginning)))
            if span.end < inf:
                edge.set("end", clock.text(span.end))

"""A flow diagram as SVG. Boxes stand in a ring, so that no arrow has to pass through one."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..table import Array
from .flows import Flow, FlowChart, flow_chart

MOST_BOXES = 16
# In pixels.
_BOX = np.array([112.0, 54.0])
_LETTER, _LINE = 6.6, 14.0
_SPACING, _STUB, _BEND, _MARGIN = 235.0, 44.0, 17.0, 8.0
_LEAST_RADIUS = 200.0  # which leaves room for labels inside the ring
_FLATTENING = 0.72  # of the ring
_LABEL_LETTERS, _BOX_LETTERS, _MOST_LINES = 16, 18, 4
_DOTS, _DOT = 30, 8.0  # the squares that stand for an arrow, for labels to keep clear of
_PLACES = (0.5, 0.38, 0.62, 0.28, 0.72, 0.18, 0.82)  # along an arrow, at which its label may stand
_STUB_TURN = 0.55  # radians, by which the arrows in and out of a box are set apart
_INK, _WARM = "#333333", "#B84A00"
_FILLS = {True: "#FBE0CC", False: "#DCECF7"}  # by whether it is infected


class Drawing(NamedTuple):
    body: str
    corner: Array
    size: Array


def _wrapped(text: str, letters: int, most: int) -> list[str]:
    printable = "".join(letter for letter in text if letter.isprintable())
    return textwrap.wrap(printable, letters, max_lines=most, placeholder="…")


def _width(line: str) -> float:
    """Letters of East Asian scripts are about twice as wide."""
    return _LETTER * sum(2 if ord(letter) > 0x2E80 else 1 for letter in line)


def _ring(count: int) -> Array:
    """The centres, clockwise from the left."""
    radius = _SPACING / 2 / math.sin(math.pi / count) if count > 1 else 0.0
    if count > 2:
        radius = max(radius, _LEAST_RADIUS)
    angles = math.pi + 2 * math.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), _FLATTENING * np.sin(angles)])


def _crossings(order: list[str], flows: Sequence[Flow]) -> int:
    chords = {
        tuple(sorted((order.index(source), order.index(target))))
        for _, source, target, _ in flows
        if source in order and target in order
    }
    return sum(a < c < b < d for a, b in chords for c, d in chords)


def _untangled(order: list[str], flows: Sequence[Flow]) -> list[str]:
    """Move one box at a time round the ring, for as long as fewer arrows then cross."""
    while True:
        moves = [order]
        for box in order[1:]:
            others = [other for other in order if other != box]
            moves += [[*others[:at], box, *others[at:]] for at in range(1, len(order))]
        best = min(moves, key=lambda other: _crossings(other, flows))
        if best == order:
            return order
        order = best


def _unit(vector: Array) -> Array:
    return vector / np.hypot(*vector)


def _edge_of_box(centre: Array, towards: Array) -> Array:
    way = _unit(towards - centre)
    return centre + way / np.max(np.abs(way) / (_BOX / 2 + 3))


def _along(start: Array, bend: Array, end: Array, shares: Iterable[float]) -> list[Array]:
    return [(1 - t) ** 2 * start + 2 * t * (1 - t) * bend + t**2 * end for t in shares]


def _colour(flows: Sequence[Flow]) -> str:
    return _WARM if any(flow.is_contact for flow in flows) else _INK


class _Label(NamedTuple):
    flows: Sequence[Flow]
    spots: Sequence[Array]  # on its arrow, beside any of which it may stand
    away: Array  # the side on which it stands


class _Canvas:
    """The shapes so far, and the rectangles that labels should keep clear of."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.words: list[str] = []
        self.taken: list[tuple[Array, Array]] = []

    def _overlap(self, centre: Array, size: Array) -> float:
        """In whole dots, so that a graze of its own arrow does not move a label off the middle."""
        centres, sizes = np.transpose(self.taken, (1, 0, 2))
        shared = np.minimum((size + sizes) / 2 - np.abs(centre - centres), sizes).clip(0)
        return shared.prod(axis=1).sum() // _DOT**2

    def _text(self, centre: Array, lines: Sequence[str], look: str) -> None:
        top = centre[1] - _LINE * (len(lines) - 1) / 2 + 4
        self.words += [
            f'<text x="{centre[0]:.0f}" y="{top + _LINE * index:.0f}" {look}>{escape(line)}</text>'
            for index, line in enumerate(lines)
        ]

    def box(self, centre: Array, name: str, label: str, is_infected: bool) -> None:
        (x, y), (width, height) = centre - _BOX / 2, _BOX
        self.words.append(
            f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}" rx="8" '
            f'fill="{_FILLS[is_infected]}" stroke="{_INK}"/>'
        )
        below = _wrapped(label, _BOX_LETTERS, 2) if label != name else []
        shift = np.array([0, _LINE / 2])
        self._text(
            centre - shift * len(below), _wrapped(name, 13, 1), 'font-weight="bold" font-size="14"'
        )
        self._text(centre + shift, below, 'font-size="11"')
        self.taken.append((centre, _BOX))

    def arrow(self, start: Array, bend: Array, end: Array, flows: Sequence[Flow]) -> None:
        colour, way = _colour(flows), _unit(end - bend)
        side, back = np.array([-way[1], way[0]]) * 4.5, end - 10 * way
        start_at, bend_at, back_at, *head = (
            f"{x:.1f},{y:.1f}" for x, y in (start, bend, back, end, back + side, back - side)
        )
        self.lines.append(
            f'<path d="M{start_at} Q{bend_at} {back_at}" fill="none" stroke="{colour}" '
            f'stroke-width="{2.4 if colour == _WARM else 1.3}"/>'
            f'<polygon points="{" ".join(head)}" fill="{colour}"/>'
        )
        course = _along(start, bend, end, np.linspace(0, 1, _DOTS))
        self.taken += [(dot, np.full(2, _DOT)) for dot in course]

    def label(self, flows: Sequence[Flow], spots: Sequence[Array], away: Array) -> None:
        """Just to one side of the spot at which it covers least."""
        names = ", ".join(dict.fromkeys(flow.event for flow in flows))
        lines = _wrapped(names, _LABEL_LETTERS, _MOST_LINES) or [""]
        size = np.array([max(map(_width, lines)), _LINE * len(lines)])
        shift = away * (2 + np.abs(away) @ size / 2)
        centre = min((spot + shift for spot in spots), key=lambda at: self._overlap(at, size))
        halo = 'stroke="white" stroke-width="3" stroke-linejoin="round" paint-order="stroke"'
        self._text(centre, lines, f'font-size="12" fill="{_colour(flows)}" {halo}')
        self.taken.append((centre, size + _MARGIN))

    def drawing(self) -> Drawing:
        low = np.min([centre - size / 2 for centre, size in self.taken], axis=0) - _MARGIN
        high = np.max([centre + size / 2 for centre, size in self.taken], axis=0) + _MARGIN
        return Drawing("".join(self.lines + self.words), low, high - low)


def _between(
    canvas: _Canvas, source: Array, target: Array, flows: list[Flow], bends: bool
) -> _Label:
    way = _unit(target - source)
    side = np.array([way[1], -way[0]])
    bend = (source + target) / 2 + side * 2 * _BEND * bends
    start, end = _edge_of_box(source, bend), _edge_of_box(target, bend)
    canvas.arrow(start, bend, end, flows)
    is_inward = not bends and side @ bend < 0
    return _Label(flows, _along(start, bend, end, _PLACES), -side if is_inward else side)


def _with_outside(canvas: _Canvas, centre: Array, flows: list[Flow], leaves: bool) -> _Label:
    """Away from the ring's middle, but mostly up or down, to keep the diagram narrow."""
    is_level = abs(centre[1]) < 1  # with the ring's middle
    is_down = leaves if is_level else centre[1] > 0
    outward = math.pi / 2 if is_down else -math.pi / 2
    lean = math.copysign(_STUB_TURN, (centre[0] or 1) * -math.sin(outward))
    angle = outward + (lean if leaves or is_level else -lean / 2)
    way = np.array([math.cos(angle), math.sin(angle)])
    near = _edge_of_box(centre, centre + way)
    ends = [near, near + way * _STUB][:: 1 if leaves else -1]
    canvas.arrow(ends[0], (ends[0] + ends[1]) / 2, ends[1], flows)
    return _Label(flows, [near + way * _STUB], np.array([0, math.sin(outward)]))


def _drawn(model: Model, chart: FlowChart, boxes: list[str]) -> Drawing:
    canvas = _Canvas()
    centres = dict(zip(_untangled(boxes, chart.flows), _ring(len(boxes)), strict=True))
    for box, centre in centres.items():
        canvas.box(centre, box, model.layout.label(box), box in chart.infected)
    by_ends: dict[tuple[str | None, str | None], list[Flow]] = defaultdict(list)
    for flow in chart.flows:
        if flow.source != flow.target and (flow.source in centres or flow.target in centres):
            by_ends[flow.source, flow.target].append(flow)
    labels = []
    for (source, target), flows in sorted(by_ends.items(), key=lambda item: all(item[0])):
        if source and target:
            bends = (target, source) in by_ends
            labels.append(_between(canvas, centres[source], centres[target], flows, bends))
        else:
            labels.append(
                _with_outside(canvas, centres[str(source or target)], flows, bool(source))
            )
    for label in labels:
        canvas.label(*label)
    return canvas.drawing()


def _svg(drawings: Sequence[Drawing], title: str) -> str:
    """Side by side."""
    width = sum(drawing.size[0] for drawing in drawings)
    height = max(drawing.size[1] for drawing in drawings)
    left, groups = 0.0, []
    for body, corner, size in drawings:
        groups.append(
            f'<g transform="translate({left - corner[0]:.0f},{-corner[1]:.0f})">{body}</g>'
        )
        left += size[0]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" role="img" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{width:.0f}" height="{height:.0f}" font-family="sans-serif" text-anchor="middle">'
        f'<title>{escape(title)}</title><rect width="100%" height="100%" fill="white"/>'
        f"{''.join(groups)}</svg>"
    )


def _sentences(model: Model, chart: FlowChart) -> Iterator[str]:
    yield "People move along the arrows. Orange boxes are infected."
    if any(flow.is_contact for flow in chart.flows):
        yield "Thick arrows need contact with someone else."
    if any(None in (flow.source, flow.target) for flow in chart.flows):
        yield "Loose ends are arrivals and departures."
    if len(chart.boxes) < len(chart.box_of):
        split = [f"{name} ({len(levels)} levels)" for name, levels in model.layout.factors.items()]
        yield f"The boxes are split by {', '.join(split)}, into {len(chart.box_of):,} compartments."
    drawn = {flow.event for flow in chart.flows if flow.source != flow.target}
    if inside := dict.fromkeys(flow.event for flow in chart.flows if flow.event not in drawn):
        yield f"These leave people in their box: {', '.join(inside)}."
    programmes, followed = enumerate(model.all_programmes), model.compiled.followed
    left_out = [programme for index, programme in programmes if index not in followed]
    follows_up = model.notification or model.testing.retest_after
    if follows_up or any(programme.action in ("test", "treat") for programme in left_out):
        yield "Treatment after a test is not drawn."
    if moving := [programme.name for programme in left_out if programme.move]:
        yield f"The moves of these programmes are not drawn: {', '.join(moving)}."


class Diagram(NamedTuple):
    svg: str
    parts: list[str]  # the same, with an image for each set of boxes that no arrow joins
    caption: str


def diagram(model: Model) -> Diagram | None:
    """None if there are too many boxes to read."""
    chart = flow_chart(model)
    if len(chart.boxes) > MOST_BOXES:
        return None
    drawings = [_drawn(model, chart, boxes) for boxes in chart.parts()]
    title = f"Flows between {', '.join(chart.boxes)}"
    parts = [_svg([drawing], title) for drawing in drawings]
    return Diagram(_svg(drawings, title), parts, " ".join(_sentences(model, chart)))

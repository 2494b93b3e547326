"""Making room in a drawn chart, so that no name is cut off and no two ticks overlap."""

import textwrap
from itertools import pairwise
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# Characters to a line.
_LEGEND_LINE, _TICK_LINE, _X_LABEL_LINE, _Y_LABEL_LINE = 40, 20, 46, 30
_LOG_SCALE = "log\N{NO-BREAK SPACE}scale"
_LEGEND_INCHES = 0.55  # the height that a figure of the usual size can spare
_MARGIN_INCHES = 0.9  # below the axes, for the ticks and the label
_BAR_INCHES = 0.07
_GAP_POINTS = 5
_POINTS_AN_INCH = 72
_NARROWING = 6  # characters taken from a legend's line at each try


def _wrapped(text: str, width: int) -> str:
    return "\n".join(textwrap.fill(line, width) for line in text.split("\n"))


def _names_on_y(ax: "Axes") -> list["Text"]:
    """The ticks of an axis of names, as opposed to numbers."""
    from matplotlib.ticker import FixedLocator

    return ax.get_yticklabels() if isinstance(ax.yaxis.get_major_locator(), FixedLocator) else []


def wrap_labels(ax: "Axes") -> None:
    """A logarithmic axis also says that it is one."""
    for axis, line in ((ax.xaxis, _X_LABEL_LINE), (ax.yaxis, _Y_LABEL_LINE)):
        label = axis.label.get_text()
        if axis.get_scale() == "log" and label and not label.endswith(_LOG_SCALE):
            label += f", {_LOG_SCALE}"
        axis.label.set_text(_wrapped(label, line))
    if names := _names_on_y(ax):
        ax.set_yticks(ax.get_yticks(), [_wrapped(name.get_text(), _TICK_LINE) for name in names])


def fitted_legend(ax: "Axes", columns: int, **settings: Any) -> None:
    """A legend with as many of `columns` as fit within the width of the axes."""
    wrap_labels(ax)
    width = ax.get_window_extent().width
    if names := _names_on_y(ax):
        # Long names on the left will push the axes, and the legend with them, to the right.
        widest = max(name.get_window_extent().width for name in names)
        width = min(width, width * 1.2 - widest)
    line = _LEGEND_LINE
    while True:
        legend = ax.legend(ncols=columns, **settings)
        for text in legend.get_texts():
            text.set_text(_wrapped(text.get_text(), line))
        if legend.get_window_extent().width <= width or line <= _TICK_LINE // 2:
            return
        if columns > 1:
            columns -= 1
        else:
            line -= _NARROWING


def make_tall_enough(ax: Any) -> None:
    """For a figure of our own, which may grow to hold a long legend or many named bars."""
    figure = ax.figure
    legend = ax.get_legend()
    names = _names_on_y(ax)
    height = figure.get_figheight()
    above = legend.get_window_extent().height / figure.dpi if legend else 0
    needed = height + max(above - _LEGEND_INCHES, 0)
    if names:
        tallest = max(name.get_window_extent().height for name in names) / figure.dpi
        for_names = len(names) * (tallest + _GAP_POINTS / _POINTS_AN_INCH)
        for_bars = len(ax.patches) * _BAR_INCHES
        rows = 1.1 * max(for_names, for_bars)  # the axes leave a twentieth free at each end
        needed = max(needed, rows + above + _MARGIN_INCHES)
    figure.set_figheight(needed)


def arrange(ax: Any) -> None:
    """Put the axes where the figure's layout engine will, without drawing anything."""
    ax.figure.get_layout_engine().execute(ax.figure)


def _crowded(ax: "Axes") -> bool:
    low, high = sorted(ax.get_xlim())
    ticks = zip(ax.get_xticks(), ax.get_xticklabels(), strict=False)
    boxes = [
        text.get_window_extent() for at, text in ticks if low <= at <= high and text.get_text()
    ]
    gap = _GAP_POINTS * ax.figure.dpi / _POINTS_AN_INCH
    boxes.sort(key=lambda box: box.x0)
    return any(left.x1 + gap > right.x0 for left, right in pairwise(boxes))


def separate_ticks(ax: "Axes") -> bool:
    """Use fewer numbers along the bottom, or else turn the ticks. Gives whether any changed."""
    from matplotlib.ticker import MaxNLocator

    if not (ax.axison and _crowded(ax)):
        return False
    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        for bins in range(6, 1, -1):
            locator.set_params(nbins=bins)
            if not _crowded(ax):
                return True
    ax.tick_params(axis="x", labelrotation=90)
    return True

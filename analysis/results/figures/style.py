"""The one style of every figure. Matplotlib is imported only when something is drawn."""

import io
import threading
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any
from unicodedata import bidirectional

from ..parts import Chart
from . import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
else:
    Axes = Any

# Okabe and Ito's colours, which stay distinct with colour blindness.
BLACK, BLUE, VERMILION, GREEN = "#000000", "#0072B2", "#D55E00", "#009E73"
ORANGE, PURPLE, SKY, GREY = "#E69F00", "#CC79A7", "#56B4E9", "#888888"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
DASHES = ("-", "--", "-.", ":")
MARKERS = ("o", "s", "D", "^")
HATCHES = (None, "///", "...", "xxx")
YEARS = "Time (years)"
_FONT = "DejaVu Sans"  # Matplotlib's own
_HAIR = 1e-6  # years

_DRAWING = threading.Lock()  # Matplotlib's settings are global, and the app draws from threads
_SETTINGS: Any = {
    "figure.figsize": (5.4, 3.7),  # so that on a phone its words are about 12 pixels high
    "font.size": 12.5,
    "legend.fontsize": 12,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.7,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.frameon": False,
    "axes.titlesize": 13,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 2.2,
    "image.cmap": "cividis",
}


def literal(text: object) -> str:
    """A user's words as a label: not typeset as mathematics, and not hidden from the legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def series_style(position: int) -> dict[str, Any]:
    """Lines differ in dash as well as colour, and no two of the first 32 look alike."""
    dash = DASHES[(position + position // len(SERIES)) % len(DASHES)]
    return {"color": SERIES[position % len(SERIES)], "linestyle": dash}


def once_colours_repeat(position: int, choices: Sequence[Any]) -> Any:
    """The marker or hatch that tells a series from earlier ones of its colour."""
    return choices[position // len(SERIES) % len(choices)]


def round_ticks(axis: "Axis", whole: bool = False) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))


def as_percent(axis: "Axis") -> None:
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.6g}%"))


def logarithmic(ax: Axes, axis: str = "x") -> None:
    """A log scale labelled 0.1, 1, 10, which reads better from afar than powers do."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

    ax.set(**{f"{axis}scale": "log"})
    line = getattr(ax, f"{axis}axis")
    low, high = sorted(line.get_data_interval())
    line.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    line.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.7g}"))
    line.set_minor_locator(NullLocator())


def legend_above(ax: Axes, columns: int = 3, handles: Sequence[Any] | None = None) -> None:
    """Above the axes, where it cannot cover data."""
    layout.fitted_legend(
        ax, columns, handles=handles, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0.2
    )


def in_calendar(chart: Chart, start: float | None) -> Chart:
    """The same chart, with any axis of time labelled in calendar years from `start` on."""
    if start is None:
        return chart

    def draw(ax: Axes) -> None:
        from matplotlib.ticker import MaxNLocator

        chart.draw(ax)
        if ax.get_xlabel() == YEARS:
            low, high = ax.get_xlim()
            ticks = MaxNLocator(6, steps=[1, 2, 5, 10], integer=high - low > 2)
            years = ticks.tick_values(low + start, high + start)
            years = [year for year in years if low - _HAIR <= year - start <= high + _HAIR]
            ax.set_xticks([year - start for year in years], [f"{year:.7g}" for year in years])
            ax.set_xlabel("Year")

    return Chart(chart.name, chart.caption, draw)


def _letters_in(drawing: "Axes | Figure") -> set[str]:
    from matplotlib.text import Text

    return {letter for text in drawing.findobj(Text) for letter in text.get_text()}


def _missing(letters: set[str]) -> set[int]:
    """The code points of those that Matplotlib's own font lacks."""
    from matplotlib.font_manager import findfont, get_font

    printable = {ord(letter) for letter in letters if letter.isprintable()}
    return printable - get_font(findfont(_FONT)).get_charmap().keys()


def _find_fonts(ax: Axes) -> None:
    """Give any letters that Matplotlib's own font lacks to the installed fonts that have them."""
    from matplotlib.font_manager import fontManager, get_font
    from matplotlib.text import Text

    missing = _missing(_letters_in(ax))
    families = [_FONT]
    for font in fontManager.ttflist if missing else ():
        if "Last Resort" not in font.name and (
            has := missing & get_font(font.fname).get_charmap().keys()
        ):
            families.append(font.name)
            missing -= has
    for text in ax.findobj(Text) if len(families) > 1 else ():
        text.set_fontfamily(families)


def draw(chart: Chart, ax: "Axes | None") -> Axes:
    import matplotlib
    from matplotlib import pyplot

    # This loads the backend. Inside the context, a notebook's would lose its settings.
    pyplot.draw_if_interactive()
    with matplotlib.rc_context(_SETTINGS):
        is_new_figure = ax is None
        if ax is None:
            ax = pyplot.figure(layout="constrained").add_subplot()
        chart.draw(ax)
        _find_fonts(ax)
        layout.wrap_labels(ax)
        if is_new_figure:
            layout.make_tall_enough(ax)
            layout.arrange(ax)
        layout.separate_ticks(ax)
    return ax


def _needs_a_browser(letters: set[str]) -> bool:
    """For letters that Matplotlib's own font lacks, or that it would not join or turn round."""
    return bool(_missing(letters)) or any(
        bidirectional(letter) in ("R", "AL") for letter in letters
    )


def as_image(chart: Chart) -> tuple[str, bytes]:
    """Its media type and content: PNG, or SVG with live text if that needs the browser's fonts."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    image = io.BytesIO()
    settings = _SETTINGS | {"figure.constrained_layout.use": False, "svg.fonttype": "none"}
    with _DRAWING, matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # One pass of tight layout takes half the time of constrained layout.
        figure = Figure(dpi=150)
        canvas = FigureCanvasAgg(figure)
        ax = figure.add_subplot()
        chart.draw(ax)
        layout.wrap_labels(ax)
        layout.make_tall_enough(ax)
        ticks = list(ax.get_yticks())
        figure.tight_layout(pad=0.4)
        # Taller axes may get finer ticks, whose wider labels would push the axis's name out.
        if layout.separate_ticks(ax) or list(ax.get_yticks()) != ticks:
            figure.tight_layout(pad=0.4)
        if _needs_a_browser(_letters_in(figure)):
            figure.savefig(image, format="svg")
            return "svg+xml", image.getvalue()
        canvas.print_png(image, pil_kwargs={"compress_level": 4})
    return "png", image.getvalue()

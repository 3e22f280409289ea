"""What all figures share: styles, axes, and their form on a page."""

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from raysched.arrays import Floats
from raysched.report.figures.colours import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY
from raysched.report.figures.picture import Picture
from raysched.report.figures.time_axis import TimeAxis

# Dashes tell policies apart in print.
POLICY_STYLES: dict[str, dict[str, Any]] = {
    "none": {"color": GREY, "linestyle": "-"},
    "pro_rata": {"color": ORANGE, "linestyle": "--"},
    "by_incidence": {"color": PINK, "linestyle": ":"},
    "by_susceptibles": {"color": GREEN, "linestyle": "-."},
    "given": {"color": RED, "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "last_week": {"color": "#882255", "linestyle": (0, (2, 2))},
    "unlimited": {"color": "#332288", "linestyle": (0, (6, 2))},
    "nominal": {"color": SKY, "linestyle": (0, (1, 1))},
    "stochastic": {"color": BLUE, "linestyle": "-"},
}
_OTHER_COLOURS = (
    "#000000",
    "#AA4499",
    "#999933",
    "#117733",
    "#44AA99",
    "#882255",
    "#88CCEE",
)  # of Paul Tol's palette
# Inches. Panels sit side by side on a desktop, and one below another on a phone, at full size.
PANEL, SMALL = (4.3, 3.0), (2.15, 1.65)
MOST_PANELS = 8  # small ones of one kind; the page lets the reader pick any other place
_STYLE: Any = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "raysched",
    "text.parse_math": False,  # a region may be called $x$
}
_LOCK = threading.RLock()  # matplotlib's settings are global


def policy_style(name: str, policies: Iterable[str]) -> dict[str, Any]:
    """The colour and the dashes of a policy.

    A study's own baselines are told apart by their place among the `policies`.
    """
    if name in POLICY_STYLES:
        return POLICY_STYLES[name]
    at = [each for each in policies if each not in POLICY_STYLES].index(name)
    return {
        "color": _OTHER_COLOURS[at % len(_OTHER_COLOURS)],
        "linestyle": (0, (3 + at % 3 * 2, 1)),
    }


def compact(value: float, position: Any = None) -> str:
    """1,200,000 as 1.2M."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:.6g}{suffix}"
    return f"{value:.6g}"


@contextmanager
def styled() -> Iterator[None]:
    with _LOCK, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's browser draws the text
        yield


def label(axes: Axes, title: str, x: str, y: str, ticks: int = 5) -> None:
    axes.set(title=title, xlabel=x, ylabel=y)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(compact))


def picture(
    name: str,
    title: str,
    x: str | TimeAxis,
    y: str,
    draw: Callable[[Axes], Any],
    size: tuple[float, float] = PANEL,
    margins: tuple[float, float, float, float] | None = None,
) -> Picture:
    """Draw one panel, with axes labelled `x` and `y`, on which `draw` has drawn.

    `margins` are the inches to the left of the axes, below, to the right and above; by default they are
    fitted.
    """
    small = size == SMALL
    # Automatic layout draws a figure twice, which many small panels cannot afford.
    margins = (0.6, 0.43, 0.2, 0.24) if small else margins
    with styled():
        figure = Figure(figsize=size, layout=None if margins else "constrained")
        axes = figure.add_subplot()
        if margins:
            left, bottom, right, top = np.divide(margins, [*size, *size])
            figure.subplots_adjust(left, bottom, 1 - right, 1 - top)
        label(
            axes, "" if small else title, x if isinstance(x, str) else x.title, y, 3 if small else 5
        )
        if small:
            figure.text(0.04, 0.9, shortened(title, 27))
        draw(axes)
        if isinstance(x, TimeAxis):
            _date(axes, x, small)
        buffer = io.BytesIO()
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return Picture(name, title, buffer.getvalue(), small)


def _date(axes: Axes, axis: TimeAxis, small: bool) -> None:
    low, high = axes.get_xlim()
    ticks = axis.ticks(low, high, 3 if small else 5)
    if small and axis.start:  # which has room for three months, or for two dates
        are_months = all(text.startswith("1 ") for _, text in ticks)
        ticks = [(day, x[2:]) for day, x in ticks] if are_months else axis.ticks(low, high, 2)
    axes.set_xticks([day for day, _ in ticks], [text for _, text in ticks], fontsize=8.5)
    marks = axis.marks(low, high)
    for at, (day, _) in enumerate(marks):
        axes.axvline(day, color=GREY, linewidth=0.7, linestyle="--" if at else ":")
    if marks and not small:
        # The marks are named above the axes, so that their names hide no data.
        axes.set_title(axes.get_title("left"), pad=17)
        for at, (day, text) in enumerate(marks):
            share = (day - low) / (high - low)
            side = "left" if share < 0.25 else "right" if share > 0.75 else "center"
            if len(marks) > 1 and marks[1][0] - marks[0][0] < 0.4 * (high - low):
                side = "left" if at else "right"
            place = axes.get_xaxis_transform()
            axes.text(
                day,
                1.01,
                f" {text} ",
                transform=place,
                ha=side,
                va="bottom",
                fontsize=8,
                color=GREY,
                in_layout=False,
            )
    axes.set_xlim(low, high)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def band(
    axes: Axes, day: Floats, low: Floats, high: Floats, color: str = BLUE, alpha: float = 0.2
) -> None:
    if len(day) > 1:
        axes.fill_between(day, low, high, color=color, alpha=alpha, linewidth=0)
    else:
        axes.vlines(day, low, high, color=color, alpha=alpha, linewidth=4)


def dots(axes: Axes, day: Floats, values: Floats, color: str = "black") -> None:
    axes.plot(day, values, "o", color=color, markersize=1.8 if len(day) > 40 else 2.8)


def legend_below(axes: Axes, columns: int = 2) -> None:
    assert isinstance(axes.figure, Figure)
    axes.figure.legend(loc="outside lower center", ncols=columns)


def named_rows(axes: Axes, names: list[str]) -> None:
    """Label the vertical axis with one name a row, the first on top."""
    axes.set_yticks(range(len(names)), [shortened(name, 23) for name in names], fontsize=8.5)
    axes.set_ylim(len(names) - 0.5, -0.5)


def rows_size(rows: int) -> tuple[float, float]:
    return PANEL[0], max(PANEL[1], 1.4 + 0.16 * rows)

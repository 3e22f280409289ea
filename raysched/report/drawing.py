"""What all figures share: colours, axes, and their form on a page."""

import base64
import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

# Okabe and Ito's palette, which colour-blind readers can tell apart; dashes help in print.
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#555555",
)  # fmt: skip
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY)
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
_OTHER_COLOURS = ("#000000", "#AA4499", "#999933", "#117733", "#44AA99")  # of Paul Tol's palette
# Inches. Panels sit side by side on a desktop, and one below another on a phone, at full size.
PANEL, SMALL = (4.3, 3.0), (2.15, 1.65)
MOST_PANELS = 24  # of one kind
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


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    svg: bytes
    small: bool

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


def policy_style(name: str, policies: Iterable[str]) -> dict[str, Any]:
    """A study's own baselines are told apart by their place among the `policies`."""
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
    x: str,
    y: str,
    draw: Callable[[Axes], Any],
    size: tuple[float, float] = PANEL,
) -> Picture:
    """One panel, with axes labelled `x` and `y`, on which `draw` has drawn."""
    small = size == SMALL
    with styled():
        # Automatic layout draws a figure twice, which hundreds of small panels cannot afford.
        figure = Figure(figsize=size, layout=None if small else "constrained")
        axes = figure.add_axes((0.28, 0.26, 0.64, 0.6)) if small else figure.add_subplot()
        label(axes, "" if small else title, x, y, 3 if small else 5)
        if small:
            figure.text(0.04, 0.9, title if len(title) < 28 else f"{title[:26]}…")
        draw(axes)
        buffer = io.BytesIO()
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        )
    return Picture(name, title, buffer.getvalue(), small)


def legend_below(axes: Axes, columns: int = 2) -> None:
    assert isinstance(axes.figure, Figure)
    axes.figure.legend(loc="outside lower center", ncols=columns)


def named_rows(axes: Axes, names: list[str]) -> None:
    """Label the vertical axis with one name a row, the first on top."""
    axes.set_yticks(
        range(len(names)), [x if len(x) < 24 else f"{x[:22]}…" for x in names], fontsize=8.5
    )
    axes.set_ylim(len(names) - 0.5, -0.5)


def rows_size(rows: int) -> tuple[float, float]:
    return PANEL[0], max(PANEL[1], 1.4 + 0.16 * rows)

"""The panels of some series: a large one for each total, and small ones for a few places."""

from collections.abc import Callable, Sequence
from functools import partial

from matplotlib.axes import Axes

from raysched.model.strata import ALL_REGIONS
from raysched.phrases import capitalised
from raysched.report.figures.drawing import MOST_PANELS, PANEL, SMALL, Picture, picture
from raysched.report.figures.series import Drawn
from raysched.report.figures.time_axis import TimeAxis
from raysched.report.text import names
from raysched.tables import Columns, Summary


def panels(
    summary: Summary,
    name: str,
    drawn: Sequence[Drawn],
    axis: TimeAxis,
    draw: Callable[[Drawn, str, Axes], None],
    choose: Callable[[dict[str, Columns], int], list[str]],
) -> tuple[list[Picture], list[Picture]]:
    """The totals' panels, and the places'. `draw` draws a series in a place, and `choose` picks so many places."""
    totals, regional = list[Picture](), list[Picture]()
    for each in drawn:
        called, places = names.plain(summary, each.name), dict(each.places)
        if places.pop(ALL_REGIONS, None):
            title = capitalised(called) + (", in all" if places else "")
            file, drawer = f"{name}_total_{len(totals) + 1}", partial(draw, each, ALL_REGIONS)
            totals.append(picture(file, title, axis, each.unit, drawer, PANEL))
        for place in choose(places, MOST_PANELS // min(len(drawn), 2)):
            title = f"{called}: {place}" if len(drawn) > 1 else place
            file, unit = f"{name}_{len(regional) + 1}", each.unit.removeprefix("reported ")
            regional.append(picture(file, title, axis, unit, partial(draw, each, place), SMALL))
    return totals, regional

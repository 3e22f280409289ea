"""Which figures a run has. Each set of them is a task."""

import importlib
from typing import NamedTuple

from raysched.context import Backend, Context
from raysched.report.figures.picture import Picture
from raysched.report.results import Results


class _Set(NamedTuple):
    needs: tuple[str, ...]  # any one of these entries of the summary
    function: str  # by name, since matplotlib is slow to import and the driver may not need it
    parts: tuple[str, ...]  # of the page; one for each list of pictures that it returns
    arguments: tuple[str, ...] = ()


# Those that take longest are first.
_SETS = (
    _Set(("policies",), "outcome_figures.curves", ("curves", "regional")),
    _Set(("forecast",), "forecast_figures.forecast", ("forecast", "forecast_regions")),
    _Set(("backtest",), "forecast_figures.backtest", ("backtest", "backtest_regions")),
    _Set(("stages",), "inference_figures.posterior", ("marginals", "traces")),
    _Set(("stages",), "inference_figures.fit", ("fit", "fit_regions")),
    _Set(
        ("replay",), "inference_figures.fit", ("hindsight", "hindsight_regions"), ("hindsight_fit",)
    ),
    _Set(("forecast",), "forecast_figures.reproduction", ("reproduction",)),
    _Set(("update",), "weekly_figures.review", ("review",)),
    _Set(("policies",), "outcome_figures.convergence", ("search",)),
)
_OF_DAILY_DOSES = (
    _Set(("policies", "replay"), "plan_figures.plan", ("plan",)),
    _Set(("replay",), "weekly_figures.replay", ("replay",)),
    _Set(("policies",), "analysis_figures.analyses", ("analyses",)),
)
_OF_A_RESPONSE = (
    _Set(("policies",), "response_figures.campaigns", ("plan",)),
    _Set(("replay",), "response_figures.replay", ("replay",)),
)


def draw_figures(results: Results, backend: Backend) -> dict[str, list[Picture]]:
    """The pictures for each part of the page."""
    of_decision = _OF_A_RESPONSE if results.is_response else _OF_DAILY_DOSES
    sets = [each for each in (*_SETS, *of_decision) if results.summary.keys() & each.needs]
    drawn = Context(backend, 0).map(_draw, [(results, each) for each in sets])
    return {part: pictures for each in drawn for part, pictures in each.items()}


def _draw(results: Results, wanted: _Set) -> dict[str, list[Picture]]:
    module, name = wanted.function.split(".")
    found = getattr(importlib.import_module(f"{__package__}.{module}"), name)(
        results, *wanted.arguments
    )
    return dict(zip(wanted.parts, found if len(wanted.parts) > 1 else [found], strict=True))

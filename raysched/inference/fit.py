"""The result of inference, by whatever method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.model.drift import Path, without_paths
from raysched.model.variables import Layout, Variable
from raysched.tables import Columns, Summary

_FEWEST_TO_HOLD_OUT = 200  # of draws from elsewhere
MOST_DROPPED = 0.05  # the share of futures without a solution, beyond which the model is at fault


@dataclass(frozen=True)
class Fit:
    """A posterior's draws, with their checks.

    `draws` and `held_out` are (draws, layout.size), chain after chain.
    """

    layout: Layout
    draws: Floats
    chain: Ints  # of each draw
    held_out: Floats
    mode: Floats
    day: int | None  # on which the data end, if that is known
    summary: Summary
    bands: Columns = field(default_factory=dict)  # the observations, with predictive intervals
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None  # why no plan should rest on this

    def only(self, is_kept: Bools) -> "Fit":
        """This fit with some of its draws. `is_kept` runs over the draws, and then the held-out ones."""
        drawn, spare = np.split(is_kept, [len(self.draws)])
        return replace(
            self, draws=self.draws[drawn], chain=self.chain[drawn], held_out=self.held_out[spare]
        )

    @property
    def table(self) -> Columns:
        return {"chain": self.chain, **dict(zip(self.layout.labels, self.draws.T, strict=True))}


def describe_parameters(layout: Layout, draws: Floats, mode: Floats, **more: Floats) -> Summary:
    """The figures of each unknown but the values of paths, which are too many."""
    shown = without_paths(layout)
    columns = layout.columns_of(shown)
    layout, draws, mode = shown, draws.take(columns, axis=1), mode[columns]
    more = {name: values[columns] for name, values in more.items()}
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    figures = {"mean": draws.mean(axis=0), "mode": mode, "sd": draws.std(axis=0)}
    figures |= {"q05": low, "q95": high, **more}
    return {
        label: {name: float(values[column]) for name, values in figures.items()}
        for column, label in enumerate(layout.labels)
    }


def fit_from_draws(layout: Layout, given: Floats, held_out: int | None) -> Fit:
    """Draws from elsewhere. Their last tenth is held out, and their mean stands in for the mode."""
    if held_out is None:
        held_out = min(len(given) // 10, 4000) if len(given) >= _FEWEST_TO_HOLD_OUT else 0
    draws, spare = np.split(given, [max(len(given) - held_out, 1)])
    mean = draws.mean(axis=0)
    summary = {"method": "given", "draws": len(draws), "rhat_max": None, "ess_min": None}
    summary["parameters"] = describe_parameters(layout, draws, mean)
    return Fit(layout, draws, np.zeros(len(draws), int), spare, mean, None, summary)


def dropped(count: int, among: int, product: str) -> str:
    """The warning for futures that are left out of a forecast or a plan."""
    return (
        "Futures without a finite solution, or with a negative compartment at the start, are left out of "
        f"the {product}: {count:,} of {among:,}. They "
        "are likely to be the most extreme ones, so tighten the priors if the worst cases matter."
    )


def with_longer_paths(fit: Fit, paths: Sequence[Path], days: int, rng: np.random.Generator) -> Fit:
    """A fit whose paths of drift reach into the future.

    Each draw's paths go on at random through the first `days` days; the mode's fade away.
    """
    values = np.vstack([fit.mode, fit.draws, fit.held_out])
    is_random = (np.arange(len(values)) > 0)[:, None]
    variables, parts = [], []
    for variable in fit.layout:
        part = values[:, fit.layout.columns(variable.name)]
        path = next((path for path in paths if path.name == variable.name), None)
        if path and path.variable(days).size > variable.size:
            size, persistence = (
                values[:, fit.layout.columns(x)] for x in (path.size, path.persistence)
            )
            part = path.continued(part, size * is_random, persistence, days, rng)
            variables.append(Variable(path.name, path.variable(days).axes))
        else:
            variables.append(variable)
        parts.append(part)
    mode, draws, held_out = np.split(np.hstack(parts), [1, 1 + len(fit.draws)])
    return replace(
        fit, layout=Layout(tuple(variables)), draws=draws, held_out=held_out, mode=mode[0]
    )

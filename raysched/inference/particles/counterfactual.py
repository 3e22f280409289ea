"""The outbreak that a fit with chance has seen, had other doses been given.

Futures with new luck need not reach the regions that the real outbreak reached. So chance is kept as it fell. In
each week and stratum, a draw's infections are multiplied by the ratio of those that the model expects under the
other doses to those that it expects under the real ones. Each course is then carried through the week by the
model's equations, with its infections spread evenly over the days.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.inference.fit import Fit
from raysched.kernel.curves import Curves
from raysched.kernel.doses.dosing import Dosing
from raysched.model import functions
from raysched.model.drift import PERIOD
from raysched.model.dynamics import Dynamics, Input, state_of, states_in
from raysched.model.equations import Output
from raysched.model.strata import Axis
from raysched.model.variables import Layout, Variable

_FAINT = (
    1e-9  # a hazard, so that where no infection is expected the ratio is that of the people at risk
)


class Counterfactual:
    """The draws of a fit that counted its infections. Doses are (days from day 0, columns of a plan).

    `dynamics` and `layout` are those of scenarios whose infections are given, as `under` makes them.
    """

    def __init__(self, fit: Fit, dynamics: Dynamics, dosing: Dosing, given: Floats) -> None:
        self._fit, self._given, self._steps = fit, given, fit.summary["steps"]
        self._by_day, natural = states_in(fit.layout), dynamics.with_chance(None)
        self._flows, strata = list(natural.model.counters), dynamics.strata
        counters = [x.name for x in natural.model.counters.values()]
        first, last = self._by_day[min(self._by_day)], self._by_day[max(self._by_day)]
        self._first, self._last = (
            Layout(tuple(x for x in each if state_of(x) not in counters)) for each in (first, last)
        )
        counts = [
            [fit.draws[:, fit.layout.columns(f"{name}@{day}")] for name in counters]
            for day in self._by_day
        ]
        self._infections = np.diff(counts, axis=0).swapaxes(1, 2)  # (weeks, draws, flows, strata)
        weeks = Axis(PERIOD, ("0", *map(str, list(self._by_day)[1:-1])))
        self._paths = [Variable(f"_given_{flow}", (weeks, *strata.axes)) for flow in self._flows]
        self._parameters = fit.layout.select(dynamics.variable_names)
        self.layout = self._parameters + self._first + Layout(tuple(self._paths))
        self.dynamics = _with_given_infections(natural, self._paths)
        sources = [
            sp.Symbol(source) if (source := natural.model.ends[x][0]) else 0 for x in self._flows
        ]
        expected = [
            Output(x + _FAINT * y, integrated=True)
            for x, y in zip(self._flows, sources, strict=True)
        ]
        self._expected = Curves(natural, expected, self.layout, dosing.from_day_0)
        states = [Output(sp.Symbol(state_of(x))) for x in self._first]
        self._onward = Curves(self.dynamics, states, self.layout, dosing.from_day_0)

    def under(self, doses: Floats) -> Floats:
        """The draws under these doses, as scenarios in `layout`."""
        return self._course(doses, self._real[0])[1]

    def fit_under(self, doses: Floats) -> Fit:
        """The fit whose only state is that at the end of the data, had these doses been given."""
        fit, earlier = self._fit, {x.name for each in self._by_day.values() for x in each}
        layout = Layout(tuple(x for x in fit.layout if x.name not in earlier)) + self._last
        draws, mode = (x[..., fit.layout.columns_of(layout)] for x in (fit.draws, fit.mode))
        end = max(self._by_day)
        if not np.array_equal(doses[:end], self._given[:end]):
            # The equations say only how the two courses differ. That is applied to the filter's own state.
            real, other, at = (
                self._real[2],
                self._course(doses, self._real[0])[2],
                layout.columns_of(self._last),
            )
            shrunk = draws[:, at] * np.maximum(other, 0) / np.maximum(real, 1e-300)
            draws[:, at] = np.where(other < real, shrunk, draws[:, at] + other - real)
            mode[at] = draws[:, at].mean(axis=0)
        return replace(fit, layout=layout, draws=draws, mode=mode, held_out=draws[:0])

    @cached_property
    def _real(self) -> tuple[Floats, Floats, Floats]:
        return self._course(self._given, None)

    def _course(
        self, doses: Floats, really_expected: Floats | None
    ) -> tuple[Floats, Floats, Floats]:
        """Each week's expected infections; the scenarios, with their infections; and their last state."""
        known = self._fit.draws[:, self._fit.layout.columns_of(self._parameters + self._first)]
        scenarios = np.pad(known, [(0, 0), (0, self.layout.size - known.shape[1])])
        state, expected = self.layout.columns_of(self._first), np.empty(self._infections.shape)
        paths = self.layout.columns_of(Layout(tuple(self._paths))).reshape(
            len(self._paths), len(expected), -1
        )
        for week, (first, last) in enumerate(pairwise(self._by_day)):
            interval = np.array([float(last)]), self._steps, doses, first
            expected[week] = np.maximum(self._expected.solve(scenarios, *interval)[:, 0], 0)
            ratio = 1.0
            if really_expected is not None:
                ratio = (expected[week] + _FAINT**2) / (really_expected[week] + _FAINT**2)
            scenarios[:, paths[:, week]] = ratio * self._infections[week] / (last - first)
            scenarios[:, state] = self._onward.solve(scenarios, *interval).reshape(
                len(scenarios), -1
            )
        last_state, scenarios[:, state] = scenarios[:, state], known[:, state]
        return expected, scenarios, last_state


def _with_given_infections(dynamics: Dynamics, paths: list[Variable]) -> Dynamics:
    """The dynamics in which each counted flow is a path, but takes no more people a day than are there."""
    model, rates = dynamics.model, dict(dynamics.model.rates)
    for flow, path in zip(model.counters, paths, strict=True):
        source, given = model.ends[flow][0], sp.Symbol(path.name)
        rates[flow] = functions.minimum(given, sp.Symbol(source)) if source else given
    unknown = np.full(len(dynamics.strata), np.nan)
    model = replace(model, rates=rates, parameters=(*model.parameters, *(x.name for x in paths)))
    inputs = {**dynamics.inputs, **{x.name: Input.constant(x.name, unknown) for x in paths}}
    return replace(dynamics, model=model, inputs=inputs)

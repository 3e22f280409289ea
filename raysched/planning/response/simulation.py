"""A problem with a response, as the simulation of its policies."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.kernel.binding import bind
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.kernel.response.course import KNOWN, Doses, Reporting
from raysched.kernel.response.rulebook import FEATURES, Rulebook
from raysched.kernel.response.simulator import Observer, ResponseSimulation, Scaled
from raysched.model.dynamics import RECENT, first_day, luck_column
from raysched.model.equations import Output
from raysched.model.strata import Strata
from raysched.model.variables import Layout
from raysched.planning.problem import Problem, Solver
from raysched.planning.response.campaigns import Response, Watch
from raysched.scenarios.ensemble import EnsembleLayout, EnsembleSimulation
from raysched.scenarios.simulation import Simulation


def rulebook_of(response: Response, strata: Strata, features: Floats | None = None) -> Rulebook:
    """What a response's rules know. Without `features`, they have only the constant."""
    if features is None:
        features = np.zeros((len(FEATURES), len(response.days), len(strata.regions)))
        features[FEATURES.index("constant")] = 1
    links = sparse.csr_array(strata.mixing[0] * (1 - np.eye(len(strata.regions))))
    return Rulebook(response.limits, strata.regional_population, links, response.reported, features)


def simulation_of(
    problem: Problem, rulebook: Rulebook, layout: Layout, solver: Solver
) -> Simulation:
    """The simulation in which each scenario is solved by its member's model. No rule knows which that is."""
    if not isinstance(layout, EnsembleLayout):
        return own_simulation(problem, rulebook, layout, solver)
    members = [
        own_simulation(problem.of_member(x), rulebook, own, solver)
        for x, own in layout.members.items()
    ]
    return EnsembleSimulation(tuple(members), layout.member_columns)


def own_simulation(
    problem: Problem, rulebook: Rulebook, layout: Layout, solver: Solver
) -> ResponseSimulation:
    assert problem.response and problem.watch
    dynamics, response = problem.dynamics.resumed(layout), problem.response
    outputs = [Output(problem.objective.expression, problem.is_integrated), problem.watch.output]
    system = build_system(dynamics.model, outputs, problem.dosing, dynamics.has_onsets(layout))
    program = generate(system, solver.precision, adjoint=False)
    return ResponseSimulation(
        program=program,
        inputs=bind(dynamics, program.parameters, layout, problem.dosing),
        factors=dynamics.strata.factors(),
        horizon=problem.horizon(layout, solver.steps),
        capacity=problem.objective.capacity,
        luck=luck_column(layout),
        doses=_doses(problem, response),
        observer=_observer(response, problem.watch, layout, problem.days),
        rulebook=rulebook,
        dose_value=response.dose_value,
        charge=response.charge,
    )


def _doses(problem: Problem, response: Response) -> Doses:
    """The controls. A campaign's are what it adds after the doses given, since it goes to those who had none."""
    design, dosing = response.design, problem.dosing
    campaigns = design.daily_doses(design.everywhere(0), response.limits.busy)
    with_them, without = dosing.controls(np.array([campaigns, 0 * campaigns]))
    return Doses(
        dosing.from_day_0.controls(response.known_doses(problem.days + 1)),
        (with_them - without)[len(dosing.earlier) :],
    )


def _observer(response: Response, watch: Watch, layout: Layout, days: int) -> Observer:
    def scaled(factor: float, value: float | str) -> Scaled:
        if isinstance(value, str):
            return Scaled(factor, int(layout.columns(value)[0]))
        return Scaled(factor * value)

    windows = _windows(response, watch.delay, days)
    return Observer(
        Reporting(watch.counted, windows, watch.is_root),
        scaled(1, watch.share),
        # A sum of equal counts varies less than one count of the same mean.
        scaled(watch.cells ** (-0.5 if watch.is_root else -1), watch.dispersion),
        *_earlier_events(watch, layout, windows),
    )


def _windows(response: Response, delay: Floats | None, days: int) -> Floats:
    """The share of each day's events that falls in each row of reports, and is not among the known ones."""
    windows = np.zeros((days + 1, len(response.days) + KNOWN - 1))
    for lag, share in enumerate([1.0] if delay is None else delay):
        reported = np.arange(days + 1) + lag
        decision = np.searchsorted(response.days - response.lag, reported, "right")
        is_seen = (reported >= response.known_until) & (decision < len(response.days))
        windows[is_seen, decision[is_seen] + KNOWN - 1] += share
    return windows


def _earlier_events(watch: Watch, layout: Layout, windows: Floats) -> tuple[Ints, Floats]:
    """An `Observer`'s columns and weights for the events from before the scenarios begin, which a fit has kept."""
    if RECENT not in layout or watch.series is None:
        return np.zeros((0, len(watch.counted)), int), windows[:0]
    times, series = (axis.labels for axis in layout[RECENT].axes[:2])
    columns = layout.columns(RECENT).reshape(len(times), len(series), -1)
    days = np.arange(first_day(layout) + 1)
    by_day = np.array([np.interp(days, np.array(times, float), one) for one in np.eye(len(times))])
    return columns[:, series.index(watch.series)], np.einsum(
        "td,dr->tr", np.diff(by_day), windows[days[:-1]]
    )

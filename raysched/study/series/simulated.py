"""Made-up observations of a model at true values, as `data.simulate` asks for."""

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, generator
from raysched.errors import InputError, blame, unknown
from raysched.inference.posterior.observations import ObservedSeries
from raysched.kernel.curves import Curves
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.negatives import refuse_negative
from raysched.kernel.pulses import steps_that_see_pulses
from raysched.model.dynamics import Dynamics
from raysched.model.equations import VACCINATION, Output
from raysched.model.strata import ALL_REGIONS, Places
from raysched.model.variables import Layout, Variable, split_label
from raysched.study.config.schema import SeriesSettings
from raysched.study.model.parameters import Parameters
from raysched.study.model.scenario_tables import strata_of
from raysched.study.series.observations import dispersion_of

_STEPS = 32  # a day, at least


def simulate_series(
    truth: dict[str, float],
    times: Floats,
    sd: float,
    dynamics: Dynamics,
    doses_given: Dosing | None,
    parameters: Parameters,
    seed: int,
) -> list[ObservedSeries]:
    """Simulate series of every compartment but that of the immune, plus Gaussian noise."""
    states = [x for x, change in dynamics.model.derivatives.items() if change != VACCINATION]
    outputs, days = list(map(Output, states)), max(int(np.ceil(times[-1])), 1)
    with blame("data", "simulate", "parameters"):
        layout, scenario = _scenario(truth, dynamics)
        curves = Curves(dynamics, outputs, layout, doses_given)

    def solve(steps: int, at: Floats) -> Floats:
        return curves.solve(scenario, at, steps)[0]

    names, every_day = [state.name for state in states], np.arange(days + 1.0)
    refuse_negative(lambda steps: solve(steps, every_day), names, dynamics, "in data.simulate")
    fewest = steps_that_see_pulses(dynamics, outputs, layout, scenario, days)[0]
    values = solve(max(_STEPS, 4 * fewest), times)
    if not np.isfinite(values).all():
        raise InputError("the model has no finite solution at these values.")
    values = generator(seed, "observations").normal(values, sd)
    at, region = np.indices((len(times), len(dynamics.strata))).reshape(2, -1)
    strata = dynamics.strata
    each = sparse.vstack([strata.members(strata.axes), strata.members([])], "csr")
    places = Places((*strata.labels, ALL_REGIONS), each) if strata.groups else None
    return [
        ObservedSeries(
            name=name,
            output=output,
            share=1.0,
            first_weekday=None,
            noise="normal",
            dispersion=dispersion_of(
                name, SeriesSettings(observes=name, noise="normal"), observed, parameters
            ),
            region=region,
            begin=None,
            end=times[at],
            value=observed.ravel(),
            places=places,
        )
        for name, output, observed in zip(names, outputs, values.swapaxes(0, 1), strict=True)
    ]


def _scenario(truth: dict[str, float], dynamics: Dynamics) -> tuple[Layout, Floats]:
    """The true values, each for all as in `alpha`, or for some as in `alpha[North]` or `u[80+]`."""
    paths, strata = dynamics.path_layout(0), dynamics.strata
    possible = [x for x in dynamics.variable_names if x not in paths]
    found: dict[str, Floats] = {}
    for label in sorted(truth, key=lambda label: "[" in label):
        name, element = split_label(label)
        if name not in possible or not (chosen := strata_of(element, strata)).any():
            raise InputError(unknown("parameter", label, dynamics.model.parameters))
        found.setdefault(name, np.full(len(strata), np.nan))[chosen] = truth[label]
    variables = [Variable(name, strata.axes) for name in possible if name in found]
    values = [value for variable in variables for value in found[variable.name]]
    for label in np.array(Layout(tuple(variables)).labels, str)[np.isnan(values)]:
        raise InputError(f"the parameter {str(label)!r} has no value.")
    return Layout(tuple(variables)), np.array([values], float)

"""Telling when a result of the differential equations rests on less than one infected person."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from raysched.arrays import Bools, Floats
from raysched.errors import listing
from raysched.forecasting.reproduction import infected_people
from raysched.inference.posterior.joint import JointModel
from raysched.model.dynamics import Dynamics

SCENARIOS = 8  # that are looked at
_DAYS = 7  # with less than one person; a region that gets one sooner is all but sure to be reached
_MUCH = 0.1  # of the outbreak, or of the regions


def fractions_in_plan(dynamics: Dynamics, states: Floats) -> list[str]:
    """A warning, if much of the outbreaks (scenarios, days, compartments, strata) grows from such fractions."""
    infected = _infected(dynamics, states, dynamics.model.compartments)
    later = (infected * _has_been_a_fraction(infected)).sum(axis=(0, 1))
    if later.sum() <= _MUCH * infected.sum():
        return []
    regions = [
        dynamics.strata.regions[k] for k in np.argsort(-later) if later[k] > 0.01 * later.sum()
    ]
    return [
        f"Without doses, {later.sum() / infected.sum():.0%} of this outbreak grows from less than one infected "
        f"person, in {listing(regions, 4)}. In the equations such a fraction always starts an epidemic, but in "
        "truth it often does not. Set dynamics=stochastic to count whole people."
    ]


def fractions_in_forecast(joint: JointModel, values: Floats, steps: int, first: int) -> list[str]:
    """A warning, if many regions have such fractions from the day `first` on, or much grows from them."""
    dynamics, days = joint.dynamics, np.arange(first, joint.observations.last_day + 1.0)
    if dynamics.model.chance or not len(days) or not infected_people(dynamics.model):
        return []
    states = np.array([joint.states(each, days, steps) for each in values[:SCENARIOS]])
    infected = _infected(dynamics, states, joint.program.states)
    is_after = _has_been_a_fraction(infected)
    regions = np.array(dynamics.strata.regions)[is_after[:, -1].mean(axis=0) > 0.5].tolist()
    is_much = (infected * is_after).sum() > _MUCH * infected.sum()
    if not regions or not (is_much or len(regions) > _MUCH * infected.shape[-1]):
        return []
    return [
        f"The forecast rests on less than one infected person in {listing(regions, 4)}. Whether there are cases "
        "then is a matter of chance, which the equations leave out. Set dynamics=stochastic to count whole people."
    ]


def _infected(dynamics: Dynamics, states: Floats, names: tuple[str, ...]) -> Floats:
    """The infected people (scenarios, days, regions), from the states (scenarios, days, names, strata)."""
    counted = infected_people(dynamics.model) if dynamics.strata.counts_people else []
    infected = states[:, :, np.isin(names, counted)].sum(axis=2)
    return infected.reshape(*infected.shape[:2], len(dynamics.strata.regions), -1).sum(axis=-1)


def _has_been_a_fraction(infected: Floats) -> Bools:
    """Whether, by each day, a region has had less than one person for some days, or all together have had."""
    is_few = np.pad(
        (infected > 0) & (infected < 1), [(0, 0), (min(_DAYS, infected.shape[1]) - 1, 0), (0, 0)]
    )
    for_days = sliding_window_view(is_few, min(_DAYS, infected.shape[1]), axis=1).all(axis=-1)
    everywhere = infected.sum(axis=-1, keepdims=True)
    return np.logical_or.accumulate(for_days | ((everywhere > 0) & (everywhere < 1)), axis=1) & (
        infected > 0
    )

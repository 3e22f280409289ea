"""Compartments that go negative, and pulses that a fixed step could pass over."""

import math

import numpy as np
import pytest

from raysched import RunError
from tests.support import objective_of, sir_study

LEAK = {"model.flows.leak": {"from": "R", "rate": "40 * max(0, t - 60)"}}
DRAIN = {"model.flows.drain": {"from": "I", "rate": 12}}
COUNTS = {"series": {"ill": {"observes": "S", "noise": "normal", "times": [5, 30], "values": [99_800, 99_900]}}}  # fmt: skip


def test_a_compartment_that_goes_negative_late_is_named_though_the_objective_ignores_it():
    with pytest.raises(RunError, match=r"R is negative in A on day \d\d .* scenario 1 \(b=0.25"):
        objective_of(sir_study(LEAK), b=0.25)


def test_a_negative_compartment_stops_simulated_data_and_a_fit():
    simulate = {"parameters": {"b": 0.1}, "times": [10, 20, 30], "sd": 1}
    with pytest.raises(RunError, match=r"I is negative in A on day \d.* in data.simulate"):
        sir_study(DRAIN, data={"simulate": simulate}).infer()
    with pytest.raises(RunError, match=r"I is negative in A on day \d.* at the best fit"):
        sir_study(DRAIN, parameters={"b": "uniform(0, 0.2)"}, data=COUNTS).infer()


def imported(pulse, **settings):
    """A study in which nothing happens but that `pulse` brings people into R."""
    settings = {"parameters": {"b": 0, "when": 20.3}, "initial": {"I": 0}, **settings}
    flow = {"model.flows.arrive": {"to": "R", "rate": pulse}}
    return sir_study(flow, objective={"of": "R"}, **settings)


@pytest.mark.parametrize(
    ("pulse", "people"),
    [
        ("1000 * exp(-((t - when - 0.07) / 0.02)^2)", 20 * math.sqrt(math.pi)),
        ("1000 * logistic(200 * (t - when)) * logistic(200 * (when + 0.15 - t))", 150),
    ],
)
@pytest.mark.slow
def test_a_short_pulse_is_resolved(pulse, people):
    study = imported(pulse, solver={"tolerance": 1e-3})
    assert objective_of(study) == pytest.approx(people, rel=2e-3)
    with pytest.raises(RunError, match="short pulse that 1 step"):
        objective_of(imported(pulse, solver={"steps": 1}))


def test_a_pulse_too_short_for_any_step_is_named():
    with pytest.raises(RunError, match=r"pulse near t = 20\.3 "):
        objective_of(imported("1e7 * exp(-((t - when) / 1e-6)^2)"))


def test_a_fit_sees_a_short_pulse():
    series = {"observes": "R", "noise": "normal", "sd": 0.1, "times": [10, 25], "values": [0, 70]}
    study = imported(
        "size * exp(-((t - 20.37) / 0.02)^2)",
        parameters={"b": 0, "size": "uniform(0, 9000)"},
        data={"series": {"came": series}},
        inference="nlls",
    )
    size = study.infer().draws["size"][0].as_py()
    assert size * 0.02 * np.sqrt(np.pi) == pytest.approx(70, rel=1e-3)

"""Doses, checked by counting people."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raysched.kernel.doses.dosing import Dosing, Shot
from tests.support import objective_of, sir_study

TOWN = {"population": {"A": 10_000}}


@pytest.mark.parametrize(
    ("efficacy", "days", "daily", "immune"),
    [
        (0.6, 40, 250, 5994),
        (0.6, 20, 250, 2997),
        (0.9, 1, 10_000, 8991),
        (1, 2, 5000, 9990),
        (0.6, 30, 1000, 5994),  # three times as many doses as people
    ],
)
def test_without_an_epidemic_doses_immunise_efficacy_times_the_susceptible_whom_they_reach(
    efficacy, days, daily, immune
):
    study = sir_study(
        regions=TOWN,
        vaccine={"efficacy": efficacy},
        budget={"first": 1, "last": days, "daily": daily},
        objective={"of": "M"},
    )
    assert objective_of(study, "pro_rata", b=0) == pytest.approx(immune, abs=1)


def test_an_epidemic_has_the_infections_that_scipy_finds():
    study = sir_study(
        days=300,
        regions=TOWN,
        vaccine={"efficacy": 0.6},
        budget={"first": 1, "last": 10, "daily": 1000},
        objective={"of": "inf", "measure": "total"},
    )
    assert objective_of(study, "pro_rata", b=0.6) == pytest.approx(1685, abs=1)


def test_an_epidemic_among_individuals_ends_with_as_many_infected_and_immune():
    """People queue in a random order, each gets one dose, and a coin decides whether it works."""
    rng, people, ticks, days = np.random.default_rng(0), 400_000, 20, 60
    state = np.where(np.arange(people) < people // 100, "I", "S").astype("S1")
    queue, works = rng.permutation(people), rng.random(people) < 0.6
    each_tick = people // 20 // ticks
    for tick in range(days * ticks):
        ill = np.flatnonzero(state == b"I")
        met = rng.integers(people, size=rng.poisson(0.5 * len(ill) / ticks))
        state[ill[rng.random(len(ill)) < 0.2 / ticks]] = b"R"
        state[met[state[met] == b"S"]] = b"I"
        dosed = queue[tick * each_tick : (tick + 1) * each_tick]
        state[dosed[works[dosed] & (state[dosed] == b"S")]] = b"M"
    for compartment in "RM":
        study = sir_study(
            days=days,
            regions={"population": {"A": people}},
            initial={"I": "0.01 * N"},
            vaccine={"efficacy": 0.6},
            budget={"first": 0, "last": 19, "daily": people // 20},
            objective={"of": compartment},
        )
        counted = np.sum(state == compartment.encode())
        assert objective_of(study, "pro_rata", b=0.5) == pytest.approx(counted, rel=0.03)


@given(st.integers(0, 10**6))
def test_any_doses_immunise_no_more_than_they_can_and_have_the_right_gradient(seed):
    rng = np.random.default_rng(seed)
    people, efficacy = rng.uniform(100, 1000, 2), rng.choice([0, 0.3, 0.9, 0.99])
    most = 10 ** rng.uniform(1, 3.2)
    earlier, doses = rng.uniform(0, most, (rng.integers(3), 2)), rng.uniform(0, most, (3, 5, 2))
    dosing = Dosing("everyone", (Shot(np.full(2, efficacy)),), people, 9, earlier)
    hazards = dosing.controls(doses)[:, :, 0]
    assert hazards.min() >= 0 and hazards.max() <= 1 + 1e-12
    immune = people * (1 - np.exp(-hazards.cumsum(axis=1)))
    protected = efficacy * np.minimum(earlier.sum(axis=0) + doses.cumsum(axis=1), people)
    assert (immune[:, len(earlier) :][:, :5] <= protected + 1e-9).all()
    np.testing.assert_allclose(immune[:, -1], protected[:, -1])
    for each in (dosing, replace(dosing, shots=(Shot("uncertain"),))):
        weights = rng.normal(size=each.controls(doses).shape)
        change = 1e-5 * rng.normal(size=doses.shape)
        rise = (weights * (each.controls(doses + change) - each.controls(doses - change))).sum() / 2
        assert (each.pull_back(doses, weights) * change).sum() == pytest.approx(rise, 1e-4, 1e-13)


@pytest.mark.parametrize("reach", ["everyone", "susceptible"])
def test_locked_doses_count_whether_or_not_the_dose_days_begin_with_them(reach):
    Path("given.csv").write_text("day,region,doses\n3,A,9000\n5,A,8000\n11,A,50\n")
    budget = {"last": 19, "daily": 9000, "uptake": 0.3, "locked": {"path": "given.csv", "last": 11}}
    found = [
        objective_of(
            sir_study(vaccine={"efficacy": 0.7, "reach": reach}, budget=budget | {"first": first}),
            "pro_rata",
            b=0.4,
        )
        for first in (0, 4, 10)
    ]
    assert found == pytest.approx([found[0]] * 3, rel=1e-6)

"""Mixing over more than one axis, against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from raysched.kernel.simulator import KernelSimulator
from raysched.model.strata import Axis, Strata
from raysched.model.variables import Layout, Variable
from raysched.planning.problem import Solver
from tests.support import SIR, read_study


@pytest.mark.parametrize(("regions", "groups"), [(3, 2), (14, 13)], ids=["dense", "sparse"])
def test_regions_by_groups_mix_by_one_factor_each(regions, groups):
    rng = np.random.default_rng(0)
    people = rng.uniform(1e3, 1e5, (regions, groups))
    met = rng.dirichlet(
        np.ones(regions), regions
    )  # [k, r]: the share of k's contacts who are from r
    contacts = rng.uniform(0, 2 / groups, (groups, groups))  # a row is one person's
    axes = (
        Axis("region", tuple(map(str, range(regions)))),
        Axis("group", tuple(map(str, range(groups)))),
    )
    totals = people.sum(axis=1), people.sum(axis=0)
    mixing = tuple((x * n[:, None] / n).T for x, n in zip((met, contacts), totals, strict=True))
    b, plan = rng.uniform(0.2, 0.9, groups), rng.uniform(0, 20, (5, regions * groups))

    def peak(plan):
        x = np.array([0.999 * people, 0.001 * people])
        totals = []
        for day in range(30):
            doses = plan[day].reshape(people.shape) if day < 5 else 0

            def rates(t, flat, doses=doses):
                s, i = flat.reshape(2, *people.shape)
                new = b * s * np.einsum("gh,kr,rh->kg", contacts, met, i / people)
                return np.ravel([-new - doses, new - 0.2 * i])

            x = solve_ivp(rates, (0, 1), x.ravel(), rtol=1e-10).y[:, -1].reshape(x.shape)
            totals.append(x[1].sum())
        return max(totals)

    problem = read_study(
        None,
        model=SIR,
        days=30,
        regions={"population": {f"s{k}": n for k, n in enumerate(people.ravel().tolist())}},
        vaccine={"reach": "susceptible"},
        budget={"first": 0, "last": 4, "daily": 1e9},
    ).problem
    problem = replace(
        problem, dynamics=replace(problem.dynamics, strata=Strata(axes, people.ravel(), mixing))
    )
    simulator = KernelSimulator(
        problem.simulation(Layout((Variable("b", axes[1:]),)), Solver("float64", 8))
    )
    change = rng.normal(0, 0.1, plan.shape)
    expected, rise = peak(plan), (peak(plan + change) - peak(plan - change)) / 2
    for count in (1, 4):
        weights = np.full((1, count), 1 / count)
        outcomes, gradient = simulator.gradients(
            simulator.controls(plan[None]), np.tile(b, (count, 1)), weights
        )
        assert outcomes == pytest.approx(expected, rel=1e-6)
        assert (gradient[0, :, 0] * change).sum() == pytest.approx(rise, rel=1e-4)

"""Doses where immunity wanes and people are born and die, checked against single people."""

from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched.planning.problem import EpidemicSolver, Solver
from tests.support import SIR, layout_of, objective_of, sir_study

PEOPLE, DAYS, TICKS = 200_000, 60, 20
NAMES = ["S", "I", "R", "M", "M2", "D"]
OUTSIDE = len(NAMES)


def random_model(rng, staged):
    """Flows as (from, to, the rate for each person), besides infection and births."""
    flows = [("I", "R", 0.2), ("M", "S", rng.uniform(0.02, 0.08))]
    optional = [("R", "S", rng.uniform(0.02, 0.1)), ("I", "D", 0.08), ("M", "I", 0.01)]
    optional += [("M2", rng.choice(["M", "S"]), 0.05)] * staged
    flows += [flow for flow in optional if rng.random() < 0.7]
    if rng.random() < 0.7:
        flows += [(name, None, rng.uniform(0.005, 0.02)) for name in NAMES[:-1]]
    return flows, rng.choice([0, 0.012])


def single_people(rng, flows, births, plan, efficacy, campaign):
    """The people in each compartment (days, compartments). With no `efficacy`, the first dose takes
    people from S to M, and the second from M to M2."""
    size = round(PEOPLE * (1 + births * DAYS))
    state, born = np.full(size, OUTSIDE), PEOPLE
    state[:PEOPLE] = np.arange(PEOPLE) < 0.02 * PEOPLE
    had, luck, counts = np.zeros(size, int), rng.random(size), []
    for day, tick in np.ndindex(DAYS, TICKS):
        if tick == 0:
            counts.append(np.bincount(state, minlength=OUTSIDE + 1)[:OUTSIDE])
            if day == campaign:
                had[:], luck = 0, rng.random(size)
        before = state.copy()
        for source, target, rate in [("S", "I", 0.4 * np.sum(state == 1) / PEOPLE), *flows]:
            struck = rng.integers(size, size=rng.poisson(rate * size / TICKS))
            struck = struck[before[struck] == NAMES.index(source)]
            state[struck] = NAMES.index(target) if target else OUTSIDE
        state[born : (born := born + round(births * PEOPLE / TICKS))] = 0
        for dose in np.flatnonzero(plan[day]):
            pool = np.flatnonzero((had == dose) & (state < NAMES.index("D")))
            chosen = rng.choice(pool, plan[day, dose] // TICKS, replace=False)
            had[chosen] += 1
            if efficacy:
                state[chosen[(state[chosen] == 0) & (luck[chosen] < efficacy[dose])]] = 3
            else:
                state[chosen[state[chosen] == (0, 3)[dose]]] = (3, 4)[dose]
    return np.array(counts)


@pytest.mark.parametrize(
    ("seed", "efficacy", "campaign"),
    [
        (0, [0.8], None),
        (1, [0.5, 0.9], None),
        (2, [0.7], 30),
        (3, None, None),
        (4, None, None),
        (5, None, 30),
    ],
)
def test_each_compartment_holds_as_many_as_among_single_people(seed, efficacy, campaign):
    rng = np.random.default_rng(seed)
    flows, births = random_model(rng, staged=not efficacy)
    plan = np.zeros((DAYS, len(efficacy or "12")), int)
    plan[0:10, 0], plan[30:40, 0] = 10_000, 5000
    plan[15:25, 1:], plan[45:55, 1:] = 7000, 3000
    written = {
        f"flow{at}": {"from": source, "to": target, "rate": f"{rate} * {source}"}
        for at, (source, target, rate) in enumerate(flows)
    }
    # This rate is not written as a multiple of its compartment, which takes another formula.
    written["inf"] = {"from": "S", "to": "I", "rate": "b * max(S * I, 0) / N"}
    written["birth"] = {"to": "S", "rate": f"{births} * N"}
    model = SIR | {"compartments": NAMES, "flows": written, "dead": "D", "infections": "inf"}
    vaccine = {"interval": [5, None]} if plan.shape[1] > 1 else {}
    if efficacy:
        vaccine["efficacy"] = efficacy
    else:
        model["vaccination"] = [{"from": "S", "to": "M"}, {"dose": 2, "from": "M", "to": "M2"}]
    rows = [f"{day},A,{n + 1},{x}" for (day, n), x in np.ndenumerate(plan)]
    Path("given.csv").write_text("\n".join(["day,region,dose_number,doses", *rows]))
    problem = sir_study(
        model=model,
        days=DAYS,
        initial={"I": "0.02 * N"},
        regions={"population": {"A": PEOPLE}},
        vaccine=vaccine | {"campaigns": [campaign or 0]},
        budget={"first": 59, "last": 59, "daily": 1, "locked": {"path": "given.csv", "last": 58}},
    )._reader.problem
    solve = EpidemicSolver(problem, layout_of("b"))
    found = solve(problem.no_doses, np.array([[0.4]]), 4).states[0, :DAYS, :, 0]
    counted = single_people(rng, flows, births, plan, efficacy, campaign)
    assert np.abs(found - counted).max() < 0.01 * PEOPLE
    assert np.abs(found - counted)[:, 3:5].max() < 0.004 * PEOPLE


def second_campaign(model, earlier, later, daily, **settings):
    """The peak of M from a second campaign of ten days on, with and without it."""
    rows = [f"{day},A,{earlier // 10}" for day in range(10)]
    Path("earlier.csv").write_text("\n".join(["day,region,doses", *rows]))
    locked = {"path": "earlier.csv", "last": later - 1}
    usual = {
        "backend": "serial",
        "model": model,
        "days": later + 20,
        "budget": {"first": later, "last": later + 9, "daily": daily, "locked": locked},
        "objective": {"of": "M", "first": later},
    }
    study = raysched.load_study(usual | settings, progress=False)
    unknown = "alpha" if model == "waning" else "b"
    found = study.evaluate({"weight": [1], unknown: [0]}).summary["policies"]
    return found["pro_rata"]["objective"], found["none"]["objective"]


@pytest.mark.parametrize(("campaigns", "susceptible"), [([], 1), ([365], 0.974)])
def test_a_year_later_doses_protect_no_more_people_than_they_reach(campaigns, susceptible):
    """Without a new campaign, the doses go to those who have had none, who are all susceptible."""
    peak, left = second_campaign(
        "waning",
        60_000,
        365,
        3000,
        regions={"population": {"A": 100_000}},
        initial={"E": 0},
        parameters={"beta": 0.3, "gamma": 0.2, "vaccine_waning": "1 / 120"},
        vaccine={"efficacy": 0.9, "campaigns": campaigns},
    )
    anew = 2700 * 120 * (1 - np.exp(-10 / 120))
    assert peak == pytest.approx(left * np.exp(-10 / 120) + susceptible * anew, rel=1e-3)


@pytest.mark.parametrize("earlier", [50_000, 90_000])
@pytest.mark.parametrize("baselines", [{}, {"own": {"priority": [["A"]]}}])
def test_children_born_since_a_campaign_that_reached_everybody_are_protected(earlier, baselines):
    """Doses for which there was nobody do not wait for them; nor is the uptake used up."""
    flows = {f"older_{x}": {"from": x, "rate": f"{x} / 1825"} for x in "SRM"}
    flows["birth"] = {"to": "S", "rate": "N / 1825"}
    peak, left = second_campaign(
        SIR | {"flows": SIR["flows"] | flows, "initial": {"S": "rest"}, "infections": "inf"},
        earlier,
        1460,
        2000,
        regions={"population": {"A": 50_000}},
        vaccine={"efficacy": 0.85},
        baselines=baselines,
    )
    assert left == pytest.approx(0.85 * 50_000 * np.exp(-1455 / 1825), rel=0.01)
    assert peak == pytest.approx(left + 0.85 * 20_000, rel=0.01)


def test_a_few_births_do_not_open_a_region_in_which_all_have_had_a_dose():
    Path("given.csv").write_text("day,region,doses\n0,Old,10000")
    study = sir_study(
        model=SIR | {"flows": SIR["flows"] | {"birth": {"to": "S", "rate": "N / 10000"}}},
        regions={"population": {"Old": 10_000, "Young": 10_000}},
        baselines={"oldest": {"priority": [["Old"]]}},
        budget={"first": 5, "last": 14, "daily": 800, "locked": {"path": "given.csv", "last": 4}},
    )
    plans = study.evaluate({"weight": [1], "b": [0.3]}).plans
    assert plans["oldest"].sum(axis=0).tolist() == [5, 7995]


def test_where_nothing_wanes_the_pools_agree_with_the_closed_form():
    model = SIR | {"flows": SIR["flows"] | {"loss": {"from": "M", "to": "S", "rate": "M / 1e12"}}}
    settings = {
        "regions": {"population": {"A": 60_000, "B": 40_000}},
        "vaccine": {"efficacy": [{"A": 0.5, "B": 0.3}, 0.9], "interval": 7, "delay": [3, 1]},
        "budget": {"first": 5, "last": 39, "daily": 2500},
    }
    closed, pooled = (
        objective_of(sir_study(model=x, **settings), "pro_rata", b=0.4) for x in (SIR, model)
    )
    assert pooled == pytest.approx(closed, rel=3e-3) and pooled != closed


def test_those_who_leave_by_the_only_way_on_live_unless_they_are_called_dead():
    def found(recovery, **model):
        flows = SIR["flows"] | {"rec": {"from": "I", "rate": "g * I"} | recovery}
        budget = {"first": 30, "last": 39, "daily": 3000}
        study = sir_study(
            model=SIR | {"flows": flows} | model, budget=budget, objective={"of": "M"}
        )
        return objective_of(study, "pro_rata", b=0.4), " ".join(study._reader.notes)

    (recovered, _), (left, note), (died, silence) = (
        found({"to": "R"}),
        found({}),
        found({}, dead="rec"),
    )
    assert left == pytest.approx(recovered) and died > 1.3 * left
    assert "taken to live on" in note and not silence


def test_a_model_of_derivatives_that_gains_susceptibles_is_told_so():
    def notes(gain):
        derivatives = {"S": f"-b * S * I / N - vaccination{gain}", "I": "b * S * I / N - g * I"}
        model = SIR | {"compartments": ["S", "I"], "flows": {}, "derivatives": derivatives}
        return " ".join(sir_study(model=model | {"vaccination": {"from": "S"}})._reader.notes)

    assert "far too many" in notes(" + g * I") and "far too many" not in notes("")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.dead": "I"}, "nobody leaves"),
        ({"model.dead": "X"}, "unknown compartment"),
        ({"vaccine": {"campaigns": 15, "reach": "susceptible"}}, "reach `everyone`"),
        ({"vaccine.campaigns": 15, "budget.uptake": 0.5}, "one campaign at a time"),
    ],
)
def test_what_pools_cannot_do_is_refused(overrides, message):
    with pytest.raises(raysched.InputError, match=message):
        _ = sir_study(overrides).dose_days


def test_single_precision_holds_where_second_doses_empty_their_pool():
    """Rounding then leaves the pool and its backlog a little above or below 0."""
    rng, regions = np.random.default_rng(0), 40
    first = rng.integers(2000, 20_000, (20, regions))
    plan = np.zeros((45, regions, 2))
    plan[:20, :, 0], plan[21:41, :, 1] = first, first
    problem = sir_study(
        {"model.flows.waning": {"from": "M", "to": "S", "rate": "M / 60"}},
        regions={"population": {f"R{x}": 1e6 for x in range(regions)}},
        vaccine={"efficacy": [0.6, 0.9], "interval": [21, 84]},
        budget={"first": 0, "last": 44, "daily": 1e6},
        objective={"of": "inf", "measure": "total"},
        days=200,
    )._reader.problem
    found = []
    for precision in ("float32", "float64"):
        simulator = problem.simulation(layout_of("b"), Solver(precision, 1)).load()
        controls = simulator.controls(plan.reshape(1, 45, -1))
        found.append(simulator.outcomes(controls, np.linspace(0.3, 0.4, 16)[:, None]))
    assert found[0] == pytest.approx(found[1], rel=2e-5)

"""Plans over groups, vaccines and later doses."""

import csv
import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import clarabel
import numpy as np
import pytest

import raysched
from raysched.planning.analysis.prices import Pricer
from raysched.planning.baselines.sharing import pro_rata, share_out
from raysched.planning.feasible.projection import project
from raysched.planning.feasible.rounding import in_whole_vials
from raysched.planning.feasible.small_amounts import round_for_shipping
from raysched.planning.problem import Solver
from raysched.planning.risk import Risk
from raysched.planning.scorer import Scorer
from raysched.planning.search.descent import Stop, descend
from raysched.scenarios.futures import Futures
from raysched.scenarios.shard import SerialPool
from tests.campaigns import PEOPLE, TWO_DOSES, broken_limits, campaign, rows_of, write_doses
from tests.support import CONTEXT, REFERENCE, SHARED, layout_of, needs_shared, sir_study

CAMPAIGN = REFERENCE / "campaign"
KNOWN = json.loads((CAMPAIGN / "values.json").read_text())
ONE = {"weight": [1], "b": [0.12]}


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    settings = {"backend": "serial", "policy.path": CAMPAIGN / "given.csv", "analysis.prices": True}
    study = raysched.load_study(CAMPAIGN / "study.yaml", settings, progress=False)
    return study.run(tmp_path_factory.mktemp("campaign"))


def test_the_reference_campaign_has_its_known_values(reference):
    policies = reference.summary["policies"]
    assert policies["none"]["objective"] == pytest.approx(KNOWN["no_doses"], rel=1e-4)
    assert policies["given"]["objective"] == pytest.approx(KNOWN["given"], rel=1e-4)
    own = reference.summary["comparison"]["search_objective"]
    assert own == pytest.approx(KNOWN["best_known"], rel=0.002)
    assert own < policies["oldest_first"]["objective"] < policies["pro_rata"]["objective"]
    titles = ["day", "region", "group", "vaccine", "dose_number", "doses"]
    assert list(table(reference.folder / "plan.csv")[0]) == titles
    assert reference.summary["prices"]["vaccines"].keys() == {"two_shot", "one_shot"}


def test_every_policy_of_the_reference_campaign_keeps_every_limit(reference):
    facts, people = KNOWN["facts"], {}
    for row in table(CAMPAIGN / "population.csv"):
        people.setdefault(row["region"], {})[row["age"]] = int(row["population"])
    deliveries = {name: np.zeros(98) for name in facts["vaccines"]}
    for row in table(CAMPAIGN / "deliveries.csv"):
        deliveries[row["vaccine"]][int(row["day"])] = int(row["doses"])
    cap = {name: 0.008 * sum(groups.values()) for name, groups in people.items()}
    limits = range(14, 98), people, facts["vaccines"], deliveries, cap, facts["uptake"]
    everything = [tuple(row.values()) for row in reference.table("policies").to_pylist()]
    for name, policy in reference.summary["policies"].items():
        rows = [row[1:] for row in everything if row[0] == name]
        assert broken_limits(rows, *limits) == []
        numbers = [sum(x[-1] for x in rows if x[3:5] == ("two_shot", dose)) for dose in (1, 2)]
        assert policy["owed"] == numbers[0] - numbers[1]
        assert name in ("none", "given") or policy["doses"] > 0.999 * sum(
            map(sum, deliveries.values())
        )
    assert broken_limits([(14, "East", "80+", "two_shot", 1, 5)], *limits)


def test_the_plans_of_a_folder_are_scored_again(reference, cli):
    cli(
        "evaluate",
        CAMPAIGN / "study.yaml",
        "backend=serial",
        "out=o",
        f"policy.path={reference.folder / 'plan.csv'}",
    )
    found, own = raysched.open_run("o").summary["policies"], reference.summary["policies"]
    assert found["given"]["objective"] == pytest.approx(own["stochastic"]["objective"], rel=1e-6)


def random_campaign(rng):
    """Its study, its past doses, and the arguments of `broken_limits`."""
    days = range(20, 20 + rng.integers(30, 64))
    soonest = int(rng.integers(7, 22))
    vaccines = {
        "a": {
            "efficacy": [0.4, 0.8, 0.9][: rng.integers(2, 4)],
            "interval": [soonest, soonest + 20],
        },
        "b": {"efficacy": [0.6], "groups": ["young"]},
    }
    deliveries = {name: np.zeros(days.stop) for name in vaccines}
    lines = ["day,vaccine,doses"]
    for name, own in deliveries.items():
        for day in days[::7]:
            own[day] = rng.integers(2000, 9000)
            lines.append(f"{day},{name},{own[day]:.0f}")
    Path("supply.csv").write_text("\n".join(lines))
    past = [
        (day, region, "old", "a", 1, rng.integers(60)) for day in range(20) for region in PEOPLE
    ]
    write_doses("past.csv", past)
    cap, uptake = (
        {"A": rng.integers(700, 2000), "B": rng.integers(500, 900)},
        {"young": 0.7, "old": 0.6},
    )
    budget = {"first": days.start, "last": days[-1], "cap": cap, "uptake": uptake}
    budget |= {"weekly": bool(rng.random() < 0.8), "vial": rng.choice([1, 6, 10])}
    budget |= {"floor": rng.choice([0, 0, 0.3]), "locked": {"path": "past.csv", "last": 19}}
    settings = {
        name: own | {"supply": {"path": "supply.csv", "where": {"vaccine": name}}}
        for name, own in vaccines.items()
    }
    spare = budget["vial"] * (7 if budget["weekly"] else 1) - 1
    limits = days, PEOPLE, vaccines, deliveries, cap, uptake, spare
    return campaign(vaccines=settings, budget=budget), past, limits


@pytest.mark.parametrize("seed", range(12))
def test_baselines_and_rounded_plans_keep_random_limits_and_lose_few_doses(seed):
    rng = np.random.default_rng(seed)
    study, past, limits = random_campaign(rng)
    constraints = study._reader.problem.constraints
    wishes = rng.normal(0, 3000, (2, *constraints.shape)) + np.array([0, 2000])[:, None, None]
    tiers = rng.permutation(np.eye(constraints.shape[1]))
    exact = [*project(constraints, wishes), share_out(constraints, lambda *_: tiers)]
    rounded = [
        round_for_shipping(constraints, exact[0]),
        *(in_whole_vials(constraints, x) for x in exact[1:]),
    ]
    for plan in [*rounded, pro_rata(constraints)]:
        assert broken_limits(past + rows_of(study, plan), *limits) == []
        assert study._reader.breach(plan) is None
    for before, after in zip(exact, rounded, strict=True):
        assert after.sum() > 0.96 * before.sum()


def test_a_priority_list_serves_its_tiers_in_order_and_books_second_doses():
    study = campaign(
        vaccine=TWO_DOSES,
        baselines={"old_first": {"priority": [["old"]], "wait": 0}},
        budget={"first": 0, "last": 69, "daily": 3500, "uptake": 0.8},
    )
    plan = study.evaluate(ONE).plans["old_first"].reshape(70, 2, 2, 2)  # region, group, dose
    old, young = plan[:, :, 1].sum(axis=1), plan[:, :, 0].sum(axis=1)
    assert old[:9, 0].tolist() == [3500] * 8 + [0]
    assert young[:9, 0] == pytest.approx([0] * 8 + [3500], abs=1)
    assert plan[0, :, 1, 0].tolist() == [2000, 1500]
    np.testing.assert_allclose(plan[14:, ..., 1], plan[:-14, ..., 0], atol=2)


@pytest.mark.parametrize(("first_dose", "waits"), [(0.8, True), (0.05, False)])
def test_the_second_dose_is_put_off_if_the_first_does_most_of_the_good(first_dose, waits):
    study = campaign(
        vaccine=TWO_DOSES | {"efficacy": [first_dose, 0.9]},
        budget={"first": 0, "last": 41, "daily": 1000, "weekly": True},
        objective={"of": "inf", "measure": "total"},
    )
    policies = study.optimize(ONE | {"b": [0.09]}).summary["policies"]
    (own,), (usual,) = (policies[name]["later_doses"] for name in ("stochastic", "pro_rata"))
    assert (usual["mean_interval"] == 28) == waits
    assert own["mean_interval"] == pytest.approx(28 if waits else 14, abs=3)


def test_a_rule_takes_the_best_of_its_intervals_and_uses_all_of_an_uneven_supply():
    """Nothing comes on a week's first two days, so its even rate needs doses from the week before."""
    lines = [f"{day},{1400 if day % 7 > 1 else 0}" for day in range(56)]
    Path("supply.csv").write_text("\n".join(["day,doses", *lines]))
    fixed = {f"after_{wait}": {"priority": [["old"]], "wait": wait} for wait in range(0, 36, 7)}
    study = campaign(
        vaccine=TWO_DOSES | {"efficacy": [0.45, 0.9], "interval": [14, 49]},
        baselines=fixed | {"free": {"priority": [["old"]]}},
        budget={
            "first": 0,
            "last": 55,
            "supply": {"path": "supply.csv"},
            "stock": 700,
            "weekly": True,
        },
        objective={"of": "inf", "measure": "total"},
    )
    policies = study.evaluate(ONE | {"b": [0.09]}).summary["policies"]
    objectives = [policies[name]["objective"] for name in fixed]
    assert policies["free"]["objective"] == min(objectives) < 0.999 * max(objectives)
    for name in ("free", "pro_rata", "by_incidence"):
        assert policies[name]["doses"] == pytest.approx(700 + 40 * 1400, rel=0.003)


@pytest.mark.parametrize(
    ("wait", "daily", "begins"), [(0, 3000, 35), (14, 3000, 49), (35, 3000, 63), (35, 300, 35)]
)
def test_those_who_began_before_the_plan_wait_too_if_there_is_room(wait, daily, begins):
    """9,000 are dosed on day 21, and are due from day 35 to day 70."""
    write_doses("past.csv", [(21, "A", "old", "vaccine", 1, 9000)])
    locked = {"path": "past.csv", "last": 29}
    study = campaign(
        vaccine=TWO_DOSES | {"interval": [14, 49]},
        baselines={"young_first": {"priority": [["young"]], "wait": wait}},
        budget={"first": 30, "last": 75, "daily": daily, "locked": locked},
    )
    plan = study.evaluate(ONE).plans["young_first"]
    assert study._reader.breach(plan) is None
    second = plan.reshape(46, 2, 2, 2)[:, 0, 1, 1]  # day, region, group, dose
    assert 30 + np.flatnonzero(second)[0] == begins
    assert second[: 71 - 30].sum() == pytest.approx(9000, abs=1)


def lumps(**budget):
    """A vial stands for a team's day, and few regions' shares come to a whole one."""
    return sir_study(
        days=90,
        regions={"population": {"A": 400_000} | dict.fromkeys("BCDEFG", 100_000)},
        vaccine={"efficacy": [0.5, 0.75], "interval": [14, budget.pop("latest", None)]},
        budget={"first": 0, "last": 27, "daily": 10_000, "vial": 2000, "weekly": True} | budget,
        objective={"of": "inf", "measure": "total"},
        optimizer={"method": "gradient", "starts": 1, "iterations": 20},
    )


@pytest.mark.parametrize("latest", [None, 21])
def test_large_vials_use_the_stock_and_only_doses_that_fall_due_are_owed(latest):
    study = lumps(stock=100_000, latest=latest)
    found = study.optimize(ONE | {"b": [0.25]})
    for name in found.plans.keys() - {"none"}:
        assert found.summary["policies"][name]["doses"] >= (84_000 if latest else 98_000)
        assert study._reader.breach(found.plans[name]) is None
        assert latest or found.summary["policies"][name]["owed"] == 0


def test_unused_stock_and_unlike_numbers_of_doses_are_named():
    plan = np.zeros((28, 14))
    warnings = " ".join(lumps(stock=27_000).evaluate(ONE, plan).summary["warnings"])
    assert "pro rata gives 14,000 doses where the limits allow 27,000" in warnings
    assert "gives 0 doses, but pro_rata gives 14,000" in warnings
    assert not lumps(stock=28_000).evaluate(ONE | {"b": [0.25]}).summary["warnings"]


@pytest.mark.parametrize("failures", [2, 10**6])
def test_a_quadratic_program_that_fails_is_tried_again_and_is_never_taken_for_convergence(
    monkeypatch, failures
):
    study = campaign(
        vaccine=TWO_DOSES, budget={"first": 0, "last": 41, "daily": 1000, "weekly": True}
    )
    problem, left, real = study._reader.problem, iter(range(failures)), clarabel.DefaultSolver
    simulation = problem.simulation(layout_of("b"), Solver("float64", 1))
    futures = Futures(layout_of("b"), np.array([[0.09]]), np.ones(1))
    scorer = Scorer(SerialPool(), simulation, futures, Risk())

    def failing(*program):
        solver = real(*program)
        nothing = SimpleNamespace(x=np.zeros(len(program[1])), status="NumericalError")
        return SimpleNamespace(
            update=solver.update,
            solve=lambda: solver.solve() if next(left, None) is None else nothing,
        )

    monkeypatch.setattr(clarabel, "DefaultSolver", failing)
    arguments = scorer, problem.constraints, problem.pro_rata[None], 0.0, Stop(1e-4, 30), CONTEXT
    if failures > 2:
        with pytest.raises(raysched.RunError, match="NumericalError"):
            descend(*arguments)
    else:
        values = descend(*arguments)[1]
        assert values[-1] < 0.95 * values[0]


def test_doses_that_are_due_must_fit_and_overdue_ones_are_noted():
    write_doses(
        "past.csv", [(0, "A", "old", "vaccine", 1, 700), (20, "A", "old", "vaccine", 1, 9000)]
    )
    budget = {"first": 35, "last": 60, "locked": {"path": "past.csv", "last": 34}}
    with pytest.raises(raysched.InputError, match=r"no room for the doses that are due.*A,old"):
        campaign(vaccine=TWO_DOSES, budget=budget | {"daily": 500}).evaluate(ONE)
    study = campaign(vaccine=TWO_DOSES, budget=budget | {"daily": 800})
    with pytest.raises(raysched.InputError, match=r"day 48, A,old .* 9,000 doses short"):
        study.evaluate(ONE, np.zeros((26, 8)))
    assert any("700 people are already overdue" in note for note in study._reader.notes)


def test_doses_from_a_table_are_a_baseline_within_the_limits():
    lines = [f"{day},A,old,{1000 * day},{500 * max(day - 20, 0)}" for day in range(47)]
    Path("done.csv").write_text("\n".join(["day,region,group,one,two", *lines]))
    done = {"path": "done.csv", "values": ["one", "two"], "cumulative": True}
    study = campaign(
        vaccine=TWO_DOSES | {"interval": [14, None]}, baselines={"done": {"doses": done}}
    )
    plan = study.evaluate(ONE).plans["done"]
    assert plan[:, 2].sum() == pytest.approx(20_000, abs=1) and plan[:, 2].max() <= 1000
    assert (
        plan[:, 3] == pytest.approx([0] * 16 + [500] * 26, abs=1)
        and plan.sum() == plan[:, 2:4].sum()
    )


def test_a_dose_of_each_vaccine_is_worth_what_solving_again_gains():
    study, _, _ = random_campaign(np.random.default_rng(3))
    constraints = replace(study._reader.problem.constraints, vial=100)
    gradient = -np.random.default_rng(0).random(constraints.shape[1]) * np.ones(constraints.shape)

    def best(limits):
        return project(limits, -1e7 * gradient[None] * limits.scale)[0]

    pricer = Pricer(constraints, best(constraints), gradient)
    in_first_period = (constraints.period == 0).cumsum()[:, None]
    more = 50 * in_first_period / in_first_period[-1]
    for name in "ab":
        raised = [replace(x, most=x.most + more) if x.of == name else x for x in constraints.limits]
        gain = (
            gradient * (best(constraints) - best(replace(constraints, limits=tuple(raised))))
        ).sum()
        assert 50 * pricer.of_doses(name)[0] == pytest.approx(gain, rel=0.01, abs=0.01)
        assert (gain > 1) == (name == "a")  # those who may have b are all served


def test_a_handful_of_doses_is_not_shipped_to_a_large_region():
    people = {"A": 4e6, "B": 4e6, "C": 4e6}
    study = sir_study(
        regions={"population": people},
        budget={"first": 0, "last": 2, "daily": 20_012, "cap": 10_000},
    )
    plan = np.array([[10_000, 10_000, 12], [10_000, 10_000 - 30, 42], [7000, 7000, 6012.0]])
    found = round_for_shipping(study._reader.problem.constraints, plan)
    assert found.tolist() == [[10_000, 10_000, 0], [10_000, 10_000, 0], [7000, 7000, 6012]]


@needs_shared
def test_the_priority_rules_give_the_deaths_of_bubar_et_al():
    from scripts import bubar

    study = raysched.load_study(bubar.study(SHARED / "bubar", 30, "deaths"), progress=False)
    scenario = {"weight": [1], "scale": [bubar.scale_for(SHARED / "bubar", 1.5)]}
    policies = study.evaluate(scenario).summary["policies"]
    found = [policies[name]["objective"] for name in bubar.RULES]
    assert found == pytest.approx([1_445_561, 1_152_323, 1_091_937, 860_189, 1_163_166], rel=1e-4)


@pytest.mark.parametrize("doses", [30, 391, 5000])
def test_second_doses_that_are_due_find_room_in_weeks_of_equal_days(doses):
    write_doses("past.csv", past := [(2, "A", "old", "vaccine", 1, doses)])
    budget = {"first": 7, "last": 41, "daily": 9000, "weekly": True}
    vaccine = TWO_DOSES | {"interval": [14, 21]}
    study = campaign(vaccine=vaccine, budget=budget | {"locked": {"path": "past.csv", "last": 6}})
    limits = {"vaccine": vaccine}, {"vaccine": np.full(42, 9000)}, dict.fromkeys("AB", 9000)
    plan = study._reader.problem.pro_rata
    rows = past + rows_of(study, plan)
    assert broken_limits(rows, range(7, 42), PEOPLE, *limits, {"young": 1, "old": 1}, spare=6) == []
    assert plan.sum() > 200_000


def test_a_reserve_leaves_the_doses_to_finish_every_course():
    Path("supply.csv").write_text("day,vaccine,doses\n5,a,20000\n6,b,7000\n")
    own = TWO_DOSES | {"supply": {"path": "supply.csv"}}
    for reserve, begun in ((False, 20_000), (True, 10_000)):
        study = campaign(
            vaccines={"a": own | {"reserve": reserve}}, budget={"first": 5, "last": 18}
        )
        assert study._reader.problem.pro_rata[:, ::2].sum() == pytest.approx(begun, abs=4)


def test_locked_doses_that_cannot_have_been_given_are_noted():
    rows = [(0, "A", "old", "vaccine", 2, 300), (0, "B", "old", "vaccine", 1, 15_040)]
    write_doses("past.csv", [*rows, (0, "A", "young", "vaccine", 1, 7)])
    locked = {"budget.locked": {"path": "past.csv", "last": 4}}
    study = campaign(locked, vaccine=TWO_DOSES | {"groups": ["old"]})
    notes = " ".join(study.evaluate(ONE).summary["notes"])
    assert all(text in notes for text in ("300 doses are later", "40 doses exceed", "7 doses went"))

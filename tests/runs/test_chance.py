"""Every command with chance, and the warning of a run without."""

import csv

import numpy as np
import pytest

import raysched
from raysched.runs.outputs.tables import read_parquet
from raysched.tables import where
from scripts.simulated.past_campaigns import FIRST, PEOPLE, past_campaign
from tests.support import SIR, sir_study, sparks_study

CHANCE = {"dynamics": "stochastic", "scenarios.futures": 1024, "inference.particles": 96}
CHANCE |= {"inference.draws": 200, "inference.held_out": 50}


def two_towns(**overrides):
    """The large town is all but cut off from the outbreak, which has begun in the small one."""
    return sir_study(
        {"dynamics": "stochastic", "scenarios.futures": 2048, "optimizer.population": 20}
        | overrides,
        model=SIR | {"initial": {"I": "seeds", "S": "rest"}},
        parameters={"seeds": {"value": {"Small": 20, "Large": 0}}},
        regions={"population": {"Small": 10_000, "Large": 30_000}},
        mobility={"between": 1e-7},
        days=300,
        budget={"first": 1, "last": 4, "daily": 1500},
        objective={"of": "inf", "measure": "total"},
    )


def test_doses_go_where_whole_people_need_them_and_the_equations_say_that_they_cannot_tell():
    scenario = {"weight": [1], "b": [0.3]}
    smooth = two_towns(dynamics="deterministic").optimize(scenario)
    assert smooth.plans["stochastic"][:, 1].sum() > 2000
    (warning,) = [x for x in smooth.summary["warnings"] if "less than one infected person" in x]
    assert "in Large" in warning and "dynamics=stochastic" in warning
    drawn = two_towns().optimize(scenario)
    assert drawn.plans["stochastic"][:, 0].sum() > 3500
    of_smooth = (
        two_towns().evaluate(scenario, smooth.plans["stochastic"]).summary["policies"]["given"]
    )
    assert drawn.summary["policies"]["stochastic"]["objective"] < 0.7 * of_smooth["objective"]
    assert not any("less than one" in x for x in drawn.summary["warnings"])
    reached = two_towns(dynamics="deterministic", **{"mobility.between": 0.05}).evaluate(scenario)
    assert not any("less than one" in x for x in reached.summary["warnings"])


def test_scenarios_may_give_the_state_to_go_on_from():
    state = {"S@30[Small]": 0, "I@30[Small]": 0, "S@30[Large]": 20_000, "I@30[Large]": 1}
    state |= {f"{x}@30[{town}]": 5000 for x in "RM" for town in ("Small", "Large")}
    study = two_towns(**{"budget.first": 30, "budget.last": 33, "scenarios.futures": 20_000})
    table = {name: [value] for name, value in {"weight": 1, "b": 0.6, **state}.items()}
    # R is 2, so half of the outbreaks are major, and infect 79.7% of the susceptible.
    assert study.evaluate(table).summary["policies"]["none"]["objective"] == pytest.approx(
        7970, rel=0.03
    )
    with pytest.raises(raysched.InputError, match=r"'M@30\[Large\]' is missing"):
        study.evaluate({name: x for name, x in table.items() if name != "M@30[Large]"})
    with pytest.raises(raysched.InputError, match="cannot begin on day 1"):
        two_towns().evaluate(table)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    return past_campaign(0, weeks=2, folder=tmp_path_factory.mktemp("campaign"))


def load(campaign, **overrides):
    return raysched.load_study(campaign.study, CHANCE | overrides, progress=False)


@pytest.mark.slow
@pytest.mark.figures
def test_a_run_goes_on_from_the_data_and_an_update_from_the_doses_given(campaign):
    run = load(campaign, **{"data.last": FIRST}).run("run")
    curves = where(
        read_parquet(run.folder / "curves.parquet"), policy="none", quantity="I", region="(all)"
    )
    assert curves["day"].min() == FIRST and not (curves["median"] % 1).any()
    with (run.folder / "chances.csv").open() as file:
        assert {row["event"] for row in csv.DictReader(file)} == {"over"}
    assert "What may happen" in (run.folder / "report.html").read_text()
    again = load(campaign, **{"scenarios.path": "run/scenarios.parquet"}).evaluate(
        "run/scenarios.parquet"
    )
    none = run.summary["policies"]["none"]["objective"]
    assert again.summary["policies"]["none"]["objective"] == pytest.approx(none, rel=0.01)

    later = load(campaign, **{"data.last": FIRST + 7}).update("run")
    given = np.loadtxt(
        campaign.study["update"]["doses"]["path"], delimiter=",", skiprows=1, usecols=2
    )
    immune = sum(later.table("posterior")[f"M@{FIRST + 7}[{x}]"].to_numpy() for x in PEOPLE)
    protected = campaign.study["vaccine"]["efficacy"] * given[: 7 * len(PEOPLE)].sum()
    assert 0.6 * protected < immune.mean() < protected and immune.std() > 0


@pytest.mark.slow
def test_a_replay_scores_plans_as_a_simulator_of_single_people_does(campaign):
    run = load(campaign).replay("replay")
    policies, doses = (
        run.summary["replay"]["policies"],
        read_parquet(run.folder / "policies.parquet"),
    )
    for name in ("none", "pro_rata", "weekly"):
        true = campaign.infections(where(doses, policy=name)["doses"].reshape(-1, len(PEOPLE)))
        assert policies[name]["objective"] == pytest.approx(true, rel=0.15)
    assert "new luck" in run.summary["replay"]["assumes"]


def test_equal_scenarios_are_different_futures():
    study = two_towns(**{"parameters.seeds.value.Small": 1})
    once, often = (
        study.evaluate({"weight": [1] * rows, "b": [0.4] * rows}).summary["policies"]["none"][
            "objective"
        ]
        for rows in (1, 2048)
    )
    assert often == once == pytest.approx(7970 / 2, rel=0.1)


def test_equations_that_start_from_nobody_or_count_shares_do_not_warn():
    flows = SIR["flows"] | {"seed": {"from": "S", "to": "I", "rate": "seeds * S / N"}}
    late = {"model": SIR | {"flows": flows, "initial": {"S": "rest"}, "infections": ["inf"]}}
    late["parameters"] = {"seeds": {"schedule": {"0": 0, "10": 50, "11": 0}}}
    for settings in (late, {"regions": {"population": {"A": 1}}}):
        warnings = sir_study(**settings).evaluate({"weight": [1], "b": [0.4]}).summary["warnings"]
        assert not any("less than one" in x for x in warnings)


@pytest.mark.slow
@pytest.mark.figures
def test_with_nothing_to_infer_the_state_is_filtered_and_the_dead_get_no_doses():
    flows = SIR["flows"] | {"death": {"from": "S", "to": None, "rate": "S / 30"}}
    study = sir_study(
        CHANCE | {"parameters.b": 0.1, "optimizer.method": "gradient", "optimizer.starts": 1},
        model=SIR | {"flows": flows},
        days=32,
        data={"series": {"cases": {"observes": "inf", "times": [10, 20], "values": [55, 10]}}},
        budget={"first": 20, "last": 29, "daily": 100},
    )
    curves = read_parquet(study.run("run").folder / "curves.parquet")
    immune = where(curves, policy="pro_rata", quantity="M", region="(all)")["mean"][-1]
    assert immune == pytest.approx(
        1000, rel=0.03
    )  # and not half of that, as the share still alive is


@pytest.mark.slow
def test_a_backtest_scores_the_chances_of_members_that_report_differently():
    other = {"data.series.cases.noise": "normal", "data.series.cases.sd": 2}
    study = sparks_study(
        forecast={"periods": 2},
        backtest={"first": 12, "last": 12},
        ensemble={"usual": {}, "other": other},
    )
    first_cases = study.backtest("run").summary["backtest"]["events"][0]
    assert (first_cases["event"], first_cases["tasks"], first_cases["happened"]) == (
        "first_case",
        2,
        1,
    )
    assert 0 < first_cases["expected"] < 2

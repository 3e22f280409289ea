"""Plans for several models at once."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import raysched
from raysched.planning.problem import Solver
from raysched.planning.scorer import Scorer
from raysched.scenarios.shard import SerialPool
from scripts.simulated.past_campaigns import FIRST, past_campaign
from tests.support import SIR, sir_cases, sir_study

SEIR = SIR | {
    "compartments": ["S", "E", "I", "R", "M"],
    "parameters": SIR["parameters"] | {"c": "uniform(0, 1)"},
    "flows": SIR["flows"]
    | {
        "inf": SIR["flows"]["inf"] | {"to": "E"},
        "ill": {"from": "E", "to": "I", "rate": "c * E"},
    },
}
TWO = {"population": {"A": 100_000, "B": 100_000}}
SEARCH = {"method": "gradient", "starts": 2}
QUICK = {"method": "auto", "chains": 1, "draws": 100, "held_out": 50, "starts": 1}


def peak(b, efficacy, c=None):
    """That of `sir_study` under pro rata, by SciPy; with `c`, there is a latent stage."""

    def change(t, x):
        s, e, i = x
        new = b * s * i / 1e5
        ill = new if c is None else c * e
        return [-new - 100 * efficacy * (10 <= t < 20), new - ill, ill - 0.2 * i]

    return (
        solve_ivp(change, (0, 100), [99_900, 0, 100], t_eval=range(101), rtol=1e-9, max_step=0.5)
        .y[2]
        .max()
    )


def three_models(**settings):
    Path("one.csv").write_text("weight,b\n3,0.3\n1,0.4\n")
    Path("two.csv").write_text("weight,c,b\n1,0.5,0.6\n")
    ensemble = {
        "usual": {},
        "weak": {"vaccine.efficacy": 0.2, "weight": 2},
        "off": {"vaccine.efficacy": 0, "weight": 0},
        "latent": {"model": SEIR, "scenarios.path": "two.csv", "weight": 5},
    }
    usual = {
        "scenarios": {"path": "one.csv"},
        "vaccine": {"reach": "susceptible"},
        "optimizer": SEARCH,
    }
    return sir_study(ensemble=ensemble, **usual | settings)


@pytest.mark.parametrize("cvar", [None, 0.5])
def test_the_objective_is_that_of_all_members_outcomes_together(cvar):
    outcomes = np.array(
        [peak(0.3, 1), peak(0.4, 1), peak(0.3, 0.2), peak(0.4, 0.2), peak(0.6, 1, 0.5)]
    )
    in_32 = np.sort(outcomes.repeat([3, 1, 6, 2, 20]))
    run = three_models(objective={"cvar": cvar}).run("o")
    expected = in_32[16:].mean() if cvar else in_32.mean()
    assert run.summary["policies"]["pro_rata"]["objective"] == pytest.approx(expected, rel=2e-4)
    assert run.summary["scenarios"]["weights"] == {"usual": 1 / 8, "weak": 2 / 8, "latent": 5 / 8}
    table = run.table("scenarios").to_pydict()
    assert table["ensemble_member"] == ["usual", "usual", "weak", "weak", "latent"]
    assert np.isnan(table["c"][:4]).all() and table["c"][4] == 0.5
    assert set(run.table("curves")["quantity"].to_pylist()) == {
        *"SIRM",
        "(objective)",
        "(infections)",
    }


def test_the_gradient_is_that_of_finite_differences_though_members_have_other_controls():
    ensemble = {
        "a": {"vaccine": {"reach": "susceptible"}},
        "b": {"vaccine": {"delay": 4, "efficacy": 0.6}},
    }
    study = sir_study(ensemble=ensemble, regions=TWO, objective={"of": "inf", "measure": "total"})
    with study._workflow() as work:
        futures = study._futures(work, {"weight": [1, 2, 3], "b": [0.25, 0.3, 0.4]}).sets.full
    problem = study._reader.problem
    simulation = problem.simulation(futures.layout, Solver("float64", 2))
    scorer, rng = (
        Scorer(SerialPool(), simulation, futures, problem.objective.risk),
        np.random.default_rng(0),
    )
    plan, way = rng.uniform(10, 50, (2, 10, 2))
    above, below = scorer.score(np.array([plan + 1e-3 * way, plan - 1e-3 * way]))
    assert np.sum(scorer.gradient(plan[None])[1] * way) == pytest.approx(
        (above - below) / 2e-3, rel=1e-6
    )


@pytest.mark.figures
def test_members_that_disagree_get_a_plan_that_hedges_and_a_page_that_says_so():
    """Each member thinks that the vaccine fails in one region. All agree that C has no epidemic."""
    Path("one.csv").write_text("weight,b\n1,0.4\n")
    ensemble = {
        "for_a": {"vaccine.efficacy": {"A": 1, "B": 0, "C": 1}},
        "for_b": {"vaccine.efficacy": {"A": 0, "B": 1, "C": 1}},
    }
    run = sir_study(
        ensemble=ensemble,
        regions={"population": dict.fromkeys("ABC", 100_000)},
        parameters={"seeded": {"value": {"A": 100, "B": 100, "C": 0}}},
        initial={"I": "seeded"},
        budget={"first": 0, "last": 9, "daily": 3000},
        objective={"cvar": 0.5, "regional": True},
        scenarios={"path": "one.csv"},
        optimizer=SEARCH,
    ).run("o")
    regret = run.summary["regret"]
    doses = np.reshape(run.table("policies").to_pydict()["doses"][-30:], (10, 3)).sum(axis=0)
    assert doses == pytest.approx([15_000, 15_000, 0], abs=900)
    own = np.loadtxt("o/members/for_a/plan.csv", delimiter=",", skiprows=1, usecols=2).reshape(
        10, 3
    )
    assert own[:, 0].sum() > 29_000
    # Where its vaccine fails, the plan for A alone is as good as no doses.
    worst, none = regret["members"]["for_a"]["for_b"], regret["policies"]["none"]["for_b"]
    assert worst["objective"] == pytest.approx(none["objective"], rel=0.02)
    assert regret["members"]["for_a"]["for_a"]["regret"] == 0
    assert 0 < regret["policies"]["stochastic"]["for_b"]["regret"] < 0.6 * worst["regret"]
    assert regret["early"]["region"]["A"]["members"] == pytest.approx(
        {"for_a": 3, "for_b": 0}, abs=0.05
    )
    page = Path("o/report.html").read_text()
    assert "A only under for_a; B only under for_b" in page and "C only" not in page
    assert "The member for_a sets vaccine.efficacy.A to 1" in page


def fitted(ensemble, **settings):
    counts = np.random.default_rng(0).poisson(sir_cases(0.3, 10)).tolist()
    series = {"observes": "inf", "times": list(range(1, 11)), "values": counts, "noise": "poisson"}
    usual = {"data": {"series": {"c": series}}, "inference": QUICK, "optimizer": SEARCH}
    return sir_study(ensemble=ensemble, **usual | settings)


def test_each_member_has_the_fit_that_it_would_have_alone_and_alike_ones_share_theirs():
    ensemble = {"a": {}, "weak": {"vaccine.efficacy": 0.5}, "slow": {"parameters": {"g": 0.1}}}
    run = fitted(ensemble).run("o")
    assert len(list(Path("o/.raysched").glob("member-*.npz"))) == 2
    alone = fitted({}, parameters={"g": 0.1}).infer()
    assert run.table("members/slow/posterior")["b"] == alone.draws["b"]
    means = [x["parameters"]["b"]["mean"] for x in run.summary["inference"]["members"].values()]
    assert means == pytest.approx([0.3, 0.3, 0.22], abs=0.02) and not alone.members


def test_a_member_that_fails_is_left_out_with_a_warning_and_the_last_one_ends_the_run(cli):
    hopeless = {"model": {"flows": {"inf": {"rate": "b * S * I / N + sqrt(3 - t)"}}}}
    run, alone = fitted({"bad": hopeless, "good": {}}).run("o"), fitted({}).run("p")
    assert any(x.startswith("The member bad is left out") for x in run.summary["warnings"])
    assert run.summary["inference"]["member"] == "good" and "regret" not in run.summary
    ours, theirs = (x.summary["policies"]["pro_rata"]["objective"] for x in (run, alone))
    assert ours == pytest.approx(theirs, rel=1e-6)
    cli("optimize", "out=o", "backend=serial")  # which finds the failure stored, and fits nothing
    with pytest.raises(raysched.RunError, match="the member bad: "):
        fitted({"bad": hopeless}).infer()


def test_a_member_whose_scenarios_cannot_be_solved_is_left_out_of_the_plan():
    Path("wild.csv").write_text("weight,b\n1,1e30\n")
    Path("one.csv").write_text("weight,b\n1,0.3\n")
    ensemble = {"wild": {"scenarios.path": "wild.csv"}, "usual": {}}
    summary = (
        sir_study(ensemble=ensemble, scenarios={"path": "one.csv"}, optimizer=SEARCH)
        .run("o")
        .summary
    )
    assert summary["scenarios"]["weights"] == {"usual": 1}
    assert any(x.startswith("The member wild is left out of the plan") for x in summary["warnings"])


@pytest.mark.slow
def test_an_update_and_a_replay_use_every_member():
    settings = past_campaign(0, weeks=2, folder=Path.cwd()).study
    settings["ensemble"] = {"usual": {}, "weak": {"vaccine.efficacy": 0.01}}
    settings["backtest"] = {"first": FIRST - 7, "learn_weights": True}

    def study(**changes):
        return raysched.load_study(settings, changes, progress=False)

    study(**{"data.last": FIRST}).run("o")
    updated = study(**{"data.last": FIRST + 7}).update("o").summary
    gains = {x: y["regret"] for x, y in updated["regret"]["policies"]["none"].items()}
    assert 0 < gains["weak"] < 0.1 * gains["usual"]
    assert sum(updated["scenarios"]["weights"].values()) == pytest.approx(1)

    def saved(run):
        policies = run.summary["replay"]["policies"]
        return policies["none"]["objective"] - policies["pro_rata"]["objective"]

    both = study(**{"backtest.learn_weights": False}).replay("both")
    alone = study(**{"backtest.learn_weights": False, "ensemble.weak.weight": 0}).replay("alone")
    assert saved(both) == pytest.approx(saved(alone) / 2, rel=0.15)


def test_the_stages_go_on_from_a_fit_that_all_members_share(cli):
    first = fitted({"usual": {}, "weak": {"vaccine.efficacy": 0.3}}).run("o").summary
    cli("optimize", "out=o", "backend=serial", "ensemble.weak.weight=0")
    summary = raysched.open_run("o").summary
    assert list(summary["forecast"]["members"]) == ["usual"] and "regret" not in summary
    ours, theirs = summary["policies"]["pro_rata"], first["policies"]["pro_rata"]
    assert ours["objective"] < theirs["objective"]
    said = cli(
        "evaluate", "out=o", "backend=serial", "scenarios.path=o/scenarios.parquet", status=2
    ).err
    assert "members/NAME/scenarios.parquet" in said
    cli(
        "evaluate",
        "out=o",
        "backend=serial",
        "ensemble.usual.scenarios.path=o/members/usual/scenarios.parquet",
    )
    again = raysched.open_run("o").summary["policies"]["pro_rata"]
    assert again["objective"] == pytest.approx(ours["objective"], rel=1e-6)


def test_scenarios_from_another_study_take_this_ones_members_and_weights():
    def study(**ensemble):
        return sir_study(ensemble=ensemble, vaccine={"reach": "susceptible"})

    def objective(of_study, scenarios):
        return of_study.evaluate(scenarios).summary["policies"]["pro_rata"]["objective"]

    weak, draws = {"vaccine.efficacy": 0.2}, {"b": [0.3]}
    plain, both = study().reduce(draws), study(usual={}, weak=weak).reduce(draws)
    expected = (peak(0.3, 1) + 3 * peak(0.3, 0.2)) / 4
    for scenarios in (plain, both):
        found = objective(study(usual={}, weak=weak | {"weight": 3}), scenarios)
        assert found == pytest.approx(expected, rel=2e-4)
    for other in (study(), study(usual={}, new={})):
        with pytest.raises(raysched.InputError, match="from an ensemble of usual, weak"):
            other.evaluate(both)

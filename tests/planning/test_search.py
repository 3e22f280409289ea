from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched.context import Checkpoints
from raysched.planning.options import OptimizerOptions
from raysched.planning.search.decisions import DailyDoses
from raysched.planning.search.sample_average import search
from tests.support import CONTEXT, KNOWN, REFERENCE, SMALL, reference, summary_of


def optimize(name="seir_k3", **overrides):
    study = raysched.load_study(
        KNOWN[name]["experiment"], {"backend": "serial", **overrides}, progress=False
    )
    return study.optimize(REFERENCE / f"{name}.csv")


@pytest.mark.parametrize("name", KNOWN)
def test_the_default_search_reaches_the_best_known_plan(name):
    result, known = optimize(name), KNOWN[name]
    assert result.summary["comparison"]["search_objective"] == pytest.approx(
        known["best_known"], rel=1e-5
    )
    assert result.summary["vss"]["percent"] == pytest.approx(
        100 * (1 - known["best_known"] / known["nominal_plan"]), abs=0.5
    )
    assert result.summary["vss"]["significant"] or name != "two_onsets"
    assert not result.summary["vss"]["significant"] or name != "sepihr_k4"


@pytest.mark.parametrize(
    "settings",
    [
        {"optimizer": "gradient"},
        {"optimizer": "ga"},
        {"optimizer": "ga", "optimizer.literal": True},
    ],
)
def test_every_optimiser_keeps_real_limits(settings):
    Path("supply.csv").write_text("day,doses\n16,150000\n23,150000\n25,-20000\n30,200000\n")
    Path("past.csv").write_text("day,region,doses\n16,A,12345\n17,C,777\n")
    limits = {
        "supply": {"path": "supply.csv"},
        "uptake": 0.25,
        "floor": 0.3,
        "vial": 10,
        "weekly": True,
        "locked": {"path": "past.csv", "last": 17},
    }
    result = optimize(
        **settings,
        budget=limits,
        **{"optimizer.generations": 8, "optimizer.population": 20, "objective.cvar": 0.8},
    )
    plan, policies = result.plans["stochastic"], result.summary["policies"]
    assert plan[:2].tolist() == [[12345, 0, 0], [0, 0, 777]]
    assert (plan.sum(axis=1).cumsum() <= np.repeat([150e3, 280e3, 480e3], [7, 7, 11])).all()
    assert (plan.sum(axis=0) <= [250e3, 187.5e3, 125e3]).all()
    assert (plan[2:] >= 0.3 * result.plans["pro_rata"][2:]).all()
    assert plan[2:].max() <= 10000 and plan.sum(axis=1).max() <= 24000
    assert (plan[2:7] == plan[2]).all() and (plan[7:14] == plan[7]).all()
    assert not (plan[2:] % 10).any()
    if not settings.get("optimizer.literal"):
        assert result.summary["comparison"]["search_objective"] < policies["pro_rata"]["objective"]


def test_a_rival_that_replaces_the_searchs_plan_is_reported(cli):
    feeble = [
        "optimizer=ga",
        "optimizer.literal=true",
        "optimizer.generations=1",
        "optimizer.population=4",
    ]
    printed = cli("run", *SMALL[:3], *feeble, "out=o").out
    for command in ("report", "evaluate"):
        cli(command, "out=o", "backend=serial")
        summary = summary_of("o")
        comparison, policies = summary["comparison"], summary["policies"]
        assert comparison["replaced_by"] == "pro_rata"
        assert comparison["search_objective"] > 1.01 * policies["pro_rata"]["objective"]
        assert policies["stochastic"]["objective"] == policies["pro_rata"]["objective"]
        for text in (printed, Path("o/report.html").read_text()):
            assert f"own plan scores {comparison['search_objective']:,.0f}" in text


def test_doses_after_the_peak_are_steady_and_not_idle():
    plan = optimize(**{"budget.last": 115, "budget.daily": 6000, "optimizer": "gradient"}).plans[
        "stochastic"
    ]
    assert (plan.sum(axis=1) == 6000).all()
    assert np.abs(np.diff(plan[-5:], axis=0)).max() <= 10


def test_an_objective_that_doses_cannot_move_is_said_so():
    result = optimize(**{"budget.first": 117, "budget.last": 119, "objective.of": "S"})
    assert "the peak comes before" in result.summary["warnings"][0]
    assert (result.plans["stochastic"] == result.plans["pro_rata"]).all()


class Cut(Checkpoints):
    """Keeps every checkpoint, and interrupts the search after each few."""

    def __init__(self):
        self.states, self.saves = {}, 0

    def load(self, name, kind):
        return self.states.get(name)

    def save(self, name, state):
        self.states[name], self.saves = state, self.saves + 1
        if self.saves % 4 == 0:
            raise KeyboardInterrupt


def test_a_search_that_is_cut_off_again_and_again_ends_the_same(monkeypatch):
    monkeypatch.setattr("raysched.context.Checkpoints.worth_saving", -1)
    study, scorer = reference("two_onsets")
    arguments = (
        scorer,
        DailyDoses(study.problem.constraints),
        study.problem.pro_rata[None],
        OptimizerOptions(population=12, generations=8),
        "",
    )
    memory, resumed = Cut(), None
    while resumed is None:
        with suppress(KeyboardInterrupt):
            resumed = search(*arguments, replace(CONTEXT, checkpoints=memory))
    unbroken = search(*arguments, CONTEXT)
    assert memory.saves > 12
    assert (resumed.plan == unbroken.plan).all() and (
        resumed.history["objective"] == unbroken.history["objective"]
    ).all()

"""What rules see and order inside the kernel, and what their campaigns do."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from raysched.kernel.response.rule import NOT_ORDERED, WEIGHTS
from raysched.planning.response.triggers import find_triggers
from raysched.progress import Reporter
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from tests.response.studies import PEOPLE, contest_of, mean_outcomes, response_study
from tests.support import REFERENCE, SIR, objective_of, sir_cases, sir_study

RATES = np.linspace(0.22, 0.45, 16)


@pytest.mark.parametrize(("name", "steps"), [("response_fast", 4), ("response_slow", 1)])
def test_a_threshold_matches_the_other_simulator(name, steps):
    study = StudyReader(compose_study(REFERENCE / name / "study.yaml", []), Reporter())
    contest, futures = contest_of(study, 4096, steps)
    known = json.loads((REFERENCE / name / "values.json").read_text())
    policies = (
        contest.rulebook.policy(),
        contest.rulebook.threshold(10),
        contest.rulebook.threshold(2),
    )
    for key, found in zip(
        ("none", "threshold_10", "best_threshold"),
        mean_outcomes(contest, futures, *policies),
        strict=True,
    ):
        allowed = 0.01 * known[key]["infections"] + 3 * known[key]["standard_error"]
        assert found == pytest.approx(known[key]["infections"], abs=allowed), key


@pytest.mark.parametrize("seed", range(6))
def test_a_threshold_orders_as_a_clerk_would_under_every_limit(seed):
    rng, people = np.random.default_rng(seed), np.array(list(PEOPLE.values()))
    starts, teams, threshold = (
        int(rng.integers(1, 4)),
        int(rng.integers(1, 5)),
        [0, 10, 20, 50, 100, 30][seed],
    )
    deliveries = {
        int(day): int(rng.integers(5000, 40_000))
        for day in rng.choice(range(8, 60), 2, replace=False)
    }
    Path("supply.csv").write_text(
        "day,doses\n" + "".join(f"{x},{y}\n" for x, y in deliveries.items())
    )
    settings = {"starts": starts, "teams": teams, "wastage": 0.2, "unreachable": ["E"]}
    study = response_study(
        settings | {"ordered": {"regions": {"F": 7 * (seed % 2)}}},
        vaccine={"efficacy": [0.5, 0.9], "interval": 9},
        budget={"stock": 50_000, "supply": {"path": "supply.csv"}},
    )
    contest, futures = contest_of(study, 32, b=RATES)
    followed, cost = contest.followed(contest.rulebook.threshold(threshold), futures), 2 * people
    for reports, ordered in zip(followed.reports, followed.ordered, strict=True):
        days = {5: 7 * (seed % 2)}  # of each region's order
        for day in range(7, 71, 7):
            incidence = 1e5 * reports[day // 7].astype(float) / people
            for k in sorted(range(4), key=lambda k, x=incidence: -x[k]):
                stock = 50_000 + sum(y for x, y in deliveries.items() if x <= day)
                stock -= sum(cost[x] for x, y in days.items() if y >= 7)
                has_room = [*days.values()].count(day) < starts and sum(
                    day < x + 4 + 9 + 5 for x in days.values()
                ) < teams
                if (
                    k not in days
                    and incidence[k] >= threshold
                    and incidence[k]
                    and has_room
                    and cost[k] <= stock
                ):
                    days[k] = day
        assert {k: 7 * j for k, j in enumerate(ordered) if j != NOT_ORDERED} | {5: days[5]} == days
    assert (followed.ordered != NOT_ORDERED).any()


def any_rule(contest, seed=0):
    weights = dict(zip(WEIGHTS[2:], np.random.default_rng(seed).normal(0, 0.3, 8), strict=True))
    return contest.rulebook.policy(
        np.linspace(0, 0.5, 6), **weights | {"pressure": 1, "memory": 0.5, "constant": -4}
    )


@pytest.mark.parametrize("dynamics", ["deterministic", "stochastic"])
def test_a_rule_orders_what_its_reports_alone_imply(dynamics):
    """Each decision is made again outside any simulation, from the reports so far and the earlier orders."""
    contest, futures = contest_of(response_study({"starts": 1}, dynamics=dynamics), 12, b=RATES)
    rule = any_rule(contest)
    rule[WEIGHTS.index("spent")] = 0  # which counts from the first decision of a run
    followed, design = contest.followed(rule, futures), contest.response.design
    for reports, ordered in zip(followed.reports.astype(float), followed.ordered, strict=True):
        response = contest.response
        for j in range(1, 11):
            seen = np.array([reports[j], reports[j - 1], reports[: j + 1].sum(axis=0)])
            now = replace(
                response, days=response.days[j:], supply=response.supply[j:], reported=seen
            )
            orders = contest.of(now).rulebook.first_orders(rule)
            assert orders == np.flatnonzero(ordered == j).tolist()
            response = response.after(design.campaign(k, 7 * j) for k in orders)
    assert len(np.unique(followed.ordered, axis=0)) > 2


def test_a_rule_without_reports_cannot_tell_the_parameters_or_the_state_of_futures_apart():
    model = SIR | {"parameters": SIR["parameters"] | {"share": 0}}
    contest, futures = contest_of(
        response_study({"watch": "share * inf", "starts": 1}, model=model), b=RATES
    )
    followed = contest.followed(any_rule(contest) + contest.rulebook.policy(constant=5), futures)
    assert np.ptp(followed.objective.sum(axis=(1, 2))) > 10_000
    assert len(np.unique(followed.ordered, axis=0)) == 1 and followed.ordered.max() > 1


def test_orders_do_not_depend_on_what_comes_later():
    """From day 28 on, the two studies' outbreaks take other rates, and so other draws."""
    found = []
    for later in (0.2, 0.05):
        study = response_study(
            dynamics="stochastic", parameters={"g": {"value": 0.2, "schedule": {"28": later}}}
        )
        contest, futures = contest_of(study, b=RATES)
        found.append(contest.followed(any_rule(contest), futures).ordered)
    early = [np.where(ordered <= 4, ordered, NOT_ORDERED) for ordered in found]
    assert np.array_equal(*early) and (early[0] == 4).any()
    assert not np.array_equal(*(ordered == 5 for ordered in found))


AGES = {
    "regions": {
        "population": {"A": {"kid": 30_000, "old": 70_000}, "B": {"kid": 20_000, "old": 30_000}}
    },
    "contacts": {"matrix": {"kid": {"kid": 1, "old": 0.3}, "old": {"kid": 0.15, "old": 0.8}}},
    "vaccine": {"efficacy": 0.9, "groups": ["kid"]},
}
WANING = SIR | {"flows": SIR["flows"] | {"wane": {"from": "M", "to": "S", "rate": "M / 60"}}}
TWO = {"efficacy": [0.5, 0.9], "interval": 10, "delay": 3}


@pytest.mark.parametrize(
    "settings",
    [
        {"vaccine": TWO},
        AGES,
        pytest.param(
            {"vaccine": TWO | {"efficacy": ["e", 0.9]}, "parameters": {"e": 0.5}},
            marks=pytest.mark.slow,
        ),
        pytest.param({"vaccine": TWO, "model": WANING}, marks=pytest.mark.slow),
    ],
    ids=["two rounds", "ages", "uncertain efficacy", "waning"],
)
def test_a_campaign_does_what_the_same_daily_doses_do(settings):
    """Ordered by a rule or beforehand, and after other doses in the same region."""
    Path("early.csv").write_text("day,region,doses,dose_number\n1,A,3000,1\n")
    settings = {"regions": {"population": {"A": 100_000, "B": 50_000}}, "model": SIR} | settings
    locked = {"path": "early.csv", "last": 2, "strict": False}
    vaccine = settings["vaccine"] | (
        {"interval": [10, None]} if "interval" in settings["vaccine"] else {}
    )
    daily = sir_study(
        **settings | {"vaccine": vaccine},
        mobility={"between": 0.02},
        objective={"of": "inf", "measure": "total"},
        budget={"first": 11, "last": 25, "daily": 1e6, "locked": locked},
    )
    plan, columns = np.zeros((15, len(daily.columns))), daily.columns.to_pylist()
    for at, column in enumerate(columns):
        if column["region"] == "A" and column["group"] != "old":
            first = 10 * (column["dose_number"] - 1)
            plan[first : first + 5, at] = (
                0.8 * (30_000 if column["group"] == "kid" else 100_000) / 5
            )
    expected = objective_of(daily, "given", plan, b=0.35)
    budget = {"stock": 1e6, "locked": locked}
    contest, futures = contest_of(response_study(**settings, budget=budget), 1, b=0.35)
    by_rule = mean_outcomes(contest, futures, contest.rulebook.policy(np.array([1, 0])))
    contest, futures = contest_of(
        response_study({"ordered": {"regions": {"A": 7}}}, **settings, budget=budget), 1, b=0.35
    )
    beforehand, nothing_more = mean_outcomes(
        contest, futures, contest.rulebook.policy(np.array([1, 0])), contest.rulebook.policy()
    )
    assert [by_rule[0], beforehand, nothing_more] == pytest.approx([expected] * 3, rel=3e-4)
    assert expected < 0.9 * objective_of(daily, b=0.35)


def test_stock_that_is_used_costs_its_value():
    outcomes = []
    for value in (0, 30):
        contest, futures = contest_of(
            response_study({"stock_value": value, "wastage": 0.2}), 1, b=0.3
        )
        outcomes.append(
            mean_outcomes(
                contest, futures, contest.rulebook.policy(), contest.rulebook.policy(np.eye(6)[0])
            )
        )
    assert outcomes[1] - outcomes[0] == pytest.approx([0, 30 * 20], abs=0.01)


@pytest.mark.parametrize(("noise", "extra"), [("negative_binomial", 2), ("taylor", 1.5)])
def test_reports_have_the_share_the_delay_and_the_noise_of_their_series(noise, extra):
    """The data end two days before a decision, so every decision sees the week that ended two days before it."""
    series = {
        "observes": "inf",
        "share": 0.3,
        "delay": [0.5, 0, 0, 0.5],
        "noise": noise,
        "overdispersion": 0.2,
    }
    series |= {"times": [10, 17, 24], "values": {"A": [9, 17, 40]}}
    study = response_study(
        {"watch": "cases", "first": 26},
        regions={"population": {"A": 100_000}},
        data={"series": {"cases": series}},
    )
    contest, futures = contest_of(study, 4000, b=0.3)
    reports, daily = (
        contest.followed(contest.rulebook.policy(), futures).reports[..., 0],
        sir_cases(0.3, 60),
    )
    assert (
        contest.response.reported.ravel().tolist() == [40, 17, 66] and (reports[:, 0] == 40).all()
    )
    for decision, first in ((1, 24), (3, 38)):
        mean = 0.3 * (daily[first : first + 7].sum() + daily[first - 3 : first + 4].sum()) / 2
        assert reports[:, decision].mean() == pytest.approx(mean, rel=0.025)
        assert reports[:, decision].var() == pytest.approx(mean + 0.2 * mean**extra, rel=0.1)


def test_triggers_are_the_counts_at_which_a_region_gets_its_order():
    contest, futures = contest_of(
        response_study({"unreachable": ["F"]}, budget={"stock": 20_000}), 256, b=0.3
    )
    policy = contest.rulebook.threshold(1230)
    found = find_triggers(contest, policy, [], contest.followed(policy, futures))
    # The stock cannot cover D.
    np.testing.assert_array_equal(found.counts, [246, 123, 123, np.nan, 62, np.nan])

    contest, futures = contest_of(
        response_study({"starts": 1}, initial={"I": "0.02 * N"}), 256, b=0.3
    )
    policy = contest.rulebook.threshold(10)
    found, people = (
        find_triggers(contest, policy, [], contest.followed(policy, futures)),
        contest.rulebook.people,
    )
    # With room for one, a region must pass what the highest of the others is expected to report.
    highest = [np.delete(found.expected / people, k).max() for k in range(6)]
    assert found.counts == pytest.approx(np.floor(highest * people + 1e-6) + 1, abs=1)
    assert found.chances.sum() == 1 and 0.5 < found.heeded < 1


def test_a_list_of_campaigns_costs_what_the_same_orders_of_a_rule_do():
    contest, futures = contest_of(response_study({"stock_value": 100}), 1, b=0.3)
    response, book = contest.response, contest.rulebook
    listed = contest.of(response.following([response.design.campaign(0, 7)]))
    by_rule = mean_outcomes(contest, futures, book.policy(np.eye(6)[0]))
    assert mean_outcomes(listed, futures, book.policy()) == pytest.approx(by_rule)


def test_no_day_after_the_last_is_solved_though_the_first_free_decision_is_later():
    """So it is in hindsight, where the data may end before the decisions do."""
    outcomes = []
    for starts in (1, 2):
        settings = {"starts": starts, "ordered": {"regions": {"A": 7}}, "lead": 0}
        contest, futures = contest_of(
            response_study(settings, objective={"of": "I", "measure": "excess", "capacity": 1}),
            1,
            b=0.3,
        )
        cut = replace(contest, problem=replace(contest.problem, days=10))
        outcomes += mean_outcomes(cut, futures, cut.rulebook.policy()).tolist()
    assert outcomes[0] == outcomes[1]

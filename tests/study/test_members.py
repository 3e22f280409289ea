"""The settings of an ensemble's members."""

import re
from pathlib import Path

import pytest
import yaml

import raysched
from raysched.cli.arguments import parse_arguments
from raysched.runs.outputs.publishing import config_text
from raysched.study.config.composition import compose_study
from tests.support import SIR, sir_study

STUDY = {
    "model": SIR,
    "days": 100,
    "regions": {"population": {"A": 1e5}},
    "vaccine": {"efficacy": 0.9},
    "budget": {"first": 10, "last": 19, "daily": 100},
}


def composed(ensemble, *words, **settings):
    Path("folder").mkdir(exist_ok=True)
    Path("folder/study.yaml").write_text(
        yaml.dump(STUDY | settings | {"ensemble": ensemble}, sort_keys=False)
    )
    return parse_arguments(["folder/study.yaml", *words]).compose()


def test_a_member_prevails_over_the_command_line_which_can_change_a_member_too():
    ensemble = {
        "a": {"vaccine.efficacy": 0.5},
        "b": {"vaccine": {"delay": 3}},
        "c": {"vaccine.delay": 1},
    }
    members = composed(ensemble, "vaccine.efficacy=0.7", "ensemble.c.vaccine.delay=9").members
    found = {
        name: (x.settings.vaccine.efficacy, x.settings.vaccine.delay) for name, x in members.items()
    }
    assert found == {"a": (0.5, 0), "b": (0.7, 3), "c": (0.7, 9)}


def test_a_reference_follows_the_members_value():
    members = composed(
        {"a": {"vaccine.efficacy": 0.5}}, parameters={"g": "${vaccine.efficacy}"}
    ).members
    assert members["a"].settings.parameters["g"].value == 0.5


def test_a_members_files_lie_beside_its_study_and_the_stored_settings_need_no_model_file():
    Path("folder").mkdir()
    Path("folder/own.yaml").write_text(yaml.dump(SIR | {"objective": "R"}))
    first = composed({"a": {"model": "own.yaml", "mobility.path": "m.csv"}, "b": {"model": "seir"}})
    assert first.members["a"].settings.mobility.path == str(Path("folder/m.csv").absolute())
    assert "E" in first.members["b"].settings.model.compartments
    Path("config.yaml").write_text(config_text(first.settings))
    Path("folder/own.yaml").unlink()
    again = compose_study(Path("config.yaml"))
    assert again.members["a"].settings.model.objective == "R"
    assert again.settings == first.settings


@pytest.mark.parametrize(
    ("member", "message"),
    [
        ({"budget.daily": 5}, "ensemble.a.budget: all members have the same regions"),
        (
            {"vaccine": {"interval": 5}},
            "ensemble.a.vaccine.interval: .* may set efficacy, delay, reach",
        ),
        ({"wieght": 2}, "Did you mean 'weight'"),
        ({"method": "trent"}, "expected 'model', 'trend' or 'boosted'"),
        (
            {"method": "trend", "parameters": {"g": 1}},
            "ensemble.a.parameters: .* nothing but a `weight`",
        ),
        ({"method": "trend"}, "at least one member must be a model"),
        ({"weight": 0}, "at least one member must be a model"),
        ({"weight": -1}, "ensemble.a.weight"),
        ({"data.series.cases.noise": "poisson"}, "unknown name 'cases'"),
        ({"vaccine": 3}, "expected a group of keys"),
        ({"vaccine": {"delay": -1}}, r"ensemble.a.vaccine.delay: (?s:.*)line \d+: delay: -1"),
        (
            {"model": {"flows": {"rec": {"rate": "gg * I"}}}},
            r"ensemble.a.model.flows.rec(?s:.*)line \d+: rate: gg",
        ),
        ({"vaccine.efficacy": [0.5, 0.9]}, "ensemble.a"),
    ],
)
def test_a_wrong_member_is_named_before_any_work(cli, member, message):
    Path("study.yaml").write_text(yaml.dump(STUDY | {"ensemble": {"a": member}}))
    assert re.search(message, cli("run", "study.yaml", "out=o", status=2).err)
    assert not Path("o").exists()


def test_a_name_cannot_lead_out_of_the_folder():
    with pytest.raises(raysched.InputError, match="name a member with"):
        sir_study(ensemble={"../up": {}})

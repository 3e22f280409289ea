import subprocess
import sys
from pathlib import Path

import pytest

import raysched
from raysched.cli.arguments import compose_job
from raysched.cli.overrides import Override
from tests.support import read_study

APPLICATION = """
import hydra, raysched
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig

store = ConfigStore.instance()
store.store("mine", {"defaults": [{"model": "seir"}, "_self_"], "budget": {"last": 20}, "pairs": [["A", "B"]]})
store.store("seir", {"layers": 3}, group="model")

@hydra.main(version_base="1.2", config_name="mine")
def main(config):
    overrides = {"budget": config.budget, "mobility.unlinked": config.pairs, "model": "seir"}
    print(raysched.load_study("quick", overrides, progress=False).dose_days.stop, end=" ")
    print(hydra.compose("mine").model.layers, HydraConfig.get().job.name, store.list("model"), hydra.version.getbase())

main()
"""


def both_ways(text, **typed):
    """The settings of a file, which must be the same from the command line and from Python."""
    Path("own.yaml").write_text(text)
    found = compose_job(Path("own.yaml"), [Override(*each) for each in typed.items()]).settings
    assert found == raysched.load_study("own.yaml", typed, progress=False)._reader.settings
    return found


@pytest.mark.parametrize(
    ("order", "draws", "method"), [("quick, _self_", 99, "nlls"), ("_self_, quick", 4000, "fgpgm")]
)
def test_the_order_of_the_defaults_counts(order, draws, method):
    settings = both_ways(f"defaults: [{order}]\ninference: {{method: nlls, draws: 99}}\nseed: 7")
    assert (settings.inference.draws, settings.inference.method) == (draws, method)
    assert (settings.seed, settings.name) == (7, "own")


@pytest.mark.parametrize(
    ("defaults", "typed", "compartments"),
    [
        ("[quick, {override /model: sir}, _self_]", {}, "SIRM"),
        ("[quick, _self_, {override /model: sir}]", {}, "SIRM"),
        ("[{model: sir}, quick]", {}, "SEIRM"),
        ("[seir_k3, quick, {model: sir}]", {"model": "waning"}, "SEIRDM"),
    ],
)
def test_the_last_choice_of_a_model_prevails(defaults, typed, compartments):
    assert "".join(both_ways(f"defaults: {defaults}", **typed).model.compartments) == compartments


def test_changes_to_a_model_lapse_when_another_is_picked():
    Path("base.yaml").write_text("defaults: [quick]\nmodel: {objective: E}")
    assert both_ways("defaults: [base]").model.objective == "E"
    assert both_ways("defaults: [base]\nmodel: sir").model.objective == "I"
    assert both_ways("defaults: [base]", model="sir").model.objective == "I"
    assert both_ways("defaults: [base, {model: sir}]\nmodel: {objective: R}").model.objective == "R"


def test_values_by_region_replace_a_list():
    by_region = {"in_bed": {"values": {"school": list(range(14))}}}
    series = read_study("boarding_school", data={"series": by_region}).settings.data.series
    assert series["in_bed"].values == by_region["in_bed"]["values"]


def test_a_study_loads_inside_a_users_own_hydra_application():
    Path("app.py").write_text(APPLICATION)
    printed = subprocess.check_output(
        [sys.executable, "app.py", "-m", "budget.last=20,30"], text=True
    )
    lines = [line for line in printed.splitlines() if "HYDRA" not in line]
    assert lines == [f"{stop} 3 app ['seir.yaml'] 1.2" for stop in (21, 31)]


@pytest.mark.parametrize(
    "text",
    [
        "name: ${oc.env:SECRET}",
        "defaults: [quick, '${oc.env:SECRET}']",
        "defaults: [quick, {model: '${oc.env:SECRET}'}]",
        "defaults: [quick, {override hydra/launcher: joblib}]",
        "defaults: [quick]\nhydra: {job: {env_copy: [SECRET]}}",
        "defaults: [quick]\nname: ${hydra.runtime.cwd}",
        "defaults: [quick]\n_target_: os.system",
        "defaults: [own, own]",
    ],
)
def test_a_file_reaches_neither_the_environment_nor_hydra(monkeypatch, text):
    monkeypatch.setenv("SECRET", "sir")
    Path("own.yaml").write_text(text)
    with pytest.raises(raysched.InputError):
        raysched.load_study("own.yaml")


def test_a_mapping_cannot_read_the_environment():
    with pytest.raises(raysched.InputError, match="must name a setting"):
        raysched.load_study("quick", {"name": "${oc.env:HOME}"})


def test_the_time_cannot_be_used_to_spell_a_resolver(monkeypatch):
    monkeypatch.setenv("SECRET", "sir")
    Path("own.yaml").write_text('out: "${oc${now:.env:SECRET}}"\noc: {"env:SECRET": 1}')
    with pytest.raises(raysched.InputError, match="must name a setting"):
        raysched.load_study("own.yaml")

"""The command line, as Hydra's users type it."""

import csv
import datetime
import re
from pathlib import Path

import pytest
import yaml

from raysched.cli.arguments import parse_arguments
from tests.support import SMALL

OWN = {
    "conf/config.yaml": "defaults: [quick, {budget: tight}, _self_]\nseed: 5",
    "conf/budget/tight.yaml": "daily: 900",
    "conf/budget/loose.yaml": "defaults: [tight]\ncap: 77",
    "conf/wide.yaml": "defaults: [quick, {budget: loose}]",
    "conf/other.yaml": "defaults: [quick, budget/tight, {optional site: none}]",
    "conf/budget/capped.yaml": "cap: 66",
    "conf/out/config.yaml": "",
    "conf/budget/typo.yaml": "cap: 5\ndayly: 900",
    "conf/inference/long.yaml": "defaults: [ode, _self_]\ndraws: 9000",
    "conf/optimizer/ga.yaml": "defaults: [ga]\npopulation: 11",
    "conf/model/mine.yaml": "defaults: [sir]\nobjective: R",
    "conf/site/north.yaml": "# @package _global_\ndays: 99\nregions: {path: people.csv}",
    "conf/experiment/mine.yaml": "# @package _global_\ndefaults: [quick, {override /inference: long}]\nseed: 8",
    "conf/experiment/quick.yaml": "# @package _global_\ndefaults: [quick]\ndays: 77",
}


@pytest.fixture
def shown(cli):
    for name, text in OWN.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    return lambda line: yaml.safe_load(cli("run", "--cfg", "job", *line.split()).out)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("experiment=quick seed=3", {"seed": 3, "scenarios.k": 250}),
        ("-cd conf -cn config", {"seed": 5, "budget.daily": 900, "days": 77}),
        ("--config-dir=conf +budget=loose", {"budget.daily": 900, "budget.cap": 77}),
        ("-cd conf -cn wide budget=tight out=o", {"budget.cap": 10_000, "out": "HERE/o"}),
        ("-cd conf -cn other", {"budget.daily": 900}),
        ("-cd conf -cn other budget=null", {"budget.daily": 24_000}),
        ("-cd conf +budget=[loose,capped]", {"budget.daily": 900, "budget.cap": 66}),
        ("-cd conf experiment=mine", {"name": "mine", "seed": 8, "inference.draws": 9000}),
        ("-cd conf -cn config +experiment=mine", {"seed": 8}),
        ("-cd conf inference=long", {"inference.method": "ode", "inference.draws": 9000}),
        ("-cd conf optimizer=ga", {"optimizer.method": "ga", "optimizer.population": 11}),
        ("-cd conf model=mine", {"model.objective": "R", "model.compartments": list("SIRM")}),
        ("-cd conf +site=north", {"days": 99, "regions.path": "HERE/conf/site/people.csv"}),
        ("experiment=quick ~scenarios.k=250", {"scenarios.k": 30_000 // 30}),
        ("experiment=quick out=runs/${name}-${seed}", {"out": "HERE/runs/quick-0"}),
        ("hydra.run.dir=o/${optimizer.method} hydra/launcher=basic", {"out": "HERE/o/hybrid"}),
        (r"out=o/\${name}", {"out": "HERE/o/${name}"}),
        ("data_dir=d policy.path=${data_dir}/p.csv", {"policy.path": "HERE/d/p.csv"}),
    ],
)
def test_what_is_typed_is_composed(shown, line, expected):
    settings = shown(line)
    for key, value in expected.items():
        found = settings
        for part in key.split("."):
            found = found[part]
        if isinstance(found, str):
            found = found.replace(str(Path.cwd()), "HERE").replace("\\$", "$")
        assert found == value
    assert not Path("runs").exists()


def test_the_printed_settings_are_a_study_and_can_be_cut_down(shown):
    whole = shown("-cd conf -cn config --resolve")
    Path("copy.yaml").write_text(yaml.safe_dump(whole))
    assert shown("copy.yaml") == whole
    assert shown("copy.yaml -p budget") == whole["budget"]
    assert shown("copy.yaml --package budget.daily") == 900


def test_the_time_is_filled_in_on_the_command_line_and_in_a_file(shown):
    Path("s.yaml").write_text(
        "defaults: [quick]\nhydra: {run: {dir: 'a/${now:%Y}'}, sweep: {dir: b}}"
    )
    years = {datetime.date.today().year}
    found = [shown("out=a/${now:%Y}")["out"], shown("s.yaml")["out"]]
    assert {int(Path(out).name) for out in found} <= years | {datetime.date.today().year}
    assert parse_arguments(["-m", "s.yaml"]).compose().settings.out == str(Path.cwd() / "b")


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("experiment=glob(seir_k3*,exclude=*_d)", "seir_k3 seir_k3_b seir_k3_c"),
        ("optimizer=choice(ga,hybrid)", "ga hybrid"),
        ("optimizer=glob(*)", "ga gradient hybrid"),
        ("model=choice(sir,'a b.yaml')", "sir a b.yaml"),
        ("seed=sort(range(3),reverse=true)", "2 1 0"),
    ],
)
def test_what_a_sweep_goes_over(word, values):
    assert " ".join(job[0].value for job in parse_arguments(["-m", word]).jobs()) == values


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-m seed=glob(*)", "options of a group"),
        ("-m experiment=glob(zz*)", "matches none of"),
        ("-m seed=range(1,5,0)", "step of 0"),
        ("-m budget.daily=range(1.0,5.0,0.0)", "step of 0"),
        ("-m seed=range(1,1)", "has no values"),
        ("-m seed=range(100000)", "10,000 jobs"),
        ("-m seed=interval(0,1)", "sweeper plugins"),
        ("seed=interval(0,1)", "sweeper plugins"),
        ("optimizer=choice(ga,hybrid)", "Add -m"),
        ("-m hydra/launcher=joblib", "ray.jobs=N"),
        ("-m hydra.sweeper.n_trials=5", "takes no sweeper"),
        ("hydra.job.chdir=true", "only hydra.run.dir"),
        ("experiment=quick ~scenarios.k=7", "is 250 and not 7"),
        ("~optimizer=ga", "cannot be deleted"),
        ("out=${nothing}", "must name a setting"),
        ("--cfg hydra", "--cfg job"),
        ("-cd conf +budget@a=tight", "@package"),
        ("-cd conf site/nroth=a", "unknown group"),
        ("--info", "does not take"),
        ("--config-dir nowhere", "no folder"),
        ("-cd conf budget=tite", "Did you mean 'tight'"),
        ("-cd conf budget=../config", "unknown budget"),
        ("-cd conf budget=typo", r"typo.yaml, line 2: dayly"),
        ("conf/config.yaml", "--config-dir"),
    ],
)
@pytest.mark.usefixtures("shown")
def test_what_is_not_taken_gets_a_true_message(cli, line, message):
    assert re.search(message, cli("run", *line.split(), status=2).err)


@pytest.mark.slow
def test_a_sweep_puts_its_jobs_where_it_is_told(cli):
    cli("evaluate", "-m", *SMALL, "seed=1,2", "hydra.sweep.dir=all", "hydra.run.dir=unused")
    assert "seed: 2" in Path("all/seed=2/config.yaml").read_text()
    cli("evaluate", "-m", *SMALL, "seed=1,2", "out=runs/${name}-${seed}")
    rows = list(csv.DictReader(Path("runs/seir_k3-sweep/sweep.csv").read_text().splitlines()))
    assert [row["folder"] for row in rows] == ["../seir_k3-1", "../seir_k3-2"]
    assert "seed: 2" in Path("runs/seir_k3-2/config.yaml").read_text()
    assert "../seir_k3-2/report.html" in Path("runs/seir_k3-sweep/report.html").read_text()
    assert {path.name for path in Path().iterdir()} == {"all", "runs"}

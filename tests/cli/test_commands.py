import csv
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml

import raysched
from raysched.cli.help import COMMANDS
from raysched.runs.store.keys import key_of
from raysched.study.config.schema import StudySettings
from tests.support import ROOT, summary_of


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_its_own_help(cli, command):
    assert command in cli("--help").out
    assert cli(command, "--help").out.startswith(f"Usage: raysched {command}")


@pytest.mark.slow
def test_a_sweep_shares_stages_survives_bad_jobs_and_repeats_nothing(cli, monkeypatch):
    words = [
        "run",
        "-m",
        "experiment=boarding_school",
        "backend=serial",
        "inference.draws=2000",
        "optimizer=gradient",
        "out=o",
        "budget.daily=-1,lots,20,50",
    ]
    assert cli(*words, status=1).err.count("error:") == 2
    rows = list(csv.DictReader(Path("o/sweep.csv").read_text().splitlines()))
    assert [(row["budget.daily"], row["status"]) for row in rows] == [
        ("-1", "failed"),
        ("lots", "failed"),
        ("20", "done"),
        ("50", "done"),
    ]
    assert (
        float(rows[3]["stochastic"])
        == summary_of("o/budget.daily=50")["policies"]["stochastic"]["objective"]
    )
    assert len(list(Path("o/.raysched").glob("infer-*.npz"))) == 1
    assert "2 of 4 jobs" in Path("o/report.html").read_text()
    monkeypatch.setattr("raysched.runs.store.files._save", None)
    assert cli(*words, status=1).err.count("] done") == 2


def test_a_wheel_runs_from_anywhere_and_serially_without_ray():
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", Path.cwd()],
        cwd=ROOT,
        check=True,
    )
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall()
        assert {"raysched/report/templates/run.html", "raysched/cli/template/cases.csv"} <= {
            *wheel.namelist()
        }
    script = (
        "import sys, raysched; raysched.load_study('quick');"
        "from raysched.cli import main; assert main(['code', 'experiment=sepihr_k4']) == 0;"
        "assert 'ray' not in sys.modules; print(raysched.__file__)"
    )
    assert str(Path.cwd()) in subprocess.check_output([sys.executable, "-c", script], text=True)


@pytest.mark.skipif(not shutil.which("rsync"), reason="rsync is absent")
def test_what_the_launcher_copies_is_a_whole_package():
    shutil.copytree(ROOT, "checkout", ignore=shutil.ignore_patterns(".*", "docs", "tests"))
    private = [Path(name, "file") for name in ("runs/mine", "data/italy", ".venv", ".git")]
    for path in private:
        ("checkout" / path).parent.mkdir(parents=True, exist_ok=True)
        ("checkout" / path).touch()
    patterns = yaml.safe_load((ROOT / "cluster.yaml").read_text())["rsync_exclude"]
    excluded = [f"--exclude={pattern}" for pattern in patterns]
    subprocess.run(["rsync", "-a", *excluded, "checkout/", "copy/"], check=True)
    assert not any(("copy" / path).exists() for path in private)
    for folder in ("raysched", "conf"):
        needed = [x for x in Path("checkout", folder).rglob("*") if "__pycache__" not in x.parts]
        assert [x for x in needed if not Path("copy", *x.parts[1:]).exists()] == []
    script = "import raysched; print(raysched.__file__); raysched.load_study('quick')"
    printed = subprocess.check_output([sys.executable, "-c", script], cwd="copy", text=True)
    assert str(Path.cwd() / "copy") in printed


@pytest.mark.slow
def test_the_python_page_runs(monkeypatch):
    load = raysched.load_study
    monkeypatch.setattr(
        raysched,
        "load_study",
        lambda study, own=(), **more: load(study, {**dict(own), "backend": "serial"}, **more),
        raising=False,
    )
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)),
        names,
    )
    assert (
        names["mine"].summary["policies"]["given"]["objective"]
        > names["result"].summary["policies"]["stochastic"]["objective"]
    )
    assert dict(names["tree"]["posterior"].sizes) == {"chain": 4, "draw": 1000}


def test_the_manual_names_every_setting():
    manual = " ".join(
        re.findall(
            r"`[^`]+`",
            "".join(path.read_text().replace("```", "") for path in (ROOT / "docs").glob("*.md")),
        )
    )
    schema = StudySettings.model_json_schema()
    keys = {key for group in [schema, *schema["$defs"].values()] for key in group["properties"]}
    assert keys - {*re.findall(r"\w+", manual)} == set()


RECIPES = re.findall(
    r"^## (.*?)$.*?```yaml\n(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.S | re.M
)


@pytest.mark.parametrize("recipe", [text for _, text in RECIPES], ids=[name for name, _ in RECIPES])
def test_a_recipe_is_a_study_whose_settings_all_take_effect(cli, recipe):
    cli("init", "flu")
    Path("flu/recipe.yaml").write_text(recipe)
    study, starter = (
        raysched.load_study(f"flu/{x}.yaml", progress=False)._reader for x in ("recipe", "study")
    )
    assert key_of(study.joint, study.problem) != key_of(starter.joint, starter.problem)
    assert not [note for note in study.notes if "no effect" in note]


def test_the_manuals_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles
            ], (page.name, anchor)


@pytest.mark.figures
@pytest.mark.slow
def test_the_tutorial_runs(cli):
    for line in re.findall(
        r"^raysched (.*)", (ROOT / "docs/tutorial.md").read_text().split("## A real")[0], re.M
    ):
        words = line.split()
        cli(*words, *["backend=serial"] * (words[0] not in ("init", "read")))
    assert "given" in summary_of("runs/flu")["policies"]
    transmission = summary_of("runs/flu")["inference"]["parameters"]["transmission[Coast]"]
    assert transmission["q05"] < 0.4 < transmission["q95"]  # the value that made the data
    assert Path("runs/flu/plan.csv").read_text().splitlines()[0] == "day,region,doses,date"
    monday = re.search(r"^raysched (update .*)", (ROOT / "docs/weekly.md").read_text(), re.M)[1]
    assert (
        "policy.path is no longer"
        in cli(*monday.split(), "inference=laplace", "backend=serial").err
    )
    assert summary_of("runs/flu")["update"]["given"] == 22_153
    assert Path("runs/flu/weeks/2025-02-03/shipments.csv").exists()
    assert "exists already" in cli("init", "flu", status=2).err

"""What the release 299789b added. Diagnostics of how a result was reached are not pinned."""

import inspect
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import yaml

import raysched

OBJECTIVES = json.loads((Path(__file__).parent / "objectives_2.json").read_text())
FITTED = ["first_week", "second_week", "chains", "revised", "waning"]
COMMANDS = {
    "first_week": "run",
    "forecast": "forecast",
    "backtest": "backtest",
    "replay": "replay",
    "campaign": "run",
    "levers": "run",
}
# These entries of the summary are words for people, or say how a result was reached.
NOT_PINNED = ("stages", "seconds", "assumptions", "search", "solver")
OF_INFERENCE = ("method", "density", "drifting", "converged", "inside_bands", "parameters")
CHOICES = {
    "inference": ["laplace"],
    "inference.method": ["laplace"],
    "model": ["two_doses"],
    "data.series.cases.noise": ["taylor"],
    "data.series.cases.delay": [2, "gamma(3, 0.8)", [0.5, 0.5]],
    "data.series.cases.complete": ["auto", [], [0.9, 0.6]],
    "data.series.cases.period": [1, "gaps"],
    "data.series.cases.timezone": ["Europe/Berlin"],
    "parameters.alpha.pooled": [False, "exponential(5)"],
    "parameters.alpha.drift": [
        False,
        {"step": 14, "local": False, "common": {"size": "gamma(2, 9)"}},
    ],
    "parameters.alpha.by": ["region", ["region"]],
    "parameters.alpha.prior": ["lognormal(1.5 * gamma, 0.2)"],
    "mobility.mixing": ["one_way", "two_way"],
    "vaccine.efficacy": ["beta(17, 3)", {"North": 0.7, "South": 0.8}],
    "backtest.inference": ["laplace", "ode"],
    "backtest.scale": ["log", "linear"],
    "replay.inference": ["laplace", "ode"],
}


@pytest.fixture
def released(released):
    return lambda kind: released(kind, version=2)


def summary_of(folder):
    return raysched.open_run(folder).summary


def keys_of(summary, path=()):
    """Every pinned key of a summary, with those above it."""
    for key, value in summary.items():
        if key not in NOT_PINNED and (path != ("inference",) or key in OF_INFERENCE):
            yield (*path, key)
            if isinstance(value, dict):
                yield from keys_of(value, (*path, key))


def header(path):
    is_csv = path.suffix == ".csv"
    return path.read_text().splitlines()[0].split(",") if is_csv else pq.read_schema(path).names


def assert_has_every_key_file_and_column(old, new):
    assert set(keys_of(summary_of(old))) <= set(keys_of(summary_of(new)))
    for path in old.glob("*.parquet"):
        assert set(header(path)) <= set(header(new / path.name))
    for path in [*old.glob("*.csv"), *old.glob("front/*_1.csv")]:
        assert header(path) == header(new / path.relative_to(old))


@pytest.mark.parametrize("kind", [*COMMANDS, "second_week"])
@pytest.mark.figures
def test_a_folder_opens_and_shows_what_it_held(cli, released, kind):
    folder = released(kind)
    held = json.loads((folder / "summary.json").read_text())
    tables = {path.stem: pq.read_table(path) for path in folder.glob("*.parquet")}
    cli("report", f"out={folder}")
    run = raysched.open_run(folder)
    for key in held.keys() - {"stages", "seconds", "raysched"}:
        assert run.summary[key] == held[key]
    assert {name: str(run.table(name).to_pydict()) for name in tables} == {
        name: str(table.to_pydict()) for name, table in tables.items()
    }
    page = (folder / "report.html").read_text()
    for policy in held.get("replay", held).get("policies", {}).values():
        assert f"{policy['objective']:,.0f}" in page


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_new_folder_has_every_released_key_file_and_column(cli, released, kind):
    old = released(kind)
    cli(COMMANDS[kind], old / "config.yaml", "out=new", "backend=serial")
    assert_has_every_key_file_and_column(old, Path("new"))


@pytest.mark.parametrize("kind", FITTED)
def test_a_folder_goes_on_from_its_posterior_and_its_plan(cli, released, kind):
    folder = released(kind)
    held, draws = summary_of(folder), pq.read_table(folder / "posterior.parquet")
    cli("evaluate", f"out={folder}", "backend=serial")
    run = raysched.open_run(folder)
    assert run.summary["inference"] == held["inference"] and run.table("posterior") == draws
    before, after = (x["policies"]["stochastic"] for x in (held, run.summary))
    assert after["doses"] == before["doses"]
    if kind != "waning":  # whose doses that release got wrong
        assert after["objective"] == pytest.approx(before["objective"], rel=1e-4)


def test_a_repeated_run_keeps_the_posterior_of_chains(cli, released):
    folder = released("chains")
    held = summary_of(folder)
    cli("run", folder / "config.yaml", f"out={folder}", "backend=serial")
    found = summary_of(folder)
    assert found["inference"] == held["inference"]
    assert found["seconds"]["infer"] == held["seconds"]["infer"]


def test_a_campaign_goes_on_to_its_first_update(cli, released):
    folder, old = released("first_week"), released("second_week")
    plan = (folder / "plan.csv").read_bytes()
    cli("update", f"out={folder}", "backend=serial", "data.last=2025-02-02", "update.max_move=0.5")
    assert_has_every_key_file_and_column(old, folder)
    assert (folder / "weeks/2025-01-27/plan.csv").read_bytes() == plan
    found, held = (summary_of(x)["update"] for x in (folder, old))
    for key in ("first", "last", "since", "planned", "given", "before"):
        assert found[key] == held[key]
    assert found["forecast"]["cases"]["observed"] == held["forecast"]["cases"]["observed"]


def test_a_campaign_under_way_goes_on_to_its_next_update(released):
    folder = released("second_week")
    held = summary_of(folder)
    later = {"data.last": "2025-02-09", "backend": "serial"}
    run = raysched.load_study(folder / "config.yaml", later, progress=False).update(folder)
    update = run.summary["update"]
    assert (update["since"], update["first"], update["given"]) == (28, 35, 7 * 550)
    assert update["planned"] == held["update"]["after"]
    assert sorted(x.name for x in (folder / "weeks").iterdir()) == ["2025-01-27", "2025-02-03"]
    assert summary_of(folder / "weeks/2025-02-03") == held


def test_python_names_and_arguments():
    for function, names in {
        raysched.Study.forecast: ["self", "out"],
        raysched.Study.backtest: ["self", "out"],
        raysched.Study.update: ["self", "out"],
        raysched.Study.replay: ["self", "out"],
        raysched.Study.evaluate: ["self", "scenarios", "plan", "levers"],
        raysched.Comparison: ["plans", "summary", "front", "levers"],
    }.items():
        arguments = list(inspect.signature(function).parameters.values())
        assert [each.name for each in arguments[: len(names)]] == names
        assert all(each.default is not each.empty for each in arguments[len(names) :])


def test_a_python_program_with_groups_and_one_with_levers():
    study = raysched.load_study("campaign.yaml", progress=False)
    assert study.groups == ("0-64", "65+")
    assert study.columns.column_names == ["region", "group", "vaccine", "dose_number"]
    assert study.evaluate("alphas.csv").plans["oldest_first"].shape == (35, len(study.columns))
    study = raysched.load_study("levers.yaml", {"analysis.information": False}, progress=False)
    found = study.optimize("alphas.csv")
    assert found.front[0].shape == (14, 2) and "gamma" in found.summary["prices"]["levers"]
    again = study.evaluate("alphas.csv", found.plans["stochastic"], found.levers["stochastic"])
    assert again.summary["policies"]["given"]["objective"] == pytest.approx(
        found.summary["policies"]["stochastic"]["objective"], rel=1e-5
    )


def test_packaged_experiments():
    for name in ("distancing", "testing"):
        assert len(raysched.load_study(name, progress=False).dose_days) > 0
    for name in ("austria", "flusight", "italy_drift"):
        with pytest.raises(raysched.InputError, match="data_dir"):
            raysched.load_study(name, progress=False)


@pytest.mark.parametrize("key", CHOICES)
def test_every_choice_of_a_setting_is_accepted(key):
    for value in CHOICES[key]:
        others = {"vaccine": {"efficacy": 1, "interval": 21}} if key == "model" else {}
        study = raysched.load_study("weekly.yaml", {key: value} | others, progress=False)
        assert study.regions == ("North", "South")


def test_every_setting_is_accepted_and_has_its_default(cli):
    long, short = (
        yaml.safe_load(cli("run", name, "--cfg", "job").out)
        for name in ("every_setting_2.yaml", "every_group.yaml")
    )
    assert long == short


@pytest.mark.parametrize("case", OBJECTIVES, ids=lambda case: str(case["overrides"]))
def test_settings_keep_their_meaning(case):
    study = raysched.load_study(case["study"], case["overrides"], progress=False)
    found = study.evaluate("alphas.csv", "planned.csv" if "given" in case["objectives"] else None)
    for name, objective in case["objectives"].items():
        assert found.summary["policies"][name]["objective"] == pytest.approx(objective, rel=2e-4)


def test_hydras_options(cli):
    Path("mine/budget").mkdir(parents=True)
    Path("mine/budget/tight.yaml").write_text("daily: 5")
    Path("mine/own.yaml").write_text("defaults: [quick, _self_]\nseed: 7")
    words = ["--config-dir", "mine", "--config-name", "own", "--cfg", "job"]
    shown = yaml.safe_load(cli("run", *words, "+budget=tight", "hydra.run.dir=o/${seed}").out)
    assert (shown["budget"]["daily"], Path(shown["out"]).name) == (5, "7")
    assert yaml.safe_load(cli("run", *words, "--package", "seed").out) == 7


def test_options_of_tables(cli):
    rows = [{"at": f"2021-03-0{day}T23:00:00Z", "age": "0-4"} for day in (1, 1, 3)]
    Path("list.json").write_text(json.dumps({"body": {"cases": rows, "deaths": rows[:1]}}))
    words = ["records=body.cases", "date=at", "group=age", "count=true", "timezone=Europe/Berlin"]
    assert cli("read", "path=list.json", *words).out.split()[1:] == [
        "2021-03-02,,0-4,2",
        "2021-03-03,,0-4,0",
        "2021-03-04,,0-4,1",
    ]
    words = ["date=date", "region=region", "value=cases", "as_of=published", "scale=2"]
    final = Path("versions.csv").read_text().split()[-1].split(",")
    assert cli("read", "path=versions.csv", *words).out.split()[-1] == (
        f"{final[1]},South,{2 * int(final[3])}"
    )

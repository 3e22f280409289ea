"""The file for a forecast hub, checked as the hub would check it."""

import csv
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched.study.hub.submission import read_submission
from tests.support import sir_cases, sir_study

SATURDAYS = [str(np.datetime64("2024-01-06") + 7 * week) for week in range(20)]
LEVELS = [0.025, 0.125, 0.5, 0.975]
FILE = f"o/model-output/team-sir/{SATURDAYS[5]}-team-sir.csv"


def optional(*values):
    return {"required": None, "optional": list(values) or None}


def model_task(target, outputs, **columns):
    ids = {
        "reference_date": optional(*SATURDAYS[3:]),
        "target": optional(target),
        "horizon": optional(),
        "location": optional("US", "01", "02", "03"),
        "target_end_date": optional(),
    }
    return {
        "task_ids": ids | columns,
        "output_type": outputs,
        "target_metadata": [{"time_unit": "week"}],
    }


def hub_tasks(**columns):
    counts = {"type": "integer", "minimum": 0}
    quantile = {"output_type_id": {"required": LEVELS}, "is_required": True, "value": counts}
    samples = {
        "type": "character",
        "max_length": 15,
        "min_samples_per_task": 200,
        "max_samples_per_task": 200,
    }
    samples["compound_taskid_set"] = ["reference_date", "location", "target"]
    sample = {"output_type_id_params": samples, "is_required": False, "value": counts}
    pmf = {
        "output_type_id": {"required": SATURDAYS[1:]},
        "value": {"type": "double", "minimum": 0, "maximum": 1},
    }
    ahead = {"horizon": optional(-1, 0, 1, 2), "target_end_date": optional(*SATURDAYS)}
    tasks = [
        model_task("wk inc", {"quantile": quantile, "sample": sample}, **ahead | columns),
        model_task("peak inc", {"quantile": quantile}),
        model_task("peak week", {"pmf": pmf}),
    ]
    return {"rounds": [{"round_id": "reference_date", "model_tasks": tasks}]}


def study(tasks=None, **changes):
    """Five weeks of an epidemic in two regions. Its peak is in the eighth, to 24 February."""
    weeks = np.random.default_rng(0).poisson(sir_cases(0.32, 35).reshape(5, 7).sum(axis=1), (2, 5))
    rows = [
        f"{day},{x},{n}"
        for x, row in zip("AB", weeks, strict=True)
        for day, n in zip(SATURDAYS, row, strict=False)
    ]
    Path("cases.csv").write_text("\n".join(["date,region,n", *rows]))
    Path("regions.csv").write_text("region,code,population\nA,01,100000\nB,02,100000\n")
    hub = {"targets": {"c": "wk inc"}, "locations": "code", "total": "US", "model_id": "team-sir"}
    hub["peak"] = {"c": {"size": "peak inc", "week": "peak week"}}
    if tasks:
        Path("tasks.json").write_text(tasks if isinstance(tasks, str) else json.dumps(tasks))
        hub["tasks"] = {"path": "tasks.json"}
    series = {
        "path": "cases.csv",
        "date": "date",
        "region": "region",
        "value": "n",
        "observes": "inf",
    }
    return sir_study(
        changes,
        start="2023-12-31",
        regions={"path": "regions.csv"},
        data={"series": {"c": series | {"noise": "poisson"}}},
        inference={"method": "auto", "chains": 1, "draws": 200, "starts": 1},
        forecast={"hub": hub},
    )


def rows_of(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def check_as_a_hub_does(rows, tasks):
    by_task = defaultdict(list)
    for row in rows:
        (task,) = (
            x
            for x in tasks["rounds"][0]["model_tasks"]
            if row["target"] in x["task_ids"]["target"]["optional"]
        )
        assert set(row) == {*task["task_ids"], "output_type", "output_type_id", "value"}
        for column, choices in task["task_ids"].items():
            assert row[column] in map(str, choices["optional"] or ["NA"])
        kind = task["output_type"][row["output_type"]]
        value = int(row["value"]) if kind["value"]["type"] == "integer" else float(row["value"])
        assert 0 <= value <= kind["value"].get("maximum", np.inf)
        by_task[tuple(row[x] for x in (*task["task_ids"], "output_type"))].append(
            (row["output_type_id"], value)
        )
    for key, found in by_task.items():
        ids, values = zip(*found, strict=True)
        if key[-1] == "quantile":
            assert list(map(float, ids)) == LEVELS and list(values) == sorted(values)
        elif key[-1] == "pmf":
            assert list(ids) == SATURDAYS[1:] and sum(values) == pytest.approx(1, abs=1e-9)
        else:
            assert len(set(ids)) == len(ids) == 200 and max(map(len, ids)) <= 15
    trajectories = defaultdict(list)
    for row in (x for x in rows if x["output_type"] == "sample"):
        trajectories[row["output_type_id"]].append((row["location"], row["horizon"]))
    assert all(x == [(x[0][0], h) for h in "012"] for x in trajectories.values())
    return by_task


def test_a_submission_passes_the_hubs_checks_and_has_the_true_peak():
    run = study(
        hub_tasks(), ensemble={"sir": {}, "trend": {"method": "trend", "weight": 0.01}}
    ).forecast("o")
    found = check_as_a_hub_does(rows_of(FILE), hub_tasks())
    assert len(found) == 3 * (3 + 3 + 1 + 1)
    true = 2 * sir_cases(0.32, 140).reshape(-1, 7).sum(axis=1)

    def of(target, output, horizon=None):
        when = ("NA", "NA") if horizon is None else (str(horizon), SATURDAYS[5 + horizon])
        return dict(found[SATURDAYS[5], target, when[0], "US", when[1], output])

    assert of("peak inc", "quantile")["0.5"] == pytest.approx(true.max(), rel=0.03)
    assert of("peak week", "pmf")[SATURDAYS[true.argmax()]] > 0.5
    assert of("wk inc", "quantile", 1)["0.5"] == pytest.approx(true[6], rel=0.03)
    assert np.median(list(of("wk inc", "sample", 2).values())) == pytest.approx(true[7], rel=0.03)
    assert "leaves out the horizon 3" in " ".join(run.summary["notes"])
    assert Path("o/forecast_hub.csv").exists()


def test_without_tasks_it_has_the_quantiles_of_the_forecast_and_a_hundred_samples():
    study().forecast("o")
    rows = rows_of(FILE)
    quantiles = [x for x in rows if x["output_type"] == "quantile" and x["target"] == "wk inc"]

    def plain(table):
        return [x | {"value": float(x["value"])} for x in table]

    assert plain(quantiles) == plain(rows_of("o/forecast_hub.csv"))
    assert sum(x["output_type"] == "sample" for x in rows) == 3 * 4 * 100
    assert sum(float(x["value"]) for x in rows if x["output_type"] == "pmf") == pytest.approx(3)


@pytest.mark.parametrize(
    ("tasks", "changes", "message"),
    [
        (
            hub_tasks(),
            {"data.last": "2024-01-14"},
            "reference date is 2024-01-20.* nearest: 2024-01-27",
        ),
        (hub_tasks(), {"forecast.hub.targets.c": "wk ink"}, "Did you mean 'wk inc'"),
        (
            hub_tasks(),
            {"forecast.hub.locations": None, "forecast.hub.total": "all"},
            "takes as location US, 01.* has A, B",
        ),
        (hub_tasks(), {"forecast.hub.model_id": "../up"}, "TEAM-MODEL"),
        (hub_tasks(), {"forecast.hub.peak.d.size": "x"}, "unknown series 'd'"),
        (
            hub_tasks(horizon={"required": [0, 5]}),
            {},
            "requires the horizon 5. See forecast.periods",
        ),
        (hub_tasks(location={"required": ["01", "72"]}), {}, "requires the location 72"),
        (
            hub_tasks(scenario=optional("x", "y")),
            {},
            "takes as scenario x, y, and this study has none",
        ),
        ({"rounds": [{}]}, {}, "is not a hub's tasks.json. It lacks 'model_tasks'"),
        (
            json.dumps(hub_tasks()).replace("0.025", '"n/a"'),
            {},
            "a number from 0 to 1; these are n/a",
        ),
        ("<html>", {}, "is not valid JSON"),
    ],
)
def test_what_a_hub_would_refuse_is_named_before_the_fit(tasks, changes, message):
    with pytest.raises(raysched.InputError, match=message):
        study(tasks, **changes).forecast("o")
    assert not Path("o").exists()


def wanted(tasks, cases=None, **changes):
    """What would be submitted, perhaps with other rows of cases."""
    reader = study(tasks, **changes)._reader
    if cases:
        Path("cases.csv").write_text(cases)
    return read_submission(reader), " ".join(reader.notes)


def test_a_missing_count_is_interpolated_so_that_the_totals_peak_stays():
    counts = {"A": [1, 50, 90, 40, 5], "B": [1, 60, "", 40, 5]}
    rows = [
        f"{day},{x},{n}"
        for x, row in counts.items()
        for day, n in zip(SATURDAYS, row, strict=False)
    ]
    found, notes = wanted(hub_tasks(), "\n".join(["date,region,n", *rows]))
    assert found.seasons[0].values[-1, :4].tolist() == [110, 140, 80, 10]
    assert "1 missing value(s) are interpolated" in notes


def test_a_daily_series_is_no_weekly_target():
    rows = [f"{np.datetime64('2024-01-01') + day},{x},5" for day in range(33) for x in "AB"]
    with pytest.raises(raysched.InputError, match="is by week, but c is reported every 1 day"):
        wanted(hub_tasks(), "\n".join(["date,region,n", *rows]))


def test_groups_that_the_hub_cannot_tell_apart_are_refused():
    rows = [f"{day},{x},{age},5" for day in SATURDAYS[:5] for x in "AB" for age in ("young", "old")]
    people = {x: {"young": 1e5, "old": 1e5} for x in "AB"}
    changes = {"regions": {"path": None, "population": people}, "forecast.hub.locations": None}
    changes |= {
        "data.series.c.group": "age",
        "contacts.matrix": {x: {"young": 1, "old": 1} for x in ("young", "old")},
    }
    with pytest.raises(raysched.InputError, match="no column that tells this series' groups"):
        wanted(
            hub_tasks(location=optional("A", "B")),
            "\n".join(["date,region,age,n", *rows]),
            **changes,
        )


def test_a_target_may_be_split_over_entries_and_a_peak_of_another_season_is_left_out():
    tasks = hub_tasks()
    entries = tasks["rounds"][0]["model_tasks"]
    entries.append(
        entries[0] | {"output_type": {"sample": entries[0]["output_type"].pop("sample")}}
    )
    entries[2]["output_type"]["pmf"]["output_type_id"]["required"] = ["2025-01-04", "2025-01-11"]
    found, notes = wanted(tasks, **{"data.series.c.noise": "lognormal"})
    assert [list(x.outputs) for x in found.targets] == [["quantile"], ["sample"]]
    assert {x.cells["location"] for x in found.targets[0].tasks} == {"01", "02"}
    assert "another season" in notes and "has no total of c" in notes


def test_a_season_that_ends_before_the_peak_is_warned_of():
    warnings = study(days=42).forecast("o").summary["warnings"]
    assert any("highest on the season's last date" in text for text in warnings)

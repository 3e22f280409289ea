import datetime
from pathlib import Path

import numpy as np
import pytest

import raysched
from tests.support import SIR, sir_cases

START = datetime.date(2024, 11, 4)
GROWTH = {"North": 0.36, "</script><b>Coast": 0.3, "Hills": 0.17}  # Hills has no outbreak


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """Three regions of two groups, with daily cases and weekly deaths."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("study")
    rows = {"cases": ["date,region,age,n"], "deaths": ["date,region,age,n"]}
    for region, b in GROWTH.items():
        for age, people in (("0-59", 75_000), ("60+", 25_000)):
            daily = sir_cases(b, 28, people)
            for day, count in enumerate(rng.poisson(0.4 * daily)):
                count = "" if (region, age, day) == ("Hills", "60+", 9) else count
                rows["cases"].append(f"{START + datetime.timedelta(day)},{region},{age},{count}")
            for week, count in enumerate(rng.poisson(0.05 * daily.reshape(4, 7).sum(axis=1))):
                rows["deaths"].append(
                    f"{START + datetime.timedelta(7 * week + 6)},{region},{age},{count}"
                )
    series = {}
    for name, share in (("cases", 0.4), ("deaths", 0.05)):
        Path(folder, f"{name}.csv").write_text("\n".join(rows[name]))
        columns = {"date": "date", "region": "region", "group": "age", "value": "n"}
        series[name] = columns | {
            "path": str(folder / f"{name}.csv"),
            "observes": "inf",
            "share": share,
            "noise": "poisson",
        }
    return {
        "backend": "serial",
        "model": SIR | {"labels": {"I": "people in bed", "inf": "infections"}},
        "labels": {"b": {"name": "transmission rate", "unit": "a day"}},
        "parameters": {"b": {"prior": "lognormal(0.3, 0.4)", "regional": True}},
        "start": str(START),
        "days": 140,
        "regions": {"population": {name: {"0-59": 75_000, "60+": 25_000} for name in GROWTH}},
        "data": {"series": series},
        "inference": {"method": "laplace", "draws": 200, "held_out": 200},
        "scenarios": {"k": 32},
        "optimizer": {"method": "gradient", "starts": 2},
        "vaccine": {"efficacy": 0.85},
        "budget": {"first": 28, "last": 41, "daily": 1500, "cap_share": 0.02},
    }


@pytest.fixture(scope="session")
def run(study, tmp_path_factory):
    return raysched.load_study(study, progress=False).run(tmp_path_factory.mktemp("run"))

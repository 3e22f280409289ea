import filecmp
import re
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

import raysched
from raysched.cli.arguments import compose_job
from raysched.cli.overrides import Override
from raysched.study.config import documents
from raysched.study.config.composition import settings_of
from raysched.study.config.sources import CONF
from scripts import get_italy
from tests.support import SHARED, SMALL, needs_shared, read_study

EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").glob("[!_]*.yaml"))
PLAN, SET = "day,region,doses\n", "weight,alpha,beta,gamma\n"


@pytest.fixture
def study(cli):
    cli("init", ".")
    return Path("study.yaml")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_hydra_alone_composes_each_experiment_as_we_do(name):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plain = settings_of(
            compose("raysched", [f"experiment={name}", f"+name={name}", "++data_dir=/d"])
        )
    typed = compose_job(None, [Override("experiment", name), Override("data_dir", "/d")])
    assert plain == typed.settings


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        ("budget.dayly=5", "", "Did you mean 'daily'"),
        ("budget.daily=-5", "", "budget.daily: expected greater than or equal to 0"),
        ("scenarios.k=lots", "", "'auto' or a valid integer"),
        ("optimizer=hybird", "", "Did you mean 'hybrid'"),
        ("seed=1,2", "", "Add -m"),
        ("budget.last=400", "", "before the end"),
        ("budget.vial=20000", "", "`vial`"),
        ("parameters.alhpa=1", "", "Did you mean 'alpha'"),
        ("initial.I=600000", "", "S would start with -100,500 people in C"),
        ("objective.of=J", "", "unknown name 'J'"),
        ("+_target_=os.system", "", "unknown key '_target_'"),
        ("name=${oc.env:HOME}", "", "must name a setting"),
        ("scenarios.path=none.csv", "", "there is no file"),
        ("scenarios.path=f.csv", f"{SET}1,1,1,1\n-1,1,1,1\n", "line 3: the weight -1 is negative"),
        ("scenarios.path=f.csv", f"{SET},1,1,1\n", "line 2: 'weight' has no value"),
        ("scenarios.path=f.csv", "weight,alpha,beta\n1,1,1\n", "'gamma' is missing"),
        ("scenarios.path=f.csv", f"onset[A],{SET}1,1,1,1,1\n", "'onset[B]' is missing"),
        (
            "policy.path=f.csv",
            f"{PLAN}17,B,10001\n",
            "on day 17, B gets 10,001 doses, above the cap",
        ),
        ("policy.path=f.csv", f"{PLAN}17,A,9000\n17,B,9000\n17,C,9000\n", "above the daily budget"),
        ("policy.path=f.csv", f"{PLAN}3,A,1\n", "outside the dose days"),
        ("policy.path=f.csv", f"{PLAN}17,Z,1\n", "unknown region 'Z'"),
        ("budget.supply.path=f.csv", "day,doses\n16,5\n18,-9\n", "more doses are returned"),
        (
            "budget.locked.path=f.csv budget.locked.last=16 budget.stock=5",
            f"{PLAN}16,A,9\n",
            "contradict",
        ),
        ("mobility.path=f.csv", "a,b,n\nA,B,5\nC,A,600000\n", "commute out of C"),
        ("mobility.path=f.csv", "a,b,n\nA,B,5\n", "the region C is missing"),
        ("mobility.path=f.csv", "A,B,5\nB,C,5\nC,A,5\n", "the first row is a link"),
        ("mobility.path=f.csv", ",A,B,C\nA,9,2,1\nB,2,8,1\nC,1,1,3\n", "Set `kind`"),
        ("mobility.path=f.csv mobility.kind=weights", "a,b,n\nA,B,1\nC,C,1\n", "from A to A"),
        (
            "mobility.path=f.csv",
            "from,to,by,count\nA,B,bus,5\nA,B,car,5\nC,A,car,5\n",
            "values of 'by'",
        ),
        ("mobility.path=f.csv", "to\\from,A,B,C\nA,0,900,1\nB,2,0,1\nC,1,1,0\n", "Set `rows`"),
        (
            "mobility.path=f.csv mobility.sum=true",
            "from,to,by,count\nA,B,bus,5\nA,B,total,5\nC,A,car,5\n",
            "count them twice",
        ),
        ("mobility.matrix={A:{B:1},B:{B:1},C:{C:1}}", "", "from A to A"),
        ("mobility.path=f.csv", "a,b,n\nA,B,60.125\nC,A,8\n", "Set `decimal`"),
        ("scenarios.path=f.csv", f"region,{SET}A,1,1,1,1\nB,1,1,1,1\n", "as in alpha[A]"),
        (
            "budget.cap_table.path=f.csv",
            "day,region,cap\n3,A,5\n",
            "no row for any of the dose days",
        ),
        (
            "budget.cap_table.path=f.csv",
            "Datum,region,cap\n2021-01-20,A,5\n",
            "'Datum' holds dates",
        ),
        (
            "budget.daily_table.path=f.csv start=2021-01-01",
            "date,doses\n2021-W03,5\n",
            "rows are weeks",
        ),
        (
            "policy.path=f.csv start=2021-01-01",
            f"date,{PLAN}2021-01-18,19,A,5\n",
            "`date` is day 17",
        ),
        ("policy.path=f.csv budget.daily=3000", f"{PLAN}17,B,4000\n", "daily budget of 3,000 (B"),
        ("policy=f.csv", "", "as policy.path"),
        ("budget.daily=true", "", "found True"),
        ("parameters.alpha=normal(1,2,sd=3)", "", "sd is given twice"),
    ],
)
def test_bad_input_gets_one_message_before_ray_starts(cli, monkeypatch, words, content, message):
    monkeypatch.setattr("raysched.cluster.backends.Session", None)
    Path("f.csv").write_text(content)
    printed = cli("run", *SMALL[:2], *words.split(), status=2).err
    assert message in printed
    assert printed.count("error:") == 1
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("model.yaml", "E / latent_days", "E / latent_day", "Did you mean 'latent_days'"),
        ("model.yaml", "to: R,", "to: Z,", "unknown compartment 'Z'"),
        ("model.yaml", "sigma=0.15", "sigma=-1", "sigma must be above 0"),
        ("model.yaml", "  recovery:", "  x=exec(1):", "no valid name"),
        (
            "model.yaml",
            "objective: I",
            "objective: !!python/object/apply:os.getcwd []",
            "tags are not allowed",
        ),
        ("model.yaml", ", S: rest}", "}", "S starts empty"),
        ("study.yaml", "days: 160", r"name: '\\${oc.env:HOME}'", "only a setting's name"),
        ("study.yaml", "daily: 4000", "daily: 4.000", "without a thousands mark"),
        ("study.yaml", "share: 0.5", "shaer: 0.5", "Did you mean 'share'"),
        ("study.yaml", "days: 160", "hydra: {a: 1}", "not used"),
    ],
)
def test_an_error_quotes_its_line(cli, study, file, old, new, message):
    text = Path(file).read_text()
    Path(file).write_text(text.replace(old, new))
    printed = cli("run", study, status=2).err
    assert message in printed
    assert f"{file}, line {text[: text.index(old)].count(chr(10)) + 1}: " in printed


@pytest.mark.parametrize(
    ("base", "own", "blamed"),
    [
        ("seed: 1", "budget: {daily: -5}", "own.yaml, line 2"),
        ("budget: {daily: 7}", "budget: {daily: -5}", "own.yaml, line 2"),
        ("budget: {daily: -5}", "budget: {cap: 7}", "base.yaml, line 2"),
        ("budget: {last: 30}", "budget: {last: 400}", "own.yaml, line 2"),
    ],
)
def test_an_error_quotes_the_file_whose_value_counts(cli, base, own, blamed):
    Path("base.yaml").write_text(f"defaults: [quick, _self_]\n{base}")
    Path("own.yaml").write_text(f"defaults: [base, _self_]\n{own}")
    assert blamed in cli("run", "own.yaml", status=2).err


def test_an_error_in_a_mapping_quotes_no_file():
    with pytest.raises(raysched.InputError) as caught:
        raysched.load_study({"defaults": ["quick"], "budget": {"daily": -5}})
    assert ".yaml" not in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("S: rest", "S: 0.99", "the initial state holds"),
        ("mix(I)", "I", "`mobility` has no effect"),
        ("I / infectious_days", "1 / infectious_days", "recovery does not depend on I"),
    ],
)
def test_a_likely_slip_in_a_model_is_noted(cli, study, old, new, doubt):
    assert "note" not in cli("code", study).err
    Path("model.yaml").write_text(Path("model.yaml").read_text().replace(old, new))
    assert doubt in cli("code", study).err


def test_paths_in_a_model_are_relative_to_it():
    Path("own").mkdir()
    Path("own/rates.csv").write_text("region,rate\nC,3\nA,1\nB,2\n")
    table = "{table: {path: rates.csv, region: region, value: rate}}"
    text = (CONF / "model/sir.yaml").read_text()
    Path("own/m.yaml").write_text(re.sub(r"gamma: uniform.*", f"gamma: {table}", text))
    inputs = read_study("seir_k3", model="own/m.yaml").dynamics.inputs
    assert inputs["gamma"].known.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize("text", ["${a}", r"\${a}", r"C:\\${oc.env:HOME}\x"])
def test_text_that_looks_like_a_reference_is_saved_as_it_is(text):
    Path("s.yaml").write_text(documents.dump({"defaults": ["quick"], "data_help": text}))
    assert compose_job(Path("s.yaml"), []).settings.data_help == text


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("Country,830000", []),
        ("Country,830100", []),
        ("Country,830000", ["regions.only=[Country,Hills]"]),
    ],
)
def test_a_total_among_the_regions_is_refused(cli, study, row, words):
    with Path("regions.csv").open("a") as file:
        file.write(row)
    assert f"'{row.partition(',')[0]}' is the total" in cli("run", study, *words, status=2).err


def test_a_subtotal_among_the_regions_is_refused(cli, study):
    rows = "region,population\nNorth,421337\nCoast,260112\nBoth,681449\nHills,150871\nIsle,90417"
    Path("regions.csv").write_text(rows)
    assert "'Both' is the total" in cli("run", study, status=2).err


def test_a_row_that_is_called_a_total_is_no_region(study):
    with Path("regions.csv").open("a") as file:
        file.write("All regions,900000")
    assert raysched.load_study(study).regions == ("North", "Coast", "Hills")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Trips,,2020\nfrom,to,n\nc,A,50000\nA,b,100000\nTotal,,150000\n", {}),
        (",work,home,year,people\n0,A,C,2020,50000\n1,B,A,2020,100000\n", {}),
        (",C,A,B,Remarks\nB,0,0,7,\nA,0,,100000,by rail\nC,0,50000,0,\n", {}),
        ("to\\from,A,B,C\nA,0,0,50000\nB,100000,0,0\nC,0,0,0\n", {"rows": "destination"}),
        ("Area of workplace,Area of residence,All\nA,C,50000\nB,A,100000\n", {}),
        ("C,A,B,index\n0,0,7,B\n0,0,100000,A\n0,50000,0,C\n", {}),
        (
            "o,d,n\nC,A,20000\nC,A,30000\nA,Bee,100000\nA,Abroad,9\n",
            {"sum": True, "rename": {"Bee": "B"}, "exclude": "Abroad"},
        ),
    ],
)
def test_mobility_is_joined_by_name(content, options):
    Path("m.csv").write_text(content)
    mobility = read_study("seir_k3", mobility={"path": "m.csv", **options}).dynamics.strata.mixing[
        0
    ]
    np.testing.assert_allclose(mobility, [[0.9, 0, 0.05], [0.1 / 0.75, 1, 0], [0, 0, 0.9]])


@pytest.mark.parametrize(
    "content",
    [
        f"name,{SET}1) low,1,0.5,0.1,0.1\n2) high,3,0.9,0.1,0.1\n",
        f"name,{SET}low,1,0.5,0.1,0.1\nhigh,3,0.9,0.1,0.1\nTotal,4,1.4,0.2,0.2\n",
        f"# stan\nalpha0,{SET}# Step size = 1\n# 0.5, 0.3\n7,1,0.5,0.1,0.1\n7,3,0.9,0.1,0.1\n# Done\n",
    ],
)
def test_every_scenario_is_read_and_nothing_else(content):
    Path("f.csv").write_text(content)
    found = read_study("seir_k3", scenarios={"path": "f.csv"}).given_scenarios
    assert (found.weights.tolist(), found.points[:, 0].tolist()) == ([1, 3], [0.5, 0.9])


@pytest.mark.parametrize(
    "content",
    [
        "date,region,cap\n2021-01-18,b,7\n2021-01-19,B,0\n",
        "day,B\n17,7\n18,0\n",
        "region,2021-01-18,2021-01-19\nB,7,0\n",
    ],
)
def test_a_cap_table_overrides_the_cap_on_its_days(content):
    Path("f.csv").write_text(content)
    study = read_study("seir_k3", start="2021-01-01", budget={"cap_table": {"path": "f.csv"}})
    expected = np.full((25, 3), 10000)
    expected[1:3, 1] = 7, 0
    assert (study.problem.constraints.high == expected).all()


def test_two_way_mixing_is_what_counting_encounters_gives():
    """Everybody meets one person, at random, among all who are in the same place."""
    people = np.array([[600, 300, 100], [0, 750, 0], [50, 150, 300]])  # [home, where they are]
    matrix = {
        a: dict(zip("ABC", 1000 * row, strict=True)) for a, row in zip("ABC", people, strict=True)
    }
    mobility = {"matrix": {a: {b: int(n) for b, n in row.items()} for a, row in matrix.items()}}
    study = read_study("seir_k3", mobility=mobility | {"kind": "commuters", "mixing": "two_way"})
    rng, met = np.random.default_rng(0), np.zeros((3, 3))
    for place in people.T:
        homes = np.repeat(range(3), 200 * place)
        np.add.at(met, (homes, rng.choice(homes, len(homes))), 1 / 200)
    # With one infectious person in r, k meets as many as r's people have encounters with k's.
    expected = (met / people.sum(axis=1)).T
    np.testing.assert_allclose(study.dynamics.strata.mixing[0], expected, atol=0.005)


def test_weights_may_be_percentages():
    Path("m.csv").write_text(",A,B,C\nA,90,10,0\nB,0,100,0\nC,5,0,95\n")
    study = read_study("seir_k3", mobility={"path": "m.csv", "kind": "weights"})
    np.testing.assert_allclose(study.dynamics.strata.mixing[0][:, 0], [0.9, 0.1, 0])


def test_a_closed_day_does_not_close_its_week():
    Path("f.csv").write_text("day,region,cap\n19,B,0\n")
    study = read_study("seir_k3", budget={"weekly": True, "cap_table": {"path": "f.csv"}})
    assert study.problem.pro_rata[:7, 1].tolist() == [8400] * 3 + [0] + [8400] * 3
    assert not study.notes


def test_what_weekly_plans_lose_and_absent_locked_rows_are_noted():
    Path("f.csv").write_text("day,doses\n19,100000\n")
    Path("past.csv").write_text(f"{PLAN}16,A,0\n")
    locked = {"path": "past.csv", "last": 16}
    study = read_study(
        "seir_k3", budget={"weekly": True, "supply": {"path": "f.csv"}, "locked": locked}
    )
    assert not study.problem.pro_rata[:7].any()
    assert [note[:34] for note in study.notes] == [
        "locked: 2 of 3 days and regions ha",
        "`weekly` delays or loses up to 96,",
    ]


def test_italy_without_data_says_how_to_get_them(cli):
    assert "get_italy.py" in cli("run", "experiment=italy", status=2).err


@needs_shared
def test_italys_tables_are_derived_from_the_published_files(tmp_path):
    get_italy.derive(SHARED / "italy", tmp_path)
    names = ["regions.csv", "commuters.csv", "supply.csv"]
    assert filecmp.cmpfiles(SHARED / "italy", tmp_path, names, shallow=False)[0] == names


@needs_shared
def test_italy_is_read_as_specified():
    study = read_study("italy_as_given", data_dir=str(SHARED / "italy"))
    assert (study.joint.layout.size, study.problem.dose_days) == (55, range(28, 84))
    assert study.joint.observations.last_day == 28
    assert study.given_plan.sum() == study.problem.pro_rata.sum() == 15_522_702

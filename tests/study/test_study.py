import filecmp
from pathlib import Path

import numpy as np
import pytest
from hydra import compose, initialize_config_dir

from raysched.cli.arguments import Override, load_study
from raysched.study.sources import CONF, Source, study_of
from scripts import get_italy
from scripts.benchmarks import case_of
from tests.support import SHARED, SMALL, needs_shared

EXPERIMENTS = sorted(path.stem for path in (CONF / "experiment").glob("[!_]*.yaml"))
PLAN, SET = "day,region,doses\n", "weight,alpha,beta,gamma\n"


@pytest.fixture
def study(cli):
    cli("init", ".")
    return Path("study.yaml")


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_hydra_alone_composes_each_experiment_as_we_do(name):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        plain = study_of(
            compose("raysched", [f"experiment={name}", f"+name={name}", "++data_dir=/d"])
        )
    source = Source.read(None, name)
    source.add({"data_dir": "/d"}, Path())
    ours = load_study(None, [Override("experiment", name), Override("data_dir", "/d")])[0]
    assert plain == ours == study_of(source.composed())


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


def test_a_total_among_the_regions_is_refused(cli, study):
    with Path("regions.csv").open("a") as file:
        file.write("Country,830000\n")
    assert "'Country' is the total" in cli("run", study, status=2).err


def test_mobility_is_joined_by_name():
    Path("edges.csv").write_text("from,to,n\nc,A,50000\nA,b,100000\n")
    Path("matrix.csv").write_text(",C,A,B\nB,0,0,7\nA,0,,100000\nC,0,50000,0\n")
    edges, matrix = (
        case_of("seir_k3", mobility={"path": name}).world.dynamics.mobility
        for name in ("edges.csv", "matrix.csv")
    )
    assert (edges == matrix).all()
    np.testing.assert_allclose(edges, [[0.9, 0, 0.05], [0.1 / 0.75, 1, 0], [0, 0, 0.9]])


def test_italy_without_data_says_how_to_get_them(cli):
    assert "get_italy.py" in cli("run", "experiment=italy", status=2).err


@needs_shared
def test_italys_tables_are_derived_from_the_published_files(tmp_path):
    get_italy.derive(SHARED / "italy", tmp_path)
    names = ["regions.csv", "commuters.csv", "supply.csv"]
    assert filecmp.cmpfiles(SHARED / "italy", tmp_path, names, shallow=False)[0] == names


@needs_shared
def test_italy_is_read_as_specified():
    case = case_of("italy_as_given", data_dir=str(SHARED / "italy"))
    assert (len(case.evidence.priors), case.problem.dose_days) == (51, range(28, 84))
    assert case.evidence.series[0].end.max() == 28
    assert case.given_plan.sum() == case.problem.pro_rata.sum() == 15_522_702

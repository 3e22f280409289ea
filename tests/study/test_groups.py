"""Groups within regions: their tables, their contacts, and what is fitted to them."""

import filecmp
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import raysched
from tests.campaigns import CONTACTS, PEOPLE, campaign
from tests.support import SHARED, needs_shared, objective_of, read_study, sir_study

AGES = {"0-9": 100_000, "10-19": 120_000, "20-59": 500_000, "60+": 180_000}
# Total contacts are symmetric.
MATRIX = (
    np.array([[6, 2, 4, 1], [2, 9, 5, 1], [4, 5, 40, 6], [1, 1, 6, 5]])
    * 1e5
    / np.c_[list(AGES.values())]
)


def notes_of(study):
    return " ".join(study._reader.notes)


def contacts_of(study):
    strata = study._reader.dynamics.strata
    people = strata.population.reshape(-1, len(strata.groups)).sum(axis=0)
    return strata.mixing[1].T * people / people[:, None]


def by_age(text, regions=None, **options):
    Path("c.csv").write_text(text)
    return campaign(
        regions={"population": {"A": AGES}} | (regions or {}), contacts={"path": "c.csv"} | options
    )


def lines(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


FORMS = {
    "labelled": lines([["age", *AGES], *([x, *row] for x, row in zip(AGES, MATRIX, strict=True))]),
    "bare": lines(MATRIX),
    "bare, with spaces": lines(MATRIX, " "),
    "bare, below a title": "Contacts a day\n\n" + lines([*row, ""] for row in MATRIX),
    "labelled on the right": lines(
        [[*AGES, "age"], *([*row, x] for x, row in zip(AGES, MATRIX, strict=True))]
    ),
    "from R": lines(
        [["", "V1", "V2", "V3", "V4"], *([n, *row] for n, row in enumerate(MATRIX, 1))]
    ),
    "with titles alone": lines([AGES, *MATRIX]),
    "in other words and order": lines(
        [
            ["", "60 and over", "20-59", "Oct-19", "<10"],
            *([x, *row[::-1]] for x, row in zip(AGES, MATRIX, strict=True)),
        ]
    ),
    "a list": lines(
        [
            ["from", "to", "n"],
            *([x, y, MATRIX[g, h]] for g, x in enumerate(AGES) for h, y in enumerate(AGES)),
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_contact_matrix_is_read_in_each_form(form):
    study = by_age(FORMS[form])
    np.testing.assert_allclose(contacts_of(study), MATRIX)
    assert "transposed" not in notes_of(study)


def test_a_bare_matrix_may_have_equal_rows():
    np.testing.assert_allclose(contacts_of(by_age(lines(np.ones((4, 4), int)))), 1)


def test_regrouping_keeps_people_and_their_contacts():
    study = by_age(FORMS["labelled"], {"groups": ["15+", "<15"]})
    people = study._reader.dynamics.strata.population
    assert study.groups == ("<15", "15+") and people == pytest.approx([160_000, 740_000], rel=1e-4)
    total = contacts_of(study) * people[:, None]
    assert total.sum() == pytest.approx(98e5) and total[0, 1] == pytest.approx(total[1, 0])
    assert total[0, 0] == pytest.approx(1e5 * (6 + 2 + 9 / 4), rel=1e-4)
    assert "populations: the ages" in notes_of(study) and "contacts: the ages" in notes_of(study)


def test_a_transposed_matrix_and_the_wrong_form_of_rate_are_noted():
    assert "seems transposed" in notes_of(by_age(lines(MATRIX.T)))
    assert "transposed" not in notes_of(by_age(lines(MATRIX.T), rows="destination"))
    assert "far too small" in notes_of(campaign({"model.flows.inf.rate": "b * S * mix(I / N)"}))


def test_bands_as_regions_need_labels_the_right_way_round_and_the_right_rate():
    def bands(text, rate="b * S * mix(I / N)", **options):
        Path("c.csv").write_text(text)
        regions = {"population": {"kid": 200_000, "adult": 600_000, "old": 50_000}}
        mobility = {"path": "c.csv", "kind": "weights"} | options
        return sir_study(
            {"model.flows.inf.rate": rate}, days=150, regions=regions, mobility=mobility
        )

    matrix, labels = np.array([[9, 6, 0.2], [2, 8, 0.25], [0.8, 3, 2]]), ["kid", "adult", "old"]
    with pytest.raises(raysched.InputError, match="has no labels"):
        bands(lines(matrix))
    right = bands(lines(matrix), labels=labels)
    assert objective_of(right, b=0.04) == pytest.approx(167_222, rel=1e-4)  # by SciPy
    assert "contact" not in notes_of(right)
    assert "seems transposed" in notes_of(bands(lines(matrix.T), labels=labels))
    assert "seems to be a contact matrix" in notes_of(
        bands(lines(matrix), "b * S * mix(I) / N", labels=labels)
    )


def test_groups_that_are_alike_change_nothing():
    whole = {name: sum(groups.values()) for name, groups in PEOPLE.items()}
    grouped, plain = campaign(contacts={}), campaign(contacts={}, regions={"population": whole})
    for policy in ("none", "pro_rata"):
        assert objective_of(grouped, policy, b=0.4) == pytest.approx(
            objective_of(plain, policy, b=0.4), 1e-4
        )


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"value": {"old": 2, "young": 1}}, [1, 2, 1, 2]),
        ({"value": {"B": 2, "A": 1}}, [1, 1, 2, 2]),
        ({"value": {"A": {"young": 1, "old": 2}, "B": 3}}, [1, 2, 3, 3]),
        ({"value": {"young": {"A": 1, "B": 2}, "old": 3}}, [1, 3, 2, 3]),
        ({"table": {"path": "g.csv", "group": "who", "value": "g"}}, [4, 5, 4, 5]),
        (
            {"table": {"path": "g.csv", "group": "who", "value": "g", "additive": True}},
            [8 / 3, 20 / 7, 4 / 3, 15 / 7],
        ),
    ],
)
def test_a_value_is_keyed_by_region_by_group_or_by_both(given, expected):
    Path("g.csv").write_text("who,g\nold,5\nyoung,4\n")
    assert campaign(parameters={"g": given})._reader.dynamics.inputs["g"].known[0] == pytest.approx(
        expected
    )


def test_scenarios_have_columns_by_group_or_by_both():
    study = campaign()
    expected = objective_of(
        campaign(parameters={"g": {"value": {"young": 0.2, "old": 0.1}}}), b=0.12
    )
    for columns in (
        {"g[young]": 0.2, "g[old]": 0.1},
        {"g": 0.2, "g[A,old]": 0.1, "g[B, old]": 0.1},
    ):
        assert objective_of(study, b=0.12, **columns) == pytest.approx(expected)
    with pytest.raises(raysched.InputError, match=r"'g\[old\]' is missing"):
        objective_of(study, b=0.12, **{"g[young]": 0.2})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regions.population": {"A": {"0-19": 5, "15+": 5}, "B": 1}}, "same groups"),
        ({"parameters.g.value": {"yuong": 1, "old": 2}}, "Did you mean 'young'"),
        ({"parameters.g.value": {"old": 2}}, "'young' is missing"),
        (
            {"parameters.g": {"value": {"young": 1, "old": 2}}, "parameters.b": "gamma(g, 1)"},
            "differs by region or group",
        ),
        ({"vaccine.groups": ["kids"]}, "unknown group 'kids'"),
        ({"vaccine.efficacy": [0.9, 0.5], "vaccine.interval": [7, 9]}, "none is below"),
        ({"vaccine.efficacy": [0.5, 0.9]}, "the fewest and the most days"),
        ({"vaccine.interval": [7, 9]}, "one dose has none"),
        (
            {"vaccine": {"efficacy": [0.5, 0.9], "interval": [8, 13]}, "budget.weekly": True},
            "multiple of 7",
        ),
        ({"vaccines.a.efficacy": 0.5, "budget.daily": None}, "vaccines.a: give its `supply`"),
        ({"baselines.pro_rata.priority": [["old"]]}, "a name of its own"),
        ({"budget.cap": {"old": 5}}, "unknown region 'old'"),
    ],
)
def test_what_cannot_be_meant_is_refused(settings, message):
    with pytest.raises(raysched.InputError, match=message):
        campaign(settings).evaluate({"weight": [1], "b": [0.1]})


B = np.array([0.03, 0.025, 0.02, 0.035])


def outbreak():
    """Weekly infections (weeks, regions, ages) in two regions that do not mix, by SciPy; and R."""
    people = np.array([1, 0.5])[:, None] * list(AGES.values())

    def change(t, x):
        s, i = x.reshape(2, 2, 4)
        new = B * s * ((i / people) @ MATRIX.T)
        return np.ravel([-new, new - 0.2 * i])

    solved = solve_ivp(
        change,
        (0, 56),
        np.ravel([0.999 * people, 0.001 * people]),
        t_eval=range(0, 57, 7),
        rtol=1e-9,
    )
    reproduction = np.linalg.eigvals(0.999 * B[:, None] * MATRIX / 0.2).real.max()
    return people, -np.diff(solved.y[:8].T, axis=0).reshape(8, 2, 4), reproduction


def grouped_study(**series):
    people, new, _ = outbreak()
    rows = [["day", "place", "age", "n"]]
    for week, regions in enumerate(new, 1):
        for region, (young, teens, adults, old) in zip("AB", regions, strict=True):
            counts = {
                "<5": 0.4 * young,
                "5-9": 0.6 * young,
                "10-59": teens + adults,
                "60 and over": old,
            }
            rows += [
                [7 * week, region, age, round(n)]
                for age, n in (counts | {"Total": sum(counts.values())}).items()
            ]
    Path("cases.csv").write_text(lines(rows))
    Path("c.csv").write_text(FORMS["labelled"])
    usual = {
        "path": "cases.csv",
        "time": "day",
        "value": "n",
        "observes": "inf",
        "noise": "poisson",
    }
    return campaign(
        regions={
            "population": {
                x: dict(zip(AGES, own, strict=True)) for x, own in zip("AB", people, strict=True)
            }
        },
        contacts={"path": "c.csv"},
        mobility={},
        parameters={"b": {"prior": "lognormal(0.03, 0.5)", "by": "group"}},
        data={"last": 42, "series": {name: usual | own for name, own in series.items()}},
        inference={"method": "laplace", "draws": 200},
        forecast={"periods": 2},
    )


def test_a_series_is_by_region_by_group_by_both_or_by_neither():
    parts = {"where": {"age": ["<5", "5-9", "10-59", "60 and over"]}}
    joint = grouped_study(
        both={"region": "place", "group": "age"},
        ages={"group": "age", "sum": "place"},
        regions={"region": "place", "sum": "age"} | parts,
        neither={"sum": True} | parts,
    )._reader.joint
    assert [len(each.value) for each in joint.observations.series] == [36, 18, 12, 6]
    observed = np.concatenate([each.value for each in joint.observations.series])
    np.testing.assert_allclose(joint.predict(B[None], 4)[0], observed, atol=3)


def test_a_forecast_by_group_finds_the_parameters_and_r():
    run = grouped_study(cases={"region": "place", "group": "age"}).forecast("o")
    for age, truth in zip(AGES, B, strict=True):
        found = run.summary["inference"]["parameters"][f"b[{age}]"]
        assert abs(found["mean"] - truth) < 2 * found["sd"] < 0.5 * truth
    rows = run.table("forecast").to_pylist()
    assert list(rows[0]) == ["series", "region", "group", "day", "quantile", "value"]
    medians = {
        (x["region"], x["group"]): x["value"]
        for x in rows
        if (x["quantile"], x["day"]) == (0.5, 56)
    }
    _, new, reproduction = outbreak()
    assert medians["B", "60+"] == pytest.approx(new[-1, 1, 3], rel=0.05)
    assert medians["(all)", "(all)"] == pytest.approx(new[-1].sum(), rel=0.05) and len(medians) == 7
    assert run.table("reproduction")["median"][0].as_py() == pytest.approx(reproduction, rel=0.02)


def test_read_prints_groups(cli):
    Path("c.csv").write_text(
        "date,age,n\n2024-01-01,May-14,3\n2024-01-01,<5,2\n2024-01-01,all ages,5\n"
    )
    printed = cli("read", "path=c.csv", "date=date", "group=age", "value=n").out
    assert printed == "date,region,group,value\n2024-01-01,,5-14,3\n2024-01-01,,<5,2\n"


def test_contacts_of_the_study_itself_are_by_row():
    assert contacts_of(campaign())[0, 1] == pytest.approx(CONTACTS["young"]["old"])


@needs_shared
def test_austrias_tables_are_derived_from_the_published_files(tmp_path):
    from scripts import get_austria

    get_austria.derive(SHARED / "austria", tmp_path)
    names = ["population.csv", "cases_deaths.csv", "doses_by_age.csv"]
    assert filecmp.cmpfiles(SHARED / "austria", tmp_path, names, shallow=False)[0] == names


@needs_shared
@pytest.mark.slow
def test_austria_is_read_as_specified():
    study = read_study("austria", data_dir=str(SHARED / "austria"))
    problem = study.problem
    assert problem.dynamics.strata.population.sum() == pytest.approx(8_932_664)
    assert problem.constraints.shape == (122, 9 * 9 * 2)
    assert problem.dosing.earlier.reshape(-1, 2).sum(axis=0) == pytest.approx(
        [452_777, 247_850], rel=1e-4
    )
    assert study.joint.observations.last_day == 119

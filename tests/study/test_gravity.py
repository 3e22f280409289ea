"""Mobility from populations and coordinates."""

from pathlib import Path

import numpy as np
import pytest

from raysched import InputError
from raysched.study.places.gravity import distances
from tests.support import sir_study

# On the equator, B lies twice as far from A as C does.
TABLE = "region,population,latitude,longitude\nA,1000,0,10\nB,6000,0,12\nC,500,0,9\n"


def met(table=TABLE, regions=None, **mobility):
    """The share of each region's contacts who live in each region."""
    Path("regions.csv").write_text(table)
    study = sir_study(regions={"path": "regions.csv"} | (regions or {}), mobility=mobility)
    strata = study._reader.dynamics.strata
    people = strata.population.reshape(3, -1).sum(axis=1)
    return strata.mixing[0].T * people / people[:, None]


def test_distances_are_along_great_circles():
    london, new_york, pole = (51.507, -0.128), (40.713, -74.006), (90, 0)
    found = distances(np.array([london, new_york, pole, (0, 179), (0, -179)]))
    np.testing.assert_allclose(
        [found[0, 1], found[2, 3], found[3, 4]], [5570, 10008, 222.4], rtol=1e-3
    )


def test_travellers_are_shared_by_population_over_distance():
    np.testing.assert_allclose(met(gravity={"share": 0.2})[0], [0.8, 0.15, 0.05])
    np.testing.assert_allclose(met(gravity={"share": 0.13, "power": 0})[0], [0.87, 0.12, 0.01])
    both_ways = met(gravity=True, mixing="two_way")
    contacts = both_ways * [[1000], [6000], [500]]
    np.testing.assert_allclose(contacts, contacts.T)
    np.testing.assert_allclose(both_ways.sum(axis=1), 1)


def test_coordinates_may_have_other_names_rows_by_group_or_stand_in_the_study():
    plain = met(gravity=True)
    rows = ["region,age,population,y,x", "Total,all,7500,,"]
    for name, people, _, east in (line.split(",") for line in TABLE.splitlines()[1:]):
        rows += [f"{name},{age},{int(people) // 2},0,{east}" for age in ("young", "old")]
    regions = {"group": "age", "latitude": "y", "longitude": "x"}
    np.testing.assert_allclose(met("\n".join(rows[:1] + rows[2:]), regions, gravity=True), plain)
    written = {"longitude": {"C": 9, "A": 10, "B": 12}}
    np.testing.assert_allclose(met(TABLE.replace(",12", ",99"), written, gravity=True), plain)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude", "lat", "needs a column 'latitude'. Set regions.latitude to one of"),
        ("6000,0", "6000,", "B has no latitude"),
        ("6000,0", "6000,5400000", "the latitude of B is 5,400,000. It must be in decimal degrees"),
    ],
)
def test_coordinates_that_cannot_be_used_are_named(old, new, message):
    with pytest.raises(InputError, match=message):
        met(TABLE.replace(old, new), gravity=True)

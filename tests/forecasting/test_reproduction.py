"""R, against textbooks and against the growth of the linearised model."""

import numpy as np
import pytest

from raysched.forecasting.reproduction import _next_generation, _radii
from raysched.model import functions
from tests.support import read_study

PEOPLE = 1000.0
FLOWS = {
    "people and water": [
        ("S", "I", "S * (a * I + b * mix(W)) / N"),
        ("I", "R", "c * I"),
        (None, "W", "d * I"),
        ("W", None, "e * W"),
    ],
    "cholera": [
        ("S", "I", "a * S * W / (b * N + W)"),
        ("I", "R", "c * I"),
        (None, "W", "d * I"),
        ("W", None, "e * W"),
        ("R", "S", "R / 500"),
    ],
    "two stages in water, and silent cases": [
        ("S", "E", "S * (1 - exp(-(a * V + 0.1 * b * W) / N))"),
        ("E", "I", "0.2 * E"),
        ("E", "R", "0.1 * E"),
        ("I", "R", "c * I"),
        (None, "V", "d * I + 0.05 * E"),
        ("V", "W", "V"),
        ("W", None, "e * W"),
    ],
    "mosquitoes": [
        ("S", "I", "a * S * W / N"),
        ("I", "R", "c * I"),
        (None, "V", "e * (V + W)"),
        ("V", "W", "b * V * I / N"),
        ("V", None, "e * V"),
        ("W", None, "e * W"),
    ],
    "funerals": [
        ("S", "I", "S * (a * I + b * W) / (S + I + R)"),
        ("I", "R", "c * I"),
        ("I", "W", "d * I"),
        ("W", "E", "e * W"),
    ],
}


def dynamics_of(flows):
    model = {
        "compartments": list("SEIRVW"),
        "parameters": dict.fromkeys("abcde", 1),
        "flows": {f"f{at}": {"from": x, "to": y, "rate": z} for at, (x, y, z) in enumerate(flows)},
        "infections": "f0",
        "initial": {"S": "rest"},
    }
    return read_study(None, model=model, regions={"population": {"A": PEOPLE}}).dynamics


def r_of(dynamics, values):
    slopes = _next_generation(dynamics.model)
    parts = {x for each in slopes for x in (each.outer, each.inner) if x is not None}
    found = {x: np.full((1, 1, 1), functions.evaluate(x, values)) for x in parts}
    return _radii(slopes, found, dynamics.strata, 0).item()


def growth_of(flows, values, infected):
    """The largest eigenvalue of the Jacobian, by finite differences of the flows as they are written."""

    def change(state):
        names = values | {state: 1e-6, "mix": lambda x: x, "exp": np.exp}
        rates = [(x, y, eval(rate, names)) for x, y, rate in flows]
        return [sum(z * ((y == name) - (x == name)) for x, y, z in rates) for name in infected]

    return np.linalg.eigvals(np.array(list(map(change, infected))) / 1e-6).real.max()


@pytest.mark.parametrize("kind", FLOWS)
def test_r_is_above_1_exactly_when_the_linearised_model_grows(kind):
    rng, dynamics, above = np.random.default_rng(0), dynamics_of(FLOWS[kind]), []
    infected = "EIVW" if kind.startswith("two") else "IW"
    for _ in range(40):
        values = dict(zip("abcde", rng.lognormal(-1.2, 0.8, 5), strict=True))
        values |= {"N": PEOPLE, "S": rng.uniform(300, PEOPLE), "V": 2000.0, "E": 0.0}
        values |= {"R": PEOPLE - values["S"]} | dict.fromkeys(infected, 0.0)
        above.append(r_of(dynamics, values) > 1)
        assert above[-1] == (growth_of(FLOWS[kind], values, infected) > 0)
        # R is also the factor by which infections must fall for the growth to be 0.
        (source, target, rate), *others = FLOWS[kind]
        critical = [(source, target, f"({rate}) / {r_of(dynamics, values)}"), *others]
        assert growth_of(critical, values, infected) == pytest.approx(0, abs=1e-5)
    assert 0 < sum(above) < len(above)


def test_there_is_no_r_without_a_slope_or_where_water_keeps_its_bacteria():
    assert not _next_generation(dynamics_of([("S", "I", "a * S * I^0.9"), ("I", "R", "I")]).model)
    multiplying = dynamics_of([*FLOWS["cholera"], (None, "W", "2 * W")])
    with pytest.raises(np.linalg.LinAlgError):
        r_of(multiplying, dict.fromkeys("abcde", 1.0) | {"N": PEOPLE, "S": PEOPLE})


@pytest.mark.parametrize("factor", ["(d - 15) / 10", "log(d - 15) / log(10)"])
def test_r_does_not_depend_on_how_a_rate_is_written(factor):
    flows = [("S", "I", f"a * {factor} * S * I / N"), ("I", "R", "c * I")]
    values = {"a": 0.6, "c": 0.2, "d": 25.0, "N": PEOPLE, "S": PEOPLE}
    assert r_of(dynamics_of(flows), values) == pytest.approx(3)


def test_importations_do_not_make_the_dead_infectious():
    flows = [("S", "I", "a * S * (I + b) / (N - R)"), ("I", "R", "c * I")]
    values = {"a": 0.6, "b": 1.0, "c": 0.2, "N": PEOPLE, "S": PEOPLE, "R": 0.0}
    assert r_of(dynamics_of(flows), values) == pytest.approx(3)


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        ("seir", 0.5 / 0.2),
        ("waning", 0.5 / 0.2),
        ("sepihr", 0.5 * 0.25 / (0.25 + 0.01) / (0.2 + 0.002)),
        ("leaky", 0.5 * (0.65 + 0.35 * 0.5) / 0.2),
    ],
)
def test_r_of_each_packaged_model_is_the_textbooks(model, r0):
    dynamics = read_study(None, model=model, regions={"population": {"A": PEOPLE}}).dynamics
    values = {name: each.known[0, 0] for name, each in dynamics.inputs.items()}
    values |= dict.fromkeys(dynamics.model.compartments, 0.0)
    values |= {"S": PEOPLE, "alpha": 0.5, "beta": 0.25, "gamma": 0.2, "ramp": 1.0}
    values |= {"delta1": 0.01, "gamma1": 0.2, "gamma2": 0.1}
    assert r_of(dynamics, values) == pytest.approx(r0)

"""`inference=auto` on outbreaks that defeat a normal approximation, and when it runs out of work."""

import numpy as np
import pytest
from scipy import stats

import raysched
from raysched.inference.mcmc import effort
from tests.support import SIR, sir_cases, sir_study

WEEKS = {
    "Alder": [5000, 7000, 5500, 8000, 7000],
    "Birch": [400, 1000, 900, 1300, 1600],
    "Cedar": [20, 150, 500, 1300, 2900],
    "Dogwood": [0, 0, 0, 0, 20],
    "Elm": [0, 0, 1, 0, 8],
    "Fir": [0, 0, 0, 5, 70],
    "Gum": [0, 0, 0, 9, 40],
}


def test_a_curved_ridge_has_the_posterior_of_a_fine_grid_and_new_held_out_draws():
    """Early growth fixes only b - g, and the counts only the share times b."""
    days = np.arange(1, 21)
    counts = np.random.default_rng(0).poisson(0.6 * sir_cases(0.3, 20, 1e5))
    series = {"times": days.tolist(), "values": counts.tolist(), "noise": "poisson"}
    study = sir_study(
        parameters={"b": "lognormal(0.3, 0.3)", "g": "lognormal(0.2, 0.3)"},
        data={"series": {"c": series | {"observes": "inf", "share": "beta(4, 2)"}}},
        inference={"method": "laplace", "held_out": 200},
    )
    posterior = study.infer()
    assert posterior.summary["method"] == "laplace" and posterior.summary["converged"]

    b, growth = np.meshgrid(np.linspace(0.15, 0.9, 300), np.linspace(0.07, 0.14, 90))
    s, i, new = np.full(b.shape, 99_900.0), np.full(b.shape, 100.0), []
    for _ in range(20 * 50):  # the midpoint method
        half = b * s * i / 1e5 / 100
        middle = i + half - (b - growth) * i / 100
        new.append(b * (s - half) * middle / 1e5 / 50)
        s, i = s - new[-1], i + new[-1] - (b - growth) * middle / 50
    means = np.reshape(new, (20, 50, *b.shape)).sum(axis=1)
    share = np.linspace(0.002, 0.998, 400)[:, None, None]
    logs = np.tensordot(counts, np.log(means), 1) + counts.sum() * np.log(share)
    logs = logs - share * means.sum(axis=0) + stats.beta(4, 2).logpdf(share)
    logs += stats.lognorm(0.3, scale=0.3).logpdf(b) + stats.lognorm(0.3, scale=0.2).logpdf(
        b - growth
    )
    weights = np.exp(logs - logs.max())
    for name, values in {"b": b + 0 * share, "c_share": share + 0 * b}.items():
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        found = posterior.summary["parameters"][name]
        assert abs(found["mean"] - mean) < 0.2 * sd and found["sd"] == pytest.approx(sd, rel=0.2)
    kept, held_out = posterior._fit.draws[:, 0], posterior._fit.held_out[:, 0]
    assert len(set(kept)) > 2000 and np.isin(held_out, kept).mean() < 0.05


def districts(**inference):
    people = dict(zip(WEEKS, [15e5, 7e5, 10e5, 4e5, 6e5, 3.5e5, 8e5], strict=True))
    series = {"times": [7, 14, 21, 28, 35], "values": WEEKS, "observes": "inf", "share": 0.1}
    return sir_study(
        model=SIR | {"initial": {"I": "seed * N", "S": "rest"}},
        days=70,
        parameters={
            "b": {"prior": "lognormal(0.35, 0.5)", "pooled": True, "drift": True},
            "seed": {"prior": "lognormal(0.0002, 3)", "pooled": True},
        },
        regions={"population": people},
        mobility={"between": 0.002},
        data={"series": {"c": series}},
        inference={"method": "auto", "draws": 400} | inference,
        scenarios={"k": 100},
        budget={"first": 36, "last": 49, "daily": 50_000},
    )


def test_no_draw_has_an_outbreak_in_a_district_that_reported_none(monkeypatch):
    monkeypatch.setattr(effort, "_MOST_SAMPLING", 4)
    study = districts()
    posterior = study.infer()
    joint, draws = study._reader.joint, np.vstack([posterior._fit.draws, posterior._fit.held_out])
    is_zero = joint.observations.series[0].value == 0
    size = 1 / draws[:, joint.layout.columns("c_overdispersion")]
    chances = stats.nbinom.pmf(0, size, size / (size + joint.predict(draws, 2)[:, is_zero]))
    assert chances.min() > 1e-6
    assert draws[:, joint.layout.columns("seed")].max() < 1
    assert study.evaluate(study.reduce(posterior)).summary["policies"]["none"]["objective"] > 0


def test_at_its_limit_of_work_it_says_so_and_goes_on_where_ode_stops(monkeypatch):
    for name in ("_WARM_UP", "_FIRST_PASS", "_MOST_SAMPLING"):
        monkeypatch.setattr(effort, name, 0)
    posterior = (study := districts(draws=2000)).infer()
    assert posterior.summary["draws_made"] == 160 and not posterior.summary["converged"]
    assert any("stopped at their limit of work" in x for x in posterior.summary["warnings"])
    assert posterior.draws.num_rows == 2000 and study.reduce(posterior).points.num_rows == 100
    study = districts(method="ode", draws=100, warmup=0, extensions=0)
    with pytest.raises(raysched.RunError, match=r"have not converged.*No plan was made"):
        study.reduce(study.infer())

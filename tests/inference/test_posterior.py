from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raysched
from scripts.simulated import outbreaks
from tests.support import read_study, summary_of

SERIES = "data.series.in_bed"
WAVES = (300 * np.sin(np.arange(40) * np.pi / 20) ** 2).round()


def school(**overrides):
    settings = {"backend": "serial", "inference.draws": 2000, "inference.warmup": 300}
    return (
        raysched.load_study("boarding_school", settings | overrides, progress=False).infer().summary
    )


def test_the_papers_mode_is_the_truth(quick):
    inference = summary_of(quick)["inference"]
    assert [x["mode"] for x in inference["parameters"].values()] == pytest.approx(
        [0.9, 0.08, 0.1], rel=0.02
    )
    assert inference["rhat_max"] <= 1.01


def test_the_boarding_school_agrees_with_stan():
    found = school(**{"inference.draws": 8000})
    for name, mean, width in (("alpha", 1.73, 0.21), ("gamma", 0.54, 0.19)):
        assert found["parameters"][name]["mean"] == pytest.approx(mean, abs=0.02)
        assert 3.92 * found["parameters"][name]["sd"] == pytest.approx(width, rel=0.2)
    assert not found["warnings"]


def test_least_squares_recovers_the_truth_as_one_point():
    posterior = raysched.load_study("seir_k3", {"inference": "nlls", "backend": "serial"}).infer()
    assert posterior.draws.to_pylist() == [
        pytest.approx({"chain": 0, "alpha": 0.9, "beta": 0.08, "gamma": 0.1}, rel=1e-3)
    ]


@pytest.mark.slow
def test_the_posterior_is_calibrated_and_an_overconfident_one_fails():
    """With the truth drawn from the prior, its squared Mahalanobis distance from the posterior is
    chi-squared. The logs of these parameters have a posterior that is close to normal."""

    def chance_of_less(outbreak_count, **wrong):
        distances = []
        for seed in range(outbreak_count):
            study, truth = outbreaks.outbreak("cases", seed)
            study["data"]["series"]["cases"] |= wrong
            draws = outbreaks.fit(study, outbreaks.METHODS["ode"], seed).draws
            logs = np.log([draws[name].to_numpy() for name in truth])
            miss = np.log(list(truth.values())) - logs.mean(axis=1)
            distances.append(miss @ np.linalg.solve(np.cov(logs), miss))
        return stats.chi2(3 * len(distances)).cdf(sum(distances))

    assert 0.005 < chance_of_less(16) < 0.995
    assert chance_of_less(6, overdispersion=1e-3) > 0.995  # a fit that expects too little noise


@pytest.mark.parametrize(
    ("words", "density", "said"),
    [
        ([], "gradient_matching", "the gradient-matching density with λ = 0.3"),
        (["inference.correct=true"], "ode", "the ODE posterior; gradient matching only seeded"),
    ],
)
def test_a_run_says_which_density_it_sampled(cli, words, density, said):
    printed = cli("infer", "experiment=quick", "backend=serial", "out=o", *words).out
    assert summary_of("o")["inference"]["density"] == density
    assert said in printed and said in Path("o/report.html").read_text()


@pytest.mark.parametrize("method", outbreaks.METHODS)
def test_plain_derivatives(method):
    assert outbreaks.lotka_volterra_errors(method, 0).max() < 0.15


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        (
            {"parameters.alpha": "uniform(0, 0.9)", f"{SERIES}.overdispersion": 0.01},
            "edge of the prior",
        ),
        ({f"{SERIES}.values": [50] * 14, f"{SERIES}.overdispersion": 0.001}, "does not fit"),
        (
            {"inference": "nlls", f"{SERIES}.times": range(1, 41), f"{SERIES}.values": WAVES},
            "long stretches",
        ),
        ({f"{SERIES}.values": [0] * 14}, "shows no outbreak"),
        ({f"{SERIES}.values": [0] * 14, "inference": "nlls"}, "edge of the prior"),
        ({"parameters.idle": "uniform(0, 1)", "initial.R": "idle / 1000"}, "do not inform idle"),
    ],
)
def test_trouble_is_named(overrides, warning):
    assert warning in " ".join(school(**overrides)["warnings"])


def test_all_zeros_say_that_the_outbreak_died_out():
    found = school(**{f"{SERIES}.values": [0] * 14})["parameters"]
    assert found["alpha"]["mean"] < found["gamma"]["mean"]


def test_two_points_give_a_wide_posterior_or_a_message():
    two = {f"{SERIES}.times": [1, 2], f"{SERIES}.values": [3, 8]}
    assert school(**two)["parameters"]["gamma"]["sd"] > 0.25
    with pytest.raises(raysched.InputError, match="inference=ode"):
        school(**two, inference="fgpgm")


def test_unconverged_chains_are_extended_and_then_stop_the_run(cli):
    words = [
        "experiment=boarding_school",
        "backend=serial",
        "out=o",
        "inference.draws=200",
        "inference.extensions=1",
    ]
    words += ["inference.acceptance=0.001", "inference.warmup=100"]
    assert "R-hat" in cli("run", *words, status=1).err
    summary = summary_of("o")
    assert (summary["inference"]["draws_made"], "policies" in summary) == (600, False)
    cli("reduce", *words, "inference.allow_unconverged=true")
    assert "not converged" in " ".join(summary_of("o")["warnings"])


@pytest.mark.parametrize(("column", "message"), [([1.0], "no `weight`"), ([], "no rows")])
def test_draws_from_python_are_checked_like_a_file(column, message):
    draws = dict.fromkeys(["weight", "alpha", "beta", "gamma"], column)
    with pytest.raises(raysched.InputError, match=message):
        raysched.load_study("quick", {"backend": "serial"}).reduce(draws)


@pytest.mark.parametrize(
    ("experiment", "model"), [("quick", "waning"), ("quick", "leaky"), ("age_bands", "ages")]
)
@pytest.mark.slow
def test_each_further_model_runs_from_observations_to_a_plan(experiment, model):
    settings = {"model": model, "backend": "serial", "inference": "ode", "optimizer": "gradient"}
    settings |= {"inference.draws": 1000, "inference.warmup": 300, "scenarios.k": 8}
    study = raysched.load_study(experiment, settings, progress=False)
    posterior, truth = study.infer(), read_study(experiment).settings.data.simulate.parameters
    for name, value in truth.items():
        found = posterior.summary["parameters"][name]
        assert (
            found["mean"] == pytest.approx(value, abs=4 * found["sd"]) and found["sd"] < value / 5
        )
    summary = study.optimize(study.reduce(posterior)).summary
    own = summary["comparison"]["search_objective"]
    assert own < 0.99 * summary["policies"]["pro_rata"]["objective"]

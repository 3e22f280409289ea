"""Reports as they arrive: late, incomplete, revised and censored. And the warnings of a misfit."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raysched
from raysched.inference.posterior.noise import NOISES, pointwise
from raysched.study.config.schema import SeriesSettings
from raysched.study.series.late_reports import delay_shares
from scripts.simulated.drifting import FAULTS, misfit_warnings
from tests.support import sir_cases, sir_study

QUICK = {"chains": 2, "draws": 600, "warmup": 300, "held_out": 0, "starts": 2}


def fit_to(rows, header="date,n", **series):
    Path("cases.csv").write_text("\n".join([header, *rows]))
    series = {"path": "cases.csv", "date": "date", "value": "n", "observes": "inf"} | series
    return sir_study(start="2024-01-01", data={"series": {"c": series}}, inference=QUICK)


def dated(values, *more):
    days = np.datetime64("2024-01-01") + np.arange(len(values))
    return [",".join(map(str, [day, x, *more])) for day, x in zip(days, values, strict=True)]


def b_of(study):
    summary = study.infer().summary
    return summary["parameters"]["b"]["mean"], summary["warnings"]


@pytest.mark.parametrize("name", sorted({x.dispersion for x in NOISES.values()} - {None}))
def test_each_dispersion_is_a_setting_of_its_own(name):
    assert SeriesSettings.model_fields[name].default is None


@pytest.mark.parametrize("noise", [name for name, x in NOISES.items() if x.is_count])
@pytest.mark.parametrize(("least", "slack"), [(7, 0), (0, 4), (12, 8)])
def test_the_chance_of_a_count_or_of_a_range_of_counts_is_scipys(noise, least, slack):
    def theirs(mean, dispersion):
        size = (np.sqrt(mean) if noise == "taylor" else 1) / dispersion
        law = (
            stats.poisson(mean) if noise == "poisson" else stats.nbinom(size, size / (size + mean))
        )
        assert NOISES[noise].sd(mean, dispersion) == pytest.approx(law.std())
        return np.log(law.pmf(np.arange(least, least + slack + 1)).sum())

    def ours(mean, dispersion):
        found, arrays = np.empty((2, 1)), np.array([[least], [slack], [mean]], float)
        pointwise(NOISES[noise].code, dispersion, *arrays, *found)
        return found[:, 0]

    gain = ours(9.0, 0.3)[0] - ours(2.0, 0.1)[0]
    assert gain == pytest.approx(theirs(9.0, 0.3) - theirs(2.0, 0.1), abs=1e-5)
    slope = (theirs(9.001, 0.3) - theirs(8.999, 0.3)) / 0.002
    assert ours(9.0, 0.3)[1] == pytest.approx(slope, abs=1e-5)


def test_a_delay_moves_each_event_to_the_day_on_which_it_is_reported():
    rng = np.random.default_rng(0)
    days = (rng.random(200_000) + rng.gamma(3, 1 / 0.8, 200_000)).astype(int)
    shares = delay_shares("gamma(3, 0.8)")
    np.testing.assert_allclose(shares, np.bincount(days)[: len(shares)] / len(days), atol=0.003)
    np.testing.assert_allclose(delay_shares(2), [0, 0, 1])


@pytest.mark.parametrize("delay", [[0.5, 0.2], -1, "normal(3, 2)", "lognormal(50, 2)"])
def test_an_impossible_delay_is_refused(delay):
    with pytest.raises(raysched.InputError, match="delay"):
        fit_to(dated([1, 2, 3]), delay=delay).infer()


def test_a_fit_allows_for_the_delay():
    shares = [0, 0.1, 0.2, 0.3, 0.2, 0.2]
    rows = dated(np.convolve(sir_cases(0.3, 40), shares)[:40].round())
    assert b_of(fit_to(rows, delay=shares))[0] == pytest.approx(0.3, abs=0.0005)
    assert b_of(fit_to(rows))[0] < 0.295


def test_incomplete_last_days_are_named_and_can_be_allowed_for():
    shares, cases = [0.9, 0.7, 0.5, 0.3, 0.1], sir_cases(0.3, 35)
    cases[-5:] *= shares
    (warning,) = b_of(fit_to(dated(cases.round())))[1]
    assert "late reports" in warning and "data.last" in warning
    assert b_of(fit_to(dated(cases.round()), complete=shares)) == (pytest.approx(0.3, abs=5e-4), [])


def test_the_share_still_to_come_is_learned_from_earlier_versions():
    cases, rows = sir_cases(0.3, 50), []
    for known in range(10, 51):
        so_far = cases[:known] * np.r_[np.ones(known - 2), 0.8, 0.4]
        rows += dated(so_far.round(), np.datetime64("2024-01-01") + known)
    options = {"header": "date,n,version", "as_of": "version"}
    series = fit_to(rows, **options)._reader.joint.observations.series[0]
    np.testing.assert_allclose(series.complete[-3:], [1, 0.8, 0.4], atol=0.02)
    assert (
        fit_to(rows, **options, complete=[])._reader.joint.observations.series[0].complete is None
    )


def test_read_shows_the_latest_version_and_censored_counts(cli):
    rows = [
        "2025-01-04,2025-01-15,A,100",
        "2025-01-04,2025-01-08,A,80",
        "2025-01-11,2025-01-15,A,<5",
    ]
    Path("v.csv").write_text("\n".join(["date,as_of,loc,n", *rows]))
    words = ["read", "path=v.csv", "date=date", "region=loc", "value=n"]
    advice = cli(*words, status=2).err
    assert "`as_of`" in advice and "`sum`" not in advice
    assert cli(*words, "as_of=as_of").out.split()[1:] == ["2025-01-04,A,100", "2025-01-11,A,<5"]
    assert cli(*words, "as_of=as_of", "missing=<5").out.split()[-1] == "2025-01-11,A,"


def test_suppressed_counts_are_fitted_as_ranges_even_if_listed_as_missing():
    cases = np.random.default_rng(0).poisson(0.03 * sir_cases(0.26, 60))
    hidden = ["<5" if x < 5 else x for x in cases]
    assert hidden.count("<5") > 25
    whole = b_of(fit_to(dated(cases), share=0.03))[0]
    assert b_of(fit_to(dated(hidden), share=0.03, missing="<5"))[0] == pytest.approx(
        whole, abs=0.002
    )
    with pytest.raises(raysched.InputError, match="normal noise cannot give a censored count"):
        fit_to(dated(hidden), noise="normal").infer()


@pytest.mark.parametrize(
    ("fault", "words"),
    list(zip(FAULTS, [None, "long stretches", "B has", "late reports"], strict=True)),
)
def test_each_kind_of_misfit_is_named_and_a_right_model_is_left_in_peace(fault, words):
    for seed in range(2):
        warnings = misfit_warnings(seed, fault, period=1)
        assert words in " ".join(warnings) if words else not warnings

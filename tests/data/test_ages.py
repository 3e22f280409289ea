"""Age bands as people and spreadsheets write them."""

import pytest

from raysched.data.cells.ages import YEARS, bands_of, restored

FORMS = {
    (0, 1): [
        "0-11 months",
        "<12 mois",
        "0 a 11 meses",
        "moins d'1 an",
        "<1 año",
        "0-11m",
        "0 years",
    ],
    (0.5, 5): ["6-59 months", "6 months to 4 years", "6m-4y", "6 mo - <5 yrs", "6 bis 59 Monate"],
    (15, YEARS): [
        "15 ans ou plus",
        "15 años y más",
        "15 anos e mais",
        "T_15Plus",
        "15y+",
        "15 et +",
        "oltre 14",
        "Mayores de 14",
        "15 anni e oltre",
    ],
    (10, 15): [
        "10 a 14 anos",
        "de 10 a 14 años",
        "10-<15",
        "da 10 a 14 anni",
        "T_10_14",
        "10 à 14 ans",
        "10 to under 15",
    ],
    (0, 5): [
        "<5",
        "< 5 years",
        "0-4",
        "00–04",
        "under 5",
        "≤4",
        "Y_LT5",
        "A00-A04",
        "4 and under",
        "meno di 5 anni",
        "fino a 4 anni",
        "bis 4",
        "até 4 anos",
    ],
    (5, 15): [
        "5-14",
        "5 to 14",
        "05_14",
        "Age 5-14",
        "5-14 yrs",
        "Y5-14",
        "[5,15)",
        "5 bis 14 Jahre",
    ],
    (80, YEARS): [
        "80+",
        "80 +",
        ">79",
        ">=80",
        "≥ 80",
        "80 and over",
        "80 years or older",
        "Y_GE80",
        "A80+",
    ],
    None: ["unknown", "care homes", "14-5", "2020-21", "-", "", "A", "1e9+"],
}


@pytest.mark.parametrize("band", FORMS)
def test_a_band_is_understood_in_each_form(band):
    assert [bands_of([text])[0] for text in FORMS[band]] == [band] * len(FORMS[band])


def test_neighbours_settle_the_age_at_an_edge():
    assert bands_of(["0-5", "5-10", "10+"]) == [(0, 5), (5, 10), (10, YEARS)]
    assert bands_of(["70-79", "over 80"]) == [(70, 80), (80, YEARS)]
    assert bands_of(["75-84", ">84"]) == [(75, 85), (85, YEARS)]
    assert bands_of(["0", "5", "10", "15", "20"])[-2:] == [(15, 20), (20, YEARS)]
    assert bands_of(["[0,18)", "18-64 y", "[65,Inf)"]) == [(0, 18), (18, 65), (65, YEARS)]
    assert bands_of(["0-6 months", "6-12 months", "1-4"]) == [(0, 0.5), (0.5, 1), (1, 5)]
    assert bands_of(["15-24M", "15-24F"]) == [None] * 2
    assert bands_of(["1", "2", "3"]) == [None] * 3
    assert bands_of([*map(str, range(90)), "90+"])[-2:] == [(89, 90), (90, YEARS)]


@pytest.mark.parametrize(
    "dates",
    [
        ["9-May", "Oct-14"],
        ["05-Sep", "Okt 14"],
        ["2025-05-09", "2014-10-01"],
        ["5/9/2025", "10/14/2025"],
        ["45786", "41913"],
        ["2025-09-05T00:00:00", "2025-10-14 00:00:00"],
    ],
)
def test_bands_that_became_dates_are_put_right(dates):
    notes = []
    assert restored(["0-4", *dates, "15+"], notes.append) == ["0-4", "5-9", "10-14", "15+"]
    assert len(notes) == 2


def test_a_date_that_fits_no_gap_is_left_alone():
    assert restored(["0-19", "20+", "May-14"], [].append) == ["0-19", "20+", "May-14"]

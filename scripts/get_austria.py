"""Download Austria's public data of 2020 and 2021, and derive the tables that its experiment reads.

Usage: .venv/bin/python -m scripts.get_austria [DIR]     (default: data/austria)

Cases, deaths, populations and doses: BMSGPK and AGES, CC-BY-4.0, from third parties' copies.
Contacts: Mistry et al. (2021), Apache-2.0.
"""

import sys
from pathlib import Path

from raysched.files import write_atomically
from raysched.runs.outputs.tables import csv_text
from scripts.get_italy import HOST, download, rows_of

STATES = (
    *("Burgenland", "Kärnten", "Niederösterreich", "Oberösterreich", "Salzburg"),
    *("Steiermark", "Tirol", "Vorarlberg", "Wien"),
)
ADULTS = ("15-24", "25-34", "35-44", "45-54", "55-64", "65-74", "75-84", ">84")
DOSES = "published/timeline-eimpfpass.csv"
SOURCES = {
    **dict.fromkeys(
        (f"published/{state}.csv" for state in STATES),
        "martin-illarion/covid-age-bl/87ea60480030b6cfbcd906f367834bd6a967b062",
    ),
    DOSES: "martin-illarion/ages_vac/e72a62c40de4eb222e3e7daec0669f323900d596",
    "published/Austria_country_level_M_overall_contact_matrix_85.csv": (
        "mobs-lab/mixing-patterns/1a28882617cab97a9578c2af8fd21d9e582e12a2/data/contact_matrices"
    ),
}
LAST_DAY = "2022-06-30"


def derive(source: Path, target: Path) -> None:
    """Write population.csv, cases_deaths.csv and doses_by_age.csv from the downloads in `source`."""
    ages, people, counts = ("<5", "5-14", *ADULTS), [], []
    for state in STATES:
        rows = rows_of(source / "published" / f"{state}.csv")
        people += [[state, age, rows[0][f"pop_{age}"]] for age in ages]
        for row in rows:
            if (date := row["date"].replace("/", "-")) <= LAST_DAY:
                counts += [[date, state, age, row[f"inf_{age}"], row[f"dea_{age}"]] for age in ages]

    def both_doses(row: dict[str, str], age: str) -> list[int]:
        return [sum(int(row[f"Gruppe_{age}_{sex}_{dose}"]) for sex in "MWD") for dose in (1, 2)]

    doses = [
        [row["Datum"][:10], row["Name"], age, *both_doses(row, age)]
        for row in rows_of(source / DOSES, ";")
        if row["Name"] != "Österreich"
        for age in ("<15", *ADULTS)
    ]
    place = ["date", "region", "age"]
    tables = {
        "population.csv": csv_text(["region", "age", "population"], people),
        "cases_deaths.csv": csv_text(
            [*place, "cases_cumulative", "deaths_cumulative"],
            sorted(counts, key=lambda row: row[0]),
        ),
        "doses_by_age.csv": csv_text(
            [*place, "dose1_cumulative", "dose2_cumulative"], sorted(doses, key=lambda row: row[:2])
        ),
    }
    for name, text in tables.items():
        write_atomically(target / name, text.encode())


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "data/austria")
    try:
        download(folder, HOST, SOURCES)
    except OSError as error:
        sys.exit(f"error: the download failed: {error}")
    derive(folder, folder)
    print(f"Done. Next: raysched run experiment=austria data_dir={folder}")

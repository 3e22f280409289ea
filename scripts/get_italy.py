"""Download Italy's public data of 2021, and derive the tables that its experiments read.

Usage: .venv/bin/python scripts/get_italy.py [DIR]     (default: data/italy)

Cases and populations: Dipartimento della Protezione Civile and ISTAT, CC-BY-4.0. Vaccines:
Commissario straordinario per l'emergenza Covid-19, CC-BY-4.0. Commuting: Bertuzzo et al. (2020), MIT.
"""

import csv
import datetime
import sys
import urllib.parse
import urllib.request
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from raysched.files import write_atomically
from raysched.runs.outputs.tables import csv_text

HOST = "https://raw.githubusercontent.com"
CASES = "dpc-covid19-ita-regioni.csv"
VACCINES = "italia/covid19-opendata-vaccini/bf139ab3039a7bf9425c898a645e7edf445c70c5/dati"
# Fixed commits: the latest population file, for one, lacks Lombardia's youngest.
SOURCES = {
    CASES: "pcm-dpc/COVID-19/ecc9ba999f956eed394d3f407538db357bd9896e/dati-regioni",
    "published/popolazione-istat-regione-range.csv": (
        "pcm-dpc/COVID-19/5035c385242bc0f409c0fb4742fbff219fd2acbd/dati-statistici-riferimento"
    ),
    "published/consegne-vaccini-latest.csv": VACCINES,
    "published/somministrazioni-vaccini-summary-latest.csv": VACCINES,
    "published/Population_data.mat": (
        "jcblemai/COVID-19_italy-vaccination-oc/cb727f6691f03b2e4d98110a4c9fc0d829a0defb"
        "/matlab/geography-paper-master/input_data"
    ),
}
AUTONOMOUS = {"Bolzano": 21, "Trento": 22}  # ISTAT's region 4 reports as these two


def download(folder: Path, host: str = HOST, sources: dict[str, str] = SOURCES) -> None:
    for name, source in sources.items():
        if not (folder / name).exists():
            print(f"Downloading {name}")
            address = f"{host}/{source}/{urllib.parse.quote(Path(name).name)}"
            with urllib.request.urlopen(address, timeout=60) as response:
                write_atomically(folder / name, response.read())


def rows_of(path: Path, separator: str = ",") -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=separator))


def provinces(published: Path) -> tuple[list[str], np.ndarray, np.ndarray, np.ndarray]:
    """The 107 provinces' names, area codes and populations, and commuters[home, work]."""
    data = loadmat(published / "Population_data.mat", simplify_cells=True)["Population_data"]
    names = [str(name).strip() for name in data["prov_name"]]
    codes = data["prov_IDreg"].astype(int)
    for name, code in AUTONOMOUS.items():
        codes[[name in province for province in names]] = code
    return (
        names,
        codes,
        data["N"].astype(float),
        (data["N"] * data["p"])[:, None] * data["q"].toarray(),
    )


def derive(source: Path, target: Path) -> None:
    """Write regions.csv, commuters.csv and supply.csv from the downloads in `source`."""
    published = source / "published"
    names = {
        int(row["codice_regione"]): row["denominazione_regione"] for row in rows_of(source / CASES)
    }
    people = Counter[int]()
    for row in rows_of(published / "popolazione-istat-regione-range.csv"):
        people[int(row["codice_regione"])] += int(row["totale_generale"])
    codes = sorted(people)
    _, areas, residents, flows = provinces(published)
    member = (areas == np.array(codes)[:, None]).astype(float)
    commuters = (member @ flows @ member.T).round().astype(int)
    delivered = Counter[str]()
    for row in rows_of(published / "consegne-vaccini-latest.csv"):
        delivered[row["data_consegna"]] += int(row["numero_dosi"])
    days = (
        np.arange(min(delivered), datetime.date(2022, 1, 1), dtype="datetime64[D]")
        .astype(str)
        .tolist()
    )
    tables = {
        "regions.csv": csv_text(
            ["code", "region", "population", "population_mobility_source"],
            (
                [code, names[code], people[code], int(n)]
                for code, n in zip(codes, member @ residents, strict=True)
            ),
        ),
        "commuters.csv": csv_text(
            ["origin", *(names[code] for code in codes)],
            ([names[code], *row] for code, row in zip(codes, commuters.tolist(), strict=True)),
        ),
        "supply.csv": csv_text(["date", "doses"], ([day, delivered[day]] for day in days)),
    }
    for name, text in tables.items():
        write_atomically(target / name, text.encode())


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "data/italy")
    try:
        download(folder)
    except OSError as error:
        sys.exit(f"error: the download failed: {error}")
    derive(folder, folder)
    print(f"Done. Next: raysched run experiment=italy data_dir={folder}")

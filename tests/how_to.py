"""The public files that the how-to pages ask for, and their pictures. Run this file to draw those again."""

import contextlib
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import rdata
from manual import DOCS, follow

FOLDER = DOCS / "how-to"
MPOX = {"mpoxdat.RData": "nowcast/mpox_nyc.csv"}
ITALY_REGIONS = {"dpc-covid19-ita-regioni.csv": "covid_italy/dpc-covid19-ita-regioni.csv"}


@dataclass(frozen=True)
class HowTo:
    """``downloads`` has each file's place among the public data, and ``pictures`` where the commands leave each one."""

    downloads: dict[str, str]
    pictures: dict[str, str]


PAGES = {
    "incomplete-days": HowTo(MPOX, {"incomplete-days.png": "nowcast.png"}),
    "small-outbreak": HowTo(
        {"influenza_england_1978_school.csv": "benchmarks/influenza_england_1978_school.csv"},
        {"small-outbreak.png": "school/figures/fit_1.png"},
    ),
    "whom-to-vaccinate": HowTo(
        {
            "dpc-covid19-ita-andamento-nazionale.csv": "covid_italy/dpc-covid19-ita-andamento-nazionale.csv",
            "age_distribution.csv": "age/population_Italy.csv",
            "contacts_matrix_all.csv": "age/contacts_mistry2021_Italy.csv",
        },
        {"whom-to-vaccinate.png": "vaccine/figures/plan.png"},
    ),
    "next-weeks": HowTo(
        {"JAWA_TIMUR.csv": "covid_indonesia/JAWA_TIMUR.csv"},
        {"next-weeks.png": "java/figures/forecast.png", "next-weeks-backtest.png": "backtest/figures/backtest.png"},
    ),
    "closing": HowTo(ITALY_REGIONS, {"closing.png": "closure/figures/scenarios_3.png"}),
    "reviewing": HowTo({}, {"reviewing.png": "reviewed/figures/rule.png"}),
    "worth-the-money": HowTo(
        {"cav.csv": "benchmarks/cav.csv"}, {"worth-the-money.png": "drug/figures/scenario_plane.png"}
    ),
    "patient-records": HowTo({}, {"patient-records.png": "patients/figures/effects.png"}),
    "many-regions": HowTo(ITALY_REGIONS, {"many-regions.png": "regions/figures/forest.png"}),
    "every-monday": HowTo(MPOX, {"every-monday.png": "weekly/figures/changes_2.png"}),
}


def follow_how_to(name, public_data, done=()):
    """Save the page's files in the working folder, and run those of its commands that are not ``done``."""
    for saved, source in PAGES[name].downloads.items():
        if saved.endswith(".RData"):  # the public data keep R's tables as text
            table = pd.read_csv(public_data / source, dtype=object, keep_default_na=False)
            rdata.write_rda(saved, {Path(saved).stem: table})
        else:
            shutil.copy(public_data / source, saved)
    follow(FOLDER / f"{name}.md", set(done))


def draw_pictures(names, public_data):
    for name in names:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            follow_how_to(name, public_data)
            for picture, source in PAGES[name].pictures.items():
                shutil.copyfile(source, FOLDER / picture)


if __name__ == "__main__":
    if not os.environ.get("EPICALIB_DATA"):
        sys.exit("Set EPICALIB_DATA to the folder of public data files.")
    draw_pictures(sys.argv[1:] or PAGES, Path(os.environ["EPICALIB_DATA"]).resolve())

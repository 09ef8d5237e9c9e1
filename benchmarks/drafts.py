"""`init` and then `run`, with no edit, on public series. The files are in the folder that EPICALIB_DATA names.

    python benchmarks/drafts.py [--keep FOLDER] [--init-only] [NAME ...]

The series were chosen before any was fitted. The spare ones check what was tuned on the twenty, so run them seldom.
"""

import argparse
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from measuring import EPICALIB

ITALY = "covid_italy/dpc-covid19-ita-andamento-nazionale.csv"
ITALIAN_REGIONS = "covid_italy/dpc-covid19-ita-regioni.csv"
FRANCE = "formats/france_covid_hospit.csv"
WHO = "formats/WHO-COVID-19-global-data.csv"
JHU = "formats/jhu_time_series_covid19_deaths_global.csv"
FLUSIGHT = "forecast/flusight_data_as_seen.csv"
EUROPE = "forecast/eu_data_as_seen.csv"
DENGAI = "formats/dengai_dengue_labels_train.csv"
OPEN_DENGUE = "dengue_indonesia/Temporal_extract_SEARO_V1_3.zip"
SARI = "formats/ecdc_2024-11-08_SARIRates.csv"

# Each is what follows `epicalib init`: only what a user must say.
TWENTY = {
    "measles_consett": "outbreaks/consett_1948.csv --population 38000 --disease measles",
    "flu_school": "benchmarks/influenza_england_1978_school.csv --population 763 --cases none --beds in_bed",
    "flu_california": f"{FLUSIGHT} --where reference_date=2024-05-04 --admissions 06 --population 39431263"
    " --disease influenza",
    "flu_ohio_rising": f"{FLUSIGHT} --where reference_date=2023-12-23 --admissions 39 --population 11883304"
    " --disease influenza",
    "sari_germany": f"{SARI} --where countryname=Germany --where age=total"
    " --start 2022-07-01 --population 84000000 --disease influenza",
    "dengue_ntb": "dengue_indonesia/opendengue_ID-NB_monthly.csv --population 5300000",
    "dengue_phuket": f"{OPEN_DENGUE} --where adm_1_name=PHUKET --where T_res=Month --start 2011-01-01"
    " --population 400000",
    "dengue_iquitos": f"{DENGAI} --where city=iq --key week_year=calendar --population 400000",
    "dengue_puerto_rico": "nowcast/dengue_puerto_rico.csv --start 2006-01-01 --population 3750000",
    "covid_italy_omicron": f"{ITALY} --start 2021-11-01 --end 2022-03-01 --population 59641488",
    "covid_aosta": f"{ITALIAN_REGIONS} --where codice_regione=2 --end 2020-06-30 --population 125034",
    "covid_veneto_rising": f"{ITALIAN_REGIONS} --where denominazione_regione=Veneto --start 2020-09-01"
    " --end 2020-11-15 --population 4879133",
    "covid_ntb": "covid_indonesia/NUSA_TENGGARA_BARAT.csv --population 5300000 --disease covid",
    "covid_bas_rhin": f"{FRANCE} --where dep=67 --where sexe=0 --population 1140000",
    "covid_sweden_deaths": f"{JHU} --where Country/Region=Sweden --population 10350000",
    "covid_san_marino": f"{WHO} --where Country_code=SM --key dated=last --population 33900",
    "covid_germany_icu": "formats/rki_Intensivregister_Deutschland_Kapazitaeten.csv"
    " --where behandlungsgruppe=Erwachsene --beds faelle_covid_aktuell --admissions faelle_covid_erstaufnahmen"
    " --start 2021-08-01 --end 2022-01-31 --population 83200000",
    "covid_germany_admissions": "age/germany_admissions_by_age.csv --admissions 00+ --population 83200000"
    " --disease covid",
    "covid_germany_late": "nowcast/germany_hosp_triangle.csv --where age_group=00+ --start 2021-08-01"
    " --as-of 2021-12-01 --population 83200000 --disease covid",
    "covid_czechia": f"{EUROPE} --where forecast_date=2021-11-22 --where target=case --cases CZ"
    " --population 10591323 --disease covid",
}
SPARE = {
    "flu_texas": f"{FLUSIGHT} --where reference_date=2024-02-10 --admissions 48 --population 31290831"
    " --disease influenza",
    "flu_united_states": f"{FLUSIGHT} --where reference_date=2023-11-18 --admissions US --population 340110988"
    " --disease influenza",
    "sari_ireland": f"{SARI} --where countryname=Ireland --where age=total"
    " --start 2022-07-01 --population 5200000 --disease influenza",
    "dengue_san_juan": f"{DENGAI} --where city=sj --key week_year=calendar --start 2000-01-01 --population 2400000",
    "dengue_sri_lanka": f"{OPEN_DENGUE} --where 'full_name=SRI LANKA' --where T_res=Week --start 2015-01-01"
    " --end 2019-12-31 --population 21400000",
    "dengue_maldives": f"{OPEN_DENGUE} --where full_name=MALDIVES --where T_res=Month --population 450000",
    "covid_east_java": "covid_indonesia/JAWA_TIMUR.csv --population 40000000 --disease covid",
    "covid_molise": f"{ITALIAN_REGIONS} --where denominazione_regione=Molise --start 2020-09-01 --population 300516",
    "covid_lombardy": f"{ITALIAN_REGIONS} --where denominazione_regione=Lombardia --end 2020-05-31"
    " --population 10027602",
    "covid_iceland": f"{WHO} --where Country_code=IS --population 364000",
    "covid_lozere": f"{FRANCE} --where dep=48 --where sexe=0 --population 76600",
    "covid_poland_deaths": f"{EUROPE} --where forecast_date=2022-01-10 --where target=death --deaths PL"
    " --population 37975841 --disease covid",
}
MOST_IMPORTS = 20  # the most CPU time that a series should take, in units of `import pymc`


@dataclass
class Outcome:
    """``seconds`` are CPU seconds of `init` and `run` together, and ``first_seconds`` include compiling."""

    seconds: float
    first_seconds: float = 0.0
    converged: bool = False
    fits: bool = False
    gradient_evaluations: int = 0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


def cpu_seconds(command, log):
    """Return the CPU seconds of a command and of its children, and its exit code. What it prints goes to ``log``."""
    process = subprocess.Popen(command, stdout=log, stderr=log)
    _, status, usage = os.wait4(process.pid, 0)
    return usage.ru_utime + usage.ru_stime, os.waitstatus_to_exitcode(status)


def users_file(name, folder):
    """The file of rates does not say what they are of, so its user would have to, in the column's name."""
    path = Path(os.environ["EPICALIB_DATA"]) / name
    if name != SARI:
        return path
    copy = folder / path.name
    copy.write_text(path.read_text().replace(",value", ",admissions_per_100000", 1))
    return copy


def draft_and_run(arguments, folder, seed, init_only):
    shutil.rmtree(folder, ignore_errors=True)  # a second run would find the first one's stages
    folder.mkdir(parents=True)
    data_file, *options = shlex.split(arguments)
    study, results = folder / "study.toml", folder / "results"
    init = [*EPICALIB, "init", users_file(data_file, folder), *options, "-o", study]
    with (folder / "log.txt").open("w") as log:
        seconds, code = cpu_seconds(init, log)
        if code == 0 and not init_only:
            run_seconds, code = cpu_seconds([*EPICALIB, "run", study, "-o", results, "--seed", str(seed)], log)
            seconds += run_seconds
    if not (results / "summary.json").exists():
        last_lines = (folder / "log.txt").read_text().splitlines()[-4:]
        return Outcome(seconds, error=" ".join(last_lines) if code else None)
    summary = json.loads((results / "summary.json").read_text())
    return Outcome(
        seconds,
        converged=summary["converged"],
        fits=all(check["fits"] for check in summary["fit"].values() if check["fitted"]),
        gradient_evaluations=summary["gradient_evaluations"]["total"],
        warnings=summary["warnings"],
    )


def measure(arguments, folder, seed, init_only):
    """Draft and run a series with an empty cache, as on a new machine, and then again."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["EPICALIB_CACHE"] = cache
        outcome = draft_and_run(arguments, folder, seed, init_only)
        if not init_only:
            outcome = replace(draft_and_run(arguments, folder, seed, init_only), first_seconds=outcome.seconds)
    (folder / "outcome.json").write_text(json.dumps(asdict(outcome), indent=2))
    return outcome


def show_row(name, outcome, import_seconds):
    verdict = "converged" if outcome.converged else "NOT CONVERGED"
    verdict += ", fits" if outcome.fits else ", DOES NOT FIT"
    row = f"{name:<26}{verdict:<29}{outcome.seconds:>6.1f} s{outcome.seconds / import_seconds:>6.1f} x"
    row += f"{outcome.gradient_evaluations:>11,} gradients; {outcome.first_seconds:.0f} s with compiling"
    if outcome.error:
        row = f"{name:<26}FAILED: {outcome.error}"
    print(row, *(f"    {warning}" for warning in outcome.warnings), sep="\n", flush=True)


def run_series(names, folder, seed=1, init_only=False):
    if "EPICALIB_DATA" not in os.environ:
        sys.exit("Set EPICALIB_DATA to the folder of the public data files.")
    importing = [sys.executable, "-c", "import pymc"]
    import_seconds = min(cpu_seconds(importing, subprocess.DEVNULL)[0] for _ in range(3))
    print(f"`import pymc` takes {import_seconds:.2f} s of CPU time.", flush=True)
    outcomes = []
    for name in names:
        outcomes.append(measure((TWENTY | SPARE)[name], folder / name, seed, init_only))
        if init_only:
            print(f"{name:<26}{outcomes[-1].error or 'drafted'}", flush=True)
        else:
            show_row(name, outcomes[-1], import_seconds)
    if not init_only:
        good = sum(outcome.converged and outcome.fits for outcome in outcomes)
        slow = sum(outcome.seconds > MOST_IMPORTS * import_seconds for outcome in outcomes)
        print(f"{good} of {len(names)} converge and fit; {slow} take more than {MOST_IMPORTS} times `import pymc`.")


def drafts(folder):
    """`init` and `run` with no edit, on twenty public series. The peer is the CPU time of `import pymc`."""
    run_series(list(TWENTY), folder)


def spare_drafts(folder):
    """The same on twelve series on which nothing was tuned."""
    run_series(list(SPARE), folder)


BENCHMARKS = (drafts, spare_drafts)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", choices=[*TWENTY, *SPARE], help="By default the twenty.")
    parser.add_argument("--spare", action="store_true", help="Run the spare series.")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="Keep each study, its log and its results here.")
    parser.add_argument("--init-only", action="store_true", help="Draft the studies, and fit none.")
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        chosen = given.names or list(SPARE if given.spare else TWENTY)
        run_series(chosen, given.keep or Path(scratch), given.seed, given.init_only)

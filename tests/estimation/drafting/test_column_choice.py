"""Which column ``init`` takes for what, in made-up files with the layouts of real offices."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, draft_study, load_study
from estimation.drafting.column_values import moves_like

RNG = np.random.default_rng(3)
LENGTH = 50
DAYS = pd.date_range("2021-03-01", periods=LENGTH)
WEEKS = pd.date_range("2018-01-01", periods=LENGTH, freq="7D")
WAVE = 0.3 + np.exp(-(((np.arange(LENGTH) - 25) / 12) ** 2))


def counts(mean):
    return RNG.poisson(mean * WAVE * RNG.gamma(50, 1 / 50, LENGTH))


def in_hospital(admissions, rng=RNG, stay=8):
    beds = [admissions[0] * stay]
    for admitted in admissions[1:]:
        beds.append(rng.binomial(beds[-1], 1 - 1 / stay) + admitted)
    return np.array(beds)


def summed(values):
    return pd.Series(values).rolling(7, min_periods=1).sum().to_numpy(int)


CASES, OTHER, FEW, ADMITTED, DEATHS = counts(900), counts(300), counts(40), counts(60), counts(8)
BEDS, ICU, TESTS = in_hospital(ADMITTED), in_hospital(counts(8)), counts(9000) + 5000
WEEK = np.arange(1, LENGTH + 1)

# Each layout: its columns, and the one that is right for each role.
SETTLED = {
    "New York City": (
        {"date_of_interest": DAYS, "CASE_COUNT": CASES, "PROBABLE_CASE_COUNT": OTHER, "HOSPITALIZED_COUNT": ADMITTED}
        | {"DEATH_COUNT": DEATHS, "CASE_COUNT_7DAY_AVG": summed(CASES) // 7, "BX_CASE_COUNT": CASES // 4}
        | {"ALL_CASE_COUNT_7DAY_AVG": summed(CASES + OTHER) // 7, "HOSP_COUNT_7DAY_AVG": summed(ADMITTED) // 7}
        | {"BX_HOSPITALIZED_COUNT": ADMITTED // 4, "BX_DEATH_COUNT": DEATHS // 4, "INCOMPLETE": 0},
        {"cases": "CASE_COUNT", "admissions": "HOSPITALIZED_COUNT", "deaths": "DEATH_COUNT"},
    ),
    "the same name for people in hospital": (
        {"date": DAYS, "cases": CASES, "HOSPITALIZED_COUNT": BEDS},
        {"cases": "cases", "beds": "HOSPITALIZED_COUNT"},
    ),
    "UKHSA": (
        {"areaCode": "E92", "date": DAYS, "cumCasesBySpecimenDate": CASES.cumsum(), "newCasesBySpecimenDate": CASES}
        | {"hospitalCases": BEDS, "newAdmissions": ADMITTED, "covidOccupiedMVBeds": ICU, "newVirusTests": TESTS}
        | {"newDeaths28DaysByDeathDate": DEATHS, "newCasesBySpecimenDateRollingRate": summed(CASES) / 560},
        {"cases": "newCasesBySpecimenDate", "admissions": "newAdmissions", "beds": "hospitalCases"}
        | {"deaths": "newDeaths28DaysByDeathDate"},
    ),
    "UKHSA's long table": (
        {"metric": "COVID-19_healthcare_admissionByDay", "year": 2021, "month": DAYS.month}
        | {"epiweek": DAYS.isocalendar().week.to_numpy(), "date": DAYS, "metric_value": ADMITTED},
        {"admissions": "metric_value"},
    ),
    "NHSN, of one disease": (
        {
            "Week Ending Date": WEEKS,
            "Number of Inpatient Beds": TESTS,
            "Number of Inpatient Beds Occupied": TESTS - OTHER,
        }
        | {"Number of Adult Patients Hospitalized with Influenza": BEDS - ICU, "Number Hospitals Reporting": 90 + FEW}
        | {"Total Patients Hospitalized with Influenza": BEDS, "Total ICU Patients Hospitalized with Influenza": ICU}
        | {"Total Adult Influenza Admissions": OTHER, "Total Influenza Admissions": OTHER + FEW}
        | {"Total number of Influenza Admissions per 100,000 population": (OTHER + FEW) / 53},
        {"admissions": "Total Influenza Admissions", "beds": "Total Patients Hospitalized with Influenza"},
    ),
    "FluNet": (
        {"ISO_WEEKSTARTDATE": WEEKS, "ISO_YEAR": 2018, "ISO_WEEK": WEEK, "SPEC_RECEIVED_NB": TESTS, "AH3": FEW}
        | {"INF_A": OTHER, "INF_B": FEW, "INF_ALL": OTHER + FEW, "INF_NEGATIVE": TESTS - OTHER, "ILI_ACTIVITY": FEW % 4}
        | {"ISOYW": 201800 + WEEK},
        {"cases": "INF_ALL"},
    ),
    "ILINet": (
        {"YEAR": 2018, "WEEK": WEEK, "%UNWEIGHTED ILI": 100 * CASES / TESTS, "AGE 0-4": FEW, "AGE 65": OTHER}
        | {"ILITOTAL": CASES, "NUM. OF PROVIDERS": FEW + 50, "TOTAL PATIENTS": TESTS},
        {"cases": "ILITOTAL"},
    ),
    "a denominator with no telling name": (
        {"date": WEEKS, "total": TESTS, "febrile": CASES, "febrile %": (100 * CASES / TESTS).round(2)},
        {"cases": "febrile"},
    ),
    "ECDC": (
        {"dateRep": DAYS, "day": DAYS.day, "month": DAYS.month, "year": 2021, "cases": CASES, "deaths": DEATHS}
        | {"popData2019": 5_000_000, "Cumulative_number_for_14_days_of_COVID-19_cases_per_100000": summed(CASES) / 25},
        {"cases": "cases", "deaths": "deaths"},
    ),
    "Our World in Data": (
        {"date": DAYS, "total_cases": CASES.cumsum(), "new_cases": CASES, "new_cases_smoothed": summed(CASES) / 7}
        | {"total_deaths": DEATHS.cumsum(), "new_deaths": DEATHS, "new_cases_per_million": CASES / 5.1}
        | {"icu_patients": ICU, "hosp_patients": BEDS, "weekly_hosp_admissions": summed(ADMITTED), "new_tests": TESTS}
        | {"positive_rate": CASES / TESTS, "hospital_beds_per_thousand": 3.2, "excess_mortality": FEW / 3},
        {"cases": "new_cases", "beds": "hosp_patients", "deaths": "new_deaths"},
    ),
    "COVID Tracking Project": (
        {"date": DAYS, "death": DEATHS.cumsum(), "deathIncrease": DEATHS, "hospitalized": ADMITTED.cumsum()}
        | {"hospitalizedCumulative": ADMITTED.cumsum(), "hospitalizedCurrently": BEDS, "inIcuCurrently": ICU}
        | {"hospitalizedIncrease": ADMITTED, "positive": CASES.cumsum(), "positiveIncrease": CASES},
        {"cases": "positiveIncrease", "admissions": "hospitalizedIncrease", "beds": "hospitalizedCurrently"}
        | {"deaths": "deathIncrease"},
    ),
    "DHIS2": (
        {"period": WEEKS, "organisationunitcode": 4021, "OPD attendance": TESTS, "Malaria cases <5": OTHER}
        | {"Malaria cases 5+": CASES, "Malaria cases": OTHER + CASES, "Reporting rate": 80 + FEW % 20},
        {"cases": "Malaria cases"},
    ),
    "RKI": (
        {"Meldedatum": DAYS, "Bundesland_id": 9, "Bevoelkerung": 13_000_000, "Faelle_gesamt": CASES.cumsum()}
        | {"Faelle_neu": CASES, "Faelle_7-Tage": summed(CASES), "Inzidenz_7-Tage": summed(CASES) / 130},
        {"cases": "Faelle_neu"},
    ),
    "Santé publique France": (
        {"dep": 75, "jour": DAYS, "incid_hosp": ADMITTED, "incid_rea": FEW // 4, "incid_dc": DEATHS, "incid_rad": FEW},
        {"admissions": "incid_hosp", "deaths": "incid_dc"},
    ),
    "a hubverse hub": (
        {"as_of": "2019-01-05", "target_end_date": WEEKS, "location": 36, "target": "wk inc flu hosp"}
        | {"observation": OTHER, "weekly_rate": OTHER / 195},
        {"admissions": "observation"},
    ),
    "a row number and a code with no telling names": (
        {"date": WEEKS, "sem": (WEEK + 30) % 52 + 1, "ubigeo": 150101, "febriles": OTHER},
        {"cases": "febriles"},
    ),
    "a total that only its values show": (
        {"date": DAYS, "north": FEW, "south": OTHER, "Wales": FEW + OTHER},
        {"cases": "Wales"},
    ),
    "a total of confirmed and probable": (
        {"date": DAYS, "confirmed_cases": CASES, "probable_cases": FEW, "total_cases": CASES + FEW},
        {"cases": "total_cases"},
    ),
    "a running total beside one of its parts": (
        {"date": DAYS, "new_cases_children": FEW, "total_cases": CASES.cumsum()},
        {"cases": "total_cases"},
    ),
    "an estimate beside the count": (
        {"data_iniSE": WEEKS, "casos_est": CASES + 5, "casos_est_max": CASES + 50, "casos": CASES, "nivel": FEW % 4},
        {"cases": "casos"},
    ),
    "a rate whose count has no telling name": (
        {"date": WEEKS, "death_rate": FEW / 50, "n": FEW, "m": OTHER},
        {"deaths": "n"},
    ),
    "a capacity, and deaths of all causes": (
        {"date": DAYS, "total_beds": BEDS + FEW, "occupied_beds": BEDS, "deaths": FEW + DEATHS, "covid_deaths": DEATHS},
        {"beds": "occupied_beds", "deaths": "covid_deaths"},
    ),
}

# Each layout: its columns, and the options that must be offered.
OPEN = {
    "parts with no total": (
        {"date": DAYS, "cases_male": CASES, "cases_female": OTHER},
        ["--cases cases_male", "--cases cases_female"],
    ),
    "places whose codes are words": (
        {"date": DAYS, "cases_DE": CASES, "cases_TX": OTHER, "cases_DC": FEW},
        ["--cases cases_DE", "--cases cases_TX", "--cases cases_DC"],
    ),
    "NHSN, of two diseases": (
        {"Week Ending Date": WEEKS, "Total COVID-19 Admissions": OTHER, "Total RSV Admissions": FEW, "deaths": DEATHS},
        ['--admissions "Total COVID-19 Admissions"', '--admissions "Total RSV Admissions"', "--admissions none"],
    ),
    "weekly rows, which cannot show smoothness": (
        {"date": WEEKS, "cases": CASES, "hospitalised": ADMITTED},
        ["--admissions hospitalised", "--beds hospitalised"],
    ),
    "a name and values that disagree": (
        {"date": DAYS, "cases": CASES, "hospitalizations": BEDS},
        ["--admissions hospitalizations", "--beds hospitalizations"],
    ),
    "names that a shell would change": (
        {"date": DAYS, 'the "$A" site\'s': CASES, "-b": OTHER},
        ["--cases 'the \"$A\" site'\"'\"'s'", "--cases -b"],
    ),
    "nothing but a percentage": ({"date": WEEKS, "% positive": 100 * CASES / TESTS}, ['--cases "% positive"']),
}


def columns_of(series):
    return {role: entry.get("value") for role, entry in series.items()}


def saved_series(name="s.toml"):
    return tomllib.loads(Path(name).read_text(encoding="utf-8"))["series"]


@pytest.mark.parametrize("layout", SETTLED)
def test_the_plain_count_is_taken_without_asking(layout):
    columns, expected = SETTLED[layout]
    draft = draft_study(pd.DataFrame(columns), population=5e6)
    assert columns_of(draft.study.document["series"]) == expected


@pytest.mark.parametrize("layout", OPEN)
def test_two_readings_stop_the_draft_and_each_option_offered_works(epicalib, layout):
    columns, expected = OPEN[layout]
    pd.DataFrame(columns).to_csv("d.csv", index=False)
    stopped = epicalib("init d.csv --population 5000000 -o s.toml")
    assert stopped.status == 2 and not Path("s.toml").exists()
    offered = re.findall(r"^ {4}(--.*?) {4,}\(", stopped.err, re.MULTILINE)
    assert offered == expected
    for number, (flag, header) in enumerate(map(shlex.split, offered)):
        done = epicalib(f"init d.csv --population 5000000 -o {number}.toml {flag}", Path(header))
        assert done.status == 0, done.err
        chosen = columns_of(saved_series(f"{number}.toml"))
        assert chosen.get(flag[2:], "none") == header and list(chosen.values()).count(header) <= 1


@pytest.mark.parametrize(
    ("folder", "arguments", "column"),
    [
        ("flunet_week_as_cases", "flunet.csv", "ALL_INF"),
        ("hub_location_as_cases", "hub2.csv --where location_name=North", "value"),
        ("ilinet_denominator", "ili.csv", "ILITOTAL"),
        ("epi_week_53", "sg.csv", "count_of_cases"),
    ],
)
def test_no_week_code_or_denominator_is_taken_for_counts(epicalib, case, folder, arguments, column):
    case(folder)
    done = epicalib(f"init {arguments} --population 7400000 -o s.toml")
    assert done.status == 0, done.err
    assert columns_of(saved_series()) == {"cases": column}


def test_a_rising_rolling_sum_is_not_taken_for_a_running_total(epicalib, case):
    case("rolling_sum_as_daily")
    done = epicalib("init rising.csv --population 1000000 -o i.toml")
    entry = saved_series("i.toml")["cases"]
    assert "rolling sum" in done.err and entry["rolling"] == 7 and "cumulative" not in entry
    assert load_study("i.toml").series[0].values[-1] == pd.read_csv("rising.csv")["cases_last_7_days"].iloc[-1]
    assert epicalib("init rising.csv --population 1000000 -o j.toml --key rolling=false").status == 0


def test_a_rolling_sum_of_admissions_gives_back_the_weeks_own_counts():
    frame = pd.DataFrame({"Datum": DAYS, "7T_Hospitalisierung_Faelle": summed(ADMITTED)})
    (series,) = draft_study(frame, population=5e6).study.series
    assert series.name == "admissions"
    assert series.values[-7:].tolist() == ADMITTED[-49:].reshape(7, 7).sum(axis=1).tolist()


def test_a_rate_is_fitted_as_a_rate():
    draft = draft_study(pd.DataFrame({"date": WEEKS, "cases_per_100k": CASES / 50}), population=5e6)
    assert draft.study.series[0].measures.text == "reported * 100000 * (onset) / N"


def test_a_column_that_is_empty_in_the_span_is_left_out():
    frame = pd.DataFrame({"date": DAYS, "cases": CASES, "beds": np.where(WEEK < 15, BEDS, np.nan)})
    draft = draft_study(frame, population=5e6, start="2021-03-20")
    assert [series.name for series in draft.study.series] == ["cases"] and "'beds' has no value" in draft.warnings[0]


def test_a_line_lists_flags_are_no_series_and_a_tally_is_no_line_list():
    days = np.repeat(DAYS, FEW)
    people = pd.DataFrame(
        {
            "case_number": range(len(days)),
            "onset": days,
            "died": RNG.integers(2, size=len(days)),
            "weight": RNG.normal(70, 9, len(days)),
        }
    )
    assert draft_study(people, population=5e6).study.series[0].values.tolist() == FEW.tolist()
    tally = pd.DataFrame(
        {"date": days, "clinic": [f"c{i}" for i in range(len(days))], "count": 1 + np.arange(len(days)) % 3}
    )
    with pytest.raises(InputError, match="`sum=True`"):
        draft_study(tally, population=5e6)


@pytest.mark.parametrize("mean", [3, 30, 300])
def test_simulated_beds_and_admissions_are_hardly_ever_taken_for_each_other(mean):
    rng = np.random.default_rng(mean)
    admissions = rng.poisson(mean * WAVE * rng.gamma(50, 1 / 50, (100, LENGTH)))
    of_admissions = [moves_like(values.astype(float)) for values in admissions]
    of_beds = [moves_like(in_hospital(values, rng).astype(float)) for values in admissions]
    assert of_admissions.count("beds") <= 1 and of_beds.count("admissions") <= 1
    assert of_admissions.count("admissions") >= 85 and of_beds.count("beds") >= 85


def test_a_dataframes_draft_runs_and_is_saved_with_its_data(write):
    write("studies/data.csv", "date,cases\n2000-01-01,1\n")
    frame = pd.DataFrame({"town": np.int64(7), "n": CASES, "m": OTHER}, index=DAYS)
    draft = draft_study(frame, where={"town": np.int64(7)}, cases="m", start=DAYS[10], end="2021-04-09", population=5e6)
    expected = OTHER[10:40].tolist()
    assert draft.study.series[0].values.tolist() == expected
    path = draft.save("studies/town.toml")
    assert path.read_text(encoding="utf-8") == draft.text and load_study(path).series[0].values.tolist() == expected
    with pytest.raises(InputError, match="this file exists"):
        draft.save(path)


def test_a_files_draft_can_be_saved_in_any_folder(write_rows):
    file = write_rows(
        "in/d.csv", "date,age,cases", np.repeat(DAYS.date, 2), ["young", "old"] * LENGTH, np.repeat(FEW, 2)
    )
    draft = draft_study(file, sum=True, population=5e6, output="a/s.toml")
    for path in ("a/s.toml", draft.save("b/c/s.toml")):
        assert load_study(path).series[0].values.tolist() == (2 * FEW).tolist()

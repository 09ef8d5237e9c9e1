"""Each expected value is copied from the file's raw text."""

import pytest

from estimation import InputError, load_study

ITALY, SCOTLAND = {"time": "data"}, {"HBR": "S92000003", "AgeGroup": "All", "Sex": "All", "Diagnosis": "Stroke"}
DENGUE = {"time": ["calendar_start_date", "calendar_end_date"], "value": "dengue_total"}
DENGAI = {"time": ["year", "weekofyear"], "value": "total_cases", "where": {"city": "sj"}}
SEARO = "dengue_indonesia/Temporal_extract_SEARO_V1_3.zip"
NATIONAL = "covid_italy/dpc-covid19-ita-andamento-nazionale.csv"
WIDE = {"time": None, "value": None}
CASES = [
    (NATIONAL, {**ITALY, "value": "nuovi_positivi"}, {"2020-02-24": 221, "2020-02-25": 93}),
    (
        NATIONAL,
        {**ITALY, "value": "deceduti", "cumulative": True},
        {"2020-02-24": None, "2020-02-25": 3, "2020-06-24": None, "2020-08-15": 158},
    ),
    (
        "covid_italy/dpc-covid19-ita-regioni.csv",
        {**ITALY, "value": "nuovi_positivi", "where": {"denominazione_regione": "lombardia"}},
        {"2020-02-24": 166},
    ),
    (
        "covid_italy/dpc-covid19-ita-regioni.csv",
        {**ITALY, "value": "totale_ospedalizzati", "sum": True, "measures": "I"},
        {"2020-02-24": 127},
    ),
    (
        "covid_indonesia/NATIONAL.csv",
        {"time": "date", "value": "total_confirmed", "cumulative": True},
        {"2020-03-02": 2, "2020-09-17": 3635},
    ),
    (
        "covid_indonesia/NUSA_TENGGARA_BARAT.csv",
        {"time": "date", "value": "total_death", "measures": "I"},
        {"2020-09-21": 185},
    ),
    (
        "covid_indonesia/JAWA_TIMUR.csv",
        {"time": "date", "value": "total_active", "measures": "I"},
        {"2020-03-02": 0, "2020-03-25": None},
    ),
    (
        "dengue_indonesia/opendengue_ID-NB_monthly.csv",
        DENGUE,
        {"2004-02-29": 257, "2016-02-29": None, "2016-03-31": 538},
    ),
    (SEARO, {**DENGUE, "where": {"RNE_iso_code": "ID-NB", "T_res": "Month"}}, {"2004-01-31": 81, "2020-02-29": 1173}),
    (
        "formats/france_covid_hospit.csv",
        {"time": "jour", "value": "hosp", "measures": "I", "where": {"dep": "10", "sexe": 0}},
        {"2020-06-27": 24},
    ),
    (
        "formats/jhu_time_series_covid19_deaths_global.csv",
        {**WIDE, "cumulative": True, "where": {"Country/Region": "Albania"}},
        {"2020-03-10": 0, "2020-03-11": 1},
    ),
    (
        "formats/ecdc_2024-11-08_SARIRates.csv",
        {"time": "yearweek", "value": "value", "noise": "normal", "where": {"countryname": "Austria", "age": "0-4"}},
        {"2024-10-27": 14.6},
    ),
    (
        "formats/WHO-COVID-19-global-data.csv",
        {"time": "Date_reported", "value": "New_cases", "where": {"Country_code": "NA"}},
        {"2020-03-14": 2},
    ),
    (
        "formats/rki_Intensivregister_Deutschland_Kapazitaeten.csv",
        {
            "time": "datum",
            "value": "faelle_covid_aktuell",
            "measures": "I",
            "where": {"behandlungsgruppe": "Erwachsene"},
        },
        {"2020-03-20": 200},
    ),
    (
        "formats/dengai_dengue_labels_train.csv",
        {**DENGAI, "week_year": "calendar"},
        {"1990-05-06": 4, "1993-01-03": 30, "1993-01-10": 32, "1995-01-01": 154},
    ),
    (
        "formats/datasus_obitos_cap1_2018_latin1.csv",
        {**WIDE, "year": 2018, "dash": "zero", "where": {"Município": 230010}},
        {"2018-02-28": 1, "2018-03-31": 0, "2018-08-31": 1},
    ),
    (
        "benchmarks/influenza_england_1978_school.csv",
        {"time": "date", "value": "in_bed", "measures": "I"},
        {"1978-01-23": 8},
    ),
    (
        "cvd_scotland/stroke_activitybyhbr.csv",
        {"time": "FinancialYear", "value": "NumberOfDischarges", "where": {**SCOTLAND, "AdmissionType": "All"}},
        {"2010-03-31": 17239, "2019-03-31": 23463},
    ),
    (
        "cvd_scotland/stroke_mortalitybyhbr.csv",
        {"time": "Year", "value": "NumberOfDeaths", "where": SCOTLAND},
        {"2009-12-31": 2732},
    ),
]


@pytest.mark.parametrize(("file", "keys", "expected"), CASES, ids=[case[0] for case in CASES])
def test_a_public_file_is_read_as_it_stands(by_date, public_data, file, keys, expected):
    values = by_date(public_data / file, **keys)
    assert {date: values.get(date) for date in expected} == expected


@pytest.mark.parametrize(
    ("file", "keys", "message"),
    [
        ("formats/dengai_dengue_labels_train.csv", DENGAI, r"(?s)row 141.*row 245.*week_year"),
        (
            SEARO,
            {**DENGUE, "where": {"RNE_iso_code": "ID-NB"}},
            r"rows \d+, \d+: these rows cover periods that overlap.*\n.*T_res",
        ),
        (
            "formats/france_covid_hospit.csv",
            {"time": "jour", "value": "hosp", "where": {"dep": "01"}},
            r"rows 2, 3, 4.*\n.*differ in: sexe",
        ),
        (
            "formats/ecdc_2024-11-08_SARIRates.csv",
            {"time": "yearweek", "value": "value", "sum": True, "where": {"countryname": "Austria"}},
            "'total' is a total",
        ),
    ],
)
def test_where_a_file_contradicts_itself_the_rows_are_named(by_date, public_data, file, keys, message):
    with pytest.raises(InputError, match=message):
        by_date(public_data / file, **keys)


def test_the_artefacts_of_real_files_are_reported(study_of, public_data):
    deaths = "\n".join(study_of(public_data / NATIONAL, **ITALY, value="deceduti", cumulative=True).warnings)
    assert all(text in deaths for text in ("2020-06-24 (-31)", "2024-01-05 (-40)", "2024-02-23 (-2)", "2020-08-15"))
    france = public_data / "formats/france_covid_hospit.csv"
    added = study_of(france, time="jour", value="hosp", measures="I", where={"dep": "01"}, sum=True)
    assert "sexe = 0 is as large as the others" in added.warnings[0]


def test_a_population_is_added_up_from_its_age_bands(public_data):
    people = {
        "file": public_data / "covid_italy/popolazione-istat-regione-range.csv",
        "value": "totale_generale",
        "sum": True,
    }
    cases = {"file": public_data / "covid_italy/dpc-covid19-ita-regioni.csv", **ITALY, "value": "nuovi_positivi"}
    study = {"model": "sir", "parameters": {"N": people}, "series": {"s": {**cases, "measures": "infection"}}}
    study |= {
        "by": "denominazione_regione",
        "region": "Lombardia",
        "parameters": {"N": people | {"on": "codice_regione"}},
    }
    assert load_study(study).model.inputs["N"] == 10_027_602

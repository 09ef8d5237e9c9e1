import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from estimation import InputError, draft_study

DAYS = np.datetime64("2021-03-01") + np.arange(40)
CASES = np.random.default_rng(1).poisson(30 * np.exp(np.sin(np.arange(40) / 13)))


def drafted(epicalib, *words):
    done = epicalib("init", *words, "--json")
    assert done.status == 0, done.err
    return tomllib.loads(Path(done.json["study"]).read_text(encoding="utf-8")), done


def test_columns_and_kinds_are_proposed_and_the_draft_runs_unedited(epicalib, write_rows):
    dates = [f"{day.item():%d/%m/%Y}" for day in DAYS]
    write_rows(
        "data/kota.csv",
        "Tanggal,Tes,Kasus baru,Meninggal,Dirawat",
        dates,
        CASES * 9,
        CASES,
        np.cumsum(CASES // 25),
        CASES // 2,
    )
    study, done = drafted(epicalib, "data/kota.csv --population 1.500.000 -o studies/kota.toml")
    assert {
        role: (entry["value"], entry["measures"], "cumulative" in entry) for role, entry in study["series"].items()
    } == {
        "cases": ("Kasus baru", "reported * onset", False),
        "beds": ("Dirawat", "H", False),
        "deaths": ("Meninggal", "hospital_death", True),
    }
    assert study["parameters"]["N"] == 1_500_000 and any("cumulative" in guess for guess in done.json["guesses"])
    assert epicalib("check studies/kota.toml --json").json["series"]["cases"]["value"] == CASES.tolist()


@pytest.mark.parametrize("model", ["sir", "covid_hospital", "dengue_counts"])
@pytest.mark.slow
def test_a_draft_for_any_model_can_be_fitted(epicalib, write_rows, model):
    _, done = drafted(epicalib, write_rows("flu.csv", "date,cases", DAYS, CASES), "--model", model)
    assert "No population was given" in done.json["warnings"][0]
    fitted = epicalib("run flu.toml -o out --method mle --json")
    assert fitted.status == 0 and fitted.json["fit"]["cases"]["inside"] >= 34


@pytest.mark.parametrize(
    ("column", "doubt"), [("dengue_cases", "--disease dengue"), ("icu_beds", "intensive care"), ("cases", None)]
)
def test_a_draft_says_what_the_covid_model_takes_for_granted(epicalib, write_rows, column, doubt):
    write_rows("d.csv", f"date,place,{column}", DAYS, ["North"] * 40, CASES)
    study, done = drafted(epicalib, "d.csv --model covid_hospital --population 100000 --where place=North")
    assert study["name"] == "North (d)" and any("may be immune already" in text for text in done.json["guesses"])
    doubts = [text for text in done.json["warnings"] if "seem to be" in text]
    if doubt:
        assert len(doubts) == 1 and doubt in doubts[0]
    else:
        assert not doubts


def test_a_line_list_is_counted_and_users_text_stays_text(epicalib, write_rows):
    place, days = 'a"\\ # [x]', np.repeat(DAYS, CASES)
    write_rows(
        "list.csv", "id,age,onset,the place", range(len(days)), np.arange(len(days)) % 80, days, [place] * len(days)
    )
    study, _ = drafted(epicalib, "list.csv --where", Path(f"the place={place}"))
    assert "value" not in study["series"]["cases"] and study["series"]["cases"]["where"] == {"the place": place}
    assert epicalib("check list.toml --json").json["series"]["cases"]["value"] == CASES.tolist()


def test_init_names_the_option_that_it_needs_and_overwrites_nothing(epicalib, write_rows):
    write_rows("two.csv", "date,town,cases", np.repeat(DAYS, 2), ["A", "B"] * 40, np.repeat(CASES, 2))
    refused = epicalib("init two.csv")
    assert refused.status == 2 and "town ('A', 'B')" in refused.err and "--where COLUMN=VALUE" in refused.err
    assert epicalib("init two.csv --sum").status == 0
    assert epicalib("init two.csv --where town=A").status == 2 and "sum = true" in Path("two.toml").read_text("utf-8")


@pytest.mark.slow
def test_check_shows_what_was_read_without_pymc(write):
    write("d.csv", "date,total\n2021-03-01,5\n2021-03-02,9\n2021-03-05,20\n2021-03-06,19\n2021-03-07,25\nTotal,78\n")
    write(
        "s.toml",
        'model = "sir"\n[series.a]\nfile = "d.csv"\ntime = "date"\nvalue = "total"\n'
        'measures = "infection"\ncumulative = true\n',
    )
    command = [sys.executable, "-X", "importtime", "-X", "utf8", "-m", "epicalib", "check", "s.toml"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    for text in (
        "5 of 6 rows kept",
        "a total: row 7",
        "gaps: 2021-03-03 to 2021-03-04",
        "2021-03-06, row 5: -1",
        "▆  ▅ █",
    ):
        assert text in done.stdout
    assert not {"pymc", "pytensor", "numba"} & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_built_in_things_are_copied_out_and_never_over_a_file(epicalib):
    assert epicalib("models sir").status == epicalib("examples boarding_school -o mine").status == 0
    assert epicalib("simulate sir.toml --until 2 -o x.csv").status == 0
    assert json.loads(epicalib("check mine/study.toml --json").out)["series"]["in_bed"]["value"][5] == 298
    assert epicalib("models sir").status == epicalib("examples boarding_school -o mine").status == 2
    assert "Did you mean 'sir'" in epicalib("models sri").err


@pytest.mark.slow
def test_init_finds_the_columns_of_an_italian_region(epicalib, public_data):
    file = public_data / "covid_italy" / "dpc-covid19-ita-regioni.csv"
    study, _ = drafted(epicalib, file, "--where denominazione_regione=Lombardia --population 10027602 -o l.toml")
    assert [entry["value"] for entry in study["series"].values()] == [
        "nuovi_positivi",
        "totale_ospedalizzati",
        "deceduti",
    ]


@pytest.mark.parametrize(
    ("header", "expected", "doubt"),
    [
        ("beds_available,beds_occupied", {"beds": "beds_occupied"}, None),
        ("suspected_cases,confirmed_cases", {"cases": "confirmed_cases"}, "'suspected_cases' left out"),
        ("case_no,cases", {"cases": "cases"}, None),
    ],
)
def test_a_column_with_a_rival_is_chosen_with_care(write, header, expected, doubt):
    rows = "".join(f"1950-01-{day:02},2021-03-{day:02},{20 + day % 5},{30 + day % 3}\n" for day in range(1, 21))
    draft = draft_study(write("d.csv", f"date_of_birth,date,{header}\n{rows}"), disease="covid", population=1e5)
    series = draft.study.document["series"]
    assert {name: (entry["time"], entry["value"]) for name, entry in series.items()} == {
        role: ("date", column) for role, column in expected.items()
    }
    if doubt:
        assert doubt in " ".join(draft.warnings)
    else:
        assert not draft.warnings


def test_a_total_of_one_death_is_not_taken_for_a_death_each_day(epicalib, write_rows):
    write_rows("village.csv", "date,cases,deaths", DAYS, CASES, (np.arange(40) >= 15).astype(int))
    study, _ = drafted(epicalib, "village.csv --population 50000")
    assert study["series"]["deaths"]["cumulative"] is True


@pytest.mark.parametrize(("header", "measure"), [("cases", "0.3 * infection"), ("cases_per_100000", "50 * onset")])
def test_a_measure_that_is_given_is_kept_as_it_is(write_rows, header, measure):
    options = {"population": 200_000, "keys": {"measures": measure}}
    study = tomllib.loads(draft_study(write_rows("d.csv", f"date,{header}", DAYS, CASES), **options).text)
    assert study["series"]["cases"]["measures"] == measure
    assert "reported" not in study["parameters"]
    with pytest.raises(InputError, match="given for the whole file, which has cases, deaths"):
        draft_study(write_rows("two.csv", "date,cases,deaths", DAYS, CASES, CASES // 20), **options)


@pytest.mark.parametrize(("given", "drafted_start"), [("2021-03-10", "2021-03-15"), ("2021-03-15", "2021-03-15")])
def test_a_start_within_a_week_moves_to_the_first_whole_one(write_rows, given, drafted_start):
    mondays = np.datetime64("2021-03-01") + 7 * np.arange(40)
    draft = draft_study(write_rows("d.csv", "week_start,cases", mondays, CASES), population=1e6, start=given)
    assert str(tomllib.loads(draft.text)["start"]) == drafted_start
    assert draft.study.series[0].observed().values.tolist() == CASES[2:].tolist()

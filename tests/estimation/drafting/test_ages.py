"""Drafts by age. Populations and matrices are small enough to join by hand."""

import numpy as np
import pandas as pd
import pytest

from estimation import draft_study, load_study
from estimation.drafting.ages.age_columns import band_columns
from estimation.drafting.ages.age_files import choose_levels
from simulators import InputError
from simulators.language.arrays.bands import bands_of
from simulators.reading.data_files import DataFile, Request

DAYS = pd.date_range("2024-01-01", periods=20, name="date")
COUNTS = pd.DataFrame({"00-09": 20 + np.arange(20) % 3, "10+": 50 + np.arange(20) % 7}, index=DAYS)
PEOPLE = "region,age,people\nNorth,0-4,100000\nNorth,5-9,300000\nNorth,10+,600000\n"
PEOPLE += "South,0-4,1\nSouth,5-9,1\nSouth,10+,1\n"
CONTACTS = "5,3,6\n1,7,4\n1,2,9\n"  # joined, it is [[8, 4.5], [3, 9]]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "people.csv").write_text(PEOPLE)
    (tmp_path / "contacts.csv").write_text(CONTACTS)
    wide = COUNTS.assign(Total=COUNTS.sum(axis=1))
    wide.to_csv("admissions.csv")
    wide.melt(var_name="age_group", value_name="admissions", ignore_index=False).to_csv("long.csv")


def by_age(data, **arguments):
    return draft_study(data, population="people.csv", where={"region": "North"}, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["admissions.csv", "long.csv"])
def test_a_saved_draft_has_each_age_once_and_the_files_numbers(file, tmp_path):
    (tmp_path / "studies").mkdir()
    by_age(file, contacts="contacts.csv", output="studies/ages.toml")
    study = load_study("studies/ages.toml")
    assert [np.nansum(series.values) for series in study.series] == COUNTS.sum().tolist()
    assert [study.model.inputs[name] for name in ("N[0-9]", "N[10+]")] == [400_000, 600_000]
    eigenvalue = (17 + np.sqrt(1 + 4 * 13.5)) / 2
    assert study.model.strata.arrays.matrices["contacts"] == pytest.approx(np.array([[8, 4.5], [3, 9]]) / eigenvalue)
    assert {"p_hospital[0-9]", "p_hospital[10+]", "p_hospital_age_typical"} <= set(study.estimated)
    start = study.model.initial_state()
    assert start["I[0-9]"] + start["I[10+]"] == pytest.approx(study.model.inputs["I0_all_ages"])


@pytest.mark.slow
@pytest.mark.parametrize("model", ["seirs", "covid_hospital"])
def test_without_contacts_mixing_is_proportional_and_said_to_be(model):
    table = COUNTS.add_prefix("cases_").assign(deaths=np.arange(20) % 2).reset_index()
    draft = by_age(table, model=model)
    assert draft.study.model.strata.arrays.matrices["contacts"] == pytest.approx(np.array([[0.4, 0.6], [0.4, 0.6]]))
    assert any("mix in proportion" in warning for warning in draft.warnings)
    assert [series.name for series in draft.study.series] == ["cases[0-9]", "cases[10+]", "deaths"]


@pytest.mark.slow
def test_a_draft_for_all_ages_mentions_the_option():
    assert 'population="FILE"' in draft_study("admissions.csv", population=10**6).guesses[-1]
    with pytest.raises(InputError, match="holds ages"):
        draft_study("long.csv", population=10**6)


def test_refusals_name_an_argument():
    with pytest.raises(InputError, match='"region": "North"'):
        draft_study("long.csv", population="people.csv")
    with pytest.raises(InputError, match='`population="FILE"`'):
        draft_study("long.csv", contacts="contacts.csv")


@pytest.mark.parametrize(
    ("headers", "patterns"),
    [
        ("date,cases_0_4,cases_5_plus,deaths_0_4,deaths_5_plus", ["cases_{}", "deaths_{}"]),
        ("date,Cases (0-17),Cases (18-64),Cases (65+)", ["Cases {}"]),
        ("date,0-4,05-Sep,10+", ["{}"]),
        ("date,d0,d1,d2,d3,dose_1,dose_2,dose_3", []),
        ("place,2021-04-06,2021-04-07,2021-04-08", []),
    ],
)
def test_which_headers_are_bands(headers, patterns):
    frame = pd.DataFrame(1, index=range(3), columns=headers.split(","))
    table = DataFile.of_frame(frame, "data.csv").table(Request(header_row=1))
    assert [group.pattern for group in band_columns(table)] == patterns


@pytest.mark.parametrize(
    ("data", "oldest", "levels"),
    [
        (["0-4|5-84|85+"], "84+", "0-4|5+"),
        (["18-64|65+"], "84+", "0-17|18-64|65+"),
        (["0-4|5-14|15+", "0-14|15-64|65+"], "84+", "0-14|15+"),
        (["|".join(map(str, range(3, 95, 2)))], "65+", "0-9|10-19|20-29|30-39|40-49|50-59|60+"),
    ],
)
def test_levels_fit_all_the_files(data, oldest, levels):
    observed = [list(bands_of(labels.split("|")).values()) for labels in data]
    assert "|".join(map(str, choose_levels(observed, list(bands_of([oldest]).values())))) == levels

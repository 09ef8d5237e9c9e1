import datetime

import pytest

from estimation import InputError, closed_form_rates, example_studies, load_study

SPAN = {"start": datetime.date(2021, 1, 10), "end": datetime.date(2021, 1, 19)}


@pytest.fixture
def study(write, ward):
    def make(rows, top=None, **keys):
        section = {"file": write("s.csv", "in,out,how\n" + rows), "state": "H", "enter": "in", "leave": "out"}
        section |= {"outcome": "how", "transitions": {"home": "discharge", "died": "dying"}, "censored": [""], **keys}
        section = {key: value for key, value in section.items() if value is not None}
        return load_study({"model": ward, **(top or {}), "stays": {"ward": section}})

    return make


def test_porto_alegre_rests_on_the_counts_of_its_file():
    study = load_study(example_studies()["porto_alegre"].with_name("constant_rates.toml"))
    facts, rates = study.stays[0].facts(), closed_form_rates(study).rates
    assert (facts["rows"], facts["at_start"], facts["at_end"]) == (4538, 33, 209)
    assert (rates["mu_h"].events, rates["gamma_h"].events) == (1348, 1166)
    assert rates["mu_h"].exposure == rates["gamma_h"].exposure == 40248
    assert study.model.initial_state()["H"] == facts["at_start"]


@pytest.mark.parametrize(
    ("row", "exposure", "events"),
    [
        ("2021-01-12,2021-01-15,home", 3, 1),
        ("2021-01-12,2021-01-12,home", 0, 1),
        ("2021-01-01,2021-01-10,home", 0.5, 1),
        ("2021-01-18,2021-01-19,home", 1, 1),
        ("2021-01-18,2021-01-20,home", 1.5, 0),
        ("2021-01-18,,", 1.5, 0),
        ("2021-01-01,2021-02-01,home", 10, 0),
    ],
)
def test_a_stay_runs_from_midday_to_midday_within_the_span(study, row, exposure, events):
    facts = study(f"{row}\n2020-12-01,2021-01-09,home\n", SPAN).stays[0].facts()
    assert (facts["exposure"], facts["events"]["discharge"]) == (exposure, events)


def test_durations_stand_in_for_dates(study):
    rates = closed_form_rates(study("2,,home\n3,,died\n5,,\n", enter=None, leave=None, duration="in")).rates
    assert (rates["cure"].estimate, rates["death"].estimate) == (0.1, 0.1)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("2021-01-12,2021-01-15,home\n2021-01-12,2021-01-11,home\n", "row 3.*before it starts"),
        ("2021-01-12,2021-01-15,hoem\n", "row 2.*'hoem' is in neither list"),
        ("2021-01-12,,died\n", "row 2.*outcome but no end"),
    ],
)
def test_a_bad_stay_names_its_row(study, rows, message):
    with pytest.raises(InputError, match=message):
        study(rows)


def test_stays_are_read_as_people_type_them(write, ward):
    def facts(content):
        keys = {"enter": "in", "leave": "out", "outcome": "end", "transitions": {"died": "dying"}, "censored": [""]}
        study = load_study({"model": ward, "stays": {"s": {"file": write("s.csv", content), "state": "H", **keys}}})
        return study.stays[0].facts()

    clean = facts("in,out,end\n2021-02-01,2021-02-15,died\n2021-02-03,2021-02-05,died\n2021-02-04,,\n")
    typed = "Ward 3\nIN;Out ;End\n01/02/2021;15/02/2021 14:00;Died\n"
    typed += "03/02/2021;05/02/2021;DIED \n04/02/2021;-;NA\nTotal;;3\n"
    assert facts(typed.encode("utf-16")) == clean and clean["exposure"] == 14 + 2 + 11.5


def test_hours_open_ages_copies_and_an_unlabelled_total(ward, write):
    rows = "ID,Age,los,end\n1,90+,24,died\n2,<1,48,died\n3,50,72,died\n3,50,72,died\n,,216,\n"
    stays = {"file": write("s.csv", rows), "state": "H", "duration": "los", "duration_unit": "hour", "outcome": "end"}
    stays |= {"transitions": {"died": "dying"}, "censored": [""], "by": ["age"], "bands": {"age": [60]}}
    study = load_study({"model": ward, "stays": {"s": stays}})
    assert (study.stays[0].facts()["exposure"], study.stays[0].group_of.tolist()) == (9, [1, 0, 0, 0])
    assert "rows 5 repeat earlier rows" in study.warnings[0]

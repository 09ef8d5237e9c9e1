"""A results folder holds no more of people's records than it needs, and is open to nobody new."""

import datetime
import hashlib
import json
import os
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, closed_form_rates, load_fit, load_study, run, write_report
from estimation.results.folder import whole_folder
from estimation.results.inputs import access_to_sources, write_inputs
from estimation.sources import extracts

posix_only = pytest.mark.skipif(os.name != "posix", reason="permissions are POSIX modes")
STAYS = {"state": "H", "outcome": "how", "transitions": {"home": "discharge", "died": "dying"}, "censored": [""]}


def everything_in(folder):
    return b"\n".join(path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()).decode("latin-1").lower()


def modes(folder):
    return {path.stat().st_mode & 0o777 for path in (Path(folder), *Path(folder).rglob("*"))}


def kept(study, folder="out"):
    """Write a study's inputs, and return it as read back from them."""
    with whole_folder(Path(folder), access_to_sources(study)) as draft:
        assert write_inputs(draft, study, 1).repeatable
    return load_study(Path(folder, "study.toml"))


@posix_only
def test_the_case_with_ids(case, epicalib):
    case("patient_ids")
    Path("visits.csv").chmod(0o600)
    first = epicalib("run st.toml --method mle -o r --json")
    assert "ids are nearly the same in rows 2, 3" in first.json["warnings"][0]
    for text in (first.err, Path("r/report.html").read_text(encoding="utf-8")):
        assert "data/visits.csv still holds a row for each person" in text
    assert epicalib("report r").status == 0
    assert "id-a" not in everything_in("r") + first.err.lower() and "seen in clinic" not in everything_in("r")
    assert modes("r") == {0o600, 0o700}

    def digest(name):
        return hashlib.sha256(Path(name).read_bytes()).hexdigest()

    study = tomllib.loads(Path("r/study.toml").read_text(encoding="utf-8"))
    assert study["visits"]["clinic"]["sha256"] == digest("r/data/visits.csv")
    originals = json.loads(Path("r/manifest.json").read_bytes())["originals"]
    assert originals == {"data/visits.csv": {"file": "visits.csv", "sha256": digest("visits.csv")}}
    again = run("r/study.toml", method="mle").summary
    assert (again["mle"], again["warnings"]) == (first.json["mle"], first.json["warnings"])


def test_one_zipped_file_gives_counts_for_its_line_list_and_bands_for_its_stays(ward):
    rows = ["Ward 3, São João", "name;age;in;out;how;site"]
    rows += ["Secret One;47;13/02/2021 08:00;15/02/2021 20:00;died;x", "Secret Two;83;13/02/2021 09:30;;;x"]
    rows += ["Secret Three;61;15/02/2021 10:00;16/02/2021 10:00;home;x", "Secret Four;20;14/02/2021 10:00;;;y"]
    with zipfile.ZipFile("ward.zip", "w") as archive:
        archive.writestr("ward.csv", "\n".join(rows).encode("cp1252"))
    source = {"file": "ward.zip", "where": {"site": "x"}}
    stays = {**source, **STAYS, "enter": "in", "leave": "out", "by": ["age"], "bands": {"age": [60]}}
    series = {**source, "time": "in", "measures": "admission"}
    again = kept(load_study({"model": ward, "series": {"new": series}, "stays": {"beds": stays}}))
    assert Path("out/data/ward_new.csv").read_text() == "in,count\n2021-02-13,2\n2021-02-14,0\n2021-02-15,1\n"
    table = pd.read_csv("out/data/ward_beds.csv")
    assert list(table) == ["in", "out", "how", "age"]
    assert table["age"].tolist() == ["under 60", "60 and over", "60 and over"]
    assert again.stays[0].facts()["exposure"] == pytest.approx((60 + 72.5 + 24) / 24)
    assert "secret" not in everything_in("out")


@pytest.mark.parametrize(
    ("content", "keys", "values"),
    [
        ("place,2021-W01,2021-W02,2021-W03\nA,1,,3\nB,7,8,9\n", {"where": {"place": "A"}}, [1, np.nan, 3]),
        (
            "when,n\n2021-01-31,<5\n2021-02-28,9\n2021-03-31,7\n",
            {"time": "when", "value": "n", "dated": "last"},
            [0, 9, 7],
        ),
        ("when,n\n1,\n2,4\n4,5\n", {"time": "when", "value": "n", "blank": "zero", "period": 1}, [0, 4, np.nan, 5]),
        ("id,when,n\nq,1,1\nr,1,1\ns,2,1\nt,2,1\n", {"time": "when", "value": "n", "sum": True}, [2, 2]),
        ("when\n0.2\n0.7\n2.5\n", {"time": "when"}, [2, 0, 1]),
        ("a,b,n\n2021-01-01,2021-01-03,4\n2021-01-04,2021-01-05,6\n", {"time": ["a", "b"], "value": "n"}, [4, 6]),
    ],
)
def test_a_series_is_kept_as_a_row_for_each_period(write, content, keys, values):
    series = {"file": write("d.csv", content), "measures": "infection", **keys}
    np.testing.assert_array_equal(kept(load_study({"model": "sir", "series": {"s": series}})).series[0].values, values)


def test_a_region_gets_its_own_rows_and_still_ends_with_the_whole_file(ward, write):
    rows = "area,in,out,how\nNorth,01/02/2021,03/02/2021,home\nNorth,02/02/2021,,\nSouth,13/02/2021,13/02/2021,died\n"
    people = {"file": write("people.csv", "area,n\nNorth,11\nSouth,22\n"), "value": "n"}
    rain = {"file": write("rain.csv", "day,mm\n2021-02-01,0.1\n2021-02-13,0.3\n"), "time": "day", "value": "mm"}
    source = {"file": write("s.csv", rows)}
    study = {"model": ward, "by": "area", "parameters": {"H": people, "arrivals": {**rain, "period": "day"}}}
    study["stays"] = {"s": {**source, **STAYS, "enter": "in", "leave": "out"}}
    study["series"] = {"new": {**source, "time": "in", "measures": "admission"}}
    again = kept(load_study(study, region="North"))
    assert "south" not in everything_in("out") and "2021-02-13" not in Path("out/data/s_s.csv").read_text()
    assert (again.stays[0].facts()["exposure"], again.model.inputs["H"]) == (2 + 11.5, 11)
    assert again.series[0].values.tolist() == [1, 1] + [0] * 11


def test_an_event_log_of_patients_names_none_of_them(decay, epicalib, write):
    log = pd.DataFrame({"run": [770013, 770514, 779901], "time": [1.0, 2.0, 3.0], "transition": "leave", "nurse": "x"})
    study = load_study({"model": decay, "events": {"file": log, "until": 5}}, {"X0": 1})
    assert closed_form_rates(kept(study)).rates["k"].estimate == 3 / 6
    done = epicalib("rates out/model.toml --until 5 -o rates --events", write("e.csv", log.to_csv(index=False)))
    assert "gaps in their numbers" in done.err and not Path("rates/rates_by_run.csv").exists()
    assert "779901" not in everything_in("out") + everything_in("rates") + done.err
    assert os.name != "posix" or modes("out") == {0o600, 0o700}


def test_no_small_group_is_published_or_left_to_subtraction(ward, epicalib):
    sizes = {
        ("F", "a"): 20,
        ("F", "b"): 9,
        ("F", "c"): 2,
        ("M", "a"): 20,
        ("M", "b"): 8,
        ("M", "c"): 7,
        ("Rare", "a"): 1,
    }
    table = pd.DataFrame([group for group, size in sizes.items() for _ in range(size)], columns=["sex", "site"])
    stays = {"file": table.assign(days=3, how="home"), **STAYS, "duration": "days", "by": ["sex", "site"]}
    kept(load_study({"model": ward, "stays": {"s": stays}}))
    done = epicalib("rates out/study.toml -o rates")
    assert "fewer than 5 people" in done.err and "rare" not in everything_in("rates") + done.out.lower()
    shown = set(pd.read_csv("rates/rates_by_group.csv")["group"])
    assert {"F (with others)", "M", "a", "b", "c"} <= shown
    shown = {group.replace(" (with others)", "") for group in shown}
    sizes["F", "a"] += sizes.pop(("Rare", "a"))
    for level in ("F", "M", "a", "b", "c"):
        hidden = sum(size for group, size in sizes.items() if level in group and ", ".join(group) not in shown)
        assert hidden == 0 or hidden >= 5


@posix_only
@pytest.mark.parametrize(
    ("folder", "file", "allowed"), [(0o755, 0o644, 0o755), (0o755, 0o640, 0o750), (0o700, 0o644, 0o700)]
)
def test_the_results_are_as_closed_as_the_source_and_no_more(ward, write, folder, file, allowed):
    Path(write("safe/s.csv", "days,how\n3,home\n")).chmod(file)
    Path("safe").chmod(folder)
    before = os.umask(0)
    try:
        kept(load_study({"model": ward, "stays": {"s": {"file": "safe/s.csv", **STAYS, "duration": "days"}}}))
    finally:
        os.umask(before)
    assert modes("out") == {allowed, allowed & 0o666}


def test_a_copy_that_reads_back_differently_is_said_and_never_used(decay, monkeypatch):
    monkeypatch.setattr(extracts, "cell_text", lambda value: str(value + 1))
    days = pd.DataFrame({"day": pd.date_range(datetime.date(2021, 1, 1), periods=3), "n": [70, 58, 38]})
    series = {"file": days, "time": "day", "value": "n", "measures": "X", "noise": "poisson"}
    study = {"model": decay, "parameters": {"k": {"between": [0.1, 1]}}, "series": {"s": series}}
    results = run(study, "fit", method="mle", seed=1)
    assert "do not read back" in results.warnings[-1] and load_fit(results).converged
    with pytest.raises(InputError, match="does not read back"):
        load_fit("fit")


def test_a_column_that_is_overruled_by_a_value_is_not_kept(ward, write):
    rain = {"file": write("rain.csv", "t,mm\n1,0.1\n2,0.3\n"), "time": "t", "value": "mm"}
    series = {"file": write("d.csv", "t,n\n1,4\n2,6\n"), "time": "t", "value": "n", "measures": "H"}
    parameters = {"arrivals": rain, "H": {"file": "rain.csv", "value": "t", "sum": True}}
    study = load_study({"model": ward, "parameters": parameters, "series": {"s": series}}, {"arrivals": 2, "H": 7})
    assert (kept(study).model.inputs["arrivals"], [path.name for path in Path("out/data").iterdir()]) == (2, ["d.csv"])


@posix_only
@pytest.mark.slow
def test_each_regions_folder_has_its_own_rows_and_the_smallest_has_no_estimate(ward, write_rows):
    areas = ["North"] * 6 + ["Tiny"] * 3
    file = write_rows("s.csv", "mrn,area,days,how", [f"secret{i}" for i in range(9)], areas, range(1, 10), ["home"] * 9)
    Path(file).chmod(0o600)
    stays = {"file": file, **STAYS, "duration": "days"}
    results = run({"model": ward, "by": "area", "stays": {"s": stays}}, "out", method="mle", seed=1, workers=1)
    assert results.tables["regions"]["cure_estimate"].tolist() == pytest.approx([6 / 21, np.nan], nan_ok=True)
    assert pd.read_csv("out/North/data/s.csv")["days"].tolist() == [1, 2, 3, 4, 5, 6]
    assert "secret" not in everything_in("out") and modes("out") == {0o600, 0o700}
    assert "row for each person" in results.summary["privacy"][0]
    Path("out/North/rates.csv").write_text("edited")
    with pytest.raises(InputError, match=r"rates\.csv was changed"):
        write_report("out")

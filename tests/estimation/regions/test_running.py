import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

from estimation import InputError, load_study
from estimation.executor import clusters
from estimation.regions.folder import RegionsFolder
from estimation.regions.identity import fingerprint, folder_names

AWKWARD = ["São Tomé", "a/../b", "..", "north", "North", "P.A. Trento", "CON", "=1+1", "<b>", "x" * 300, "regions.csv"]
RUN = [sys.executable, "-m", "epicalib", "run", "study.toml", "--seed", "1"]


def test_awkward_names_get_safe_and_distinct_folders():
    folders = folder_names(AWKWARD)
    assert (folders["São Tomé"], folders["P.A. Trento"]) == ("São Tomé", "P.A. Trento")
    assert len({name.casefold() for name in folders.values()} - {"con", "regions.csv"}) == len(AWKWARD)
    assert not any(re.search(r'^[.=]|[<>:"/\\|?*]|[. ]$', name) or len(name) > 100 for name in folders.values())


def test_a_fingerprint_changes_with_a_regions_own_data_and_settings_alone(regions, write):
    def of(name, **values):
        return fingerprint(load_study("study.toml", values, name))

    regions({"A": 1000, "B": 2000})
    before = of("A"), of("B")
    header, rows = Path("cases.csv").read_text().split("\n", 1)
    write("cases.csv", f"{header}\nA,11,4\n{rows}")
    assert (of("A") == before[0], of("B") == before[1], of("B", X=1) == before[1]) == (False, True, False)
    write("people.csv", "name,people\nB,2001\nA,1000\n")
    assert of("B") != before[1]


@pytest.mark.slow
def test_mistakes_of_the_whole_study_stop_it_before_any_fit(regions, write, epicalib, monkeypatch):
    monkeypatch.setattr(clusters, "_PATIENCE_SECONDS", 0.5)
    regions({"North": 1000, "South": 2000})
    assert list(epicalib("check study.toml --json").json["regions"]) == ["North", "South"]
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    assert "no Dask scheduler answers" in epicalib(f"run study.toml -o out --scheduler tcp://127.0.0.1:{port}").err
    with RegionsFolder.locked(Path("busy")):
        assert "another run is writing" in epicalib("run study.toml -o busy").err
    write("mine/notes.txt", "keep")
    assert "holds other things" in epicalib("run study.toml -o mine").err
    write("people.csv", "name,people\nNorth,1000\nSuoth,2000\n")
    done = epicalib("run study.toml -o out")
    assert done.status == 2 and "region 'South'" in done.err and "Did you mean 'Suoth'" in done.err
    regions({"North": 1000}, top='regions = ["Nroth"]')
    assert "Did you mean 'North'" in epicalib("run study.toml -o out").err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_bad_region_is_listed_and_a_second_run_does_only_what_changed(regions, write, epicalib, scheduler):
    people = {"<b>/é": 1000, "Bad": 500, "North": 3000}
    counts = regions(people)
    sound = Path("cases.csv").read_text()
    write("cases.csv", re.sub(r"Bad,3,\d+", "Bad,3,many", sound))
    done = epicalib("run study.toml -o out --method mle --json")
    table = pd.read_csv("out/regions.csv").set_index("region")
    assert (done.status, table["status"].tolist()) == (3, ["converged", "failed", "converged"])
    assert "'many'" in table.loc["Bad", "cause"] and "2 of 2 regions done" in done.err
    assert table.loc["North", "risk_estimate"] == pytest.approx(counts["North"].mean() / 3000, rel=1e-5)
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<b>" not in page and page.count("<svg") == 2
    assert [Path("out", unquote(link)).is_file() for link in re.findall(r'<a href="(.*?)"', page)] == [True, True]

    stamp = Path("out/North/summary.json").stat().st_mtime_ns
    write("cases.csv", sound)
    again = epicalib(f"run study.toml -o out --method mle --json --scheduler {scheduler}")
    assert (again.status, again.json["fitted"], again.json["seed"]) == (0, 1, done.json["seed"])
    assert Path("out/North/summary.json").stat().st_mtime_ns == stamp
    alone = epicalib("run out/North/study.toml -o alone --method mle --json").json
    assert alone["mle"] == json.loads(Path("out/North/summary.json").read_text())["mle"]
    assert epicalib("report out").status == 0 and "many regions" in epicalib("forecast out").err
    write("cases.csv", re.sub(r"Bad,10,\d+\n", "", sound))
    assert "not in Bad (t = 9)" in epicalib(f"run study.toml -o out --method mle --scheduler {scheduler}").err
    write("out/regions.csv", "my notes")
    assert "was changed since" in epicalib("run study.toml -o out --method mle").err


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, in a folder that holds none of the study's files."""
    folder, dask, started = tmp_path_factory.mktemp("cluster"), [sys.executable, "-m", "dask"], []
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at.json",
    ]
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    for words in (["scheduler", "--port", "0"], worker, worker):
        started.append(subprocess.Popen([*dask, *words, *local], cwd=folder, stderr=subprocess.DEVNULL))
    try:
        wait_for(lambda: (folder / "at.json").is_file() and (folder / "at.json").read_text().rstrip().endswith("}"))
        yield json.loads((folder / "at.json").read_text())["address"], started
    finally:
        for process in started:
            process.kill()
            process.wait()


def wait_for(condition):
    deadline = time.monotonic() + 400
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def finished(folder):
    return {path.parent.name: path.read_text() for path in Path(folder).glob("[!.]*/summary.json")}


@pytest.mark.slow
def test_a_killed_worker_and_a_killed_client_change_no_number(regions, cluster, epicalib):
    regions(dict.fromkeys("ABCDEFG", 1000))
    (address, (_, worker, _)), quiet = cluster, {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([*RUN, "-o", "out", "--scheduler", address], **quiet) as client:
        wait_for(lambda: finished("out"))
        client.kill()
    count = len(finished("out"))
    assert 0 < count < 5
    with subprocess.Popen([*RUN, "-o", "out", "--scheduler", address], **quiet) as client:
        wait_for(lambda: len(finished("out")) > count)
        worker.kill()
        assert len(finished("out")) < 7
    assert client.returncode == 0 and json.loads(Path("out/summary.json").read_text())["fitted"] == 7 - count
    assert epicalib("run study.toml --seed 1 -o calm --workers 2").status == 0
    assert finished("out") == finished("calm") and len(finished("calm")) == 7
    assert Path("out/regions.csv").read_text() == Path("calm/regions.csv").read_text()

    # The same executor serves backtests and bootstraps.
    for words in (
        "backtest study.toml --region A --method mle --horizon 2 --origins 2",
        "run study.toml --region A -o one --method mle --bootstrap 60",
    ):
        here, there = (epicalib(f"{words} --seed 1 --json {where}").json for where in ("", f"--scheduler {address}"))
        assert here == there


@pytest.mark.slow
def test_a_scheduler_that_dies_gets_one_message_and_finished_regions_stay(regions, cluster):
    regions(dict.fromkeys("ABCDEFGHIJKL", 1000))
    address, (scheduler, *_) = cluster
    command = [*RUN, "-o", "out", "--method", "mle", "--scheduler", address]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as client:
        wait_for(lambda: finished("out"))
        scheduler.kill()
        said = client.communicate(timeout=200)[1]
    assert client.returncode == 2 and "connection to the cluster was lost" in said and "Traceback" not in said
    assert finished("out")


@pytest.mark.slow
def test_a_single_fit_does_not_import_dask():
    script = "import sys, estimation; estimation.run('boarding_school', method='mle'); assert 'dask' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("region", "neighbour", "keys", "population"),
    [
        ("1.10", "1.1", ["1.1"], None),
        ("NORTH", "North", ["North"], None),
        ("01", "1", ["1"], None),
        ("01", "2", ["1.0", "2"], 5),
    ],
)
def test_no_region_takes_anothers_population(regions, write, region, neighbour, keys, population):
    regions({region: 1000, neighbour: 1000})
    write("people.csv", "name,people\n" + "".join(f"{key},5\n" for key in keys))
    if population:
        assert load_study("study.toml", region=region).model.inputs["N"] == population
    else:
        with pytest.raises(InputError, match="has no row for the region"):
            load_study("study.toml", region=region)


def test_a_files_notation_and_its_end_hold_for_every_region(write, ward):
    def study(kind, text, **keys):
        return load_study({"model": ward, "by": "r", kind: {"s": {"file": write("d.csv", text), **keys}}}, region="B")

    text = "r,day,n\nB,04/01/2021,1\nB,11/01/2021,2\n" + "".join(f"A,{day}/01/2021,5\n" for day in range(10, 21))
    keys = {"time": "day", "measures": "admission"}
    assert study("series", text, **keys).series[0].values.tolist() == [1, *[0] * 6, 1, *[0] * 9]
    assert study("series", text, **keys, value="n", absent="zero").series[0].values.tolist() == [
        1,
        *[0] * 6,
        2,
        *[0] * 9,
    ]
    text = "r,a,b,end\nB,2021-01-01,2021-01-06,died\nB,2021-01-01,,\nA,2021-01-02,2021-01-31,died\n"
    keys = {
        "state": "H",
        "enter": "a",
        "leave": "b",
        "outcome": "end",
        "transitions": {"died": "dying"},
        "censored": [""],
    }
    assert study("stays", text, **keys).stays[0].facts()["exposure"] == 5 + 30.5


def test_a_users_hidden_files_outlive_the_clearing_of_drafts(write):
    write("out/.notes.20261222", "mine")
    write("out/.A.0123abcd-epicalib/summary.json", "{}")
    with RegionsFolder.locked(Path("out")):
        assert [path.name for path in Path("out").glob(".*.*[0-9b]")] == [".notes.20261222"]

"""Two runs to one folder, and a run that is killed while it writes."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from estimation import InputError
from estimation.results.folder import check_destination, whole_folder

WRITER = """
import sys
from pathlib import Path
from estimation.results.folder import whole_folder
with whole_folder(Path("out")) as draft:
    (draft / "patients.csv").write_text("private")
    print("writing", flush=True)
    sys.stdin.read()
"""


@contextmanager
def other_run():
    with subprocess.Popen([sys.executable, "-c", WRITER], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().strip() == b"writing"
        yield process


def fill(name, text):
    with whole_folder(Path(name)) as draft:
        (draft / "table.csv").write_text(text)


def names():
    return {path.name for path in Path().iterdir()}


@pytest.mark.slow
def test_a_second_run_is_refused_at_its_start_and_the_first_ends_well(epicalib):
    commands = ["run boarding_school", "rates heart_failure", "analyze sir", "control sir", "backtest nothing.toml"]
    with other_run():
        for command in (*commands, "reproduce dengue_sirsi"):
            done = epicalib(command, "-o out")
            assert (done.status, "another run is writing" in done.err) == (2, True), command
        check_destination(Path("beside"))
    assert (names(), Path("out/patients.csv").read_text()) == ({"out"}, "private")


def test_the_next_run_in_that_place_clears_away_a_killed_one():
    fill("out", "earlier")
    with other_run() as process:
        process.kill()
    assert len(names()) == 3
    check_destination(Path("beside"))
    assert (names(), Path("out/table.csv").read_text()) == ({"out"}, "earlier")


def test_results_that_were_said_to_be_safe_stay(write):
    with pytest.raises(InputError, match="safe in"), whole_folder(Path("out")) as draft:
        (draft / "table.csv").write_text("new")
        write("out/mine.txt", "mine")
    Path("out/mine.txt").unlink()
    check_destination(Path("out"))
    assert (draft / "table.csv").read_text() == "new"


def test_a_kill_between_the_two_renamings_loses_nothing():
    for text, name in (("earlier", ".out.0123abcd-epicalib.old"), ("later", ".out.0123abcd-epicalib")):
        fill("out", text)
        Path("out").rename(name)
    check_destination(Path("out"))
    assert (names(), Path("out/table.csv").read_text()) == ({"out"}, "later")


def test_a_run_that_fails_leaves_no_folder_and_no_lock(epicalib):
    assert epicalib("run nothing.toml -o a/b/out").status == 2
    assert not names()

"""Standard output or standard error is full, closed, or a pipe that nobody reads."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest
import typer

from epicalib.cli import app

pytestmark = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full and a POSIX shell")
RUN = "run boarding_school -o out --method mle --seed 1 --json"


def in_a_shell(words):
    command = ["sh", "-c", f'"$0" -m epicalib.cli {words}', sys.executable]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONUNBUFFERED": ""})


@contextmanager
def full(redirect):
    with Path("/dev/full").open("w") as stream, redirect(stream):
        yield


@pytest.mark.parametrize(
    "words",
    [
        "--help",
        "--version",
        "models",
        "examples --json",
        *(f"{name} --help" for name in typer.main.get_command(app).commands),
    ],
)
def test_a_full_disk_gives_one_message(epicalib, words):
    with full(redirect_stdout):
        done = epicalib(words)
    assert done.status == 2 and done.err.count("Error") == 1
    assert "standard output: this cannot be written: No space left on device" in done.err


def test_a_pipe_that_nobody_reads_is_no_error(epicalib):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, redirect_stdout(pipe):
        done = epicalib("models")
    assert (done.status, done.err) == (0, "")


def test_a_closed_pipe_is_silent_at_exit_too_and_keeps_a_failure_s_status():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "epicalib"]
    with os.fdopen(writer, "w") as pipe:
        done = subprocess.run([*command, "--help"], stdout=pipe, stderr=subprocess.PIPE, text=True)
        failed = subprocess.run([*command, "no-such-command"], stdout=pipe, stderr=pipe)
    assert (done.returncode, done.stderr, failed.returncode) == (0, "", 2)


@pytest.mark.parametrize(("redirection", "cause"), [(">/dev/full", "No space left"), (">&-", "it is closed")])
def test_python_adds_no_complaint_as_it_exits(redirection, cause):
    done = in_a_shell(f"--version {redirection}")
    assert done.returncode == 2 and cause in done.stderr and len(done.stderr.splitlines()) == 2


def test_messages_for_a_closed_standard_error_stay_out_of_standard_output():
    done = in_a_shell("check missing.toml --json 2>&-")
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.slow
def test_a_run_finishes_though_neither_its_progress_nor_its_result_can_be_shown(epicalib):
    with full(redirect_stderr), full(redirect_stdout):
        assert epicalib(RUN).status == 2
    assert json.loads(Path("out/summary.json").read_text())["converged"] and Path("out/report.html").is_file()


@pytest.mark.slow
def test_lost_progress_changes_the_status_and_not_the_result(epicalib):
    words = "backtest boarding_school --method mle --horizon 2 --origins 1 --seed 1 --json"
    with full(redirect_stderr):
        done = epicalib(words)
    assert done.status == 2 and done.json["converged"]

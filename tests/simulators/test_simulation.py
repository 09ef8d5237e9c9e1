import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from simulators import Draws, InputError, Schedule, load_model, simulate
from simulators.markov import chain

SEASONAL = {"extends": "sir", "parameters": {"beta": "0.5 * (1 + 0.5 * sin(t))"}}
EXPLODING = {"states": {"X": 1}, "transitions": {"grow": {"to": "X", "rate": "X"}}}


def widened(model):
    """Add idle transitions, so many that only the rates that change are updated."""
    idle = {f"idle{k}": {"from": "Idle", "rate": "Idle"} for k in range(70)}
    return model | {"states": model.get("states", {}) | {"Idle": 0}, "transitions": idle | model.get("transitions", {})}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        ("covid_seihr", "ssa"),
        (widened({"extends": "sir"}), "ssa"),
        (SEASONAL, "ssa"),
        ({**SEASONAL, "states": {"S": 10**6, "I": 900}}, "tau"),
    ],
)
def test_a_seed_gives_the_same_paths_whatever_the_threads_grid_and_number_of_runs(model, method):
    def paths(until=40, every=1.0, runs=70, seed=5, **options):
        return simulate(model, until, every, method=method, runs=runs, seed=seed, **options).states

    usual = paths(threads=1)
    np.testing.assert_array_equal(paths(threads=3), usual)
    np.testing.assert_array_equal(paths(every=0.25)[:, ::4], usual)
    np.testing.assert_array_equal(paths(until=20, every=10), usual[:, :21:10])
    np.testing.assert_array_equal(paths(runs=3), usual[:3])
    assert not np.array_equal(paths(seed=6)[0], usual[1])


def test_the_log_replays_to_the_paths_and_their_peaks(write):
    in_lanes = simulate("covid_seihr", 30, 30, method="ssa", runs=40, seed=2)
    logged = simulate("covid_seihr", 30, 30, method="ssa", runs=40, seed=2, events=True)
    simulate("covid_seihr", 30, 30, method="ssa", runs=40, seed=2, events="e.csv")
    pd.testing.assert_frame_equal(pd.read_csv("e.csv"), logged.events, check_dtype=False)
    pd.testing.assert_frame_equal(in_lanes.outbreaks.table(), logged.outbreaks.table())
    one_by_one = simulate("covid_seihr", 30, 30, method="ssa", runs=5, seed=2)
    pd.testing.assert_frame_equal(one_by_one.outbreaks.table(), logged.outbreaks.table()[:5])
    model = load_model("covid_seihr")
    for run, events in logged.events.groupby("run"):
        fired = [list(model.transitions).index(name) for name in events["transition"]]
        path = in_lanes.states[run - 1, 0] + np.cumsum(model.stoichiometry[fired], axis=0)
        np.testing.assert_array_equal(path[-1], in_lanes.states[run - 1, -1])
        assert in_lanes.outbreaks.peak["E"][run - 1] == path[:, 1].max()
        assert in_lanes.outbreaks.peak_time["E"][run - 1] == events["time"].iloc[path[:, 1].argmax()]


def test_a_run_without_a_seed_tells_the_one_it_drew():
    first = simulate("covid_seihr", 20, method="ssa")
    np.testing.assert_array_equal(simulate("covid_seihr", 20, method="ssa", seed=first.seed).states, first.states)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_log(write, monkeypatch):
    monkeypatch.setattr(chain, "_BURST", 8192)  # the longer run has seven bursts, and the shorter three

    def peak(until):
        tracemalloc.start()
        model = {"states": {"X": 0}, "transitions": {"arrive": {"to": "X", "rate": 6250}}}
        simulate(model, until, until, method="ssa", seed=1, events="e.csv")
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    peak(0.1)
    assert peak(9) < 1.2 * peak(3)


def test_bands_stand_beside_the_ode(decay):
    bands = simulate(decay, 4, 4, method="ssa", runs=4000, seed=1).bands().iloc[-1]
    assert bands["ode"] == pytest.approx(100 * np.exp(-1.2))
    assert abs(bands["mean"] - bands["ode"]) < 4 * 4.6 / np.sqrt(4000)
    assert (bands["lower"], bands["upper"]) == pytest.approx((21, 39), abs=1)  # the binomial's quantiles


@pytest.mark.parametrize(
    ("method", "runs", "form"), [("ssa", 1, dict), ("ssa", 40, dict), ("ssa", 1, widened), ("tau", 1, dict)]
)
@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"states": {"X": 0}, "transitions": {"fill": {"to": "X", "rate": "2.5 - X"}}}, "'fill' is negative.*X = 3"),
        ({"states": {"X": 0}, "transitions": {"fade": {"to": "X", "rate": "99 - t"}}}, "'fade' is negative"),
        ({"states": {"X": 3}, "transitions": {"drain": {"from": "X", "rate": 1}}}, "'drain' would take.*X = 0"),
        ({"states": {"X": 3}, "transitions": {"back": {"from": "X", "rate": "-2 * X"}}}, "'back' is negative"),
        ({"states": {"X": 3}, "transitions": {"pair": {"from": {"X": 2}, "rate": "X"}}}, "'pair' would take.*X = 1"),
        ({"states": {"X": 2.5}, "transitions": {"leave": {"from": "X", "rate": "X"}}}, "state X is 2.5"),
        (EXPLODING, "passed 20,000 events"),
    ],
)
def test_a_fault_names_its_transition_or_state(model, message, method, runs, form):
    with pytest.raises(InputError, match=message):
        simulate(form(model), 100, method=method, runs=runs, seed=1, max_events=20_000)


@pytest.mark.parametrize("method", ["tau", pytest.param("gillespy2", marks=pytest.mark.slow)])
def test_an_explosion_stops_in_the_other_engines_too(method):
    with pytest.raises(InputError, match="`max_events`"):
        simulate(EXPLODING, 100, method=method, seed=1, max_events=None if method == "tau" else 1000)


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        (([0, 1], {"v": [0, 0]}), "'v' is not a control"),
        (([0, 1], {"u": [0, 2]}), "bounds"),
        (([1, 0], {"u": [0, 0]}), "order"),
    ],
)
def test_a_bad_schedule_is_refused(schedule, message):
    with pytest.raises(InputError, match=message):
        simulate("sir", 5, schedule=Schedule(*schedule))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_an_endless_run_and_leaves_no_file(tmp_path):
    """Each kernel has its turn in one process, which must then be able to end."""
    cases = [{"runs": 1}, {"runs": 64}, {"events": "e.csv"}, {"method": "tau"}]
    script = f"""
import signal, simulators
signal.signal(signal.SIGINT, signal.default_int_handler)
flicker = {{"on": {{"to": "X", "rate": 1e4}}, "off": {{"from": "X", "rate": "X"}}}}
model = simulators.load_model({{"states": {{"X": 0}}, "transitions": flicker}})
for case in {cases}:
    options = {{"method": "ssa", "max_events": 10**15, **case}}
    simulators.simulate(model, 1, 1, **{{**options, "events": "events" in case}})
    try:
        print("running", flush=True)
        simulators.simulate(model, 1e10, 1e10, **options)
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        watchdog = threading.Timer(300, process.kill)
        watchdog.start()
        try:
            for case in cases:
                assert process.stdout.readline() == "running\n", case
                time.sleep(0.5)
                process.send_signal(signal.SIGINT)
                assert process.stdout.readline() == "interrupted\n", case
                assert not list(tmp_path.iterdir()), case
            assert process.wait() == 0
        finally:
            watchdog.cancel()
            process.kill()


def test_draws_may_be_a_table_but_not_ragged(decay):
    simulation = simulate(decay, 2, runs=2, draws=Draws(pd.DataFrame({"k": [0.1, 0.5]}, index=[7, 3])))
    assert simulation.states[:, -1, 0] == pytest.approx(100 * np.exp([-0.2, -1]))
    with pytest.raises(InputError, match="one length"):
        Draws({"k": [0.1, 0.5], "X0": [1]})

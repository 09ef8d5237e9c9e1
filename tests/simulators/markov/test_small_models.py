"""The kernels that are written out for a model must give the very paths of the plain one, which keeps the event log."""

import numpy as np
import pytest

from simulators import Draws, InputError, simulate

EVERY_FUNCTION = {
    "parameters": {"a": 0.7},
    "states": {"X": 30, "Y": 5, "Z": 0},
    "transitions": {
        "litter": {"to": {"X": 5}, "rate": "3 * exp(-X / 40) * (1 + sin(Y) * cos(Z))"},
        "pair": {"from": {"X": 2}, "to": "Y", "rate": "0.01 * X * (X - 1)"},
        "meet": {"from": "X", "to": {"Z": 3}, "rate": "a * X * Y / max(1, X + Y + Z)"},
        "saturate": {"from": "Y", "rate": "min(4, a * Y + 0.1 * Y^2)"},
        "power": {"from": "Z", "rate": "Z^a + sqrt(Z) + log(1 + Z) * a^Y"},
    },
}


def ring(count):
    moves = {f"move{k}": {"from": f"X{k % 5}", "to": f"X{(k + 1 + k % 3) % 5}"} for k in range(count)}
    transitions = {name: move | {"rate": f"0.05 * {move['from']}"} for name, move in moves.items()}
    return {"states": {f"X{m}": 10 for m in range(5)}, "transitions": transitions}


def assert_same_runs(fast, plain):
    runs = len(fast.states)
    np.testing.assert_array_equal(fast.states, plain.states[:runs])
    np.testing.assert_array_equal(fast.outbreaks.table(), plain.outbreaks.table()[:runs])  # with the peaks' times


@pytest.mark.parametrize(
    ("model", "draws"),
    [
        ("sir", None),  # many runs end at once, and the lanes empty out of order
        (EVERY_FUNCTION, Draws({"a": np.linspace(0.5, 0.9, 75)})),
        (ring(32), None),  # these fill one word of changes, and two
        (ring(64), None),
    ],
    ids=["sir", "every function", "32 transitions", "64 transitions"],
)
def test_each_kernel_gives_the_same_paths_and_peaks(model, draws):
    options = {"method": "ssa", "seed": 3, "threads": 1, "draws": draws}
    plain = simulate(model, 40, 2, runs=75, events=True, **options)
    assert plain.event_count > 10_000
    for runs in (2, 13, 32, 75):
        assert_same_runs(simulate(model, 40, 2, runs=runs, **options), plain)


@pytest.mark.parametrize("runs", [1, 9])
def test_a_fault_after_the_end_is_none_and_the_limit_on_events_is_exact(runs):
    """X runs out soon after the end, where an idle lane would go on to."""
    model = {"states": {"X": 10_600}, "transitions": {"drain": {"from": "X", "rate": 10_000}}}
    options = {"method": "ssa", "seed": 1, "runs": runs, "threads": 1}
    plain = simulate(model, 1, 1, events=True, **options)
    most = plain.outbreaks.events.max()
    assert_same_runs(simulate(model, 1, 1, max_events=most, **options), plain)
    with pytest.raises(InputError, match=f"passed {most - 1:,} events"):
        simulate(model, 1, 1, max_events=most - 1, **options)


@pytest.mark.parametrize("runs", [1, 40])
@pytest.mark.parametrize("rate", ["1 / (3 - X)", "1 + (X - 3) * log(3 - X)"], ids=["infinite", "no number"])
def test_a_rate_that_is_not_finite_is_reported(rate, runs):
    model = {"states": {"X": 0}, "transitions": {"fill": {"to": "X", "rate": f"({rate})^2"}}}
    with pytest.raises(InputError, match=r"'fill' is negative or not a number.*X = 3"):
        simulate(model, 1000, 1000, method="ssa", runs=runs, seed=1)

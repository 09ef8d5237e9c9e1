"""R0 is for a population in which nobody is immune, however the model keeps its books."""

import numpy as np
import pytest

from simulators import analyze, load_model
from simulators.analysis.symbolic.deadline import Deadline
from simulators.analysis.system import System
from simulators.analysis.threshold import find_threshold
from simulators.language.expressions import evaluate
from simulators.reproduction import NextGeneration


def model_of(states, flows, **keys):
    transitions = {
        name: {key: value for key, value in zip(("from", "to", "rate"), flow, strict=True) if value}
        for name, flow in flows.items()
    }
    return load_model({"states": states, "transitions": transitions, **keys})


def threshold_of(model):
    """Return R0 and its warnings, once its formula and the numbers that a fit uses are seen to agree with it."""
    with Deadline(60) as deadline:
        threshold, warnings = find_threshold(System(model), deadline)
    assert evaluate(threshold.formula, model.inputs | threshold.where) == pytest.approx(threshold.value)
    assert NextGeneration(model).basic() == pytest.approx(threshold.value)
    return threshold, " ".join(warnings)


def two_groups_r0(first=2000, second=8000):
    """The next-generation matrix of GROUPS, by hand."""
    matrix = 0.1 * np.array([[6 * first / 2000, 4 * first / 8000], [second / 2000, 3 * second / 8000]]) / [0.21, 0.25]
    return np.linalg.eigvals(matrix).real.max()


SIZES = {"N1": 2000, "N2": 8000}
GROUP_STATES = {"S1": 990, "I1": 10, "R1": 1000, "S2": 7500, "I2": 0, "R2": 500}
GROUPS = {
    "i1": ("S1", "I1", "0.1 * S1 * (6 * I1 / N1 + 4 * I2 / N2)"),
    "i2": ("S2", "I2", "0.1 * S2 * (I1 / N1 + 3 * I2 / N2)"),
    "r1": ("I1", "R1", "0.21 * I1"),
    "r2": ("I2", "R2", "0.25 * I2"),
}
SHARED_RECOVERED = GROUPS | {"r1": ("I1", "R", "0.21 * I1"), "r2": ("I2", "R", "0.25 * I2")}
SIR = {"catch": ("S", "I", "0.5 * S * I / 1000"), "heal": ("I", "R", "0.2 * I")}
START = {"S": 690, "I": 10, "R": 300}
TURNOVER = {"birth": ("", "S", "10"), **{f"death {state}": (state, "", f"0.01 * {state}") for state in "SIR"}}


@pytest.mark.parametrize("name", ["own", "shared"])
def test_how_the_dead_are_tallied_does_not_change_r0(case, name):
    case("r0_shared_dead_state")
    threshold, warnings = threshold_of(load_model(f"{name}.toml"))
    assert (threshold.value, threshold.where, warnings) == (pytest.approx(two_groups_r0()), {}, "")
    assert threshold.value == pytest.approx(3.232, abs=5e-4)


@pytest.mark.parametrize(
    ("states", "flows"),
    [
        ({"C": 1500}, {name: (GROUPS[name][0], {f"I{name[1]}": 1, "C": 1}, GROUPS[name][2]) for name in ("i1", "i2")}),
        ({"C": 1500}, {name: (GROUPS[name][0], {"C": 1, f"R{name[1]}": 1}, GROUPS[name][2]) for name in ("r1", "r2")}),
        ({"H": 0}, {"h1": ("R1", "H", "R1"), "h2": ("R2", "H", "R2"), "out": ("H", "", "H")}),
        ({"V": 0}, {"v1": ("S1", "V", "0.01 * S1"), "v2": ("S2", "V", "0.03 * S2")}),
        ({"D": 0}, {"d1": ("S1", "D", "1e-4 * S1"), "d2": ("S2", "D", "1e-5 * S2"), "b": ("", "S2", "0.08")}),
    ],
)
def test_a_shared_tally_or_sink_does_not_move_people_between_groups(states, flows):
    threshold, warnings = threshold_of(model_of(states | GROUP_STATES, GROUPS | flows, parameters=SIZES))
    assert (threshold.value, warnings) == (pytest.approx(two_groups_r0()), "")


def test_a_shared_recovered_state_is_divided_as_the_groups_sizes_say():
    states = {"S1": "N1 - 1010", "I1": 10, "S2": "N2 - 500", "I2": 0, "R": 1500}
    threshold, warnings = threshold_of(model_of(states, SHARED_RECOVERED, parameters=SIZES))
    assert (threshold.value, warnings) == (pytest.approx(two_groups_r0()), "")


def test_where_nothing_says_whose_the_recovered_are_the_range_is_given():
    states = {"S1": 990, "I1": 10, "S2": 7500, "I2": 0, "R": 1500}
    _, warnings = threshold_of(model_of(states, SHARED_RECOVERED, parameters=SIZES))
    assert "start in R belong to" in warnings
    assert f"from {two_groups_r0(1000, 9000):.3g} to {two_groups_r0(2500, 7500):.3g}" in warnings


def test_travel_settles_to_its_balance():
    flows = {f"out {x}": (f"{x}1", f"{x}2", f"0.01 * {x}1") for x in "SIR"}
    flows |= {f"back {x}": (f"{x}2", f"{x}1", f"0.03 * {x}2") for x in "SIR"}
    flows |= GROUPS | {"i1": ("S1", "I1", "1e-4 * S1 * I1"), "i2": ("S2", "I2", "5e-5 * S2 * I2")}
    new, moves = np.diag([1e-4 * 7500, 5e-5 * 2500]), np.array([[0.22, -0.03], [-0.01, 0.28]])
    threshold, _ = threshold_of(model_of(GROUP_STATES, flows))
    assert threshold.value == pytest.approx(np.linalg.eigvals(new @ np.linalg.inv(moves)).max())


def test_the_partly_immune_who_have_recovered_are_susceptible_again():
    flows = SIR | {"again": ("R", "I", "0.1 * R * I / 1000")}
    assert threshold_of(model_of(START, flows))[0].value == pytest.approx(2.5)


def test_those_vaccinated_at_the_start_keep_their_partial_protection():
    flows = SIR | {"heal": ("I", "S", "0.2 * I"), "breakthrough": ("V", "I", "0.1 * V * I / 1000")}
    basic = NextGeneration(model_of({"S": 600, "I": 0, "V": 400}, flows)).basic()
    assert basic == pytest.approx((0.5 * 0.6 + 0.1 * 0.4) / 0.2)


def test_a_vaccine_that_only_lowers_infectiousness_leaves_the_unvaccinated_where_they_are():
    force = "0.5 * (I + 0.2 * J) / 1000"
    flows = {"catch": ("S", "I", f"S * {force}"), "breakthrough": ("V", "J", f"V * {force}")}
    flows |= {f"heal {state}": (state, "S", f"0.2 * {state}") for state in "IJ"}
    basic = NextGeneration(model_of({"S": 600, "I": 0, "V": 400, "J": 0}, flows)).basic()
    assert basic == pytest.approx(2.5 * (0.6 + 0.2 * 0.4))


def test_reports_on_their_way_are_no_people():
    flows = SIR | {"heal": ("I", {"R": 1, "pending": 1}, "0.2 * I"), "report": ("pending", "reported", "pending")}
    assert threshold_of(model_of(START | {"pending": 40, "reported": 260}, flows))[0].value == pytest.approx(2.5)


def test_with_vaccination_the_other_figure_is_given_too():
    vaccination = {"vaccination": ("S", "R", "0.03 * S")}
    threshold, warnings = threshold_of(model_of(START, SIR | TURNOVER | vaccination))
    assert threshold.value == pytest.approx(0.5 / 0.21 * 0.01 / 0.04)
    assert f"vaccination. Without that it would be {0.5 / 0.21:.4g}" in warnings
    threshold, warnings = threshold_of(model_of(START, SIR | vaccination | {"waning": ("R", "S", "0.01 * R")}))
    assert threshold.value == pytest.approx(2.5)
    assert "vaccination. With that it would be 0.625" in warnings


def test_a_population_that_grows_without_limit_is_taken_at_its_starting_size():
    flows = SIR | TURNOVER | {"birth": ("", "S", "0.02 * (S + I + R)"), "catch": ("S", "I", "S * I / (S + I + R)")}
    threshold, warnings = threshold_of(model_of(START, flows))
    assert threshold.value == pytest.approx(1 / 0.21)
    assert "do not balance in S" in warnings


@pytest.mark.parametrize("name", ["inside", "arrive"])
def test_imports_inside_or_beside_the_force_of_infection_are_left_out(case, name):
    case("imported_infections")
    analysis = analyze(f"{name}.toml")
    assert (analysis.R0.value, str(analysis.R0.formula)) == (pytest.approx(0.6), "beta/gamma")
    assert "imported infections" in analysis.warnings[0]


@pytest.mark.parametrize(
    "imports", [{"catch": ("S", "I", "0.5 * S * (I + 30) / 1000")}, {"abroad": ("S", "I", "0.02 * S")}]
)
def test_imports_do_not_drain_the_disease_free_population(imports):
    assert threshold_of(model_of(START, SIR | TURNOVER | imports))[0].value == pytest.approx(0.5 / 0.21)


@pytest.mark.parametrize(
    ("incidence", "expected"),
    [("max(0, 0.5 * S * I / 1000)", 2.5), ("S * (1 - exp(-I / 2000))", 2.5), ("S * I^1.2", 0), ("S * I^0.9", np.nan)],
)
def test_r0_is_the_limit_as_the_infected_become_few(incidence, expected):
    basic = NextGeneration(model_of(START, SIR | {"catch": ("S", "I", incidence)})).basic()
    np.testing.assert_allclose(basic, expected)


def test_the_host_to_host_figure_stands_beside_that_of_one_generation(epicalib):
    threshold = threshold_of(load_model("dengue_counts"))[0].to_dict()
    whole_cycle = (0.33 * 0.5) ** 2 / (0.07143 * (0.1667 + 3.911e-5 + 5.3e-6))
    assert [threshold["value"] ** 2, threshold["squared"], threshold["host_to_host"]] == pytest.approx(
        [whole_cycle] * 3
    )
    assert threshold["vectors"] == ["I_v"]
    text = epicalib("analyze dengue_counts --time-limit 0").out
    assert "per generation" in text
    assert f"From host to host, R0 squared = {whole_cycle:.7g}" in text


def test_with_direct_and_vertical_transmission_too_host_to_host_is_not_the_square():
    flows = SIR | {
        "bitten": ("S", "I", "0.3 * S * Iv / 1000"),
        "bite": ("Sv", "Iv", "0.2 * Sv * I / 1000"),
        "hatch": ("", "Sv", "200 - 0.02 * Iv"),
        "hatch infected": ("", "Iv", "0.02 * Iv"),
        **{f"death {state}": (state, "", f"0.1 * {state}") for state in ("Sv", "Iv")},
    }
    threshold, _ = threshold_of(model_of({"Sv": 2000, "Iv": 0} | START, flows))
    assert (threshold.squared, threshold.host_to_host) == (None, pytest.approx(2.5 + 2 * 3 / (1 - 0.2)))


def test_an_r0_that_says_little_of_the_initial_state_comes_with_the_figure_that_does(case):
    case("unseeded_strain")
    threshold, warnings = threshold_of(load_model("strains_model.toml"))
    assert threshold.value == pytest.approx(3.5)
    assert "For those present it is 1.75." in warnings
    threshold, warnings = threshold_of(model_of(START, SIR | {"catch": ("S", "I", "1e-4 * S * I^2")}))
    assert threshold.value == 0
    assert "reproduction number is 3.45." in warnings

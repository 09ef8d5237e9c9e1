"""A study may use a model's definitions wherever a name can stand, but cannot give one a value."""

from pathlib import Path

import pytest

from estimation import load_study
from estimation.inference.closed_form.multipliers import observed_flows
from simulators import InputError, load_model
from simulators.language.expressions import parse

MODEL = """
[parameters]
beta = 0.35
gamma = 0.2
N = 10000
adv = 2
[definitions]
infected = "I1 + I2"
force = { value = "beta * I1 / N", description = "force of infection" }
second_force = "adv * beta * I2 / N"
ever_recovered = "R"
clearance = "gamma"
[states]
S = 9900
I1 = 100
I2 = 0
R = 0
[transitions]
infection = { from = "S", to = "I1", rate = "force * S" }
infection2 = { from = "S", to = "I2", rate = "second_force * S" }
r1 = { from = "I1", to = "R", rate = "clearance * I1" }
r2 = { from = "I2", to = "R", rate = "clearance * I2" }
"""


@pytest.mark.slow
def test_a_fit_is_that_of_the_model_written_out_and_its_folder_keeps_the_definitions(case, write, epicalib):
    case("unseeded_strain")
    write("strains_model.toml", MODEL)
    with Path("strains.toml").open("a", encoding="utf-8") as study:
        study.write('[derived]\nnamed = "force / infected"\nplain = "beta * I1 / N / (I1 + I2)"\n')
    summary = epicalib("run strains.toml -o o --method mle --seed 1 --json").json
    derived = summary["mle"]["derived"]
    assert derived["R_end"]["estimate"] == pytest.approx(0.521, rel=2e-3)
    assert derived["named"]["estimate"] == pytest.approx(derived["plain"]["estimate"])
    assert derived["named"]["description"].endswith("2021-04-25")
    assert load_model("o/model.toml").named_expressions == load_model("strains_model.toml").named_expressions
    assert "where force is" in Path("o/report.html").read_text(encoding="utf-8")


def test_a_measure_is_judged_by_the_states_behind_its_definition(study_of, write):
    top, rows = {"model": write("m.toml", MODEL)}, "when,n\n1,3\n2,5\n3,9\n"
    total = study_of(rows, top, measures="ever_recovered", cumulative=True).series[0]
    assert total.measures.expr == parse("r1 + r2").expr
    assert study_of(rows, top, measures="infected").series[0].measures.names == {"I1", "I2"}


def test_recorded_events_count_towards_the_parameter_behind_a_definition(write):
    write("stays.csv", "start,end,outcome\n0,4,well\n1,7,well\n")
    stays = {"file": "stays.csv", "state": "I1", "enter": "start", "leave": "end", "outcome": "outcome"}
    study = load_study({"model": write("m.toml", MODEL), "stays": {"ill": stays | {"transitions": {"well": "r1"}}}})
    assert observed_flows(study) == {"r1": parse("gamma * I1").expr}


@pytest.mark.parametrize("entry", [0.1, {"between": [0.1, 1]}, "2 * beta"])
def test_a_definition_cannot_be_fixed_estimated_or_tied(study_of, write, entry):
    with pytest.raises(InputError, match=r"'force' is a definition(.|\n)*made from: N, beta") as raised:
        study_of("when,n\n1,3\n2,5\n", {"model": write("m.toml", MODEL), "parameters": {"force": entry}})
    assert len(raised.value.problems) == 1

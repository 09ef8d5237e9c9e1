"""``convert``, and an SBML path wherever a model is named."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sbml_files import Sbml, sir

from estimation import load_fit, load_results, load_study
from simulators import InputError, load_model, simulate

STUDY = """
model = "model.xml"
{top}
[parameters]
{parameters}
[series.ill]
file = "ill.csv"
time = "day"
value = "ill"
measures = "I"
noise = "normal"
"""


def study_of(sbml, write, parameters="beta = { between = [0.2, 1.5] }", top=""):
    paths = simulate(sbml.save(), 30).paths
    noise = np.random.default_rng(1).normal(0, 0.2, len(paths))
    pd.DataFrame({"day": paths["time"], "ill": paths["I"] + noise}).to_csv("ill.csv", index=False)
    return write("study.toml", STUDY.format(top=top, parameters=parameters))


def test_convert_goes_both_ways(epicalib):
    exported = epicalib("convert sir -o sir.xml --set beta=0.7 --json").json
    assert (exported["file"], exported["renamed"], exported["time_unit"]) == ("sir.xml", {}, "day")
    imported = epicalib("convert sir.xml -o sir.toml")
    assert "holds its amount" in imported.out and not imported.err
    assert load_model("sir.toml").inputs["beta"] == 0.7


def test_convert_prints_the_map_and_takes_a_unit(epicalib):
    path = sir(seconds=None).parameters(t=1).save()
    guessed, told = epicalib("convert", path, "-o a.toml"), epicalib("convert", path, "-o b.toml --time-unit week")
    assert guessed.out.splitlines()[-1].split() == ["t", "t_1"]
    assert "--time-unit" in guessed.err and not told.err
    assert load_model("b.toml").time_unit == "week"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sir -o sir.csv", "does not say what to write"),
        ("sir -o mine.toml", "this file exists"),
        ("mine.toml -o mine.toml --force", "is also given for"),
        ("sir -o sir.xml --time-unit week", "is for reading SBML"),
        ("modle.xml -o new.toml", "Did you mean 'model.xml'"),
    ],
)
def test_convert_refuses(epicalib, write, words, cause):
    write("mine.toml", "# mine")
    sir().save()
    finished = epicalib("convert", words)
    assert finished.status == 2 and cause in finished.err
    assert Path("mine.toml").read_text(encoding="utf-8") == "# mine"


def test_a_model_file_may_extend_sbml():
    sir().save()
    model = load_model({"extends": "model.xml", "controls": {"beta": {"between": [0, 1], "baseline": 0.5}}})
    assert list(model.controls) == ["beta"] and list(model.transitions) == ["infection", "recovery"]


@pytest.mark.slow
def test_results_reopen_without_the_sbml_file(epicalib, write):
    sbml = sir(law="beta * exp(x) * S * I / N").parameters(x=-0.5).rule("x", "0.1 * cos(time / 3)", is_rate=True)
    finished = epicalib("run", study_of(sbml, write), "-o fit --method mle --seed 1 --json")
    assert finished.status == 0, finished.err
    estimate = finished.json["mle"]["parameters"]["beta"]
    width = estimate["upper"] - estimate["lower"]  # about four standard errors
    assert abs(estimate["estimate"] - 0.6) < width < 0.05
    original = load_model("model.xml")
    Path("model.xml").unlink()
    assert load_results("fit").summary["mle"] == finished.json["mle"]
    assert load_fit("fit").unknowns.study.model.transitions == original.transitions
    assert epicalib("check fit/study.toml").status == 0
    assert epicalib("simulate --from fit --from-end --until 40 -o ahead.csv").status == 0
    ahead = pd.read_csv("ahead.csv")  # x is below zero at the end of the data
    np.testing.assert_allclose(ahead["x"], -0.5 + 0.3 * np.sin(ahead["time"] / 3), atol=1e-5)
    assert "the rate rule for x" in epicalib("simulate --from fit --method ssa --until 5 -o paths.csv").err


@pytest.mark.slow
def test_a_stochastic_study_refuses_a_rate_rule(write):
    study = study_of(sir().rule("gamma", "-0.001", is_rate=True), write, top='process = "stochastic"')
    with pytest.raises(InputError, match="the rate rule for gamma"):
        load_study(study)


@pytest.mark.slow
def test_only_a_gradual_switch_has_its_time_estimated(epicalib, write):
    sbml = sir(law="piecewise(beta, time < lockdown, beta / 5) * S * I / N").parameters(lockdown=6.3)
    study = study_of(sbml, write, parameters="lockdown = { between = [2, 12] }")
    assert "'lockdown' decides where a sudden step" in epicalib("check", study).err
    epicalib("convert model.xml -o model.toml --set lockdown=4")
    write("model.toml", Path("model.toml").read_text(encoding="utf-8").replace("lockdown - t", "lockdown - t, 1"))
    write(study, Path(study).read_text(encoding="utf-8").replace("model.xml", "model.toml"))
    estimate = epicalib("run", study, "-o fit --method mle --seed 1 --json").json["mle"]["parameters"]["lockdown"]
    # The ramp ends at this time, so its middle is half a day earlier.
    assert abs(estimate["estimate"] - 6.8) < estimate["upper"] - estimate["lower"] < 0.2


@pytest.mark.slow
def test_init_takes_sbml(epicalib, write):
    study_of(sir(), write)
    pd.read_csv("ill.csv").round().abs().rename(columns={"ill": "in_bed"}).to_csv("beds.csv", index=False)
    finished = epicalib("init beds.csv --model model.xml -o drafts/study.toml")
    assert finished.status == 0, finished.err
    assert "beta" in load_study("drafts/study.toml").estimated


def test_init_does_not_take_a_net_flow_for_cases(epicalib, write):
    sbml = Sbml().amounts(S=99, infected=1).parameters(beta=0.005).rule("S", "-beta * S * infected", is_rate=True)
    sbml.rule("infected", "beta * S * infected - 0.2 * infected", is_rate=True).save()
    write("cases.csv", "day,cases\n" + "".join(f"{day},{day + 1}\n" for day in range(20)))
    finished = epicalib("init cases.csv --model model.xml -o study.toml")
    assert finished.status == 2 and "cases" in finished.err

import numpy as np
import pytest

from simulators import load_model
from simulators.reproduction import NextGeneration


def test_r0_matches_the_reference(paper, reference):
    spreading, expected = NextGeneration(load_model(paper)), reference[paper]["R0"]
    assert spreading.exists == (expected is not None)
    if expected:
        assert spreading.basic() == pytest.approx(expected["value"], rel=1e-7)


def test_sir_has_the_textbook_numbers_for_each_draw():
    spreading = NextGeneration(load_model("sir"))
    np.testing.assert_allclose(spreading.basic({"beta": np.array([0.5, 0.8])}), [2.5, 4])
    assert spreading.effective(3.0, {"S": 400, "I": 100, "R": 500}, {"u": 0.5}) == pytest.approx(0.5)


def test_the_infected_states_are_inferred_when_not_listed():
    document = load_model("covid_hospital").to_dict()
    del document["infected"]
    assert NextGeneration(load_model(document)).basic() == pytest.approx(3.0)

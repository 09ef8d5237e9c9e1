"""Contact matrices in a model: beside its population, and through a results folder."""

import numpy as np
import pytest

from estimation import load_study
from estimation.results.formats import write_model
from simulators import InputError, analyze, load_model, simulate
from simulators.errors import SolverError

RECIPROCAL = [[8, 4.5], [3, 9]]  # 400 × 4.5 = 600 × 3
TURNED = [[8, 3], [4.5, 9]]


def model_with(contacts, force="contacts @ (I / N)", population=None, name="contacts", dimension="age"):
    contacts = contacts if isinstance(contacts, dict) else {"value": contacts}
    return load_model(
        {
            "strata": {dimension: ["0-9", "10+"] if dimension == "age" else ["town", "village"]},
            "parameters": {
                name: {"by": [dimension, dimension], **contacts},
                "N": {"by": dimension, **(population or {"value": [400, 600]})},
                "q": 0.05,
            },
            "definitions": {"force": force},
            "states": {"S": {"by": dimension, "value": "N - 1"}, "I": {"by": dimension, "value": 1}},
            "transitions": {
                "infection": {"from": "S", "to": "I", "rate": "q * force * S"},
                "recovery": {"from": "I", "rate": "I / 5"},
            },
        }
    )


@pytest.mark.parametrize(
    ("force", "right", "wrong"),
    [
        ("contacts @ (I / N)", RECIPROCAL, TURNED),
        ("(2 * contacts) @ (I / (S + I))", RECIPROCAL, TURNED),
        ("(contacts @ I) / N", TURNED, RECIPROCAL),
        ("contacts @ I", [[8, 3], [3, 9]], TURNED),
    ],
)
def test_a_typed_matrix_is_judged_by_how_it_is_used(force, right, wrong):
    assert not model_with(right, force).warnings
    (warning,) = model_with(wrong, force).warnings
    assert "transpose would be nearer" in warning


def test_travel_need_not_be_reciprocal():
    assert not model_with(TURNED, "travel @ (I / N)", name="travel", dimension="place").warnings


@pytest.mark.slow
def test_the_warning_follows_the_values_and_reaches_the_results():
    model = model_with(RECIPROCAL).with_values({"N": [600, 400]})
    (warning,) = model.warnings
    assert warning in simulate(model, until=1).warnings
    assert warning in analyze(model).warnings


def test_a_typed_matrix_can_be_turned_and_made_reciprocal():
    assert model_with({"value": TURNED, "transpose": True}).strata.arrays.matrices["contacts"].tolist() == RECIPROCAL
    # The totals 400 × 6 and 600 × 2 have the mean 1,800.
    mended = model_with({"value": [[8, 6], [2, 9]], "reciprocal": True})
    assert mended.strata.arrays.matrices["contacts"].tolist() == RECIPROCAL
    with pytest.raises(InputError, match="matrix of plain numbers"):
        model_with({"value": [[8, "q"], [2, 9]], "reciprocal": True})


def test_proportional_mixing():
    model = model_with({"value": 1, "per_capita": True, "normalize": True})
    assert model.strata.arrays.matrices["contacts"] == pytest.approx(np.array([[0.4, 0.6], [0.4, 0.6]]))
    assert not model.warnings


def test_the_file_of_the_models_population_gives_the_weights(tmp_path):
    (tmp_path / "people.csv").write_text("age,people\n0-4,100\n5-9,300\n10+,600\n")
    (tmp_path / "contacts.csv").write_text("5,3,6\n1,7,4\n1,2,9\n")
    contacts, people = {"file": str(tmp_path / "contacts.csv")}, {"file": str(tmp_path / "people.csv")}
    model = model_with(contacts, population=people)
    assert model.strata.arrays.matrices["contacts"] == pytest.approx(np.array(RECIPROCAL))
    assert not model.warnings
    assert len(model_with(contacts | {"transpose": True}, population=people).warnings) == 1


@pytest.mark.slow
def test_a_large_matrix_survives_being_written(tmp_path):
    matrix = np.random.default_rng(1).random((480, 480)) / 1e5  # over 5 MB as text
    document = {
        "strata": {"place": [f"p{i}" for i in range(len(matrix))]},
        "parameters": {"travel": {"by": ["place", "place"], "value": matrix.tolist()}},
        "states": {"I": {"by": "place", "value": 1}},
        "transitions": {"infection": {"to": "I", "rate": "travel @ I"}},
    }
    write_model(tmp_path / "model.toml", load_model(document).to_dict(), "")
    assert np.array_equal(load_model(tmp_path / "model.toml").strata.arrays.matrices["travel"], matrix)


@pytest.mark.slow
def test_a_study_takes_the_weights_of_each_regions_own_population(tmp_path):
    rows = "North,0-4,100\nNorth,5-9,300\nNorth,10+,600\nSouth,0-4,300\nSouth,5-9,100\nSouth,10+,600\n"
    (tmp_path / "people.csv").write_text(f"region,age,people\n{rows}")
    (tmp_path / "contacts.csv").write_text("5,3,6\n1,7,4\n1,2,9\n")
    (tmp_path / "ill.csv").write_text("region,day,ill\nNorth,1,2\nNorth,2,3\nSouth,1,2\nSouth,2,4\n")
    document = {
        "model": model_with(RECIPROCAL),
        "by": "region",
        "parameters": {
            "contacts": {"by": ["age", "age"], "file": str(tmp_path / "contacts.csv")},
            "N": {"by": "age", "file": str(tmp_path / "people.csv")},
        },
        "series": {"ill": {"file": str(tmp_path / "ill.csv"), "time": "day", "value": "ill", "measures": "sum(I)"}},
    }
    north, south = (load_study(document, region=region) for region in ("North", "South"))
    assert north.model.strata.arrays.matrices["contacts"] == pytest.approx(np.array(RECIPROCAL))
    assert south.model.strata.arrays.matrices["contacts"][0, 1] == pytest.approx((300 * 6 + 100 * 4) / 400)
    assert "Its population is that of N." in south.model.readings["contacts"].notes


@pytest.mark.slow
def test_the_rates_that_an_empty_group_spoils_are_named():
    model = model_with(RECIPROCAL, population={"value": [400, 1]}, force="contacts @ (I / (N - 1))")
    with pytest.raises(SolverError, match=r"that is so of infection\[0-9\], infection\[10\+\]\. .*an empty group"):
        simulate(model, 5)

"""Dataclasses to and from JSON, by their types."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from estimation.results.json_objects import INLINE, JsonObject, SchemaError


@dataclass(frozen=True, kw_only=True)
class Point(JsonObject):
    value: float
    upper: float | None
    label: str | None = None
    flags: tuple[bool, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Chart(JsonObject):
    count: int
    origin: Point = field(metadata=INLINE)
    points: Mapping[str, Point]
    scale: float | str = 1.0


CHART = {"count": 2, "value": 0.5, "upper": None, "points": {"a": {"value": 3, "upper": 4.5, "flags": [True]}}}


def test_keys_become_attributes_of_their_types():
    chart = Chart.from_dict(CHART)
    assert chart == Chart(
        count=2, origin=Point(value=0.5, upper=None), points={"a": Point(value=3, upper=4.5, flags=(True,))}
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"label": None},
        {"label": "x", "flags": [], "scale": "log"},
        {"value": None},
        {"added_later": {"deep": [1, None]}},
        {"points": {"a": {"value": 1.5, "upper": None, "added_later": 7}}},
    ],
)
def test_what_was_read_is_written_back_with_the_same_keys_and_values(changes):
    assert Chart.from_dict(CHART | changes).to_json() == CHART | changes


def test_a_new_object_has_every_key_but_the_optional_ones_with_no_value():
    assert Point(value=1.0, upper=None).to_json() == {"value": 1.0, "upper": None, "flags": []}


def test_a_changed_copy_keeps_its_nulls_and_unknown_keys_and_gains_what_was_set():
    point = replace(Point.from_dict({"value": 1.0, "upper": 2.0, "label": None, "later": 3}), flags=(False,))
    assert point.to_json() == {"value": 1.0, "upper": 2.0, "label": None, "flags": [False], "later": 3}


def test_numbers_that_json_cannot_hold_are_null_and_come_back_as_nan_or_none():
    point = Point.from_dict({"value": np.float64("inf"), "upper": math.nan, "flags": np.array([True])})
    assert point.to_dict()["value"] == math.inf
    assert point.to_json() == {"value": None, "upper": None, "flags": [True]}
    assert math.isnan(point.as_written().value) and point.as_written().upper is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"count": 2.5}, "count has the wrong type"),
        ({"count": True}, "count has the wrong type"),
        ({"count": None}, "count has the wrong type"),
        ({"value": "0.5"}, "value has the wrong type"),
        ({"scale": []}, "scale has the wrong type"),
        ({"points": []}, "points has the wrong type"),
        ({"flags": "yes"}, "flags has the wrong type"),
        ({"flags": [True, 1]}, "flags[1] has the wrong type"),
        ({"points": {"a": {"value": 1}}}, "the key points.a.upper is missing"),
    ],
)
def test_a_wrong_shape_is_refused_by_its_place(changes, message):
    with pytest.raises(SchemaError) as error:
        Chart.from_dict(CHART | changes)
    assert str(error.value) == message

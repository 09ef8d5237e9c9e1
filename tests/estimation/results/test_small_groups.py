"""A few people cannot be found by subtracting the groups from the total, nor by their label in data/."""

from pathlib import Path

import pandas as pd
import pytest

from estimation import closed_form_rates, load_study
from estimation.results.inputs import write_inputs


def study_of(ward, sizes, by):
    table = pd.DataFrame([group for group, size in sizes.items() for _ in range(size)], columns=by)
    stays = {"state": "H", "duration": "days", "outcome": "how", "transitions": {"home": "discharge"}, "by": by}
    return load_study({"model": ward, "stays": {"s": {"file": table.assign(days=2, how="home"), **stays}}})


@pytest.mark.parametrize(
    ("sizes", "events"),
    [
        ({"east": 30, "west": 12, "prison": 2}, {"east": 30, "west (with others)": 14}),
        ({"east": 30, "west": 12, "prison": 2, "convent": 1}, {"east": 30, "west (with others)": 15}),
        ({"east": 30, "west": 12, "prison": 4, "convent": 3}, {"east": 30, "west": 12}),
        ({"east": 30, "west": 5}, {"east": 30, "west": 5}),
    ],
)
def test_the_total_less_the_groups_is_nobody_or_five_people(ward, sizes, events):
    rates = closed_form_rates(study_of(ward, sizes, ["unit"]))
    assert dict(rates.published_groups[["group", "events"]].to_numpy()) == events
    assert dict(rates.groups[["group", "events"]].to_numpy()) == sizes
    assert not any("prison" in warning for warning in rates.warnings)


def test_data_hold_no_rare_label_and_give_the_same_table(ward):
    sizes = {("F", "east"): 9, ("F", "west"): 6, ("M", "east"): 7, ("M", "west"): 6, ("M", "zone"): 8}
    study = study_of(ward, sizes | {("F", "Abbey"): 3, ("M", "prison"): 3, ("Intersex", "east"): 1}, ["sex", "unit"])
    Path("out").mkdir()
    assert write_inputs(Path("out"), study, 1).repeatable
    (copy,) = Path("out/data").iterdir()
    assert not any(label in copy.read_text() for label in ("Abbey", "prison", "Intersex"))
    first, again = (
        closed_form_rates(source).published_groups.sort_values(["by", "group"], ignore_index=True)
        for source in (study, "out/study.toml")
    )
    pd.testing.assert_frame_equal(first, again)

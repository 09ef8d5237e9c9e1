"""Summaries are typed inside, and stay the released dicts outside."""

import json
import tarfile
from pathlib import Path

import pytest

import estimation
from estimation import InputError, Results, load_results, plan_at_values, write_plan
from estimation.results.folder import record
from estimation.results.json_objects import JsonObject
from estimation.results.summaries.common import Summary
from estimation.results.summaries.kinds import read_summary

RELEASED = Path(__file__).parents[2] / "released"


def released_summaries():
    for archive in sorted(RELEASED.glob("*.tar.xz")):
        with tarfile.open(archive) as tar:
            for member in tar:
                if member.name.endswith("/summary.json"):
                    yield pytest.param(json.load(tar.extractfile(member)), id=f"{archive.name}/{member.name}")


@pytest.fixture
def folder():
    with tarfile.open(RELEASED / "results_format_1_full.tar.xz") as tar:
        tar.extractall(filter="data")
    return Path("fit")


def rewrite_summary(folder, change):
    """Change the summary as another release might have written it: with the manifest to match."""
    path = folder / "summary.json"
    summary = json.loads(path.read_bytes())
    change(summary)
    path.write_text(json.dumps(summary), encoding="utf-8")
    record(folder, [path])
    return summary


def keys_without_a_field(value):
    if isinstance(value, JsonObject):
        if type(value) is not JsonObject:  # which has no fields, on purpose
            yield from value.unknown_keys
        value = {name: entry for name, entry in vars(value).items() if name != "unknown_keys"}
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple):
        for entry in value:
            yield from keys_without_a_field(entry)


@pytest.mark.parametrize("document", list(released_summaries()))
def test_a_released_summary_has_a_field_for_every_key_and_is_written_back_as_it_was(document):
    summary = read_summary(document)
    assert type(summary) is not Summary
    assert list(keys_without_a_field(summary)) == []
    assert summary.to_json() == document


def test_keys_from_a_later_release_are_kept(folder):
    def add_keys(summary):
        summary["a_later_stage"] = {"kind": "new", "score": None}
        summary["mle"]["parameters"]["gamma"]["se"] = 0.02
        summary["study"]["late_reports"] = {}

    written = rewrite_summary(folder, add_keys)
    results = load_results(folder)
    assert type(results) is Results and results.summary == written
    Path("copy").mkdir()
    results.write(Path("copy"))
    assert json.loads(Path("copy/summary.json").read_bytes()) == written


@pytest.mark.parametrize(
    ("damage", "detail"),
    [
        (lambda summary: summary.pop("mle"), "the key mle is missing"),
        (lambda summary: summary["posterior"].update(converged="no"), "posterior.converged has the wrong type"),
    ],
)
def test_a_damaged_summary_is_refused_with_its_file_and_key(folder, damage, detail):
    rewrite_summary(folder, damage)
    with pytest.raises(InputError, match=rf"summary\.json: this is missing, damaged, .*{detail}"):
        load_results(folder)


def test_results_made_from_a_dict_work_as_those_from_a_folder(folder):
    loaded = load_results(folder)
    made = estimation.Results(loaded.summary, loaded.tables)
    assert made.converged and "basic reproduction number" in made._repr_html_()
    made.summary["converged"] = False
    assert "Do not rely on" in made._repr_html_()
    assert "Mind this." in Results({"warnings": ["Mind this."]}, {})._repr_html_()
    del made.summary["study"]
    with pytest.raises(InputError, match="results: their summary is damaged"):
        made.plot_fit()


def test_a_plan_at_given_values_is_not_reported_as_if_it_came_from_a_fit(folder):
    with pytest.raises(InputError, match="not from a fit"):
        write_plan(plan_at_values("sir"), "plan", folder)
    assert not Path("plan").exists()
